package derive_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/cms/internal/builtin"
	"github.com/mcx-csc/csc/cms/internal/derive"
	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/rules"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const user = "sip:alice@x.example"

var (
	site = &derive.Site{Domain: "x.example", Organisation: "X", PublicURL: "https://x.example", PlaceholderGroup: "sip:none@x.example"}

	groupIDs = []string{"sip:g1@x.example", "sip:g2@x.example", "sip:g3@x.example"}
	aliasIDs = []string{"sip:a1@x.example", "sip:a2@x.example"}
	names    = rapid.SampledFrom([]string{"Alice", `<a href="x">&amp;`, "영상 ]]> 1", "'"})
)

func must(doc *xmltree.Document, err error) *xmltree.Document {
	if err != nil {
		panic(err)
	}
	return doc
}

func builtIn(k *kind.Kind) *xmltree.Document {
	return must(builtin.Document(site, k, builtin.Roles[0]))
}

func some(t *rapid.T, all []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(s string) bool { return rapid.Bool().Draw(t, s) })
}

// thinned returns a valid document that lacks some of doc's elements, as somebody might write it.
func thinned(t *rapid.T, k *kind.Kind, doc *xmltree.Document) *xmltree.Document {
	for range rapid.IntRange(0, 12).Draw(t, "cuts") {
		all := slices.DeleteFunc(slices.Collect(doc.Root.Walk())[1:], func(e *xmltree.Element) bool { return strings.HasPrefix(e.Name.Local, "allow-") })
		if len(all) == 0 {
			break
		}
		d := draft.New(doc)
		d.Remove(all[rapid.IntRange(0, len(all)-1).Draw(t, "cut")])
		if next := must(d.Document()); k.Schema.Validate(next.Root) == nil {
			doc = next
		}
	}
	if rapid.Bool().Draw(t, "CRLF") && !bytes.ContainsRune(doc.Bytes(), '\r') {
		return must(xmltree.Parse(append([]byte("\uFEFF"), bytes.ReplaceAll(doc.Bytes(), []byte("\n"), []byte("\r\n"))...)))
	}
	return doc
}

func standing(t *rapid.T, service org.Service) (s derive.Standing, ids []string) {
	s.Disabled, ids = rapid.Bool().Draw(t, "disabled"), some(t, groupIDs)
	for _, id := range ids {
		s.Groups = append(s.Groups, org.Membership{GroupID: id, DisplayName: names.Draw(t, "group"), Services: org.Services})
	}
	k := kind.Of(service, kind.ServiceConfig)
	config := builtIn(k)
	for _, id := range some(t, aliasIDs) {
		config = must(settings.WriteAlias(k, config, id, api.FunctionalAliasChange{HeldInArea: new(rapid.Bool().Draw(t, "held"))}))
		ids = append(ids, id)
	}
	s.Aliases = settings.Aliases(k, config)
	return s, ids
}

// Whatever the template, the settings and the groups: the profile is valid, it
// names just the user's groups and aliases, and deriving it again changes nothing.
func TestProfilesAgreeWithTheirUser(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		k := kind.Of(rapid.SampledFrom(org.Services).Draw(t, "service"), kind.UserProfile)
		who := &derive.Identity{ID: user, DisplayName: names.Draw(t, "name"), Index: 3, PreSelected: rapid.Bool().Draw(t, "first")}
		if rapid.Bool().Draw(t, "settings") {
			who.Settings = api.ProfileSettings{
				ImplicitAffiliations: new(some(t, groupIDs)), EmergencyGroup: &groupIDs[0], MaxLogins: new(2), Priority: new(3),
				Contacts:    &[]api.Contact{{ID: "sip:b@x.example", DisplayName: names.Draw(t, "contact")}},
				Permissions: map[api.Permission]bool{"allow-regroup": true, "allow-takeover-functional-alias-other-user": true},
			}
		}
		doc := builtIn(k)
		for range 3 { // from the template, and then as the user's own document
			s, ids := standing(t, k.Service)
			doc = must(site.Profile(k, thinned(t, k, doc), who, s))
			if err := rules.Check(k, xcap.Key{XUI: user, Name: k.ProfileName(3)}, doc, nil); err != nil {
				t.Fatalf("%v\n%s", err, doc.Bytes())
			}
			for _, id := range slices.Concat(groupIDs, aliasIDs) {
				if bytes.Contains(doc.Bytes(), []byte(id)) != slices.Contains(ids, id) {
					t.Fatalf("the user has %q, but as to %s:\n%s", ids, id, doc.Bytes())
				}
			}
			if who != nil && draft.TextAt(doc.Root, "Common/"+k.Label()+"UserID/display-name") != who.DisplayName {
				t.Fatalf("the name is lost:\n%s", doc.Bytes())
			}
			if who = nil; must(site.Profile(k, doc, nil, s)) != doc {
				t.Fatalf("it changes again:\n%s", doc.Bytes())
			}
		}
	})
}

func TestRadiosAgreeWithTheirUser(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		k := kind.Of(rapid.SampledFrom(org.Services[:2]).Draw(t, "service"), kind.UEConfig)
		radio := derive.Radio{XUI: user, ID: rapid.StringMatching(`[ -~é]{0,12}`).Draw(t, "ID"), FromMaster: true}
		doc := thinned(t, k, builtIn(k))
		for range 3 {
			s, ids := standing(t, k.Service)
			radio.Groups = s.Groups
			doc = must(site.Radio(k, doc, radio))
			if err := rules.Check(k, xcap.Key{XUI: user, Name: radio.ID}, doc, []string{site.Domain}); err != nil {
				t.Fatalf("%v\n%s", err, doc.Bytes())
			}
			for _, id := range groupIDs {
				if has, member := bytes.Contains(doc.Bytes(), []byte(id)), slices.Contains(ids, id); has && !member || radio.FromMaster && has != member {
					t.Fatalf("the user has %q, but as to %s:\n%s", ids, id, doc.Bytes())
				}
			}
			radio.FromMaster = false
		}
	})
}

func BenchmarkProfile(b *testing.B) {
	k := kind.Of(org.MCPTT, kind.UserProfile)
	template, who := builtIn(k), &derive.Identity{ID: user, DisplayName: "Alice", Index: 1}
	var s derive.Standing
	for _, id := range groupIDs {
		s.Groups = append(s.Groups, org.Membership{GroupID: id, DisplayName: "Group", Services: org.Services})
	}
	b.ReportAllocs()
	for b.Loop() {
		must(site.Profile(k, template, who, s))
	}
}
