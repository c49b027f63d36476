package idms

import (
	"context"
	"crypto/subtle"
	"encoding/base64"
	"net/http"
	"net/url"

	"github.com/mcx-csc/csc/internal/db"
)

const (
	grantCode      = "authorization_code"
	grantRefresh   = "refresh_token"
	grantClient    = "client_credentials"
	grantExchange  = "urn:ietf:params:oauth:grant-type:token-exchange"
	grantAssertion = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

// tokenRequest is a request to the token endpoint.
type tokenRequest struct {
	url.Values
	// client is nil if the request names none.
	client *client
	source string
}

var errNoClient = invalidClient("the parameter client_id is missing")

func (s *Service) serveToken(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(r)
	if err == nil {
		err = require(form, "grant_type")
	}
	if err != nil {
		return err
	}
	var grant func(context.Context, tokenRequest) (*tokenReply, error)
	switch form.Get("grant_type") {
	case grantCode:
		grant = s.redeemCode
	case grantRefresh:
		grant = s.refresh
	case grantClient:
		grant = s.clientCredentials
	case grantExchange:
		grant = s.exchange
	case grantAssertion:
		grant = s.redeemAssertion
	default:
		return badRequest("unsupported_grant_type", "this grant_type is not supported")
	}
	c, err := s.requestClient(r, form)
	if err != nil {
		return err
	}
	reply, err := grant(r.Context(), tokenRequest{Values: form, client: c, source: s.source(r)})
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, reply)
}

func matches(stored []byte, secret string) bool {
	return subtle.ConstantTimeCompare(stored, digest(secret)) == 1
}

// redeemCode is TS 33.180 B.4.2.4.
func (s *Service) redeemCode(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	if req.client == nil {
		return nil, errNoClient
	}
	if err := require(req.Values, "code", "redirect_uri", "code_verifier"); err != nil {
		return nil, err
	}
	l, err := s.loginOf(ctx, req.Get("code"))
	if err != nil {
		return nil, err
	}
	if l == nil || !matches(l.code, req.Get("code")) || l.clientID != req.client.id {
		return nil, invalidGrant("the code is unknown or has expired")
	}
	if l.redirectURI != req.Get("redirect_uri") {
		return nil, invalidGrant("the redirect_uri is not that of the authentication request")
	}
	verifier := req.Get("code_verifier")
	if challenge, _ := base64.RawURLEncoding.DecodeString(l.challenge); !matches(challenge, verifier) {
		return nil, invalidGrant("the code_verifier does not match the code_challenge")
	}

	refreshToken, now := l.firstRefreshToken(), s.now()
	tag, err := s.db.Exec(ctx, `WITH finished AS (DELETE FROM login_requests WHERE handle = $6)
		UPDATE logins SET family = $2, refresh = $3, used = $4, expires = $5 WHERE id = $1 AND family IS NULL`,
		l.id, l.family, l.refresh, now, now.Add(s.config.LoginLifetime), l.request)
	if err != nil {
		return nil, err
	}
	if tag.RowsAffected() == 0 {
		// RFC 6749 §4.1.2. It takes the verifier to get here, so somebody who only
		// saw the code cannot log its owner out.
		return nil, s.endStolenLogin(ctx, l, req.source, "the code was used twice")
	}
	reply, err := s.issueForUser(ctx, l, l.scopes)
	if err == nil {
		reply.RefreshToken = refreshToken
	}
	return reply, err
}

func (s *Service) endStolenLogin(ctx context.Context, l *login, source, why string) error {
	s.config.Log.WarnContext(ctx, "ending a log-in", "why", why, "login", l.id, "source", source)
	if err := s.endLogin(ctx, db.Actor{Name: l.clientID, Route: db.RouteIdMS}, l, why); err != nil {
		return err
	}
	return invalidGrant(why + ", so its log-in has been ended")
}

// ownClient returns the client that a token was issued to, if the request comes
// from it. Radios leave their client_id out, which only a public client may.
func (s *Service) ownClient(ctx context.Context, named *client, id string) (*client, error) {
	c, err := s.activeClient(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case c == nil || named != nil && named.id != id:
		return nil, invalidGrant("the token was issued to another client")
	case named == nil && c.confidential():
		return nil, errNoClient
	}
	return c, nil
}
