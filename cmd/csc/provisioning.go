package main

import (
	"context"
	"net/http"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

type templateCommand struct {
	remoteFlags
	List        listCommand[templateCommand, api.Template]                    `cmd:"" help:"List profile templates."`
	Show        showCommand[templateCommand, api.Template]                    `cmd:"" help:"Show a template."`
	Add         addCommand[templateCommand, api.NewTemplate, api.Template]    `cmd:"" aliases:"create" help:"Create a template."`
	Set         setCommand[templateCommand, api.TemplateChange, api.Template] `cmd:"" help:"Change a template, and so every user on it."`
	Delete      deleteCommand[templateCommand]                                `cmd:"" help:"Delete a template, or bring back a built-in one's first settings."`
	Assign      assignCommand                                                 `cmd:"" help:"Put users on a template."`
	Permissions permissionsCommand                                            `cmd:"" help:"List the permissions that a template can set."`
}

func (templateCommand) about() about {
	return about{path: "/profile-templates", noun: "template", key: "name", columns: "name users built_in edited"}
}

func (templateCommand) Help() string {
	return examples(
		"csc template add medic copy_of=responder priority=120",
		"csc template set medic permissions.allow-private-call=no",
		"csc template assign medic alice bob")
}

type assignCommand struct {
	named
	Users []string `arg:"" sep:"none" name:"user" help:"User names."`
}

func (c *assignCommand) Run(ctx context.Context, r *remote) error {
	_, err := apiclient.Post[apiclient.None](ctx, r.Client, aboutOf[templateCommand]().item(c.Name, "users"), api.TemplateUsers{Usernames: c.Users})
	if err == nil {
		r.say("They are on the template %s.", c.Name)
	}
	return err
}

type permissionsCommand struct{}

func (*permissionsCommand) Run(ctx context.Context, r *remote) error {
	all, err := apiclient.List[api.PermissionInfo](ctx, r.Client, "/permissions", 0)
	if err != nil {
		return err
	}
	return showTable(r, all, "name services description")
}

type aliasCommand struct {
	remoteFlags
	List   listCommand[aliasCommand, api.FunctionalAlias]                           `cmd:"" help:"List functional aliases."`
	Show   showCommand[aliasCommand, api.FunctionalAlias]                           `cmd:"" help:"Show an alias."`
	Add    addCommand[aliasCommand, api.FunctionalAlias, api.FunctionalAlias]       `cmd:"" aliases:"create" help:"Create an alias."`
	Set    setCommand[aliasCommand, api.FunctionalAliasChange, api.FunctionalAlias] `cmd:"" help:"Change an alias."`
	Delete deleteCommand[aliasCommand]                                              `cmd:"" help:"Delete an alias."`
	Grant  grantAliasCommand                                                        `cmd:"" help:"Let a user activate an alias."`
	Revoke revokeAliasCommand                                                       `cmd:"" help:"Take that right away."`
}

func (aliasCommand) about() about {
	return about{path: "/functional-aliases", noun: "alias", key: "id", columns: "id services max_activations users"}
}

func (aliasCommand) Help() string {
	return examples("csc alias add engine-7 users=alice,bob allow_takeover=yes", "csc alias grant engine-7 carol")
}

type aliasHolder struct {
	named
	User string `arg:"" help:"A user name or an ID."`
}

func (h aliasHolder) path() string { return aboutOf[aliasCommand]().item(h.Name, "users", h.User) }

type grantAliasCommand struct{ aliasHolder }

func (c *grantAliasCommand) Run(ctx context.Context, r *remote) error {
	_, err := apiclient.Put[apiclient.None](ctx, r.Client, c.path(), apiclient.None{})
	if err == nil {
		r.say("%s may activate %s.", c.User, c.Name)
	}
	return err
}

type revokeAliasCommand struct{ aliasHolder }

func (c *revokeAliasCommand) Run(ctx context.Context, r *remote) error {
	return remove(ctx, r, c.path(), c.User+" may no longer activate "+c.Name)
}

type deviceCommand struct {
	remoteFlags
	List   listCommand[deviceCommand, api.DeviceMaster]                        `cmd:"" help:"List device masters."`
	Show   showCommand[deviceCommand, api.DeviceMaster]                        `cmd:"" help:"Show a master."`
	Add    addCommand[deviceCommand, api.DeviceMaster, api.DeviceMaster]       `cmd:"" aliases:"create" help:"Create a master for some radios."`
	Set    setCommand[deviceCommand, api.DeviceMasterChange, api.DeviceMaster] `cmd:"" help:"Change a master."`
	Delete deleteCommand[deviceCommand]                                        `cmd:"" help:"Delete a master."`
}

func (deviceCommand) about() about {
	return about{path: "/device-masters", noun: "device master", key: "name", columns: "name edited"}
}

func (deviceCommand) Help() string {
	return examples(
		"csc device set default initial.plmn=26201",
		`csc device add handhelds 'radios=[{"tac":"35875810"}]' mcptt.max_group_calls=2`)
}

type serviceCommand struct {
	remoteFlags
	List  listCommand[serviceCommand, api.ServiceConfiguration] `cmd:"" help:"List the service configurations."`
	Show  serviceShowCommand                                    `cmd:"" help:"Show a service's settings."`
	Add   serviceAddCommand                                     `cmd:"" aliases:"create" help:"Give another organisation settings of its own."`
	Set   serviceSetCommand                                     `cmd:"" help:"Change a service's settings."`
	Reset serviceResetCommand                                   `cmd:"" help:"Bring back a service's first settings."`
}

func (serviceCommand) about() about {
	return about{path: "/service-settings", columns: "service organisation edited"}
}

func (serviceCommand) Help() string { return examples("csc service set mcptt talk_limit=45") }

type oneService struct {
	Service      string `arg:"" enum:"mcptt,mcvideo,mcdata" help:"mcptt, mcvideo or mcdata."`
	Organisation string `placeholder:"NAME" help:"Another organisation that shares this server."`
}

func (s oneService) path() string { return aboutOf[serviceCommand]().item(s.Service) }

func (s oneService) query() apiclient.Option { return apiclient.Query("organisation", s.Organisation) }

type serviceShowCommand struct{ oneService }

func (c *serviceShowCommand) Run(ctx context.Context, r *remote) error {
	return fetch[api.ServiceConfiguration](ctx, r, c.path(), c.query())
}

type serviceSetCommand struct {
	oneService
	assignments[api.ServiceChange]
}

func (c *serviceSetCommand) Run(ctx context.Context, r *remote) error {
	return submit[api.ServiceConfiguration](ctx, r, http.MethodPatch, c.path(), api.ServiceChange{}, c.assignments, c.query())
}

type serviceAddCommand struct{ serviceSetCommand }

func (c *serviceAddCommand) Run(ctx context.Context, r *remote) error {
	return submit[api.ServiceConfiguration](ctx, r, http.MethodPost, c.path(), api.ServiceChange{}, c.assignments, c.query())
}

type serviceResetCommand struct {
	oneService
	consent
}

func (c *serviceResetCommand) Run(ctx context.Context, r *remote) error {
	if err := c.confirm(ctx, "Give up the settings of %s?", c.Service); err != nil {
		return err
	}
	return remove(ctx, r, c.path(), "Reset "+c.Service, c.query())
}
