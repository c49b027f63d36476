package xcap_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
)

func TestConditions(t *testing.T) {
	const element = "/~~/r/e[1]"
	for _, c := range []struct {
		method, suffix, header string
		want                   int
	}{
		{"GET", "", `If-None-Match: "E"`, 304},
		{"GET", element, `If-None-Match: "x,y", W/"E"`, 304},
		{"HEAD", "", `If-None-Match: *`, 304},
		{"GET", "", `If-None-Match: "x"`, 200},
		{"GET", "", `If-Match: "x"`, 412},
		{"GET", "/~~/r/g", `If-Match: "x"`, 404},
		{"PUT", "", `If-Match: "x", "E"`, 200},
		{"PUT", "", `If-Match: E`, 200},
		{"PUT", "", `If-Match: *`, 200},
		{"PUT", "", `If-Match: W/"E"`, 412},
		{"PUT", "", `If-Match: "*"`, 412},
		{"PUT", "", `If-Match: `, 412},
		{"PUT", "", `If-None-Match: *`, 412},
		{"PUT", "2", `If-None-Match: *`, 201},
		{"PUT", "2", `If-Match: *`, 412},
		{"PUT", "/~~/r/e[3]", `If-Match: "E"`, 201},
		{"PUT", "/~~/r/e[3]", `If-Match: "x"`, 412},
		{"PUT", "/~~/r/e[3]", `If-None-Match: *`, 412},
		{"DELETE", "", `If-Match: "E"`, 200},
		{"DELETE", "", `If-Match: "x"`, 412},
		{"DELETE", "/~~/r/e[2]", `If-Match: "x"`, 412},
		{"DELETE", "/~~/r/g", `If-Match: "x"`, 404},
		{"DELETE", "2", `If-Match: "x"`, 404},
	} {
		t.Run(c.method+c.suffix+" "+c.header, func(t *testing.T) {
			s := holding(t, sample)
			etag := s.document().etag()
			got := s.do(c.method, index+c.suffix, "<e/>", strings.ReplaceAll(c.header, "E", strings.Trim(etag, `"`))).want(c.want)
			got.with("Cache-Control", "private, no-cache")
			switch {
			case c.want == 304:
				got.with("ETag", etag).with("Content-Length", "")
			case c.want >= 400:
				s.document().is(sample)
			case c.method == "DELETE":
				got.with("ETag", "")
			}
		})
	}
}

func TestMethodsAndMediaTypes(t *testing.T) {
	s := holding(t, sample)
	s.do("HEAD", index, "").is("").with("Content-Length", fmt.Sprint(len(sample)))
	s.do("POST", index, "").want(405).with("Allow", "GET, HEAD, PUT, DELETE")
	s.node("PUT", "r/namespace::*", "<r/>").want(405).with("Allow", "GET")
	s.node("DELETE", "r/namespace::*", "").want(405).with("Allow", "GET")
	s.do("GET", "unknown/global/index", "").want(404, "AUID")
	s.do("GET", home, "").want(404, "directory")

	s.do("PUT", index, sample, "Content-Type: Application/XML ; charset=UTF-8").want(200)
	s.do("PUT", index, sample, "Content-Type: "+xcap.ElementMediaType).want(415, "application/xml")
	s.do("PUT", index, sample, "Content-Encoding: gzip").want(415, "gzip")
	s.node("PUT", "r/g", "<g/>", "Content-Type: ").want(415, xcap.ElementMediaType)
	s.node("PUT", "r/@k", `""`, "Content-Type: "+xcap.ElementMediaType).want(415, xcap.AttributeMediaType)
}

func TestWhereTheRootIsServed(t *testing.T) {
	s := serve(t, xcap.HandlerConfig[string]{Prefixes: []string{"/xcap-root"}})
	s.do("PUT", index, sample).want(201)
	for _, root := range []string{rootURL, "http://elsewhere.example:8080/csc/xcap-root/", "/xcap-root/", "/csc/xcap-root//"} {
		s.do("GET", root+index, "").is(sample)
	}
	s.do("GET", "/xcap-roots/"+index, "").want(404, rootURL)
}

func TestRefusalOfTheCallerComesFirst(t *testing.T) {
	s := serve(t, xcap.HandlerConfig[string]{Challenge: "Bearer"})
	s.do("PUT", index, sample).want(201)
	for _, target := range []string{index, home + "missing", "xcap-caps/global/index", "unknown/global/index", "%", index + "/~~/text()"} {
		for _, method := range []string{"GET", "PUT", "DELETE", "POST"} {
			s.do(method, target, "", "From: nobody").want(403).with("WWW-Authenticate", "Bearer")
		}
	}
	for _, header := range []string{`If-Match: "x"`, "Content-Type: text/plain", "Content-Encoding: gzip"} {
		s.do("PUT", index, "<", "From: bob", header).want(403).with("WWW-Authenticate", "")
	}
}

type counter struct {
	io.Reader
	n int
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.n += n
	return n, err
}

