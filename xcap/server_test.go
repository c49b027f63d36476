package xcap_test

import (
	"cmp"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	rootURL = "https://example.org/csc/xcap-root/"
	home    = "org.example.notes/users/alice/"
	index   = home + "index"
	xmlns   = ` xmlns="urn:example:notes"`
)

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

// server is a handler whose caller is alice, unless the header From names another.
type server struct {
	t tester
	http.Handler
}

func serve(t tester, config xcap.HandlerConfig[string], usages ...xcap.Usage[string]) server {
	root := xcap.NewRoot(rootURL, append(usages, &notes{views: map[xcap.Key]*xcap.View{}})...)
	root.Anonymous = func(user string) bool { return user == "nobody" }
	config.Authenticate = func(r *http.Request) (string, error) { return cmp.Or(r.Header.Get("From"), "alice"), nil }
	return server{t, root.Handler(config)}
}

// holding returns a server whose document index is doc.
func holding(t tester, doc string) server {
	t.Helper()
	s := serve(t, xcap.HandlerConfig[string]{})
	s.do("PUT", index, doc).want(201)
	return s
}

// request has the media type that its target calls for. The target is sent as
// it is, and unless it is absolute it is relative to the root.
func request(method, target, body string, headers ...string) *http.Request {
	r := httptest.NewRequest(method, "/", strings.NewReader(body))
	if r.RequestURI = target; !strings.HasPrefix(target, "/") && !strings.HasPrefix(target, "http") {
		r.RequestURI = "/csc/xcap-root/" + target
	}
	r.Header.Set("Content-Type", "application/xml")
	if uri, _ := xcap.ParseURI(target); uri.Selector != nil && uri.Selector.Kind() == xcap.AttributeSelector {
		r.Header.Set("Content-Type", xcap.AttributeMediaType)
	} else if strings.Contains(target, "/~~/") {
		r.Header.Set("Content-Type", xcap.ElementMediaType)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	return r
}

type answer struct {
	*httptest.ResponseRecorder
	t       tester
	request string
}

func (s server) send(r *http.Request) answer {
	w := httptest.NewRecorder()
	s.ServeHTTP(w, r)
	return answer{w, s.t, r.Method + " " + r.RequestURI}
}

func (s server) do(method, target, body string, headers ...string) answer {
	return s.send(request(method, target, body, headers...))
}

func (s server) node(method, selector, body string, headers ...string) answer {
	return s.do(method, index+"/~~/"+selector, body, headers...)
}

func (s server) document() answer { return s.do("GET", index, "").want(200) }

func (a answer) etag() string { return a.Header().Get("ETag") }

// condition returns the child of an xcap-error, or nothing for another answer.
func (a answer) condition() xcap.Condition {
	a.t.Helper()
	if a.Code != http.StatusConflict {
		return ""
	}
	doc, err := xmltree.Parse(a.with("Content-Type", xcap.ErrorMediaType).Body.Bytes())
	if err != nil || len(doc.Root.Children) != 1 {
		a.t.Fatalf("%s: %v in %s", a.request, err, a.Body)
	}
	return xcap.Condition(doc.Root.Children[0].Name.Local)
}

func (a answer) want(status int, texts ...string) answer {
	a.t.Helper()
	if a.Code != status {
		a.t.Fatalf("%.300s: status %d, want %d\n%.1000s", a.request, a.Code, status, a.Body)
	}
	for _, text := range texts {
		if !strings.Contains(a.Body.String(), text) {
			a.t.Fatalf("%.300s: the answer lacks %q\n%.1000s", a.request, text, a.Body)
		}
	}
	return a
}

func (a answer) is(body string) answer {
	a.t.Helper()
	if a.want(200).Body.String() != body {
		a.t.Fatalf("%s:\ngot  %q\nwant %q", a.request, a.Body, body)
	}
	return a
}

func (a answer) with(header, value string) answer {
	a.t.Helper()
	if got := a.Header().Get(header); got != value {
		a.t.Fatalf("%s: %s is %q, want %q", a.request, header, got, value)
	}
	return a
}
