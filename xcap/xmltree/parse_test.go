package xmltree

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func mustParse(t testing.TB, source string) *Document {
	t.Helper()
	doc, err := Parse([]byte(source))
	if err != nil {
		t.Fatalf("%v\n%.500q", err, source)
	}
	return doc
}

var refused = []struct {
	source string
	fault  Fault
	want   string
}{
	{"", Malformed, "line 1: there is no root element"},
	{"hello <a/>", Malformed, "text before the root"},
	{"<a/>\n<b/>", Malformed, "line 2: there is content after the root"},
	{"<a>\r\n<b>\r</a>", Malformed, `line 3: found "</a>" where the element b of line 2 must end`},
	{"<a></ab>", Malformed, "must end"},
	{"<a>", Malformed, "not closed"},
	{"<a", Malformed, "ends inside a tag"},
	{"<1/>", Malformed, "expected a name"},
	{`<a k="1" k="2"/>`, Malformed, "appears twice"},
	{`<a xmlns:p="u" xmlns:q="u" p:k="1" q:k="2"/>`, Malformed, "appears twice"},
	{`<a k="1"m="2"/>`, Malformed, "unexpected"},
	{`<a k=1/>`, Malformed, "quotes"},
	{`<a k/>`, Malformed, "has no value"},
	{`<a k="<"/>`, Malformed, "&lt;"},
	{`<p:a/>`, Malformed, "prefix p is not declared"},
	{`<a><b xmlns:p="u"/><c p:k=""/></a>`, Malformed, "prefix p is not declared"},
	{`<a xmlns:p=""/>`, Malformed, "empty namespace"},
	{`<a xmlns="u" xmlns="u"/>`, Malformed, "declared twice"},
	{`<a xmlns:xml="u"/>`, Malformed, "reserved"},
	{`<a xmlns="` + XMLNamespace + `"/>`, Malformed, "reserved"},
	{"<a>Fire & Rescue</a>", Malformed, "write & as &amp;"},
	{"<a>&nbsp;</a>", Malformed, "not a reference"},
	{"<a>&#0;</a>", Malformed, "not a reference"},
	{"<a>&#xD800;</a>", Malformed, "not a reference"},
	{"<a>]]></a>", Malformed, "]]&gt;"},
	{"<a>\x01</a>", Malformed, "U+0001"},
	{"<a>\uFFFE</a>", Malformed, "U+FFFE"},
	{"<a><!-- -- --></a>", Malformed, `holds "--"`},
	{"<a><![CDATA[</a>", Malformed, "CDATA"},
	{"\n<?xml version='1.0'?><a/>", Malformed, "line 2: the XML declaration must be the very first"},
	{`<?xml encoding="UTF-8"?><a/>`, Malformed, "declaration is malformed"},
	{`<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`, Malformed, "DOCTYPE"},
	{"<a>\nZ\xFCrich</a>", NotUTF8, "line 2: the byte 0xFC"},
	{"\xFF\xFE<\x00a\x00/\x00>\x00", NotUTF8, "UTF-16LE"},
	{"\x00<\x00a\x00/\x00>", NotUTF8, "UTF-16BE"},
	{"\xFF\xFE\x00\x00<\x00\x00\x00", NotUTF8, "UTF-32LE"},
	{`<?xml version="1.0" encoding="ISO-8859-1"?><a/>`, NotUTF8, "ISO-8859-1"},
}

func TestRefusalsNameTheirCause(t *testing.T) {
	for _, c := range refused {
		_, err := Parse([]byte(c.source))
		if e, ok := errors.AsType[*Error](err); !ok || e.Fault != c.fault || !strings.Contains(e.Error(), c.want) {
			t.Errorf("%q: %v; want fault %d with %q", c.source, err, c.fault, c.want)
		}
	}
}

