package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

// maxNamed is the most members that one form adds. An import takes more.
const maxNamed = 500

// member is a row of a group's list.
type member struct {
	ID, Name, Function string
	Priority           *int
	Marks              []string
}

func memberOf(m api.Member) member {
	row := member{ID: m.ID, Name: valueOf(m.DisplayName), Function: valueOf(m.ParticipantType), Priority: m.Priority}
	if valueOf(m.ReceiveOnly) {
		row.Marks = append(row.Marks, "Listens only")
	}
	if valueOf(m.Required) {
		row.Marks = append(row.Marks, "Required")
	}
	if valueOf(m.MultiTalker) {
		row.Marks = append(row.Marks, "Multi-talker")
	}
	return row
}

func showMembers(v *visit) error {
	return showGroupTab(v, "group-members", func(g group) (rows listing[member], err error) {
		members, err := list[api.Member](v, apiclient.Path("groups", g.ID, "members"))
		for _, m := range members.Items {
			rows.Items = append(rows.Items, memberOf(m))
		}
		rows.Pager = members.Pager
		return rows, err
	})
}

// namedMembers returns those whom the field "members" names.
func (v *visit) namedMembers() (members []api.Member, err error) {
	names := splitList(v.form.Get("members"), ",\t\r\n")
	if len(names) > maxNamed {
		return nil, invalid("at most %d members can be added here at once; an import takes more", maxNamed)
	}
	for _, name := range names {
		id, err := v.idOf(name)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(members, func(m api.Member) bool { return m.ID == id }) {
			members = append(members, api.Member{ID: id})
		}
	}
	return members, nil
}

// idOf returns the ID that a user name, a full name or an ID stands for. The API
// takes any name for an ID of our domain, so a slip would add nobody in silence;
// but only administrators may look users up.
func (v *visit) idOf(name string) (string, error) {
	if !v.Admin || strings.Contains(name, ":") {
		return name, nil
	}
	u, err := get[api.User](v, apiclient.Path("users", name))
	if apiclient.Status(err) == http.StatusNotFound {
		u, err = v.userCalled(name)
	}
	if err == nil && mainID(u) == "" {
		err = invalid("%s has no radio service", u.Username)
	}
	return mainID(u), err
}

func (v *visit) userCalled(name string) (api.User, error) {
	found, err := first[api.User](v, "/users", pageSize, apiclient.Query("search", name))
	called := slices.DeleteFunc(found.Items, func(u api.User) bool {
		return !strings.EqualFold(u.DisplayName, name) && v.short(mainID(u)) != name
	})
	switch {
	case err != nil:
		return api.User{}, err
	case len(called) == 0:
		return api.User{}, invalid("there is no user “%s”. For somebody in another organisation, give the whole ID, such as sip:name@their.domain", name)
	case len(called) > 1 || found.Next != "":
		return api.User{}, invalid("several users may be “%s”; give the user name", name)
	}
	return called[0], nil
}

func mainID(u api.User) string { return cmp.Or(u.MCPTTID, u.MCVideoID, u.MCDataID) }

// changeMembers sets no condition: it overwrites nothing of anybody else's, and
// several people may be filling one group during an incident.
func (v *visit) changeMembers(groupID string, changes api.MemberChanges) (api.MemberCounts, error) {
	return apiclient.Patch[api.MemberCounts](v.ctx, v.api, apiclient.Path("groups", groupID, "members"), changes)
}

func addMembers(v *visit) error {
	g, err := v.thisGroup()
	if err != nil {
		return err
	}
	members, err := v.namedMembers()
	if err != nil {
		return err
	}
	if len(members) == 0 {
		return invalid("name somebody to add")
	}
	counts, err := v.changeMembers(g.ID, api.MemberChanges{Put: members})
	back := v.link("/group", "id", g.ID)
	switch {
	case err != nil:
		return err
	case counts.Added == 0:
		return v.done(back, "", "Nobody was added: they are members already.")
	case len(members) == 1:
		return v.done(back, watchGroup(g.ID), "Added %s.", v.short(members[0].ID))
	}
	return v.done(back, watchGroup(g.ID), "Added %s.", count(counts.Added, "member"))
}

func removeMembers(v *visit) error { return v.removeFrom(v.Query.Get("id"), v.form["member"]) }

func (v *visit) removeFrom(groupID string, ids []string) error {
	g, err := v.group(groupID)
	if err != nil {
		return err
	}
	if len(ids) == 0 {
		return invalid("tick the members to remove")
	}
	q := question{Button: "Remove", Text: "Their radios lose the group at once."}
	who := v.short(ids[0])
	if len(ids) > 1 {
		who, q.Items = count(len(ids), "member"), ids
	}
	q.Title = "Remove " + who + " from " + g.Name + "?"
	w := watchGroup(g.ID)
	if g.Protected() {
		w, q.Text = watchKeys(g.ID), q.Text+" Those who stay get a new key."
	}
	if !v.confirmed() {
		return v.ask(q)
	}
	counts, err := v.changeMembers(g.ID, api.MemberChanges{Remove: ids})
	if err != nil {
		return err
	}
	if counts.Removed == 0 {
		return problem(http.StatusConflict, "nobody was removed, because %s does not list %s", g.Name, who)
	}
	return v.done(v.Here(), w, "Removed %s from %s.", who, g.Name)
}

func (v *visit) memberPath() string {
	return apiclient.Path("groups", v.Query.Get("id"), "members", v.Query.Get("member"))
}

type memberForm struct {
	member
	ETag string
	Form []fieldset
}

func showMember(v *visit) error {
	return showGroupTab(v, "group-member", func(group) (f memberForm, err error) {
		m, err := get[api.Member](v, v.memberPath(), apiclient.ETag(&f.ETag))
		f.member, f.Form = memberOf(m), fieldsets(v, memberLayout, m)
		return f, err
	})
}

func saveMember(v *visit) (err error) {
	var edit api.MemberEdit
	if edit.Unset, err = readEdits(v, memberLayout, &edit); err != nil {
		return err
	}
	m, err := apiclient.Put[api.Member](v.ctx, v.api, v.memberPath(), edit, v.ifMatch())
	if err != nil {
		return err
	}
	id := v.Query.Get("id")
	return v.done(v.link("/group", "id", id), watchGroup(id), "Saved %s.", v.short(m.ID))
}
