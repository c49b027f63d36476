package groupdoc

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

type fataler interface{ Fatal(...any) }

func read(t fataler, markup string) *Group {
	doc, err := xmltree.Parse([]byte(markup))
	if err != nil {
		t.Fatal(err, markup)
	}
	return Read(doc)
}

// with returns a group document with this content of list-service.
func with(content string) string {
	return `<group xmlns="` + Namespace + `" xmlns:gi="` + InfoNamespace + `" xmlns:cp="` + policyNamespace + `" xmlns:ocp="` + omaPolicyNamespace +
		`" xmlns:oxe="` + extensionNamespace + `" xmlns:x="urn:example"><list-service uri="sip:g@x">` + content + `</list-service></group>`
}

func rule(id, conditions, allow string) string {
	return `<cp:rule id="` + id + `"><cp:conditions>` + conditions + `</cp:conditions><cp:actions>` +
		element("gi:on-network-allow-getting-member-list", allow) + `</cp:actions></cp:rule>`
}

func temporary(ids ...string) string {
	content := ""
	for _, id := range ids {
		content += element("gi:constituent-MCPTT-group-ID", id)
	}
	return element("gi:on-network-temporary", element("gi:constituent-MCPTT-group-IDs", content))
}

const mark = `<gi:on-network-regrouped temporary-MCPTT-group-ID="sip:t@x" temporary-MCPTT-group-requestor="sip:d@x">` +
	`<gi:constituent-MCPTT-group-IDs/></gi:on-network-regrouped>`

func TestConstraints(t *testing.T) {
	const theirList = "http://x/xcap-root/resource-lists/users/sip:b@x/index/~~/resource-lists/list"
	ruleset := func(conditions string) string { return element("cp:ruleset", rule("r", conditions, "true")) }
	for content, phrase := range map[string]string{
		`</list-service><list-service uri="sip:h@x">`:                                                        "No more than one list-service element allowed",
		`<list><entry uri="sip:a@x"/><entry uri="sip:a@x"/></list>`:                                          "Duplicate entry",
		`<list><entry uri="sip:a@x"/><entry uri="tel:1"><gi:mcdata-mcdata-id uri="sip:a@x"/></entry></list>`: "Duplicate entry",
		`<list><entry uri="mailto:a@x"/></list>`:                                                             "URI syntax error",
		`<list><entry uri="sip:a@"/></list>`:                                                                 "URI syntax error",
		`<list><entry uri=" sip:a@x"/></list>`:                                                               "URI syntax error",
		`<list><entry uri="sip:` + strings.Repeat("a", MaxID) + `@x"/></list>`:                               "URI syntax error",
		`<list><external anchor="http://x/xcap-root/other/users/a/index"/></list>`:                           "Wrong type of list",
		`<list><external anchor="` + theirList + `"/></list>`:                                                "Access denied to list",
		ruleset(`<ocp:external-list><ocp:entry anc="http://x/y"/></ocp:external-list>`):                      "Wrong type of list",
		ruleset(`<ocp:external-list><ocp:entry anc="` + theirList + `"/></ocp:external-list>`):               "Access denied to list",
		ruleset(`<is-list-member/><ocp:other-identity/>`):                                                    "Complex rules are not allowed",
		`<oxe:automatic-group-advertisement>true</oxe:automatic-group-advertisement>`:                        "Automatic group advertisement not supported",
		`<oxe:searchable>1</oxe:searchable>`:                                                                 "Search not supported",
		`<gi:on-network-invite-members> true </gi:on-network-invite-members>`:                                "a prearranged group",
		`<gi:protect-media>true</gi:protect-media><gi:protect-media>false</gi:protect-media>`:                "protect-media may stand only once",
		`<list><entry uri="sip:a@x"><gi:on-network-required/><gi:on-network-required/></entry></list>`:       "on-network-required may stand only once",
		mark + mark:                            "a group can be part of only one",
		temporary("sip:a@x"):                   "a temporary group joins from 2",
		temporary("sip:a@x", "sip:g@x"):        "sip:g@x is named twice",
		temporary("sip:a@x", "sip:b@x") + mark: "a temporary group cannot be part",

		`<oxe:searchable>false</oxe:searchable><gi:invented/><gi:invented/><cp:ruleset/>`:               "",
		`<list><entry uri="tel:+1"/><entry uri="SIP:é@other;p=1"/><entry uri="sips:a@[::1]:5"/></list>`: "",
	} {
		err := read(t, with(content)).Check()
		if e, _ := errors.AsType[*xcap.Error](err); (phrase == "") != (err == nil) ||
			err != nil && (e.Condition != xcap.ConstraintFailure || !strings.HasPrefix(e.Phrase, phrase) || e.Place == "") {
			t.Errorf("%.200s\n gives %v, want %q", content, err, phrase)
		}
	}
}

