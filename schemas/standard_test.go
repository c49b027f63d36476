package schemas

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const schemaNamespace = "http://www.w3.org/2001/XMLSchema"

// standard makes documents from a published schema. It shares nothing with our
// schemas or our validator, so what they have forgotten still turns up.
type standard struct {
	definitions map[definition]*xmltree.Element
	globals     []*xmltree.Element // the top-level element declarations
	loaded      map[string]bool
	ids         int
}

type definition struct {
	kind string
	name xmltree.Name
}

func (s *standard) load(t *testing.T, file string) {
	if s.loaded[file] {
		return
	}
	s.loaded[file] = true
	data, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for _, n := range parse(t, string(data)).Children {
		kind := n.Name.Local
		if location := n.Value("schemaLocation"); location != "" && location != "xml.xsd" && !strings.Contains(location, ":") {
			s.load(t, filepath.Join(filepath.Dir(file), location))
		}
		if strings.HasSuffix(kind, "Type") {
			kind = "type"
		}
		if s.definitions[definition{kind, declaredName(n)}] = n; kind == "element" {
			s.globals = append(s.globals, n)
		}
	}
}

func declaredName(n *xmltree.Element) xmltree.Name {
	return xmltree.Name{Space: n.Document().Root.Value("targetNamespace"), Local: n.Value("name")}
}

func reference(n *xmltree.Element, qname string) xmltree.Name {
	prefix, local, ok := strings.Cut(qname, ":")
	if !ok {
		prefix, local = "", qname
	}
	space, _ := n.Lookup(prefix)
	return xmltree.Name{Space: space, Local: local}
}

// declarations returns those that a particle admits: its own, or the one it
// refers to and that one's substitutes.
func (s *standard) declarations(particle *xmltree.Element) []*xmltree.Element {
	if particle.Value("ref") == "" {
		return []*xmltree.Element{particle}
	}
	head := reference(particle, particle.Value("ref"))
	var all []*xmltree.Element
	for _, g := range s.globals {
		if declaredName(g) == head && g.Value("abstract") != "true" || reference(g, g.Value("substitutionGroup")) == head {
			all = append(all, g)
		}
	}
	return all
}

// shape is what the type of a declaration says.
type shape struct {
	models, attributes []*xmltree.Element
	// builtin is the type of the text, if any; facets are values at and beside its limits.
	builtin string
	facets  []string
}

func (s *standard) shapeOf(n *xmltree.Element) (sh shape) {
	s.gather(&sh, n)
	return sh
}

func (s *standard) gather(sh *shape, n *xmltree.Element) {
	for qname := range strings.FieldsSeq(n.Value("type") + " " + n.Value("base") + " " + n.Value("memberTypes")) {
		if name := reference(n, qname); name.Space != schemaNamespace {
			s.gather(sh, s.definitions[definition{"type", name}])
		} else if name.Local != "anyType" {
			sh.builtin = cmp.Or(sh.builtin, name.Local)
		}
	}
	for _, c := range n.Children {
		number, _ := strconv.Atoi(c.Value("value"))
		switch c.Name.Local {
		case "sequence", "choice":
			sh.models = append(sh.models, c)
		case "attribute":
			sh.attributes = append(sh.attributes, c)
		case "attributeGroup":
			s.gather(sh, s.definitions[definition{"attributeGroup", reference(c, c.Value("ref"))}])
		case "enumeration":
			sh.facets = append(sh.facets, c.Value("value"), " "+c.Value("value"), strings.ToUpper(c.Value("value")))
		case "minInclusive", "maxInclusive":
			sh.facets = append(sh.facets, c.Value("value"), strconv.Itoa(number-1), strconv.Itoa(number+1))
		case "totalDigits":
			sh.facets = append(sh.facets, strings.Repeat("9", number), strings.Repeat("9", number+1), "0"+strings.Repeat("9", number)+".0")
		default:
			s.gather(sh, c)
		}
	}
}

func (s *standard) validValue(sh shape) string {
	if sh.facets != nil {
		return sh.facets[0]
	}
	switch sh.builtin {
	case "":
		return ""
	case "duration":
		return "PT1S"
	case "dateTime":
		return "2026-01-31T12:00:00Z"
	case "hexBinary":
		return "0A"
	case "ID", "NCName", "language":
		s.ids++
		return "id-" + strconv.Itoa(s.ids)
	}
	return "1"
}

// instance is an element of a document that is being made.
type instance struct {
	name     xmltree.Name
	attrs    []string // as markup
	text     string
	children []*instance
}

