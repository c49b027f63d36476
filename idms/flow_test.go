package idms_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
)

func TestTokens(t *testing.T) {
	t.Parallel()
	s := start(t)
	reply := s.redeem(t, s.code(t, "alice", "nonce", "n-0S6_WzA2Mj"))
	equal(t, "Cache-Control", reply.Header.Get("Cache-Control"), "no-store")
	equal(t, "Pragma", reply.Header.Get("Pragma"), "no-cache")
	got := granted(reply)
	equal(t, "token_type", got.Type, "Bearer")
	equal(t, "expires_in", got.ExpiresIn, 3600)
	equal(t, "scope", got.Scope, "openid "+pttScope+" "+pttKeyScope)

	access, id := part(t, got.Access, 1), part(t, got.ID, 1)
	for _, claims := range []map[string]any{access, id} {
		equal[any](t, "iss", claims["iss"], s.issuer())
		equal(t, "sub", claims["sub"], id["sub"])
		equal(t, "lifetime", claims["exp"].(float64)-claims["iat"].(float64), 3600)
		equal(t, "nbf", claims["nbf"], nil)
		for _, name := range []string{"mcptt_id", "mcvideo_id", "mcdata_id"} {
			equal[any](t, name, claims[name], csctest.ID("alice"))
		}
	}
	equal[any](t, "scope", access["scope"], got.Scope)
	equal[any](t, "client_id", access["client_id"], "mcptt_client")
	equal[any](t, "aud", id["aud"], "mcptt_client")
	equal[any](t, "acr", id["acr"], "3gpp:acr:password")
	equal[any](t, "nonce", id["nonce"], "n-0S6_WzA2Mj")
	equal(t, "nonce, when none was sent", part(t, s.logIn(t, "alice").ID, 1)["nonce"], nil)
	equal(t, "nonce, after a refresh", part(t, granted(s.refresh(t, got.Refresh)).ID, 1)["nonce"], nil)

	header := part(t, got.Access, 0)
	equal[any](t, "alg", header["alg"], "RS256")
	s.Do(t, "", "GET", "/idms/jwks", "").Want(200).Has(`"kid":"`+header["kid"].(string), `"kty":"RSA"`).Lacks(`"d"`)
	s.Do(t, got.Access, "GET", "/idms/userinfo", "").Want(200).Has(`"preferred_username":"alice"`, id["sub"].(string))
	s.PostForm(t, "/idms/userinfo", form("access_token", got.Access)).Want(200)
	equal(t, "challenge", s.Do(t, "", "GET", "/idms/userinfo", "").Want(401).Header.Get("WWW-Authenticate"), auth.ChallengeNoToken)
}

func TestLoginForm(t *testing.T) {
	t.Parallel()
	s := start(t)
	page := s.PostForm(t, "/idms/authorize", authentication("login_hint", `"><script>`)).Want(200).Lacks("<script", "<select", "<textarea", "hidden\"")
	for _, once := range []string{"<form", `type="text"`, `type="password"`, `id="j_username"`, `id="j_password"`, `name="submit"`} {
		equal(t, once, strings.Count(string(page.Body), once), 1)
	}
	equal(t, "cookie", page.Header.Get("Set-Cookie"), "")

	again := s.PostForm(t, action(t, page), form("user", "alice", "password", "wrong")).Want(200).Has("is wrong", `value="alice"`)
	for _, fields := range [][2]string{{"user", "password"}, {"username", "password"}, {"j_username", "j_password"}} {
		s.PostForm(t, action(t, again), form(fields[0], " ALICE ", fields[1], csctest.Password, "submit", "x")).Want(302)
	}
	s.Do(t, "", "POST", action(t, page)+"&user=alice&password="+url.QueryEscape(csctest.Password), "").Want(200)
	for _, name := range []string{"a\x00b", "\xff", strings.Repeat("a", 5000), ""} {
		s.PostForm(t, action(t, page), form("user", name, "password", csctest.Password)).Want(200).Has("is wrong")
	}
	s.PostForm(t, action(t, page), form("user", strings.Repeat("a", 70_000))).Want(413)

	// The request ends with its first redeemed code, or with time.
	credentials := form("user", "alice", "password", csctest.Password)
	granted(s.redeem(t, redirected(t, s.PostForm(t, action(t, page), credentials)).Get("code")))
	s.PostForm(t, action(t, page), credentials).Want(400).Has("start again")
	s.PostForm(t, "/idms/userauth", credentials).Want(400)
	page = s.authorize(t)
	s.wait(16 * time.Minute)
	s.PostForm(t, action(t, page), credentials).Want(400)
	s.cleanUp(t)
	equal(t, "requests left", s.count(t, "login_requests"), 0)
	equal(t, "log-ins left", s.count(t, "logins"), 1)
}

