package console

import (
	"cmp"
	"net/http"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/org"
)

const maxLoginsShown = 20

func showUsers(v *visit) error {
	users, err := list[api.User](v, "/users", v.pass("role"), v.pass("state"))
	if err != nil {
		return err
	}
	counts, err := get[api.UserCounts](v, "/user-counts")
	if err != nil {
		return err
	}
	return render(v, "users", "Users", struct {
		listing[api.User]
		Counts api.UserCounts
	}{users, counts})
}

// needAdmin is for pages that are only a form, which the API would refuse later.
func (v *visit) needAdmin() error {
	if !v.Admin {
		return problem(http.StatusForbidden, "this takes the role admin")
	}
	return nil
}

func showNewUser(v *visit) error {
	if err := v.needAdmin(); err != nil {
		return err
	}
	form := fieldsets(v, userLayout, api.NewUser{Services: org.Services})
	form[0].Controls[0].Placeholder = ""
	return render(v, "new-user", "New user", form)
}

func createUser(v *visit) error {
	in := api.NewUser{Password: v.form.Get("password")}
	if _, err := readEdits(v, userLayout, &in); err != nil {
		return err
	}
	u, err := apiclient.Post[api.User](v.ctx, v.api, "/users", in)
	if err != nil {
		return err
	}
	return v.done(v.link("/user", "name", u.Username), "", "Created %s.", u.Username)
}

type user struct {
	api.User
	Name, ID, ETag string
}

func (v *visit) userPath(below ...string) string {
	return apiclient.Path(append([]string{"users", v.Query.Get("name")}, below...)...)
}

func (v *visit) thisUser() (u user, err error) {
	if v.Query.Get("name") == "" {
		return u, problem(http.StatusNotFound, "no user is named")
	}
	u.User, err = get[api.User](v, v.userPath(), apiclient.ETag(&u.ETag))
	u.Name, u.ID = cmp.Or(u.DisplayName, u.Username), mainID(u.User)
	return u, err
}

// userTab is one of a user's pages.
type userTab[T any] struct {
	User user
	Tab  T
}

// showUserTab renders a template with the user, and with what read returns for them.
func showUserTab[T any](v *visit, name string, read func(user) (T, error)) error {
	u, err := v.thisUser()
	if err != nil {
		return err
	}
	tab, err := read(u)
	if err != nil {
		return err
	}
	return render(v, name, u.Name, userTab[T]{u, tab})
}

type overview struct {
	Form          []fieldset
	Groups        listing[api.GroupSummary]
	Logins        api.Page[api.Login]
	Subscriptions api.Page[api.Subscription]
}

func showUser(v *visit) error {
	if id := v.Query.Get("id"); id != "" {
		return v.redirectToHolder(id)
	}
	return showUserTab(v, "user", func(u user) (o overview, err error) {
		var services []org.Service
		for _, s := range org.Services {
			if u.IDs().For(s) != "" {
				services = append(services, s)
			}
		}
		o.Form = fieldsets(v, userLayout, api.UserPatch{Username: &u.Username, DisplayName: &u.DisplayName, ID: &u.ID, Services: &services, Roles: &u.Roles})
		o.Form[0].Controls[2].Hint = "Groups and settings move to a new one."
		if u.ID != "" {
			if o.Groups, err = list[api.GroupSummary](v, "/groups", apiclient.Query("member", u.ID)); err != nil {
				return o, err
			}
		}
		if o.Logins, err = first[api.Login](v, v.userPath("logins"), maxLoginsShown); err != nil {
			return o, err
		}
		o.Subscriptions, err = first[api.Subscription](v, "/subscriptions", pageSize, apiclient.Query("subscriber", u.Username))
		return o, err
	})
}

// redirectToHolder leads from a member, of whom a group has only the ID, to the account.
func (v *visit) redirectToHolder(id string) error {
	found, err := first[api.User](v, "/users", 1, apiclient.Query("id", id))
	if err != nil {
		return err
	}
	if len(found.Items) == 0 {
		return problem(http.StatusNotFound, "no user here has the ID %s", id)
	}
	v.redirect(v.link("/user", "name", found.Items[0].Username))
	return nil
}