func TestBodyLimits(t *testing.T) {
	sized := func(n int) string { return "<r" + xmlns + ">" + strings.Repeat(" ", n-len(xmlns)-7) + "</r>" }
	for _, limit := range []int{1000, 1 << 20} {
		s := serve(t, xcap.HandlerConfig[string]{MaxBody: int64(limit)})
		s.do("PUT", index, sized(100)).want(201)
		for _, chunked := range []bool{false, true} {
			put := func(size int, from string) (answer, int) {
				r := request("PUT", index, sized(size), "From: "+from)
				body := &counter{Reader: r.Body}
				if r.Body = io.NopCloser(body); chunked {
					r.ContentLength = -1
				}
				return s.send(r), body.n
			}
			for _, c := range []struct {
				size          int
				from          string
				want, maxRead int
			}{{limit, "alice", 200, limit}, {limit + 1, "alice", 413, limit + 1}, {4 * limit, "alice", 413, limit + 1}, {limit, "bob", 403, 257 << 10}} {
				if got, read := put(c.size, c.from); got.Code != c.want || read > c.maxRead {
					t.Errorf("%+v, chunked %v: %d after reading %d bytes", c, chunked, got.Code, read)
				}
			}
		}
		s.node("PUT", "r/e", "<e/>").want(409, "<constraint-failure", fmt.Sprint(limit))
		cut := request("PUT", index, sized(limit))
		cut.Body = io.NopCloser(io.MultiReader(strings.NewReader(sized(100)), iotest.ErrReader(io.ErrUnexpectedEOF)))
		s.send(cut).want(400, "cut short")
		s.document().is(sized(limit))
	}
}

// failing is a usage whose every read fails with err, and which answers a POST with the request.
type failing struct {
	*notes
	err error
}

func (failing) Application() xcap.Application {
	return xcap.Application{AUID: "failing", Namespaces: []string{"urn:a&b"}}
}

func (f failing) Read(context.Context, string, xcap.Key) (*xcap.View, error) { return nil, f.err }

func (failing) Post(_ context.Context, _ string, p *xcap.Post) (*xcap.Reply, error) {
	return &xcap.Reply{MediaType: p.MediaType, Body: fmt.Appendf(nil, "%s %s %s", p.Key.Name, p.Selector, p.Body)}, nil
}

func TestErrorsOfAUsage(t *testing.T) {
	get := func(err error, config xcap.HandlerConfig[string]) answer {
		return serve(t, config, failing{err: err}).do("GET", "failing/global/index", "")
	}
	var plain xcap.HandlerConfig[string]
	if hidden := get(errors.New("secret"), plain).want(500); strings.Contains(hidden.Body.String(), "secret") {
		t.Errorf("the answer is %q", hidden.Body)
	}
	get(io.EOF, xcap.HandlerConfig[string]{OnFailure: func(*http.Request, error) *xcap.Error {
		return &xcap.Error{Status: 503, RetryAfter: 1100 * time.Millisecond}
	}}).want(503).with("Retry-After", "2")

	clash := xcap.Conflict(xcap.UniquenessFailure, "\"<\x00", nil)
	testenv.Valid(t, "xcap/xcap-error.xsd", get(clash, plain).want(409).Body.Bytes())
	clash.Exists = []xcap.Exists{{Field: "r/@k", AltValues: []string{"a&b"}}}
	report := get(fmt.Errorf("wrapped: %w", clash), plain).want(409, `<exists field="r/@k"><alt-value>a&amp;b</alt-value></exists>`)
	testenv.Valid(t, "xcap/xcap-error.xsd", report.Body.Bytes())
}

func TestPost(t *testing.T) {
	s := serve(t, xcap.HandlerConfig[string]{}, failing{})
	s.do("POST", "failing/global/n/~~/any%20thing", "body", "Content-Type: Text/Plain; a=b").is("n any thing body").with("Content-Type", "text/plain")
	s.do("PATCH", "failing/global/n", "").want(405).with("Allow", "GET, HEAD, PUT, DELETE, POST")
}

func TestCapabilities(t *testing.T) {
	const path = "xcap-caps/global/index"
	s := serve(t, xcap.HandlerConfig[string]{}, failing{})
	caps := s.do("GET", path, "").with("Content-Type", "application/xcap-caps+xml").want(200,
		"<auid>xcap-caps<", "<auid>org.example.notes<", "<namespace>urn:ietf:params:xml:ns:xcap-caps<", "<namespace>urn:a&amp;b<")
	s.do("GET", path+"/~~/xcap-caps/auids/auid[2]", "").is("<auid>failing</auid>").with("ETag", caps.etag())
	s.do("GET", path, "", "If-None-Match: "+caps.etag()).want(304)
	s.do("GET", "xcap-caps/users/alice/index", "").want(404)
	s.do("DELETE", path, "").want(403)
	serve(t, xcap.HandlerConfig[string]{}).do("GET", path, "", "If-None-Match: "+caps.etag()).want(200)
	testenv.Valid(t, "xcap/xcap-caps.xsd", caps.Body.Bytes())
}
