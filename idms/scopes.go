package idms

import (
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

const (
	// mcScopes are those of TS 33.180 annex B, and powerScopes our own.
	mcScopes = auth.ScopePTT | auth.ScopeVideo | auth.ScopeData | auth.ScopeLocation |
		auth.KeyScopes | auth.ConfigScopes | auth.GroupScopes
	powerScopes = auth.ScopeAdmin | auth.ScopeDispatch
	everyScope  = auth.ScopeOpenID | mcScopes | powerScopes
)

// heldScopes returns the scopes that go with these services and roles.
func heldScopes(ids org.IDs, roles []org.Role) auth.Scopes {
	var held auth.Scopes
	for _, service := range org.Services {
		if ids.For(service) != "" {
			held |= auth.ServiceScopes(service) | auth.ScopeLocation
		}
	}
	if slices.Contains(roles, org.Admin) {
		held |= powerScopes
	}
	if slices.Contains(roles, org.Dispatcher) {
		held |= auth.ScopeDispatch
	}
	return held
}

// wanted reads a request's scope parameter, and drops what the client may not
// have. Radios ask for every scope whatever their user holds, so nothing is an
// error. No parameter stands for all the MC scopes.
func (c *client) wanted(list string) (scopes auth.Scopes, release13 bool) {
	scopes, release13 = auth.ParseScopes(list), strings.Contains(list, "3gpp:mcptt:")
	if strings.TrimSpace(list) == "" {
		scopes = mcScopes
	}
	if c.legacyScopes && scopes.Any(auth.ScopePTT) {
		scopes |= auth.ServiceScopes(org.MCPTT)
	}
	return scopes & c.scopes, release13
}

// scopeList writes a scope parameter. A client that used Release 13 names gets
// both, since its MCX server may know either.
func scopeList(scopes auth.Scopes, release13 bool) string {
	names := scopes.Names()
	if release13 {
		names = append(names, scopes.Release13Names()...)
	}
	return strings.Join(names, " ")
}

// parseScopeNames reads an administrator's list, in which a slip is an error.
func parseScopeNames(names []string, otherwise auth.Scopes) (auth.Scopes, error) {
	if len(names) == 0 {
		return otherwise, nil
	}
	var scopes auth.Scopes
	for _, name := range names {
		scope := auth.ParseScopes(name)
		if scope == 0 {
			return 0, refusal.Invalid.Errorf("there is no scope %q", name).In("scopes")
		}
		scopes |= scope
	}
	return scopes, nil
}
