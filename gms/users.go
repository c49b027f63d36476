package gms

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// UserChanged is the GMS's [org.UserHook]. A disabled user's groups get new
// keys; a deleted user leaves them; and entries follow a change of ID or name.
// An import names its members itself, a group at a time.
func (s *Service) UserChanged(ctx context.Context, tx *db.Tx, before, after *org.User) error {
	if before == nil {
		return nil
	}
	disabled := after != nil && after.Disabled && !before.Disabled
	rewritten := after != nil && (before.IDs != after.IDs ||
		before.DisplayName != after.DisplayName && tx.Actor.Route != db.RouteImport)
	if after != nil && !disabled && !rewritten {
		return nil
	}
	groups, err := s.lockGroupsOf(ctx, tx, before.IDs.Distinct())
	if err != nil {
		return err
	}
	for _, id := range groups {
		if after == nil || rewritten {
			_, err = s.edit(intent{deleting: after == nil}.in(ctx), tx, id, func(g *groupdoc.Group, _ string) (*xmltree.Document, error) {
				if after != nil {
					return g.WithUser(before, after)
				}
				doc, _, err := g.WithMembers(api.MemberChanges{Remove: before.IDs.Distinct()}, nil)
				return doc, err
			})
		}
		if done := rekeyed(ctx); disabled && err == nil && !done[id] {
			done[id] = true
			err = s.rekeyByID(ctx, tx, id, cause{"a member was disabled", true})
		}
		if err != nil {
			return err
		}
	}
	gone := slices.DeleteFunc(before.IDs.Distinct(), func(id string) bool { return after != nil && after.IDs.Has(id) })
	return s.forgetIDs(ctx, tx, gone)
}

// lockGroupsOf locks the groups that list any of the IDs, and keeps the IDs from
// being added to others until tx ends.
func (s *Service) lockGroupsOf(ctx context.Context, tx *db.Tx, ids []string) (groups []string, err error) {
	for pass := range 2 { // the second finds those who were ahead of us at the members' lock
		if groups, err = collect(ctx, tx, pgx.RowTo[string],
			`SELECT DISTINCT group_id FROM group_members WHERE member_id = ANY($1) ORDER BY 1`, ids); err != nil {
			return nil, err
		}
		unlocked := slices.DeleteFunc(slices.Clone(groups), func(id string) bool { return rekeyed(ctx)[id] })
		if err := s.lockAll(ctx, tx, unlocked); err != nil {
			return nil, err
		}
		if pass == 0 {
			lockMembers(tx, ids)
		}
	}
	// A group may have been deleted while we waited for it.
	return collect(ctx, tx, pgx.RowTo[string], `SELECT id FROM groups WHERE id = ANY($1) ORDER BY 1`, groups)
}

// forgetIDs leaves nothing to whoever gets one of these IDs next. The groups in
// their directories move to that of the GMS.
func (s *Service) forgetIDs(ctx context.Context, tx *db.Tx, ids []string) error {
	if len(ids) == 0 {
		return nil
	}
	tx.Queue(`DELETE FROM group_member_locks WHERE member_id = ANY($1)`, ids)
	if tag, err := tx.Exec(ctx, `DELETE FROM group_key_formats WHERE member_id = ANY($1)`, ids); err != nil {
		return err
	} else if tag.RowsAffected() > 0 {
		s.formats.Touch(tx, "")
	}
	owned, err := collect(ctx, tx, pgx.RowTo[string], `SELECT id FROM groups WHERE xui = ANY($1) AND xui <> $2`, ids, s.config.PSI)
	if err != nil {
		return err
	}
	if err := s.lockAll(ctx, tx, owned); err != nil {
		return err
	}
	for _, id := range owned {
		from, err := selectHome(ctx, tx, id)
		if err != nil {
			return err
		}
		to, err := s.defaultHome(ctx, tx, id)
		if err != nil {
			return err
		}
		tx.Queue(`UPDATE groups SET xui = $2, dir = '', name = $3 WHERE id = $1`, id, to.XUI, to.Name)
		s.touchHome(tx, id, from)
		s.touchHome(tx, id, to)
	}
	return nil
}