func TestSingleNamesFollowTheSchema(t *testing.T) {
	data, err := os.ReadFile(filepath.Join(testenv.Root(t), "schemas", "xsd", "group-info.xsd"))
	if err != nil {
		t.Fatal(err)
	}
	var repeatable []string
	for e := range read(t, string(data)).Doc.Root.All(xmltree.Name{Space: "http://www.w3.org/2001/XMLSchema", Local: "element"}) {
		if !isSingle(gi(e.Value("name"))) {
			repeatable = append(repeatable, e.Value("name"))
		}
	}
	if want := []string{"mandatory-geographic-area", "permitted-geographic-area", NameMark.Local}; !slices.Equal(repeatable, want) {
		t.Errorf("these may repeat: %v", repeatable)
	}
}

func TestWhoSeesTheList(t *testing.T) {
	identity := func(content string) string { return element("cp:identity", content) }
	other := rule("o", "<ocp:other-identity/>", "true")
	for rules, want := range map[string]bool{
		"":                                  false,
		rule("r", "", "true"):               true,
		rule("r", "<is-list-member/>", "1"): true,
		rule("r", "<is-list-member/>", "0"): false,
		rule("r", "<is-list-member/><x:unknown/>", "true"):                             false,
		rule("r", "<ocp:anonymous-request/>", "true"):                                  false,
		rule("r", "", "false") + rule("s", identity(`<cp:one id="sip:a@x"/>`), "true"): true,
		rule("r", identity(`<cp:one id="sip:b@x"/>`), "true"):                          false,
		rule("r", identity(`<cp:many/>`), "true"):                                      true,
		rule("r", identity(`<cp:many domain="X"/>`), "true"):                           true,
		rule("r", identity(`<cp:many domain="y"/>`), "true"):                           false,
		rule("r", identity(`<cp:many><cp:except id="sip:a@x"/></cp:many>`), "true"):    false,
		rule("r", identity(`<cp:many><cp:except domain="x"/></cp:many>`), "true"):      false,
		rule("r", identity(`<cp:many><cp:except id="sip:b@x"/></cp:many>`), "true"):    true,
		other: true,
		other + rule("r", identity(`<cp:one id="sip:a@x"/>`), "false"): false,
	} {
		g := read(t, with(`<list><entry uri="sip:a@x"/></list>`+element("cp:ruleset", rules)))
		if g.ShowsListTo(org.SameID("sip:a@x")) != want || g.ListIsOpen() && !want {
			t.Errorf("%s: want %t", rules, want)
		}
	}
}

func TestAFilteredViewDoesNotDependOnOtherMembers(t *testing.T) {
	view := func(t *rapid.T) []byte {
		others := func(format string) (markup string) {
			for _, n := range rapid.SliceOfNDistinct(rapid.IntRange(0, 99), 0, 3, rapid.ID).Draw(t, "others") {
				markup += strings.ReplaceAll(format, "%", fmt.Sprint(n))
			}
			return markup
		}
		g := read(t, with("<list>"+others("\n <!-- u% --><entry uri='sip:u%@x'/>")+"\n <entry uri='sip:a@x'/>"+others("<entry uri='sip:v%@x'/>\n")+
			"</list><cp:ruleset>"+others("\n"+rule("only%", `<cp:identity><cp:one id="sip:u%@x"/></cp:identity>`, "true"))+
			rule("some", "<cp:identity>"+others(" <cp:one id='sip:u%@x'/>")+"<cp:one id='sip:a@x'/></cp:identity>", "false")+
			rule("most", "<cp:identity><cp:many>"+others(" <cp:except id='sip:u%@x'/>")+"</cp:many></cp:identity>", "false")+"</cp:ruleset>"))
		doc, err := g.For(org.SameID("sip:a@x"))
		if err == nil {
			err = Read(doc).Check()
		}
		if err != nil || len(Read(doc).Entries) != 1 {
			t.Fatal(err)
		}
		return doc.Bytes()
	}
	testenv.Check(t, func(t *rapid.T) {
		if a, b := view(t), view(t); !bytes.Equal(a, b) {
			t.Fatalf("the views differ:\n%s\n%s", a, b)
		}
	})
}

