package xcap_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/internal/xmltest"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The worked examples, and then the other cases of the rules. The digits in the
// document mark the places where an element may land.
func TestRFC4825Insertion(t *testing.T) {
	const marked = "<root" + xmlns + ">\n ①<el1 att=\"first\"/>②\n <el1 att=\"second\"/>③\n <!-- comment -->\n ④<el2 att=\"first\"/>⑤\n⑥</root>"
	unmark := strings.NewReplacer("①", "", "②", "", "③", "", "④", "", "⑤", "", "⑥", "").Replace
	for _, c := range []struct{ step, body, place string }{
		{`el1[@att="third"]`, `<el1 att="third"/>`, "③"},
		{`el1[3][@att="third"]`, `<el1 att="third"/>`, "③"},
		{`*[3][@att="third"]`, `<el1 att="third"/>`, "③"},
		{`el3`, `<el3 att="first"/>`, "⑥"},
		{`el2[@att="2"]`, `<el2 att="2"/>`, "⑤"},
		{`el2[2][@att="2"]`, `<el2 att="2"/>`, "⑤"},
		{`*[2][@att="2"]`, `<el2 att="2"/>`, "②"},
		{`el2[1][@att="2"]`, `<el2 att="2"/>`, "④"},

		{`el3[1]`, `<el3/>`, "⑥"},
		{`el3[1][@att="2"]`, `<el3 att="2"/>`, "⑥"},
		{`*[@att="2"]`, `<el1 att="2"/>`, "⑥"},
		{`*[1][@att="2"]`, `<el2 att="2"/>`, "①"},
		{`*[4]`, `<el1/>`, "⑤"},
		{`el1[3]`, `<el1/>`, "③"},
	} {
		s := holding(t, unmark(marked))
		s.node("PUT", "root/"+c.step, c.body).want(201)
		s.document().is(unmark(strings.Replace(marked, c.place, c.body, 1)))
	}
}

const sample = `<r` + xmlns + ` xmlns:p="urn:p"> <e k="1"/> <e k='a"/]&amp;'>t</e> <p:e p:k="2"><f/></p:e> </r>`

func TestGet(t *testing.T) {
	s := holding(t, sample)
	etag := s.document().with("Content-Type", "application/xml").etag()
	for _, c := range []struct{ selector, mediaType, want string }{
		{`r`, xcap.ElementMediaType, sample},
		{`r/e[1]`, xcap.ElementMediaType, `<e k="1"/>`},
		{`*/e[2][@k='a"/]&amp;']`, xcap.ElementMediaType, `<e k='a"/]&amp;'>t</e>`},
		{`r/e%5B@k=%22a&quot;/%5D&%2338;%22%5D/@k`, xcap.AttributeMediaType, `'a"/]&amp;'`},
		{`r/q:e[1]?xmlns(q=urn:p)`, xcap.ElementMediaType, `<p:e p:k="2"><f/></p:e>`},
		{`r/*[3]/@q:k?xmlns(q=urn:p)`, xcap.AttributeMediaType, `"2"`},
		{`r/*[3]/namespace::*`, xcap.NamespaceMediaType, `<p:e` + xmlns + ` xmlns:p="urn:p"/>`},
	} {
		s.node("GET", c.selector, "").is(c.want).with("Content-Type", c.mediaType).with("ETag", etag)
	}
	for _, selector := range []string{
		`r/e`, `r/e/@k`, `r/*/f`, `r/e[0]`, `r/e[3]`, `r/e[99999999999999999999]`, `r/e[2][@k="1"]`, `r/E[1]`, `r/e[1]/@m`, `r/*[3]/@k`,
		`r[@xmlns="urn:example:notes"]`, `r/@xmlns`, `r/q:e[1]?xmlns(q=urn:other)`,
	} {
		s.node("GET", selector, "").want(404)
	}
	s.node("GET", "r/p:e", "").want(400, "prefix p is not bound")

	// An unprefixed name is in the usage's namespace, whatever the document's default is.
	s = holding(t, `<n:r xmlns:n="urn:example:notes" xmlns="urn:other"><e/><n:e/></n:r>`)
	s.node("GET", "r/e", "").is("<n:e/>")
}

