package xmltree

import (
	"strconv"
	"strings"
	"unsafe"
)

// Parse reads a document. It keeps data, which the caller must not change.
func Parse(data []byte) (*Document, error) { return ParseFragment(data, nil) }

// ParseFragment is [Parse] for an element that will stand where the given
// bindings are in force; see [Element.Scope].
func ParseFragment(data []byte, scope []Binding) (*Document, error) {
	src := unsafe.String(unsafe.SliceData(data), len(data))
	doc := &Document{data: data, src: src, inherited: scope}
	p := parser{src: src, doc: doc, scope: append(make([]Binding, 0, len(scope)+8), scope...)}
	if err := p.begin(); err != nil {
		return nil, err
	}
	if err := p.misc(); err != nil {
		return nil, err
	}
	if at := pastMaxNodes(src); at >= 0 {
		return nil, p.overLimit(at, MaxNodes, "elements and attributes")
	}
	if p.at == len(src) {
		return nil, p.malformed(p.at, "there is no root element")
	}
	if src[p.at] != '<' {
		return nil, p.malformed(p.at, "there is text before the root element")
	}
	var err error
	if doc.Root, err = p.element(nil, 1); err != nil {
		return nil, err
	}
	if err := p.misc(); err != nil {
		return nil, err
	}
	if p.at != len(src) {
		return nil, p.malformed(p.at, "there is content after the root element")
	}
	return doc, nil
}

// ParseAttValue reads an attribute value with its quotes, the production
// AttValue of XML 1.0 §2.3, and returns what it means.
func ParseAttValue(s string) (string, error) {
	p := parser{src: s}
	if err := p.begin(); err != nil {
		return "", err
	}
	p.at = 0
	value, err := p.attValue()
	if err == nil && p.at != len(s) {
		return "", p.malformed(p.at, "there is content after the closing quote")
	}
	return value, err
}

type parser struct {
	src   string
	at    int
	doc   *Document
	scope []Binding

	// Nodes are cut from slabs, so that a document costs few allocations.
	elements slab[Element]
	attrs    slab[Attr]
	pointers slab[*Element]
	// The attributes of the current tag, and the children of the open elements.
	tag      []Attr
	children []*Element
}

type slab[T Element | Attr | *Element] struct {
	free []T
	used int
}

// take returns n items. It sizes a new slab by how many the source has needed
// so far, of which the share done has been read.
func (s *slab[T]) take(n int, done float64) []T {
	if n > len(s.free) {
		size := 16
		if s.used > 0 {
			size = min(int(float64(s.used)*(1-done)/done)+4, 16*s.used, 4096)
		}
		s.free = make([]T, max(n, size))
	}
	s.used += n
	out := s.free[:n:n]
	s.free = s.free[n:]
	return out
}

func (p *parser) done() float64 { return float64(p.at+1) / float64(len(p.src)+1) }

func (p *parser) skipSpace() bool {
	start := p.at
	for p.at < len(p.src) && isSpace(p.src[p.at]) {
		p.at++
	}
	return p.at > start
}

func (p *parser) skip(c byte) bool {
	if p.at < len(p.src) && p.src[p.at] == c {
		p.at++
		return true
	}
	return false
}

func (p *parser) ncName() (string, error) {
	n := nameLength(p.src[p.at:])
	switch {
	case n > MaxName:
		return "", p.overLimit(p.at, MaxName, "bytes in a name")
	case n > 0:
		p.at += n
		return p.src[p.at-n : p.at], nil
	case p.at == len(p.src):
		return "", p.malformed(p.at, "the input ends inside a tag")
	}
	return "", p.malformed(p.at, "expected a name, found "+p.excerpt(p.at))
}

// excerpt quotes a little of the source for an error message.
func (p *parser) excerpt(at int) string {
	return strconv.Quote(strings.ToValidUTF8(p.src[at:min(at+12, len(p.src))], ""))
}

func (p *parser) qName() (prefix, local string, err error) {
	if local, err = p.ncName(); err == nil && p.skip(':') {
		prefix = local
		local, err = p.ncName()
	}
	return prefix, local, err
}

