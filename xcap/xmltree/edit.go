package xmltree

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
)

// Editor collects changes to a document and applies them as splices of its
// bytes, in one pass. Every change refers to the original document; two that
// overlap are an error. Insertions at one place keep the order of the calls.
//
// Markup is inserted as given, and is read with the bindings of its new parent.
type Editor struct {
	doc     *Document
	splices []splice
	opened  map[*Element]bool
	added   map[*Element][]Binding
}

type splice struct {
	start, end int
	text       string
	rank       int // among insertions at one offset
}

// The ranks of what is inserted before the "/>" of an empty-element tag.
const (
	rankMarkup = iota
	rankOpenTag
	rankContent
)

// Edit starts a set of changes. d itself stays as it is.
func (d *Document) Edit() *Editor { return &Editor{doc: d} }

// Splice replaces the bytes [start, end) of the source.
func (ed *Editor) Splice(start, end int, markup string) {
	ed.splices = append(ed.splices, splice{start, end, markup, rankMarkup})
}

// Replace puts markup in the place of e.
func (ed *Editor) Replace(e *Element, markup string) { ed.Splice(e.Start, e.End, markup) }

// Remove takes e out and leaves the white space around it.
func (ed *Editor) Remove(e *Element) { ed.Replace(e, "") }

// RemoveLine takes e out together with the white space before it, so that an
// indented document keeps no empty line.
func (ed *Editor) RemoveLine(e *Element) { ed.Splice(e.Start-len(e.Indent()), e.End, "") }

// Indent returns the white space directly before e, line break included.
func (e *Element) Indent() string {
	start := e.Start
	for start > 0 && isSpace(e.doc.src[start-1]) {
		start--
	}
	return e.doc.src[start:e.Start]
}

// InsertBefore puts markup directly before e.
func (ed *Editor) InsertBefore(e *Element, markup string) { ed.Splice(e.Start, e.Start, markup) }

// InsertAfter puts markup directly after e.
func (ed *Editor) InsertAfter(e *Element, markup string) { ed.Splice(e.End, e.End, markup) }

// Prepend puts markup first in e.
func (ed *Editor) Prepend(e *Element, markup string) {
	ed.inside(e, e.ContentStart, e.ContentStart, markup)
}

// Append puts markup last in e, after any text and comments.
func (ed *Editor) Append(e *Element, markup string) { ed.inside(e, e.ContentEnd, e.ContentEnd, markup) }

// SetText replaces the whole content of e with text, which it escapes.
func (ed *Editor) SetText(e *Element, text string) {
	ed.inside(e, e.ContentStart, e.ContentEnd, EscapeText(text))
}

func (ed *Editor) inside(e *Element, start, end int, markup string) {
	if !e.SelfClosing() {
		ed.Splice(start, end, markup)
		return
	}
	slash := e.End - len("/>")
	if !ed.opened[e] {
		if ed.opened == nil {
			ed.opened = map[*Element]bool{}
		}
		ed.opened[e] = true
		ed.splices = append(ed.splices, splice{slash, slash, ">", rankOpenTag})
		ed.Splice(slash, e.End, "</"+e.QName()+">")
	}
	ed.splices = append(ed.splices, splice{slash, slash, markup, rankContent})
}

// SetAttr gives e an attribute with this value, which it escapes.
func (ed *Editor) SetAttr(e *Element, name Name, value string) {
	ed.SetAttValue(e, name, `"`+EscapeAttr(value)+`"`)
}

// SetAttValue is [Editor.SetAttr] for a value that is already quoted and escaped.
func (ed *Editor) SetAttValue(e *Element, name Name, quoted string) {
	if a := e.Attr(name); a != nil {
		ed.Splice(a.ValueStart, a.End, quoted)
		return
	}
	qname := name.Local
	if name.Space != "" {
		qname = ed.prefix(e, name.Space, "ns", false) + ":" + qname
	}
	ed.addToTag(e, " "+qname+"="+quoted)
}

// RemoveAttr takes an attribute out of e, if it is there.
func (ed *Editor) RemoveAttr(e *Element, name Name) {
	if a := e.Attr(name); a != nil {
		start := a.Start
		for isSpace(ed.doc.src[start-1]) {
			start--
		}
		ed.Splice(start, a.End, "")
	}
}

// QName returns how to write an element's name inside parent. If no prefix
// there has its namespace, it declares one on parent, named after hint.
func (ed *Editor) QName(parent *Element, name Name, hint string) string {
	if prefix := ed.prefix(parent, name.Space, hint, true); prefix != "" {
		return prefix + ":" + name.Local
	}
	return name.Local
}

func (ed *Editor) prefix(e *Element, uri, hint string, orDefault bool) string {
	if uri == XMLNamespace {
		return "xml"
	}
	if def, _ := e.Lookup(""); orDefault && def == uri {
		return ""
	}
	scope := append(e.Scope(), ed.added[e]...)
	for _, b := range scope {
		if b.URI == uri && b.Prefix != "" {
			return b.Prefix
		}
	}
	prefix := hint
	for n := 1; ; n++ {
		if _, taken := lookup(scope, prefix); !taken {
			break
		}
		prefix = hint + strconv.Itoa(n)
	}
	if ed.added == nil {
		ed.added = map[*Element][]Binding{}
	}
	b := Binding{prefix, uri}
	ed.added[e] = append(ed.added[e], b)
	ed.addToTag(e, string(b.Append(nil)))
	return prefix
}

func (ed *Editor) addToTag(e *Element, markup string) {
	at := e.ContentStart - len(">")
	if e.SelfClosing() {
		at = e.End - len("/>")
	}
	ed.Splice(at, at, markup)
}

// Changed reports whether any change has been collected.
func (ed *Editor) Changed() bool { return len(ed.splices) > 0 }

// Bytes returns the edited source, which may not be well-formed.
func (ed *Editor) Bytes() ([]byte, error) {
	slices.SortStableFunc(ed.splices, func(a, b splice) int {
		return cmp.Or(a.start-b.start, a.end-b.end, a.rank-b.rank)
	})
	size := len(ed.doc.data)
	for _, s := range ed.splices {
		size += len(s.text) - (s.end - s.start)
	}
	out, at := make([]byte, 0, max(size, 0)), 0
	for _, s := range ed.splices {
		if s.start < at {
			return nil, errors.New("xmltree: two changes overlap")
		}
		out = append(append(out, ed.doc.data[at:s.start]...), s.text...)
		at = s.end
	}
	return append(out, ed.doc.data[at:]...), nil
}

// Document parses the edited source. Without changes it returns the original.
func (ed *Editor) Document() (*Document, error) {
	if !ed.Changed() {
		return ed.doc, nil
	}
	data, err := ed.Bytes()
	if err != nil {
		return nil, err
	}
	return ParseFragment(data, ed.doc.inherited)
}