// Each edit turns the text old in the sample into now.
var edits = []struct {
	method, selector, body string
	status                 int
	old, now               string
}{
	{"PUT", `r/e[1]`, `<e><!--c--> <?pi?></e>`, 200, `<e k="1"/>`, `<e><!--c--> <?pi?></e>`},
	{"PUT", `r/*[1]`, `<g/>`, 200, `<e k="1"/>`, `<g/>`},
	{"PUT", `r`, `<r` + xmlns + `/>`, 200, sample, `<r` + xmlns + `/>`},
	{"PUT", `r/e[1]/*`, `<g/>`, 201, `<e k="1"/>`, `<e k="1"><g/></e>`},
	{"PUT", `r/e[2]/*[1]`, `<g/>`, 201, `t</e>`, `t<g/></e>`},
	{"PUT", `r/g`, "\uFEFF<?xml version='1.0'?>\r\n<g/>\r\n", 201, `</r>`, `<g/></r>`},
	{"PUT", `r/q:g?xmlns(q=urn:p)`, `<p:g/>`, 201, `</r>`, `<p:g/></r>`},
	{"PUT", `r/g`, `<g` + xmlns + `/>`, 201, `</r>`, `<g` + xmlns + `/></r>`},
	{"PUT", `r/e[1]/@k`, `'&lt;%41'`, 200, `k="1"`, `k='&lt;%41'`},
	{"PUT", `r/e[@k="1"]/@m`, "\"2\"\n", 201, `k="1"`, `k="1" m="2"`},
	{"PUT", `r/e[1]/@q:m?xmlns(q=urn:p)`, `"2"`, 201, `k="1"`, `k="1" p:m="2"`},
	{"PUT", `r/e[1]/@p:m?xmlns(p=urn:new)`, `"2"`, 201, `k="1"`, `k="1" xmlns:ns="urn:new" ns:m="2"`},
	{"DELETE", `r/e[1][@k="1"]`, "", 200, `<e k="1"/>`, ``},
	{"DELETE", `r/e[2]`, "", 200, `<e k='a"/]&amp;'>t</e>`, ``},
	{"DELETE", `r/e[@k="1"]/@k`, "", 200, `<e k="1"/>`, `<e/>`},
}

func TestEdits(t *testing.T) {
	for _, c := range edits {
		s := holding(t, sample)
		before := s.document().etag()
		done := s.node(c.method, c.selector, c.body).want(c.status)
		s.document().is(strings.Replace(sample, c.old, c.now, 1)).with("ETag", done.etag())
		if done.etag() == before || done.Body.Len() > 0 {
			t.Errorf("%s: the ETag stayed, or the answer is %q", done.request, done.Body)
		}
	}
}

var conflicts = []struct {
	method, selector, body string
	want                   xcap.Condition
	says                   string
}{
	{"PUT", `r/g/h`, `<h/>`, xcap.NoParent, "<ancestor>" + rootURL + index + "/~~/r</ancestor>"},
	{"PUT", `r/e[1]/g/@k`, `"1"`, xcap.NoParent, "/~~/r/e%5B1%5D</ancestor>"},
	{"PUT", `other/g`, `<g/>`, xcap.NoParent, index + "</ancestor>"},
	{"PUT", `r/e/g`, `<g/>`, xcap.NoParent, "more than one element"},
	{"PUT", `r/e`, `<e/>`, xcap.CannotInsert, "more than one element"},
	{"PUT", `r/e[4]`, `<e/>`, xcap.CannotInsert, "from 1 to 3 (at /r, line 1)"},
	{"PUT", `r/g[2]`, `<g/>`, xcap.CannotInsert, ""},
	{"PUT", `r/e[0]`, `<e/>`, xcap.CannotInsert, ""},
	{"PUT", `r/g`, `<h/>`, xcap.CannotInsert, ""},
	{"PUT", `r/g`, `<g xmlns="urn:other"/>`, xcap.CannotInsert, ""},
	{"PUT", `r/e[1]`, `<g/>`, xcap.CannotInsert, ""},
	{"PUT", `r/e[@k="2"]`, `<e k="3"/>`, xcap.CannotInsert, ""},
	{"PUT", `r/e[@k="1"]/@k`, `"2"`, xcap.CannotInsert, "old value"},
	{"PUT", `r/@xmlns`, `"urn:other"`, xcap.CannotInsert, "not an attribute"},
	{"PUT", `other`, `<other` + xmlns + `/>`, xcap.CannotInsert, "root"},
	{"PUT", `r/g`, ``, xcap.NotXMLFrag, ""},
	{"PUT", `r/g`, `<g/><g/>`, xcap.NotXMLFrag, ""},
	{"PUT", `r/g`, "\n\n<g>", xcap.NotXMLFrag, "line 3"},
	{"PUT", `r/g`, `text`, xcap.NotXMLFrag, ""},
	{"PUT", `r/g`, `<!--c--><g/>`, xcap.NotXMLFrag, "comment"},
	{"PUT", `r/q:g?xmlns(q=urn:p)`, `<q:g/>`, xcap.NotXMLFrag, "prefix q"},
	{"PUT", `r/g`, "<g>\xE9</g>", xcap.NotUTF8, "0xE9"},
	{"PUT", `r/@k`, "\"\xE9\"", xcap.NotUTF8, "0xE9"},
	{"PUT", `r/@k`, `bare`, xcap.NotXMLAttValue, "quotes"},
	{"PUT", `r/@k`, `"1" m="2"`, xcap.NotXMLAttValue, ""},
	{"PUT", `r/@k`, `"a&b"`, xcap.NotXMLAttValue, ""},
	{"PUT", `r/g`, strings.Repeat("<g>", xmltree.MaxDepth) + strings.Repeat("</g>", xmltree.MaxDepth), xcap.ConstraintFailure, "levels"},
	{"DELETE", `r/e[1]`, ``, xcap.CannotDelete, "/r/e[1], line 1"},
	{"DELETE", `r`, ``, xcap.CannotDelete, "root"},
}

