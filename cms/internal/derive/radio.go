package derive

import (
	"cmp"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Radio is what an initial or a UE configuration is made for.
type Radio struct {
	// XUI is the document's directory, and ID the radio's instance ID, if known.
	XUI, ID string
	// FromMaster is false for a document that was written for this radio.
	FromMaster bool
	// Groups are those of the user, for a UE configuration.
	Groups []org.Membership
	// Public leaves out the secrets of an initial configuration.
	Public bool
}

// Radio returns the initial or UE configuration of one radio.
func (s *Site) Radio(k *kind.Kind, base *xmltree.Document, r Radio) (*xmltree.Document, error) {
	d := draft.New(base)
	if r.FromMaster {
		name(d, k, r)
	}
	if k != kind.Initial {
		prioritize(d, k, s.groups(k.Service, r.Groups))
		return d.Document()
	}
	s.address(d)
	doc, err := d.Document()
	if err != nil || !r.Public {
		return doc, err
	}
	return withoutSecrets(doc)
}

// name puts the radio in the place of those that the master covers (TS 24.484 §7.2.2.1).
func name(d *draft.Draft, k *kind.Kind, r Radio) {
	d.Remove(draft.All(d.Root(), k.UEIDElement())...)
	d.SetAttr(d.Root(), "XUI-URI", r.XUI)
	if r.ID == "" {
		d.RemoveAttr(d.Root(), "Instance-ID-URN")
		return
	}
	d.SetAttr(d.Root(), "Instance-ID-URN", device.URI(r.ID))
	d.Add(d.Root(), draft.Element(k.UEIDElement(), draft.Leaf("Instance-ID-URN", device.URI(r.ID))))
}

// prioritize drops the groups that the user is not in, and puts those that are
// not listed in the place of the placeholder.
func prioritize(d *draft.Draft, k *kind.Kind, g groups) {
	label := k.Label()
	list := d.Find("common/" + label + "-Group-Call/Prioritized-" + label + "-Group")
	if list == nil {
		return
	}
	item, idElement := label+"-Group-Priority", label+"-Group-ID"
	var placeholder *xmltree.Element
	listed := map[string]bool{}
	for _, e := range draft.All(list, item) {
		switch id := draft.TextAt(e, idElement); {
		case id == g.site.PlaceholderGroup && placeholder == nil:
			placeholder = e
		case g.closed(id):
			d.Remove(e)
		default:
			listed[id] = true
		}
	}
	if placeholder == nil && len(listed) > 0 {
		return
	}
	priority := draft.Leaf("group-priority-hierarchy", cmp.Or(draft.TextAt(placeholder, "group-priority-hierarchy"), "0"))
	var added []draft.Node
	for _, m := range g.all {
		if !listed[m.GroupID] {
			added = append(added, draft.Element(item, draft.Leaf(idElement, m.GroupID), priority))
		}
	}
	if len(added)+len(listed) > 0 {
		d.Remove(placeholder)
	} else if placeholder == nil {
		added = append(added, draft.Element(item, draft.Leaf(idElement, g.site.PlaceholderGroup), priority))
	}
	d.Add(list, added...)
}

// withoutSecrets drops keys and credentials, and comments, which may hold old ones.
func withoutSecrets(doc *xmltree.Document) (*xmltree.Document, error) {
	ed := doc.Edit()
	dropComment := func(n xmltree.Node) {
		if n.Kind == xmltree.CommentNode {
			ed.Splice(n.Start, n.End, "")
		}
	}
	var visit func(*xmltree.Element)
	visit = func(e *xmltree.Element) {
		if isSecret(e) {
			ed.RemoveLine(e)
			return
		}
		for n := range e.Nodes() {
			dropComment(n)
		}
		for _, c := range e.Children {
			visit(c)
		}
	}
	for n := range doc.Nodes() {
		dropComment(n)
	}
	visit(doc.Root)
	return ed.Document()
}

func isSecret(e *xmltree.Element) bool {
	switch e.Name.Local {
	case "key", "credentials", "Pap-parameters", "Chap-parameters", "password":
		return true
	case "x509":
		return strings.Contains(e.Text(), "PRIVATE KEY")
	}
	return false
}
