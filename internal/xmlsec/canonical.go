package xmlsec

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	inclusiveC14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	exclusiveC14N = "http://www.w3.org/2001/10/xml-exc-c14n#"

	// maxCanonical bounds the output. The exclusive form may repeat one long
	// declaration on every element.
	maxCanonical = 4 << 20
)

var (
	canonicalText = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	canonicalAttr = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

// Text escapes character data as Canonical XML does. Characters that XML cannot
// hold become U+FFFD.
func Text(s string) string {
	if !xmltree.IsText(s) {
		s = strings.Map(func(r rune) rune {
			if xmltree.IsText(string(r)) {
				return r
			}
			return '\uFFFD'
		}, s)
	}
	return canonicalText.Replace(s)
}

// canonicalizer writes Canonical XML 1.0, or with exclusive set, Exclusive XML
// Canonicalization 1.0.
type canonicalizer struct {
	exclusive, comments bool
	// inclusive holds the prefixes of an InclusiveNamespaces list.
	inclusive map[string]bool
	// omit is an enveloped signature.
	omit *xmltree.Element

	rendered map[string]string
	out      []byte
}

// canonicalizerFor reads a CanonicalizationMethod or a Transform.
func canonicalizerFor(method *xmltree.Element) (canonicalizer, error) {
	switch algorithm := method.Value("Algorithm"); algorithm {
	case inclusiveC14N, inclusiveC14N + "#WithComments":
		return canonicalizer{comments: algorithm != inclusiveC14N}, nil
	case exclusiveC14N, exclusiveC14N + "WithComments":
		c := canonicalizer{exclusive: true, comments: algorithm != exclusiveC14N, inclusive: map[string]bool{}}
		list := method.Child(xmltree.Name{Space: exclusiveC14N, Local: "InclusiveNamespaces"})
		for prefix := range strings.FieldsSeq(list.Value("PrefixList")) {
			c.inclusive[strings.TrimPrefix(prefix, "#default")] = true
		}
		return c, nil
	default:
		return canonicalizer{}, fmt.Errorf("the canonicalization or transform %.100q is not supported", algorithm)
	}
}

// subtree returns the canonical form of an element and all below it.
func (c canonicalizer) subtree(e *xmltree.Element) ([]byte, error) {
	c.rendered = map[string]string{}
	c.element(e, true)
	return c.result()
}

// document also has the instructions and comments around the root.
func (c canonicalizer) document(d *xmltree.Document) ([]byte, error) {
	c.rendered = map[string]string{}
	for n := range d.Nodes() {
		if n.Kind == xmltree.CommentNode && !c.comments {
			continue
		}
		if len(c.out) > 0 {
			c.write("\n")
		}
		c.node(n)
	}
	return c.result()
}

func (c *canonicalizer) result() ([]byte, error) {
	if len(c.out) > maxCanonical {
		return nil, fmt.Errorf("the canonical form is longer than %d bytes", maxCanonical)
	}
	return c.out, nil
}

func (c *canonicalizer) write(texts ...string) {
	for _, text := range texts {
		c.out = append(c.out, text...)
	}
}

func (c *canonicalizer) node(n xmltree.Node) {
	switch {
	case n.Kind == xmltree.ElementNode:
		c.element(n.Element, false)
	case n.Kind == xmltree.TextNode:
		c.write(canonicalText.Replace(n.Value))
	case n.Kind == xmltree.InstructionNode && n.Value == "":
		c.write("<?", n.Target, "?>")
	case n.Kind == xmltree.InstructionNode:
		c.write("<?", n.Target, " ", n.Value, "?>")
	case c.comments:
		c.write("<!--", n.Value, "-->")
	}
}

func (c *canonicalizer) element(e *xmltree.Element, apex bool) {
	if e == c.omit || len(c.out) > maxCanonical {
		return
	}
	c.write("<", e.QName())
	wanted := c.namespaces(e, apex)
	for _, prefix := range slices.Sorted(maps.Keys(wanted)) {
		if outer := c.rendered[prefix]; wanted[prefix] != outer && prefix != "xml" {
			c.rendered[prefix] = wanted[prefix]
			defer func() { c.rendered[prefix] = outer }()
			c.attribute(strings.TrimSuffix("xmlns:"+prefix, ":"), wanted[prefix])
		}
	}
	for _, a := range c.attributes(e, apex) {
		c.attribute(strings.TrimPrefix(a.Prefix+":"+a.Name.Local, ":"), a.Value)
	}
	c.write(">")
	for n := range e.Nodes() {
		c.node(n)
	}
	c.write("</", e.QName(), ">")
}

func (c *canonicalizer) attribute(name, value string) {
	c.write(" ", name, `="`, canonicalAttr.Replace(value), `"`)
}

// namespaces returns the bindings that the output must have in force at e,
// apart from those that it had at e's parent.
func (c *canonicalizer) namespaces(e *xmltree.Element, apex bool) map[string]string {
	wanted := map[string]string{}
	bindings := e.Bindings
	if apex {
		bindings = e.Scope()
	}
	for _, b := range bindings {
		if !c.exclusive || c.inclusive[b.Prefix] {
			wanted[b.Prefix] = b.URI
		}
	}
	if c.exclusive {
		wanted[e.Prefix] = e.Name.Space
		for _, a := range e.Attrs {
			if a.Prefix != "" {
				wanted[a.Prefix] = a.Name.Space
			}
		}
	}
	return wanted
}

func (c *canonicalizer) attributes(e *xmltree.Element, apex bool) []xmltree.Attr {
	attrs := slices.Clone(e.Attrs)
	// The top element inherits xml:lang and its like (Canonical XML §2.4).
	for above := e.Parent; apex && !c.exclusive && above != nil; above = above.Parent {
		for _, a := range above.Attrs {
			if a.Name.Space == xmltree.XMLNamespace {
				attrs = append(attrs, a)
			}
		}
	}
	slices.SortStableFunc(attrs, func(a, b xmltree.Attr) int {
		return cmp.Or(cmp.Compare(a.Name.Space, b.Name.Space), cmp.Compare(a.Name.Local, b.Name.Local))
	})
	return slices.CompactFunc(attrs, func(a, b xmltree.Attr) bool { return a.Name == b.Name })
}
