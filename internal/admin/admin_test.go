package admin_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
)

var callers = map[string]*auth.Caller{
	"":                auth.Anonymous,
	"admin":           {Subject: "1", Roles: []org.Role{org.Admin}, Scopes: auth.ScopeAdmin},
	"admin's radio":   {Subject: "1", Roles: []org.Role{org.Admin}, Scopes: auth.GroupScopes},
	"dispatcher":      {Subject: "2", Roles: []org.Role{org.Dispatcher}, Scopes: auth.ScopeDispatch | auth.ScopeAdmin},
	"scopes, no role": {Subject: "3", Scopes: auth.ScopeDispatch | auth.ScopeAdmin},
}

type secret struct {
	Password string `json:"password" minLength:"20"`
}

func serve(t *testing.T) csctest.HTTP {
	a := admin.New(admin.Config{Log: slog.New(slog.DiscardHandler), Authenticate: func(r *http.Request) (*auth.Caller, error) {
		token, _ := auth.BearerToken(r.Header)
		return callers[token], nil
	}})
	admin.Handle(a, admin.Op{Method: "POST", Path: "/secrets", ID: "s"},
		func(context.Context, admin.Call, *admin.Body[secret]) (*admin.None, error) { return nil, nil })
	admin.Handle(a, admin.Op{Method: "GET", Path: "/echo/{id}", ID: "e", Access: admin.Dispatchers},
		func(_ context.Context, _ admin.Call, in *struct {
			ID string `path:"id"`
		}) (*admin.Body[string], error) {
			return &admin.Body[string]{Body: in.ID}, map[string]error{
				"stale": admin.IfMatch{IfMatch: `"a"`}.Check("b"), "taken": refusal.Conflict.Errorf("taken").In("id"),
				"away": db.ErrUnavailable, "bug": errors.New("hunter2"),
				"soon": &xcap.Error{Status: http.StatusTooManyRequests, RetryAfter: 1900 * time.Millisecond},
			}[in.ID]
		})
	admin.Handle(a, admin.Op{Method: "GET", Path: "/letters", ID: "l"},
		func(_ context.Context, _ admin.Call, in *struct{ admin.Paging }) (*admin.Body[api.Page[string]], error) {
			after, err := in.After()
			letters := slices.DeleteFunc(strings.Fields("a b c d"), func(s string) bool { return s <= after })
			return admin.Page(in.Paging, letters, func(s string) string { return s }), err
		})
	server := httptest.NewServer(a)
	t.Cleanup(server.Close)
	return csctest.NewHTTP(t, server.URL)
}

func TestPowerTakesARoleAndAScope(t *testing.T) {
	h := serve(t)
	for token, want := range map[string][2]int{
		"": {401, 401}, "admin": {200, 200}, "admin's radio": {403, 403}, "dispatcher": {403, 200}, "scopes, no role": {403, 403},
	} {
		h.REST(t, token, "GET", "/letters", "").Want(want[0])
		h.REST(t, token, "GET", "/echo/x", "").Want(want[1])
	}
}

func TestErrorsAreProblemsThatRepeatNoSecret(t *testing.T) {
	h := serve(t)
	for _, c := range []struct {
		method, path, body string
		status             int
		says               string
	}{
		{"POST", "/secrets", `{"password": "hunter2"}`, 422, "password: expected length"},
		{"POST", "/secrets", `{"pasword": "hunter2"}`, 422, "pasword: unexpected property"},
		{"POST", "/secrets", `{"password": "hunter2`, 400, "unexpected end"},
		{"POST", "/secrets", `"hunter2` + strings.Repeat(" ", admin.DefaultMaxBody) + `"`, 413, "too large"},
		{"PUT", "/secrets", "", 405, "method"},
		{"GET", "/nothing", "", 404, "openapi.json"},
		{"GET", "/echo/stale", "", 412, "read it again"},
		{"GET", "/echo/taken", "", 409, "body.id"},
		{"GET", "/echo/away", "", 503, "unavailable"},
		{"GET", "/echo/bug", "", 500, "log"},
		{"GET", "/echo/%00", "", 400, "UTF-8"},
		{"GET", "/letters?cursor=*", "", 422, "cursor"},
		{"GET", "/letters?serach=a", "", 422, "serach"},
	} {
		r := h.REST(t, "admin", c.method, c.path, c.body).Want(c.status).Has(c.says).Lacks("hunter2")
		if r.Header.Get("Content-Type") != "application/problem+json" || (r.Header.Get("Retry-After") != "") != (c.status == 503) {
			t.Errorf("%s: the headers are %v", c.path, r.Header)
		}
	}
}

func TestAWaitIsRoundedUp(t *testing.T) {
	if got := serve(t).REST(t, "admin", "GET", "/echo/soon", "").Want(429).Header.Get("Retry-After"); got != "2" {
		t.Errorf("Retry-After is %q for a wait of 1.9 s", got)
	}
}

func TestIDsInPathsAreDecodedOnce(t *testing.T) {
	h := serve(t)
	for path, want := range map[string]string{
		"sip:a@b": "sip:a@b", "sip%3Aa%40b": "sip:a@b", "a%2Fb": "a/b", "a%2520b": "a%20b", "%3A%2520+": ":%20+",
	} {
		if got := csctest.JSON[string](h.REST(t, "admin", "GET", "/echo/"+path, "").Want(200)); got != want {
			t.Errorf("%s became %q", path, got)
		}
	}
}

func TestPagesJoinUp(t *testing.T) {
	h := serve(t)
	first := csctest.JSON[api.Page[string]](h.REST(t, "admin", "GET", "/letters?limit=2", ""))
	last := csctest.JSON[api.Page[string]](h.REST(t, "admin", "GET", "/letters?limit=2&cursor="+first.Next, ""))
	if got := strings.Join(append(first.Items, last.Items...), ""); got != "abcd" || last.Next != "" {
		t.Errorf("got %+v and %+v", first, last)
	}
}