func TestStateComesBackUnchanged(t *testing.T) {
	s := start(t)
	testenv.Check(t, func(r *rapid.T) {
		state := string(rapid.SliceOfN(rapid.Byte(), 1, 40).Draw(r, "state"))
		reply := s.PostForm(t, action(t, s.authorize(t, "state", state)), form("user", "bob", "password", csctest.Password))
		if got := redirected(t, reply).Get("state"); got != state {
			r.Fatalf("got %q", got)
		}
	})
}

func TestRedirectURIs(t *testing.T) {
	t.Parallel()
	s := start(t)
	for _, uri := range []string{radioRedirect, "http://127.0.0.1/cb", "http://127.0.0.1:49152/cb"} {
		granted(s.redeem(t, s.code(t, "alice", "redirect_uri", uri), "redirect_uri", uri))
	}
	for _, uri := range []string{
		"", radioRedirect + "/", radioRedirect + "?x", radioRedirect + "#x", "MCPTT://organization_mcptt/cb", "mcptt://organization_mcptt:1/cb",
		"http://127.0.0.1:1/cb/../x", "http://127.0.0.1:1/cb?x", "http://127.0.0.1:1@host.invalid/cb", "http://127.0.0.1.host.invalid/cb",
		"http://127.0.0.1:/cb", "http://127.0.0.1:65536/cb", "http://127.0.0.2:1/cb", "https://127.0.0.1:1/cb", "http://localhost:1/cb",
		"http://127.0.0.1:1\\@host.invalid/cb", "http://127.0.0.1:1/cb\r\nX: y", s.Config.PublicURL + "/console/callback",
	} {
		equal(t, "redirect to "+uri, s.authorize(t, "redirect_uri", uri).Want(400).Header.Get("Location"), "")
	}
	s.authorize(t, "client_id", "nobody").Want(400).Has("not registered")
	s.Do(t, "", "GET", "/idms/authorize?"+authentication().Encode()+"&redirect_uri=x", "").Want(400).Has("more than once")

	s.admin(t, "POST", "/clients", `{"id":"app","redirect_uris":["app://cb?a=b"]}`).Want(201)
	equal(t, "the URI's own query", redirected(t, s.authorize(t, "client_id", "app", "redirect_uri", "app://cb?a=b", "prompt", "none")).Get("a"), "b")
}

func TestBadAuthenticationRequests(t *testing.T) {
	t.Parallel()
	s := start(t)
	for _, c := range [][3]string{
		{"response_type", "token", "unsupported_response_type"},
		{"response_type", "", "invalid_request"},
		{"response_mode", "fragment", "invalid_request"},
		{"code_challenge", "", "invalid_request"},
		{"code_challenge", "short", "invalid_request"},
		{"code_challenge_method", "plain", "invalid_request"},
		{"code_challenge_method", "", "invalid_request"},
		{"nonce", "\x00", "invalid_request"},
		{"request_uri", "urn:x", "request_uri_not_supported"},
		{"prompt", "none", "login_required"},
	} {
		got := redirected(t, s.authorize(t, c[0], c[1]))
		equal(t, c[0]+"="+c[1], got.Get("error"), c[2])
		equal(t, "state", got.Get("state"), "s1")
	}
	equal(t, "requests stored", s.count(t, "login_requests"), 0)
}

