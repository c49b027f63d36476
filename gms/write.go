package gms

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func (s groupUsage) Write(ctx context.Context, c *auth.Caller, key xcap.Key, edit xcap.Edit) (etag string, err error) {
	if err := admit(c); err != nil {
		return "", err
	}
	if isPartnerGMS(c) {
		return s.editMark(ctx, c, idIn(key), edit)
	}
	if !manages(c) { // refused here, a stranger locks nothing
		if err := s.mayOwnerWrite(ctx, c, key); err != nil {
			return "", err
		}
	}
	var id string
	err = s.db.Write(ctx, c.Actor(db.RouteXCAP), func(tx *db.Tx) (err error) {
		if id, err = lookUp(ctx, tx, key); err != nil {
			return err
		}
		if id == "" {
			etag, err = s.createByPut(ctx, tx, c, key, edit)
		} else {
			etag, err = s.change(ctx, tx, c, key, id, edit)
		}
		return err
	})
	if err == nil && etag == "" {
		s.sendRequests(ctx, id)
	}
	return etag, err
}

func (s *Service) mayOwnerWrite(ctx context.Context, c *auth.Caller, key xcap.Key) error {
	id, err := s.resolve(ctx, key)
	if errors.Is(err, xcap.ErrNotFound) {
		return errNoCreator
	} else if err != nil {
		return err
	}
	home, err := s.homeOf.Get(ctx, id)
	if err == nil && !owns(c, home) {
		return errNoWriter
	}
	return err
}

// lookUp is resolve within a transaction. The ID is empty for a free place in the users tree.
func lookUp(ctx context.Context, tx *db.Tx, key xcap.Key) (string, error) {
	if key.XUI == "" {
		if idIn(key) == "" {
			return "", xcap.ErrNotFound
		}
		return key.Name, nil
	}
	if !isHome(key) {
		return "", xcap.Conflict(xcap.ConstraintFailure,
			fmt.Sprintf("a document's name and directory must be text of at most %d bytes, on one line", store.MaxKeyPart), nil)
	}
	return selectGroupAt(ctx, tx, key)
}

func (s *Service) createByPut(ctx context.Context, tx *db.Tx, c *auth.Caller, home xcap.Key, edit xcap.Edit) (string, error) {
	if err := s.mayCreate(c, home); err != nil {
		return "", err
	}
	doc, err := edit(nil)
	if doc == nil || err != nil {
		return "", err
	}
	return s.create(ctx, tx, doc, intent{home: home})
}

// create stores a new group.
func (s *Service) create(ctx context.Context, tx *db.Tx, doc *xmltree.Document, how intent) (etag string, err error) {
	if err := s.checkOutline(doc); err != nil {
		return "", err
	}
	id := groupdoc.ID(doc)
	return s.store.Edit(how.in(ctx), tx, groupKey(id), func(current *xcap.View) (*xmltree.Document, error) {
		if current == nil {
			return doc, nil
		}
		// The same creation, sent twice at once, finds its own place taken.
		if how.home.XUI != "" && !how.regrouping {
			if there, err := selectGroupAt(ctx, tx, how.home); err != nil || there != "" {
				return nil, errors.Join(err, db.ErrRetry)
			}
		}
		return nil, s.unusableID("the group ID " + id + " is taken")
	})
}

// checkOutline refuses a document that cannot even be given a key. Clients send
// an empty or dummy ID to be offered one, so that comes before the schema.
func (s *Service) checkOutline(doc *xmltree.Document) error {
	if !groupdoc.IsGroup(doc) {
		return groupdoc.Validate(schemas.Group, doc.Root)
	}
	if !groupdoc.IsID(groupdoc.ID(doc)) {
		return s.foreignID()
	}
	return nil
}

func (s *Service) change(ctx context.Context, tx *db.Tx, c *auth.Caller, key xcap.Key, id string, edit xcap.Edit) (string, error) {
	if err := s.lockConstituents(ctx, tx, id); err != nil {
		return "", err
	}
	return s.store.Edit(ctx, tx, groupKey(id), func(current *xcap.View) (*xmltree.Document, error) {
		if key.XUI != "" || !manages(c) {
			// Until it was locked, the group could have been deleted and made again elsewhere.
			home, err := selectHome(ctx, tx, id)
			switch {
			case err != nil:
				return nil, err
			case key.XUI != "" && home != key:
				return nil, db.ErrRetry
			case !manages(c) && !owns(c, home):
				return nil, errNoWriter
			}
		}
		if current == nil {
			return nil, s.absent(ctx, id)
		}
		return edit(current)
	})
}

// absent is the refusal of a write to a group ID that no group of ours has.
func (s *Service) absent(ctx context.Context, id string) error {
	all, err := s.partners.Get(ctx, "")
	if err != nil {
		return err
	}
	if p := all.holding(id); p != nil {
		return xcap.Forbidden("the group belongs to the partner system " + p.name + ", and is changed there")
	}
	return &xcap.Error{Status: xcap.ErrNotFound.Status,
		Phrase: "no group has this ID; a group is created below users/" + s.config.PSI + "/"}
}

// lockConstituents keeps the order of locks: a temporary group comes after its
// constituents, as it does when one of them loses a member. A stale version
// costs at worst a deadlock's new attempt.
func (s *Service) lockConstituents(ctx context.Context, tx *db.Tx, id string) error {
	g := s.models.Get(id)
	if g == nil {
		var err error
		if g, _, err = s.group(ctx, id); errors.Is(err, xcap.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return s.lockAll(ctx, tx, g.Constituents())
}

// lockAll locks those of the groups that are ours, in order.
func (s *Service) lockAll(ctx context.Context, tx *db.Tx, ids []string) error {
	for _, id := range slices.Sorted(slices.Values(ids)) {
		if _, err := s.store.Lock(ctx, tx, groupKey(id)); err != nil {
			return err
		}
	}
	return nil
}

// edit changes a group of ours that exists. A nil result deletes it.
func (s *Service) edit(ctx context.Context, tx *db.Tx, id string,
	edit func(g *groupdoc.Group, etag string) (*xmltree.Document, error)) (etag string, err error) {
	return s.store.Edit(ctx, tx, groupKey(id), func(current *xcap.View) (*xmltree.Document, error) {
		if current == nil {
			return nil, noGroup(id)
		}
		return edit(s.model(id, current.Doc), current.ETag)
	})
}

// noRows turns the absence of a row into the zero value.
func noRows(err error) error {
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	}
	return err
}
