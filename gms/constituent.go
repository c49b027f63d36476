package gms

import (
	"context"
	"slices"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// What a partner's GMS may ask of us.

var errNoPartner = xcap.Forbidden("only the GMS of a partner system may send this")

// mayPartnerMark applies the tests of TS 24.481 §6.3.14.3. g may be nil.
func (s *Service) mayPartnerMark(ctx context.Context, tx *db.Tx, c *auth.Caller, g *groupdoc.Group, mark groupdoc.Mark) error {
	all, err := loadPartners(ctx, tx)
	switch p := all.named(c.Partner); {
	case err != nil:
		return err
	case !p.holds(mark.Temporary()) || !groupdoc.IsID(mark.Temporary()):
		return xcap.Forbidden("the temporary group's ID is not in one of your domains")
	case g == nil:
		return xcap.ErrNotFound
	case len(p.Groups) > 0 && !slices.Contains(p.Groups, g.ID):
		return xcap.Forbidden(g.ID + " is not open to regrouping by your system")
	case !slices.Contains(mark.Constituents(), g.ID):
		return xcap.Forbidden(g.ID + " is not among the constituents")
	case len(mark.Element.Bytes()) > maxMark:
		return xcap.Forbidden("on-network-regrouped is larger than 64 KiB")
	}
	return mayJoin(g)
}

const maxMark = 64 << 10

// editMark lets a partner's GMS create and delete its own mark by XCAP. The edit
// sees nothing else of the group, so no selector or status tells of a member.
func (s *Service) editMark(ctx context.Context, c *auth.Caller, id string, edit xcap.Edit) (etag string, err error) {
	errOnlyMarks := xcap.Forbidden("a partner's GMS may only create and delete its own on-network-regrouped")
	if id == "" {
		return "", errOnlyMarks
	}
	err = s.db.Write(ctx, c.Actor(db.RoutePartner), func(tx *db.Tx) error {
		all, err := loadPartners(ctx, tx)
		if err != nil {
			return err
		}
		etag, err = s.store.Edit(intent{regrouping: true}.in(ctx), tx, groupKey(id), func(current *xcap.View) (*xmltree.Document, error) {
			if current == nil {
				return nil, xcap.ErrNotFound
			}
			g := s.model(id, current.Doc)
			var before groupdoc.Mark
			if all.named(c.Partner).holds(g.Mark().Temporary()) {
				before = g.Mark()
			}
			outline, err := groupdoc.Outline(id, before)
			if err != nil {
				return nil, err
			}
			if outline, err = edit(&xcap.View{Doc: outline, ETag: current.ETag}); err != nil {
				return nil, err
			}
			if outline == nil {
				return nil, errOnlyMarks
			}
			switch after := groupdoc.Read(outline); {
			case !after.IsOutline() || after.ID != id || (before.Element == nil) == (after.Mark().Element == nil):
				return nil, errOnlyMarks
			case before.Element != nil:
				return g.WithoutMark()
			default:
				if err := s.mayPartnerMark(ctx, tx, c, g, after.Mark()); err != nil {
					return nil, err
				}
				return g.WithMark(after.Mark())
			}
		})
		return err
	})
	return etag, err
}

// followMark keeps what depends on a group's mark. For a partner's temporary
// group that is the record which has some node subscribe to its keys.
func (s *Service) followMark(ctx context.Context, tx *db.Tx, id, before, after string) error {
	if before == after {
		return nil
	}
	temporary := before + after // a mark is set or removed, never changed
	s.keys.Touch(tx, id)
	s.keys.Touch(tx, temporary)
	all, err := loadPartners(ctx, tx)
	p := all.holding(temporary)
	if p == nil {
		return err
	}
	tx.Touch(regroupingsTopic)
	// This locks the record, so that of two last constituents one sees the other gone.
	tx.Queue(`INSERT INTO partner_regroupings VALUES ($1, $2)
		ON CONFLICT (temporary_id) DO UPDATE SET holder = '', held_until = '-infinity'`, temporary, p.name)
	tx.Queue(`WITH ended AS (
			DELETE FROM partner_regroupings WHERE temporary_id = $1 AND NOT EXISTS (SELECT FROM groups WHERE regrouped_into = $1)
			RETURNING temporary_id)
		DELETE FROM group_keys WHERE received AND group_id IN (SELECT temporary_id FROM ended)`, temporary)
	if after == "" {
		tx.Queue(`DELETE FROM partner_requests WHERE temporary_id = $1 AND constituent_id = $2`, temporary, id)
	}
	return nil
}

// postRekey replaces a temporary group's key because a partner's constituent has
// lost a member. The standard has no way to say so.
func (s *Service) postRekey(ctx context.Context, c *auth.Caller, id, constituent string) error {
	if !isPartnerGMS(c) {
		return errNoPartner
	}
	return s.db.Write(ctx, c.Actor(db.RoutePartner), func(tx *db.Tx) error {
		all, err := loadPartners(ctx, tx)
		if err != nil {
			return err
		}
		g, err := s.lock(ctx, tx, id)
		switch {
		case err != nil:
			return err
		case g == nil:
			return xcap.ErrNotFound
		case !all.named(c.Partner).holds(constituent) || !slices.Contains(g.Constituents(), constituent):
			return xcap.Forbidden("the group has no such constituent of yours")
		}
		return s.newKey(ctx, tx, g, cause{"the partner system " + c.Partner + " asked for it (" + constituent + ")", true})
	})
}
