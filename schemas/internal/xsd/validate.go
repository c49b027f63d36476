package xsd

import (
	"slices"
	"strconv"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Violation is the first place where a document departs from a schema.
type Violation struct {
	Element *xmltree.Element
	Message string
}

// Unknown says what becomes of a name that a wildcard admits, that lies in one
// of the set's own namespaces, and that the set does not declare.
type Unknown bool

// The treatments of an unknown name.
const (
	KeepUnknown   Unknown = false // as XML Schema has it
	RefuseUnknown Unknown = true
)

// Validate checks that root is the global element want, and is valid. It
// returns nil if so.
func (s *Set) Validate(root *xmltree.Element, want xmltree.Name, unknown Unknown) *Violation {
	decl := s.global(want)
	if decl == nil || root.Name != want {
		return mismatch(root, inNamespace(root.Name), inNamespace(want))
	}
	v := validator{set: s, unknown: unknown}
	return v.element(root, decl)
}

type validator struct {
	set     *Set
	unknown Unknown
	ids     map[string]*xmltree.Element
}

// element checks e, whose declaration is nil if a wildcard admitted it.
func (v *validator) element(e *xmltree.Element, decl *element) *Violation {
	if decl == nil {
		decl = v.set.global(e.Name)
	}
	t := anyType
	switch {
	case decl != nil && decl.abstract:
		return mismatch(e, "the abstract element "+tag(e.Name), "one that stands for it")
	case decl != nil:
		t = decl.typ
	case v.refuses(e.Name) && !v.set.declared[e.Name]:
		return mismatch(e, inNamespace(e.Name), "an element that this namespace defines")
	}
	if len(e.Attrs) > 0 {
		var bad *Violation
		if t, bad = v.actualType(e, t, decl); bad != nil {
			return bad
		}
	}
	if len(e.Attrs) > 0 || len(t.attrs) > 0 {
		if bad := v.attributes(e, t); bad != nil {
			return bad
		}
	}
	if t.model != nil {
		return v.children(e, t)
	}
	if len(e.Children) > 0 {
		expected := "no child elements"
		if t.value != nil {
			expected = "only text"
		}
		return mismatch(e.Children[0], tag(e.Children[0].Name)+" in "+tag(e.Name), expected)
	}
	switch text := e.Text(); {
	case text == "" && (t.value == nil || decl != nil && decl.hasDefault):
		return nil
	case t.value == nil:
		return mismatch(e, quote(text)+" in "+tag(e.Name), "an empty element, without even white space")
	default:
		return v.value(e, nil, text, t.value)
	}
}

func (v *validator) refuses(name xmltree.Name) bool {
	return v.unknown == RefuseUnknown && slices.Contains(v.set.namespaces, name.Space)
}

// actualType applies xsi:type and xsi:nil (Structures §3.3.4).
func (v *validator) actualType(e *xmltree.Element, t *typeDef, decl *element) (*typeDef, *Violation) {
	for i := range e.Attrs {
		switch a := &e.Attrs[i]; {
		case a.Name.Space != instanceNamespace:
		case a.Name.Local == "nil" && decl != nil:
			return nil, mismatch(e, place(e, a), "none, because the element is not nillable")
		case a.Name.Local == "type":
			name, ok := expand(e, a.Value)
			named := v.set.types[name]
			if !ok || !named.derivesFrom(t) {
				return nil, mismatch(e, quote(a.Value)+" in "+place(e, a), "the name of a known type that is derived from the element's")
			}
			t = named
		}
	}
	return t, nil
}

func (v *validator) attributes(e *xmltree.Element, t *typeDef) *Violation {
	for i := range e.Attrs {
		a := &e.Attrs[i]
		var value *simpleType
		for j := range t.attrs {
			if t.attrs[j].name == a.Name {
				value = t.attrs[j].value
				break
			}
		}
		switch {
		case value != nil:
		case a.Name.Space == instanceNamespace && slices.Contains(instanceAttributes, a.Name.Local):
			continue
		case t.anyAttr == nil || !t.anyAttr.admits(a.Name.Space):
			return mismatch(e, place(e, a), expectedAttributes(t))
		default:
			if value = v.set.attributes[a.Name]; value != nil {
				break
			}
			if v.refuses(a.Name) {
				return mismatch(e, place(e, a), "an attribute that "+quote(a.Name.Space)+" defines")
			}
			continue
		}
		if bad := v.value(e, a, a.Value, value); bad != nil {
			return bad
		}
	}
	for i := range t.attrs {
		if a := &t.attrs[i]; a.required && e.Attr(a.name) == nil {
			return mismatch(e, tag(e.Name)+" without a required attribute", attributeName(a.name))
		}
	}
	return nil
}

// The attributes that any element may have (Structures §3.2.7).
var instanceAttributes = []string{"type", "nil", "schemaLocation", "noNamespaceSchemaLocation"}

// value checks the text of e, or of its attribute a if that is not nil.
func (v *validator) value(e *xmltree.Element, a *xmltree.Attr, text string, t *simpleType) *Violation {
	if !t.accepts(text, e) {
		return mismatch(e, quote(text)+" in "+place(e, a), t.String())
	}
	if !t.id {
		return nil
	}
	id := xmltree.TrimSpace(text)
	if first := v.ids[id]; first != nil {
		return mismatch(e, quote(id)+" in "+place(e, a), "a unique ID, but line "+strconv.Itoa(first.Line())+" has it too")
	}
	if v.ids == nil {
		v.ids = map[string]*xmltree.Element{}
	}
	v.ids[id] = e
	return nil
}

func (v *validator) children(e *xmltree.Element, t *typeDef) *Violation {
	if e.HasText() && !t.mixed {
		return mismatch(e, "the text "+quote(xmltree.TrimSpace(e.Text()))+" in "+tag(e.Name), "only elements")
	}
	if limit := t.model.maxChildren; len(e.Children) > limit {
		return mismatch(e, strconv.Itoa(len(e.Children))+" elements in "+tag(e.Name), "at most "+strconv.Itoa(limit))
	}
	at := t.model.start
	for _, child := range e.Children {
		next, decl := at.step(&child.Name)
		if next == nil {
			return unexpected(child, at)
		}
		if bad := v.element(child, decl); bad != nil {
			return bad
		}
		at = next
	}
	if !at.final {
		return mismatch(e, "the end of "+tag(e.Name), expectedElements(e, at))
	}
	return nil
}
