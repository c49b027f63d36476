package diff

import (
	"slices"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The kinds of node beyond those of an element's content.
const (
	documentNode xmltree.NodeKind = -1 - iota
	fillerNode                    // the XML declaration, and white space outside the root element
)

// node is a part of a document that is being patched. An element is taken apart
// only when an operation reaches into it, and all else keeps its bytes.
type node struct {
	kind   xmltree.NodeKind
	parent *node
	text          // of what is no element
	target string // of a processing instruction

	source   *xmltree.Element
	tag      *tag // nil until needed
	children []*node
	expanded bool // children stands for the content of source
}

// text is markup and the characters that it stands for.
type text struct{ raw, value string }

func (t text) plus(next text) text { return text{t.raw + next.raw, t.value + next.value} }

// tag is a start tag in pieces. Namespace declarations are among its attributes.
type tag struct {
	prefix, local string
	attrs         []attribute
	padding       string // white space before the end
}

type attribute struct {
	prefix, local string
	lead          string // the markup from the white space before the name up to the quote
	text                 // with its quotes
}

func qname(prefix, local string) string {
	if prefix == "" {
		return local
	}
	return prefix + ":" + local
}

func splitName(qname string) (prefix, local string) {
	if prefix, local, ok := strings.Cut(qname, ":"); ok {
		return prefix, local
	}
	return "", qname
}

// declared returns the prefix that a binds, if it is a namespace declaration.
func (a *attribute) declared() (prefix string, ok bool) {
	if a.prefix == "xmlns" {
		return a.local, true
	}
	return "", a.prefix == "" && a.local == "xmlns"
}

func (a *attribute) set(value string) {
	a.text = text{`"` + xmltree.EscapeAttr(value) + `"`, value}
}

func startTag(e *xmltree.Element) []byte { return e.Bytes()[:e.ContentStart-e.Start] }

func endTag(e *xmltree.Element) []byte { return e.Bytes()[e.ContentEnd-e.Start:] }

// readTag takes apart a tag that is known to be well-formed.
func readTag(e *xmltree.Element) *tag {
	t := &tag{prefix: e.Prefix, local: e.Name.Local}
	rest := string(startTag(e)[1+len(e.QName()):])
	for range len(e.Attrs) + len(e.Bindings) {
		open := strings.IndexAny(rest, `"'`)
		end := open + strings.IndexByte(rest[open+1:], rest[open]) + 2
		a := attribute{lead: rest[:open], text: text{raw: rest[open:end]}}
		a.prefix, a.local = splitName(strings.Trim(a.lead, " \t\r\n="))
		a.value, _ = xmltree.ParseAttValue(a.raw) // the document's parser accepted it
		t.attrs, rest = append(t.attrs, a), rest[end:]
	}
	t.padding = strings.TrimRight(rest, "/>")
	return t
}

func (t *tag) index(prefix, local string) int {
	return slices.IndexFunc(t.attrs, func(a attribute) bool { return a.prefix == prefix && a.local == local })
}

func (t *tag) add(prefix, local, value string) {
	a := attribute{prefix: prefix, local: local, lead: " " + qname(prefix, local) + "="}
	a.set(value)
	t.attrs = append(t.attrs, a)
}

func (t *tag) remove(i int) { t.attrs = slices.Delete(t.attrs, i, i+1) }

// append leaves out the closing ">" or "/>".
func (t *tag) append(dst []byte) []byte {
	dst = concat(dst, "<", qname(t.prefix, t.local))
	for _, a := range t.attrs {
		dst = concat(dst, a.lead, a.raw)
	}
	return concat(dst, t.padding)
}

func newNode(parent *node, n xmltree.Node, source []byte) *node {
	if n.Kind == xmltree.ElementNode {
		return &node{parent: parent, source: n.Element}
	}
	return &node{kind: n.Kind, parent: parent, target: n.Target, text: text{string(source[n.Start:n.End]), n.Value}}
}

func newDocument(doc *xmltree.Document) *node {
	d, source, at := &node{kind: documentNode, expanded: true}, doc.Bytes(), 0
	for n := range doc.Nodes() {
		filler := xmltree.Node{Kind: fillerNode, Start: at, End: n.Start}
		d.children, at = append(d.children, newNode(d, filler, source), newNode(d, n, source)), n.End
	}
	d.children = append(d.children, newNode(d, xmltree.Node{Kind: fillerNode, Start: at, End: len(source)}, source))
	return d
}

// contentOf returns the children of e as children of parent.
func contentOf(e *xmltree.Element, parent *node) (nodes []*node) {
	for n := range e.Nodes() {
		nodes = append(nodes, newNode(parent, n, e.Document().Bytes()))
	}
	return nodes
}

func (n *node) nodes() []*node {
	if !n.expanded && n.kind == xmltree.ElementNode {
		n.children, n.expanded = contentOf(n.source, n), true
	}
	return n.children
}

func (n *node) open() *tag {
	if n.tag == nil {
		n.tag = readTag(n.source)
	}
	return n.tag
}

// lookup returns the namespace that a prefix has at n, or "".
func (n *node) lookup(prefix string) string {
	for ; n.kind == xmltree.ElementNode; n = n.parent {
		for _, a := range n.open().attrs {
			if p, ok := a.declared(); ok && p == prefix {
				return a.value
			}
		}
	}
	if prefix == "xml" {
		return xmltree.XMLNamespace
	}
	return ""
}

func (n *node) is(name xmltree.Name) bool {
	return n.kind == xmltree.ElementNode && n.source.Name.Local == name.Local && n.lookup(n.open().prefix) == name.Space
}

// attr returns the index in n's tag of an attribute, or -1.
func (n *node) attr(name xmltree.Name) int {
	return slices.IndexFunc(n.open().attrs, func(a attribute) bool {
		if _, declaration := a.declared(); declaration || a.local != name.Local {
			return false
		}
		return a.prefix == "" && name.Space == "" || a.prefix != "" && n.lookup(a.prefix) == name.Space
	})
}

// stringValue is that of XPath 1.0 §5.2.
func (n *node) stringValue() string {
	if n.kind == xmltree.TextNode {
		return n.value
	}
	var b strings.Builder
	for _, c := range n.nodes() {
		b.WriteString(c.stringValue())
	}
	return b.String()
}

// splice puts nodes in the place of the children [from, to), and merges text
// that comes to stand together (RFC 5261 §4.3.5).
func (n *node) splice(from, to int, nodes ...*node) {
	n.children = slices.Replace(n.nodes(), from, to, nodes...)
	n.merge(from + len(nodes))
	if len(nodes) > 0 {
		n.merge(from)
	}
}

func (n *node) merge(i int) {
	if i == 0 || i == len(n.children) || n.children[i-1].kind != xmltree.TextNode || n.children[i].kind != xmltree.TextNode {
		return
	}
	a, b := n.children[i-1], n.children[i]
	// Side by side, two harmless pieces can spell a CRLF or a "]]>".
	seam := a.raw[max(len(a.raw)-2, 0):] + b.raw[:min(len(b.raw), 2)]
	unsafe := strings.HasSuffix(a.raw, "\r") && b.raw[0] == '\n' || strings.Contains(seam, "]]>")
	if a.text = a.plus(b.text); unsafe {
		a.raw = xmltree.EscapeText(a.value)
	}
	n.children = slices.Delete(n.children, i, i+1)
}

func (n *node) append(dst []byte) []byte {
	switch {
	case n.kind == documentNode:
		return n.appendChildren(dst)
	case n.kind != xmltree.ElementNode:
		return append(dst, n.raw...)
	case n.tag == nil && !n.expanded:
		return append(dst, n.source.Bytes()...)
	}
	dst = n.open().append(dst)
	if n.source.SelfClosing() && len(n.children) == 0 {
		return append(dst, "/>"...)
	}
	if dst = append(dst, '>'); n.expanded {
		dst = n.appendChildren(dst)
	} else {
		dst = append(dst, content(n.source)...)
	}
	if !n.source.SelfClosing() && n.tag.prefix == n.source.Prefix {
		return append(dst, endTag(n.source)...)
	}
	return concat(dst, "</", qname(n.tag.prefix, n.tag.local), ">")
}

func (n *node) appendChildren(dst []byte) []byte {
	for _, c := range n.children {
		dst = c.append(dst)
	}
	return dst
}
