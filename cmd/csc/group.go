package main

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

type groupCommand struct {
	remoteFlags
	List         listCommand[groupCommand, api.GroupSummary] `cmd:"" help:"List groups."`
	Show         groupShowCommand                            `cmd:"" help:"Show a group's settings."`
	Add          groupAddCommand                             `cmd:"" aliases:"create" help:"Create a group."`
	Set          groupSetCommand                             `cmd:"" help:"Change a group's settings."`
	Delete       groupDeleteCommand                          `cmd:"" help:"Delete a group."`
	Members      membersCommand                              `cmd:"" help:"List a group's members."`
	AddMember    addMemberCommand                            `cmd:"" help:"Add members, or change their settings."`
	RemoveMember removeMemberCommand                         `cmd:"" help:"Remove members. The group gets a new key."`
	Patch        patchCommand                                `cmd:"" help:"Patch groups together into a temporary group."`
	Patches      patchesCommand                              `cmd:"" help:"List the temporary groups."`
	TearDown     tearDownCommand                             `cmd:"" help:"Tear a temporary group down."`
	Unpatch      unpatchCommand                              `cmd:"" help:"Take a group out of a partner's temporary group."`
	Rekey        rekeyCommand                                `cmd:"" help:"Give a group a new key."`
	Keys         groupKeysCommand                            `cmd:"" help:"Show the state of a group's keys."`
	Reach        reachCommand                                `cmd:"" help:"Count the subscribers who have the present version and key."`
	History      groupHistoryCommand                         `cmd:"" help:"List the changes to a group."`
}

var groups = groupCommand{}.about()

func (groupCommand) about() about {
	return about{path: "/groups", noun: "group", columns: "id display_name member_count services protected regrouped_into"}
}

func (groupCommand) Help() string {
	return "A group is named by its ID, by the name before its @, or by its display name." + examples(
		`csc group add "Fire East" priority=100`,
		"csc group add-member fire-east alice bob",
		"csc group add-member fire-east dispatcher priority=200 required=yes",
		`csc group patch north south display_name="Incident 12"`,
		"csc group tear-down incident-12",
		"csc group rekey north --compromised")
}

var (
	isURI = regexp.MustCompile(`^(?i:sips?|tel):`).MatchString
	// address is an ID without its scheme, and bareName what may stand before the @ of one.
	address  = regexp.MustCompile(`^\S+@\S+$`)
	bareName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]*$`)
)

// groupID returns a text that the API takes for the group that a person means.
func groupID(ctx context.Context, r *remote, name string) (string, error) {
	if isURI(name) || address.MatchString(name) {
		return name, nil
	}
	g, missing := apiclient.Get[api.Group](ctx, r.Client, groups.item(name), apiclient.Query("members", "false"))
	if apiclient.Status(missing) != http.StatusNotFound {
		return g.ID, missing
	}
	found, err := apiclient.List[api.GroupSummary](ctx, r.Client, groups.path, 0, apiclient.Query("search", name))
	found = slices.DeleteFunc(found, func(g api.GroupSummary) bool { return !strings.EqualFold(g.DisplayName, name) })
	switch {
	case err != nil:
		return "", err
	case len(found) == 0:
		return "", &api.Problem{Status: http.StatusNotFound, Detail: fmt.Sprintf("there is no group %q", name)}
	case len(found) > 1:
		return "", &api.Problem{Status: http.StatusConflict, Detail: fmt.Sprintf("%q may mean %s or %s; give the ID", name, found[0].ID, found[1].ID)}
	}
	return found[0].ID, nil
}

// oneGroup is embedded in a command on one group.
type oneGroup struct {
	Group string `arg:"" help:"The group's ID or name."`
}

// ProvideGroup is called by kong.
func (g *oneGroup) ProvideGroup(ctx context.Context, r *remote) (chosenGroup, error) {
	id, err := groupID(ctx, r, g.Group)
	return chosenGroup(id), err
}

// chosenGroup is the ID of the group that the command line names.
type chosenGroup string

func (g chosenGroup) path(below ...string) string { return groups.item(string(g), below...) }

type groupShowCommand struct{ oneGroup }

func (*groupShowCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	return fetch[api.Group](ctx, r, g.path(), apiclient.Query("members", fmt.Sprint(r.json)))
}

type groupAddCommand struct {
	Name string `arg:"" help:"Its ID, the name before its @, or a display name from which an ID is made."`
	assignments[api.NewGroup]
}

func (c *groupAddCommand) Run(ctx context.Context, r *remote) error {
	var group api.NewGroup
	switch {
	case assignment.MatchString(c.Name):
		return usageErrorf("the group's name comes before the fields")
	case isURI(c.Name) || address.MatchString(c.Name):
		group.ID = c.Name
	case bareName.MatchString(c.Name):
		group.ID, group.DisplayName = c.Name, &c.Name
	default:
		group.DisplayName = &c.Name
	}
	if err := c.fill(ctx, &group); err != nil {
		return err
	}
	created, err := apiclient.Post[api.Group](ctx, r.Client, groups.path, group)
	if err != nil {
		return err
	}
	return tell(r, created, "Created the group %s.", created.ID)
}

type groupSetCommand struct {
	oneGroup
	assignments[api.GroupEdit]
}

func (c *groupSetCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	return submit[api.Group](ctx, r, http.MethodPatch, g.path(), api.GroupEdit{}, c.assignments)
}

type groupDeleteCommand struct {
	oneGroup
	consent
}

func (c *groupDeleteCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	if err := c.confirm(ctx, "Delete the group %s?", g); err != nil {
		return err
	}
	return remove(ctx, r, g.path(), "Deleted the group "+string(g))
}

type rekeyCommand struct {
	oneGroup
	Compromised bool `help:"Withdraw the old key at once, with no overlap."`
}

const keyColumns = "id status created until reason"

func (c *rekeyCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	state, err := apiclient.Post[api.GroupKeys](ctx, r.Client, g.path("rekey"), api.Rekey{Compromised: c.Compromised})
	if err != nil {
		return err
	}
	return showTable(r, state.Keys, keyColumns)
}

type groupKeysCommand struct{ oneGroup }

func (*groupKeysCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	state, err := apiclient.Get[api.GroupKeys](ctx, r.Client, g.path("keys"))
	if err != nil {
		return err
	}
	return showTable(r, state.Keys, keyColumns)
}

type reachCommand struct{ oneGroup }

func (*reachCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	return fetch[api.Acknowledgements](ctx, r, g.path("acknowledgements"))
}

type groupHistoryCommand struct {
	oneGroup
	Limit uint `default:"50" placeholder:"N" help:"Stop after so many (default: ${default}); 0 for all."`
}

func (c *groupHistoryCommand) Run(ctx context.Context, r *remote, g chosenGroup) error {
	return list[api.Event](ctx, r, listing{Limit: c.Limit}, "/history", versionColumns, apiclient.Query("group", string(g)))
}
