// Package xmltest makes awkward XML for tests, and asks xmllint about it.
package xmltest

import (
	"math/rand/v2"
	"slices"
	"strings"

	"pgregory.net/rapid"
)

// Dice returns a number from 0 up to n.
type Dice func(n int) int

// Seeded returns dice that always fall the same way.
func Seeded(seed uint64) Dice { return rand.New(rand.NewPCG(seed, 0)).IntN }

// Drawn returns dice whose throws a property test can shrink.
func Drawn(t *rapid.T) Dice { return func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "") } }

// Pick returns one of the options.
func Pick[T any](d Dice, options ...T) T { return options[d(len(options))] }

// Tree is an element, or else the markup of another node.
type Tree struct {
	markup, name, padding string
	attrs                 []attr
	children              []*Tree
	paired                bool // has an end tag even when empty
}

type attr struct{ name, rest string }

// Document returns a namespace-well-formed document that uses every spelling XML
// allows. Its root binds the prefixes p and d, and few names occur, so that
// siblings are often alike.
func Document(d Dice) *Tree {
	root := Element(d, 3)
	root.set(attr{"xmlns:p", `="urn:p"`})
	root.set(attr{"xmlns:d", `="urn:d"`})
	return root
}

// Element returns an element that is well-formed inside a [Document].
func Element(d Dice, depth int) *Tree {
	t := &Tree{name: Pick(d, "a", "a", "b", "é", "p:a", "d:b"), padding: Pick(d, "", "", "", " ", "\r\n"), paired: d(3) == 2}
	for range d(3) {
		t.set(attribute(d))
	}
	for range d(2*depth + 1) {
		t.children = append(t.children, node(d, depth-1))
	}
	return t
}

// AttValue returns an attribute value in its quotes.
func AttValue(d Dice) string {
	return Pick(d, `"1"`, `"2"`, `'1'`, `""`, `"&#49;"`, `'a"/]b'`, `"it's &lt;&amp;>"`, `" ü &#10;"`, "\"two\r\nlines\"")
}

func attribute(d Dice) attr {
	switch d(10) {
	case 6:
		return attr{"xmlns", Pick(d, `="urn:x"`, `="urn:p"`, `=""`)}
	case 7:
		return attr{"xmlns:p", Pick(d, `="urn:p"`, `='urn:x'`)}
	case 8:
		return attr{"xmlns:r", Pick(d, `="urn:p"`, `="urn:r"`)}
	}
	return attr{Pick(d, "k", "k", "m", "p:k", "d:k", "xml:lang"), Pick(d, "=", "=", "=", " = ") + AttValue(d)}
}

func node(d Dice, depth int) *Tree {
	switch d(8) {
	case 4, 5:
		return &Tree{markup: Pick(d, " ", "\n  ", "\n  ", "\r\n", "\r", "\n", "\t")}
	case 6:
		return &Tree{markup: Pick(d, "text", "]", "&gt;", "'>", "&#32;", "&#13;", "<![CDATA[<&]]>", "<![CDATA[ ]]>", "<![CDATA[]]>", "日本")}
	case 7:
		return &Tree{markup: Pick(d, "<!--c-->", "<!-- <a> -->", "<?pi?>", "<?pi a\r\nb?>")}
	}
	return Element(d, depth)
}

func (t *Tree) set(a attr) {
	if i := slices.IndexFunc(t.attrs, func(b attr) bool { return a.name == b.name }); i >= 0 {
		t.attrs[i] = a
	} else {
		t.attrs = append(t.attrs, a)
	}
}

// Mutate makes one change somewhere in a [Document].
func (t *Tree) Mutate(d Dice) {
	e := Pick(d, t.elements()...)
	at := d(len(e.children) + 1)
	switch change := d(8); {
	case change == 1 && at < len(e.children):
		e.children = slices.Delete(e.children, at, at+1+d(min(3, len(e.children)-at)))
	case change == 2 && at < len(e.children):
		e.children[at] = node(d, 1)
	case change == 3 && at < len(e.children):
		other := d(len(e.children))
		e.children[at], e.children[other] = e.children[other], e.children[at]
	case change == 4:
		e.set(attribute(d))
	case change == 5 && len(e.attrs) > 0:
		if i := d(len(e.attrs)); e != t || e.attrs[i].name != "xmlns:p" && e.attrs[i].name != "xmlns:d" {
			e.attrs = slices.Delete(e.attrs, i, i+1)
		}
	case change == 6:
		other := Element(d, 0)
		e.name, e.padding, e.paired = other.name, other.padding, other.paired
	default:
		e.children = slices.Insert(e.children, at, node(d, 1))
	}
}

func (t *Tree) elements() (all []*Tree) {
	if t.name != "" {
		all = append(all, t)
	}
	for _, c := range t.children {
		all = append(all, c.elements()...)
	}
	return all
}

func (t *Tree) String() string {
	if t.name == "" {
		return t.markup
	}
	var b strings.Builder
	b.WriteString("<" + t.name)
	for _, a := range t.attrs {
		b.WriteString(" " + a.name + a.rest)
	}
	if len(t.children) == 0 && !t.paired {
		return b.String() + t.padding + "/>"
	}
	b.WriteString(t.padding + ">")
	for _, c := range t.children {
		b.WriteString(c.String())
	}
	return b.String() + "</" + t.name + t.padding + ">"
}
