// Package groupdoc reads, checks, filters and edits group documents
// (TS 24.481 §7.2, OMA Group XDM 1.1). It knows nothing of storage or callers.
package groupdoc

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The namespaces of a group document.
const (
	Namespace     = "urn:oma:xml:poc:list-service"
	InfoNamespace = "urn:3gpp:ns:mcpttGroupInfo:1.0"

	listsNamespace     = "urn:ietf:params:xml:ns:resource-lists"
	policyNamespace    = "urn:ietf:params:xml:ns:common-policy"
	omaPolicyNamespace = "urn:oma:xml:xdm:common-policy"
	extensionNamespace = "urn:oma:xml:xdm:extensions"
)

func ls(local string) xmltree.Name  { return xmltree.Name{Space: Namespace, Local: local} }
func gi(local string) xmltree.Name  { return xmltree.Name{Space: InfoNamespace, Local: local} }
func rl(local string) xmltree.Name  { return xmltree.Name{Space: listsNamespace, Local: local} }
func cp(local string) xmltree.Name  { return xmltree.Name{Space: policyNamespace, Local: local} }
func ocp(local string) xmltree.Name { return xmltree.Name{Space: omaPolicyNamespace, Local: local} }
func oxe(local string) xmltree.Name { return xmltree.Name{Space: extensionNamespace, Local: local} }

var (
	nameVideoID = gi("mcvideo-mcvideo-id")
	nameDataID  = gi("mcdata-mcdata-id")
)

// Group is what a document says. It is immutable. Any document can be read, but
// only one that passes [Group.Check] makes sense.
type Group struct {
	Doc         *xmltree.Document
	ID          string
	DisplayName string
	Services    Services
	Entries     []Entry

	service, list *xmltree.Element
	byID          map[string]int32 // into Entries
	duplicate     *xmltree.Element // the first entry that repeats an ID
	// listIsOpen is set if one rule shows the list to all members.
	listIsOpen bool
}

// Entry is one member. VideoID and DataID are empty unless the entry has them.
type Entry struct {
	ID, VideoID, DataID string
	element             *xmltree.Element
}

// DisplayName returns the member's name, or "".
func (e *Entry) DisplayName() string { return text(e.element.Child(rl("display-name"))) }

// ID returns the group ID in a document, or "".
func ID(doc *xmltree.Document) string { return doc.Root.Child(ls("list-service")).Value("uri") }

// IsGroup reports whether a document has a group's root and a list-service.
func IsGroup(doc *xmltree.Document) bool {
	return doc.Root.Name == ls("group") && doc.Root.Child(ls("list-service")) != nil
}

// Read indexes a document.
func Read(doc *xmltree.Document) *Group {
	g := &Group{Doc: doc, service: doc.Root.Child(ls("list-service"))}
	g.ID, g.DisplayName = g.service.Value("uri"), text(g.service.Child(ls("display-name")))
	g.Services = readServices(g.service)
	g.listIsOpen = g.membersMay(nameAllowList)
	if g.list = g.service.Child(ls("list")); g.list == nil {
		return g
	}
	g.Entries = make([]Entry, 0, len(g.list.Children))
	g.byID = make(map[string]int32, len(g.list.Children))
	for e := range g.list.All(ls("entry")) {
		entry := Entry{e.Value("uri"), e.Child(nameVideoID).Value("uri"), e.Child(nameDataID).Value("uri"), e}
		for id := range entry.ids() {
			before := len(g.byID)
			if g.byID[id] = int32(len(g.Entries)); len(g.byID) == before && g.duplicate == nil {
				g.duplicate = e
			}
		}
		g.Entries = append(g.Entries, entry)
	}
	return g
}

// Size estimates the memory that g keeps alive.
func (g *Group) Size() int { return g.Doc.Size() + 112*len(g.Entries) }

// ids yields each of the entry's IDs once.
func (e *Entry) ids() iter.Seq[string] {
	return func(yield func(string) bool) {
		if !yield(e.ID) || e.VideoID != "" && e.VideoID != e.ID && !yield(e.VideoID) {
			return
		}
		if e.DataID != "" && e.DataID != e.ID && e.DataID != e.VideoID {
			yield(e.DataID)
		}
	}
}

