package roster

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/mcx-csc/csc/cms"
	"github.com/mcx-csc/csc/gms"
	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
)

func (p *plan) apply(ctx context.Context, tx *db.Tx) error {
	ctx = gms.InBulk(ctx)
	for _, step := range []func(context.Context, *db.Tx) error{p.saveUsers, p.saveGroups, p.removeAbsent} {
		if err := cmp.Or(step(ctx, tx), p.faults.err(p.file.columns)); err != nil {
			return err
		}
	}
	return nil
}

// blame turns a service's refusal into a fault of the file. It returns any other error.
func (p *plan) blame(err error, row, column int) error {
	r, refused := errors.AsType[*refusal.Error](err)
	x, invalid := errors.AsType[*xcap.Error](err)
	switch {
	case refused && r.Kind != refusal.Busy:
		p.faults.add(row, column, "%s", r.Detail)
	case invalid && x.Condition != "":
		p.faults.add(row, column, "%s", x.Phrase)
	default:
		return err
	}
	return nil
}

func (p *plan) saveUsers(ctx context.Context, tx *db.Tx) error {
	// Those who may hand an ID or the last administrator's role to one another are
	// saved together. The others follow a page at a time, which takes less memory.
	var together, others []*user
	for _, u := range p.users {
		if u.before != nil && (u.before.IDs != u.account.IDs || slices.Contains(u.before.Roles, org.Admin)) || slices.Contains(u.account.Roles, org.Admin) {
			together = append(together, u)
		} else {
			others = append(others, u)
		}
	}
	done := 0
	for _, users := range slices.AppendSeq([][]*user{together}, slices.Chunk(others, page)) {
		p.options.tell("users", done, len(p.users))
		if err := p.saveAccounts(ctx, tx, users); err != nil || p.faults.count > 0 {
			return err
		}
		done += len(users)
	}
	return nil
}

func (p *plan) saveAccounts(ctx context.Context, tx *db.Tx, users []*user) error {
	accounts := make([]*idms.Account, len(users))
	var assignments []cms.Assignment
	for i, u := range users {
		if accounts[i] = u.account; u.oldTemplate != u.newTemplate {
			assignments = append(assignments, cms.Assignment{User: &u.account.User, Template: u.newTemplate})
		}
	}
	err := p.config.IdMS.SaveAccounts(ctx, tx, accounts...)
	if one, ok := errors.AsType[*idms.AccountError](err); ok {
		return p.blame(err, users[one.Index].row, p.file.column(field(one.Refusal.Field)))
	}
	if err == nil && len(assignments) > 0 {
		_, err = p.config.CMS.Assign(ctx, tx, assignments...)
	}
	return p.blame(err, 0, wholeRow)
}

// groupWork is all that an import does to one group, so that it is not rewritten for each member.
type groupWork struct {
	joining []*org.User
	leaving []string
	renamed []gms.Rename
}

func (p *plan) saveGroups(ctx context.Context, tx *db.Tx) error {
	work := map[*group]*groupWork{}
	on := func(g *group) *groupWork {
		if work[g] == nil {
			work[g] = &groupWork{}
		}
		return work[g]
	}
	for _, u := range p.users {
		now := &u.account.User
		for _, g := range u.joins {
			on(g).joining = append(on(g).joining, now)
		}
		for _, g := range u.leaves {
			on(g).leaving = append(on(g).leaving, now.IDs.Distinct()...)
		}
		for _, id := range u.memberOf {
			if g := p.groups.byID[id]; g != nil && u.before != nil && u.before.DisplayName != now.DisplayName {
				for _, own := range now.IDs.Distinct() {
					on(g).renamed = append(on(g).renamed, gms.Rename{ID: own, From: u.before.DisplayName, To: now.DisplayName})
				}
			}
		}
	}
	// Groups are locked in the order of their IDs. Those that still need an ID come
	// last, so that none is given one that the file names.
	named := slices.DeleteFunc(slices.Collect(maps.Keys(work)), func(g *group) bool { return g.id == "" })
	slices.SortFunc(named, func(a, b *group) int { return cmp.Compare(a.id, b.id) })
	unnamed := slices.DeleteFunc(slices.Clone(p.groups.created), func(g *group) bool { return g.id != "" })
	for i, g := range append(named, unnamed...) {
		p.options.tell("groups", i, len(work))
		if err := p.blame(p.saveGroup(ctx, tx, g, work[g]), g.first.row, cmp.Or(g.first.column, p.file.index(fieldGroups))); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) saveGroup(ctx context.Context, tx *db.Tx, g *group, w *groupWork) (err error) {
	members := make([]api.Member, len(w.joining))
	for i, u := range w.joining {
		members[i] = api.Member{ID: u.IDs.Distinct()[0], MemberSettings: api.MemberSettings{
			DisplayName: unlessEmpty(u.DisplayName), MCVideoID: unlessEmpty(u.IDs.MCVideo), MCDataID: unlessEmpty(u.IDs.MCData),
		}}
	}
	if g.isNew {
		g.id, err = p.config.GMS.CreateGroup(ctx, tx, api.NewGroup{ID: g.id, GroupSettings: api.GroupSettings{DisplayName: &g.name}, Members: members})
		return err
	}
	if len(members)+len(w.leaving) > 0 {
		_, err = p.config.GMS.ChangeMembers(ctx, tx, g.id, api.MemberChanges{Put: members, Remove: w.leaving})
	}
	if len(w.renamed) > 0 && err == nil {
		err = p.config.GMS.RenameMembers(ctx, tx, g.id, w.renamed)
	}
	return err
}

func unlessEmpty(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}
