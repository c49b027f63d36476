package roster

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
)

// report describes a plan that has been applied.
func (p *plan) report() *api.ImportReport {
	r := p.file.report
	r.DryRun, r.Changes, r.NewGroups = p.options.DryRun, []api.ImportChange{}, []api.ImportGroup{}
	list := func(change func() api.ImportChange) {
		if len(r.Changes) < p.options.MaxChanges {
			r.Changes = append(r.Changes, change())
		} else {
			r.MoreChanges++
		}
	}
	action, count := api.ImportDisable, &r.UsersDisabled
	if p.options.Absent == api.AbsentDelete {
		action, count = api.ImportDelete, &r.UsersDeleted
	}
	for _, a := range p.absent {
		*count++
		list(func() api.ImportChange { return api.ImportChange{Username: a.Username, Action: action} })
	}
	members := map[*group]int{}
	for _, u := range p.users {
		if u.before != nil && (u.differs() || len(u.details()) > 0) {
			r.UsersChanged++
			list(u.change)
		}
		r.MembershipsAdded += len(u.joins)
		r.MembershipsRemoved += len(u.leaves)
		for _, g := range u.joins {
			members[g]++
		}
	}
	for _, u := range p.users {
		if u.before == nil {
			r.UsersCreated++
			list(u.change)
		}
	}
	for _, g := range p.groups.created {
		r.NewGroups = append(r.NewGroups, api.ImportGroup{ID: g.id, DisplayName: g.name, Members: members[g]})
	}
	r.GroupsCreated, r.UsersUnchanged = len(r.NewGroups), len(p.file.entries)-r.UsersCreated-r.UsersChanged
	r.Notes = append(append([]string{}, r.Notes...), p.warnings()...)
	return &r
}

func (u *user) change() api.ImportChange {
	c := api.ImportChange{Row: u.row, Username: u.account.Username, Action: api.ImportUpdate, Details: u.details()}
	if u.before == nil {
		c.Action = api.ImportCreate
	}
	for _, g := range u.joins {
		c.Joins = append(c.Joins, g.id)
	}
	for _, g := range u.leaves {
		c.Leaves = append(c.Leaves, g.id)
	}
	return c
}

func (u *user) details() (details []string) {
	a := u.account
	add := func(applies bool, text string) {
		if applies {
			details = append(details, text)
		}
	}
	if u.before == nil {
		add(a.DisplayName != "", fmt.Sprintf("display name %q", a.DisplayName))
		add(a.IDs != org.IDs{}, strings.Join(a.IDs.Distinct(), " "))
		add(len(a.Roles) > 0, "roles "+join(a.Roles, ", "))
		add(a.Disabled, "disabled")
		add(u.password != "", "password")
	} else {
		details = a.Changes()
		add(u.password != "" && u.hashed == nil, "new password") // which a dry run does not hash
	}
	add(u.oldTemplate != u.newTemplate, "template "+cmp.Or(u.newTemplate, "by default"))
	return details
}

// warnings point out what an old or a misread file would do unnoticed among thousands of changes.
func (p *plan) warnings() (notes []string) {
	warn := func(text string, concerns func(u *user) bool) {
		var names []string
		for _, u := range p.users {
			if concerns(u) {
				names = append(names, u.account.Username)
			}
		}
		const shown = 5
		if len(names) > shown {
			names = append(names[:shown], fmt.Sprintf("and %d more", len(names)-shown))
		}
		if len(names) > 0 {
			notes = append(notes, text+": "+strings.Join(names, ", ")+".")
		}
	}
	warn("Enabled again, although perhaps disabled for a lost radio", func(u *user) bool {
		return u.before != nil && u.before.Disabled && !u.account.Disabled
	})
	warn("Given another ID or other services", func(u *user) bool { return u.before != nil && u.before.IDs != u.account.IDs })
	warn("Made an administrator", func(u *user) bool {
		return slices.Contains(u.account.Roles, org.Admin) && (u.before == nil || !slices.Contains(u.before.Roles, org.Admin))
	})
	if p.spared > 0 {
		notes = append(notes, fmt.Sprintf("Administrators who are not in the file are kept (%d).", p.spared))
	}
	return notes
}
