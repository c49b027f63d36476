// Package cms is the Configuration Management Server of 3GPP TS 24.484: the
// initial configuration, and the UE configuration, user profile and service
// configuration of MCPTT, MCVideo and MCData.
//
// Little is stored. A radio's documents are derived from a master, and a user's
// profiles from a template, their account and their groups, each time they are
// read. Masters, templates and service configurations are built in until an
// administrator writes them. Whatever a view is made of comes from a cache of
// the database, so subscribers hear of every change that reaches it.
//
// [New] makes the [Service], whose [Service.Usages] go into an XCAP root. It takes
// internal types and serves csc's own wiring. Other programs reach the CMS over
// XCAP, SIP and REST; see package client.
package cms

import (
	"cmp"
	"context"
	"fmt"

	"github.com/mcx-csc/csc/cms/internal/builtin"
	"github.com/mcx-csc/csc/cms/internal/derive"
	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/rules"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Config sets up a [Service].
type Config struct {
	Store  *store.Store
	Users  org.Users
	Groups org.Groups
	// FindUsers returns the users of these names in their order, with nil where
	// there is none. LockUsers also keeps them as they are until tx ends.
	FindUsers func(ctx context.Context, usernames ...string) ([]*org.User, error)
	LockUsers func(ctx context.Context, tx *db.Tx, usernames ...string) ([]*org.User, error)

	// PublicURL is the base that radios see, without a final slash.
	PublicURL string
	// KMSURL is where radios fetch keys.
	KMSURL string
	// Domain is that of user and group IDs. Documents may also name OtherDomains.
	Domain       string
	OtherDomains []string
	// GroupDomains are those besides Domain that the GMS's group IDs may have;
	// "tel" stands for tel: URIs.
	GroupDomains []string
	// Organisation is the name in built-in documents; by default the domain.
	Organisation string
	// PlaceholderGroup stands for a user's groups in a master UE configuration;
	// by default sip:no-group@<domain>.
	PlaceholderGroup string
	// CacheBytes bounds the memory of derived documents.
	CacheBytes int
}

// Service is the CMS of one node.
type Service struct {
	config  Config
	store   *store.Store
	site    *derive.Site
	domains []string
	usages  []xcap.Usage[*auth.Caller]
	// builtIn has the documents that exist where none is stored.
	builtIn map[xcap.Key]*xcap.View

	choices         *db.Cache[choice]
	masters         *db.Cache[*device.Index]
	defaultProfiles *db.Cache[[]profileRef]

	// Anonymous callers can fill only the second, so they cannot empty the first.
	views, initialViews *derivations[*xcap.View]
	holders             *derivations[holders]
}

// New returns a CMS, whose rules it registers with the store.
func New(config Config) (*Service, error) {
	s := &Service{
		config: config, store: config.Store, domains: append([]string{config.Domain}, config.OtherDomains...),
		site: &derive.Site{
			Domain: config.Domain, GroupDomains: config.GroupDomains, PublicURL: config.PublicURL, KMSURL: config.KMSURL,
			Organisation:     cmp.Or(xmltree.TrimSpace(config.Organisation), config.Domain),
			PlaceholderGroup: cmp.Or(config.PlaceholderGroup, "sip:no-group@"+config.Domain),
		},
	}
	for _, domain := range s.domains {
		if !rules.IsDomain(domain) {
			return nil, fmt.Errorf("%q is not a domain name", domain)
		}
	}
	if !rules.IsURI(s.site.PlaceholderGroup) {
		return nil, fmt.Errorf("the placeholder group %q is not an ID such as sip:no-group@%s", s.site.PlaceholderGroup, config.Domain)
	}
	if err := s.makeBuiltIn(); err != nil {
		return nil, err
	}
	memory := cmp.Or(config.CacheBytes, store.DefaultCacheBytes/2)
	s.views, s.initialViews = newDerivations(memory*3/4, viewSize), newDerivations(memory/8, viewSize)
	s.holders = newDerivations(memory/8, holders.size)
	s.openCaches()
	for _, k := range kind.All {
		u := usage{s, k, s.family(k)}
		s.usages = append(s.usages, u)
		s.store.Check(k.AUID, u.check)
		s.store.Sparse(k.AUID)
	}
	return s, nil
}

// Usages returns the ten application usages.
func (s *Service) Usages() []xcap.Usage[*auth.Caller] { return s.usages }

const indexCacheBytes = 64 << 20

func (s *Service) openCaches() {
	d := s.store.DB
	s.choices = db.NewCache(d, db.CacheConfig[choice]{
		Name: "profile-choice", MaxBytes: indexCacheBytes,
		Load: func(ctx context.Context, subject string) (choice, error) { return loadChoice(ctx, d, subject) },
		Size: func(c choice) int { return 200 + 3*len(c.version) },
	})
	s.masters = db.NewCache(d, db.CacheConfig[*device.Index]{
		Name: "masters", MaxBytes: 4 * indexCacheBytes, Load: s.loadMasters, Size: (*device.Index).Size,
	})
	s.defaultProfiles = db.NewCache(d, db.CacheConfig[[]profileRef]{
		Name: "default-profiles", MaxBytes: indexCacheBytes, Load: s.loadDefaultProfiles,
	})
}

func (s *Service) makeBuiltIn() error {
	s.builtIn = map[xcap.Key]*xcap.View{}
	for _, k := range kind.All {
		roles := map[xcap.Key]builtin.Role{}
		switch k.Family {
		case kind.UserProfile:
			for _, role := range builtin.Roles {
				roles[templateKey(k, role.Name)] = role
			}
		case kind.ServiceConfig:
			roles[serviceKey(k, "")] = builtin.Role{}
		default:
			roles[s.defaultMaster(k)] = builtin.Role{}
		}
		for key, role := range roles {
			doc, err := builtin.Document(s.site, k, role)
			if err == nil {
				err = rules.Check(k, key, doc, s.domains)
			}
			if err != nil {
				return fmt.Errorf("making the built-in %s: %w", key, err)
			}
			s.builtIn[key] = viewOf(doc, nil)
		}
	}
	return nil
}
