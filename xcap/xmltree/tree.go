// Package xmltree reads XML strictly and keeps the bytes.
//
// [Parse] accepts namespace-well-formed XML 1.0 in UTF-8 with no DOCTYPE,
// within fixed limits. It returns a [Document] whose every [Element] and [Attr]
// knows its place in the source, so that a change is a splice of bytes (see
// [Editor]) and everything around it stays as its author wrote it.
//
// A Document is immutable and safe for concurrent use. Its fields are exported
// for reading only, and its strings share memory with the source.
package xmltree

import (
	"bytes"
	"iter"
	"strconv"
	"strings"
)

// XMLNamespace is the namespace that the prefix "xml" always has.
const XMLNamespace = "http://www.w3.org/XML/1998/namespace"

const xmlnsNamespace = "http://www.w3.org/2000/xmlns/"

// Name is an expanded name: a namespace URI, possibly empty, and a local name.
type Name struct{ Space, Local string }

// Binding is a namespace declaration. The default namespace has no Prefix.
type Binding struct{ Prefix, URI string }

// Attr is an attribute. A namespace declaration is not one.
type Attr struct {
	Name   Name
	Prefix string
	// Value has its references resolved and its white space normalized.
	Value string
	// The name begins at Start; the value, with its quotes, is [ValueStart, End).
	Start, ValueStart, End int
}

// Element is an element of a [Document].
type Element struct {
	Name     Name
	Prefix   string
	Attrs    []Attr
	Bindings []Binding // declared on this element
	Parent   *Element  // nil for the root
	Children []*Element
	// The element is [Start, End) and its content [ContentStart, ContentEnd).
	// In an empty-element tag both content offsets equal End.
	Start, ContentStart, ContentEnd, End int

	doc     *Document
	hasText bool
}

// Document is a parsed document or fragment.
type Document struct {
	Root *Element

	data      []byte
	src       string // data, as a string
	inherited []Binding
	nodes     int
}

// Bytes returns the source. The caller must not change it.
func (d *Document) Bytes() []byte { return d.data }

// Size estimates the memory that d holds, for caches.
func (d *Document) Size() int { return len(d.data) + 176*d.nodes }

// Line returns the line, counted from 1, that holds a byte offset.
func (d *Document) Line(offset int) int { return lineAt(d.src, offset) }

func lineAt(src string, offset int) int {
	s := src[:min(offset, len(src))]
	return 1 + strings.Count(s, "\n") + strings.Count(s, "\r") - strings.Count(s, "\r\n")
}

// Document returns the document that e belongs to.
func (e *Element) Document() *Document { return e.doc }

// Bytes returns the element as it stands in the source.
func (e *Element) Bytes() []byte { return e.doc.data[e.Start:e.End:e.End] }

// Line returns the line on which e starts. It costs a scan of the source.
func (e *Element) Line() int { return e.doc.Line(e.Start) }

// QName returns the name as written, with its prefix.
func (e *Element) QName() string {
	if e.Prefix == "" {
		return e.Name.Local
	}
	return e.doc.src[e.Start+1 : e.Start+2+len(e.Prefix)+len(e.Name.Local)]
}

// SelfClosing reports whether e is written as an empty-element tag.
func (e *Element) SelfClosing() bool { return e.ContentEnd == e.End }

// HasText reports whether e directly holds anything but white space, comments,
// processing instructions and elements.
func (e *Element) HasText() bool { return e.hasText }

// Child returns the first child with this name. It returns nil if there is
// none or e is nil, so calls can be chained.
func (e *Element) Child(name Name) *Element {
	for c := range e.All(name) {
		return c
	}
	return nil
}

// All yields the children with this name; none if e is nil.
func (e *Element) All(name Name) iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		if e == nil {
			return
		}
		for _, c := range e.Children {
			if c.Name.Local == name.Local && c.Name.Space == name.Space && !yield(c) {
				return
			}
		}
	}
}

// Walk yields e and all elements below it, in document order.
func (e *Element) Walk() iter.Seq[*Element] {
	return func(yield func(*Element) bool) { e.walk(yield) }
}

