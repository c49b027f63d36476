package gms

import (
	"context"
	"fmt"
	"strings"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// intent is what a route tells the store's hooks. Without one, a write is ordinary.
type intent struct {
	// home is the URI of a new group in the users tree, if the client chose one.
	home xcap.Key
	// regrouping allows a write to set or remove the marks of a temporary group.
	regrouping bool
	// deleting says that a member leaves because their account is deleted.
	deleting bool
}

type intentKey struct{}

func (i intent) in(ctx context.Context) context.Context {
	return context.WithValue(ctx, intentKey{}, i)
}

func intentOf(ctx context.Context) intent {
	i, _ := ctx.Value(intentKey{}).(intent)
	return i
}

// check holds every change to a group to the constraints, whatever its route.
func (s *Service) check(ctx context.Context, tx *db.Tx, c *store.Change) error {
	if c.Key != groupKey(c.Key.Name) {
		return xcap.Conflict(xcap.ConstraintFailure, "a group is stored under global/byGroupID", nil)
	}
	old := s.model(c.Key.Name, c.Old)
	if c.New == nil {
		if into := old.Mark().Temporary(); into != "" {
			return xcap.Conflict(xcap.CannotDelete, "the group is part of the temporary group "+into+"; tear that down first", nil)
		}
		return nil
	}
	g := groupdoc.Read(c.New)
	if err := g.Check(); err != nil {
		return err
	}
	if g.ID != c.Key.Name {
		return xcap.Conflict(xcap.ConstraintFailure, "the ID of a group cannot change; it is "+c.Key.Name, nil)
	}
	if old == nil {
		if err := s.checkNewID(ctx, tx, g.ID); err != nil {
			return err
		}
	}
	if !intentOf(ctx).regrouping {
		if err := g.CheckSameRegrouping(old); err != nil {
			return err
		}
	}
	c.Detail = describe(old, g)
	return nil
}

func (s *Service) checkNewID(ctx context.Context, tx *db.Tx, id string) error {
	if !s.isOurs(id) {
		return s.foreignID()
	}
	var reserved bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM partner_requests WHERE temporary_id = $1)`, id).Scan(&reserved)
	if reserved {
		return s.unusableID("a partner system may still know " + id + " as a temporary group")
	}
	return err
}

// describe says in the history who came and went, and what became of a mark.
func describe(old, g *groupdoc.Group) string {
	var parts []string
	missing := func(verb string, from, in *groupdoc.Group) {
		if from == nil {
			return
		}
		var ids []string
		for i := range from.Entries {
			if _, ok := in.Member(from.Entries[i].ID); !ok {
				ids = append(ids, from.Entries[i].ID)
			}
		}
		if len(ids) > 3 {
			parts = append(parts, fmt.Sprintf("%s %d members", verb, len(ids)))
		} else if len(ids) > 0 {
			parts = append(parts, verb+" "+strings.Join(ids, ", "))
		}
	}
	missing("added", g, old)
	missing("removed", old, g)
	switch before, after := old.Mark().Temporary(), g.Mark().Temporary(); {
	case old == nil && g.IsTemporary():
		parts = append(parts, "joins "+strings.Join(g.Constituents(), ", "))
	case before == after:
	case after == "":
		parts = append(parts, "no longer part of "+before)
	default:
		parts = append(parts, "now part of "+after)
	}
	return strings.Join(parts, "; ")
}

// follow brings the index, the keys and the other groups in line with a change.
func (s *Service) follow(ctx context.Context, tx *db.Tx, c *store.Change) error {
	id := strings.Clone(c.Key.Name)
	var g *groupdoc.Group
	old := s.model(id, c.Old)
	if c.New == nil {
		tx.AfterCommit(func() { s.models.Delete(id) })
	} else {
		g = groupdoc.Read(c.New)
		tx.Warm(func() { s.models.Put(id, g, g.Size()) })
	}
	if err := s.indexGroup(ctx, tx, id, old, g); err != nil {
		return err
	}
	somebodyLeft := s.indexMembers(tx, id, old, g)
	if err := s.followMark(ctx, tx, id, old.Mark().Temporary(), g.Mark().Temporary()); err != nil {
		return err
	}
	if old == nil || g == nil || old.Protected() != g.Protected() {
		s.dropKeys(tx, id)
	}
	switch {
	case g == nil && old.IsTemporary():
		return s.releaseConstituents(ctx, tx, old)
	case g == nil:
		return nil
	case somebodyLeft && intentOf(ctx).deleting:
		return s.rekey(ctx, tx, g, cause{"a member was deleted", true})
	case somebodyLeft:
		return s.rekey(ctx, tx, g, cause{reason: "a member left"})
	case old == nil:
		return s.newKey(ctx, tx, g, cause{reason: "the group was created"})
	case !old.Protected():
		return s.newKey(ctx, tx, g, cause{reason: "protection was turned on"})
	}
	return nil
}
