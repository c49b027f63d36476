package groupdoc

import (
	"slices"

	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// For returns the document as a reader who may not see the list gets it: with
// the reader's own entry only (TS 24.481 §7.2.12). Rules name members too, so
// they keep only the reader's name. Not one byte of the result depends on who
// else is a member.
func (g *Group) For(reader org.IDs) (*xmltree.Document, error) {
	ed := g.Doc.Edit()
	if g.list != nil {
		var own []*Entry
		content := ""
		for _, id := range reader.Distinct() {
			if e := g.Entry(id); e != nil && !slices.Contains(own, e) {
				own = append(own, e)
				content += string(e.element.Bytes())
			}
		}
		if len(g.Entries) > 0 {
			ed.Splice(g.list.ContentStart, g.list.ContentEnd, content)
		}
	}
	for rule := range g.rules() {
		hideOthers(ed, rule, reader)
	}
	return ed.Document()
}

func hideOthers(ed *xmltree.Editor, rule *xmltree.Element, reader org.IDs) {
	identity := rule.Child(cp("conditions")).Child(cp("identity"))
	if identity == nil {
		return
	}
	if !matches(identity, reader) {
		ed.RemoveLine(rule)
		return
	}
	for e := range identity.Walk() {
		isName := e.Name == cp("one") && e.Parent == identity ||
			e.Name == cp("except") && e.Parent.Parent == identity && e.Parent.Name == cp("many")
		if isName && e.Value("id") != "" && !names(e, reader) {
			ed.RemoveLine(e)
		}
	}
}

// WithoutList returns a group document without its list (TS 24.481 §6.3.16).
func WithoutList(doc *xmltree.Document) ([]byte, error) {
	ed := doc.Edit()
	if list := doc.Root.Child(ls("list-service")).Child(ls("list")); list != nil {
		ed.RemoveLine(list)
	}
	return ed.Bytes()
}
