package roster

import (
	"context"
	"maps"
	"slices"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// removeAbsent spares administrators, so that no roster can lock them out.
func (p *plan) removeAbsent(ctx context.Context, tx *db.Tx) error {
	if !p.options.removesUsers() {
		return nil
	}
	p.options.tell("removing", 0, 0)
	var names []string
	err := p.eachPage(ctx, tx, func(accounts []*idms.Account) error {
		for _, a := range accounts {
			if p.file.byName[idms.FoldUsername(a.Username)] == nil && (!a.Disabled || p.options.Absent == api.AbsentDelete) {
				names = append(names, a.Username)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	locked, err := p.config.IdMS.LockAccounts(ctx, tx, names...)
	if err != nil {
		return err
	}
	for _, a := range locked {
		if a != nil && slices.Contains(a.Roles, org.Admin) {
			p.spared++
		} else if a != nil {
			p.absent = append(p.absent, a)
		}
	}
	if p.options.Absent == api.AbsentDelete {
		return p.blame(p.deleteAbsent(ctx, tx), 0, wholeRow)
	}
	for _, a := range p.absent {
		a.Disabled = true
	}
	return p.blame(p.config.IdMS.SaveAccounts(ctx, tx, p.absent...), 0, wholeRow)
}

// deleteAbsent first takes the users out of each group together, since deleting
// one at a time would rewrite the group for each. One stays until their account
// goes, so that the group's key is withdrawn as it is for any deleted member.
func (p *plan) deleteAbsent(ctx context.Context, tx *db.Tx) error {
	memberships, err := p.membershipsOf(ctx, tx, idsOf(p.absent))
	if err != nil {
		return err
	}
	leaving := map[string][]string{}
	for i, groups := range memberships {
		for _, id := range groups {
			if ids, hasOne := leaving[id]; hasOne {
				leaving[id] = append(ids, p.absent[i].IDs.Distinct()...)
			} else {
				leaving[id] = nil
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(leaving)) {
		if _, err := p.config.GMS.ChangeMembers(ctx, tx, id, api.MemberChanges{Remove: leaving[id]}); err != nil {
			return err
		}
	}
	for i, a := range p.absent {
		p.options.tell("removing", i, len(p.absent))
		if err := p.config.IdMS.DeleteAccount(ctx, tx, a); err != nil {
			return err
		}
	}
	return nil
}
