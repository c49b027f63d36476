package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
)

// maxOccupied is how many user directories of a sparse usage may hold documents
// before it is read like any other.
const maxOccupied = 2000

// Sparse says that few user directories of a usage hold any document, as where
// most are derived. One query then finds all the others empty, so a fleet that
// starts costs no query and no cache entry for each radio. Call it before the first write.
func (s *Store) Sparse(auid string) { s.sparse[auid] = true }

// xuiSet is nil if there are too many to keep.
type xuiSet map[string]bool

func (s *Store) loadOccupied(ctx context.Context, auid string) (xuiSet, error) {
	rows, err := s.DB.Query(ctx, `SELECT DISTINCT xui FROM documents WHERE auid = $1 ORDER BY xui LIMIT $2`, auid, maxOccupied+1)
	if err != nil {
		return nil, err
	}
	set, xui := xuiSet{}, ""
	_, err = pgx.ForEachRow(rows, []any{&xui}, func() error {
		set[xui] = true
		return nil
	})
	if err != nil || len(set) > maxOccupied {
		return nil, err
	}
	return set, nil
}

// getIn returns a cached value that lies in one user directory, or the zero
// value if that directory is known to be empty.
func getIn[V any](ctx context.Context, s *Store, auid, xui string, cache *db.Cache[V], id string) (none V, err error) {
	if xui == "" || !s.sparse[auid] {
		return cache.Get(ctx, id)
	}
	// Only this topic, or else one user's first document would wake every subscriber.
	cache.Watch(ctx, id)
	occupied, err := s.occupied.GetUnobserved(ctx, auid)
	if err != nil || occupied != nil && !occupied[xui] {
		return none, err
	}
	return cache.GetUnobserved(ctx, id)
}
