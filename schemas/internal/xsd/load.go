package xsd

import (
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// grammar lists the schema elements that are supported, with the attributes
// and the children that each may have.
var grammar = map[string]struct{ attrs, children string }{
	"schema":         {"targetNamespace elementFormDefault", "import include element attribute complexType simpleType group attributeGroup"},
	"import":         {"namespace schemaLocation", ""},
	"include":        {"schemaLocation", ""},
	"element":        {"name ref type minOccurs maxOccurs default abstract substitutionGroup", "complexType simpleType"},
	"attribute":      {"name ref type use", "simpleType"},
	"complexType":    {"name", "simpleContent complexContent sequence choice group attribute attributeGroup anyAttribute"},
	"simpleContent":  {"", "extension"},
	"complexContent": {"", "extension"},
	"extension":      {"base", "sequence choice group attribute attributeGroup anyAttribute"},
	"sequence":       {"minOccurs maxOccurs", "element sequence choice group any"},
	"choice":         {"minOccurs maxOccurs", "element sequence choice group any"},
	"group":          {"name ref minOccurs maxOccurs", "sequence choice"},
	"attributeGroup": {"name ref", "attribute attributeGroup anyAttribute"},
	"any":            {"namespace processContents minOccurs maxOccurs", ""},
	"anyAttribute":   {"namespace processContents", ""},
	"simpleType":     {"name", "restriction union"},
	"union":          {"memberTypes", "simpleType"},
	"restriction":    {"base", "enumeration minInclusive maxInclusive totalDigits"},
	"enumeration":    {"value", ""},
	"minInclusive":   {"value", ""},
	"maxInclusive":   {"value", ""},
	"totalDigits":    {"value", ""},
}

// source is a schema document as loaded into one target namespace.
type source struct{ file, target string }

// node is an element of a schema document.
type node struct {
	*xmltree.Element
	source
}

func (n node) kind() string { return n.Name.Local }

func (n node) has(attr string) bool { return n.Attr(xmltree.Name{Local: attr}) != nil }

// name is the name that n declares.
func (n node) name() xmltree.Name { return xmltree.Name{Space: n.target, Local: n.Value("name")} }

func (n node) children() []node {
	out := make([]node, len(n.Children))
	for i, c := range n.Children {
		out[i] = node{c, n.source}
	}
	return out
}

// refusal carries a compile error up to [Compile], as a panic.
type refusal struct{ error }

func (n node) refuse(format string, args ...any) {
	panic(refusal{fmt.Errorf("%s:%d: %s", n.file, n.Line(), fmt.Sprintf(format, args...))})
}

// resolve expands a QName. In an included document without a target namespace,
// names in no namespace take the includer's (Structures §4.2.1).
func (n node) resolve(qname string) xmltree.Name {
	name, ok := expand(n.Element, qname)
	if !ok {
		n.refuse("%q is not a name with a declared prefix", qname)
	}
	if name.Space == "" && n.Document().Root.Value("targetNamespace") == "" {
		name.Space = n.target
	}
	return name
}

func expand(at *xmltree.Element, qname string) (xmltree.Name, bool) {
	prefix, local, prefixed := strings.Cut(xmltree.TrimSpace(qname), ":")
	if !prefixed {
		prefix, local = "", prefix
	}
	uri, bound := at.Lookup(prefix)
	return xmltree.Name{Space: uri, Local: local}, bound && xmltree.IsNCName(local) && prefixed == (prefix != "")
}

// symbol names a top-level definition. Each kind has its own names.
type symbol struct {
	kind string
	name xmltree.Name
}

// load reads a document and those that it imports and includes. from is the
// import or include that asks for it, if any.
func (c *compiler) load(file string, from node) {
	data, err := fs.ReadFile(c.files, file)
	if err != nil {
		panic(refusal{err})
	}
	doc, err := xmltree.Parse(data)
	if err != nil {
		panic(refusal{fmt.Errorf("%s: %w", file, err)})
	}
	root := node{doc.Root, source{file, doc.Root.Value("targetNamespace")}}
	vet(root, "schema")
	if from.Element != nil {
		want := from.Value("namespace")
		if from.kind() == "include" {
			if want = from.target; root.target == "" {
				root.target = want
			}
		}
		if root.target != want {
			from.refuse("%s has the namespace %q, not %q", file, root.target, want)
		}
	}
	if c.loaded[root.source] {
		return
	}
	c.loaded[root.source] = true
	if root.Value("elementFormDefault") != "qualified" {
		root.refuse(`only elementFormDefault="qualified" is supported`)
	}
	if root.target != "" && !slices.Contains(c.set.namespaces, root.target) {
		c.set.namespaces = append(c.set.namespaces, root.target)
	}
	for _, n := range root.children() {
		if n.kind() != "import" && n.kind() != "include" {
			c.define(n)
		} else if location := n.Value("schemaLocation"); location != "" {
			c.load(path.Join(path.Dir(file), location), n)
		}
	}
}

func (c *compiler) define(n node) {
	s := symbol{n.kind(), n.name()}
	if strings.HasSuffix(s.kind, "Type") {
		s.kind = "type"
	}
	if !xmltree.IsNCName(s.name.Local) {
		n.refuse("a top-level %s needs a name", s.kind)
	}
	if _, taken := c.definitions[s]; taken {
		n.refuse("the %s %s is defined twice", s.kind, s.name.Local)
	}
	c.definitions[s] = n
	c.order = append(c.order, s)
}

func vet(n node, allowed string) {
	if n.Name.Space != schemaNamespace || !listed(allowed, n.kind()) {
		n.refuse("<%s> is not supported here", n.QName())
	}
	rule := grammar[n.kind()]
	for _, a := range n.Attrs {
		if a.Name.Space != "" || !listed(rule.attrs, a.Name.Local) {
			n.refuse("the attribute %s of <%s> is not supported", a.Name.Local, n.QName())
		}
	}
	if n.has("ref") && (len(n.Children) > 0 || n.has("name") || n.has("type") || n.has("default")) {
		n.refuse("a reference cannot also be a definition")
	}
	for _, child := range n.children() {
		vet(child, rule.children)
	}
}

func listed(list, word string) bool { return strings.Contains(" "+list+" ", " "+word+" ") }
