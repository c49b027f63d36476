package diff

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Apply returns doc with the operations of patch applied in order (RFC 5261 §4).
// What they do not touch keeps its bytes. It fails with an [*Error].
func Apply(doc *xmltree.Document, patch *Patch) (*xmltree.Document, error) {
	if patch.Len() == 0 {
		return doc, nil
	}
	if patch.Len() > MaxOperations {
		return nil, fail(InvalidPatchDirective, fmt.Sprintf("the patch has more than %d operations", MaxOperations))
	}
	operations, err := patch.operations()
	if err != nil {
		return nil, err
	}
	document, size := newDocument(doc), len(doc.Bytes())
	for i, op := range operations {
		if err := perform(document, op); err != nil {
			err.Operation, err.Sel = i+1, op.Value("sel")
			return nil, err
		}
		size += len(content(op))
	}
	result, err := xmltree.Parse(document.append(make([]byte, 0, size)))
	if err != nil {
		return nil, fail(InvalidPatchDirective, "the patched document is refused: "+err.Error())
	}
	return result, nil
}

var directives = map[string]func(location, *xmltree.Element) *Error{"add": add, "replace": replace, "remove": remove}

func perform(document *node, op *xmltree.Element) *Error {
	directive := directives[op.Name.Local]
	if directive == nil {
		return fail(InvalidPatchDirective, op.Name.Local+" is not add, replace or remove")
	}
	if op.Value("sel") == "" {
		return fail(InvalidDiffFormat, "the operation has no sel attribute")
	}
	at, err := locate(document, op)
	if err != nil {
		return err
	}
	return directive(at, op)
}

func (n *node) index() int { return slices.Index(n.parent.children, n) }

func add(at location, op *xmltree.Element) *Error {
	pos, what := op.Value("pos"), op.Value("type")
	switch {
	case at.attribute >= 0:
		return fail(InvalidAttributeValue, "add cannot select an attribute or a namespace")
	case pos != "" && (what != "" || pos != "before" && pos != "after" && pos != "prepend"):
		return fail(InvalidAttributeValue, "pos must be before, after or prepend, and cannot go with type")
	case (pos == "" || pos == "prepend") && at.kind != xmltree.ElementNode:
		return fail(InvalidNodeTypes, "only an element can be added to")
	case what != "":
		return addToTag(at.node, what, op)
	}
	parent, i := at.node, 0
	switch pos {
	case "":
		i = len(at.nodes())
	case "before":
		parent, i = at.parent, at.index()
	case "after":
		parent, i = at.parent, at.index()+1
	}
	nodes := contentOf(op, parent)
	for _, n := range nodes {
		switch {
		case parent.kind != documentNode:
		case n.kind == xmltree.ElementNode:
			return fail(InvalidRootElementOperation, "a document has only one root element")
		case n.kind == xmltree.TextNode && xmltree.TrimSpace(n.raw) != "":
			return fail(InvalidXMLPrologOperation, "text cannot stand outside the root element")
		case n.kind == xmltree.TextNode:
			n.kind = fillerNode
		}
		if err := n.rebind(parent); err != nil {
			return err
		}
	}
	parent.splice(i, i, nodes...)
	return nil
}

func addToTag(n *node, what string, op *xmltree.Element) *Error {
	value, err := plainText(op)
	if err != nil {
		return err
	}
	if prefix, ok := strings.CutPrefix(what, "namespace::"); ok {
		if !xmltree.IsNCName(prefix) || prefix == "xml" || prefix == "xmlns" || n.open().index("xmlns", prefix) >= 0 {
			return fail(InvalidNamespacePrefix, "the prefix is not a name, is reserved, or is declared there already")
		}
		n.open().add("xmlns", prefix, value)
		return checkNamespace(value)
	}
	written, ok := strings.CutPrefix(what, "@")
	if !ok || written == "xmlns" {
		return fail(InvalidAttributeValue, "type must be @name or namespace::prefix")
	}
	name, err := expand(op, written, false)
	if err != nil {
		return err
	}
	if n.attr(name) >= 0 {
		return fail(InvalidAttributeValue, "the element has this attribute already")
	}
	prefix, _ := splitName(written)
	if prefix != "" {
		if prefix, err = n.choosePrefix(n, xmltree.Binding{Prefix: prefix, URI: name.Space}, false); err != nil {
			return err
		}
	}
	n.open().add(prefix, name.Local, value)
	return nil
}

func checkNamespace(uri string) *Error {
	if uri == "" || uri == xmltree.XMLNamespace || uri == "http://www.w3.org/2000/xmlns/" {
		return fail(InvalidNamespaceURI, "the namespace is empty or reserved")
	}
	return nil
}

// plainText returns the content of an operation that sets a value.
func plainText(op *xmltree.Element) (string, *Error) {
	for n := range op.Nodes() {
		if n.Kind != xmltree.TextNode {
			return "", fail(InvalidNodeTypes, "a value must be text alone")
		}
	}
	if bytes.Contains(content(op), []byte("<![CDATA[")) {
		return "", fail(InvalidAttributeValue, "a value cannot hold a CDATA section")
	}
	return op.Text(), nil
}

