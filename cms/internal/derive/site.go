// Package derive makes the documents that radios are served: a radio's from a
// master, and a user's profile from a template. Its functions are pure, and
// return their input itself when it needs no change.
package derive

import (
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Site is what documents say about this installation.
type Site struct {
	Domain, Organisation string
	// GroupDomains are those besides Domain in which all groups are this
	// installation's; "tel" stands for tel: URIs.
	GroupDomains []string
	// PublicURL has no final slash.
	PublicURL, KMSURL string
	// PlaceholderGroup stands in a UE configuration for its user's groups. It
	// stays there for a user who has none, since the schema demands one.
	PlaceholderGroup string
}

// DefaultUser is the identity of the built-in default profile. Nobody can log in as it.
func (s *Site) DefaultUser() string { return "sip:unauthenticated@" + s.Domain }

func (s *Site) gms() string { return "sip:gms@" + s.Domain }

// Addressed returns an initial configuration in which each address that was
// empty is this server's.
func (s *Site) Addressed(doc *xmltree.Document) (*xmltree.Document, error) {
	d := draft.New(doc)
	s.address(d)
	return d.Document()
}

func (s *Site) address(d *draft.Draft) {
	for _, a := range [...]struct{ path, uri string }{
		{"App-Server-Info/idms-auth-endpoint", s.PublicURL + "/idms/authorize"},
		{"App-Server-Info/idms-token-endpoint", s.PublicURL + "/idms/token"},
		{"App-Server-Info/gms", s.gms()},
		{"App-Server-Info/cms", "sip:cms@" + s.Domain},
		{"App-Server-Info/kms", s.KMSURL},
		{"GMS-URI", s.gms()},
		{"GMS-XCAP-root-URI", s.PublicURL + "/xcap-root"},
		{"CMS-XCAP-root-URI", s.PublicURL + "/xcap-root"},
	} {
		if e := draft.Find(d.Find("on-network"), a.path); e != nil && draft.Text(e) == "" {
			d.SetText(e, a.uri)
		}
	}
}

// groups are one user's memberships in one service.
type groups struct {
	site   *Site
	all    []org.Membership
	member map[string]bool
}

func (s *Site) groups(service org.Service, memberships []org.Membership) groups {
	g := groups{site: s, member: make(map[string]bool, len(memberships))}
	for _, m := range memberships {
		if slices.Contains(m.Services, service) {
			g.all, g.member[m.GroupID] = append(g.all, m), true
		}
	}
	return g
}

// closed reports whether id is a group of this installation that the user is not in.
// Of other systems' groups we know nothing, so the document is believed.
func (g groups) closed(id string) bool {
	_, host, _ := strings.Cut(id, "@")
	if strings.HasPrefix(id, "tel:") {
		host = "tel"
	} else if end := strings.IndexAny(host, ":;?"); end >= 0 {
		host = host[:end]
	}
	is := func(domain string) bool { return strings.EqualFold(host, domain) }
	return !g.member[id] && (is(g.site.Domain) || slices.ContainsFunc(g.site.GroupDomains, is))
}
