package groupdoc

import (
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

type member = api.MemberSettings

var memberFields = []field[member]{
	textField("display_name", rl("display-name"), func(m *member) **string { return &m.DisplayName }),
	number("priority", "user-priority", func(m *member) **int { return &m.Priority }),
	number("reception_priority", "user-reception-priority", func(m *member) **int { return &m.ReceptionPriority }),
	textField("participant_type", gi("participant-type"), func(m *member) **string { return &m.ParticipantType }),
	flag("required", "on-network-required", func(m *member) **bool { return &m.Required }),
	flag("receive_only", "on-network-recvonly", func(m *member) **bool { return &m.ReceiveOnly }),
	flag("multi_talker", "multi-talker-allowed", func(m *member) **bool { return &m.MultiTalker }),
	flag("affiliation_required", "on-network-affiliation-to-group-required", func(m *member) **bool { return &m.AffiliationRequired }),
	flag("video_required", "mcvideo-on-network-required", func(m *member) **bool { return &m.VideoRequired }),
	serviceID("mcvideo_id", nameVideoID, func(m *member) **string { return &m.MCVideoID }),
	serviceID("mcdata_id", nameDataID, func(m *member) **string { return &m.MCDataID }),
}

var attrURI = xmltree.Name{Local: "uri"}

func serviceID(json string, name xmltree.Name, at func(*member) **string) field[member] {
	return field[member]{json, name,
		func(m *member, e *xmltree.Element) {
			if e != nil {
				*at(m) = new(e.Value("uri"))
			}
		},
		func(m *member, ed *editor, parent, e *xmltree.Element) (string, error) {
			switch want := *at(m); {
			case want == nil || *want == e.Value("uri"):
			case *want == "":
				ed.RemoveLine(e)
			case !IsID(*want):
				return "", notID(*want, json)
			case e == nil:
				return ed.elementWith(parent, name, "uri", *want, ""), nil
			default:
				ed.SetAttr(e, attrURI, *want)
			}
			return "", nil
		}}
}

func notID(id, json string) error {
	return refusal.Invalid.Errorf("%.80q is not a SIP or tel URI, such as sip:alice@example.org", id).In(json)
}

// Member returns what the entry says. Flags that are off are left out.
func (e *Entry) Member() api.Member {
	m := api.Member{ID: e.ID}
	for _, f := range memberFields {
		if child := e.element.Child(f.name); child != nil {
			f.read(&m.MemberSettings, child)
		}
	}
	return m
}

// WithMembers returns the document with members added, changed and removed, in
// one pass. unset names fields to clear in those who are put. If one member is
// put twice, the first counts; if also removed, that counts.
func (g *Group) WithMembers(changes api.MemberChanges, unset []string) (*xmltree.Document, api.MemberCounts, error) {
	var counts api.MemberCounts
	if err := checkUnset(unset, memberFields); err != nil {
		return nil, counts, err
	}
	if g.list == nil && len(changes.Put) > 0 {
		doc, err := g.withList()
		if err != nil {
			return nil, counts, err
		}
		g = Read(doc)
	}
	ed, done := newEditor(g.Doc), map[string]bool{}
	for _, id := range changes.Remove {
		if e := g.Entry(id); e != nil && !done[e.ID] {
			ed.RemoveLine(e.element)
			done[e.ID] = true
			counts.Removed++
		}
		done[id] = true
	}
	for _, m := range changes.Put {
		e := g.Entry(m.ID)
		if e != nil {
			m.ID = e.ID
		}
		if done[m.ID] {
			continue
		}
		done[m.ID] = true
		if err := g.put(ed, e, g.relevant(m), unset, &counts); err != nil {
			return nil, counts, err
		}
	}
	doc, err := ed.Document()
	return doc, counts, err
}

// relevant drops the IDs for services that the group does not have.
func (g *Group) relevant(m api.Member) api.Member {
	if g.Services&MCVideo == 0 {
		m.MCVideoID = nil
	}
	if g.Services&MCData == 0 {
		m.MCDataID = nil
	}
	return m
}

func (g *Group) put(ed *editor, e *Entry, m api.Member, unset []string, counts *api.MemberCounts) error {
	if e != nil {
		trial := newEditor(g.Doc)
		if err := writeFields(memberFields, trial, e.element, &m.MemberSettings, unset); err != nil || !trial.Changed() {
			return err
		}
		counts.Changed++
		return writeFields(memberFields, ed, e.element, &m.MemberSettings, unset)
	}
	if !IsID(m.ID) {
		return notID(m.ID, "id")
	}
	var content strings.Builder
	for _, f := range memberFields {
		markup, err := f.write(&m.MemberSettings, ed, g.list, nil)
		if err != nil {
			return err
		}
		content.WriteString(markup)
	}
	counts.Added++
	ed.add(g.list, ed.elementWith(g.list, ls("entry"), "uri", m.ID, content.String()))
	return nil
}

func (g *Group) withList() (*xmltree.Document, error) {
	ed := newEditor(g.Doc)
	markup := ed.element(g.service, ls("list"), "")
	if name := g.service.Child(ls("display-name")); name != nil {
		ed.InsertAfter(name, name.Indent()+markup)
	} else {
		ed.addFirst(g.service, markup)
	}
	return ed.Document()
}

// WithUser returns the document after a change to a member's account: entries
// and rules follow the new IDs, and a name that was the user's follows too.
// Where a new ID has an entry already, the old entry goes.
func (g *Group) WithUser(before, after *org.User) (*xmltree.Document, error) {
	ed, done := newEditor(g.Doc), map[*Entry]bool{}
	ids := after.IDs.Distinct()
	for _, old := range before.IDs.Distinct() {
		e := g.Entry(old)
		if e == nil || done[e] {
			continue
		}
		if before.IDs != after.IDs && (len(done) > 0 || len(ids) == 0 || g.listsElsewhere(ids, before.IDs)) {
			ed.RemoveLine(e.element)
			done[e] = true
			continue
		}
		done[e] = true
		var m api.Member
		if before.IDs != after.IDs {
			ed.SetAttr(e.element, attrURI, ids[0])
			if e.VideoID != "" || g.Services&MCVideo != 0 {
				m.MCVideoID = &after.IDs.MCVideo
			}
			if e.DataID != "" || g.Services&MCData != 0 {
				m.MCDataID = &after.IDs.MCData
			}
		}
		if e.DisplayName() == before.DisplayName && after.DisplayName != "" {
			m.DisplayName = &after.DisplayName
		}
		if err := writeFields(memberFields, ed, e.element, &m.MemberSettings, nil); err != nil {
			return nil, err
		}
	}
	for rule := range g.rules() {
		for e := range rule.Walk() {
			if id := e.Value("id"); e != rule && e.Name.Space == policyNamespace && before.IDs.Has(id) && !after.IDs.Has(id) && len(ids) > 0 {
				ed.SetAttr(e, xmltree.Name{Local: "id"}, ids[0])
			}
		}
	}
	return ed.Document()
}

// listsElsewhere reports whether one of ids stands in an entry that has none of own.
func (g *Group) listsElsewhere(ids []string, own org.IDs) bool {
	for _, id := range ids {
		if e := g.Entry(id); e != nil && !own.Has(e.ID) && !own.Has(e.VideoID) && !own.Has(e.DataID) {
			return true
		}
	}
	return false
}