func (e *instance) write(b *strings.Builder, defaultNamespace string) {
	b.WriteString("<" + e.name.Local)
	if e.name.Space != defaultNamespace {
		b.WriteString(` xmlns="` + e.name.Space + `"`)
	}
	for _, a := range e.attrs {
		b.WriteString(" " + a)
	}
	b.WriteString(">" + e.text)
	for _, c := range e.children {
		c.write(b, e.name.Space)
	}
	b.WriteString("</" + e.name.Local + ">")
}

func (e *instance) String() string {
	var b strings.Builder
	e.write(&b, "")
	return b.String()
}

func attribute(decl *xmltree.Element, value string) string {
	if ref := decl.Value("ref"); ref != "" && ref != "xml:lang" {
		name := reference(decl, ref)
		return fmt.Sprintf(`xmlns:%[1]s="%[2]s" %[1]s:%[1]s="%[3]s"`, name.Local, name.Space, value)
	}
	return cmp.Or(decl.Value("name"), decl.Value("ref")) + `="` + value + `"`
}

// attributeShape knows that the only attribute declared elsewhere is xml:lang.
func (s *standard) attributeShape(decl *xmltree.Element) shape {
	if decl.Value("ref") == "xml:lang" {
		return shape{builtin: "language"}
	}
	if ref := decl.Value("ref"); ref != "" {
		decl = s.definitions[definition{"attribute", reference(decl, ref)}]
	}
	return s.shapeOf(decl)
}

// filling says which optional parts an instance has.
type filling struct {
	// all of them, taking the first branch of a choice that does not repeat
	all bool
	// or only child, in the place of the particle at
	at    *xmltree.Element
	child *instance
}

// instance returns a valid instance of a declaration. Its descendants are minimal.
func (s *standard) instance(decl *xmltree.Element, f filling) *instance {
	sh := s.shapeOf(decl)
	e := &instance{name: declaredName(decl), text: s.validValue(sh)}
	for _, a := range sh.attributes {
		if f.all || a.Value("use") == "required" {
			e.attrs = append(e.attrs, attribute(a, s.validValue(s.attributeShape(a))))
		}
	}
	for _, model := range sh.models {
		e.children = append(e.children, s.fill(model, f)...)
	}
	return e
}

func (f filling) leadsThrough(particle *xmltree.Element) bool {
	at := f.at
	for at != nil && at != particle {
		at = at.Parent
	}
	return at != nil
}

func (s *standard) fill(particle *xmltree.Element, f filling) (out []*instance) {
	count, _ := strconv.Atoi(cmp.Or(particle.Value("minOccurs"), "1"))
	if f.all || f.leadsThrough(particle) {
		count = max(count, 1)
	}
	for i := range count {
		parts := particle.Children
		switch kind := particle.Name.Local; {
		case particle == f.at && i == 0:
			parts, out = nil, append(out, f.child)
		case kind == "element":
			parts, out = nil, append(out, s.instance(s.declarations(particle)[0], filling{}))
		case kind == "any" && particle.Value("minOccurs") != "0":
			out = append(out, &instance{name: foreign})
		case kind == "choice" && (!f.all || particle.Value("maxOccurs") != "unbounded"):
			parts = slices.DeleteFunc(slices.Clone(parts), func(p *xmltree.Element) bool { return p.Name.Local == "annotation" })
			branch := max(slices.IndexFunc(parts, f.leadsThrough), 0)
			parts = parts[branch:min(branch+1, len(parts))]
		}
		for _, part := range parts {
			out = append(out, s.fill(part, f)...)
		}
	}
	return out
}

var foreign = xmltree.Name{Space: "urn:example:foreign", Local: "extension"}

// place is a declaration, and a way to put instances of it into a minimal document.
type place struct {
	decl *xmltree.Element
	wrap func(*instance) *instance
}

// places returns every declaration, global or local, once.
func (s *standard) places() (all []place) {
	for _, g := range s.globals {
		all = append(all, place{g, func(e *instance) *instance { return e }})
	}
	seen := map[*xmltree.Element]bool{}
	var visit func(parent place, particle *xmltree.Element)
	visit = func(parent place, particle *xmltree.Element) {
		if particle.Name.Local != "element" {
			for _, part := range particle.Children {
				visit(parent, part)
			}
			return
		}
		if seen[particle] {
			return
		}
		seen[particle] = true
		for _, decl := range s.declarations(particle) {
			all = append(all, place{decl, func(e *instance) *instance {
				return parent.wrap(s.instance(parent.decl, filling{at: particle, child: e}))
			}})
		}
	}
	for i := 0; i < len(all); i++ {
		for _, model := range s.shapeOf(all[i].decl).models {
			visit(all[i], model)
		}
	}
	return all
}
