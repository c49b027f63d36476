package xmltree

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/xcap/internal/xmltest"
)

func samples(n int) []string {
	d := xmltest.Seeded(1)
	docs := make([]string, n)
	for i := range docs {
		docs[i] = xmltest.Pick(d, "", "", "\uFEFF", `<?xml version="1.0"?>`, "<?xml version='1.0' encoding='utf-8'?>\r\n<!--c-->") +
			xmltest.Document(d).String() + xmltest.Pick(d, "", "\n", "<?pi?>")
	}
	return docs
}

// canonical writes what the tree says in Canonical XML, and so shows all of it.
func canonical(doc *Document) string {
	var parts []string
	for n := range doc.Nodes() {
		parts = append(parts, canonicalNode(n))
	}
	return strings.Join(parts, "\n")
}

func canonicalNode(n Node) string {
	switch n.Kind {
	case TextNode:
		return EscapeText(n.Value)
	case CommentNode:
		return "<!--" + n.Value + "-->"
	case InstructionNode:
		if n.Value == "" {
			return "<?" + n.Target + "?>"
		}
		return "<?" + n.Target + " " + n.Value + "?>"
	}
	e := n.Element
	out := []byte("<" + e.QName())
	for _, b := range slices.SortedFunc(slices.Values(e.Bindings), func(a, b Binding) int { return cmp.Compare(a.Prefix, b.Prefix) }) {
		outer, _ := lookup(nil, b.Prefix)
		if e.Parent != nil {
			outer, _ = e.Parent.Lookup(b.Prefix)
		}
		if outer != b.URI {
			out = b.Append(out)
		}
	}
	for _, a := range slices.SortedFunc(slices.Values(e.Attrs), func(a, b Attr) int {
		return cmp.Or(cmp.Compare(a.Name.Space, b.Name.Space), cmp.Compare(a.Name.Local, b.Name.Local))
	}) {
		out = append(out, " "+strings.TrimPrefix(a.Prefix+":", ":")+a.Name.Local+`="`+EscapeAttr(a.Value)+`"`...)
	}
	out = append(out, '>')
	for child := range e.Nodes() {
		out = append(out, canonicalNode(child)...)
	}
	return string(out) + "</" + e.QName() + ">"
}

func TestSameTreeAsXmllint(t *testing.T) {
	docs := samples(1000)
	for i, want := range xmltest.Canonical(t, docs...) {
		if got := canonical(mustParse(t, docs[i])); got != want {
			t.Fatalf("%q\nwe read  %q\nxmllint  %q", docs[i], got, want)
		}
	}
}

var damage = []string{
	"", "", "<", ">", "/", "&", ";", `"`, "'", "=", " ", ":", "-", "--", "]]>", "?>", "<!", "<![CDATA[", "<!--", "<?xml ", "<?p:i?>",
	"&#x110000;", "&#xFFFF;", "&#x1F692;", "&#X41;", "&#65", "&amp;", "&e;", "\x0B", "\x7F", "\xC3", "\xED\xA0\x80", "\xC0\xAF", "\u0085", "\u00A0",
	"\u00D7", "\u00B7", "\u0300", "\uFFFF", "\uFEFF", "\U0001F692", "1", ".", "x:", "xml:", "xmlns:", "<a>", "</a>", "<a/>",
	` k="1"`, ` r:k="1"`, ` xmlns:p=""`, ` xmlns:xmlns="urn:x"`, ` xmlns:r="` + XMLNamespace + `"`, ` xmlns:xml="` + XMLNamespace + `"`,
}

func TestSameVerdictAsXmllint(t *testing.T) {
	d := xmltest.Seeded(2)
	var docs []string
	for _, doc := range samples(1000) {
		for range 5 {
			// The declaration is spared: xmllint is lax there, and knows other encodings.
			from := 0
			if strings.HasPrefix(doc, "<?xml") {
				from = strings.Index(doc, "?>") + 2
			}
			at := from + d(len(doc)-from)
			docs = append(docs, doc[:at]+xmltest.Pick(d, damage...)+doc[min(at+d(3), len(doc)):])
		}
	}
	accepted := 0
	for i, faults := range xmltest.Faults(t, docs) {
		// Namespaces in XML 1.0 §8: a processor need not check that a namespace name is a URI.
		faults = slices.DeleteFunc(faults, func(f string) bool { return strings.HasPrefix(f, "xmlns") && strings.Contains(f, ": '") })
		_, err := Parse([]byte(docs[i]))
		if (err == nil) != (len(faults) == 0) {
			t.Errorf("%q\nwe say %v; xmllint %q", docs[i], err, faults)
		}
		if err == nil {
			accepted++
		}
	}
	if t.Logf("%d of %d documents are well-formed", accepted, len(docs)); accepted < len(docs)/10 {
		t.Error("too few documents survive the damage to show anything")
	}
}