func (p *parser) element(parent *Element, depth int) (*Element, error) {
	if depth > MaxDepth {
		return nil, p.overLimit(p.at, MaxDepth, "levels of elements")
	}
	e := &p.elements.take(1, p.done())[0]
	e.doc, e.Parent, e.Start = p.doc, parent, p.at
	outer := len(p.scope)
	if err := p.startTag(e); err != nil {
		return nil, err
	}
	p.doc.nodes += 1 + len(e.Attrs) + len(e.Bindings) // see pastMaxNodes
	e.ContentStart, e.ContentEnd = p.at, p.at
	if p.src[p.at-2] != '/' {
		if err := p.content(e, depth); err != nil {
			return nil, err
		}
	}
	e.End = p.at
	p.scope = p.scope[:outer]
	return e, nil
}

func (p *parser) startTag(e *Element) (err error) {
	p.at++
	if e.Prefix, e.Name.Local, err = p.qName(); err != nil {
		return err
	}
	p.tag = p.tag[:0]
	for {
		spaced := p.skipSpace()
		if p.skip('>') {
			break
		}
		if strings.HasPrefix(p.src[p.at:], "/>") {
			p.at += 2
			break
		}
		if !spaced && p.at < len(p.src) {
			return p.malformed(p.at, "unexpected "+p.excerpt(p.at)+" in the tag of "+e.QName())
		}
		if len(p.tag)+len(e.Bindings) == MaxAttrs {
			return p.overLimit(p.at, MaxAttrs, "attributes on one element")
		}
		if err := p.attribute(e); err != nil {
			return err
		}
	}
	return p.bindNames(e)
}

func (p *parser) attribute(e *Element) (err error) {
	a := Attr{Start: p.at}
	if a.Prefix, a.Name.Local, err = p.qName(); err != nil {
		return err
	}
	if p.skipSpace(); !p.skip('=') {
		return p.malformed(a.Start, "the attribute "+a.Name.Local+" has no value")
	}
	p.skipSpace()
	a.ValueStart = p.at
	if a.Value, err = p.attValue(); err != nil {
		return err
	}
	a.End = p.at
	switch {
	case a.Prefix == "xmlns":
		return p.declare(e, Binding{a.Name.Local, a.Value})
	case a.Prefix == "" && a.Name.Local == "xmlns":
		return p.declare(e, Binding{"", a.Value})
	}
	p.tag = append(p.tag, a)
	return nil
}

func (p *parser) attValue() (string, error) {
	if !p.skip('"') && !p.skip('\'') {
		return "", p.malformed(p.at, "an attribute value must stand in quotes")
	}
	n := strings.IndexByte(p.src[p.at:], p.src[p.at-1])
	if n < 0 {
		return "", p.malformed(p.at, "an attribute value has no closing quote")
	}
	start, raw, plain := p.at, p.src[p.at:p.at+n], true
	p.at += n + 1
	for i := range len(raw) {
		if c := raw[i]; c == '<' {
			return "", p.malformed(start+i, `an attribute value holds "<"; write &lt;`)
		} else if c == '&' || c < ' ' {
			plain = false
		}
	}
	if plain {
		return raw, nil
	}
	if err := p.checkReferences(start, raw); err != nil {
		return "", err
	}
	return resolve(attrSpaces.Replace(raw)), nil
}

func (p *parser) checkReferences(at int, s string) error {
	for i := strings.IndexByte(s, '&'); i >= 0; i = strings.IndexByte(s, '&') {
		_, n := reference(s[i:])
		if n == 0 {
			return p.malformed(at+i, p.excerpt(at+i)+" is not a reference that XML knows; write & as &amp;")
		}
		s, at = s[i+n:], at+i+n
	}
	return nil
}

