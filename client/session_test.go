package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// meddler is an HTTP transport that may answer in the server's place, or change its answers.
type meddler func(*http.Request) (*http.Response, error)

func (m meddler) RoundTrip(r *http.Request) (*http.Response, error) { return m(r) }

func answerWith(r *http.Request, status int, header http.Header) (*http.Response, error) {
	return &http.Response{StatusCode: status, Status: fmt.Sprint(status, " x"), Header: header, Body: http.NoBody, Request: r}, nil
}

// rewriting changes the bodies of the answers for paths that hold a text.
func rewriting(s *csctest.Server, path string, change func([]byte) []byte) client.Config {
	config := s.ClientConfig()
	config.HTTP = meddler(func(r *http.Request) (*http.Response, error) {
		response, err := s.Client.Transport.RoundTrip(r)
		if err != nil || !strings.Contains(r.URL.Path, path) {
			return response, err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		response.Body = io.NopCloser(bytes.NewReader(change(body)))
		return response, err
	})
	return config
}

func logIn(t *testing.T, config client.Config, login client.Login) (*client.Session, error) {
	t.Helper()
	return csctest.NewClient(t, config).LogIn(t.Context(), login)
}

func wantFailure(t *testing.T, err error, step client.StepName, text string) {
	t.Helper()
	if failed, ok := errors.AsType[*client.StepError](err); !ok || failed.Step != step || !strings.Contains(err.Error(), text) {
		t.Errorf("want a failure at %q that says %q, got %v", step, text, err)
	}
}

func TestWaysToLogIn(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	var stored string
	login := csctest.Login("alice")
	login.OnRefreshToken = func(token string) { stored = token }
	first, err := logIn(t, s.ClientConfig(), login)
	if err != nil || stored == "" || stored != first.RefreshToken() {
		t.Fatalf("stored %q: %v", stored, err)
	}
	for name, c := range map[string]struct {
		login client.Login
		id    string
	}{
		"refresh token":            {client.Login{RefreshToken: stored}, "alice"},
		"password after a bad one": {client.Login{RefreshToken: "void", User: "bob", Password: csctest.Password}, "bob"},
		"access token":             {client.Login{AccessToken: s.Token(t, "carol")}, "carol"},
		"client credentials":       {csctest.Login(csctest.MCXServer), "mcptt"},
	} {
		session, err := logIn(t, s.ClientConfig(), c.login)
		if err != nil || session.ID() != csctest.ID(c.id) {
			t.Fatalf("%s: %v", name, err)
		}
		token, _ := session.AccessToken(t.Context())
		s.XCAP(t, token, "GET", "xcap-caps/global/index", "").Want(200)
	}
	for _, c := range []struct {
		login client.Login
		want  error
	}{
		{client.Login{User: "alice", Password: "wrong"}, client.ErrCredentials},
		{client.Login{User: "nobody", Password: "wrong"}, client.ErrCredentials},
		{client.Login{ClientID: csctest.MCXServer, ClientSecret: "wrong"}, client.ErrCredentials},
		{client.Login{RefreshToken: "void"}, client.ErrRevoked},
	} {
		if _, err := logIn(t, s.ClientConfig(), c.login); !errors.Is(err, c.want) {
			t.Errorf("%s%s: got %v, want %v", c.login.User, c.login.ClientID, err, c.want)
		}
	}
	login.ClientID = "unregistered"
	_, err = logIn(t, s.ClientConfig(), login)
	wantFailure(t, err, client.StepLogIn, "/idms/authorize: 400")
	_, err = logIn(t, client.Config{XCAPRoot: s.URL + "/xcap-root/elsewhere"}, login)
	wantFailure(t, err, client.StepInitialConfiguration, "/elsewhere/")
}

func TestManyCallersShareOneRenewal(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	var grants atomic.Int32
	// The first token is born expired.
	config := rewriting(s, "/token", func(body []byte) []byte {
		if grants.Add(1) > 1 {
			return body
		}
		return regexp.MustCompile(`"expires_in": ?\d+`).ReplaceAll(body, []byte(`"expires_in":-1`))
	})
	session, err := logIn(t, config, csctest.Login("alice"))
	if err != nil {
		t.Fatal(err)
	}
	old := session.RefreshToken()
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			if _, err := session.AccessToken(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	if callers.Wait(); grants.Load() != 2 || session.RefreshToken() == old {
		t.Errorf("%d grants in all", grants.Load())
	}
}

func TestAHostileIdentityServerIsCaught(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the password went elsewhere") }))
	defer elsewhere.Close()
	replacing := func(path, pattern, with string) client.Config {
		return rewriting(s, path, func(body []byte) []byte { return regexp.MustCompile(pattern).ReplaceAll(body, []byte(with)) })
	}
	otherIssuer := s.ClientConfig()
	otherIssuer.Issuer = elsewhere.URL
	for want, config := range map[string]client.Config{
		"the ID token is not valid": replacing("/token", `("id_token": ?"[^."]+\.[^."]+\.).{8}`, "${1}AAAAAAAA"),
		"has no id_token":           replacing("/token", `"id_token"`, `"other"`),
		"to another site":           replacing("/authorize", `action="[^"]*"`, `action="`+elsewhere.URL+`"`),
		"no form with a password":   replacing("/authorize", `type="password"`, ``),
		"not from":                  otherIssuer,
	} {
		_, err := logIn(t, config, csctest.Login("alice"))
		wantFailure(t, err, client.StepLogIn, want)
	}
}

func TestLogsInWithoutDiscoveryAndThroughBusySpells(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	config, busy := s.ClientConfig(), false
	config.HTTP = meddler(func(r *http.Request) (*http.Response, error) {
		if busy = !busy; busy {
			return answerWith(r, 503, http.Header{"Retry-After": {"0"}})
		}
		if strings.Contains(r.URL.Path, ".well-known") {
			return answerWith(r, 404, nil)
		}
		return s.Client.Transport.RoundTrip(r)
	})
	if session, err := logIn(t, config, csctest.Login("alice")); err != nil || session.ID() != csctest.ID("alice") {
		t.Fatal(err)
	}
}

func TestWaitsOutALongBusySpellWithinItsTimeout(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	config, refusals := s.ClientConfig(), 8
	config.HTTP = meddler(func(r *http.Request) (*http.Response, error) {
		if refusals--; refusals >= 0 {
			return answerWith(r, 503, http.Header{"Retry-After": {"0"}})
		}
		return s.Client.Transport.RoundTrip(r)
	})
	if _, err := logIn(t, config, csctest.Login("alice")); err != nil {
		t.Fatal(err)
	}
	config.Timeout = 10 * time.Second
	config.HTTP = meddler(func(r *http.Request) (*http.Response, error) {
		return answerWith(r, 503, http.Header{"Retry-After": {"5"}})
	})
	hasty, err := client.New(config)
	if err != nil {
		t.Fatal(err)
	}
	defer hasty.Close()
	_, err = hasty.LogIn(t.Context(), csctest.Login("alice"))
	wantFailure(t, err, client.StepInitialConfiguration, "503")
}
