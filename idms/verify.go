package idms

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
)

const maxTokenBytes = 16 << 10

// algorithms are those that any issuer may sign with: never "none" or HMAC.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

func invalidToken(why string) error { return fmt.Errorf("%w: %s", auth.ErrInvalidToken, why) }

// verifiedToken is an access token whose signature was good.
type verifiedToken struct {
	caller  *auth.Caller
	expires time.Time
	// keyID names our key that signed it. An outside token has instead the
	// settings that it was judged by, and a time to judge it again.
	keyID      string
	issuer     *issuer
	judgeAgain time.Time
}

// Verify returns the holder of an access token, ours or a trusted issuer's.
// A token's signature is checked once; its expiry and its log-in, every time.
func (s *Service) Verify(ctx context.Context, token string) (*auth.Caller, error) {
	if len(token) > maxTokenBytes {
		return nil, invalidToken("it is longer than 16 KiB")
	}
	key := sha256.Sum256([]byte(token))
	v, known := s.verified.Get(key)
	var err error
	if known {
		if known, err = s.stillTrusted(ctx, v); err != nil {
			return nil, err
		}
	}
	if !known {
		if v, err = s.verifySignature(ctx, token); err != nil {
			return nil, err
		}
	}
	if s.now().After(v.expires.Add(leeway)) {
		s.verified.Remove(key)
		return nil, invalidToken("it has expired")
	}
	caller, err := s.Recheck(ctx, v.caller)
	if err == nil && (!known || caller != v.caller) {
		fresh := *v
		fresh.caller = caller
		s.remember(key, &fresh)
	}
	return caller, err
}

// remember also drops expired tokens, so that the cache stays as small as the
// set in use.
func (s *Service) remember(key [sha256.Size]byte, v *verifiedToken) {
	s.verified.Add(key, v)
	for range 2 {
		if oldKey, old, ok := s.verified.GetOldest(); ok && s.now().After(old.expires) {
			s.verified.Remove(oldKey)
		}
	}
}

func (s *Service) stillTrusted(ctx context.Context, v *verifiedToken) (bool, error) {
	if v.issuer != nil {
		all, err := s.issuers.Get(ctx, "")
		return slices.Contains(all, v.issuer) && s.now().Before(v.judgeAgain), err
	}
	keys, err := s.keys.Get(ctx, "")
	return keys.byID(v.keyID) != nil, err
}

// parseToken also returns the issuer that a token claims, before any check.
func parseToken(token string) (parsed *jwt.JSONWebToken, issuer string, err error) {
	var unchecked struct {
		Issuer string `json:"iss"`
	}
	if parsed, err = jwt.ParseSigned(token, algorithms); err != nil || parsed.UnsafeClaimsWithoutVerification(&unchecked) != nil {
		return nil, "", invalidToken("it is not a JWT with a public-key signature")
	}
	return parsed, unchecked.Issuer, nil
}

func (s *Service) verifySignature(ctx context.Context, token string) (*verifiedToken, error) {
	parsed, issuer, err := parseToken(token)
	if err != nil {
		return nil, err
	}
	if issuer != s.issuer {
		return s.verifyOutside(ctx, token, issuer)
	}
	keys, err := s.keys.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	header := parsed.Headers[0]
	key := keys.byID(header.KeyID)
	var c claims
	if key == nil || header.Algorithm != string(jose.RS256) || parsed.Claims(key.public, &c) != nil {
		return nil, invalidToken("its signature is not ours")
	}
	if c.Scope == "" || c.Login == "" {
		return nil, invalidToken("it is not an access token")
	}
	return c.signedBy(key), nil
}

// signedBy returns what is kept of an access token of ours.
func (c *claims) signedBy(key *signingKey) *verifiedToken {
	return &verifiedToken{keyID: key.id, expires: c.Expiry.Time(), caller: &auth.Caller{
		Subject: c.Subject, IDs: c.IDs, Scopes: auth.ParseScopes(string(c.Scope)),
		ClientID: c.ClientID, Login: c.Login, IssuedAt: c.IssuedAt.Time().Unix(),
	}}
}

// Recheck returns a caller that Verify gave earlier, with the roles it has now.
// It reads only caches, so whoever observes ctx learns when the answer changes.
func (s *Service) Recheck(ctx context.Context, caller *auth.Caller) (*auth.Caller, error) {
	if caller.Issuer != "" {
		return s.recheckOutside(ctx, caller)
	}
	state, err := s.logins.Get(ctx, caller.Login)
	if err != nil {
		return nil, err
	}
	if state.subject != caller.Subject {
		state = loginState{}
	}
	switch state.kind {
	case loginPassword, loginUpstream:
		return s.recheckUser(ctx, caller)
	case loginClient, loginServerToken:
		c, err := s.activeClient(ctx, caller.ClientID)
		if err != nil {
			return nil, err
		}
		if c == nil || c.subject != caller.Subject {
			return nil, invalidToken("its client is disabled")
		}
		if caller.Scopes&^c.ownScopes() != 0 { // a server token may be years old
			narrowed := *caller
			narrowed.Scopes &= c.ownScopes()
			caller = &narrowed
		}
		return current(caller, c.id, org.SameID(c.serviceID), c.roles)
	case loginPartner:
		return current(caller, caller.IDs.Distinct()[0], caller.IDs, nil)
	}
	return nil, invalidToken("its log-in has ended")
}

func (s *Service) recheckUser(ctx context.Context, caller *auth.Caller) (*auth.Caller, error) {
	a, err := s.bySubject.Get(ctx, caller.Subject)
	if err != nil {
		return nil, err
	}
	if a == nil || a.Disabled {
		return nil, invalidToken("the account is disabled")
	}
	// Another issuer's tokens have no log-in here that disabling could have ended.
	if caller.Issuer != "" && a.cutoff != 0 && caller.IssuedAt <= a.cutoff {
		return nil, invalidToken("it is older than the account's latest enabling")
	}
	return current(caller, a.Username, a.IDs, a.Roles)
}

// current brings a caller up to date with its account. It returns the same
// value if nothing changed.
func current(caller *auth.Caller, name string, ids org.IDs, roles []org.Role) (*auth.Caller, error) {
	for _, service := range org.Services {
		if id := caller.IDs.For(service); id != "" && id != ids.For(service) {
			return nil, invalidToken("its holder no longer has that service ID")
		}
	}
	if caller.Name == name && slices.Equal(caller.Roles, roles) {
		return caller, nil
	}
	changed := *caller
	changed.Name, changed.Roles = name, roles
	return &changed, nil
}
