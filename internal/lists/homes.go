package lists

import (
	"cmp"
	"context"
	"fmt"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The limits of one home directory, so that no user can fill the database.
const (
	// MaxDocuments bounds its documents.
	MaxDocuments = 1000
	// MaxBytes bounds their sum. It is tested when a document is created or
	// grows past a multiple of quotaStep, so that most writes need no query.
	MaxBytes  = 64 << 20
	quotaStep = 64 << 10
)

func checkQuota(ctx context.Context, tx *db.Tx, c *store.Change) error {
	if c.New == nil || c.Key.XUI == "" {
		return nil
	}
	size := len(c.New.Bytes())
	if c.Old != nil && size/quotaStep <= len(c.Old.Bytes())/quotaStep {
		return nil
	}
	// Without the lock, parallel writers would each see room for one more.
	tx.Queue(`SELECT pg_advisory_xact_lock(hashtextextended($1, 0))`, AUID+"/"+c.Key.XUI)
	var others, bytes int
	err := tx.QueryRow(ctx, `SELECT count(*), coalesce(sum(octet_length(body)), 0) FROM documents
		WHERE auid = $1 AND xui = $2 AND name <> $3`, AUID, c.Key.XUI, c.Key.Name).Scan(&others, &bytes)
	switch {
	case err != nil:
		return err
	case c.Old == nil && others >= MaxDocuments:
		return xcap.Conflict(xcap.ConstraintFailure, fmt.Sprintf("a user may keep at most %d resource-lists documents", MaxDocuments), nil)
	case bytes+size > MaxBytes:
		return xcap.Conflict(xcap.ConstraintFailure, fmt.Sprintf("a user's resource lists may take at most %d bytes together", MaxBytes), nil)
	}
	return nil
}

// FollowUser is an [org.UserHook]. It empties the home directory of each ID that
// a user gives up, so that whoever has that ID next inherits nothing. A user who
// stays keeps the documents under the new ID, unless the name is taken there.
func (u *Usage) FollowUser(ctx context.Context, tx *db.Tx, before, after *org.User) error {
	if before == nil {
		return nil
	}
	var kept org.IDs
	if after != nil {
		kept = after.IDs
	}
	for _, service := range org.Services {
		if id := before.IDs.For(service); id != "" && !kept.Has(id) {
			if err := u.vacate(ctx, tx, id, cmp.Or(kept.For(service), kept.MCPTT, kept.MCVideo, kept.MCData)); err != nil {
				return err
			}
		}
	}
	return nil
}

// vacate deletes the documents of xui, and hands them to heir if that is not empty.
func (u *Usage) vacate(ctx context.Context, tx *db.Tx, xui, heir string) error {
	keys, err := store.Directory(ctx, tx, AUID, xui)
	if err != nil {
		return err
	}
	for _, key := range keys {
		old, err := u.store.Lock(ctx, tx, key)
		if err == nil {
			_, err = u.store.Edit(ctx, tx, key, store.Put(nil))
		}
		if key.XUI = heir; err == nil && old != nil && heir != "" {
			_, err = u.store.Edit(ctx, tx, key, func(current *xcap.View) (*xmltree.Document, error) {
				return cmp.Or(current, old).Doc, nil
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