// declare applies the constraints of Namespaces in XML 1.0 §3.
func (p *parser) declare(e *Element, b Binding) error {
	switch {
	case e.declares(b.Prefix):
		return p.malformed(p.at, "a namespace prefix is declared twice on "+e.QName())
	case b.Prefix == "xmlns" || b.URI == xmlnsNamespace || (b.Prefix == "xml") != (b.URI == XMLNamespace):
		return p.malformed(p.at, "the prefixes xml and xmlns and their namespaces are reserved")
	case b.Prefix != "" && b.URI == "":
		return p.malformed(p.at, "the prefix "+b.Prefix+" is bound to an empty namespace")
	case len(b.URI) > MaxName:
		return p.overLimit(p.at, MaxName, "bytes in a namespace URI")
	case len(p.scope) >= MaxBindings:
		return p.overLimit(p.at, MaxBindings, "namespace declarations in scope")
	}
	e.Bindings = append(e.Bindings, b)
	p.scope = append(p.scope, b)
	return nil
}

// bindNames resolves the prefixes of a tag, once all its declarations are read.
func (p *parser) bindNames(e *Element) error {
	var bound bool
	if e.Name.Space, bound = lookup(p.scope, e.Prefix); !bound {
		return p.malformed(e.Start, "the prefix "+e.Prefix+" is not declared")
	}
	if len(p.tag) == 0 {
		return nil
	}
	for i := range p.tag {
		a := &p.tag[i]
		if a.Prefix != "" {
			if a.Name.Space, bound = lookup(p.scope, a.Prefix); !bound {
				return p.malformed(a.Start, "the prefix "+a.Prefix+" is not declared")
			}
		}
		for j := range i {
			if other := &p.tag[j].Name; other.Local == a.Name.Local && other.Space == a.Name.Space {
				return p.malformed(a.Start, "the attribute "+a.Name.Local+" appears twice on "+e.QName())
			}
		}
	}
	e.Attrs = p.attrs.take(len(p.tag), p.done())
	copy(e.Attrs, p.tag)
	return nil
}

func (p *parser) content(e *Element, depth int) error {
	first := len(p.children)
	for {
		err := p.text(e)
		if err != nil {
			return err
		}
		switch rest := p.src[p.at:]; {
		case len(rest) < 2:
			return p.malformed(e.Start, "the element "+e.QName()+" is not closed")
		case rest[1] == '/':
			if n := len(p.children) - first; n > 0 {
				e.Children = p.pointers.take(n, p.done())
				copy(e.Children, p.children[first:])
				p.children = p.children[:first]
			}
			return p.endTag(e)
		case rest[1] == '?':
			err = p.instruction()
		case rest[1] == '!' && strings.HasPrefix(rest, "<!--"):
			err = p.comment()
		case rest[1] == '!' && strings.HasPrefix(rest, "<![CDATA["):
			err = p.section(e)
		default:
			var child *Element
			child, err = p.element(e, depth+1)
			p.children = append(p.children, child)
		}
		if err != nil {
			return err
		}
	}
}

func (p *parser) text(e *Element) error {
	if p.skipSpace(); p.at == len(p.src) || p.src[p.at] == '<' {
		return nil
	}
	start := p.at
	run, _, _ := strings.Cut(p.src[start:], "<")
	p.at += len(run)
	if i := strings.Index(run, "]]>"); i >= 0 {
		return p.malformed(start+i, `text holds "]]>"; write ]]&gt;`)
	}
	if err := p.checkReferences(start, run); err != nil {
		return err
	}
	e.hasText = e.hasText || run[0] != '&' || TrimSpace(resolve(run)) != ""
	return nil
}

func (p *parser) section(e *Element) error {
	body, _, closed := strings.Cut(p.src[p.at+len("<![CDATA["):], "]]>")
	if !closed {
		return p.malformed(p.at, "a CDATA section is not closed")
	}
	e.hasText = e.hasText || TrimSpace(body) != ""
	p.at += len(body) + len("<![CDATA[]]>")
	return nil
}

func (p *parser) endTag(e *Element) error {
	e.ContentEnd = p.at
	if name := e.QName(); strings.HasPrefix(p.src[p.at+2:], name) {
		p.at += 2 + len(name)
		if p.skipSpace(); p.skip('>') {
			return nil
		}
	}
	return p.malformed(e.ContentEnd, "found "+p.excerpt(e.ContentEnd)+" where the element "+
		e.QName()+" of line "+strconv.Itoa(e.Line())+" must end")
}
