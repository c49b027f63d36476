package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
)

// Versions returns a document as it was before and after the change with this
// ID in the history. Either is nil where there was no document. It fails with
// [xcap.ErrNotFound] if the history has no such change to that document.
func (s *Store) Versions(ctx context.Context, key xcap.Key, id int64) (before, after []byte, err error) {
	if !storable(key.AUID, key.XUI, key.Dir, key.Name) {
		return nil, nil, xcap.ErrNotFound
	}
	// One statement, so that the body and the deltas are of one moment. The
	// present body comes first, then each change back in time.
	rows, err := s.DB.Query(ctx, `
		SELECT NULL, body FROM documents WHERE auid = $1 AND xui = $2 AND dir = $3 AND name = $4
		UNION ALL
		SELECT id, delta FROM history WHERE subject = $5 AND kind = $6 AND id >= $7
		ORDER BY 1 DESC NULLS FIRST`,
		key.AUID, key.XUI, key.Dir, key.Name, key.String(), string(db.KindDocument), id)
	if err != nil {
		return nil, nil, err
	}
	var at *int64
	var data []byte
	_, err = pgx.ForEachRow(rows, []any{&at, &data}, func() (err error) {
		if after = before; at == nil || data == nil {
			before = data
		} else {
			before, err = applyDelta(after, data)
		}
		return err
	})
	if err == nil && (at == nil || *at != id) {
		return nil, nil, xcap.ErrNotFound
	}
	return before, after, err
}
