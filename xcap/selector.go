package xcap

import (
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// SelectorKind is what a [Selector] names.
type SelectorKind int

// The kinds of selector.
const (
	ElementSelector   SelectorKind = iota
	AttributeSelector              // ends in "/@name"
	NamespaceSelector              // ends in "/namespace::*"
)

// Selector is a node selector with its prefixes resolved (RFC 4825 §6.3). It is
// immutable.
type Selector struct {
	steps []step // at least one
	kind  SelectorKind
	attr  xmltree.Name // of an AttributeSelector
}

type step struct {
	// name.Space is empty for the default document namespace, which no prefix
	// can be bound to; name.Local is "*" for any element.
	name     xmltree.Name
	position int          // from 1, or anyPosition
	attr     xmltree.Name // tested if it has a local name
	value    string
}

const anyPosition = -1

// Node is what a [Selector] selects.
type Node struct {
	// Element is the selected element, or the one that has the selected
	// attribute or namespace bindings.
	Element *xmltree.Element
	// Attr is set for an [AttributeSelector].
	Attr *xmltree.Attr
}

// Kind returns what s names.
func (s *Selector) Kind() SelectorKind { return s.kind }

// Select evaluates s. Unprefixed element names are in defaultNamespace, which is
// [Application.Namespace]. Nothing is found if any step leaves no element or several.
func (s *Selector) Select(doc *xmltree.Document, defaultNamespace string) (node Node, found bool) {
	e, depth, _ := descend(doc, s.steps, defaultNamespace)
	if depth < len(s.steps) {
		return Node{}, false
	}
	if s.kind != AttributeSelector {
		return Node{Element: e}, true
	}
	if a := e.Attr(s.attr); a != nil {
		return Node{Element: e, Attr: a}, true
	}
	return Node{}, false
}

// descend follows steps while each leaves one element. It returns the last such
// element, how many steps led to it, and whether the next step left several.
func descend(doc *xmltree.Document, steps []step, namespace string) (e *xmltree.Element, depth int, several bool) {
	candidates := []*xmltree.Element{doc.Root}
	for ; depth < len(steps); depth++ {
		next, several := steps[depth].match(candidates, namespace)
		if next == nil {
			return e, depth, several
		}
		e, candidates = next, next.Children
	}
	return e, depth, false
}

func (st *step) match(candidates []*xmltree.Element, namespace string) (only *xmltree.Element, several bool) {
	position := 0
	for _, c := range candidates {
		if !st.names(c, namespace) {
			continue
		}
		if position++; st.position != anyPosition && st.position != position {
			continue
		}
		if st.attr.Local != "" {
			if a := c.Attr(st.attr); a == nil || a.Value != st.value {
				continue
			}
		}
		if st.position != anyPosition {
			return c, false
		}
		if only != nil {
			return nil, true
		}
		only = c
	}
	return only, false
}

// names is the step's name test.
func (st *step) names(e *xmltree.Element, namespace string) bool {
	if st.name.Space != "" {
		namespace = st.name.Space
	}
	return e.Name.Local == st.name.Local && e.Name.Space == namespace || st.name.Local == "*"
}

// String returns what follows "/~~/" in a URI: the percent-encoded selector and,
// if it needs prefixes, a query that binds them. The form is canonical: values
// stand in double quotes and the prefixes are n1, n2 and so on.
func (s *Selector) String() string {
	var spaces []string
	qname := func(n xmltree.Name) string {
		switch n.Space {
		case "":
			return n.Local
		case xmltree.XMLNamespace:
			return "xml:" + n.Local
		}
		if !slices.Contains(spaces, n.Space) {
			spaces = append(spaces, n.Space)
		}
		return "n" + strconv.Itoa(slices.Index(spaces, n.Space)+1) + ":" + n.Local
	}
	var b strings.Builder
	for i, st := range s.steps {
		if i > 0 {
			b.WriteByte('/')
		}
		writeSegment(&b, qname(st.name))
		if st.position != anyPosition {
			writeSegment(&b, "["+strconv.Itoa(st.position)+"]")
		}
		if st.attr.Local != "" {
			writeSegment(&b, "[@"+qname(st.attr)+`="`+xmltree.EscapeAttr(st.value)+`"]`)
		}
	}
	switch s.kind {
	case AttributeSelector:
		b.WriteString("/@")
		writeSegment(&b, qname(s.attr))
	case NamespaceSelector:
		b.WriteString("/namespace::*")
	}
	for i, space := range spaces {
		if i == 0 {
			b.WriteByte('?')
		}
		writeSegment(&b, "xmlns(n"+strconv.Itoa(i+1)+"="+pointerEscapes.Replace(space)+")")
	}
	return b.String()
}

var pointerEscapes = strings.NewReplacer("^", "^^", "(", "^(", ")", "^)")

// Field returns the selector of an element for [Exists], or of its attribute in
// no namespace if attr is not empty.
func Field(e *xmltree.Element, attr, defaultNamespace string) string {
	var s Selector
	if attr != "" {
		s.kind, s.attr = AttributeSelector, xmltree.Name{Local: attr}
	}
	for ; e != nil; e = e.Parent {
		st := step{name: e.Name, position: anyPosition}
		switch e.Name.Space {
		case defaultNamespace:
			st.name.Space = ""
		case "":
			st.name.Local = "*" // no name test can say "in no namespace" here
		}
		if e.Parent != nil {
			count := 0
			for _, sibling := range e.Parent.Children {
				if st.names(sibling, defaultNamespace) {
					if count++; sibling == e {
						st.position = count
					}
				}
			}
			if count == 1 {
				st.position = anyPosition
			}
		}
		s.steps = append(s.steps, st)
	}
	slices.Reverse(s.steps)
	return s.String()
}
