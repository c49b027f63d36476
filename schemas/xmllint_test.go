package schemas

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/schemas/internal/xsd"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

var mutants = flag.Int("mutants", 1000, "the most mutated documents to try under each schema; 0 tries all")

// values tell each built-in type from all the others.
var values = []string{
	"", " ", "0", "1", "-1", "1.5", "255", "256", "65535", "65536", "4294967295", "4294967296", "true", "word", "two words", "0A",
	"%", "sip:a@b", "PT1S", "2026-01-31T12:00:00Z",
}

var strangeAttributes = []string{
	`unknown="1"`, `xmlns:f="urn:example:foreign" f:a="1"`, `xml:lang="en"`, `xml:lang="!"`,
	`xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"`,
	`xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b"`,
	`xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xs="` + schemaNamespace + `" xsi:type="xs:unsignedByte"`,
}

// mutations returns full, with each thing that could be wrong with it, one at a time.
func (s *standard) mutations(decl *xmltree.Element, full *instance) (all []*instance) {
	add := func(change func(e *instance)) {
		e := instance{full.name, slices.Clone(full.attrs), full.text, slices.Clone(full.children)}
		change(&e)
		all = append(all, &e)
	}
	sh := s.shapeOf(decl)
	texts := []string{" ", "word"}
	if sh.models == nil {
		texts = slices.Concat(values, sh.facets)
	}
	for _, text := range texts {
		add(func(e *instance) { e.text = text })
	}
	for i, a := range sh.attributes {
		add(func(e *instance) { e.attrs = slices.Delete(e.attrs, i, i+1) })
		for _, value := range slices.Concat(values, s.attributeShape(a).facets) {
			add(func(e *instance) { e.attrs[i] = attribute(a, value) })
		}
	}
	for _, a := range slices.Concat(strangeAttributes, []string{`xmlns:own="` + full.name.Space + `" own:a="1"`}) {
		if !strings.HasPrefix(a, "xml:lang") || !strings.Contains(strings.Join(full.attrs, ""), "xml:lang") {
			add(func(e *instance) { e.attrs = append(e.attrs, a) })
		}
	}
	strangers := []xmltree.Name{foreign, {Local: "bare"}, {Space: full.name.Space, Local: "unknown"}, {Space: full.name.Space, Local: "anyExt"}}
	for i := range len(full.children) + 1 {
		for _, name := range strangers {
			add(func(e *instance) { e.children = slices.Insert(e.children, i, &instance{name: name}) })
		}
		add(func(e *instance) {
			e.children = slices.Insert(e.children, i, &instance{name: foreign}, &instance{name: foreign})
		})
	}
	for i, child := range full.children {
		add(func(e *instance) { e.children = slices.Delete(e.children, i, i+1) })
		add(func(e *instance) { e.children = e.children[:i] })
		add(func(e *instance) { e.children = slices.Insert(e.children, i, child) })
		add(func(e *instance) { e.children = append(e.children, child) })
		add(func(e *instance) { slices.Reverse(e.children[i:min(i+2, len(e.children))]) })
		for _, n := range []int{14, 15} { // around the one small maxOccurs
			add(func(e *instance) { e.children = slices.Insert(e.children, i, slices.Repeat([]*instance{child}, n)...) })
		}
	}
	return all
}

// documents returns a plain and a full instance of each declaration, and their mutants.
func (s *standard) documents() (plain, mutated []*instance) {
	for _, p := range s.places() {
		full := s.instance(p.decl, filling{all: true})
		if p.decl.Value("abstract") == "true" {
			mutated = append(mutated, full)
			continue
		}
		plain = append(plain, p.wrap(s.instance(p.decl, filling{})), p.wrap(full))
		for _, m := range s.mutations(p.decl, full) {
			mutated = append(mutated, p.wrap(m))
		}
		// As a root, it shows whether the declaration is global, as a lax wildcard would ask.
		mutated = append(mutated, full)
		// With each sibling that its parent could have, it shows what a choice excludes.
		mutated = append(mutated, s.withSiblings(p)...)
	}
	return plain, mutated
}

// withSiblings returns p's element holding each two branches of each of its choices.
func (s *standard) withSiblings(p place) (all []*instance) {
	for _, model := range s.shapeOf(p.decl).models {
		for choice := range model.Walk() {
			if choice.Name.Local != "choice" || len(choice.Children) > 6 {
				continue
			}
			branches := slices.Collect(choice.All(xmltree.Name{Space: schemaNamespace, Local: "element"}))
			for _, first := range branches {
				for _, second := range branches {
					child := s.instance(s.declarations(first)[0], filling{})
					e := s.instance(p.decl, filling{at: first, child: child})
					e.children = slices.Insert(e.children, slices.Index(e.children, child)+1, s.instance(s.declarations(second)[0], filling{}))
					all = append(all, p.wrap(e))
				}
			}
		}
	}
	return all
}