// services returns those in which id stands for this member. The entry's own ID
// serves wherever it names no other.
func (e *Entry) services(id string) (set Services) {
	for i, own := range [...]string{e.ID, e.VideoID, e.DataID} {
		if own == id || own == "" && e.ID == id {
			set |= 1 << i
		}
	}
	return set
}

// Entry returns the member who has this ID for any service, or nil.
func (g *Group) Entry(id string) *Entry {
	if i, ok := g.byID[id]; ok {
		return &g.Entries[i]
	}
	return nil
}

// HasMember reports whether one of ids is in the list.
func (g *Group) HasMember(ids org.IDs) bool {
	return g.Entry(ids.MCPTT) != nil || g.Entry(ids.MCVideo) != nil || g.Entry(ids.MCData) != nil
}

// Members yields every ID in the list, with the group's services that it is a
// member of. g may be nil.
func (g *Group) Members() iter.Seq2[string, Services] {
	return func(yield func(string, Services) bool) {
		if g == nil {
			return
		}
		for i := range g.Entries {
			for id := range g.Entries[i].ids() {
				if !yield(id, g.Entries[i].services(id)&g.Services) {
					return
				}
			}
		}
	}
}

// Member is one result of [Group.Members]. g may be nil.
func (g *Group) Member(id string) (services Services, ok bool) {
	if g != nil {
		if e := g.Entry(id); e != nil {
			return e.services(id) & g.Services, true
		}
	}
	return 0, false
}

// protection lists, by service, the elements that ask for a key.
var protection = [...][2]string{
	{"protect-media", "protect-floor-control-signalling"},
	{"mcvideo-protect-media", "mcvideo-protect-transmission-control"},
	{"mcdata-protect-media", "mcdata-protect-transmission-control"},
}

// Protected reports whether the group needs a key. A silent document does
// (TS 24.481 §7.7.11).
func (g *Group) Protected() bool {
	for i, names := range protection {
		for _, name := range names {
			if e := g.service.Child(gi(name)); g.Services&(1<<i) != 0 && (e == nil || isTrue(e)) {
				return true
			}
		}
	}
	return false
}

func text(e *xmltree.Element) string { return xmltree.TrimSpace(e.Text()) }

func isTrue(e *xmltree.Element) bool { t := text(e); return t == "true" || t == "1" }

// Services is a set of services, with a bit for each in the order of
// [org.Services]. It is a stored format.
type Services uint8

// The services.
const (
	MCPTT Services = 1 << iota
	MCVideo
	MCData
)

// List returns the services in the set.
func (s Services) List() []org.Service {
	var list []org.Service
	for i, service := range org.Services {
		if s&(1<<i) != 0 {
			list = append(list, service)
		}
	}
	return list
}

// Names returns the names of the services in the set.
func (s Services) Names() []string {
	names := []string{}
	for _, service := range s.List() {
		names = append(names, string(service))
	}
	return names
}

func serviceNamed(name string) Services {
	if i := slices.Index(org.Services, org.Service(name)); i >= 0 {
		return 1 << i
	}
	return 0
}

const enablerPrefix = "urn:urn-7:3gpp-service.ims.icsi."

// serviceOf reads a service element. MCData has several, such as "mcdata.sds".
func serviceOf(e *xmltree.Element) Services {
	name, ok := strings.CutPrefix(xmltree.TrimSpace(e.Value("enabler")), enablerPrefix)
	if !ok {
		return 0
	}
	name, _, _ = strings.Cut(name, ".")
	return serviceNamed(name)
}

// readServices takes a group that names no MC service for an MCPTT group.
func readServices(service *xmltree.Element) (set Services) {
	supported := service.Child(oxe("supported-services"))
	except := supported.Child(oxe("all-services-except"))
	for e := range cmp.Or(except, supported).All(oxe("service")) {
		set |= serviceOf(e)
	}
	if except != nil {
		set ^= MCPTT | MCVideo | MCData
	}
	return max(set, MCPTT)
}
