// Package draft reads and edits configuration documents by path.
//
// A path is local names joined by "/". They are in the namespace of the
// document's root, or with "cp:" in that of common policy. Each step takes the
// first child of its name, as radios do.
package draft

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const commonPolicy = "urn:ietf:params:xml:ns:common-policy"

func nameOf(within *xmltree.Element, step string) xmltree.Name {
	if local, ok := strings.CutPrefix(step, "cp:"); ok {
		return xmltree.Name{Space: commonPolicy, Local: local}
	}
	return xmltree.Name{Space: within.Document().Root.Name.Space, Local: step}
}

// Find returns the element at a path below e, or nil. e may be nil.
func Find(e *xmltree.Element, path string) *xmltree.Element {
	for step := range strings.SplitSeq(path, "/") {
		if e == nil {
			return nil
		}
		e = e.Child(nameOf(e, step))
	}
	return e
}

// All returns every element at a path below e, following each child at each step.
func All(e *xmltree.Element, path string) []*xmltree.Element {
	if e == nil {
		return nil
	}
	found := []*xmltree.Element{e}
	for step := range strings.SplitSeq(path, "/") {
		var next []*xmltree.Element
		for _, parent := range found {
			next = slices.AppendSeq(next, parent.All(nameOf(e, step)))
		}
		found = next
	}
	return found
}

// Own yields e and the elements below it that are in the root's namespace,
// leaving out all that an element of another namespace holds.
func Own(e *xmltree.Element) iter.Seq[*xmltree.Element] {
	return func(yield func(*xmltree.Element) bool) { own(e, yield) }
}

func own(e *xmltree.Element, yield func(*xmltree.Element) bool) bool {
	if !yield(e) {
		return false
	}
	for _, c := range e.Children {
		if c.Name.Space == e.Name.Space && !own(c, yield) {
			return false
		}
	}
	return true
}

// Text returns the text in e without the white space around it. e may be nil.
func Text(e *xmltree.Element) string { return xmltree.TrimSpace(e.Text()) }

// TextAt is the [Text] of what [Find] returns.
func TextAt(e *xmltree.Element, path string) string { return Text(Find(e, path)) }

// Attr returns an attribute's value without the white space around it.
func Attr(e *xmltree.Element, local string) string { return xmltree.TrimSpace(e.Value(local)) }

// Int reads an xs:integer. One that is too large reads as the nearest int.
func Int(text string) (n int, ok bool) {
	n, err := strconv.Atoi(text)
	return n, err == nil || n != 0
}

// True reads an xs:boolean.
func True(text string) bool { return text == "true" || text == "1" }
