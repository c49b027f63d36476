package gms

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// formation is the making of one temporary group (TS 24.481 §6.3.14).
//
// With only our own groups it is one transaction. Otherwise it first records
// that each partner's mark must be removed, then has the marks set, and then
// creates the group in the transaction that deletes those records. Whenever it
// is cut short, the records remain and undo it.
type formation struct {
	*Service
	group  *groupdoc.Group
	home   xcap.Key
	mark   groupdoc.Mark
	ours   []string
	theirs []request
}

// form creates a temporary group and returns its ETag.
func (s *Service) form(ctx context.Context, c *auth.Caller, by db.Actor, doc *xmltree.Document, home xcap.Key) (etag string, err error) {
	f, err := s.newFormation(ctx, c, doc, home)
	if err != nil {
		return "", err
	}
	if len(f.theirs) > 0 {
		if err := s.db.Write(ctx, by, func(tx *db.Tx) error { return f.reserve(ctx, tx) }); err != nil {
			return "", err
		}
		if err := f.ask(ctx, "group-regroup-check"); err != nil {
			f.abandon(ctx, `DELETE FROM partner_requests`) // a check leaves nothing behind
			return "", err
		}
		defer func() {
			if err != nil { // if the commit did succeed unknown to us, the records are gone
				f.abandon(ctx, `UPDATE partner_requests SET due = now()`)
			}
		}()
		if err := f.ask(ctx, "group-regroup-notification"); err != nil {
			return "", err
		}
	}
	err = s.db.Write(ctx, by, func(tx *db.Tx) (err error) {
		etag, err = f.commit(ctx, tx)
		return err
	})
	return etag, err
}

func (s *Service) newFormation(ctx context.Context, c *auth.Caller, doc *xmltree.Document, home xcap.Key) (f *formation, err error) {
	f = &formation{Service: s, group: groupdoc.Read(doc), home: home}
	if err := f.group.Check(); err != nil {
		return nil, err
	}
	if !f.group.IsTemporary() {
		return nil, xcap.Conflict(xcap.ConstraintFailure, "a temporary group needs on-network-temporary with its constituents", nil)
	}
	if f.mark, err = f.group.NewMark(append(c.IDs.Distinct(), s.config.PSI)[0]); err != nil {
		return nil, err
	}
	all, err := s.partners.Get(ctx, "")
	ticket := randomName()
	for _, id := range f.group.Constituents() {
		if p := all.holding(id); p != nil {
			f.theirs = append(f.theirs, request{kind: requestUnmark, temporary: f.group.ID, constituent: id, partner: p.name, ticket: ticket})
		} else {
			f.ours = append(f.ours, id)
		}
	}
	return f, err
}

// checkOurs locks our constituents, and refuses what we can tell without a partner.
func (f *formation) checkOurs(ctx context.Context, tx *db.Tx) error {
	if err := f.lockAll(ctx, tx, f.ours); err != nil {
		return err
	}
	if taken, err := f.lock(ctx, tx, f.group.ID); err != nil {
		return err
	} else if taken != nil {
		return f.unusableID("the group ID " + f.group.ID + " is taken")
	}
	if err := f.checkNewID(ctx, tx, f.group.ID); err != nil {
		return err
	}
	if f.home.XUI != "" {
		if there, err := selectGroupAt(ctx, tx, f.home); err != nil {
			return err
		} else if there != "" {
			return xcap.Conflict(xcap.ConstraintFailure, "a document has this URI already; choose another name", nil)
		}
	}
	for _, id := range f.ours {
		g, err := f.lock(ctx, tx, id)
		if err == nil && g == nil {
			return xcap.Forbidden(id + " is neither a group of this system nor in the domain of a partner")
		}
		if err = cmp.Or(err, mayJoin(g)); err != nil {
			return err
		}
	}
	return nil
}

// mayJoin refuses a group that cannot become a constituent.
func mayJoin(g *groupdoc.Group) error {
	switch {
	case g.IsTemporary():
		return xcap.Forbidden(g.ID + " is itself a temporary group")
	case g.Mark().Element != nil:
		return xcap.Forbidden(g.ID + " is already part of the temporary group " + g.Mark().Temporary())
	}
	return nil
}

