package settings

import (
	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// ReadProfile fills the fields of s that are still nil from a profile or a template.
func ReadProfile(k *kind.Kind, doc *xmltree.Document, s *api.ProfileSettings) {
	reading(doc).profile(k, s)
}

// WriteProfile returns doc with those settings that its service has.
func WriteProfile(k *kind.Kind, doc *xmltree.Document, s api.ProfileSettings) (*xmltree.Document, error) {
	b := writing(doc)
	b.profile(k, &s)
	return b.result()
}

// WriteAliases returns a profile with these user aliases.
func WriteAliases(doc *xmltree.Document, aliases []string) (*xmltree.Document, error) {
	b := writing(doc)
	for _, alias := range aliases {
		b.checkText(alias)
	}
	b.SetList(b.Ensure("Common/UserAlias"), UserAliases, aliases)
	return b.result()
}

// UserAliases is the list in Common/UserAlias.
var UserAliases = draft.List{Item: "alias-entry", New: func(alias string) draft.Node { return draft.Leaf("alias-entry", alias) }}

func (b *binding) profile(k *kind.Kind, s *api.ProfileSettings) {
	b.text(&s.ProfileName, "ProfileName")
	if s.Organisation != nil && b.writing && xmltree.TrimSpace(*s.Organisation) == "" {
		b.refuse("the organisation cannot be empty: some radios do not start without one")
	}
	b.text(&s.Organisation, "Common/MissionCriticalOrganization")
	b.text(&s.ParticipantType, "Common/ParticipantType")
	b.number(&s.MaxAffiliations, "OnNetwork/MaxAffiliationsN2")
	b.number(&s.MaxLogins, "OnNetwork/anyExt/user-max-simultaneous-authorizations")
	b.uris(&s.ImplicitAffiliations, "OnNetwork/ImplicitAffiliations", "implicit_affiliations")
	b.emergencyGroup(&s.EmergencyGroup, k)
	b.contacts(&s.Contacts, contactLists[k.Service])
	b.permissions(&s.Permissions, k.Service)
	remote := "OnNetwork/RemoteGroupChange"
	switch k.Service {
	case org.MCPTT:
		remote = "OnNetwork/anyExt/RemoteGroupSelectionURIList"
		b.number(&s.MaxTransmissions, "OnNetwork/MaxSimultaneousTransmissionsN7")
	case org.MCVideo:
		remote = "OnNetwork/RemoteGroupSelectionURIList"
		b.number(&s.MaxVideoStreams, "OnNetwork/MaxSimultaneousVideoStreams")
	}
	b.uris(&s.RemoteGroupSelection, remote, "remote_group_selection")
	if k.Service != org.MCData {
		b.number(&s.Priority, "Common/"+k.Label()+"-group-call/Priority")
		b.number(&s.MaxCalls, "Common/"+k.Label()+"-group-call/MaxSimultaneousCallsN6")
	}
}

// The values of entry-info for a group.
const (
	SelectedGroup  = "UseCurrentlySelectedGroup"
	dedicatedGroup = "DedicatedGroup"
)

func (b *binding) emergencyGroup(field **string, k *kind.Kind) {
	call, initiation := "Common/"+k.Label()+"-group-call/", "/"+k.Label()+"GroupInitiation/entry"
	paths := []string{call + "EmergencyCall" + initiation, call + "ImminentPerilCall" + initiation, call + "EmergencyAlert/entry"}
	if k.Service == org.MCData {
		paths = []string{"Common/GroupEmergencyAlert/entry"}
	}
	if e := b.Find(paths[0]); !b.writing && *field == nil && e != nil {
		if *field = new(""); draft.Attr(e, "entry-info") == dedicatedGroup {
			**field = draft.TextAt(e, "uri-entry")
		}
	}
	if !b.writing || *field == nil {
		return
	}
	group, info := **field, SelectedGroup
	if group != "" {
		info = dedicatedGroup
		b.checkURIs("emergency_group", group)
	}
	for _, path := range paths {
		uri := b.Ensure(path + "/uri-entry")
		if draft.Text(uri) != group {
			b.Remove(draft.Find(uri.Parent, "display-name"))
		}
		b.SetText(uri, group)
		b.SetAttr(uri.Parent, "entry-info", info)
		b.Flush()
	}
}

// contactList is where a service keeps contacts.
type contactList struct {
	path, item string
	// entry is the contact's element within an item, if it is not the item itself.
	entry string
	// kms follows the entry. An empty URI means the radio's own KMS.
	kms []draft.Node
}

var contactLists = map[org.Service]contactList{
	org.MCPTT: {path: "Common/PrivateCall/PrivateCallList", item: "PrivateCallURI"},
	org.MCVideo: {
		path: "Common/PrivateCall/PrivateCallList", item: "PrivateCallOnNetwork", entry: "PrivateCallURI",
		kms: []draft.Node{draft.Element("PrivateCallKMSURI", draft.Entry("PrivateCallKMSURI", "", ""))},
	},
	org.MCData: {path: "Common/One-to-One-Communication", item: "One-to-One-CommunicationListEntry", entry: "MCData-ID"},
}

func (l contactList) below(name string) string {
	if l.entry == "" {
		return name
	}
	return l.entry + "/" + name
}

func (b *binding) contacts(field **[]api.Contact, l contactList) {
	if parent := b.Find(l.path); !b.writing && *field == nil && parent != nil {
		contacts := []api.Contact{}
		for _, e := range draft.All(parent, l.item) {
			contacts = append(contacts, api.Contact{ID: draft.TextAt(e, l.below("uri-entry")), DisplayName: draft.TextAt(e, l.below("display-name"))})
		}
		*field = &contacts
	}
	if !b.writing || *field == nil {
		return
	}
	ids, names := []string{}, map[string]string{}
	for _, c := range **field {
		ids, names[c.ID] = append(ids, c.ID), xmltree.TrimSpace(c.DisplayName)
		b.checkText(c.DisplayName)
	}
	b.checkURIs("contacts", ids...)
	list := draft.List{Item: l.item, Key: l.below("uri-entry"), New: func(id string) draft.Node {
		if l.entry == "" {
			return draft.Entry(l.item, id, names[id])
		}
		return draft.Element(l.item, draft.Entry(l.entry, id, names[id])).Holding(l.kms...)
	}}
	parent := b.Ensure(l.path)
	b.SetList(parent, list, ids)
	for _, item := range draft.All(parent, l.item) {
		switch name, stays := names[list.KeyOf(item)]; {
		case !stays:
		case name == "":
			b.Remove(draft.Find(item, l.below("display-name")))
		default:
			b.SetChild(draft.Find(item, list.Key).Parent, "display-name", name)
		}
	}
	b.Flush()
}
