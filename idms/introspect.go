package idms

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// readTokenForm reads a request about a token, and the client that sent it.
func (s *Service) readTokenForm(r *http.Request) (token string, c *client, err error) {
	form, err := readForm(r)
	if err == nil {
		c, err = s.requestClient(r, form)
	}
	if err == nil {
		err = require(form, "token")
	}
	return form.Get("token"), c, err
}

// serveRevoke is RFC 7009. Either kind of token ends its whole log-in.
func (s *Service) serveRevoke(_ http.ResponseWriter, r *http.Request) error {
	token, named, err := s.readTokenForm(r)
	if err != nil {
		return err
	}
	ctx := r.Context()
	l, err := s.loginOfRefreshToken(ctx, token)
	if l == nil && err == nil {
		var caller *auth.Caller
		if caller, err = s.Verify(ctx, token); err == nil {
			l, err = s.loginOf(ctx, caller.Login)
		}
	}
	if l == nil {
		if errors.Is(err, auth.ErrInvalidToken) {
			return nil // §2.2
		}
		return err
	}
	if _, err := s.ownClient(ctx, named, l.clientID); err != nil {
		return err
	}
	return s.endLogin(ctx, db.Actor{Name: l.clientID, Route: db.RouteIdMS}, l, "logged out")
}

// introspection is the answer of RFC 7662 §2.2.
type introspection struct {
	Active    bool   `json:"active"`
	TokenType string `json:"token_type,omitempty"`
	Scope     string `json:"scope,omitempty"`
	ClientID  string `json:"client_id,omitempty"`
	Username  string `json:"username,omitempty"`
	Issuer    string `json:"iss,omitempty"`
	Subject   string `json:"sub,omitempty"`
	IssuedAt  int64  `json:"iat,omitempty"`
	Expires   int64  `json:"exp,omitempty"`
	org.IDs
}

// serveIntrospect answers confidential clients, and servers that show a token of their own.
func (s *Service) serveIntrospect(w http.ResponseWriter, r *http.Request) error {
	token, c, err := s.readTokenForm(r)
	if err != nil {
		return err
	}
	ctx := r.Context()
	allowed := c != nil && c.confidential()
	if bearer, ok := auth.BearerToken(r.Header); ok && !allowed {
		asker, err := s.Verify(ctx, bearer)
		if err != nil {
			return err
		}
		allowed = asker.HasRole(org.Server) || asker.IsAdmin()
	}
	if !allowed {
		return invalidClient("introspection takes a confidential client's secret, or a server's token")
	}
	answer, err := s.introspect(ctx, token, c)
	if err != nil && !errors.Is(err, auth.ErrInvalidToken) {
		return err
	}
	return writeJSON(w, http.StatusOK, answer)
}

func (s *Service) introspect(ctx context.Context, token string, asker *client) (introspection, error) {
	// A refresh token is active only to its own client. A server that asks about
	// one has been offered it in place of an access token.
	if asker != nil && len(token) < maxName {
		l, err := s.loginOfRefreshToken(ctx, token)
		if l == nil || l.clientID != asker.id || !matches(l.refresh, token) {
			return introspection{}, err
		}
		return introspection{Active: true, Scope: scopeList(l.scopes, l.release13), ClientID: l.clientID,
			Issuer: s.issuer, Subject: l.subject, IssuedAt: l.used.Unix(), Expires: l.expires.Unix()}, nil
	}
	caller, err := s.Verify(ctx, token)
	if err != nil {
		return introspection{}, err
	}
	c, err := claimsOfVerified(token)
	if err != nil {
		return introspection{}, err
	}
	return introspection{Active: true, TokenType: "Bearer", Scope: scopeList(caller.Scopes, strings.Contains(string(c.Scope), "3gpp:mcptt:")),
		ClientID: caller.ClientID, Username: caller.Name, Issuer: cmp.Or(caller.Issuer, s.issuer), Subject: caller.Subject,
		IssuedAt: caller.IssuedAt, Expires: c.Expiry.Time().Unix(), IDs: caller.IDs}, nil
}

// claimsOfVerified reads a token that [Service.Verify] has accepted.
func claimsOfVerified(token string) (c claims, err error) {
	parsed, _, err := parseToken(token)
	if err == nil {
		err = parsed.UnsafeClaimsWithoutVerification(&c)
	}
	return c, err
}

// userInfo is the answer of OpenID Connect Core §5.3.2.
type userInfo struct {
	Subject string `json:"sub"`
	profile
	org.IDs
	Roles []org.Role `json:"roles,omitempty"`
}

func (s *Service) serveUserInfo(w http.ResponseWriter, r *http.Request) error {
	token, ok := auth.BearerToken(r.Header)
	if !ok && r.Method == http.MethodPost {
		form, _ := readForm(r) // RFC 6750 §2.2; a bad form has no token
		token = form.Get("access_token")
		ok = token != ""
	}
	if !ok {
		return &oauthError{Code: "invalid_request", Description: "send an access token as Authorization: Bearer",
			status: http.StatusUnauthorized, challenge: auth.ChallengeNoToken}
	}
	caller, err := s.Verify(r.Context(), token)
	if err != nil {
		return err
	}
	info := userInfo{Subject: caller.Subject, IDs: caller.IDs, Roles: caller.Roles}
	if a, err := s.bySubject.Get(r.Context(), caller.Subject); err != nil {
		return err
	} else if a != nil {
		info.profile = profile{a.Username, a.DisplayName}
	}
	return writeJSON(w, http.StatusOK, info)
}