func TestCodes(t *testing.T) {
	t.Parallel()
	s := start(t)
	code := s.code(t, "alice")
	refused(s.redeem(t, code, "code_verifier", strings.Repeat("a", 43)), "invalid_grant")
	refused(s.redeem(t, code, "code_verifier", challenge), "invalid_grant")
	refused(s.redeem(t, code, "code_verifier", ""), "invalid_request")
	refused(s.redeem(t, code, "redirect_uri", "http://127.0.0.1/cb"), "invalid_grant")
	refused(s.redeem(t, code, "client_id", "csc-console"), "invalid_grant")
	refused(s.redeem(t, code, "client_id", "nobody"), "invalid_client")
	refused(s.redeem(t, code, "client_id", ""), "invalid_client")
	refused(s.redeem(t, code, "grant_type", "password"), "unsupported_grant_type")
	refused(s.redeem(t, code+"A"), "invalid_grant")
	refused(s.redeem(t, "\x00"), "invalid_grant")
	refused(s.refresh(t, code), "invalid_grant")
	refused(s.Do(t, "", "POST", "/idms/token", "{}", "Content-Type: application/json"), "invalid_request")
	got := granted(s.redeem(t, code))

	refused(s.redeem(t, code, "code_verifier", strings.Repeat("a", 43)), "invalid_grant")
	s.accepted(t, got.Access)
	s.wait(30 * time.Minute)
	refused(s.redeem(t, code), "invalid_grant").Has("used twice")
	s.rejected(t, got.Access, "log-in has ended")
	refused(s.refresh(t, got.Refresh), "invalid_grant")
	equal(t, "audit events", s.count(t, `history WHERE subject = 'alice' AND action = 'revoke'`), 1)

	code = s.code(t, "alice")
	s.wait(61 * time.Second)
	refused(s.redeem(t, code), "invalid_grant")
}

// successes sends a request many times at once, over two nodes.
func successes(t *testing.T, a, b system, send func(system) *csctest.Response) (n int) {
	t.Helper()
	statuses := make([]int, 16)
	var wg sync.WaitGroup
	for i := range statuses {
		wg.Go(func() { statuses[i] = send([]system{a, b}[i%2]).Status })
	}
	wg.Wait()
	for _, status := range statuses {
		if status == http.StatusOK {
			n++
		} else if status != http.StatusBadRequest {
			t.Errorf("status %d", status)
		}
	}
	return n
}

func TestTwoNodes(t *testing.T) {
	t.Parallel()
	a := start(t)
	b := a.node(t)
	code := redirected(t, b.PostForm(t, action(t, a.authorize(t)), form("user", "alice", "password", csctest.Password))).Get("code")
	got := granted(a.redeem(t, code))
	b.accepted(t, got.Access)
	a.PostForm(t, "/idms/revoke", form("token", got.Refresh)).Want(200)
	b.rejected(t, got.Access, "log-in has ended")

	code = a.code(t, "alice")
	equal(t, "redemptions of one code", successes(t, a, b, func(s system) *csctest.Response { return s.redeem(t, code) }), 1)
	got = a.logIn(t, "alice")
	equal(t, "uses of one refresh token", successes(t, a, b, func(s system) *csctest.Response { return s.refresh(t, got.Refresh) }), 2)
	equal(t, "log-ins left", a.count(t, "logins"), 0)
}

// The model: the newest token works, the one that it came from works once more,
// and any other that was ever issued ends the log-in.
func TestRefreshRotation(t *testing.T) {
	s := start(t)
	testenv.Check(t, func(r *rapid.T) {
		access, first, err := s.IdMS.LogIn(t.Context(), "alice", auth.ScopePTT)
		if err != nil {
			r.Fatal(err)
		}
		issued, retryable := []string{first}, ""
		for _, back := range rapid.SliceOfN(rapid.IntRange(0, 2), 1, 5).Draw(r, "tokens back") {
			token, newest := issued[max(0, len(issued)-1-back)], issued[len(issued)-1]
			reply := s.refresh(t, token)
			if token != newest && token != retryable {
				refused(reply, "invalid_grant")
				refused(s.refresh(t, newest), "invalid_grant")
				s.rejected(t, access, "log-in has ended")
				return
			}
			if retryable = ""; token == newest {
				retryable = token
			}
			issued = append(issued, granted(reply).Refresh)
		}
		s.accepted(t, access)
	})
}