// formationTime is how long a formation may take before anyone may undo it.
func (s *Service) formationTime() time.Duration { return 3 * s.config.PartnerTimeout }

func (f *formation) reserve(ctx context.Context, tx *db.Tx) error {
	// Two formations of one ID would otherwise each miss the other's records.
	tx.Queue(`SELECT pg_advisory_xact_lock(hashtextextended('temporary group ' || $1, 0))`, f.group.ID)
	err := f.checkOurs(ctx, tx)
	for _, r := range f.theirs {
		if err == nil {
			err = f.owe(ctx, tx, r, f.formationTime())
		}
	}
	return err
}

// ask sends one operation to the owners of all their constituents at once. It
// waits for every answer, so that no notification is overtaken by its undoing.
func (f *formation) ask(ctx context.Context, operation string) error {
	ctx = context.WithoutCancel(ctx)
	body := gmopDocument("request", fmt.Sprintf("<%s>%s</%[1]s>", operation, f.mark.Element.Standalone()))
	var wg errgroup.Group
	for _, r := range f.theirs {
		wg.Go(func() error {
			answer, err := f.callPartner(ctx, r.partner, partnerCall{method: http.MethodPost, path: r.markPath(), body: body})
			if err == nil && !answer.ok() {
				err = errors.New(answer.String())
			}
			if err != nil {
				return xcap.Forbidden(fmt.Sprintf("the partner system %s did not regroup %s: %v", r.partner, r.constituent, err))
			}
			return nil
		})
	}
	return wg.Wait()
}

func (f *formation) commit(ctx context.Context, tx *db.Tx) (etag string, err error) {
	if len(f.theirs) > 0 {
		tag, err := tx.Exec(ctx, `DELETE FROM partner_requests WHERE temporary_id = $1 AND ticket = $2`, f.group.ID, f.theirs[0].ticket)
		if err != nil {
			return "", err
		}
		if tag.RowsAffected() != int64(len(f.theirs)) {
			return "", xcap.Forbidden("the partner systems took too long, and the regrouping is being undone")
		}
	}
	if err := f.checkOurs(ctx, tx); err != nil {
		return "", err
	}
	if etag, err = f.create(ctx, tx, f.group.Doc, intent{home: f.home, regrouping: true}); err != nil {
		return "", err
	}
	for _, id := range f.ours {
		if err := f.setMark(ctx, tx, id, f.mark); err != nil {
			return "", err
		}
	}
	return etag, nil
}

// abandon applies a statement to the formation's records, and sends what is then
// due. If it fails, they fall due by themselves.
func (f *formation) abandon(ctx context.Context, statement string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), f.formationTime())
	defer cancel()
	if _, err := f.db.Exec(ctx, statement+` WHERE temporary_id = $1 AND ticket = $2`, f.group.ID, f.theirs[0].ticket); err == nil {
		f.sendRequests(ctx, f.group.ID)
	}
}

// setMark puts a mark on a group, or with an empty one removes it.
func (s *Service) setMark(ctx context.Context, tx *db.Tx, id string, mark groupdoc.Mark) error {
	_, err := s.edit(intent{regrouping: true}.in(ctx), tx, id, func(g *groupdoc.Group, _ string) (*xmltree.Document, error) {
		if mark.Element == nil {
			return g.WithoutMark()
		}
		return g.WithMark(mark)
	})
	return err
}

// releaseConstituents is the tear-down that follows a temporary group's
// deletion (TS 24.481 §6.3.15).
func (s *Service) releaseConstituents(ctx context.Context, tx *db.Tx, temporary *groupdoc.Group) error {
	for _, id := range temporary.Constituents() {
		g, err := s.lock(ctx, tx, id)
		switch {
		case err != nil:
		case g == nil:
			err = s.owe(ctx, tx, request{kind: requestUnmark, temporary: temporary.ID, constituent: id}, 0)
		case g.Mark().Temporary() == temporary.ID:
			err = s.setMark(ctx, tx, id, groupdoc.Mark{})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
