package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

// maxChosen is the most groups that a patch joins.
const maxChosen = 100

// chooser is the list of groups, in which some may be ticked to be patched
// together. Those stay at its top while the search changes.
type chooser struct {
	listing[api.GroupSummary]
	Chosen []api.GroupSummary
}

func (v *visit) chooser() (c chooser, err error) {
	if c.Chosen, err = v.chosenGroups(); err != nil {
		return c, err
	}
	c.listing, err = list[api.GroupSummary](v, "/groups")
	c.Items = slices.DeleteFunc(c.Items, func(g api.GroupSummary) bool { return slices.Contains(v.Query["group"], g.ID) })
	return c, err
}

// chosenGroups returns the ticked groups that still exist.
func (v *visit) chosenGroups() (chosen []api.GroupSummary, err error) {
	ids := slices.Compact(slices.Sorted(slices.Values(v.Query["group"])))
	if len(ids) > maxChosen {
		return nil, invalid("a patch joins at most %d groups", maxChosen)
	}
	for _, id := range ids {
		g, err := v.group(id)
		if apiclient.Status(err) == http.StatusNotFound {
			continue
		} else if err != nil {
			return nil, err
		}
		chosen = append(chosen, api.GroupSummary{ID: g.ID, DisplayName: g.Name, Services: g.Services,
			MemberCount: g.MemberCount, Protected: g.Protected(), Regrouping: g.Regrouping})
	}
	return chosen, nil
}

func showGroups(v *visit) error {
	c, err := v.chooser()
	if err != nil {
		return err
	}
	return render(v, "groups", "Groups", c)
}

// group is one without its members.
type group struct {
	api.Group
	Name, ETag string
}

func (v *visit) group(id string) (g group, err error) {
	if id == "" {
		return g, problem(http.StatusNotFound, "no group is named")
	}
	g.Group, err = get[api.Group](v, apiclient.Path("groups", id), apiclient.Query("members", "false"), apiclient.ETag(&g.ETag))
	g.Name = cmp.Or(valueOf(g.DisplayName), v.short(g.ID))
	return g, err
}

// maxGroupNames bounds the look-ups of one page.
const maxGroupNames = 100

// GroupName returns what radios call a group of ours, or else its ID.
func (v *visit) GroupName(id string) string {
	if _, known := v.groupNames[id]; !known && len(v.groupNames) < maxGroupNames && v.ours(id) {
		v.groupNames[id] = ""
		if g, err := v.group(id); err == nil {
			v.groupNames[id] = g.Name
		}
	}
	return cmp.Or(v.groupNames[id], v.short(id))
}

// GroupNames is [visit.GroupName] for several.
func (v *visit) GroupNames(ids []string) (names []string) {
	for _, id := range ids {
		names = append(names, v.GroupName(id))
	}
	return names
}

func (v *visit) thisGroup() (group, error) { return v.group(v.Query.Get("id")) }

// OutOfService reports whether the group's calls are refused.
func (g group) OutOfService() bool { return valueOf(g.Disabled) }

// Protected reports whether any of the group's services encrypts anything.
func (g group) Protected() bool {
	uses := func(service string, media, control *bool) bool {
		return slices.Contains(g.Services, service) && (valueOf(media) || valueOf(control))
	}
	return uses("mcptt", g.ProtectMedia, g.ProtectFloorControl) || uses("mcvideo", g.VideoProtectMedia, g.VideoProtectControl) ||
		uses("mcdata", g.DataProtectMedia, g.DataProtectControl)
}

// groupTab is one of a group's pages.
type groupTab[T any] struct {
	Group group
	Tab   T
}

// showGroupTab renders a template with the group, and with what read returns for it.
func showGroupTab[T any](v *visit, name string, read func(group) (T, error)) error {
	g, err := v.thisGroup()
	if err != nil {
		return err
	}
	tab, err := read(g)
	if err != nil {
		return err
	}
	return render(v, name, g.Name, groupTab[T]{g, tab})
}