var verdict = regexp.MustCompile(`(?m)^(\d+) (validates|fails to validate)$`)

// xmllint reports which documents are valid under a schema.
func xmllint(t *testing.T, schema string, docs []string) (valid []bool) {
	dir := t.TempDir()
	for batch := range slices.Chunk(docs, 5000) {
		cmd := exec.Command(testenv.Program(t, "xmllint"), "--nonet", "--noout", "--nowarning", "--schema", schema)
		cmd.Dir = dir
		for i, doc := range batch {
			if err := os.WriteFile(filepath.Join(dir, strconv.Itoa(i)), []byte(doc), 0o600); err != nil {
				t.Fatal(err)
			}
			cmd.Args = append(cmd.Args, strconv.Itoa(i))
		}
		out, _ := cmd.CombinedOutput() // it fails if any document does
		verdicts := verdict.FindAllSubmatch(out, -1)
		if len(verdicts) != len(batch) {
			t.Fatalf("%d verdicts on %d documents:\n%.2000s", len(verdicts), len(batch), out)
		}
		for _, v := range verdicts {
			valid = append(valid, bytes.HasPrefix(v[2], []byte("v")))
		}
	}
	return valid
}

// published pairs each of our schemas with the one that the standard has.
var published = map[string]func() *xsd.Set{
	"gms/group.xsd":                    groupManagement,
	"xcap/resource-lists.xsd":          ResourceLists.editions[0],
	"cms/ue-init-config.xsd":           UEInitConfig.editions[0],
	"cms/rel13/ue-init-config.xsd":     UEInitConfig.editions[1],
	"cms/mcptt-ue-config.xsd":          MCPTTUEConfig.editions[0],
	"cms/rel13/ue-config.xsd":          MCPTTUEConfig.editions[0],
	"cms/mcptt-user-profile.xsd":       MCPTTUserProfile.editions[0],
	"cms/rel13/mcptt-user-profile.xsd": MCPTTUserProfile.editions[1],
	"cms/mcptt-service-config.xsd":     MCPTTServiceConfig.editions[0],
	"cms/rel13/Servconf.xsd":           MCPTTServiceConfig.editions[1],
	"cms/mcvideo-ue-config.xsd":        MCVideoUEConfig.editions[0],
	"cms/mcvideo-user-profile.xsd":     MCVideoUserProfile.editions[0],
	"cms/mcvideo-service-config.xsd":   MCVideoServiceConfig.editions[0],
	"cms/mcdata-user-profile.xsd":      MCDataUserProfile.editions[0],
	"cms/mcdata-service-config.xsd":    MCDataServiceConfig.editions[0],
}

func TestSameVerdictsAsXmllint(t *testing.T) {
	for file, ours := range published {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			path := testenv.Shared(t, "reference/xsd/"+file)
			s := &standard{definitions: map[definition]*xmltree.Element{}, loaded: map[string]bool{}}
			s.load(t, path)
			plain, mutated := s.documents()
			if *mutants > 0 {
				rand.New(rand.NewPCG(1, 0)).Shuffle(len(mutated), func(i, j int) { mutated[i], mutated[j] = mutated[j], mutated[i] })
				mutated = mutated[:min(*mutants, len(mutated))]
			}
			var docs []string
			for _, e := range slices.Concat(plain, mutated) {
				docs = append(docs, e.String())
			}
			var valid, validPlain, excused, differences int
			for i, want := range xmllint(t, path, docs) {
				root := parse(t, docs[i])
				if bad := ours().Validate(root, root.Name, xsd.KeepUnknown); want && followsAWildcard(bad) {
					excused++
				} else if (bad == nil) != want {
					if differences++; differences <= 10 {
						t.Errorf("xmllint says valid: %v; we say %s\n%s", want, objection(bad), docs[i])
					}
				}
				if want && i < len(plain) {
					validPlain++
				} else if want {
					valid++
				}
			}
			t.Logf("valid: %d of %d plain documents, %d of %d mutants; %d differences, and %d by libxml2's fault",
				validPlain, len(plain), valid, len(mutated), differences, excused)
			if validPlain < len(plain) || valid == 0 || valid == len(mutated) {
				t.Error("the documents are too one-sided to show anything")
			}
		})
	}
}

