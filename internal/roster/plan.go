package roster

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/sheet"
)

// plan is the difference between a file and what is stored.
type plan struct {
	*Service
	file    *file
	options Options
	faults  faults
	users   []*user
	groups  *directory
	// absent are the users who are disabled or deleted for not being in the file.
	absent []*idms.Account
	// spared counts the administrators who are not in the file either.
	spared int
}

// user is an entry with the account that it concerns.
type user struct {
	*entry
	// account has the entry's values.
	account *idms.Account
	// before is nil for a new user.
	before *org.User
	// The template is "" for the default.
	oldTemplate, newTemplate string
	// memberOf are the IDs of the groups that list the user before the import.
	memberOf      []string
	joins, leaves []*group
}

// differs reports whether anything but the password changes.
func (u *user) differs() bool {
	a, b := u.before, &u.account.User
	return a == nil || a.DisplayName != b.DisplayName || a.IDs != b.IDs || a.Disabled != b.Disabled || !slices.Equal(a.Roles, b.Roles) ||
		u.oldTemplate != u.newTemplate || len(u.joins)+len(u.leaves) > 0
}

// compare fills the plan in. accounts are those of the entries, with nil for a new user.
func (p *plan) compare(ctx context.Context, q db.Querier, entries []*entry, accounts []*idms.Account) error {
	for i, e := range entries {
		u := &user{entry: e, account: accounts[i]}
		if u.account != nil {
			u.before = new(u.account.User)
		} else {
			u.account = p.config.IdMS.NewAccount(e.username)
			if footer.MatchString(e.username) {
				p.refuse(u, fieldUsername, "%.80q looks like a total or a remark, not a user; delete the row, or create this user by hand", e.username)
			}
		}
		p.edit(u)
		p.users, accounts[i] = append(p.users, u), u.account
	}
	refused, err := p.config.IdMS.CheckAccounts(ctx, q, accounts...)
	if err != nil {
		return err
	}
	for _, r := range refused {
		p.refuse(p.users[r.Index], field(r.Refusal.Field), "%s", r.Refusal.Detail)
	}
	if err := p.compareTemplates(ctx, q); err != nil {
		return err
	}
	if err := p.compareGroups(ctx, q); err != nil {
		return err
	}
	return p.faults.err(p.file.columns)
}

func (p *plan) refuse(u *user, f field, format string, args ...any) {
	p.faults.add(u.row, p.file.column(f), format, args...)
}

func (p *plan) edit(u *user) {
	a := u.account
	if u.displayName != "" && u.displayName != sheet.Trim(a.DisplayName) {
		a.DisplayName = oneLine(u.displayName)
	}
	if u.roles != nil {
		a.Roles = u.roles
	}
	if u.disabled != nil {
		a.Disabled = *u.disabled
	}
	if u.hashed != nil {
		a.CopyPassword(u.hashed)
	}
	usual := cmp.Or(a.IDs.MCPTT, a.IDs.MCVideo, a.IDs.MCData)
	for i, id := range [...]*string{&a.IDs.MCPTT, &a.IDs.MCVideo, &a.IDs.MCData} {
		switch {
		case u.ids[i] == none, u.ids[i] == "" && u.services != nil && !slices.Contains(u.services, org.Services[i]):
			*id = ""
		case u.ids[i] != "":
			*id = withScheme(u.ids[i])
		case *id != "" || u.services != nil:
			if *id = cmp.Or(withScheme(u.id), *id, usual); *id == "" {
				*id = p.config.IdMS.NewAccount(a.Username).IDs.MCPTT
			}
		}
	}
}

// withScheme completes an ID that was written as an e-mail address is.
func withScheme(id string) string {
	if strings.Contains(id, "@") && !strings.Contains(id, ":") {
		return "sip:" + id
	}
	return id
}

func (p *plan) compareTemplates(ctx context.Context, q db.Querier) error {
	if p.file.index(fieldTemplate) < 0 {
		return nil
	}
	known, err := p.config.CMS.Templates(ctx)
	if err != nil {
		return err
	}
	var subjects []string
	for _, u := range p.users {
		if u.before != nil && u.template != "" {
			subjects = append(subjects, u.before.Subject)
		}
	}
	assigned, err := p.config.CMS.Assigned(ctx, q, subjects...)
	for _, u := range p.users {
		u.oldTemplate = assigned[u.account.Subject]
		switch {
		case slices.Contains(known, u.template):
			u.newTemplate = u.template
		case u.template != "" && u.template != none && u.template != "default":
			p.refuse(u, fieldTemplate, "there is no profile template %.80q; write %.500s or %s", u.template, strings.Join(known, ", "), none)
		}
	}
	return err
}

func (p *plan) compareGroups(ctx context.Context, q db.Querier) error {
	all, err := p.config.GMS.AllGroups(ctx, q)
	if err != nil {
		return err
	}
	p.groups = newDirectory(all, p.config.Domain)
	for users := range slices.Chunk(p.users, page) {
		listedAs := make([]org.IDs, len(users))
		for i, u := range users {
			listedAs[i] = cmp.Or(u.before, &u.account.User).IDs
		}
		memberships, err := p.membershipsOf(ctx, q, listedAs)
		if err != nil {
			return err
		}
		for i, u := range users {
			u.memberOf = memberships[i]
			p.compareMemberships(u)
		}
	}
	return nil
}

func (p *plan) compareMemberships(u *user) {
	named := map[string]bool{}
	joined := map[*group]bool{}
	for _, cell := range u.groups {
		for _, g := range p.groups.read(cell, &p.faults) {
			named[g.id] = true
			if _, member := slices.BinarySearch(u.memberOf, g.id); !member && !joined[g] {
				joined[g], u.joins = true, append(u.joins, g)
			}
		}
	}
	if len(u.joins) > 0 && u.account.IDs == (org.IDs{}) {
		p.refuse(u, fieldGroups, "a user without any service cannot be in a group")
	}
	for _, id := range u.memberOf {
		// A group made since the directory was read is not in it.
		if g := p.groups.byID[id]; p.options.RemoveMemberships && !named[id] && g != nil {
			u.leaves = append(u.leaves, g)
		}
	}
}
