package idms

import (
	"context"
	"crypto/rand"
	"slices"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

// What the first start creates.
const (
	radioClientID   = "mcptt_client"
	consoleClientID = "csc-console"
	adminUsername   = "admin"
)

// Install creates the signing key, the built-in clients and the user "admin" on
// the first start, and reports whether this is it. On later ones it only points
// the console's client at the present public URL.
func (s *Service) Install(ctx context.Context, tx *db.Tx, adminPassword string) (first bool, err error) {
	if _, first, err = db.Fact(ctx, tx, "idms", "installed"); err != nil {
		return false, err
	}
	callback := []string{s.config.PublicURL + "/console/callback"}
	if !first {
		return false, s.followPublicURL(ctx, tx, callback)
	}
	if _, err := s.addKey(tx, s.now()); err != nil {
		return false, err
	}
	for _, c := range []*client{
		{id: radioClientID, name: "Mission-critical radio", scopes: everyScope,
			redirectURIs: []string{"mcptt://organization_mcptt/cb", "http://127.0.0.1/cb"}},
		{id: consoleClientID, name: "Administration console", scopes: auth.ScopeOpenID | powerScopes, redirectURIs: callback},
	} {
		c.subject = rand.Text()
		if err := s.saveClient(ctx, tx, nil, c); err != nil {
			return false, err
		}
	}
	admin := s.NewAccount(adminUsername)
	admin.DisplayName, admin.Roles = "Administrator", []org.Role{org.Admin}
	if err := s.SetPassword(ctx, admin, adminPassword); err != nil {
		return false, err
	}
	return true, s.SaveAccounts(ctx, tx, admin)
}

func (s *Service) followPublicURL(ctx context.Context, tx *db.Tx, callback []string) error {
	console, err := lockClient(ctx, tx, consoleClientID)
	if err != nil || slices.Contains(console.redirectURIs, callback[0]) {
		return err
	}
	moved := *console
	moved.redirectURIs = callback
	return s.saveClient(ctx, tx, console, &moved)
}

// CreateClient registers an OAuth client. If it is confidential and no secret is
// given, the result holds a random one.
func (s *Service) CreateClient(ctx context.Context, tx *db.Tx, in api.NewClient) (api.Client, error) {
	c, secret, err := s.newClient(ctx, in)
	if err != nil {
		return api.Client{}, err
	}
	return c.view(secret), s.saveClient(ctx, tx, nil, c)
}

// ResetPassword sets a user's password, enables the account and ends its
// log-ins. It needs only the database, for an operator who is locked out.
func (s *Service) ResetPassword(ctx context.Context, actor db.Actor, username, password string) error {
	if password == "" {
		return refusal.Invalid.Errorf("the password is empty").In("password")
	}
	hash, err := s.hashPassword(ctx, "password", password)
	if err != nil {
		return err
	}
	return s.db.Write(ctx, actor, func(tx *db.Tx) error {
		a, err := lockAccount(ctx, tx, username)
		if err != nil {
			return err
		}
		a.passwordHash, a.Disabled = hash, false
		return s.SaveAccounts(ctx, tx, a)
	})
}

// LogIn logs a user in through the radios' client without asking for their
// password, for tests and benchmarks. They get the wanted scopes that they hold.
func (s *Service) LogIn(ctx context.Context, username string, wanted auth.Scopes) (accessToken, refreshToken string, err error) {
	if err := s.db.Sync(ctx); err != nil {
		return "", "", err
	}
	a, err := findAccount(ctx, s.db, username)
	if err != nil {
		return "", "", err
	}
	l := s.newLogin(loginPassword, a.Subject, radioClientID, wanted&a.scopes(), s.config.LoginLifetime)
	refreshToken = l.firstRefreshToken()
	err = s.db.Write(ctx, db.System, func(tx *db.Tx) error { return insertUserLogin(ctx, tx, l, a) })
	if err != nil {
		return "", "", err
	}
	reply, err := s.issue(ctx, l, a.holder(), l.scopes|auth.ScopeOpenID, s.config.TokenLifetime)
	if err != nil {
		return "", "", err
	}
	return reply.AccessToken, refreshToken, nil
}
