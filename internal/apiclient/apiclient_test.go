package apiclient_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestOverSocketsAndInProcess(t *testing.T) {
	s := csctest.Start(t)
	token := apiclient.Fixed(s.Token(t, "admin"))
	for name, c := range map[string]*apiclient.Client{
		"socket":  apiclient.New(s.URL+"/", s.Client.Transport, token),
		"process": apiclient.New("", apiclient.InProcess(s.API), token),
	} {
		t.Run(name, func(t *testing.T) {
			routed := chi.NewRouteContext()
			routed.RoutePath = "/elsewhere"
			ctx := context.WithValue(t.Context(), chi.RouteCtxKey, routed)
			path := apiclient.Path("users", "zoë")
			var etag string
			if _, err := apiclient.Post[api.User](ctx, c, "/users", api.NewUser{Username: "zoë"}, apiclient.ETag(&etag)); err != nil {
				t.Fatal(err)
			}
			user, err := apiclient.Patch[api.User](ctx, c, path, api.UserPatch{DisplayName: new("Zoë")}, apiclient.IfMatch(etag))
			if err != nil || user.DisplayName != "Zoë" {
				t.Fatalf("got %+v, %v", user, err)
			}
			if err := apiclient.Delete(ctx, c, path, apiclient.IfMatch(etag)); apiclient.Status(err) != http.StatusPreconditionFailed {
				t.Fatalf("a stale delete gave %v", err)
			}
			for most, want := range map[int]int{0: 6, 3: 3} {
				if users, err := apiclient.List[api.User](ctx, c, "/users", most, apiclient.Query("limit", "2")); err != nil || len(users) != want {
					t.Errorf("listed %d users, %v; want %d", len(users), err, want)
				}
			}
			if err := apiclient.Delete(ctx, c, path); err != nil {
				t.Fatal(err)
			}
			if _, err := apiclient.Get[api.User](ctx, c, path); apiclient.Status(err) != http.StatusNotFound {
				t.Fatalf("reading a deleted user gave %v", err)
			}
		})
	}
}

func TestAnswersOfOtherServers(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case api.Prefix + "/moved":
			http.Redirect(w, r, "/log-in", http.StatusFound)
		case api.Prefix + "/down":
			w.WriteHeader(http.StatusBadGateway)
		}
		_, _ = io.WriteString(w, "<html>")
	}))
	defer other.Close()
	c := apiclient.New(other.URL, other.Client().Transport, apiclient.Fixed("t"))
	for path, want := range map[string]string{"/moved": "pointing to /log-in", "/down": "502 Bad Gateway", "/page": "not the API's JSON"} {
		if _, err := apiclient.Get[api.User](t.Context(), c, path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", path, err, want)
		}
	}
}