func TestRefresh(t *testing.T) {
	t.Parallel()
	s := start(t)
	got := s.logIn(t, "alice")

	// An MCX server sees the log-in's ID, which must not be enough to end it.
	login := part(t, got.Access, 1)["sid"].(string)
	for _, forged := range []string{login, login + ".", login + ".A.B", got.Access} {
		refused(s.refresh(t, forged), "invalid_grant")
		s.PostForm(t, "/idms/revoke", form("token", forged+"x")).Want(200)
	}
	refused(s.refresh(t, got.Refresh, "client_id", "csc-console"), "invalid_grant")
	refused(s.refresh(t, got.Refresh, "scope", pttScope+" "+videoScope), "invalid_scope")
	refused(s.refresh(t, got.Refresh, "scope", "csc:admin"), "invalid_scope")
	got = granted(s.refresh(t, got.Refresh, "scope", pttScope))
	equal(t, "narrowed", got.Scope, "openid "+pttScope)

	s.wait(time.Hour + 25*time.Second)
	s.accepted(t, got.Access)
	s.wait(10 * time.Second)
	s.rejected(t, got.Access, "expired")
	for range 2 {
		s.wait(29 * 24 * time.Hour)
		got = granted(s.refresh(t, got.Refresh, "client_id", "mcptt_client"))
	}
	equal(t, "not narrowed", got.Scope, "openid "+pttScope+" "+pttKeyScope)
	s.wait(31 * 24 * time.Hour)
	refused(s.refresh(t, got.Refresh), "invalid_grant")
	s.cleanUp(t)
	equal(t, "log-ins left", s.count(t, "logins"), 0)
}

func TestScopes(t *testing.T) {
	t.Parallel()
	s := start(t)
	everything := strings.Join((^auth.Scopes(0)).Names(), " ") + " profile unheard-of"
	s.admin(t, "PATCH", "/users/bob", `{"services":["mcptt"]}`).Want(200)
	ptt := auth.ScopeOpenID | auth.ServiceScopes(org.MCPTT)
	bob := s.logIn(t, "bob", "scope", everything)
	equal(t, "bob's scopes", auth.ParseScopes(bob.Scope), ptt|auth.ScopeLocation)
	equal(t, "bob's IDs", s.accepted(t, bob.Access).IDs, org.IDs{MCPTT: csctest.ID("bob")})
	equal(t, "a dispatcher's powers", s.accepted(t, s.logIn(t, "dispatcher", "scope", "csc:admin csc:dispatch").Access).Scopes, auth.ScopeOpenID|auth.ScopeDispatch)
	s.REST(t, s.logIn(t, "admin").Access, "GET", "/users", "").Want(403)
	s.REST(t, s.logIn(t, "admin", "scope", "").Access, "GET", "/users", "").Want(403)
	s.REST(t, s.logIn(t, "admin", "scope", "csc:admin").Access, "GET", "/users", "").Want(200)

	// A refresh brings a new service, and never a new power.
	s.admin(t, "PATCH", "/users/bob", `{"services":["mcptt","mcvideo"],"roles":["admin"]}`).Want(200)
	s.accepted(t, bob.Access)
	bob = granted(s.refresh(t, bob.Refresh))
	equal(t, "after a refresh", auth.ParseScopes(bob.Scope), ptt|auth.ScopeLocation|auth.ServiceScopes(org.MCVideo))

	const old = "3gpp:mcptt:ptt_server"
	got := s.logIn(t, "alice", "scope", old)
	if got.ID == "" || !slices.Equal(strings.Fields(got.Scope), []string{"openid", pttScope, old}) {
		t.Errorf("a Release 13 request gives the scope %q and the ID token %q", got.Scope, got.ID)
	}
	s.admin(t, "PATCH", "/clients/mcptt_client", `{"legacy_scopes":true}`).Want(200)
	equal(t, "legacy scopes", s.accepted(t, s.logIn(t, "alice", "scope", old).Access).Scopes, ptt)
}

func TestPublicURL(t *testing.T) {
	t.Parallel()
	s := start(t)
	token := s.Token(t, "alice")
	s.Server = s.Restart(t, func(c *server.Config) { c.PublicURL = "https://csc.example.org/mc" })
	s.Do(t, "", "GET", "/mc/idms/.well-known/openid-configuration", "").Want(200).Has(`"token_endpoint":"https://csc.example.org/mc/idms/token"`)
	s.authorize(t).Has(`action="/mc/idms/userauth?`)
	s.logIn(t, "alice")
	s.authorize(t, "client_id", "csc-console", "redirect_uri", "https://csc.example.org/mc/console/callback").Want(200)
	s.rejected(t, token, "issuer is not trusted")
}

func BenchmarkRefresh(b *testing.B) {
	s := start(b)
	got := s.logIn(b, "alice")
	for b.Loop() {
		got = granted(s.refresh(b, got.Refresh))
	}
}
