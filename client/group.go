package client

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The time for which a radio leaves out a group that the GMS has refused it
// doubles between these.
const (
	minLeftOut = time.Second
	maxLeftOut = time.Minute
)

// Group is what a radio holds of a group at one moment.
type Group struct {
	ID string
	// Document is nil until the GMS has served it.
	Document *Document
	// Keys are the group's own, and those of temporary groups that it is part of.
	Keys []GroupKey
}

func (g Group) service() *xmltree.Element {
	if g.Document == nil {
		return nil
	}
	if found := descend(g.Document.XML.Root, "list-service"); len(found) > 0 {
		return found[0]
	}
	return nil
}

// Name returns the group's display name.
func (g Group) Name() string { return textAt(g.service(), "display-name") }

// Members returns the IDs in the member list, as far as the radio may see it.
func (g Group) Members() []string {
	var ids []string
	for _, entry := range descend(g.service(), "list", "entry") {
		ids = append(ids, entry.Value("uri"))
	}
	return ids
}

// groupAt returns the ID of the group whose document or keys a URI names, or "".
func groupAt(path string) string {
	uri, err := xcap.ParseURI(path)
	if k := uri.Key; err == nil && (k.AUID == groupsAUID || k.AUID == keysAUID) && k.XUI == "" && k.Dir == "byGroupID" {
		return k.Name
	}
	return ""
}

// profile chooses among the user's profiles (TS 24.484 §8.3.2).
func (r *Radio) profile(s Service) (chosen *Document) {
	prefix, preselected := s.profilesPath(r.ids[s]), false
	for path, document := range r.documents {
		if !strings.HasPrefix(path, prefix) {
			continue
		}
		marked := descend(document.XML.Root, "Pre-selected-indication") != nil
		if chosen == nil || marked && !preselected || marked == preselected && path < chosen.Path {
			chosen, preselected = document, marked
		}
	}
	return chosen
}

// membershipPaths lead from a profile's root to the IDs of the user's groups.
var membershipPaths = map[Service][]string{
	MCPTT:   {"OnNetwork", "MCPTTGroupInfo", "entry", "uri-entry"},
	MCVideo: {"OnNetwork", "MCVideoGroupInfo", "MCVideo-Group-ID", "uri-entry"},
	MCData:  {"OnNetwork", "MCDataGroupInfo", "MCData-Group-ID", "uri-entry"},
}

func (r *Radio) followsEveryGroup() bool { return r.options.Server && len(r.options.Groups) == 0 }

// wantedGroups returns the IDs of the groups to hold.
func (r *Radio) wantedGroups() map[string]bool {
	wanted := map[string]bool{}
	for _, id := range r.options.Groups {
		wanted[id] = true
	}
	if r.followsEveryGroup() {
		for path := range r.gms.announced {
			wanted[groupAt(path)] = true
		}
	}
	for _, s := range r.services() {
		if profile := r.profile(s); profile != nil && !r.options.Server {
			for _, e := range descend(profile.XML.Root, membershipPaths[s]...) {
				wanted[xmltree.TrimSpace(e.Text())] = true
			}
		}
	}
	delete(wanted, "")
	return wanted
}

// settleGroups joins and leaves groups as the profiles say.
func (r *Radio) settleGroups() {
	wanted := r.wantedGroups()
	for _, id := range slices.Sorted(maps.Keys(r.groups)) {
		if !wanted[id] {
			r.state.Lock()
			delete(r.groups, id)
			r.state.Unlock()
			delete(r.sealed, id)
			delete(r.refused, id)
			delete(r.documentOnly, id)
			r.announce(Change{Kind: GroupLeft, GroupID: id})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(wanted)) {
		if r.groups[id] == nil {
			r.state.Lock()
			r.groups[id] = &Group{ID: id}
			r.state.Unlock()
			// If the list never lost the group, no NOTIFY would bring its keys again.
			r.gms.incomplete = r.gms.incomplete || r.gms.covers(keysPath(id))
			r.announce(Change{Kind: GroupJoined, GroupID: id})
		}
	}
}

func (r *Radio) groupEntries() []string {
	entries := slices.Clone(r.groupDocuments)
	if r.followsEveryGroup() {
		return append(entries, groupsAUID+byGroupID)
	}
	for id := range r.groups {
		if r.refused[id] {
			continue
		}
		if entries = append(entries, groupPath(id)); !r.options.Server && !r.documentOnly[id] {
			entries = append(entries, keysPath(id))
		}
	}
	return entries
}

// followGroups makes the GMS subscription agree with the profiles. A GMS
// refuses a whole list for one entry (TS 24.481 §6.3.13.3.2.2), and one bad
// group must not cost a radio the others: so it then finds which to leave out.
func (r *Radio) followGroups(ctx context.Context) error {
	r.settleGroups()
	if !time.Now().Before(r.askAt) {
		clear(r.refused)
		clear(r.documentOnly)
	}
	refusal := r.follow(ctx, r.gms, r.groupEntries())
	if refusal == nil && len(r.refused)+len(r.documentOnly) == 0 {
		r.askAfter = 0
	}
	if !isForbidden(refusal) || r.followsEveryGroup() {
		return refusal
	}
	r.askAfter = min(max(2*r.askAfter, minLeftOut), maxLeftOut)
	defer func() { r.askAt = time.Now().Add(r.askAfter) }()
	for _, id := range slices.Sorted(maps.Keys(r.groups)) {
		if err := r.probe(ctx, id); err != nil {
			return err
		}
	}
	if len(r.refused) == len(r.groups) && !r.started {
		return refusal
	}
	return r.follow(ctx, r.gms, r.groupEntries())
}

func (r *Radio) probe(ctx context.Context, id string) error {
	try := func(path string) error {
		_, err := r.client.sip.Fetch(ctx, r.request(r.gms, []string{path}))
		return err
	}
	err := try(groupPath(id))
	if isForbidden(err) {
		r.refused[id] = true
		r.trouble(fmt.Errorf("the GMS refuses the group %s: %w", id, err))
	} else if err == nil && !r.options.Server {
		if err = try(keysPath(id)); isForbidden(err) {
			r.documentOnly[id] = true
			r.trouble(fmt.Errorf("the GMS refuses the keys of %s: %w", id, err))
		}
	}
	if !isForbidden(err) {
		return err
	}
	delete(r.sealed, id)
	r.setKeys(id, nil)
	return nil
}

func (r *Radio) setKeys(id string, keys []GroupKey) {
	slices.SortStableFunc(keys, func(a, b GroupKey) int {
		return cmp.Or(cmp.Compare(a.GroupID, b.GroupID), a.Params.Activation.Compare(b.Params.Activation))
	})
	// A message is stamped anew for each delivery, and that alone is no change.
	changed := !slices.EqualFunc(r.groups[id].Keys, keys, func(a, b GroupKey) bool {
		return a.GroupID == b.GroupID && a.Key.Equal(b.Key) && a.Params.Revoked == b.Params.Revoked && a.Params.Expiry.Equal(b.Params.Expiry)
	})
	r.state.Lock()
	r.groups[id].Keys = keys
	r.state.Unlock()
	if changed {
		r.announce(Change{Kind: KeysChanged, GroupID: id, Keys: slices.Clone(keys)})
	}
}
