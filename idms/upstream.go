package idms

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/jackc/pgx/v5"
	"golang.org/x/oauth2"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

// upstreamTrip is a user's journey to an upstream provider and back. Its state
// parameter is the handle of the request that it will answer. PKCE and a nonce
// tie the provider's answer to that request, and each provider has a callback
// of its own, so that one cannot answer for another.
type upstreamTrip struct {
	*loginRequest
	provider  *issuer
	published *published
	oauth     oauth2.Config
}

func accessDenied(why string) *oauthError {
	return &oauthError{Code: "access_denied", Description: why, status: http.StatusForbidden}
}

// onTrip runs one leg of a trip. If that fails, the user sees the log-in form
// again, since their password may still work.
func (s *Service) onTrip(w http.ResponseWriter, r *http.Request, handle string, leg func(*upstreamTrip) error) error {
	ctx := r.Context()
	req, err := s.findRequest(ctx, handle)
	if err != nil {
		return err
	}
	trip, err := s.newTrip(ctx, req, r.PathValue("name"))
	if err == nil {
		err = leg(trip)
	}
	if err != nil {
		return s.writeLoginPage(ctx, w, req, "", s.explain(ctx, err))
	}
	return nil
}

func (s *Service) newTrip(ctx context.Context, req *loginRequest, name string) (*upstreamTrip, error) {
	all, err := s.issuers.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	i := all.named(name)
	if i == nil || i.Kind != api.IssuerUpstream {
		return nil, invalidRequest("there is no such provider")
	}
	p, err := s.published(ctx, i, false)
	if err != nil {
		return nil, err
	}
	trip := &upstreamTrip{loginRequest: req, provider: i, published: p, oauth: oauth2.Config{
		ClientID: i.ClientID, Endpoint: p.endpoint, RedirectURL: i.RedirectURI, Scopes: i.UpstreamScopes,
	}}
	if len(i.UpstreamScopes) == 0 {
		trip.oauth.Scopes = []string{"profile", "email"}
	}
	if !slices.Contains(trip.oauth.Scopes, oidc.ScopeOpenID) {
		trip.oauth.Scopes = append([]string{oidc.ScopeOpenID}, trip.oauth.Scopes...)
	}
	if i.sealedSecret == nil {
		trip.oauth.Endpoint.AuthStyle = oauth2.AuthStyleInParams
		return trip, nil
	}
	secret, err := s.config.Seal.Open(i.secretLabel(), i.sealedSecret)
	trip.oauth.ClientSecret = string(secret)
	return trip, err
}

func (t *upstreamTrip) verifierLabel() string { return "PKCE verifier for " + t.provider.Name }

func nonceFor(verifier string) string { return hex.EncodeToString(digest("nonce " + verifier)) }

func (s *Service) serveUpstreamStart(w http.ResponseWriter, r *http.Request) error {
	return s.onTrip(w, r, r.URL.Query().Get("request"), func(t *upstreamTrip) error {
		verifier := oauth2.GenerateVerifier()
		_, err := s.db.Exec(r.Context(), `UPDATE login_requests SET upstream = $2 WHERE handle = $1`,
			digest(t.handle), s.config.Seal.Seal(t.verifierLabel(), []byte(verifier)))
		if err == nil {
			w.Header().Set("Location", t.oauth.AuthCodeURL(t.handle, oauth2.S256ChallengeOption(verifier), oidc.Nonce(nonceFor(verifier))))
			w.WriteHeader(http.StatusFound)
		}
		return err
	})
}

func (s *Service) serveUpstreamCallback(w http.ResponseWriter, r *http.Request) error {
	ctx, query := r.Context(), r.URL.Query()
	return s.onTrip(w, r, query.Get("state"), func(t *upstreamTrip) error {
		verifier, err := s.takeVerifier(ctx, t)
		if err != nil {
			return err
		}
		if query.Get("code") == "" {
			return accessDenied("the other identity system did not log you in")
		}
		c, err := s.upstreamClaims(ctx, t, query.Get("code"), verifier)
		if err != nil {
			s.config.Log.WarnContext(ctx, "an upstream log-in failed", "issuer", t.provider.Name, "error", clip(err.Error(), maxName))
			return accessDenied("the answer of the other identity system could not be verified")
		}
		a, err := s.linkedAccount(ctx, t.provider, c)
		if err == nil {
			err = s.grantCode(w, r, t.loginRequest, a, t.provider)
		}
		if errors.Is(err, errOvertaken) {
			return errNoAccount
		}
		return err
	})
}

