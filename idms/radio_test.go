package idms_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// The PKCE pair of RFC 7636 appendix B.
const (
	verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

const (
	radioRedirect = "mcptt://organization_mcptt/cb"
	pttScope      = "3gpp:mc:ptt_service"
	pttKeyScope   = "3gpp:mc:ptt_key_management_service"
	videoScope    = "3gpp:mc:video_service"
)

// system is a server whose clock the test can move, and which takes the source
// of a request from X-Forwarded-For.
type system struct {
	*csctest.Server
	ahead *atomic.Int64
}

func start(t testing.TB, options ...csctest.Option) system {
	t.Helper()
	ahead, began := &atomic.Int64{}, time.Now()
	return system{ahead: ahead, Server: csctest.Start(t, append([]csctest.Option{func(c *server.Config) {
		c.Now = func() time.Time { return began.Add(time.Duration(ahead.Load())) }
		c.HTTPProxies = []string{"127.0.0.1"}
	}}, options...)...)}
}

func (s system) node(t testing.TB, options ...csctest.Option) system {
	return system{s.Node(t, options...), s.ahead}
}

func (s system) wait(d time.Duration) { s.ahead.Add(int64(d)) }

func (s system) issuer() string { return s.Config.PublicURL + "/idms" }

// admin sends a request to the API as the administrator.
func (s system) admin(t testing.TB, method, path, body string, headers ...string) *csctest.Response {
	t.Helper()
	return s.REST(t, s.Token(t, "admin"), method, path, body, headers...)
}

// with returns form with names and values changed. An empty value removes the name.
func with(form url.Values, changes ...string) url.Values {
	for i := 0; i < len(changes); i += 2 {
		if form.Set(changes[i], changes[i+1]); changes[i+1] == "" {
			form.Del(changes[i])
		}
	}
	return form
}

func form(pairs ...string) url.Values { return with(url.Values{}, pairs...) }

func authentication(changes ...string) url.Values {
	return with(form("response_type", "code", "client_id", "mcptt_client", "redirect_uri", radioRedirect, "state", "s1",
		"scope", "openid "+pttScope+" "+pttKeyScope, "code_challenge", challenge, "code_challenge_method", "S256"), changes...)
}

func (s system) authorize(t testing.TB, changes ...string) *csctest.Response {
	t.Helper()
	return s.Do(t, "", http.MethodGet, "/idms/authorize?"+authentication(changes...).Encode(), "")
}

func find(t testing.TB, page *csctest.Response, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindSubmatch(page.Body)
	if match == nil {
		t.Fatalf("no %s in\n%s", pattern, page.Body)
	}
	return html.UnescapeString(string(match[1]))
}

func action(t testing.TB, page *csctest.Response) string {
	t.Helper()
	return find(t, page, `<form method="post" action="([^"]+)"`)
}

func redirected(t testing.TB, r *csctest.Response) url.Values {
	t.Helper()
	_, query, _ := strings.Cut(r.Want(http.StatusFound).Header.Get("Location"), "?")
	params, err := url.ParseQuery(query)
	if err != nil {
		t.Fatal(err)
	}
	return params
}

func (s system) tryPassword(t testing.TB, user, password string, headers ...string) *csctest.Response {
	t.Helper()
	return s.PostForm(t, action(t, s.authorize(t)), form("user", user, "password", password), headers...)
}

func (s system) code(t testing.TB, user string, changes ...string) string {
	t.Helper()
	page := s.authorize(t, changes...).Want(http.StatusOK)
	return redirected(t, s.PostForm(t, action(t, page), form("user", user, "password", csctest.Password))).Get("code")
}

func (s system) redeem(t testing.TB, code string, changes ...string) *csctest.Response {
	t.Helper()
	return s.PostForm(t, "/idms/token", with(form("grant_type", "authorization_code", "code", code,
		"client_id", "mcptt_client", "redirect_uri", radioRedirect, "code_verifier", verifier), changes...))
}

func (s system) refresh(t testing.TB, token string, changes ...string) *csctest.Response {
	t.Helper()
	return s.PostForm(t, "/idms/token", with(form("grant_type", "refresh_token", "refresh_token", token), changes...))
}

type tokens struct {
	Access     string `json:"access_token"`
	ID         string `json:"id_token"`
	Refresh    string `json:"refresh_token"`
	Type       string `json:"token_type"`
	IssuedType string `json:"issued_token_type"`
	ExpiresIn  int    `json:"expires_in"`
	Scope      string `json:"scope"`
}

func granted(r *csctest.Response) tokens { return csctest.JSON[tokens](r.Want(http.StatusOK)) }

func refused(r *csctest.Response, code string) *csctest.Response {
	status := http.StatusBadRequest
	if code == "invalid_client" {
		status = http.StatusUnauthorized
	}
	return r.Want(status).Has(`"error":"` + code + `"`)
}

func (s system) logIn(t testing.TB, user string, changes ...string) tokens {
	t.Helper()
	return granted(s.redeem(t, s.code(t, user, changes...)))
}

// accepted returns the caller that the other services would see.
func (s system) accepted(t testing.TB, token string) *auth.Caller {
	t.Helper()
	s.Do(t, token, http.MethodGet, "/idms/userinfo", "").Want(http.StatusOK)
	caller, err := s.Verifier.Verify(t.Context(), token)
	if err != nil {
		t.Fatal(err)
	}
	return caller
}

func (s system) rejected(t testing.TB, token, why string) {
	t.Helper()
	s.REST(t, token, http.MethodGet, "/me", "").Want(http.StatusUnauthorized).Has(why)
	if _, err := s.Verifier.Verify(t.Context(), token); !errors.Is(err, auth.ErrInvalidToken) {
		t.Errorf("Verify gives %v", err)
	}
}

// part decodes a JWT's header (0) or claims (1).
func part(t testing.TB, token string, n int) (claims map[string]any) {
	t.Helper()
	data, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[n])
	if err == nil {
		err = json.Unmarshal(data, &claims)
	}
	if err != nil {
		t.Fatal(err)
	}
	return claims
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (s system) count(t testing.TB, from string) (n int) {
	t.Helper()
	if err := s.DB.QueryRow(t.Context(), `SELECT count(*) FROM `+from).Scan(&n); err != nil {
		t.Fatal(err)
	}
	return n
}

func (s system) cleanUp(t testing.TB) {
	t.Helper()
	for _, job := range s.IdMS.Jobs() {
		if err := job.Run(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
}
