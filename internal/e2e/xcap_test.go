package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	xcapDoc     = "resource-lists/users/sip:alice@" + csctest.Domain + "/index"
	xcapList    = xcapDoc + "/~~/resource-lists/list"
	xcapAsLists = "Content-Type: application/resource-lists+xml"
	xcapAsEl    = "Content-Type: application/xcap-el+xml"
	xcapAsAtt   = "Content-Type: application/xcap-att+xml"
)

func xcapLists(entries string) string {
	return `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="crew">` + entries + `</list></resource-lists>`
}

var xcapTwoEntries = xcapLists(`<entry uri="sip:a@example.org"/><entry uri="sip:b@example.org"/>`)

// xcapStart returns a server on which alice, whose token it returns, has a list of two.
func xcapStart(t *testing.T, options ...csctest.Option) (*csctest.Server, string) {
	t.Parallel()
	s := csctest.Start(t, options...)
	alice := s.Token(t, "alice")
	s.XCAP(t, alice, "PUT", xcapDoc, xcapTwoEntries, xcapAsLists).Want(201)
	return s, alice
}

// xcapWire is one connection, on which requests go exactly as they are written.
type xcapWire struct {
	t *testing.T
	net.Conn
	reader *bufio.Reader
}

func xcapDial(t *testing.T, s *csctest.Server) xcapWire {
	conn, err := net.Dial("tcp", s.HTTPAddr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(csctest.Patience))
	return xcapWire{t, conn, bufio.NewReader(conn)}
}

func (w xcapWire) do(token, method, target, body string, status int) (http.Header, string) {
	w.t.Helper()
	fmt.Fprintf(w, "%s %s HTTP/1.1\r\nHost: csc.example.org\r\nAuthorization: Bearer %s\r\n%s\r\nContent-Length: %d\r\n\r\n%s",
		method, target, token, xcapAsLists, len(body), body)
	resp, err := http.ReadResponse(w.reader, nil)
	if err != nil {
		w.t.Fatal(err)
	}
	answer, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status {
		w.t.Fatalf("%s %s: %d, want %d (%v)\n%s", method, target, resp.StatusCode, status, err, answer)
	}
	return resp.Header, string(answer)
}

func TestXCAPRefusalsChangeNothing(t *testing.T) {
	s, alice := xcapStart(t)
	etag := s.XCAP(t, alice, "GET", xcapDoc, "").ETag()
	conflict := func(path, body, mediaType string, texts ...string) {
		t.Helper()
		testenv.Valid(t, "xcap/xcap-error.xsd", s.XCAP(t, alice, "PUT", path, body, mediaType).Want(409).Has(texts...).Body)
	}
	s.XCAP(t, alice, "GET", xcapList+"/entry", "").Want(404)
	s.XCAP(t, alice, "DELETE", xcapList+"/entry", "").Want(404)
	conflict(xcapList+"/entry/display-name", "<display-name/>", xcapAsEl, "<no-parent")
	conflict(xcapDoc, "", xcapAsLists, "<not-well-formed")
	conflict(xcapDoc+"/~~/resource-lists/resource-lists/list", "<list/>", xcapAsEl,
		"<no-parent", "<ancestor>"+s.Root.URL()+xcapDoc+"/~~/resource-lists</ancestor>")
	conflict(xcapList+"/entry%5B3%5D", `<entry uri="sip:a@example.org"/>`, xcapAsEl, `<exists field="resource-lists/list/entry%5B3%5D/@uri"/>`)
	conflict(xcapList+"/display-name", "<display-name/>", xcapAsEl, "<schema-validation-error", "/resource-lists/list/display-name, line 1")
	conflict(xcapList+"/external", `<external anchor="elsewhere"/>`, xcapAsEl, "<constraint-failure")
	s.XCAP(t, alice, "DELETE", xcapList+"/entry%5B1%5D/@uri", "").Want(409).Has("<schema-validation-error")
	s.XCAP(t, s.Token(t, "bob"), "DELETE", xcapDoc, "").Want(403)
	s.XCAP(t, alice, "GET", xcapDoc, "", `If-None-Match: "`+etag+`"`).Want(304)

	// Not even the same content gets an ETag again.
	s.XCAP(t, alice, "DELETE", xcapDoc, "").Want(200)
	if again := s.XCAP(t, alice, "PUT", xcapDoc, xcapTwoEntries, xcapAsLists).Want(201).ETag(); again == etag {
		t.Errorf("the ETag %s was used again", etag)
	}
}

