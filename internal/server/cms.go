package server

import (
	"context"
	"fmt"

	"github.com/mcx-csc/csc/cms"
	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// CMSConfig holds the flags of the CMS.
type CMSConfig struct {
	Organisation     string   `placeholder:"NAME" help:"The organisation's name in the built-in documents. By default the domain."`
	OtherDomains     []string `placeholder:"DOMAIN" help:"Domains besides --domain that configuration documents may name, such as other organisations'."`
	PlaceholderGroup string   `placeholder:"ID" help:"Stands for a user's groups in a master UE configuration, and stays for a user who has none. By default sip:no-group@<domain>."`
}

type cmsParts struct {
	// CMS serves the configuration documents.
	CMS *cms.Service
}

func (s *Server) setUpCMS(context.Context) (err error) {
	c := &s.Config
	s.CMS, err = cms.New(cms.Config{
		Store: s.Store, Users: s.Users, Groups: s.Groups,
		FindUsers: s.findUsers,
		LockUsers: func(ctx context.Context, tx *db.Tx, usernames ...string) ([]*org.User, error) {
			return usersOf(s.IdMS.LockAccounts(ctx, tx, usernames...))
		},
		PublicURL: c.PublicURL, KMSURL: s.KMSURL, Domain: c.Domain, OtherDomains: c.CMS.OtherDomains, GroupDomains: c.GMS.OtherIDs,
		Organisation: c.CMS.Organisation, PlaceholderGroup: c.CMS.PlaceholderGroup, CacheBytes: c.CacheBytes / 2,
	})
	if err != nil {
		return fmt.Errorf("setting up the CMS: %w", err)
	}
	for _, usage := range s.CMS.Usages() {
		s.Root.Add(usage)
	}
	s.CMS.AddRoutes(s.API)
	s.userHooks = append(s.userHooks, s.CMS.UserChanged)
	return nil
}

func usersOf(accounts []*idms.Account, err error) ([]*org.User, error) {
	users := make([]*org.User, len(accounts))
	for i, a := range accounts {
		if a != nil {
			users[i] = &a.User
		}
	}
	return users, err
}

func (s *Server) findUsers(ctx context.Context, usernames ...string) ([]*org.User, error) {
	return usersOf(s.IdMS.Accounts(ctx, s.DB, usernames...))
}