func replace(at location, op *xmltree.Element) *Error {
	if at.attribute >= 0 {
		value, err := plainText(op)
		a := &at.tag.attrs[at.attribute]
		if _, declaration := a.declared(); declaration && err == nil {
			err = checkNamespace(value)
		}
		a.set(value)
		return err
	}
	nodes := contentOf(op, at.parent)
	if at.kind != xmltree.TextNode {
		nodes = slices.DeleteFunc(nodes, (*node).blank) // a patch that someone indented
	}
	if len(nodes) > 1 || len(nodes) == 1 && nodes[0].kind != at.kind || len(nodes) == 0 && at.kind != xmltree.TextNode {
		return fail(InvalidNodeTypes, "a node is replaced by one node of its own kind")
	}
	for _, n := range nodes {
		if err := n.rebind(at.parent); err != nil {
			return err
		}
	}
	i := at.index()
	at.parent.splice(i, i+1, nodes...)
	return nil
}

func (n *node) blank() bool { return n.kind == xmltree.TextNode && xmltree.TrimSpace(n.value) == "" }

func remove(at location, op *xmltree.Element) *Error {
	ws := op.Value("ws")
	before, after := ws == "before" || ws == "both", ws == "after" || ws == "both"
	switch {
	case ws != "" && !before && !after:
		return fail(InvalidAttributeValue, "ws must be before, after or both")
	case ws != "" && (at.attribute >= 0 || at.kind == xmltree.TextNode):
		return fail(InvalidWhitespaceDirective, "ws cannot go with a text, an attribute or a namespace")
	case at.attribute >= 0:
		if prefix, declaration := at.tag.attrs[at.attribute].declared(); declaration && at.uses(prefix) {
			return fail(InvalidNamespacePrefix, "the prefix is still in use")
		}
		at.tag.remove(at.attribute)
		return nil
	case at.kind == xmltree.ElementNode && at.parent.kind == documentNode:
		return fail(InvalidRootElementOperation, "the root element cannot be removed")
	}
	siblings, from := at.parent.children, at.index()
	to := from + 1
	if before && (from == 0 || !siblings[from-1].blank()) || after && (to == len(siblings) || !siblings[to].blank()) {
		return fail(InvalidWhitespaceDirective, "there is no white space node to remove")
	}
	if before {
		from--
	}
	if after {
		to++
	}
	at.parent.splice(from, to)
	return nil
}

// uses reports whether a name in or below n depends on what prefix means at n.
func (n *node) uses(prefix string) bool {
	return n.open().prefix == prefix ||
		slices.ContainsFunc(n.tag.attrs, func(a attribute) bool { return a.prefix == prefix }) ||
		slices.ContainsFunc(n.nodes(), func(c *node) bool {
			return c.kind == xmltree.ElementNode && c.open().index("xmlns", prefix) < 0 && c.uses(prefix)
		})
}

// rebind gives content from the diff document the prefixes that its namespaces
// have in the target, where context is its new parent (RFC 5261 §4.2.3).
func (n *node) rebind(context *node) (err *Error) {
	for e := range n.elements {
		t := e.open()
		if t.prefix, err = e.choosePrefix(context, xmltree.Binding{Prefix: t.prefix, URI: e.source.Name.Space}, true); err != nil {
			return err
		}
		for i := range t.attrs {
			a := &t.attrs[i]
			if a.prefix == "" || a.prefix == "xmlns" {
				continue
			}
			uri, _ := e.source.Lookup(a.prefix)
			prefix, err := e.choosePrefix(context, xmltree.Binding{Prefix: a.prefix, URI: uri}, false)
			if err != nil {
				return err
			}
			a.lead, a.prefix = strings.Replace(a.lead, a.prefix, prefix, 1), prefix
		}
	}
	return nil
}

// choosePrefix applies the three rules of RFC 5261 §4.2.3 to a name on n.
func (n *node) choosePrefix(context *node, written xmltree.Binding, element bool) (string, *Error) {
	fits := func(prefix string) bool { return (element || prefix != "") && n.lookup(prefix) == written.URI }
	if fits(written.Prefix) {
		return written.Prefix, nil
	}
	if context.kind == xmltree.ElementNode && fits(context.open().prefix) {
		return context.tag.prefix, nil
	}
	var choices []string
	for at := n; at.kind == xmltree.ElementNode; at = at.parent {
		for _, a := range at.open().attrs {
			if prefix, ok := a.declared(); ok && a.value == written.URI && fits(prefix) {
				choices = append(choices, prefix)
			}
		}
	}
	if len(choices) == 0 {
		return "", fail(InvalidNamespaceURI, fmt.Sprintf("the target does not declare the namespace %q there", written.URI))
	}
	slices.Sort(choices)
	i, _ := slices.BinarySearch(choices, written.Prefix)
	return choices[max(i-1, 0)], nil
}