func TestServicesAndProtection(t *testing.T) {
	services := func(names ...string) (markup string) {
		for _, name := range names {
			markup += `<oxe:service enabler="` + enablerPrefix + name + `"/>`
		}
		return element("oxe:supported-services", markup)
	}
	const open = `<gi:protect-media>false</gi:protect-media><gi:protect-floor-control-signalling>0</gi:protect-floor-control-signalling>`
	const list = `<list><entry uri="sip:a@x"><gi:mcdata-mcdata-id uri="sip:d@x"/></entry></list>`
	for _, c := range []struct {
		content   string
		a, d      Services
		protected bool
	}{
		{"", MCPTT, 0, true},
		{open, MCPTT, 0, false},
		{`<gi:protect-media>false</gi:protect-media>`, MCPTT, 0, true},
		{services("mcptt", "mcvideo", "mcdata.sds") + open, MCPTT | MCVideo, MCData, true},
		{services("mcdata"), 0, MCData, true},
	} {
		g := read(t, with(list+c.content))
		if got := maps.Collect(g.Members()); g.Protected() != c.protected || !maps.Equal(got, map[string]Services{"sip:a@x": c.a, "sip:d@x": c.d}) {
			t.Errorf("%s: members %v, protected %t", c.content, got, g.Protected())
		}
	}
}

// shapes are the ways in which other programs and editors save a group. Each holds "kept".
var shapes = []string{
	`<group xmlns="` + Namespace + `"><!--kept--><list-service uri="sip:g@x"/></group>`,
	"\uFEFF<?xml version='1.0' encoding='utf-8'?>\r\n<g:group xmlns:g='" + Namespace + "' xmlns:mcpttgi='urn:other' xmlns='urn:default'>\r\n" +
		"\t<g:list-service uri='sip:g@x'>\r\n\t\t<g:list/>\r\n\t\t<mcpttgi:kept/>\r\n\t</g:list-service>\r\n</g:group>\r\n",
	with(`<display-name/><x:kept/><cp:ruleset><cp:rule id="members"/></cp:ruleset>` +
		`<oxe:supported-services><oxe:all-services-except><oxe:service enabler="` + enablerPrefix + `mcvideo"/></oxe:all-services-except></oxe:supported-services>` +
		`<gi:preferred-voice-encodings><gi:encoding name="AMR"/><x:y/></gi:preferred-voice-encodings>`),
	with(`<list><entry uri="sip:u0@x"/><!--kept--><entry uri="sip:u1@x"><x:y/></entry></list>` +
		`<cp:ruleset>` + rule("a", "", "true") + rule("b", "<is-list-member/>", "true") + `</cp:ruleset>`),
	string(template("sip:kept@x", MCPTT|MCData)),
}

// draw sets some fields of a struct of settings, in both edit and want.
func draw[S any](t *rapid.T, edit, want *S) {
	for _, i := range rapid.SliceOfN(rapid.IntRange(0, reflect.TypeFor[S]().NumField()-1), 0, 8).Draw(t, "fields") {
		field, name := reflect.ValueOf(edit).Elem().Field(i), reflect.TypeFor[S]().Field(i).Name
		var value any
		switch field.Interface().(type) {
		case *bool:
			value = new(rapid.Bool().Draw(t, name) && name != "Prearranged")
		case *int:
			value = new(rapid.IntRange(1, 255).Draw(t, name))
		case *string:
			value = new(rapid.SampledFrom([]string{"a", `<&"'>`, "현장 ]]>"}).Draw(t, name))
		case []string:
			value = rapid.SampledFrom([][]string{{"mcptt"}, {"mcvideo", "mcdata"}, {"mcptt", "mcvideo", "mcdata"}}).Draw(t, name)
		default:
			value = []api.EnhancedStatus{{ID: rapid.IntRange(0, 2).Draw(t, name), Language: "en", Text: "<"}}
		}
		if !strings.HasSuffix(name, "ID") {
			field.Set(reflect.ValueOf(value))
			reflect.ValueOf(want).Elem().Field(i).Set(field)
		}
	}
}