func showNewGroup(v *visit) error {
	defaults := api.NewGroup{GroupSettings: api.GroupSettings{Services: []string{"mcptt", "mcvideo", "mcdata"}}}
	return render(v, "new-group", "New group", fieldsets(v, newGroupLayout, defaults))
}

func createGroup(v *visit) (err error) {
	var in api.NewGroup
	if _, err := readEdits(v, newGroupLayout, &in); err != nil {
		return err
	}
	if in.DisplayName == nil {
		return faultAt(newGroupLayout[0].fields[0], "a group needs one")
	}
	if in.Members, err = v.namedMembers(); err != nil {
		return err
	}
	g, err := apiclient.Post[api.Group](v.ctx, v.api, "/groups", in)
	if err != nil {
		return err
	}
	return v.done(v.link("/group", "id", g.ID), "", "Created %s.", *in.DisplayName)
}

func showGroupSettings(v *visit) error {
	return showGroupTab(v, "group-settings", func(g group) ([]fieldset, error) { return fieldsets(v, groupLayout, g.GroupSettings), nil })
}

func saveGroup(v *visit) (err error) {
	var edit api.GroupEdit
	if edit.Unset, err = readEdits(v, groupLayout, &edit); err != nil {
		return err
	}
	g, err := apiclient.Patch[api.Group](v.ctx, v.api, v.named("groups", "id"), edit, v.ifMatch())
	if err != nil {
		return err
	}
	return v.done(v.Here(), watchGroup(g.ID), "Saved the settings.")
}

func deleteGroup(v *visit) error {
	g, err := v.thisGroup()
	if err != nil {
		return err
	}
	if !v.confirmed() {
		return v.ask(question{Title: "Delete " + g.Name + "?", Button: "Delete the group",
			Text: "It has " + count(g.MemberCount, "member") + ", whose radios lose it at once. The history can bring it back."})
	}
	if err := apiclient.Delete(v.ctx, v.api, apiclient.Path("groups", g.ID), v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.link("/groups"), "", "Deleted %s.", g.Name)
}

func showKeys(v *visit) error {
	return showGroupTab(v, "group-keys", func(g group) (api.GroupKeys, error) {
		return get[api.GroupKeys](v, apiclient.Path("groups", g.ID, "keys"))
	})
}

func rekey(v *visit) error {
	g, err := v.thisGroup()
	if err != nil {
		return err
	}
	in := api.Rekey{Compromised: v.form.Has("compromised")}
	if !v.confirmed() {
		q := question{Title: "Give " + g.Name + " a new key?", Button: "Replace the key",
			Text: "Subscribed radios get it at once, and the others when they next connect."}
		if in.Compromised {
			q.Text += " The old key is withdrawn now, so a radio without the new one cannot take part."
		}
		return v.ask(q)
	}
	if _, err := apiclient.Post[apiclient.None](v.ctx, v.api, apiclient.Path("groups", g.ID, "rekey"), in); err != nil {
		return err
	}
	return v.done(v.Here(), watchKeys(g.ID), "%s has a new key.", g.Name)
}

func showGroupHistory(v *visit) error {
	return showGroupTab(v, "group-history", func(g group) (listing[change], error) { return v.history(apiclient.Query("group", g.ID)) })
}

// groupCalled finds a group by the name that radios show.
func (v *visit) groupCalled(name string) (group, error) {
	found, err := first[api.GroupSummary](v, "/groups", pageSize, apiclient.Query("search", name))
	called := slices.DeleteFunc(found.Items, func(g api.GroupSummary) bool { return !strings.EqualFold(g.DisplayName, name) })
	switch {
	case err != nil:
		return group{}, err
	case len(called) == 0:
		return group{}, invalid("there is no group “%s”", name)
	case len(called) > 1:
		return group{}, invalid("several groups are called “%s”; give the ID", name)
	}
	return v.group(called[0].ID)
}
