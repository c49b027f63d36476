package xsd

import (
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	maxQuoted = 60 // bytes of a value
	// The longest name in our schemas has 84 bytes.
	maxNamed = 90
)

func mismatch(e *xmltree.Element, found, expected string) *Violation {
	return &Violation{e, "found " + found + "; expected " + expected}
}

func clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit], "") + "..."
}

func quote(s string) string { return strconv.Quote(clip(s, maxQuoted)) }

func tag(name xmltree.Name) string { return "<" + clip(name.Local, maxNamed) + ">" }

func inNamespace(name xmltree.Name) string {
	if name.Space == "" {
		return tag(name) + " in no namespace"
	}
	return tag(name) + " of namespace " + quote(name.Space)
}

// relative names an element, with its namespace if that is not the parent's.
func relative(name xmltree.Name, parent *xmltree.Element) string {
	if name.Space == parent.Name.Space {
		return tag(name)
	}
	return inNamespace(name)
}

// place names e, or its attribute a if that is not nil.
func place(e *xmltree.Element, a *xmltree.Attr) string {
	if a == nil {
		return tag(e.Name)
	}
	name := a.Name.Local
	if a.Prefix != "" {
		name = a.Prefix + ":" + name
	}
	return "the attribute " + clip(name, maxNamed) + " of " + tag(e.Name)
}

func attributeName(name xmltree.Name) string {
	switch name.Space {
	case "":
		return name.Local
	case xmltree.XMLNamespace:
		return "xml:" + name.Local
	}
	return name.Local + " of namespace " + quote(name.Space)
}

func oneOf(options []string) string {
	last := len(options) - 1
	if last < 1 {
		return strings.Join(options, "")
	}
	return strings.Join(options[:last], ", ") + " or " + options[last]
}

func expectedAttributes(t *typeDef) string {
	var options []string
	for _, a := range t.attrs {
		options = append(options, attributeName(a.name))
	}
	if t.anyAttr != nil {
		options = append(options, "an attribute of a namespace other than "+quote(t.anyAttr.target))
	}
	if options == nil {
		return "no attributes"
	}
	return oneOf(options)
}

func unexpected(child *xmltree.Element, at *state) *Violation {
	parent := child.Parent
	found := relative(child.Name, parent)
	for _, e := range at.named {
		if e.name.Local == child.Name.Local {
			return mismatch(child, inNamespace(child.Name), inNamespace(e.name))
		}
	}
	return mismatch(child, found+" in "+tag(parent.Name), expectedElements(parent, at))
}

func expectedElements(parent *xmltree.Element, at *state) string {
	var options []string
	for _, e := range at.named {
		if !e.decl.abstract {
			options = append(options, relative(e.name, parent))
		}
	}
	switch w := at.wildcard; {
	case w == nil:
	case !w.other:
		options = append(options, "any element")
	case w.target == parent.Name.Space:
		options = append(options, "an element of another namespace")
	default:
		options = append(options, "an element of a namespace other than "+quote(w.target))
	}
	if at.final {
		options = append(options, "the end of "+tag(parent.Name))
	}
	return oneOf(options)
}