func numbered(format string, from, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, from+i)
	}
	return b.String()
}

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		limit int
		make  func(n int) string
	}{
		{MaxDepth, func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) }},
		{MaxAttrs, func(n int) string { return "<a" + numbered(` k%d=""`, 0, n) + "/>" }},
		{MaxBindings, func(n int) string {
			const declaration = ` xmlns:p%d="u"`
			return "<a" + numbered(declaration, 0, 100) + "><a" + numbered(declaration, 100, 100) +
				"><a" + numbered(declaration, 200, n-200) + "/></a></a>"
		}},
		{MaxName, func(n int) string { return "<" + strings.Repeat("a", n) + "/>" }},
		{MaxName, func(n int) string { return `<a xmlns="` + strings.Repeat("u", n) + `"/>` }},
		{MaxNodes, func(n int) string {
			return "<a>" + strings.Repeat(`<b k="" l="" m=""/>`, (n-1)/4) + strings.Repeat("<b/>", (n-1)%4) + "</a>"
		}},
	} {
		mustParse(t, c.make(c.limit))
		_, err := Parse([]byte(c.make(c.limit + 1)))
		if e, ok := errors.AsType[*Error](err); !ok || e.Fault != OverLimit || !strings.Contains(e.Message, fmt.Sprint(c.limit)) {
			t.Errorf("past the limit of %d: %v", c.limit, err)
		}
	}
}

func TestTree(t *testing.T) {
	doc := mustParse(t, "\uFEFF<?xml version='1.0' encoding='utf-8' standalone='yes' ?>\r\n"+
		`<r xmlns="urn:r" xmlns:p="urn:p"><e/>`+"\r\n"+`<e k='a&#9;b	c' p:k="2">x<![CDATA[<]]><!--c-->&amp;<n xmlns=""/></e></r>`)
	e := doc.Root.Children[1]
	for _, c := range [][2]string{
		{e.Value("k"), "a\tb c"},
		{e.Attr(Name{"urn:p", "k"}).Value, "2"},
		{e.Text(), "x<&"},
		{doc.Root.Text(), "\n"},
		{fmt.Sprint(e.Name, e.Line(), e.HasText(), doc.Root.HasText()), "{urn:r e} 3 true false"},
		{e.Child(Name{Local: "n"}).Path(), "/r/e[2]/n"},
		{e.Child(Name{"urn:r", "n"}).Child(Name{Local: "below"}).Text(), ""},
		{string(doc.Root.Children[0].Standalone()), `<e xmlns="urn:r" xmlns:p="urn:p"/>`},
		{string(e.Children[0].Standalone()), `<n xmlns:p="urn:p" xmlns=""/>`},
		{EscapeText("a<&>\r\x00\xFF"), "a&lt;&amp;&gt;&#xD;\uFFFD\uFFFD"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

// FuzzParse checks that whatever is accepted is whole: its nodes cover its
// bytes, and its canonical form means the same.
func FuzzParse(f *testing.F) {
	for _, c := range refused {
		f.Add([]byte(c.source))
	}
	for _, source := range samples(20) {
		f.Add([]byte(source))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := Parse(data)
		if err != nil {
			if e, ok := errors.AsType[*Error](err); !ok || e.Line < 1 || !IsText(e.Message) {
				t.Fatalf("the error is %#v", err)
			}
			return
		}
		for e := range doc.Root.Walk() {
			at := e.ContentStart
			for n := range e.Nodes() {
				if gap := string(data[at:n.Start]); strings.ReplaceAll(gap, "<![CDATA[]]>", "") != "" {
					t.Fatalf("%q is in no node", gap)
				}
				at = n.End
			}
			if e.HasText() != (TrimSpace(e.Text()) != "") {
				t.Fatalf("HasText is %v for %q", e.HasText(), e.Text())
			}
			if alone, err := Parse(e.Standalone()); err == nil && alone.Root.Name != e.Name {
				t.Fatalf("%v stands alone as %v", e.Name, alone.Root.Name)
			}
		}
		if form := canonical(doc); canonical(mustParse(t, form)) != form {
			t.Fatalf("the canonical form %q does not read back", form)
		}
	})
}
