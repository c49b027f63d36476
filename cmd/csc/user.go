package main

import (
	"cmp"
	"context"
	"net/http"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

type userCommand struct {
	remoteFlags
	List       userListCommand                                  `cmd:"" help:"List users."`
	Show       showCommand[userCommand, api.User]               `cmd:"" help:"Show a user."`
	Add        addCommand[userCommand, api.NewUser, api.User]   `cmd:"" aliases:"create" help:"Create a user."`
	Set        setCommand[userCommand, api.UserPatch, api.User] `cmd:"" help:"Change a user."`
	Disable    userDisableCommand                               `cmd:"" help:"End a user's log-ins and subscriptions, and give their groups new keys."`
	Enable     userEnableCommand                                `cmd:"" help:"Let a user log in again."`
	LostRadio  lostRadioCommand                                 `cmd:"" help:"Disable a user and remove their password."`
	Delete     deleteCommand[userCommand]                       `cmd:"" help:"Delete a user."`
	Groups     userGroupsCommand                                `cmd:"" help:"List a user's groups."`
	Logins     loginsCommand                                    `cmd:"" help:"List a user's log-ins, one for each device."`
	Revoke     revokeLoginCommand                               `cmd:"" help:"End one device's log-in."`
	Profile    profileCommand                                   `cmd:"" help:"Show how a user's profiles are made."`
	SetProfile setProfileCommand                                `cmd:"" help:"Change a user's template, aliases or own settings."`
	Documents  servedCommand                                    `cmd:"" help:"List the documents that a user's radio is served."`
}

var users = userCommand{}.about()

func (userCommand) about() about {
	return about{path: "/users", noun: "user", key: "username", columns: "username display_name mcptt_id roles disabled",
		removal: ", with their memberships and documents"}
}

func (userCommand) Help() string {
	return examples(
		`csc user add dana display_name="Dana Müller" password=-`,
		"csc user set dana roles=dispatcher services=mcptt,mcdata",
		"csc user set-profile dana template=supervisor priority=200",
		"csc user list --search müller --json",
		"csc user lost-radio dana")
}

type userListCommand struct {
	listing
	Role  string `enum:",admin,dispatcher,server" default:"" placeholder:"ROLE" help:"Only those with this role: admin, dispatcher or server."`
	State string `name:"status" enum:",enabled,disabled" default:"" placeholder:"STATUS" help:"Only those enabled, or disabled."`
}

func (c *userListCommand) Run(ctx context.Context, r *remote) error {
	return list[api.User](ctx, r, c.listing, users.path, users.columns, apiclient.Query("role", c.Role), apiclient.Query("state", c.State))
}

// tellOfUser adds the warning about identity keys that a lost radio may still hold.
func tellOfUser(r *remote, u api.User, done string) error {
	err := tell(r, u, "%s %s.", done, u.Username)
	if u.Exposure != nil {
		r.say("%s", u.Exposure.Warning)
		r.say("To go on under a new ID: csc user set %q id=%s disabled=no password=-", u.Username, u.Exposure.SuggestedID)
	}
	return err
}

func setDisabled(ctx context.Context, r *remote, name string, disabled bool, done string) error {
	u, err := apiclient.Patch[api.User](ctx, r.Client, users.item(name), api.UserPatch{Disabled: &disabled})
	if err != nil {
		return err
	}
	return tellOfUser(r, u, done)
}

type userDisableCommand struct{ named }

func (c *userDisableCommand) Run(ctx context.Context, r *remote) error {
	return setDisabled(ctx, r, c.Name, true, "Disabled")
}

type userEnableCommand struct{ named }

func (c *userEnableCommand) Run(ctx context.Context, r *remote) error {
	return setDisabled(ctx, r, c.Name, false, "Enabled")
}

type lostRadioCommand struct{ named }

func (c *lostRadioCommand) Run(ctx context.Context, r *remote) error {
	u, err := apiclient.Post[api.User](ctx, r.Client, users.item(c.Name, "lost-radio"), apiclient.None{})
	if err != nil {
		return err
	}
	return tellOfUser(r, u, "Shut out the radios of")
}

type userGroupsCommand struct {
	named
	listing
}

func (c *userGroupsCommand) Run(ctx context.Context, r *remote) error {
	id, err := memberID(ctx, r, c.Name)
	if err != nil {
		return err
	}
	return list[api.GroupSummary](ctx, r, c.listing, groups.path, groups.columns, apiclient.Query("member", id))
}

type loginsCommand struct {
	named
	listing
}

const loginColumns = "id kind label source last_used expires"

func (c *loginsCommand) Run(ctx context.Context, r *remote) error {
	return list[api.Login](ctx, r, c.listing, users.item(c.Name, "logins"), loginColumns)
}

type revokeLoginCommand struct {
	named
	Login string `arg:"" help:"The ID that csc user logins shows."`
}

func (c *revokeLoginCommand) Run(ctx context.Context, r *remote) error {
	return remove(ctx, r, users.item(c.Name, "logins", c.Login), "Ended that log-in of "+c.Name)
}

type profileCommand struct{ named }

func (c *profileCommand) Run(ctx context.Context, r *remote) error {
	return fetch[api.UserProfile](ctx, r, users.item(c.Name, "profile"))
}

type setProfileCommand struct {
	named
	assignments[api.UserProfileChange]
}

func (c *setProfileCommand) Run(ctx context.Context, r *remote) error {
	return submit[api.UserProfile](ctx, r, http.MethodPatch, users.item(c.Name, "profile"), api.UserProfileChange{}, c.assignments)
}

type servedCommand struct {
	named
	DeviceID string `placeholder:"URN" help:"The radio's instance ID (default: one that no device master names)."`
}

func (c *servedCommand) Run(ctx context.Context, r *remote) error {
	served, err := apiclient.List[api.ServedDocument](ctx, r.Client, users.item(c.Name, "documents"), 0, apiclient.Query("device", c.DeviceID))
	if err != nil {
		return err
	}
	return showTable(r, served, "kind service path")
}

// memberID returns the ID that a user name stands for. What is an ID already
// stays, and so does any name for a dispatcher, who may not look users up.
func memberID(ctx context.Context, r *remote, name string) (string, error) {
	if isURI(name) {
		return name, nil
	}
	u, err := apiclient.Get[api.User](ctx, r.Client, users.item(name))
	if status := apiclient.Status(err); status == http.StatusForbidden || status == http.StatusNotFound && address.MatchString(name) {
		return name, nil
	}
	return cmp.Or(u.MCPTTID, u.MCVideoID, u.MCDataID, name), err
}
