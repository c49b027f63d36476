// Package auth says who is calling and with which powers. The IdMS turns tokens
// into a [Caller]; each service decides for itself what a Caller may do.
package auth

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// Caller is an authenticated sender, or [Anonymous]. It is immutable, and is
// stored as JSON with a subscription.
type Caller struct {
	// Subject is the token's "sub", or an identity that a trusted peer asserted.
	Subject string `json:"sub,omitempty"`
	// Name is the user name, the client ID or the asserted identity, for the audit trail.
	Name   string     `json:"name,omitempty"`
	IDs    org.IDs    `json:"ids,omitzero"`
	Roles  []org.Role `json:"roles,omitempty"`
	Scopes Scopes     `json:"scopes,omitempty"`

	// Issuer is set for a token of an outside issuer.
	Issuer   string `json:"iss,omitempty"`
	ClientID string `json:"client_id,omitempty"`
	// Login names the log-in that the token came from, which can be revoked.
	Login string `json:"login,omitempty"`
	// IssuedAt is the token's "iat".
	IssuedAt int64 `json:"iat,omitempty"`

	// Asserted is set if a trusted peer vouched for the caller, with no token.
	Asserted bool `json:"asserted,omitempty"`
	// Partner is the partner system whose GMS sent the request: for itself, for
	// its user in IDs, or for its group CallingGroup (TS 24.481 §6.3.13.2.3).
	Partner      string `json:"partner,omitempty"`
	CallingGroup string `json:"calling_group,omitempty"`

	// Hidden is set for a subscriber who has kept their identity off the wire, so
	// that the key messages for them must not name them either.
	Hidden bool `json:"-"`
}

// Anonymous is the caller who gave no credentials.
var Anonymous = &Caller{}

// IsAnonymous reports whether c gave no credentials.
func (c *Caller) IsAnonymous() bool { return c.Subject == "" }

// HasRole reports whether c has a role, whatever its scopes.
func (c *Caller) HasRole(role org.Role) bool { return slices.Contains(c.Roles, role) }

// IsAdmin reports whether c may read and write everything but keys. Power takes
// a role and a scope, because MCX servers see the tokens of radios.
func (c *Caller) IsAdmin() bool { return c.HasRole(org.Admin) && c.Scopes.Any(ScopeAdmin) }

// Actor names c in the audit trail.
func (c *Caller) Actor(route db.Route) db.Actor { return db.Actor{Name: c.Name, Route: route} }

// ErrInvalidToken is wrapped by every refusal of a token or of the log-in behind
// it. The error's text may be shown to the sender.
var ErrInvalidToken = errors.New("invalid token")

// Verifier checks credentials. Its answers are as new as the latest [db.DB.Sync].
type Verifier interface {
	// Verify returns the holder of an access token.
	Verify(ctx context.Context, token string) (*Caller, error)
	// Recheck returns a caller that Verify gave earlier, with the roles it has
	// now. It outlasts the token's expiry, but not a revoked log-in or a disabled
	// account. It reads only caches, so whoever observes ctx learns of a change.
	Recheck(ctx context.Context, caller *Caller) (*Caller, error)
}

// BearerToken returns the token in a request's Authorization header (RFC 6750 §2.1).
func BearerToken(h http.Header) (token string, ok bool) {
	scheme, token, _ := strings.Cut(h.Get("Authorization"), " ")
	return strings.TrimSpace(token), strings.EqualFold(scheme, "Bearer")
}

// The values of WWW-Authenticate (RFC 6750 §3).
const (
	ChallengeNoToken           = `Bearer realm="csc"`
	ChallengeInvalidToken      = ChallengeNoToken + `, error="invalid_token"`
	ChallengeInsufficientScope = ChallengeNoToken + `, error="insufficient_scope"`
)
