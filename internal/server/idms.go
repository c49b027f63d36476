package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/kms/mikey"
)

// IdMSConfig holds the flags of the IdMS.
type IdMSConfig struct {
	AdminPassword  string        `placeholder:"PASSWORD" help:"The password of the user admin, at the first start. By default a random one is printed."`
	TokenLifetime  time.Duration `default:"1h" help:"How long access and ID tokens last."`
	LoginLifetime  time.Duration `default:"720h" help:"How long a log-in lasts without a refresh."`
	PasswordMemory uint32        `default:"19456" help:"The memory of one argon2id password hash, in KiB. Stored hashes follow at each user's next log-in."`
	PasswordPasses uint32        `default:"2" help:"The passes of one argon2id password hash."`
	PasswordHashes int           `default:"0" help:"The most passwords hashed at once; 0 is half the processors."`
}

func (c IdMSConfig) check() error {
	switch {
	case c.TokenLifetime < time.Second || c.TokenLifetime > 24*time.Hour:
		return errors.New("--token-lifetime must be from 1s to 24h")
	case c.LoginLifetime < c.TokenLifetime:
		return errors.New("--login-lifetime must not be shorter than --token-lifetime")
	case c.PasswordMemory < 8 || c.PasswordMemory > 4<<20 || c.PasswordPasses < 1 || c.PasswordHashes < 0:
		return errors.New("--password-memory must be from 8 to 4194304, --password-passes at least 1, and --password-hashes at least 0")
	}
	return nil
}

type idmsParts struct {
	// IdMS holds the accounts. On a node that is only a KMS it just checks tokens.
	IdMS *idms.Service
}

func (s *Server) setUpIdMS(ctx context.Context) (err error) {
	c := &s.Config
	if err := c.IdMS.check(); err != nil {
		return err
	}
	s.IdMS, err = idms.New(idms.Config{
		DB: s.DB, Seal: s.SealKey, Log: s.Log, Now: c.Now,
		PublicURL: c.PublicURL, Domain: c.Domain, Proxies: s.proxies,
		ReservedIDs:  append(s.serverIdentities(), "sip:unauthenticated@"+c.Domain),
		OnUserChange: s.runUserHooks, KeysExpire: s.identityKeysExpire,
		TokenLifetime: c.IdMS.TokenLifetime, LoginLifetime: c.IdMS.LoginLifetime,
		HashMemoryKiB: c.IdMS.PasswordMemory, HashPasses: c.IdMS.PasswordPasses, ConcurrentHashes: c.IdMS.PasswordHashes,
	})
	if err != nil {
		return err
	}
	s.Verifier, s.Users = s.IdMS, s.IdMS
	if c.kmsOnly() {
		return nil
	}
	if c.serves(ServeIdMS) {
		s.handle("idms", "/idms", s.IdMS.Handler())
	}
	s.IdMS.AddRoutes(s.API)
	s.jobs = append(s.jobs, s.IdMS.Jobs()...)
	return s.installIdMS(ctx)
}

func (s *Server) installIdMS(ctx context.Context) error {
	given := s.Config.IdMS.AdminPassword
	if s.Config.Demo {
		given = cmp.Or(given, s.Config.DemoPassword)
	}
	password := cmp.Or(given, NewPassword())
	var first bool
	err := s.DB.Write(ctx, db.System, func(tx *db.Tx) (err error) {
		first, err = s.IdMS.Install(ctx, tx, password)
		return err
	})
	if err != nil {
		return fmt.Errorf("setting up the IdMS: %w", err)
	}
	if first && given == "" {
		s.Passwords = append(s.Passwords, Password{For: "admin", Secret: password})
	}
	return nil
}

// identityKeysExpire returns the end of the last key period whose keys a radio
// could have fetched by a time. A KMS that cannot be asked is no reason to leave
// an administrator unwarned, so then it is a customary period later.
func (s *Server) identityKeysExpire(ctx context.Context, at time.Time) time.Time {
	ahead := at.Add(s.Config.KMS.Ahead)
	domain, err := s.Keyring.Domain(ctx, "", at)
	if err != nil {
		return ahead.Add(mikey.DefaultKeyPeriod * time.Second)
	}
	return domain.PeriodStart(min(domain.PeriodAt(ahead), domain.PeriodAt(at)+1) + 1)
}

// demoIdMS adds the sample users and the sample MCX server. The first start has made admin.
func (s *Server) demoIdMS(ctx context.Context, tx *db.Tx) error {
	var accounts []*idms.Account
	for _, u := range []org.User{
		{Username: "alice", DisplayName: "Alice"},
		{Username: "bob", DisplayName: "Bob"},
		{Username: "carol", DisplayName: "Carol"},
		{Username: "dispatcher", DisplayName: "Dispatcher", Roles: []org.Role{org.Dispatcher}},
	} {
		a := s.IdMS.NewAccount(u.Username)
		a.DisplayName, a.Roles = u.DisplayName, u.Roles
		if err := s.IdMS.SetPassword(ctx, a, s.Config.DemoPassword); err != nil {
			return err
		}
		accounts = append(accounts, a)
	}
	if err := s.IdMS.SaveAccounts(ctx, tx, accounts...); err != nil {
		return err
	}
	_, err := s.IdMS.CreateClient(ctx, tx, api.NewClient{ID: "mcx-server", Name: "Sample MCX server", Secret: s.Config.DemoPassword,
		ServiceID: "sip:mcptt@" + s.Config.Domain, Roles: []org.Role{org.Server}})
	return err
}
