package draft

import (
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Draft is a document being edited. All that is not edited keeps its bytes.
//
// Changes are collected, and reading does not see them until [Draft.Flush],
// which outdates every element found before it.
type Draft struct {
	doc *xmltree.Document
	ed  *xmltree.Editor
	err error
}

// New starts to edit doc, which itself stays as it is.
func New(doc *xmltree.Document) *Draft { return &Draft{doc: doc, ed: doc.Edit()} }

// Root returns the root element.
func (d *Draft) Root() *xmltree.Element { return d.doc.Root }

// Find returns the element at a path below the root, or nil.
func (d *Draft) Find(path string) *xmltree.Element { return Find(d.doc.Root, path) }

// Flush applies the collected changes.
func (d *Draft) Flush() {
	if d.err == nil {
		var next *xmltree.Document
		if next, d.err = d.ed.Document(); d.err == nil {
			d.doc = next
		}
	}
	d.ed = d.doc.Edit()
}

// Document returns the result. Without changes it is the original.
func (d *Draft) Document() (*xmltree.Document, error) {
	d.Flush()
	return d.doc, d.err
}

// Ensure returns the element at a path. If it has to add it, it flushes.
func (d *Draft) Ensure(path string) *xmltree.Element {
	if e := d.Find(path); e != nil {
		return e
	}
	d.Flush()
	parent, steps := d.Root(), strings.Split(path, "/")
	for len(steps) > 0 && Find(parent, steps[0]) != nil {
		parent, steps = Find(parent, steps[0]), steps[1:]
	}
	if len(steps) > 0 {
		d.Add(parent, chain(steps))
		d.Flush()
	}
	if d.err != nil {
		return d.Root() // nothing more will be applied
	}
	return d.Find(path)
}

func chain(steps []string) Node {
	n := Element(steps[0])
	if len(steps) > 1 {
		n = n.Holding(chain(steps[1:]))
	}
	switch steps[0] {
	case "cp:rule":
		return n.With("id", "permissions")
	case "Common", "OnNetwork":
		return n.With("index", "1")
	}
	return n
}

// Set gives the element at a path this text, and adds it if need be.
func (d *Draft) Set(path, text string) { d.SetText(d.Ensure(path), text) }

// SetText gives e this text.
func (d *Draft) SetText(e *xmltree.Element, text string) {
	if Text(e) != text {
		d.ed.SetText(e, text)
	}
}

// SetChild is [Draft.Set] for a child of parent. It does not flush.
func (d *Draft) SetChild(parent *xmltree.Element, name, text string) {
	if e := Find(parent, name); e != nil {
		d.SetText(e, text)
	} else {
		d.Add(parent, Leaf(name, text))
	}
}

// SetAttr gives e an attribute with this value.
func (d *Draft) SetAttr(e *xmltree.Element, local, value string) {
	if name := (xmltree.Name{Local: local}); e.Attr(name) == nil || Attr(e, local) != value {
		d.ed.SetAttr(e, name, value)
	}
}

// RemoveAttr takes an attribute out of e, if it is there.
func (d *Draft) RemoveAttr(e *xmltree.Element, local string) {
	d.ed.RemoveAttr(e, xmltree.Name{Local: local})
}

// Remove takes elements out, with their lines. It passes over nil.
func (d *Draft) Remove(elements ...*xmltree.Element) {
	for _, e := range elements {
		if e != nil {
			d.ed.RemoveLine(e)
		}
	}
}

// Replace puts a copy of an element of any document in the place of e.
func (d *Draft) Replace(e, with *xmltree.Element) { d.ed.Replace(e, string(with.Standalone())) }

// Add puts nodes into parent, at the place where the schema wants the first.
func (d *Draft) Add(parent *xmltree.Element, nodes ...Node) {
	if len(nodes) == 0 {
		return
	}
	indent := deeper(indentOf(parent))
	if len(parent.Children) > 0 {
		indent = indentOf(parent.Children[0])
	}
	var b strings.Builder
	for _, n := range nodes {
		b.WriteString(indent)
		n.write(&b, d.ed, parent, indent)
	}
	if before := predecessor(parent, nodes[0].nameIn(parent)); before != nil {
		d.ed.InsertAfter(before, b.String())
		return
	}
	if parent.ContentStart == parent.ContentEnd {
		b.WriteString(indentOf(parent))
	}
	d.ed.Prepend(parent, b.String())
}

// List describes a list whose items are told apart by one value.
type List struct {
	// Item is the name of an item, and Key the path of the value below it; an
	// empty Key stands for the item's own text.
	Item, Key string
	// New returns the item for a value.
	New func(key string) Node
	// Unnumbered items get no index attribute.
	Unnumbered bool
}

// Entries is the list of the schemas' ListEntryType.
var Entries = List{Item: "entry", Key: "uri-entry", New: func(uri string) Node { return Entry("entry", uri, "") }}

// KeyOf returns the value of an item.
func (l List) KeyOf(item *xmltree.Element) string {
	if l.Key == "" {
		return Text(item)
	}
	return TextAt(item, l.Key)
}

// Keys returns the values in parent, which may be nil.
func (l List) Keys(parent *xmltree.Element) []string {
	keys := []string{}
	for _, item := range All(parent, l.Item) {
		keys = append(keys, l.KeyOf(item))
	}
	return keys
}

// SetList makes parent hold the items with these values. Those that it has
// already stay as they are, in their order.
func (d *Draft) SetList(parent *xmltree.Element, l List, keys []string) {
	missing := make(map[string]bool, len(keys))
	for _, key := range keys {
		missing[key] = true
	}
	for _, item := range All(parent, l.Item) {
		if _, wanted := missing[l.KeyOf(item)]; wanted {
			missing[l.KeyOf(item)] = false
		} else {
			d.Remove(item)
		}
	}
	var added []Node
	for _, key := range keys {
		if missing[key] {
			added, missing[key] = append(added, l.New(key)), false
		}
	}
	if !l.Unnumbered {
		added = Numbered(parent.Children, added)
	}
	d.Add(parent, added...)
}
