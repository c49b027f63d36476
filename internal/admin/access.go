package admin

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// Access says who may use a route.
type Access int

// The levels of access.
const (
	// Admins have the role admin and the scope csc:admin.
	Admins Access = iota
	// Dispatchers are the Admins, and those with the scope csc:dispatch and the
	// role dispatcher or admin.
	Dispatchers
	// TokenHolders are all with a valid access token. It is for routes below
	// /me, which concern the caller alone.
	TokenHolders
)

const securityScheme = "idms"

func (a Access) allows(c *auth.Caller) bool {
	dispatches := c.Scopes.Any(auth.ScopeDispatch) && (c.HasRole(org.Dispatcher) || c.HasRole(org.Admin))
	return a == TokenHolders || c.IsAdmin() || a == Dispatchers && dispatches
}

func (a Access) refusal() string {
	if a == Dispatchers {
		return "this takes the role dispatcher with the scope csc:dispatch, or the role admin with the scope csc:admin"
	}
	return "this takes the role admin and the scope csc:admin"
}

func (a Access) requirements() []map[string][]string {
	switch a {
	case Dispatchers:
		return []map[string][]string{{securityScheme: {"csc:admin"}}, {securityScheme: {"csc:dispatch"}}}
	case TokenHolders:
		return []map[string][]string{{securityScheme: {}}}
	}
	return []map[string][]string{{securityScheme: {"csc:admin"}}}
}

type (
	callKey  struct{}
	routeKey struct{}
)

// Via returns a context whose requests, made in process, the audit trail shows
// as having come by that route.
func Via(ctx context.Context, route db.Route) context.Context {
	return context.WithValue(ctx, routeKey{}, route)
}

// admit runs before a request's parameters or body are read.
func (a *API) admit(access Access) func(huma.Context, func(huma.Context)) {
	return func(c huma.Context, next func(huma.Context)) {
		r, w := humachi.Unwrap(c)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		caller, err := a.config.Authenticate(r)
		switch {
		case err != nil:
			a.fail(w, r, err)
		case caller.IsAnonymous():
			w.Header().Set("WWW-Authenticate", auth.ChallengeNoToken)
			WriteProblem(w, http.StatusUnauthorized, "the request has no Bearer token")
		case !access.allows(caller):
			w.Header().Set("WWW-Authenticate", auth.ChallengeInsufficientScope)
			WriteProblem(w, http.StatusForbidden, access.refusal())
		case !isText(r.URL):
			WriteProblem(w, http.StatusBadRequest, "the path and the query must be percent-encoded UTF-8 text")
		default:
			route, _ := r.Context().Value(routeKey{}).(db.Route)
			next(huma.WithValue(c, callKey{}, Call{Caller: caller, By: caller.Actor(cmp.Or(route, db.RouteREST))}))
		}
	}
}

// isText reports whether the parameters in u can go into a query as they are.
func isText(u *url.URL) bool {
	query, err := url.QueryUnescape(u.RawQuery)
	return err == nil && db.IsText(query) && db.IsText(u.Path)
}