func TestEditsChangeWhatTheyNameAndKeepTheRest(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		g := read(t, rapid.SampledFrom(shapes).Draw(t, "shape"))
		want, members := g.Settings(), map[string]member{}
		all := func(g *Group) map[string]member {
			found := map[string]member{}
			for _, e := range g.Entries {
				found[e.ID] = readFields(memberFields, e.element)
			}
			return found
		}
		maps.Copy(members, all(g))
		ids := rapid.SliceOfNDistinct(rapid.SampledFrom([]string{"sip:u0@x", "sip:u1@x", "sip:u&2@x", "tel:3"}), 0, 4, rapid.ID)
		for range 4 {
			var edit api.GroupEdit
			draw(t, &edit.GroupSettings, &want)
			changes := api.MemberChanges{Remove: ids.Draw(t, "remove")}
			for _, id := range ids.Draw(t, "put") {
				m, known := members[id]
				if !known {
					m = readFields(memberFields, nil)
				}
				put := api.Member{ID: id}
				draw(t, &put.MemberSettings, &m)
				changes.Put, members[id] = append(changes.Put, put), m
			}
			maps.DeleteFunc(members, func(id string, _ member) bool { return slices.Contains(changes.Remove, id) })
			apply := func(g *Group) *Group {
				doc, err := g.WithSettings(edit)
				if err == nil {
					doc, _, err = Read(doc).WithMembers(changes, nil)
				}
				if err != nil {
					t.Fatal(err)
				}
				return Read(doc)
			}
			g = apply(g)
			if err := g.Check(); err != nil || !reflect.DeepEqual(g.Settings(), want) || !reflect.DeepEqual(all(g), members) ||
				!bytes.Contains(g.Doc.Bytes(), []byte("kept")) {
				t.Fatalf("%v\n%s", err, g.Doc.Bytes())
			}
			if again := apply(g); !bytes.Equal(again.Doc.Bytes(), g.Doc.Bytes()) {
				t.Fatalf("the same edit changed it again:\n%s\n%s", g.Doc.Bytes(), again.Doc.Bytes())
			}
		}
	})
}

func TestAMarkComesAndGoesWithoutATrace(t *testing.T) {
	m, err := read(t, with(`<gi:protect-media>1</gi:protect-media><gi:on-network-group-priority>3</gi:on-network-group-priority>`+
		temporary("sip:a@x", "sip:b&amp;c@y"))).NewMark("sip:d@x")
	if err != nil {
		t.Fatal(err)
	}
	for _, shape := range shapes[1:] {
		g := read(t, shape)
		doc, err := g.WithMark(m)
		if err != nil {
			t.Fatal(err)
		}
		testenv.Valid(t, "gms/group.xsd", doc.Bytes())
		marked := Read(doc)
		if marked.Mark().Constituents()[1] != "sip:b&c@y" || marked.CheckSameRegrouping(g) == nil || g.CheckSameRegrouping(marked) == nil {
			t.Errorf("the mark is wrong, or an ordinary write may set or drop it:\n%s", doc.Bytes())
		}
		if doc, err = marked.WithoutMark(); err != nil || string(doc.Bytes()) != shape {
			t.Errorf("%v\n%s", err, doc.Bytes())
		}
	}
	respelt := strings.NewReplacer("gi:", "i:", ":gi", ":i", "><", ">\n<").Replace(with(mark))
	if err := read(t, respelt).CheckSameRegrouping(read(t, with(mark))); err != nil {
		t.Errorf("other prefixes and layout count as a change: %v", err)
	}
}

func TestEntriesAndRulesFollowAUser(t *testing.T) {
	g := read(t, with(`<list><entry uri="sip:a@x"><gi:user-priority>9</gi:user-priority><gi:mcdata-mcdata-id uri="sip:a@x"/></entry>`+
		`<entry uri="sip:b@x"/></list><cp:ruleset>`+rule("r", `<cp:identity><cp:one id="sip:a@x"/></cp:identity>`, "true")+`</cp:ruleset>`))
	before := &org.User{IDs: org.SameID("sip:a@x")}
	doc, err := g.WithUser(before, &org.User{IDs: org.SameID("sip:n@x")})
	if err != nil || string(doc.Bytes()) != strings.ReplaceAll(string(g.Doc.Bytes()), "sip:a@x", "sip:n@x") {
		t.Errorf("%v\n%s", err, doc.Bytes())
	}
	if doc, err = g.WithUser(before, &org.User{IDs: org.SameID("sip:b@x")}); err != nil || Read(doc).Check() != nil || len(Read(doc).Entries) != 1 {
		t.Errorf("taking an ID that is listed: %v\n%s", err, doc.Bytes())
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]int{"PT30S": 30, "PT1H": 3600, " P1DT1M ": 86460, "PT1.5S": 1, "P1M": 30 * 86400} {
		if got := parseSeconds(read(t, "<a>"+text+"</a>").Doc.Root); got == nil || *got != want {
			t.Errorf("%q is %v seconds, want %d", text, got, want)
		}
	}
}
