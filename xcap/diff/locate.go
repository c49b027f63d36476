package diff

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// location is what a selector picks: a node, or an attribute or a namespace
// declaration of an element.
type location struct {
	*node
	attribute int // an index in the node's tag, or -1
}

// locator evaluates a selector (RFC 5261 §4.1, §8) as it reads it.
type locator struct {
	op   *xmltree.Element // gives the prefixes their meaning
	rest string
	set  []*node
}

func locate(document *node, op *xmltree.Element) (location, *Error) {
	l := &locator{op: op, rest: strings.TrimPrefix(op.Value("sel"), "/"), set: []*node{document}}
	more := true
	if l.skip("id(") {
		if err := l.byID(document); err != nil {
			return location{}, err
		}
		more = l.skip("/")
	}
	for ; more; more = l.skip("/") {
		var err *Error
		if l.skip("@") {
			name, err := l.name(false)
			if err != nil {
				return location{}, err
			}
			return l.inTag(func(n *node) int { return n.attr(name) })
		} else if l.skip("namespace::") {
			prefix := l.word()
			at, err := l.inTag(func(n *node) int { return n.open().index("xmlns", prefix) })
			if err != nil && err.Condition == UnlocatedNode && len(l.set) == 1 {
				err = fail(InvalidNamespaceURI, "the element does not declare this prefix")
			}
			return at, err
		} else if err = l.step(); err != nil {
			return location{}, err
		}
	}
	if err := l.finish(len(l.set)); err != nil {
		return location{}, err
	}
	return location{l.set[0], -1}, nil
}

func (l *locator) finish(matches int) *Error {
	switch {
	case l.rest != "":
		return l.malformed()
	case matches != 1:
		return fail(UnlocatedNode, fmt.Sprintf("the selector matches %d nodes, not one", matches))
	}
	return nil
}

func (l *locator) malformed() *Error {
	return fail(InvalidAttributeValue, fmt.Sprintf("the selector is malformed before %.40q", l.rest))
}

func (l *locator) inTag(find func(*node) int) (at location, err *Error) {
	matches := 0
	for _, n := range l.set {
		if n.kind != xmltree.ElementNode {
			continue
		}
		if i := find(n); i >= 0 {
			at = location{n, i}
			matches++
		}
	}
	return at, l.finish(matches)
}

func (l *locator) skip(s string) (ok bool) {
	l.rest, ok = strings.CutPrefix(l.rest, s)
	return ok
}

func (l *locator) word() string {
	end := strings.IndexAny(l.rest, "/[]=")
	if end < 0 {
		end = len(l.rest)
	}
	word := l.rest[:end]
	l.rest = l.rest[end:]
	return word
}

// literal reads an XPath string, which has no escapes.
func (l *locator) literal() (s string, ok bool) {
	for _, quote := range [...]string{`"`, `'`} {
		if l.skip(quote) {
			s, l.rest, ok = strings.Cut(l.rest, quote)
			break
		}
	}
	return s, ok
}

func (l *locator) name(element bool) (xmltree.Name, *Error) { return expand(l.op, l.word(), element) }

// expand resolves a name with the declarations of the diff document. Unlike in
// XPath 1.0, an element without a prefix takes the default (RFC 5261 §4.2.2).
func expand(op *xmltree.Element, qname string, element bool) (xmltree.Name, *Error) {
	prefix, local := splitName(qname)
	if !xmltree.IsNCName(local) || local != qname && !xmltree.IsNCName(prefix) {
		return xmltree.Name{}, fail(InvalidAttributeValue, fmt.Sprintf("%.40q is not a name", qname))
	}
	if prefix == "" && !element {
		return xmltree.Name{Local: local}, nil
	}
	space, bound := op.Lookup(prefix)
	if !bound {
		return xmltree.Name{}, fail(InvalidNamespacePrefix, fmt.Sprintf("the prefix %.40s is not declared", prefix))
	}
	return xmltree.Name{Space: space, Local: local}, nil
}

func (l *locator) byID(document *node) *Error {
	id, ok := l.literal()
	if !ok || !l.skip(")") {
		return l.malformed()
	}
	l.set = nil
	hasIDs := false
	for n := range document.elements {
		if i := n.open().index("xml", "id"); i >= 0 {
			if hasIDs = true; xmltree.TrimSpace(n.tag.attrs[i].value) == id {
				l.set = append(l.set, n)
			}
		}
	}
	if !hasIDs {
		return fail(UnsupportedIDFunction, "id() knows only xml:id, which the document does not use")
	}
	return nil
}

// elements yields n, if it is an element, and all elements below it.
func (n *node) elements(yield func(*node) bool) { n.walk(yield) }

func (n *node) walk(yield func(*node) bool) bool {
	if n.kind == xmltree.ElementNode && !yield(n) {
		return false
	}
	return !slices.ContainsFunc(n.nodes(), func(c *node) bool { return !c.walk(yield) })
}

// predicate is a position, counted from 1, or else a test.
type predicate struct {
	position int
	test     func(*node) bool
}

func (l *locator) step() *Error {
	test, err := l.nodeTest()
	predicates := []predicate{{test: test}}
	for err == nil && l.skip("[") {
		var p predicate
		if p, err = l.predicate(); err == nil && !l.skip("]") {
			err = l.malformed()
		}
		predicates = append(predicates, p)
	}
	if err != nil {
		return err
	}
	var next []*node
	reached := make([]int, len(predicates)) // how many siblings came to each predicate
	for _, parent := range l.set {
		clear(reached)
	siblings:
		for _, n := range parent.nodes() {
			for i, p := range predicates {
				reached[i]++
				if p.test == nil && reached[i] > p.position {
					break siblings
				}
				if p.test == nil && reached[i] < p.position || p.test != nil && !p.test(n) {
					continue siblings
				}
			}
			next = append(next, n)
		}
	}
	l.set = next
	return nil
}

func (l *locator) nodeTest() (func(*node) bool, *Error) {
	kind, target := xmltree.ElementNode, ""
	switch {
	case l.skip("*"):
	case l.skip("text()"):
		kind = xmltree.TextNode
	case l.skip("comment()"):
		kind = xmltree.CommentNode
	case l.skip("processing-instruction("):
		kind = xmltree.InstructionNode
		if target, _ = l.literal(); !l.skip(")") {
			return nil, l.malformed()
		}
	default:
		name, err := l.name(true)
		return func(n *node) bool { return n.is(name) }, err
	}
	return func(n *node) bool { return n.kind == kind && (target == "" || n.target == target) }, nil
}

func (l *locator) predicate() (predicate, *Error) {
	isAttr := l.skip("@")
	word := l.word()
	if position, err := strconv.ParseUint(word, 10, 31); err == nil && !isAttr {
		return predicate{position: int(position)}, nil
	}
	if !l.skip("=") {
		return predicate{}, l.malformed()
	}
	value, ok := l.literal()
	if !ok {
		return predicate{}, l.malformed()
	}
	if word == "." && !isAttr {
		return predicate{test: func(n *node) bool { return n.stringValue() == value }}, nil
	}
	name, err := expand(l.op, word, !isAttr)
	return predicate{test: func(n *node) bool {
		if n.kind != xmltree.ElementNode {
			return false
		}
		if isAttr {
			i := n.attr(name)
			return i >= 0 && n.tag.attrs[i].value == value
		}
		return slices.ContainsFunc(n.nodes(), func(c *node) bool { return c.is(name) && c.stringValue() == value })
	}}, err
}