func (v *visit) patchUser(patch api.UserPatch) (api.User, error) {
	if password := v.form.Get("password"); password != "" {
		patch.Password = &password
	}
	return apiclient.Patch[api.User](v.ctx, v.api, v.userPath(), patch, v.ifMatch())
}

func saveUser(v *visit) error {
	var patch api.UserPatch
	if err := readAllEdits(v, userLayout, &patch); err != nil {
		return err
	}
	u, err := v.patchUser(patch)
	if err != nil {
		return err
	}
	return v.done(v.link("/user", "name", u.Username), "", "Saved the account.")
}

func joinGroup(v *visit) error {
	u, err := v.thisUser()
	if err != nil {
		return err
	}
	g, err := v.group(v.field("group"))
	if apiclient.Status(err) == http.StatusNotFound {
		g, err = v.groupCalled(v.field("group"))
	}
	if err != nil {
		return err
	}
	if _, err := v.changeMembers(g.ID, api.MemberChanges{Put: []api.Member{{ID: u.ID}}}); err != nil {
		return err
	}
	return v.done(v.Here(), watchGroup(g.ID), "Added %s to %s.", u.Name, g.Name)
}

func leaveGroup(v *visit) error {
	u, err := v.thisUser()
	if err != nil {
		return err
	}
	return v.removeFrom(v.form.Get("group"), []string{u.ID})
}

func endLogin(v *visit) error {
	if !v.confirmed() {
		return v.ask(question{Title: "End this log-in of " + v.Query.Get("name") + "?", Button: "End the log-in",
			Text: "The device must log in again. It keeps the group keys that it has, so for a lost radio use “Radio lost” instead."})
	}
	if err := apiclient.Delete(v.ctx, v.api, v.userPath("logins", v.form.Get("login"))); err != nil {
		return err
	}
	return v.done(v.Here(), "", "Ended the log-in.")
}

// Shutting a user out sets no condition: it must not fail because somebody else is editing them.

func reportLostRadio(v *visit) error {
	u, err := v.thisUser()
	if err != nil {
		return err
	}
	if !v.confirmed() {
		return v.ask(question{Title: "Shut out the radio of " + u.Name + "?", Button: "Shut the radio out",
			Text: "The account " + u.Username + " is disabled and loses its password. All its log-ins and subscriptions end, and all its groups get new keys."})
	}
	if _, err := apiclient.Post[apiclient.None](v.ctx, v.api, v.userPath("lost-radio"), apiclient.None{}); err != nil {
		return err
	}
	return v.done(v.Here(), "", "The radio of %s is shut out, and their groups have new keys.", u.Name)
}

func disableUser(v *visit) error {
	u, err := v.thisUser()
	if err != nil {
		return err
	}
	if !v.confirmed() {
		return v.ask(question{Title: "Disable " + u.Name + "?", Button: "Disable",
			Text: "Their log-ins and subscriptions end, and their groups get new keys. They keep their password and memberships for when they are enabled again."})
	}
	if _, err := v.patchUser(api.UserPatch{Disabled: new(true)}); err != nil {
		return err
	}
	return v.done(v.Here(), "", "Disabled %s.", u.Name)
}

func enableUser(v *visit) error {
	patch := api.UserPatch{Disabled: new(false)}
	if id := v.form.Get("new_id"); id != "" {
		patch.ID = &id
	}
	u, err := v.patchUser(patch)
	if err != nil {
		return err
	}
	return v.done(v.Here(), "", "Enabled %s.", cmp.Or(u.DisplayName, u.Username))
}

func deleteUser(v *visit) error {
	u, err := v.thisUser()
	if err != nil {
		return err
	}
	if !v.confirmed() {
		return v.ask(question{Title: "Delete " + u.Name + "?", Button: "Delete the user",
			Text: "The account " + u.Username + " goes for good, with its memberships and settings, and its groups get new keys. This cannot be undone."})
	}
	if err := apiclient.Delete(v.ctx, v.api, v.userPath(), v.ifMatch()); err != nil {
		return err
	}
	return v.done(v.link("/users"), "", "Deleted %s.", u.Name)
}

func showUserHistory(v *visit) error {
	return showUserTab(v, "user-history", func(u user) (listing[change], error) {
		return v.history(apiclient.Query("kind", "user"), apiclient.Query("subject", u.Username))
	})
}
