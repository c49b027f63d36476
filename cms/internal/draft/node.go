package draft

import (
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Node is an element that is yet to be written.
type Node struct {
	name string
	// space is set if the node and its children are not in the root's namespace.
	space    string
	attrs    []attribute
	text     string
	children []Node
}

type attribute struct{ name, value string }

// Element returns a node that holds others. Its name is a step of a path.
func Element(name string, children ...Node) Node { return Node{name: name, children: children} }

// Leaf returns a node that holds text.
func Leaf(name, text string) Node { return Node{name: name, text: text} }

// Entry returns a node of the schemas' EntryType. displayName may be empty.
func Entry(name, uri, displayName string) Node {
	if displayName == "" {
		return Element(name, Leaf("uri-entry", uri))
	}
	return Element(name, Leaf("uri-entry", uri), Leaf("display-name", displayName))
}

// Copy returns the local names and text of e and all below it.
func Copy(e *xmltree.Element) Node {
	n := Leaf(e.Name.Local, Text(e))
	for _, c := range e.Children {
		if c.Name.Space == e.Name.Space {
			n.children = append(n.children, Copy(c))
		}
	}
	return n
}

// With returns n with one more attribute.
func (n Node) With(name, value string) Node {
	n.attrs = append(slices.Clip(n.attrs), attribute{name, value})
	return n
}

// Holding returns n with more children.
func (n Node) Holding(children ...Node) Node {
	n.children = append(slices.Clip(n.children), children...)
	return n
}

// In returns n and its children in another namespace.
func (n Node) In(namespace string) Node {
	n.space = namespace
	return n
}

// Numbered gives nodes the index attributes that TS 24.484 demands of entries,
// counting on from the highest among siblings.
func Numbered(siblings []*xmltree.Element, nodes []Node) []Node {
	last := 0
	for _, e := range siblings {
		if index, err := strconv.ParseInt(Attr(e, "index"), 10, 32); err == nil {
			last = max(last, int(index))
		}
	}
	for i, n := range nodes {
		nodes[i] = n.With("index", strconv.Itoa(last+1+i))
	}
	return nodes
}

func (n Node) nameIn(parent *xmltree.Element) xmltree.Name {
	if n.space != "" {
		return xmltree.Name{Space: n.space, Local: n.name}
	}
	return nameOf(parent, n.name)
}

// write appends n's markup, for a place in parent that has this indentation.
func (n Node) write(b *strings.Builder, ed *xmltree.Editor, parent *xmltree.Element, indent string) {
	hint := "mc"
	if strings.HasPrefix(n.name, "cp:") {
		hint = "cp"
	}
	tag := ed.QName(parent, n.nameIn(parent), hint)
	b.WriteString("<" + tag)
	for _, a := range n.attrs {
		b.WriteString(" " + a.name + `="` + xmltree.EscapeAttr(a.value) + `"`)
	}
	if n.text == "" && len(n.children) == 0 {
		b.WriteString("/>")
		return
	}
	b.WriteString(">" + xmltree.EscapeText(n.text))
	for _, c := range n.children {
		if c.space == "" {
			c.space = n.space
		}
		b.WriteString(deeper(indent))
		c.write(b, ed, parent, deeper(indent))
	}
	if len(n.children) > 0 {
		b.WriteString(indent)
	}
	b.WriteString("</" + tag + ">")
}

func deeper(indent string) string {
	if indent == "" {
		return ""
	}
	return indent + "  "
}

// indentOf returns the line break and indentation before e, if it starts a line.
func indentOf(e *xmltree.Element) string {
	if e.Parent == nil {
		return "\n"
	}
	space := e.Indent()
	at := strings.LastIndexByte(space, '\n')
	if at < 0 {
		return ""
	}
	if at > 0 && space[at-1] == '\r' {
		at--
	}
	return space[at:]
}
