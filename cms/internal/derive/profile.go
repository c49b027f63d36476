package derive

import (
	"slices"
	"strconv"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Standing is what every profile of a user must agree with, whoever wrote it.
type Standing struct {
	Disabled bool
	Groups   []org.Membership
	// Aliases are the functional aliases that the user may activate.
	Aliases []settings.Alias
}

// Identity is what turns a template into one user's profile.
type Identity struct {
	ID, DisplayName string
	// UserAliases default to the display name.
	UserAliases []string
	Settings    api.ProfileSettings
	Index       int
	PreSelected bool
}

// PreSelection is the element that marks the profile which a radio starts with.
const PreSelection = "Pre-selected-indication"

const aliasList = "OnNetwork/anyExt/FunctionalAliasList"

// AliasesIn returns the functional aliases that a profile lists.
func AliasesIn(profile *xmltree.Document) []string {
	var ids []string
	for _, e := range draft.All(profile.Root, aliasList+"/entry/uri-entry") {
		ids = append(ids, draft.Text(e))
	}
	return ids
}

// Profile returns a user's profile. who is nil if base was written for this
// user, and is no template.
func (s *Site) Profile(k *kind.Kind, base *xmltree.Document, who *Identity, standing Standing) (doc *xmltree.Document, err error) {
	if who != nil {
		if base, err = settings.WriteProfile(k, base, who.Settings); err != nil {
			return nil, err
		}
	}
	d := draft.New(base)
	if who != nil {
		identify(d, k, who)
	}
	if standing.Disabled {
		d.Set("Status", "false")
	}
	g := s.groups(k.Service, standing.Groups)
	listGroups(d, k, g)
	redirect(d, k, g, who != nil)
	listAliases(d, standing.Aliases)
	return d.Document()
}

func identify(d *draft.Draft, k *kind.Kind, who *Identity) {
	d.SetAttr(d.Root(), "XUI-URI", who.ID)
	d.SetAttr(d.Root(), "user-profile-index", strconv.Itoa(who.Index))
	d.Remove(draft.All(d.Root(), PreSelection)...)
	if who.PreSelected {
		d.Add(d.Root(), draft.Element(PreSelection))
	}
	d.Set("Name", who.DisplayName)
	d.Ensure("Common/" + k.Label() + "UserID/uri-entry")
	for _, e := range draft.All(d.Root(), "Common/"+k.Label()+"UserID") {
		d.SetChild(e, "uri-entry", who.ID)
		d.SetChild(e, "display-name", who.DisplayName)
	}
	aliases := who.UserAliases
	if len(aliases) == 0 {
		aliases = []string{who.DisplayName}
	}
	d.SetList(d.Ensure("Common/UserAlias"), settings.UserAliases, aliases)
}

// groupList returns where a profile lists groups, below OnNetwork or OffNetwork.
func groupList(k *kind.Kind) (items, id string) {
	if k.Service == org.MCPTT {
		return "MCPTTGroupInfo/entry", "uri-entry"
	}
	return k.Label() + "GroupInfo", k.Label() + "-Group-ID/uri-entry"
}

// listGroups makes the installation's own groups those that the user is in, and the
// implicit affiliations a subset of the groups.
func listGroups(d *draft.Draft, k *kind.Kind, g groups) {
	var parent *xmltree.Element
	if len(g.all) > 0 && k.Service == org.MCPTT {
		parent = d.Ensure("OnNetwork/MCPTTGroupInfo")
	} else if len(g.all) > 0 {
		parent = d.Ensure("OnNetwork")
	}
	items, idPath := groupList(k)
	for _, e := range draft.All(d.Root(), "OffNetwork/"+items) {
		if g.closed(draft.TextAt(e, idPath)) {
			d.Remove(e)
		}
	}
	listed := map[string]bool{}
	for _, e := range draft.All(d.Root(), "OnNetwork/"+items) {
		if id := draft.TextAt(e, idPath); g.closed(id) {
			d.Remove(e)
		} else {
			listed[id] = true
		}
	}
	var added []draft.Node
	for _, m := range g.all {
		if !listed[m.GroupID] {
			added, listed[m.GroupID] = append(added, groupItem(k, g.site, m)), true
		}
	}
	if k.Service == org.MCPTT && parent != nil {
		added = draft.Numbered(parent.Children, added)
	}
	d.Add(parent, added...)
	for _, list := range draft.All(d.Root(), "OnNetwork/ImplicitAffiliations") {
		keep(d, list, func(id string) bool { return listed[id] })
	}
}

// keep drops the other entries of a list, and the list itself if they were all of it.
func keep(d *draft.Draft, list *xmltree.Element, wanted func(id string) bool) {
	dropped := slices.DeleteFunc(draft.All(list, "entry"), func(e *xmltree.Element) bool { return wanted(draft.Entries.KeyOf(e)) })
	if len(dropped) > 0 && len(dropped) == len(list.Children) {
		d.Remove(list)
	} else {
		d.Remove(dropped...)
	}
}

func groupItem(k *kind.Kind, site *Site, m org.Membership) draft.Node {
	if k.Service == org.MCPTT {
		return draft.Entry("entry", m.GroupID, m.DisplayName)
	}
	item := draft.Element(k.Label()+"GroupInfo", draft.Entry(k.Label()+"-Group-ID", m.GroupID, m.DisplayName))
	if k.Service == org.MCVideo {
		return item
	}
	// MCData demands the servers. An empty one is that of the initial configuration.
	return item.Holding(draft.Entry("GMS-App-Serv-Id", site.gms(), ""), draft.Entry("IdMS-Token-Endpoint", "", ""),
		draft.Entry("GroupKMSURI", "", ""), draft.Leaf("RelativePresentationPriority", "0"))
}

// redirect mends the other places that name a group. An emergency must never go
// to a group that the user has left: it goes to the selected one instead, and
// to their first if none is selected. A template may leave that one empty.
func redirect(d *draft.Draft, k *kind.Kind, g groups, fillEmpty bool) {
	first, initiation := "", k.Label()+"GroupInitiation"
	if len(g.all) > 0 {
		first = g.all[0].GroupID
	}
	for e := range draft.Own(d.Root()) {
		var entry *xmltree.Element
		switch e.Name.Local {
		case initiation, "EmergencyAlert", "GroupEmergencyAlert":
			entry = draft.Find(e, "entry")
		case "MCDataGroupHangTime": // the schema demands one, so it is emptied instead
			if uri := draft.Find(e, "MCData-Group-ID/uri-entry"); g.closed(draft.Text(uri)) {
				d.SetText(uri, "")
				d.Remove(draft.Find(uri.Parent, "display-name"))
			}
		}
		uri, info := draft.Find(entry, "uri-entry"), draft.Attr(entry, "entry-info")
		if uri == nil || info == "UsePreConfigured" || info == "LocallyDetermined" { // those name users
			continue
		}
		if id := draft.Text(uri); g.closed(id) || id == "" && fillEmpty {
			d.SetText(uri, first)
			d.SetAttr(entry, "entry-info", settings.SelectedGroup)
			d.Remove(draft.Find(entry, "display-name"))
		}
	}
}

// listAliases makes the functional aliases those that the user holds. An entry
// that is there already keeps its own location criteria.
func listAliases(d *draft.Draft, aliases []settings.Alias) {
	var first *xmltree.Element
	if len(aliases) > 0 {
		first = d.Ensure(aliasList)
	}
	held, listed := map[string]bool{}, map[string]bool{}
	for _, a := range aliases {
		held[a.ID] = true
	}
	for _, list := range draft.All(d.Root(), aliasList) {
		if first == nil {
			keep(d, list, func(string) bool { return false })
			continue
		}
		for _, e := range draft.All(list, "entry") {
			id := draft.Entries.KeyOf(e)
			if listed[id] = true; !held[id] {
				d.Remove(e)
			}
		}
	}
	var added []draft.Node
	for _, a := range aliases {
		if !listed[a.ID] {
			added, listed[a.ID] = append(added, aliasEntry(a)), true
		}
	}
	if first != nil {
		d.Add(first, draft.Numbered(first.Children, added)...)
	}
}

func aliasEntry(a settings.Alias) draft.Node {
	var criteria []draft.Node
	for _, e := range a.Criteria() {
		criteria = append(criteria, draft.Copy(e))
	}
	entry := draft.Entry("entry", a.ID, "")
	if criteria == nil {
		return entry
	}
	return entry.Holding(draft.Element("anyExt", criteria...))
}
