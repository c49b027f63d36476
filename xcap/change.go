package xcap

import (
	"bytes"
	"fmt"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// change is one PUT or DELETE. Its put and remove methods are each an [Edit].
type change struct {
	uri        URI
	namespace  string // the default document namespace
	conditions Conditions
	body       []byte
	maxSize    int64 // of the resulting document

	parsed  *xmltree.Document // the body of a document PUT, kept for another attempt
	created bool              // by the latest call of put
}

func (c *change) put(current *View) (doc *xmltree.Document, err error) {
	if c.uri.Selector == nil {
		return c.putDocument(current)
	}
	if current == nil {
		e := Conflict(NoParent, "the document does not exist; PUT it whole first", nil)
		e.Ancestor = Key{AUID: c.uri.Key.AUID, XUI: c.uri.Key.XUI}.String()
		return nil, e
	}
	if err := c.conditions.Check(current.ETag); err != nil {
		return nil, err
	}
	if c.uri.Selector.kind == AttributeSelector {
		return c.putAttribute(current.Doc)
	}
	return c.putElement(current.Doc)
}

func (c *change) putDocument(current *View) (doc *xmltree.Document, err error) {
	etag := ""
	if c.created = current == nil; !c.created {
		etag = current.ETag
	}
	if err := c.conditions.Check(etag); err != nil {
		return nil, err
	}
	if c.parsed == nil {
		if c.parsed, err = xmltree.Parse(c.body); err != nil {
			return nil, ParseError(err)
		}
	}
	return c.parsed, nil
}

// parent returns the element that steps select, which is nil for no steps (RFC 4825 §8.2.1).
func (c *change) parent(doc *xmltree.Document, steps []step) (*xmltree.Element, error) {
	e, depth, several := descend(doc, steps, c.namespace)
	if depth == len(steps) {
		return e, nil
	}
	err := Conflict(NoParent, "the parent does not exist: "+missed(steps, depth, several), e)
	ancestor := URI{Key: c.uri.Key}
	if depth > 0 {
		ancestor.Selector = &Selector{steps: steps[:depth]}
	}
	err.Ancestor = ancestor.String()
	return nil, err
}

// missed says why a selector got no further than depth.
func missed(steps []step, depth int, several bool) string {
	what := "no element"
	if several {
		what = "more than one element"
	}
	return fmt.Sprintf("step %d of the selector (%.80s) matches %s", depth+1, steps[depth].name.Local, what)
}

// missing is the 404 for a selector that selects nothing.
func (s *Selector) missing(doc *xmltree.Document, namespace string) *Error {
	if _, depth, several := descend(doc, s.steps, namespace); depth < len(s.steps) {
		return notFound(missed(s.steps, depth, several))
	}
	return notFound(fmt.Sprintf("the element has no attribute %.80s", s.attr.Local))
}

func (c *change) putElement(doc *xmltree.Document) (*xmltree.Document, error) {
	steps := c.uri.Selector.steps
	last := &steps[len(steps)-1]
	parent, err := c.parent(doc, steps[:len(steps)-1])
	if err != nil {
		return nil, err
	}
	siblings, scope := []*xmltree.Element{doc.Root}, []xmltree.Binding(nil)
	if parent != nil {
		siblings, scope = parent.Children, parent.Scope()
	}
	markup, err := elementBody(c.body, scope)
	if err != nil {
		return nil, err
	}
	old, several := last.match(siblings, c.namespace)
	c.created = old == nil
	ed, start := doc.Edit(), 0
	switch {
	case several:
		return nil, Conflict(CannotInsert, missed(steps, len(steps)-1, true), parent)
	case old != nil:
		ed.Replace(old, markup)
		start = old.Start
	case parent == nil:
		return nil, Conflict(CannotInsert, "the selector does not match the root element, and a document has only one", doc.Root)
	default:
		if start, err = last.insert(ed, parent, c.namespace, markup); err != nil {
			return nil, err
		}
	}
	next, err := c.result(doc, ed, CannotInsert)
	if err != nil {
		return nil, err
	}
	if node, found := c.uri.Selector.Select(next, c.namespace); !found || node.Element.Start != start {
		return nil, Conflict(CannotInsert,
			"the URI would not select the element that was sent: its name, namespace or attribute differs from the last step", parent)
	}
	return next, nil
}

// elementBody returns the one element in a body. A byte order mark, an XML
// declaration and white space around it are dropped, since editors add them.
func elementBody(body []byte, scope []xmltree.Binding) (string, error) {
	fragment, err := xmltree.ParseFragment(body, scope)
	if err != nil {
		return "", parseError(err, NotXMLFrag)
	}
	for n := range fragment.Nodes() {
		if n.Kind != xmltree.ElementNode {
			e := Conflict(NotXMLFrag, "a comment or processing instruction stands outside the element, where it cannot be stored", nil)
			e.Place = fmt.Sprintf("line %d", fragment.Line(n.Start))
			return "", e
		}
	}
	return string(fragment.Root.Bytes()), nil
}

// insert places a new element as RFC 4825 §8.2.3 says, and returns the offset
// that it will have.
func (st *step) insert(ed *xmltree.Editor, parent *xmltree.Element, namespace, markup string) (int, error) {
	var named []*xmltree.Element
	for _, c := range parent.Children {
		if st.names(c, namespace) {
			named = append(named, c)
		}
	}
	var at int
	switch {
	case st.position == 0 || st.position > len(named)+1:
		return 0, Conflict(CannotInsert, fmt.Sprintf("the position must be from 1 to %d", len(named)+1), parent)
	case parent.SelfClosing():
		ed.Append(parent, markup)
		return parent.End - len("/>") + len(">"), nil
	case len(named) == 0, st.position == anyPosition && st.name.Local == "*":
		at = parent.ContentEnd
	case st.position == anyPosition:
		at = named[len(named)-1].End
	case st.position == 1:
		at = named[0].Start
	default:
		at = named[st.position-2].End
	}
	ed.Splice(at, at, markup)
	return at, nil
}

func (c *change) putAttribute(doc *xmltree.Document) (*xmltree.Document, error) {
	s := c.uri.Selector
	e, err := c.parent(doc, s.steps)
	if err != nil {
		return nil, err
	}
	quoted := xmltree.TrimSpace(string(bytes.TrimPrefix(c.body, []byte("\uFEFF"))))
	if _, err := xmltree.ParseAttValue(quoted); err != nil {
		return nil, parseError(err, NotXMLAttValue)
	}
	if s.attr == (xmltree.Name{Local: "xmlns"}) {
		return nil, Conflict(CannotInsert, "a namespace declaration is not an attribute", e)
	}
	c.created = e.Attr(s.attr) == nil
	ed := doc.Edit()
	ed.SetAttValue(e, s.attr, quoted)
	next, err := c.result(doc, ed, CannotInsert)
	if err != nil {
		return nil, err
	}
	if node, found := s.Select(next, c.namespace); !found || node.Element.Start != e.Start {
		return nil, Conflict(CannotInsert, "the URI would no longer select the attribute, because it tests the old value", e)
	}
	return next, nil
}

// remove follows RFC 4825 §8.4. What is missing is 404 whatever the conditions say.
func (c *change) remove(current *View) (*xmltree.Document, error) {
	if current == nil {
		return nil, ErrNotFound
	}
	s := c.uri.Selector
	if s == nil {
		return nil, c.conditions.Check(current.ETag)
	}
	node, found := s.Select(current.Doc, c.namespace)
	if !found {
		return nil, s.missing(current.Doc, c.namespace)
	}
	if err := c.conditions.Check(current.ETag); err != nil {
		return nil, err
	}
	ed := current.Doc.Edit()
	switch {
	case node.Attr != nil:
		ed.RemoveAttr(node.Element, s.attr)
	case node.Element.Parent == nil:
		return nil, Conflict(CannotDelete, "a document needs its root element; delete the document instead", node.Element)
	default:
		ed.Remove(node.Element)
	}
	next, err := c.result(current.Doc, ed, CannotDelete)
	if err != nil {
		return nil, err
	}
	if _, found := s.Select(next, c.namespace); found {
		return nil, Conflict(CannotDelete, "the URI would then select another element; select this one by an attribute", node.Element)
	}
	return next, nil
}

// result parses an edited document. It keeps a document from growing, piece by
// piece, past what could be sent back whole.
func (c *change) result(old *xmltree.Document, ed *xmltree.Editor, malformed Condition) (*xmltree.Document, error) {
	data, err := ed.Bytes()
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > c.maxSize && len(data) > len(old.Bytes()) {
		return nil, Conflict(ConstraintFailure, fmt.Sprintf("the document would be larger than %d bytes", c.maxSize), nil)
	}
	doc, err := xmltree.Parse(data)
	if err != nil {
		return nil, parseError(err, malformed)
	}
	return doc, nil
}