func TestXCAPTargetsOnTheWire(t *testing.T) {
	s, alice := xcapStart(t, func(c *server.Config) { c.PublicURL = "https://csc.example.org/mcx" })
	const awkward = `<entry uri="http://example.org//a/../b+c?d"/>`
	s.XCAP(t, alice, "PUT", xcapList+"/entry%5B3%5D", awkward, xcapAsEl).Want(201)
	wire := xcapDial(t, s)
	for _, root := range []string{"/xcap-root/", "/mcx/xcap-root/", "https://csc.example.org/mcx/xcap-root/", "http://csc.example.org/xcap-root/"} {
		for _, list := range []string{xcapList, strings.NewReplacer(":", "%3A", "@", "%40", "~", "%7E").Replace(xcapList)} {
			if _, got := wire.do(alice, "GET", root+list+`/entry[@uri="http://example.org//a/../b+c%3Fd"]`, "", 200); got != awkward {
				t.Errorf("%s%s: %s", root, list, got)
			}
		}
	}
}

func TestXCAPExpiredTokenKeepsTheConnection(t *testing.T) {
	var later atomic.Int64
	s, expired := xcapStart(t, func(c *server.Config) {
		c.Now = func() time.Time { return time.Now().Add(time.Duration(later.Load())) }
	})
	later.Store(int64(2 * time.Hour))
	wire, body := xcapDial(t, s), xcapLists(strings.Repeat(" ", 10_000))
	if header, _ := wire.do(expired, "PUT", "/xcap-root/"+xcapDoc+"2", body, 401); !strings.Contains(header.Get("WWW-Authenticate"), "invalid_token") {
		t.Errorf("the headers are %v", header)
	}
	wire.do(s.Token(t, "alice"), "PUT", "/xcap-root/"+xcapDoc+"2", body, 201)
}

func TestXCAPParallelWrites(t *testing.T) {
	s, alice := xcapStart(t)
	nodes := []*csctest.Server{s, s.Node(t)}
	race := func(send func(node *csctest.Server, i int) *csctest.Response) map[int]int {
		statuses := make([]int, 40)
		var all sync.WaitGroup
		for i := range statuses {
			all.Go(func() { statuses[i] = send(nodes[i%2], i).Status })
		}
		all.Wait()
		count := map[int]int{}
		for _, status := range statuses {
			count[status]++
		}
		return count
	}
	insert := func(node *csctest.Server, uri string, headers ...string) *csctest.Response {
		return node.XCAP(t, alice, "PUT", xcapList+"/entry%5B@uri=%22"+uri+"%22%5D", `<entry uri="`+uri+`"/>`, append(headers, xcapAsEl)...)
	}

	got := race(func(node *csctest.Server, i int) *csctest.Response {
		return insert(node, fmt.Sprintf("sip:u%d@example.org", i))
	})
	doc := s.XCAP(t, alice, "GET", xcapDoc, "").Want(200)
	if kept := strings.Count(string(doc.Body), `"sip:u`); got[201] != 40 || kept != 40 {
		t.Errorf("the answers are %v, and %d entries were kept", got, kept)
	}
	got = race(func(node *csctest.Server, i int) *csctest.Response {
		return insert(node, fmt.Sprintf("sip:v%d@example.org", i), `If-Match: "`+doc.ETag()+`"`)
	})
	if got[201] != 1 || got[412] != 39 {
		t.Errorf("on one version: %v", got)
	}
	got = race(func(node *csctest.Server, _ int) *csctest.Response {
		return node.XCAP(t, alice, "PUT", xcapDoc+"2", xcapTwoEntries, xcapAsLists, "If-None-Match: *")
	})
	if got[201] != 1 || got[412] != 39 {
		t.Errorf("creating only: %v", got)
	}
}

