package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

type membersCommand struct {
	oneGroup
	listing
}

func (c *membersCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	return list[api.Member](ctx, r, c.listing, g.path("members"), "id display_name priority required receive_only")
}

// sortArguments parts names from the assignments among them.
func sortArguments[In any](arguments []string) (names []string, given assignments[In]) {
	for _, argument := range arguments {
		if assignment.MatchString(argument) {
			given.Fields = append(given.Fields, argument)
		} else {
			names = append(names, argument)
		}
	}
	return names, given
}

type addMemberCommand struct {
	oneGroup
	Arguments []string `arg:"" sep:"none" name:"member" help:"User names or IDs, and FIELD=VALUE for all of them."`
}

func (addMemberCommand) Help() string { return assignments[api.MemberSettings]{}.Help() }

func (c *addMemberCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	names, given := sortArguments[api.MemberSettings](c.Arguments)
	var settings api.MemberSettings
	if len(names) == 0 {
		return usageErrorf("name at least one member")
	}
	if err := given.fill(ctx, &settings); err != nil {
		return err
	}
	var changes api.MemberChanges
	for _, name := range names {
		id, err := memberID(ctx, r, name)
		if err != nil {
			return err
		}
		changes.Put = append(changes.Put, api.Member{ID: id, MemberSettings: settings})
	}
	counts, err := apiclient.Patch[api.MemberCounts](ctx, r.Client, g.path("members"), changes)
	if err != nil {
		return err
	}
	return tell(r, counts, "%s: %d added, %d changed.", g, counts.Added, counts.Changed)
}

type removeMemberCommand struct {
	oneGroup
	Members []string `arg:"" sep:"none" name:"member" help:"User names or IDs."`
}

// Run removes nobody unless all are members: a mistyped name must not look like a removal.
func (c *removeMemberCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	var changes api.MemberChanges
	for _, name := range c.Members {
		id, err := memberID(ctx, r, name)
		if apiclient.Status(err) == http.StatusNotFound {
			id = name // an entry need not be a user's
		} else if err != nil {
			return err
		}
		member, err := apiclient.Get[api.Member](ctx, r.Client, g.path("members", id))
		if err != nil {
			return err
		}
		changes.Remove = append(changes.Remove, member.ID)
	}
	counts, err := apiclient.Patch[api.MemberCounts](ctx, r.Client, g.path("members"), changes)
	if err != nil {
		return err
	}
	return tell(r, counts, "%s: %d removed.", g, counts.Removed)
}

const temporaryGroups = "/temporary-groups"

type patchCommand struct {
	Arguments []string `arg:"" sep:"none" name:"group" help:"Two or more groups, ours or partners', and FIELD=VALUE for the temporary group."`
}

func (patchCommand) Help() string { return assignments[api.NewTemporaryGroup]{}.Help() }

func (c *patchCommand) Run(ctx context.Context, r *remote) error {
	names, given := sortArguments[api.NewTemporaryGroup](c.Arguments)
	group := api.NewTemporaryGroup{GroupSettings: api.GroupSettings{DisplayName: new(fmt.Sprintf("%.256s", strings.Join(names, " + ")))}}
	if err := given.fill(ctx, &group); err != nil {
		return err
	}
	for _, name := range names {
		id, err := groupID(ctx, r, name)
		if err != nil {
			return err
		}
		if !slices.Contains(group.Constituents, id) {
			group.Constituents = append(group.Constituents, id)
		}
	}
	if len(group.Constituents) < 2 {
		return usageErrorf("name at least two groups")
	}
	formed, err := apiclient.Post[api.Group](ctx, r.Client, temporaryGroups, group)
	if err != nil {
		return err
	}
	return tell(r, formed, "Patched %s together as %s.", strings.Join(formed.Constituents, " and "), formed.ID)
}

type patchesCommand struct{ listing }

func (c *patchesCommand) Run(ctx context.Context, r *remote) error {
	return list[api.GroupSummary](ctx, r, c.listing, temporaryGroups, "id display_name constituents")
}

type tearDownCommand struct{ oneGroup }

func (*tearDownCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	return remove(ctx, r, temporaryGroups+apiclient.Path(string(g)), "Tore down "+string(g))
}

type unpatchCommand struct{ oneGroup }

func (*unpatchCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	return remove(ctx, r, g.path("regrouping"), string(g)+" is no longer patched")
}