// takeVerifier works once for each departure.
func (s *Service) takeVerifier(ctx context.Context, t *upstreamTrip) (string, error) {
	var sealed []byte
	err := s.db.QueryRow(ctx, `UPDATE login_requests r SET upstream = NULL
		FROM (SELECT handle, upstream FROM login_requests WHERE handle = $1 FOR UPDATE) was
		WHERE r.handle = was.handle RETURNING was.upstream`, digest(t.handle)).Scan(&sealed)
	if err != nil && !errors.Is(err, pgx.ErrNoRows) {
		return "", err
	}
	verifier, err := s.config.Seal.Open(t.verifierLabel(), sealed)
	if err != nil {
		return "", invalidRequest("no answer was expected from that provider; try again")
	}
	return string(verifier), nil
}

func (s *Service) upstreamClaims(ctx context.Context, t *upstreamTrip, code, verifier string) (*foreignClaims, error) {
	ctx = oidc.ClientContext(ctx, s.outbound)
	token, err := t.oauth.Exchange(ctx, code, oauth2.VerifierOption(verifier))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// Its own text may repeat our request.
		return nil, fmt.Errorf("the token endpoint answers %s %s", refused.Response.Status, refused.ErrorCode)
	} else if err != nil {
		return nil, err
	}
	config := &oidc.Config{ClientID: t.provider.ClientID, Now: s.now}
	for _, algorithm := range algorithms {
		config.SupportedSigningAlgs = append(config.SupportedSigningAlgs, string(algorithm))
	}
	raw, _ := token.Extra("id_token").(string)
	id, err := oidc.NewVerifier(t.provider.URL, issuerKeys{s, t.provider}, config).Verify(ctx, raw)
	if err != nil {
		return nil, err
	}
	if id.Nonce != nonceFor(verifier) || id.Subject == "" || checkText("sub", id.Subject, maxName) != nil {
		return nil, errors.New("the ID token has the wrong nonce, or no sub")
	}
	c := &foreignClaims{}
	var payload json.RawMessage
	if err := errors.Join(id.Claims(&payload), c.read(payload)); err != nil {
		return nil, err
	}
	if c.Party != "" && c.Party != t.provider.ClientID {
		return nil, errors.New("the ID token was issued to another client")
	}
	if t.provider.username(c) != "" || t.published.provider.UserInfoEndpoint() == "" {
		return c, nil
	}
	// A provider may keep the profile out of the ID token (OpenID Connect Core §5.4).
	info, err := t.published.provider.UserInfo(ctx, oauth2.StaticTokenSource(token))
	if err != nil || info.Subject != id.Subject {
		return c, nil // the user may be linked already
	}
	return c, errors.Join(info.Claims(&payload), c.read(payload))
}

var errNoAccount = accessDenied("you have no enabled account here; ask your administrator")

// linkedAccount returns the account of an upstream user. The claims decide only
// at their first log-in. From then on the provider's "sub" does, since a name
// there can pass to somebody else.
func (s *Service) linkedAccount(ctx context.Context, i *issuer, c *foreignClaims) (a *Account, err error) {
	err = s.db.Write(ctx, db.Actor{Name: i.Name, Route: db.RouteIdMS}, func(tx *db.Tx) error {
		if err := holdIssuer(ctx, tx, i); err != nil {
			return err
		}
		linked, err := queryAccounts(ctx, tx, `WHERE subject = (SELECT subject FROM upstream_links WHERE issuer = $1 AND upstream_subject = $2)`, i.Name, c.Subject)
		if err != nil {
			return err
		}
		if len(linked) > 0 {
			a = linked[0]
			return nil
		}
		if a, err = s.accountOf(ctx, i, c); a == nil && err == nil && i.CreateUsers {
			a, err = s.createUpstreamUser(ctx, tx, i, c)
		}
		if err != nil {
			return err
		}
		if a == nil || a.Disabled {
			return errNoAccount
		}
		tx.Audit(db.Event{Kind: db.KindUser, Subject: a.Username, Action: "link", Detail: "to " + c.Subject + " at " + i.Name})
		_, err = tx.Exec(ctx, `INSERT INTO upstream_links VALUES ($1, $2, $3) ON CONFLICT (issuer, upstream_subject) DO NOTHING`, i.Name, c.Subject, a.Subject)
		if db.Violates(err, "upstream_links_by_user") {
			return accessDenied("the account of that name here belongs to somebody else at your provider; ask your administrator")
		}
		return err
	})
	return a, err
}

func (s *Service) createUpstreamUser(ctx context.Context, tx *db.Tx, i *issuer, c *foreignClaims) (*Account, error) {
	a := s.NewAccount(i.username(c))
	a.DisplayName = clip(c.Name, maxName)
	if c.IDs != (org.IDs{}) {
		a.IDs = c.IDs
	}
	err := s.SaveAccounts(ctx, tx, a)
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		return nil, accessDenied("no account can be made for you: " + refused.Detail)
	}
	return a, err
}
