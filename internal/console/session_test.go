package console_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

func consoleLogins(t *testing.T, s *csctest.Server, name string) (n int) {
	t.Helper()
	for _, l := range csctest.JSON[api.Page[api.Login]](s.REST(t, s.Token(t, "admin"), "GET", "/users/"+name+"/logins", "").Want(200)).Items {
		if l.ClientID == "csc-console" {
			n++
		}
	}
	return n
}

func TestLogInAndOut(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := newBrowser(t, s.URL)
	b.open("/no-such-page").want(404)
	b.open("/live", "X-Background", "1").want(401)
	otherTab := b.open("/users")
	north := b.open("/group?id=north").logIn("admin").want(200, "Alice")
	if policy := north.Header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
	session := north.Request.Response.Cookies()
	if last := session[len(session)-1]; !strings.HasSuffix(last.Name, "-session") || !last.HttpOnly || last.SameSite != http.SameSiteLaxMode {
		t.Errorf("the session cookie is %v", last)
	}
	home := otherTab.logIn("admin").want(200, "New user")
	if n := consoleLogins(t, s, "admin"); n != 1 {
		t.Errorf("one browser has %d log-ins", n)
	}

	thief := newBrowser(t, s.URL)
	thief.client.Jar.SetCookies(home.resolve("/"), b.client.Jar.Cookies(home.resolve("/")))
	thief.open("/users").want(200, "New user")
	home.press("Log out").want(200, "You are logged out")
	thief.open("/users", "X-Background", "1").want(401)
	north.press("Add members", "members", "carol").want(401, "nothing was changed")
	if n := consoleLogins(t, s, "admin"); n != 0 {
		t.Errorf("%d log-ins outlive the log-out", n)
	}

	newBrowser(t, s.URL).open("/").logIn("alice").want(403, "administrators and dispatchers")
	if n := consoleLogins(t, s, "alice"); n != 0 {
		t.Errorf("a user who was turned away has %d log-ins", n)
	}
}

func TestLogInEndsOnlyInItsBrowserAndOnOurPages(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := newBrowser(t, s.URL)
	form := b.open("/")
	b.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	callback := form.logIn("admin").Header.Get("Location")
	victim := newBrowser(t, s.URL)
	victim.send("GET", callback, nil).want(400, "another browser")
	victim.open("/", "X-Background", "1").want(401)
	b.send("GET", callback, nil).want(303)
	b.send("GET", callback, nil).want(400)

	for _, next := range []string{"//127.0.0.1:1/", "http://127.0.0.1:1/", `/\127.0.0.1:1`, "/console/login", "/?" + strings.Repeat("a&", 3000)} {
		end := newBrowser(t, s.URL).open("/console/login?next=" + url.QueryEscape(next)).logIn("admin")
		if end.Request.URL.String() != s.URL+"/" {
			t.Errorf("next=%.30s led to %.60s", next, end.Request.URL)
		}
	}
}

func TestForgedFormsChangeNothing(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	_, address, genuine := b.open("/group?id=north").form("Add members", "members", "carol")
	_, _, others := logIn(t, s, "dispatcher").open("/group?id=north").form("Add members", "members", "carol")
	b.post(address.String(), others).want(403)
	others.Del("csrf")
	b.post(address.String(), others).want(403)
	b.post(address.String(), genuine, "Sec-Fetch-Site", "same-site").want(403, "another site")
	b.post(address.String(), genuine, "Origin", "http://127.0.0.1:1").want(403, "another site")
	b.open("/group?id=north&" + genuine.Encode()).want(200).lacks("Carol")
	b.post(address.String(), genuine, "Origin", s.URL).want(200, "Added carol")
}

func TestTabsOnTwoNodesShareOneRefreshToken(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	clock := func(c *server.Config) {
		c.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	}
	s := csctest.Start(t, clock)
	nodes := []string{s.URL, s.Node(t, clock, func(c *server.Config) { c.PublicURL = s.URL }).URL}
	b := logIn(t, s, "admin")
	for range 3 {
		ahead.Add(int64(2 * time.Hour))
		var tabs sync.WaitGroup
		for i := range 8 {
			tabs.Go(func() {
				if tab := b.send("GET", nodes[i%2]+"/groups", nil, "X-Background", "1"); tab.StatusCode != http.StatusOK {
					t.Errorf("a tab got %d", tab.StatusCode)
				}
			})
		}
		tabs.Wait()
	}
	ahead.Add(int64(13 * time.Hour))
	b.open("/groups", "X-Background", "1").want(401)
}

func TestDisablingEndsTheSession(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "dispatcher")
	s.REST(t, s.Token(t, "admin"), "PATCH", "/users/dispatcher", `{"disabled":true}`).Want(200)
	b.open("/groups").want(200, "Password").lacks("North")
}

// Every link, style and form stays below the public URL, whether or not the proxy strips its path.
func TestBehindAProxyWithAPath(t *testing.T) {
	t.Parallel()
	proxy := httptest.NewUnstartedServer(nil)
	public := "https://" + proxy.Listener.Addr().String() + "/mc"
	s := csctest.Start(t, func(c *server.Config) { c.PublicURL = public })
	node, _ := url.Parse(s.URL)
	proxy.Config.Handler = http.StripPrefix("/mc", &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(node) }})
	proxy.StartTLS()
	defer proxy.Close()

	b := newBrowser(t, public)
	b.client.Transport = proxy.Client().Transport
	home := b.open("").logIn("admin").want(200, "Radios subscribed")
	for _, cookie := range home.Request.Response.Cookies() {
		if !cookie.Secure || !strings.HasPrefix(cookie.Path, "/mc") {
			t.Errorf("the cookie %s has path %s, and secure is %v", cookie.Name, cookie.Path, cookie.Secure)
		}
	}
	_, address, fields := b.open("/group?id=north").form("Add members", "members", "carol")
	b.post(address.String(), fields, "Origin", proxy.URL).want(200, "Added carol")
	crawl(b, nil)
}
