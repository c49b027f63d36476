package idms

import (
	"context"
	"errors"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

// clientCredentials is RFC 6749 §4.4, by which an MCX server gets its own token.
func (s *Service) clientCredentials(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	c := req.client
	if c == nil {
		return nil, errNoClient
	}
	if !c.confidential() {
		return nil, badRequest("unauthorized_client", "only a confidential client can get tokens of its own")
	}
	scopes, release13 := c.wanted(req.Get("scope"))
	if req.Get("scope") == "" {
		scopes = everyScope
	}
	if scopes &= c.ownScopes(); scopes == 0 {
		return nil, badRequest("invalid_scope", "the client holds none of these scopes")
	}
	l := s.newLogin(loginClient, c.subject, c.id, c.ownScopes(), s.config.LoginLifetime)
	l.source = req.source
	err := s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		// The lock does for a client what insertUserLogin's does for a user.
		now, err := findClient(ctx, tx, c.id, `FOR SHARE`)
		if err != nil && !errors.Is(err, refusal.NotFound) {
			return err
		}
		if now == nil || now.disabled || now.secretHash != c.secretHash {
			return invalidClient("the client has just been changed")
		}
		return tx.QueryRow(ctx, insertLogin+` ON CONFLICT (subject) WHERE kind = 'client'
			DO UPDATE SET scopes = $6, source = $9, used = $12, expires = $13 RETURNING id`, l.fields()...).Scan(&l.id)
	})
	if err != nil {
		return nil, err
	}
	l.release13 = release13
	return s.issue(ctx, l, c.holder(), scopes, s.config.TokenLifetime)
}

const (
	defaultServerTokenDays = 365
	maxServerTokenDays     = 3660
)

// mintServerToken makes a long-lived access token, for a server that can only
// be given a fixed string.
func (s *Service) mintServerToken(ctx context.Context, tx *db.Tx, c *client, in api.NewServerToken) (api.ServerToken, error) {
	var none api.ServerToken
	if c.disabled || !c.confidential() {
		return none, refusal.Conflict.Errorf("only an enabled, confidential client can have tokens of its own")
	}
	if in.Days == 0 {
		in.Days = defaultServerTokenDays
	}
	if in.Days < 0 || in.Days > maxServerTokenDays {
		return none, refusal.Invalid.Errorf("a token lasts from 1 to %d days", maxServerTokenDays).In("days")
	}
	if err := checkText("label", in.Label, maxName); err != nil {
		return none, err
	}
	scopes, err := parseScopeNames(in.Scopes, c.ownScopes())
	if err != nil {
		return none, err
	}
	if beyond := scopes &^ c.ownScopes(); beyond != 0 {
		return none, refusal.Invalid.Errorf("the client does not hold %s", scopeList(beyond, false)).In("scopes")
	}
	if scopes == 0 {
		return none, refusal.Conflict.Errorf("the client holds no scope; give it a role or a service ID")
	}
	keys, err := s.lockKeys(ctx, tx)
	if err != nil {
		return none, err
	}
	key, lifetime := keys.signing(s.now()), time.Duration(in.Days)*24*time.Hour
	l := s.newLogin(loginServerToken, c.subject, c.id, scopes, lifetime)
	l.label, l.keyID = in.Label, key.id
	tx.Queue(insertLogin, l.fields()...)
	tx.Audit(db.Event{Kind: db.KindClient, Subject: c.id, Action: "issue",
		Detail: "token " + l.id + " until " + l.expires.UTC().Format(time.DateOnly)})
	token, err := key.sign(s.accessClaims(l, c.holder(), scopes, lifetime))
	return api.ServerToken{Login: l.view(), Token: token}, err
}