func (e *Element) walk(yield func(*Element) bool) bool {
	if !yield(e) {
		return false
	}
	for _, c := range e.Children {
		if !c.walk(yield) {
			return false
		}
	}
	return true
}

// Attr returns the attribute with this name, or nil. e may be nil.
func (e *Element) Attr(name Name) *Attr {
	if e == nil {
		return nil
	}
	for i := range e.Attrs {
		if e.Attrs[i].Name == name {
			return &e.Attrs[i]
		}
	}
	return nil
}

// Value returns the value of an attribute in no namespace, or "". e may be nil.
func (e *Element) Value(local string) string {
	if a := e.Attr(Name{Local: local}); a != nil {
		return a.Value
	}
	return ""
}

// Text returns the character data directly in e, untrimmed. e may be nil.
func (e *Element) Text() string {
	if e == nil {
		return ""
	}
	if len(e.Children) == 0 {
		if s := e.doc.src[e.ContentStart:e.ContentEnd]; !strings.ContainsAny(s, "<&\r") {
			return s
		}
	}
	var b strings.Builder
	for n := range e.Nodes() {
		if n.Kind == TextNode {
			b.WriteString(n.Value)
		}
	}
	return b.String()
}

// Lookup returns the namespace that a prefix has at e. The empty prefix is
// always found: without a default namespace its URI is empty.
func (e *Element) Lookup(prefix string) (uri string, ok bool) {
	for at := e; at != nil; at = at.Parent {
		for _, b := range at.Bindings {
			if b.Prefix == prefix {
				return b.URI, true
			}
		}
	}
	return lookup(e.doc.inherited, prefix)
}

func lookup(scope []Binding, prefix string) (string, bool) {
	for i := len(scope) - 1; i >= 0; i-- {
		if scope[i].Prefix == prefix {
			return scope[i].URI, true
		}
	}
	if prefix == "xml" {
		return XMLNamespace, true
	}
	return "", prefix == ""
}

// Scope returns the bindings in force at e, outermost first, each prefix once.
// It leaves out "xml" unless declared, and an undeclared default namespace.
func (e *Element) Scope() []Binding {
	var scope []Binding
	if e.Parent != nil {
		scope = e.Parent.Scope()
	} else {
		scope = rebind(nil, e.doc.inherited)
	}
	return rebind(scope, e.Bindings)
}

func rebind(scope, declared []Binding) []Binding {
	for _, b := range declared {
		for i := range scope {
			if scope[i].Prefix == b.Prefix {
				scope = append(scope[:i], scope[i+1:]...)
				break
			}
		}
		if b.URI != "" {
			scope = append(scope, b)
		}
	}
	return scope
}

// Standalone returns e's bytes with the bindings that it inherits declared on
// it, so that they mean the same as a document or under any other parent.
func (e *Element) Standalone() []byte {
	at := e.Start + 1 + len(e.QName())
	out := bytes.Clone(e.doc.data[e.Start:at])
	for _, b := range e.Scope() {
		if !e.declares(b.Prefix) {
			out = b.Append(out)
		}
	}
	if uri, _ := e.Lookup(""); uri == "" && !e.declares("") {
		out = Binding{}.Append(out)
	}
	return append(out, e.doc.data[at:e.End]...)
}

func (e *Element) declares(prefix string) bool {
	for _, b := range e.Bindings {
		if b.Prefix == prefix {
			return true
		}
	}
	return false
}

// Append appends the declaration, after a space, as it is written in a tag.
func (b Binding) Append(dst []byte) []byte {
	dst = append(dst, " xmlns"...)
	if b.Prefix != "" {
		dst = append(append(dst, ':'), b.Prefix...)
	}
	return append(append(append(dst, `="`...), EscapeAttr(b.URI)...), '"')
}

// Path names e for an error message, as in "/group/list/entry[2]".
func (e *Element) Path() string {
	if e.Parent == nil {
		return "/" + e.QName()
	}
	position, count := 0, 0
	for c := range e.Parent.All(e.Name) {
		if count++; c == e {
			position = count
		}
	}
	path := e.Parent.Path() + "/" + e.QName()
	if count > 1 {
		path += "[" + strconv.Itoa(position) + "]"
	}
	return path
}
