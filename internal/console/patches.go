package console

import (
	"cmp"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

// A patch is what the standard calls a temporary group.

const (
	maxPatchesShown = 200
	maxPatchName    = 256
)

type constituent struct{ ID, Name string }

// Constituents names the groups of a patch.
func (v *visit) Constituents(ids []string) (groups []constituent) {
	for _, id := range ids {
		groups = append(groups, constituent{id, v.GroupName(id)})
	}
	return groups
}

func showPatches(v *visit) error {
	patches, err := first[api.GroupSummary](v, "/temporary-groups", maxPatchesShown)
	if err != nil {
		return err
	}
	c, err := v.chooser()
	if err != nil {
		return err
	}
	return render(v, "patches", "Patches", struct {
		chooser
		Patches api.Page[api.GroupSummary]
	}{c, patches})
}

func showNewPatch(v *visit) error {
	chosen, err := v.chosenGroups()
	if err != nil {
		return err
	}
	var names []string
	for _, g := range chosen {
		names = append(names, g.DisplayName)
	}
	name := strings.Join(names, " + ")
	if len(name) > maxPatchName {
		name = "Patch of " + count(len(names), "group")
	}
	return render(v, "new-patch", "New patch", struct {
		Chosen     []api.GroupSummary
		Name, Back string
	}{chosen, cmp.Or(v.Kept("name"), name), v.linkWith("/patches", v.Query)})
}

func formPatch(v *visit) error {
	name := v.field("name")
	in := api.NewTemporaryGroup{Constituents: append(v.form["group"], splitList(v.form.Get("partners"), ", \r\n")...)}
	if in.DisplayName = &name; name == "" {
		return invalid("give the patch a name")
	}
	if len(in.Constituents) < 2 {
		return invalid("a patch joins at least two groups")
	}
	g, err := apiclient.Post[api.Group](v.ctx, v.api, "/temporary-groups", in)
	if err != nil {
		return err
	}
	return v.done(v.link("/patches"), "", "Patched %s together as %s.", count(len(g.Constituents), "group"), name)
}

func tearDown(v *visit) error {
	g, err := v.group(v.form.Get("patch"))
	if err != nil {
		return err
	}
	if !v.confirmed() {
		return v.ask(question{Title: "Tear down " + g.Name + "?", Button: "Tear down", Items: v.GroupNames(g.Constituents),
			Text: "These groups stop hearing each other, and carry on by themselves."})
	}
	if err := apiclient.Delete(v.ctx, v.api, apiclient.Path("temporary-groups", g.ID)); err != nil {
		return err
	}
	return v.done(v.link("/patches"), "", "Tore down %s.", g.Name)
}

// leavePatch takes a group out of a partner's patch, which is not ours to tear down.
func leavePatch(v *visit) error {
	g, err := v.thisGroup()
	if err != nil {
		return err
	}
	if !v.confirmed() {
		return v.ask(question{Title: "Take " + g.Name + " out of the patch?", Button: "Leave the patch",
			Text: "It stops hearing the other groups of " + g.RegroupedInto + "."})
	}
	if err := apiclient.Delete(v.ctx, v.api, apiclient.Path("groups", g.ID, "regrouping")); err != nil {
		return err
	}
	return v.done(v.Here(), watchGroup(g.ID), "%s has left the patch.", g.Name)
}
