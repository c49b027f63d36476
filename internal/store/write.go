package store

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Change is one write to one document.
type Change struct {
	Key xcap.Key
	// Old is nil on creation and New on deletion.
	Old, New *xmltree.Document
	// ETag is that of New.
	ETag string
	// Detail may be set by a check, to say in the history what changed.
	Detail string
}

// Hook takes part in a write. Its error undoes the whole transaction.
type Hook func(ctx context.Context, tx *db.Tx, change *Change) error

// Check registers a hook that may refuse any change to a usage's documents,
// before it is stored. Hooks are registered before the first write.
func (s *Store) Check(auid string, hook Hook) { s.checks[auid] = append(s.checks[auid], hook) }

// Follow registers a hook that does the work depending on a change, after it is
// stored and before the commit (RFC 4825 §8.2.7).
func (s *Store) Follow(auid string, hook Hook) { s.follows[auid] = append(s.follows[auid], hook) }

// Write is [Store.Edit] in a transaction of its own.
func (s *Store) Write(ctx context.Context, actor db.Actor, key xcap.Key, edit xcap.Edit) (etag string, err error) {
	err = s.DB.Write(ctx, actor, func(tx *db.Tx) error {
		etag, err = s.Edit(ctx, tx, key, edit)
		return err
	})
	return etag, err
}

// Lock returns a document and keeps others from changing it until tx ends. It
// returns nil, and locks nothing, if there is none.
func (s *Store) Lock(ctx context.Context, tx *db.Tx, key xcap.Key) (*xcap.View, error) {
	if !storable(key.AUID, key.XUI, key.Dir, key.Name) {
		return nil, nil
	}
	return s.fetch(ctx, tx, selectDocument+` FOR UPDATE`, cacheKey(key))
}

// Edit locks a document, applies edit, runs the checks, stores the result with
// its history and runs the dependent work. It returns the new ETag, which is
// empty after a deletion. An edit that changes no byte changes nothing.
func (s *Store) Edit(ctx context.Context, tx *db.Tx, key xcap.Key, edit xcap.Edit) (etag string, err error) {
	current, err := s.Lock(ctx, tx, key)
	if err != nil {
		return "", err
	}
	change := &Change{Key: key}
	if change.New, err = edit(current); err != nil {
		return "", err
	}
	if current != nil {
		change.Old = current.Doc
	}
	switch {
	case change.New == nil && current == nil:
		return "", nil
	case change.New == nil:
	case current != nil && bytes.Equal(change.Old.Bytes(), change.New.Bytes()):
		return current.ETag, nil
	case key.Name == "" || !storable(key.AUID, key.XUI, key.Dir, key.Name):
		return "", xcap.Conflict(xcap.ConstraintFailure,
			fmt.Sprintf("a document's name and directory must be text of at most %d bytes, on one line", MaxKeyPart), nil)
	case len(change.New.Bytes()) > s.maxDocument:
		return "", xcap.Conflict(xcap.ConstraintFailure,
			fmt.Sprintf("the document would be larger than %d bytes", s.maxDocument), nil)
	default:
		change.ETag = newETag()
	}
	if err := run(ctx, tx, s.checks[key.AUID], change); err != nil {
		return "", err
	}
	s.save(tx, change)
	return change.ETag, run(ctx, tx, s.follows[key.AUID], change)
}

func run(ctx context.Context, tx *db.Tx, hooks []Hook, change *Change) error {
	for _, hook := range hooks {
		if err := hook(ctx, tx, change); err != nil {
			return err
		}
	}
	return nil
}

// newETag is random, so that not even a restored backup uses one again (RFC 5874 §6).
func newETag() string {
	var b [12]byte
	rand.Read(b[:])
	return hex.EncodeToString(b[:])
}

func (s *Store) save(tx *db.Tx, c *Change) {
	k, id := c.Key, cacheKey(c.Key)
	event := db.Event{Kind: db.KindDocument, Subject: k.String(), Detail: c.Detail, ETag: c.ETag}
	var view *xcap.View
	if c.New != nil {
		view = &xcap.View{Doc: c.New, ETag: c.ETag}
	}
	switch {
	case c.Old == nil:
		event.Action = "create"
		tx.Queue(`INSERT INTO documents VALUES ($1, $2, $3, $4, $5, $6)`,
			k.AUID, k.XUI, k.Dir, k.Name, c.ETag, c.New.Bytes()).Fn = retryIfTaken
	case c.New == nil:
		event.Action, event.Delta = "delete", makeDelta(nil, c.Old.Bytes())
		tx.Queue(`DELETE FROM documents WHERE auid = $1 AND xui = $2 AND dir = $3 AND name = $4`,
			k.AUID, k.XUI, k.Dir, k.Name)
	default:
		event.Action, event.Delta = "change", makeDelta(c.New.Bytes(), c.Old.Bytes())
		tx.Queue(`UPDATE documents SET etag = $5, body = $6 WHERE auid = $1 AND xui = $2 AND dir = $3 AND name = $4`,
			k.AUID, k.XUI, k.Dir, k.Name, c.ETag, c.New.Bytes())
	}
	tx.Audit(event)
	s.documents.Touch(tx, id)
	if c.Old == nil || c.New == nil {
		s.directories.Touch(tx, k.AUID)
		s.directories.Touch(tx, k.AUID+separator+k.XUI)
		if s.sparse[k.AUID] {
			s.occupied.Touch(tx, k.AUID)
		}
	}
	tx.Warm(func() { s.documents.Remember(id, view) })
}

// retryIfTaken starts the transaction again if another has created the same
// document meanwhile: there was no row to lock.
func retryIfTaken(results pgx.BatchResults) error {
	_, err := results.Exec()
	if db.Violates(err, "documents_pkey") {
		return db.ErrRetry
	}
	return err
}

// Put returns the edit that replaces or creates a document; with nil, deletes it.
func Put(doc *xmltree.Document) xcap.Edit {
	return func(*xcap.View) (*xmltree.Document, error) { return doc, nil }
}
