package xmltree

import (
	"iter"
	"strings"
)

// NodeKind tells the kinds of [Node] apart.
type NodeKind int

// The kinds of node in an element's content.
const (
	ElementNode NodeKind = iota
	TextNode
	CommentNode
	InstructionNode
)

// Node is one child of an element in the XPath data model: adjacent character
// data, references and CDATA sections make one text node.
type Node struct {
	Kind       NodeKind
	Start, End int
	Element    *Element // of an ElementNode
	Target     string   // of an InstructionNode
	Value      string   // the characters of a text, comment or instruction
}

// Nodes yields all children of e, in order.
func (e *Element) Nodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		at := e.ContentStart
		for _, c := range e.Children {
			if !scanNodes(e.doc.src, at, c.Start, yield) ||
				!yield(Node{Kind: ElementNode, Start: c.Start, End: c.End, Element: c}) {
				return
			}
			at = c.End
		}
		scanNodes(e.doc.src, at, e.ContentEnd, yield)
	}
}

// Nodes yields the root element and the comments and instructions around it.
func (d *Document) Nodes() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		markup := func(n Node) bool { return n.Kind == TextNode || n.Target == "xml" || yield(n) }
		_ = scanNodes(d.src, 0, d.Root.Start, markup) &&
			yield(Node{Kind: ElementNode, Start: d.Root.Start, End: d.Root.End, Element: d.Root}) &&
			scanNodes(d.src, d.Root.End, len(d.src), markup)
	}
}

// scanNodes walks source that is known to be well-formed and to hold no element.
func scanNodes(src string, at, end int, yield func(Node) bool) bool {
	for at < end {
		rest := src[at:end]
		n := Node{Start: at}
		switch {
		case strings.HasPrefix(rest, "<!--"):
			body, _, _ := strings.Cut(rest[4:], "-->")
			n.Kind, n.Value, n.End = CommentNode, unixLines(body), at+len(body)+7
		case strings.HasPrefix(rest, "<?"):
			body, _, _ := strings.Cut(rest[2:], "?>")
			n.Kind, n.Target, n.End = InstructionNode, body, at+len(body)+4
			if i := strings.IndexAny(body, space); i >= 0 {
				n.Target, n.Value = body[:i], unixLines(strings.TrimLeft(body[i:], space))
			}
		default:
			value, length := scanText(rest)
			n.Kind, n.Value, n.End = TextNode, value, at+length
		}
		at = n.End
		if (n.Kind != TextNode || n.Value != "") && !yield(n) {
			return false
		}
	}
	return true
}

func scanText(s string) (value string, length int) {
	var b strings.Builder
	for length < len(s) {
		rest := s[length:]
		if section, ok := strings.CutPrefix(rest, "<![CDATA["); ok {
			body, _, _ := strings.Cut(section, "]]>")
			b.WriteString(unixLines(body))
			length += len(body) + len("<![CDATA[]]>")
			continue
		}
		run, _, _ := strings.Cut(rest, "<")
		if run == "" {
			break
		}
		if length == 0 && !strings.HasPrefix(rest[len(run):], "<![CDATA[") {
			return resolve(unixLines(run)), len(run)
		}
		b.WriteString(resolve(unixLines(run)))
		length += len(run)
	}
	return b.String(), length
}
