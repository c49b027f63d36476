package idms

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
)

const acrPassword = "3gpp:acr:password"

// claims are those of an access token (TS 33.180 B.2.2), an ID token (B.2.1) or
// a security token (B.8). Only the first has a scope. Ours have no "nbf", since
// radios' clocks drift.
type claims struct {
	jwt.Claims
	org.IDs
	Scope    scopeClaim `json:"scope,omitempty"`
	ClientID string     `json:"client_id,omitempty"`
	Login    string     `json:"sid,omitempty"`

	Nonce    string           `json:"nonce,omitempty"`
	ACR      string           `json:"acr,omitempty"`
	AuthTime *jwt.NumericDate `json:"auth_time,omitempty"`
	profile
}

// profile is what a client learns of its user beyond the IDs.
type profile struct {
	Username string `json:"preferred_username,omitempty"`
	Name     string `json:"name,omitempty"`
}

// scopeClaim is a space-separated list. Some issuers send an array instead.
type scopeClaim string

func (s *scopeClaim) UnmarshalJSON(data []byte) error {
	var names []string
	if json.Unmarshal(data, &names) == nil {
		*s = scopeClaim(strings.Join(names, " "))
		return nil
	}
	return json.Unmarshal(data, (*string)(s))
}

// holder is whom a token is about.
type holder struct {
	subject string
	ids     org.IDs
}

func (s *Service) newClaims(h holder, lifetime time.Duration, audience ...string) *claims {
	now := s.now()
	return &claims{IDs: h.ids, Claims: jwt.Claims{
		Issuer: s.issuer, Subject: h.subject, Audience: audience, ID: rand.Text(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(lifetime)),
	}}
}

func (s *Service) sign(ctx context.Context, c *claims) (string, error) {
	key, err := s.signingKey(ctx)
	if err != nil {
		return "", err
	}
	return key.sign(c)
}

// tokenReply is the answer of RFC 6749 §5.1.
type tokenReply struct {
	AccessToken     string `json:"access_token"`
	IssuedTokenType string `json:"issued_token_type,omitempty"`
	TokenType       string `json:"token_type"`
	ExpiresIn       int64  `json:"expires_in"`
	Scope           string `json:"scope,omitempty"`
	IDToken         string `json:"id_token,omitempty"`
	RefreshToken    string `json:"refresh_token,omitempty"`
}

func (s *Service) accessClaims(l *login, h holder, scopes auth.Scopes, lifetime time.Duration) *claims {
	c := s.newClaims(h, lifetime, s.config.PublicURL)
	c.Scope, c.ClientID, c.Login = scopeClaim(scopeList(scopes, l.release13)), l.clientID, l.id
	return c
}

// issue makes an access token.
func (s *Service) issue(ctx context.Context, l *login, h holder, scopes auth.Scopes, lifetime time.Duration) (*tokenReply, error) {
	c := s.accessClaims(l, h, scopes, lifetime)
	key, err := s.signingKey(ctx)
	if err != nil {
		return nil, err
	}
	token, err := key.sign(c)
	if err != nil {
		return nil, err
	}
	if c.Scope != "" { // it is about to come back, and this node need not check its own signature
		s.remember(sha256.Sum256([]byte(token)), c.signedBy(key))
	}
	return &tokenReply{AccessToken: token, TokenType: "Bearer", ExpiresIn: int64(lifetime.Seconds()), Scope: string(c.Scope)}, nil
}

// issueForUser makes an access token and an ID token. The second is not left to
// the scope "openid", which some radios omit.
func (s *Service) issueForUser(ctx context.Context, l *login, scopes auth.Scopes) (*tokenReply, error) {
	a, err := s.bySubject.Get(ctx, l.subject)
	if err != nil {
		return nil, err
	}
	if a == nil || a.Disabled { // TS 33.180 B.5.3
		return nil, invalidGrant("the account is disabled")
	}
	reply, err := s.issue(ctx, l, a.holder(), scopes&a.scopes()|auth.ScopeOpenID, s.config.TokenLifetime)
	if err != nil {
		return nil, err
	}
	id := s.newClaims(a.holder(), s.config.TokenLifetime, l.clientID)
	id.Nonce, id.AuthTime, id.profile = l.nonce, jwt.NewNumericDate(l.created), profile{a.Username, a.DisplayName}
	if l.kind == loginPassword {
		id.ACR = acrPassword
	}
	reply.IDToken, err = s.sign(ctx, id)
	return reply, err
}
