package groupdoc

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// MaxConstituents bounds the groups in one temporary group.
const MaxConstituents = 100

// NameMark is the name of a [Mark]'s element.
var NameMark = gi("on-network-regrouped")

var nameTemporary = gi("on-network-temporary")

// copied are the settings of a temporary group that its marks repeat, in order.
var copied = []string{
	"on-network-group-priority", "protect-media", "protect-floor-control-signalling",
	"require-multicast-floor-control-signalling",
}

// Mark is the element that makes a group part of a temporary group.
type Mark struct{ Element *xmltree.Element }

// Temporary returns the temporary group's ID, or "" if there is no mark.
func (m Mark) Temporary() string {
	return xmltree.TrimSpace(m.Element.Value("temporary-MCPTT-group-ID"))
}

// Constituents returns all groups of the temporary group.
func (m Mark) Constituents() []string { return constituents(m.Element) }

func constituents(e *xmltree.Element) []string {
	var ids []string
	for id := range e.Child(gi("constituent-MCPTT-group-IDs")).All(gi("constituent-MCPTT-group-ID")) {
		ids = append(ids, text(id))
	}
	return ids
}

// Mark returns the group's mark, whose Element is nil if it is not regrouped. g may be nil.
func (g *Group) Mark() Mark {
	if g == nil {
		return Mark{}
	}
	return Mark{g.service.Child(NameMark)}
}

// IsTemporary reports whether g is a temporary group. g may be nil.
func (g *Group) IsTemporary() bool { return g != nil && g.service.Child(nameTemporary) != nil }

// Constituents returns the groups that a temporary group joins.
func (g *Group) Constituents() []string { return constituents(g.service.Child(nameTemporary)) }

func (g *Group) checkMarks() error {
	if marks := slices.Collect(g.service.All(NameMark)); len(marks) > 1 {
		return violation(marks[1], "a group can be part of only one temporary group")
	}
	if m := g.Mark(); m.Element != nil && !IsID(m.Temporary()) {
		return violation(m.Element, "URI syntax error: %.80q is not a SIP or tel URI", m.Temporary())
	}
	temporary := g.service.Child(nameTemporary)
	if temporary == nil {
		return nil
	}
	ids := g.Constituents()
	if g.Mark().Element != nil {
		return violation(g.Mark().Element, "a temporary group cannot be part of another")
	}
	if len(ids) < 2 || len(ids) > MaxConstituents {
		return violation(temporary, "a temporary group joins from 2 to %d groups, not %d", MaxConstituents, len(ids))
	}
	for i, id := range ids {
		if !IsID(id) {
			return violation(temporary, "URI syntax error: %.80q is not a SIP or tel URI", id)
		}
		if id == g.ID || slices.Contains(ids[:i], id) {
			return violation(temporary, "%s is named twice", id)
		}
	}
	return nil
}

// CheckSameRegrouping refuses an ordinary write that adds, changes or drops what
// only regrouping may (TS 24.481 §7.2.12). old is nil on creation.
func (g *Group) CheckSameRegrouping(old *Group) error {
	var before *xmltree.Element
	if old != nil {
		before = old.service
	}
	for _, name := range []xmltree.Name{nameTemporary, NameMark} {
		if meaning(before.Child(name)) != meaning(g.service.Child(name)) {
			return violation(g.service.Child(name),
				"%s is set and removed only by forming and tearing down a temporary group; a write must leave it as it is", name.Local)
		}
	}
	for _, name := range copied {
		if g.IsTemporary() && meaning(before.Child(gi(name))) != meaning(g.service.Child(gi(name))) {
			return violation(g.service.Child(gi(name)),
				"the constituents hold a copy of %s; to change it, tear the temporary group down and form it again", name)
		}
	}
	return nil
}

// meaning is equal for elements that differ only in prefixes and layout.
func meaning(e *xmltree.Element) string {
	if e == nil {
		return ""
	}
	var b strings.Builder
	for e := range e.Walk() {
		attrs := make([]string, len(e.Attrs))
		for i, a := range e.Attrs {
			attrs[i] = fmt.Sprintf("%q=%q", a.Name, a.Value)
		}
		slices.Sort(attrs)
		fmt.Fprintf(&b, "%q%s%q%d", e.Name, attrs, text(e), len(e.Children))
	}
	return b.String()
}

// NewMark returns the mark that a temporary group puts on its constituents.
func (g *Group) NewMark(requestor string) (Mark, error) {
	var b strings.Builder
	fmt.Fprintf(&b, `<on-network-regrouped xmlns="%s" temporary-MCPTT-group-ID="%s" temporary-MCPTT-group-requestor="%s">`,
		InfoNamespace, xmltree.EscapeAttr(g.ID), xmltree.EscapeAttr(requestor))
	b.WriteString("<constituent-MCPTT-group-IDs>")
	for _, id := range g.Constituents() {
		b.WriteString(element("constituent-MCPTT-group-ID", xmltree.EscapeText(id)))
	}
	b.WriteString("</constituent-MCPTT-group-IDs>")
	for _, name := range copied {
		if e := g.service.Child(gi(name)); e != nil {
			b.WriteString(element(name, xmltree.EscapeText(text(e))))
		}
	}
	doc, err := xmltree.Parse([]byte(b.String() + "</on-network-regrouped>"))
	if err != nil {
		return Mark{}, err
	}
	return Mark{doc.Root}, nil
}

// WithMark returns the document with a mark added.
func (g *Group) WithMark(m Mark) (*xmltree.Document, error) {
	ed := newEditor(g.Doc)
	ed.add(g.service, string(m.Element.Standalone()))
	return ed.Document()
}

// WithoutMark returns the document without its mark.
func (g *Group) WithoutMark() (*xmltree.Document, error) {
	ed := g.Doc.Edit()
	for e := range g.service.All(NameMark) {
		ed.RemoveLine(e)
	}
	return ed.Document()
}

// AsTemporary returns the document made into a temporary group.
func (g *Group) AsTemporary(constituents []string) (*xmltree.Document, error) {
	ed := newEditor(g.Doc)
	ids := ""
	for _, id := range constituents {
		ids += ed.element(g.service, gi("constituent-MCPTT-group-ID"), xmltree.EscapeText(id))
	}
	ed.add(g.service, ed.element(g.service, nameTemporary, ed.element(g.service, gi("constituent-MCPTT-group-IDs"), ids)))
	return ed.Document()
}

// Outline returns a document that holds nothing but a group ID and a mark, if
// there is one. It is all that a partner's GMS gets to edit.
func Outline(id string, m Mark) (*xmltree.Document, error) {
	content := ""
	if m.Element != nil {
		content = string(m.Element.Standalone())
	}
	return xmltree.Parse(fmt.Appendf(nil, `<group xmlns="%s"><list-service uri="%s">%s</list-service></group>`,
		Namespace, xmltree.EscapeAttr(id), content))
}

// IsOutline reports whether g holds no more than an [Outline] does.
func (g *Group) IsOutline() bool {
	return g.service != nil && len(g.Doc.Root.Children) == 1 && len(g.service.Attrs) == 1 &&
		(len(g.service.Children) == 0 || len(g.service.Children) == 1 && g.Mark().Element != nil)
}
