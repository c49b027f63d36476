// Package xsd validates against the part of XML Schema 1.0 that our schemas use.
//
// [Compile] refuses whatever lies outside that part, so a schema never means
// less here than it says; the table "grammar" lists what is inside. Content
// models become deterministic automata and values are scanned once, so
// [Set.Validate] takes time linear in the document.
//
// "Structures" and "Datatypes" in comments are parts 1 and 2 of the standard.
package xsd

import (
	"slices"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	schemaNamespace   = "http://www.w3.org/2001/XMLSchema"
	instanceNamespace = "http://www.w3.org/2001/XMLSchema-instance"
)

// Set is a compiled set of schema documents. It is safe for concurrent use.
type Set struct {
	elements   map[string][]*element // the global ones, by local name
	attributes map[xmltree.Name]*simpleType
	types      map[xmltree.Name]*typeDef
	declared   map[xmltree.Name]bool // every element name, local ones too
	namespaces []string
}

// Namespaces returns the target namespaces, in the order of loading.
func (s *Set) Namespaces() []string { return slices.Clone(s.namespaces) }

func (s *Set) global(name xmltree.Name) *element {
	for _, decl := range s.elements[name.Local] {
		if decl.name.Space == name.Space {
			return decl
		}
	}
	return nil
}

// element is an element declaration.
type element struct {
	name       xmltree.Name
	typ        *typeDef
	abstract   bool
	hasDefault bool
	members    []*element // of the substitution group that it heads
}

// typeDef is a simple or complex type. With neither value nor model, its
// content is empty.
type typeDef struct {
	base    *typeDef
	complex bool
	value   *simpleType
	model   *automaton
	mixed   bool
	attrs   []attribute
	anyAttr *wildcard

	particle *particle // what model was built from, for extensions
}

func (t *typeDef) derivesFrom(base *typeDef) bool {
	for ; t != nil; t = t.base {
		if t == base {
			return true
		}
	}
	return false
}

type attribute struct {
	name     xmltree.Name
	value    *simpleType
	required bool
}

// wildcard is a lax wildcard: ##any, or ##other relative to a target namespace.
type wildcard struct {
	other  bool
	target string
}

func (w *wildcard) admits(namespace string) bool {
	return !w.other || namespace != "" && namespace != w.target
}