func TestConflicts(t *testing.T) {
	s := holding(t, sample)
	etag := s.document().etag()
	reports := map[xcap.Condition][]byte{}
	for _, c := range conflicts {
		refused := s.node(c.method, c.selector, c.body).want(409, c.says)
		if reports[c.want] = refused.Body.Bytes(); refused.condition() != c.want {
			t.Errorf("%s: %s, want %s", refused.request, refused.Body, c.want)
		}
	}
	s.do("PUT", home+"missing/~~/r", "<r/>").want(409, "<no-parent", rootURL+home+"</ancestor>")
	s.do("PUT", index, "<r>").want(409, "<not-well-formed")
	s.do("PUT", index, `<!DOCTYPE r><r/>`).want(409, "<not-well-formed", "DOCTYPE")
	for _, target := range []string{home + "missing", home + "missing/~~/r", index + "/~~/r/e", index + "/~~/r/@k"} {
		s.do("DELETE", target, "").want(404)
	}
	s.document().is(sample).with("ETag", etag)
	for _, report := range reports {
		testenv.Valid(t, "xcap/xcap-error.xsd", report)
	}
}

// checkWrite makes one write. If it is refused nothing has changed; otherwise
// GET returns what was put, or nothing after a DELETE, and a repeat changes nothing.
func checkWrite(s server, method, selector, body string) (status int) {
	before := s.document()
	done := s.node(method, selector, body)
	after := s.document()
	switch done.condition(); {
	case done.Code >= 500:
		s.t.Fatalf("%s: %d", done.request, done.Code)
	case done.Code >= 400:
		after.is(before.Body.String()).with("ETag", before.etag())
	case method == "DELETE":
		s.node("GET", selector, "").want(404)
	default:
		if got := s.node("GET", selector, "").want(200).with("ETag", done.etag()).Body.String(); got == "" || !strings.Contains(body, got) {
			s.t.Fatalf("%s: put %q, got %q", done.request, body, got)
		}
		s.node(method, selector, body).want(200)
		s.document().is(after.Body.String())
	}
	return done.Code
}

func TestGetAfterPutAndNoChangeAfterRefusal(t *testing.T) {
	seen := map[string]int{}
	testenv.Check(t, func(t *rapid.T) {
		d := xmltest.Drawn(t)
		s := holding(t, xmltest.Document(d).String())
		for range 30 {
			selector := "*"
			for range d(3) {
				selector += "/" + xmltest.Pick(d, "*", "*", "*", "a", "q:a") + xmltest.Pick(d, "[1]", "[2]", "", "[3]") + xmltest.Pick(d, "", "", "", `[@k="1"]`)
			}
			body := xmltest.Element(d, 1).String()
			if d(3) == 0 {
				selector, body = selector+xmltest.Pick(d, "/@k", "/@q:k", "/@xml:lang"), xmltest.AttValue(d)
			}
			method := xmltest.Pick(d, "PUT", "PUT", "DELETE")
			seen[fmt.Sprint(method, checkWrite(s, method, selector+"?xmlns(q=urn:p)", body))]++
		}
	})
	for _, outcome := range []string{"PUT200", "PUT201", "PUT409", "DELETE200", "DELETE404", "DELETE409"} {
		if seen[outcome] == 0 {
			t.Errorf("no run came to %s: %v", outcome, seen)
		}
	}
}

func FuzzWrite(f *testing.F) {
	for _, c := range edits {
		f.Add(sample, c.method == "PUT", c.selector, c.body)
	}
	for _, c := range conflicts {
		f.Add(sample, c.method == "PUT", c.selector, c.body)
	}
	f.Fuzz(func(t *testing.T, doc string, put bool, selector, body string) {
		if _, err := xmltree.Parse([]byte(doc)); err == nil {
			checkWrite(holding(t, doc), map[bool]string{true: "PUT", false: "DELETE"}[put], selector, body)
		}
	})
}