// followsAWildcard reports whether we refuse a declared element directly after
// a foreign one. After a repeated wildcard, libxml2 2.9 wrongly admits what could
// have stood in the wildcard's place: another branch of its choice, or the
// repeated element before it. See TestAChoiceTakesOneBranch.
func followsAWildcard(bad *xsd.Violation) bool {
	if bad == nil || bad.Element.Parent == nil || bad.Element.Name.Space != bad.Element.Parent.Name.Space {
		return false
	}
	siblings := bad.Element.Parent.Children
	i := slices.Index(siblings, bad.Element)
	return i > 0 && siblings[i-1].Name == foreign
}

func objection(bad *xsd.Violation) string {
	if bad == nil {
		return "nothing"
	}
	return bad.Message
}

// Each built-in type is named by xsi:type on an element that a wildcard admits.
func TestValuesAgainstXmllint(t *testing.T) {
	numbers := []string{"", "0", "-0", "+0", "+1", "007", "1 1", "-1", "1.", ".5", ".", "1.0", "1e3", "0x1", "٣", "255", "256", "65536", " 1\n"}
	var docs []string
	var want []bool
	for types, values := range map[string][]string{
		"integer nonNegativeInteger positiveInteger unsignedByte unsignedShort unsignedInt decimal": numbers,
		"boolean":      {"true", "false", "0", "1", "True", "yes", "", "01", "\ttrue\r\n", "tr<!---->ue", "<![CDATA[1]]>"},
		"hexBinary":    {"", "0", "0aF9", "0g", "00 11", " 00 "},
		"language":     {"en", "en-GB", "de-CH-1996", "en_GB", "en-", "1", "abcdefghi", "", " en "},
		"NCName token": {"a", "é", "_1", "1", "a:b", "a b", "", " a "},
		"duration":     {"PT1S", "-P1Y2M3DT4H5M6.7S", "P", "PT", "P1DT", "P1S", "PT1D", "P1M1Y", "PT1.5M", "P-1D", "+P1D", "pt1s", "P1W", "30", "PT0S", " PT1S "},
		"anyURI":       {"", "sip:a@b;user=phone", "sip:a@[::1]", "tel:+1", "http://[::1]:80/a?b#c", "a b", "é", "%41", "%4", "%zz", "a#b#c", ":a", "1:a", "http://a:b/", "http://a/[", "//a", "?", `a\b`},
		"dateTime": {
			"2026-01-31T12:00:00", "2024-02-29T00:00:00.123+14:00", "2026-02-29T00:00:00Z", "1900-02-29T00:00:00Z", "2026-04-31T00:00:00Z",
			"2026-01-31T24:00:00Z", "2026-01-31T24:00:01Z", "2026-01-31T23:59:60Z", "2026-01-31T12:00Z", "2026-01-31 12:00:00", "2026-01-31",
			"0000-01-01T00:00:00Z", "-0001-01-01T00:00:00Z", "12026-01-01T00:00:00Z", "02026-01-01T00:00:00Z", "2026-01-31T12:00:00+14:01",
			"2026-01-31T12:00:00+0100", "2026-01-31T12:00:00.Z", " 2026-01-31T12:00:00Z ",
		},
	} {
		for name := range strings.FieldsSeq(types) {
			for _, value := range values {
				docs = append(docs, `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><v xmlns="urn:v" xmlns:xs="`+schemaNamespace+
					`" xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:type="xs:`+name+`">`+value+`</v></list></resource-lists>`)
				want = append(want, validDespiteLibxml2(name, value))
			}
		}
	}
	for i, valid := range xmllint(t, testenv.Shared(t, "reference/xsd/xcap/resource-lists.xsd"), docs) {
		if err := ResourceLists.Validate(parse(t, docs[i])); (err == nil) != (valid || want[i]) {
			t.Errorf("xmllint says valid: %v; we say %v\n%s", valid, err, docs[i][strings.Index(docs[i], "i:type"):])
		}
	}
}

// validDespiteLibxml2 lists what libxml2 2.9 wrongly refuses: white space around
// some types, which all collapse it (Datatypes §4.3.6), and an IPv6 address in a
// SIP URI (Datatypes §3.2.17, RFC 2732 §3).
func validDespiteLibxml2(typ, value string) bool {
	return typ == "anyURI" && value == "sip:a@[::1]" ||
		strings.HasPrefix(value, " ") && (typ == "duration" || typ == "dateTime" || strings.HasPrefix(typ, "unsigned"))
}