func TestXCAPFilesAsEditorsSaveThem(t *testing.T) {
	s, alice := xcapStart(t)
	plain := xcapLists("\n  <entry uri=\"sip:zoë@example.org\"/>\n") + "\n"
	for _, file := range []string{
		plain,
		"\uFEFF" + plain,
		strings.ReplaceAll(`<?xml version="1.0" encoding="utf-8"?>`+"\n"+plain, "\n", "\r\n"),
		"\uFEFF<?xml version='1.0' encoding='Utf-8' standalone='yes'?>\n<!-- the crew -->\n<?xml-stylesheet href='a.xsl'?>" + plain + "<!-- end -->",
		strings.NewReplacer("</", "</rl:", "<", "<rl:", "xmlns", "xmlns:rl").Replace(plain),
		strings.Replace(plain, " xmlns", ` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b.xsd" xmlns`, 1),
	} {
		s.XCAP(t, alice, "PUT", xcapDoc, file, xcapAsLists+`; charset="UTF-8"`).Want(200)
		if got := s.XCAP(t, alice, "GET", xcapDoc, "").Want(200).Body; string(got) != file {
			t.Errorf("put %q\ngot %q", file, got)
		}
		s.XCAP(t, alice, "GET", xcapList+"/entry/@uri", "").Want(200).Has(`"sip:zoë@example.org"`)
		s.XCAP(t, alice, "PUT", xcapList+"/@name", `"night"`, xcapAsAtt).Want(200)
	}
	for file, named := range map[string]string{
		"\xFF\xFE<\x00r\x00/\x00>\x00":                          "UTF-16LE",
		`<?xml version="1.0" encoding="windows-1252"?>` + plain: "windows-1252",
		strings.ReplaceAll(plain, "ë", "\xEB"):                  "Windows-1252",
	} {
		s.XCAP(t, alice, "PUT", xcapDoc, file, xcapAsLists).Want(409).Has("<not-utf-8", named)
	}
}

func TestXCAPLimits(t *testing.T) {
	const limit = 100_000
	s, alice := xcapStart(t, func(c *server.Config) { c.MaxBody = limit })
	put := func(content string) *csctest.Response {
		return s.XCAP(t, alice, "PUT", xcapDoc, xcapLists(content), xcapAsLists)
	}
	room := limit - len(xcapLists(""))
	put(strings.Repeat(" ", room+1)).Want(413).Has("100000 bytes")
	put(strings.Repeat(" ", room)).Want(200)
	s.XCAP(t, alice, "PUT", xcapList+"/list", "<list/>", xcapAsEl).Want(409).Has("100000 bytes")
	put(strings.Repeat("<list>", xmltree.MaxDepth)).Want(409).Has("more than 100 levels")
	s.XCAP(t, alice, "GET", xcapList+strings.Repeat("/list", 2000), "").Want(414).Has("8192 bytes")
	s.XCAP(t, alice, "PUT", xcapDoc+strings.Repeat("x", 600), xcapTwoEntries, xcapAsLists).Want(409).Has("512 bytes")
	s.XCAP(t, alice, "PUT", xcapDoc, `<!DOCTYPE r [<!ENTITY e "x">]>`+xcapTwoEntries, xcapAsLists).Want(409).Has("DOCTYPE")
}

func TestXCAPDirectoryAndCapabilities(t *testing.T) {
	s, alice := xcapStart(t)
	testenv.Valid(t, "xcap/xcap-caps.xsd", s.XCAP(t, alice, "GET", "xcap-caps/global/index", "").Want(200).
		Has("<auid>resource-lists<", "<auid>org.openmobilealliance.xcap-directory<", "<auid>org.openmobilealliance.groups<").Body)

	path := "org.openmobilealliance.xcap-directory/users/" + csctest.ID("alice") + "/directory.xml"
	directory := s.XCAP(t, alice, "GET", path, "").Want(200).Has(xcapDoc, "mcptt-user-profile-1.xml")
	testenv.Valid(t, "xcap/xcap-directory.xsd", directory.Body)
	doc, err := xmltree.Parse(directory.Body)
	if err != nil {
		t.Fatal(err)
	}
	for e := range doc.Root.Walk() {
		if e.Name.Local == "entry" {
			got := s.XCAP(t, alice, "GET", strings.TrimPrefix(e.Value("uri"), s.Root.URL()), "").Want(200)
			if got.ETag() != e.Value("etag") || fmt.Sprint(len(got.Body)) != e.Value("size") {
				t.Errorf("%s is at %s with %d bytes", e.Bytes(), got.ETag(), len(got.Body))
			}
		}
	}
	s.XCAP(t, alice, "GET", path+"/~~/xcap-directory/folder%5B@auid=%22resource-lists%22%5D", "").Want(200).Has(xcapDoc).Lacks("profile")
	s.XCAP(t, s.ScopedToken(t, "alice", 0), "GET", path, "").Want(200).Has(xcapDoc).Lacks("profile-1.xml")
	s.XCAP(t, s.Token(t, "bob"), "GET", path, "").Want(403)

	admin := s.Token(t, "admin")
	s.REST(t, admin, "DELETE", "/users/alice", "").Want(204)
	s.XCAP(t, admin, "GET", xcapDoc, "").Want(404)
}
