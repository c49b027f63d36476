package e2e

import (
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

// Who may use which routes is stated here by path, and not taken from the
// document, so that a route that is wrongly opened fails.
var (
	accessOwnRoutes      = regexp.MustCompile(`^/me(/|$)`)
	accessDispatchRoutes = regexp.MustCompile(`^/(groups|temporary-groups|history|subscription-counts)(/|$)`)
	accessParameter      = regexp.MustCompile(`\{[^}]+\}`)
)

type accessOperation struct {
	OperationID, Summary string
	Security             []map[string][]string
}

func TestEveryAdministrativeRouteRefusesStrangers(t *testing.T) {
	s := csctest.Start(t, func(c *server.Config) { c.RateLimit, c.RateLimitAnonymous = 1e6, 1e6 })
	document := csctest.JSON[struct {
		Paths map[string]map[string]accessOperation
	}](s.REST(t, "", http.MethodGet, "/openapi.json", "").Want(http.StatusOK))
	if len(document.Paths) < 50 || document.Paths["/import"] == nil || document.Paths["/groups/{id}/members/{member}"] == nil {
		t.Fatalf("the document has only %v", slices.Sorted(maps.Keys(document.Paths)))
	}

	admin := s.Token(t, "admin")
	s.REST(t, admin, http.MethodPost, "/users", `{"username":"former","roles":["admin"]}`).Want(http.StatusCreated)
	s.REST(t, admin, http.MethodPost, "/users", `{"username":"demoted","roles":["admin"]}`).Want(http.StatusCreated)
	strangers := map[string]string{"nobody": "", "a forged token": admin[:len(admin)-8] + "AAAAAAAA", "a disabled administrator": s.Token(t, "former")}
	ordinary := map[string]string{
		"a user": s.Token(t, "alice"), "an MCX server": s.Token(t, csctest.MCXServer), "a demoted administrator": s.Token(t, "demoted"),
		"an administrator's radio": s.ScopedToken(t, "admin", ^(auth.ScopeAdmin | auth.ScopeDispatch)),
		"a dispatcher's radio":     s.ScopedToken(t, "dispatcher", ^(auth.ScopeAdmin | auth.ScopeDispatch)),
	}
	dispatcher := s.Token(t, "dispatcher")
	s.REST(t, admin, http.MethodPatch, "/users/former", `{"disabled":true}`).Want(http.StatusOK)
	s.REST(t, admin, http.MethodPatch, "/users/demoted", `{"roles":[]}`).Want(http.StatusOK)

	for path, operations := range document.Paths {
		for method, operation := range operations {
			method = strings.ToUpper(method)
			// Whoever is let in meets an unknown parameter, and so changes nothing.
			want := func(who, token string, status int) {
				got := s.REST(t, token, method, accessParameter.ReplaceAllString(path, "1")+"?unknown=1", "")
				if got.Status != status || got.Header.Get("Content-Type") != "application/problem+json" {
					t.Errorf("%s %s answers %s with %d, want %v: %.200s", method, path, who, got.Status, status, got.Body)
				}
			}
			admitted := func(who, token string, in bool) {
				if in {
					want(who, token, http.StatusUnprocessableEntity)
				} else {
					want(who, token, http.StatusForbidden)
				}
			}
			own, dispatch := accessOwnRoutes.MatchString(path), accessDispatchRoutes.MatchString(path)
			for who, token := range strangers {
				want(who, token, http.StatusUnauthorized)
			}
			for who, token := range ordinary {
				admitted(who, token, own)
			}
			admitted("a dispatcher", dispatcher, own || dispatch)
			admitted("an administrator", admin, true)

			ways := map[bool]int{true: 2, false: 1}[dispatch]
			if operation.OperationID == "" || operation.Summary == "" || len(operation.Security) != ways {
				t.Errorf("%s %s is documented as %+v", method, path, operation)
			}
		}
	}
	s.REST(t, ordinary["a user"], http.MethodGet, "/me", "").Want(http.StatusOK).Has(`"username":"alice"`)
}
