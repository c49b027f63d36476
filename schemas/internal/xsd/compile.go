package xsd

import (
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Compile reads a schema document, with all that it imports and includes.
func Compile(files fs.FS, file string) (set *Set, err error) {
	defer func() {
		if r := recover(); r != nil {
			refused, ok := r.(refusal)
			if !ok {
				panic(r)
			}
			set, err = nil, refused.error
		}
	}()
	c := compiler{
		files:       files,
		loaded:      map[source]bool{},
		definitions: map[symbol]node{},
		open:        map[node]bool{},
		set: &Set{
			elements:   map[string][]*element{},
			attributes: map[xmltree.Name]*simpleType{},
			types:      map[xmltree.Name]*typeDef{},
			declared:   map[xmltree.Name]bool{},
		},
	}
	for local, t := range builtins {
		c.set.types[xmltree.Name{Space: schemaNamespace, Local: local}] = t
	}
	c.load(file, node{})
	c.globals()
	return c.set, nil
}

type compiler struct {
	files       fs.FS
	set         *Set
	loaded      map[source]bool
	definitions map[symbol]node
	order       []symbol
	open        map[node]bool // definitions being compiled, to catch cycles
	// An element gets its type last, because a type may contain itself.
	untyped []untyped
}

type untyped struct {
	decl *element
	at   node
}

func (c *compiler) globals() {
	for _, s := range c.order {
		if s.kind == "element" {
			c.set.elements[s.name.Local] = append(c.set.elements[s.name.Local], c.declare(c.definitions[s]))
		}
	}
	var substitutes []untyped
	for _, u := range c.untyped {
		if u.at.has("substitutionGroup") {
			head := c.head(u.at)
			head.members = append(head.members, u.decl)
			substitutes = append(substitutes, u)
		}
	}
	for _, s := range c.order {
		switch n := c.definitions[s]; s.kind {
		case "type":
			c.namedType(n, s.name)
		case "attribute":
			c.set.attributes[s.name] = c.attribute(n).value
		}
	}
	for i := 0; i < len(c.untyped); i++ {
		u := c.untyped[i]
		u.decl.typ = c.typeOf(u.at, anyType)
		if value := u.decl.typ.value; u.decl.hasDefault && (value == nil || !value.accepts(u.at.Value("default"), u.at.Element)) {
			u.at.refuse("the default is not a value of the element's type")
		}
	}
	for _, u := range substitutes {
		if !u.decl.typ.derivesFrom(c.head(u.at).typ) {
			u.at.refuse("the type is not derived from that of the substitution group")
		}
	}
}

func (c *compiler) head(n node) *element {
	head := c.find(n, "element", n.resolve(n.Value("substitutionGroup")))
	if head.has("substitutionGroup") || !n.has("type") && len(n.Children) == 0 {
		n.refuse("a substitution group has one level, and each member names its type")
	}
	return c.set.global(head.name())
}

func (c *compiler) find(from node, kind string, name xmltree.Name) node {
	n, ok := c.definitions[symbol{kind, name}]
	if !ok {
		from.refuse("the %s {%s}%s is not defined, or not supported", kind, name.Space, name.Local)
	}
	return n
}

// enter marks a definition as being compiled, until leave is called.
func (c *compiler) enter(n node) (leave func()) {
	if c.open[n] {
		n.refuse("%s is defined by itself", n.Value("name"))
	}
	c.open[n] = true
	return func() { delete(c.open, n) }
}

func (c *compiler) declare(n node) *element {
	if !xmltree.IsNCName(n.Value("name")) {
		n.refuse("an element needs a name")
	}
	abstract := n.Value("abstract")
	decl := &element{name: n.name(), abstract: abstract == "true" || abstract == "1", hasDefault: n.has("default")}
	c.set.declared[decl.name] = true
	c.untyped = append(c.untyped, untyped{decl, n})
	return decl
}

// typeOf returns the type that an element or attribute names or contains.
func (c *compiler) typeOf(n node, otherwise *typeDef) *typeDef {
	switch {
	case len(n.Children) > 1 || len(n.Children) == 1 && n.has("type"):
		n.refuse("%s has two types", n.Value("name"))
	case n.has("type"):
		return c.namedType(n, n.resolve(n.Value("type")))
	case len(n.Children) == 1:
		return c.typeDef(n.children()[0])
	}
	return otherwise
}

func (c *compiler) namedType(from node, name xmltree.Name) *typeDef {
	if c.set.types[name] == nil {
		n := c.find(from, "type", name)
		defer c.enter(n)()
		c.set.types[name] = c.typeDef(n)
	}
	return c.set.types[name]
}

func (c *compiler) typeDef(n node) *typeDef {
	switch {
	case n.kind() == "complexType":
		return c.complexType(n)
	case only(n).kind() == "union":
		return c.union(only(n))
	}
	return c.restriction(only(n))
}

func only(n node) node {
	if len(n.Children) != 1 {
		n.refuse("<%s> must have one child", n.QName())
	}
	return n.children()[0]
}

func simple(at node, t *typeDef) *simpleType {
	if t.complex {
		at.refuse("a simple type is needed here")
	}
	return t.value
}

func (c *compiler) union(n node) *typeDef {
	var members []*simpleType
	for qname := range strings.FieldsSeq(n.Value("memberTypes")) {
		members = append(members, simple(n, c.namedType(n, n.resolve(qname))))
	}
	for _, child := range n.children() {
		members = append(members, c.typeDef(child).value)
	}
	if len(members) == 0 || slices.ContainsFunc(members, func(m *simpleType) bool { return m.id }) {
		n.refuse("a union needs members, and none of type ID")
	}
	return &typeDef{base: anySimpleType, value: &simpleType{members: members}}
}

func (c *compiler) restriction(n node) *typeDef {
	base := c.namedType(n, n.resolve(n.Value("base")))
	value := *simple(n, base)
	var enum []string
	for _, facet := range n.children() {
		text := facet.Value("value")
		number, isNumber := parseInteger(text)
		digits, _ := strconv.Atoi(text)
		inRange := base.value.accepts(text, facet.Element)
		switch kind := facet.kind(); {
		case kind == "enumeration" && base.derivesFrom(builtins["string"]) && inRange:
			enum = append(enum, value.normalize(text))
			value.enum = enum
		case kind == "minInclusive" && value.integer && isNumber && inRange:
			value.min = &number
		case kind == "maxInclusive" && value.integer && isNumber && inRange:
			value.max = &number
		case kind == "totalDigits" && base.derivesFrom(builtins["decimal"]) && digits > 0:
			value.totalDigits = digits
		default:
			facet.refuse("%s %q is not supported on %s", kind, text, n.Value("base"))
		}
	}
	return &typeDef{base: base, value: &value}
}

func (c *compiler) complexType(n node) *typeDef {
	t := &typeDef{base: anyType, complex: true}
	if len(n.Children) > 0 && strings.HasSuffix(n.Children[0].Name.Local, "Content") {
		content := only(n)
		n = only(content)
		base := c.namedType(n, n.resolve(n.Value("base")))
		if base.mixed || (base.value != nil) != (content.kind() == "simpleContent") {
			n.refuse("%s cannot extend %s", content.kind(), n.Value("base"))
		}
		t.base, t.value, t.particle = base, base.value, base.particle
		t.attrs, t.anyAttr = slices.Clone(base.attrs), base.anyAttr
	}
	rest := n.children()
	if len(rest) > 0 && t.value == nil && listed("sequence choice group", rest[0].kind()) {
		own := c.particle(rest[0])
		if rest = rest[1:]; t.particle != nil {
			own = &particle{min: 1, max: 1, children: []*particle{t.particle, own}}
		}
		t.particle = own
	}
	if t.particle != nil {
		t.model = build(n, t.particle)
	}
	c.attributes(t, rest)
	return t
}

func (c *compiler) attributes(t *typeDef, nodes []node) {
	for _, n := range nodes {
		switch n.kind() {
		case "attribute":
			a := c.attribute(n)
			if slices.ContainsFunc(t.attrs, func(b attribute) bool { return a.name == b.name }) {
				n.refuse("the attribute %s is declared twice", a.name.Local)
			}
			t.attrs = append(t.attrs, a)
		case "attributeGroup":
			group := c.find(n, "attributeGroup", n.resolve(n.Value("ref")))
			leave := c.enter(group)
			c.attributes(t, group.children())
			leave()
		case "anyAttribute":
			w := newWildcard(n)
			if t.anyAttr != nil && *t.anyAttr != *w {
				n.refuse("combining attribute wildcards is not supported")
			}
			t.anyAttr = w
		default:
			n.refuse("<%s> is not supported here", n.QName())
		}
	}
}

func (c *compiler) attribute(n node) attribute {
	use := n.Value("use")
	if use != "" && use != "optional" && use != "required" {
		n.refuse("use=%q is not supported", use)
	}
	if n.has("ref") {
		n = c.find(n, "attribute", n.resolve(n.Value("ref")))
	}
	name := n.name()
	if n.Parent.Parent != nil {
		name.Space = "" // a local attribute is unqualified
	}
	return attribute{name, simple(n, c.typeOf(n, anySimpleType)), use == "required"}
}

func newWildcard(n node) *wildcard {
	namespace := n.Value("namespace")
	if n.Value("processContents") != "lax" || n.has("namespace") && namespace != "##any" && namespace != "##other" {
		n.refuse("only lax wildcards for ##any or ##other are supported")
	}
	return &wildcard{other: namespace == "##other", target: n.target}
}

func (c *compiler) particle(n node) *particle {
	p := &particle{min: occurs(n, "minOccurs"), max: occurs(n, "maxOccurs"), choice: n.kind() == "choice"}
	if p.max == 0 || p.min > p.max {
		n.refuse("maxOccurs must be at least 1 and at least minOccurs")
	}
	switch n.kind() {
	case "any":
		p.wildcard = newWildcard(n)
	case "element":
		if n.has("abstract") || n.has("substitutionGroup") {
			n.refuse("only a top-level element takes part in substitution")
		}
		if !n.has("ref") {
			p.elements = []*element{c.declare(n)}
			break
		}
		head := c.set.global(c.find(n, "element", n.resolve(n.Value("ref"))).name())
		p.elements = append([]*element{head}, head.members...)
	case "group":
		group := c.find(n, "group", n.resolve(n.Value("ref")))
		defer c.enter(group)()
		p.children = []*particle{c.particle(only(group))}
	default:
		for _, child := range n.children() {
			p.children = append(p.children, c.particle(child))
		}
	}
	return p
}

func occurs(n node, attr string) int {
	if !n.has(attr) {
		return 1
	}
	if attr == "maxOccurs" && n.Value(attr) == "unbounded" {
		return unbounded
	}
	count, err := strconv.ParseUint(n.Value(attr), 10, 30)
	if err != nil {
		n.refuse("%s=%q is not a count", attr, n.Value(attr))
	}
	return int(count)
}
