package idms

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
)

// foreignClaims are what we read of another system's token.
type foreignClaims struct {
	jwt.Claims
	org.IDs
	profile
	Scope scopeClaim `json:"scope"`
	// Some products name the scope "scp", and the client "azp".
	SCP      scopeClaim `json:"scp"`
	ClientID string     `json:"client_id"`
	Party    string     `json:"azp"`

	// all is for the claim that an administrator names.
	all map[string]json.RawMessage
	// payload is the JSON as it was signed.
	payload []byte
}

// read adds the claims in a JSON object.
func (c *foreignClaims) read(payload []byte) error {
	if json.Unmarshal(payload, c) != nil || json.Unmarshal(payload, &c.all) != nil {
		return invalidToken("a claim has the wrong type")
	}
	return nil
}

// text returns a claim that is a string. An address that the issuer has not
// verified is anybody's to enter, and counts as absent.
func (c *foreignClaims) text(name string) string {
	var value string
	verified := string(c.all["email_verified"])
	if json.Unmarshal(c.all[name], &value) != nil || name == "email" && verified != "true" && verified != `"true"` {
		return ""
	}
	return value
}

// foreignToken checks the signature and the times of a token that claims to be from i.
func (s *Service) foreignToken(ctx context.Context, i *issuer, token string) (*foreignClaims, error) {
	payload, err := issuerKeys{s, i}.VerifySignature(ctx, token)
	if err != nil {
		return nil, err
	}
	c := &foreignClaims{payload: payload}
	if err := c.read(payload); err != nil {
		return nil, err
	}
	if c.Expiry == nil {
		return nil, invalidToken("it has no expiry")
	}
	if s.now().After(c.Expiry.Time().Add(leeway)) {
		return nil, invalidToken("it has expired")
	}
	if c.ValidateWithLeeway(jwt.Expected{Issuer: i.URL, Time: s.now()}, leeway) != nil {
		return nil, invalidToken("it is not valid yet")
	}
	return c, nil
}

// accountOf finds the user whom another system's claims are about, or nil.
func (s *Service) accountOf(ctx context.Context, i *issuer, c *foreignClaims) (*Account, error) {
	if ids := c.Distinct(); i.UsernameClaim == "" && len(ids) > 0 {
		if len(ids[0]) > maxID {
			return nil, nil
		}
		return s.byID.Get(ctx, ids[0])
	}
	return accountByName(ctx, s.db, i.username(c))
}

func (i *issuer) username(c *foreignClaims) string {
	if i.Kind == api.IssuerUpstream {
		return c.text(cmp.Or(i.UsernameClaim, "preferred_username"))
	}
	return c.text(i.UsernameClaim)
}

// verifyOutside accepts another issuer's access token for one of our users. The
// account here decides the IDs and the roles, and can be disabled like any other.
func (s *Service) verifyOutside(ctx context.Context, token, issuerURL string) (*verifiedToken, error) {
	all, err := s.issuers.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	i := all.at(api.IssuerOutside, issuerURL)
	if i == nil {
		return nil, invalidToken("its issuer is not trusted here")
	}
	c, err := s.foreignToken(ctx, i, token)
	if err != nil {
		return nil, err
	}
	scope := cmp.Or(c.Scope, c.SCP)
	if scope == "" {
		return nil, invalidToken("it is not an access token")
	}
	if i.Audience != "" && !c.Audience.Contains(i.Audience) {
		return nil, invalidToken("it is meant for another audience")
	}
	a, err := s.accountOf(ctx, i, c)
	if err != nil {
		return nil, err
	}
	if a == nil {
		return nil, invalidToken("its holder has no account here")
	}
	caller := &auth.Caller{Subject: a.Subject, IDs: a.IDs, Issuer: i.URL, ClientID: clip(cmp.Or(c.ClientID, c.Party), maxName),
		Scopes: auth.ParseScopes(string(scope)) & i.scopes & a.scopes()}
	if c.IssuedAt != nil {
		caller.IssuedAt = c.IssuedAt.Time().Unix()
	}
	return &verifiedToken{caller: caller, expires: c.Expiry.Time(), issuer: i, judgeAgain: s.now().Add(keysMaxAge)}, nil
}

func (s *Service) recheckOutside(ctx context.Context, caller *auth.Caller) (*auth.Caller, error) {
	all, err := s.issuers.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	if i := all.at(api.IssuerOutside, caller.Issuer); i == nil || caller.Scopes&^i.scopes != 0 {
		return nil, invalidToken("its issuer is no longer trusted for that")
	}
	return s.recheckUser(ctx, caller)
}
