// Package store keeps XML documents in PostgreSQL, as they were sent.
//
// [Store.Edit] is the one write path: XCAP, GMOP, REST, import and restore all
// end in it. Rights are the usages' business; validity and dependent work are
// registered here with [Store.Check] and [Store.Follow], so no route can skip them.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	// MaxKeyPart bounds the bytes in an XUI, a directory or a file name.
	MaxKeyPart = 512
	// DefaultMaxDocument bounds a stored document, however it came to its size.
	DefaultMaxDocument = 16 << 20
	// DefaultCacheBytes bounds the memory of parsed documents.
	DefaultCacheBytes = 192 << 20
)

// Limits bound a [Store]. A zero field takes its default.
type Limits struct{ MaxDocument, CacheBytes int }

// Store is the document store of one node.
type Store struct {
	DB *db.DB

	maxDocument     int
	documents       *db.Cache[*xcap.View] // nil where there is no document
	directories     *db.Cache[[]xcap.Key]
	occupied        *db.Cache[xuiSet] // by AUID
	sparse          map[string]bool
	checks, follows map[string][]Hook
}

// New returns a store with no hooks. There is one for each [db.DB].
func New(d *db.DB, limits Limits) *Store {
	if limits.MaxDocument == 0 {
		limits.MaxDocument = DefaultMaxDocument
	}
	if limits.CacheBytes == 0 {
		limits.CacheBytes = DefaultCacheBytes
	}
	s := &Store{DB: d, maxDocument: limits.MaxDocument, checks: map[string][]Hook{}, follows: map[string][]Hook{}}
	s.documents = db.NewCache(d, db.CacheConfig[*xcap.View]{
		Name: "document", MaxBytes: limits.CacheBytes,
		Load: func(ctx context.Context, id string) (*xcap.View, error) { return s.fetch(ctx, d, selectDocument, id) },
		Size: func(v *xcap.View) int {
			if v == nil {
				return 0
			}
			return v.Doc.Size()
		},
	})
	s.directories = db.NewCache(d, db.CacheConfig[[]xcap.Key]{
		Name: "directory", MaxBytes: limits.CacheBytes / 8, Load: s.loadDirectory,
		Size: func(keys []xcap.Key) int { return 160 * len(keys) },
	})
	s.sparse = map[string]bool{}
	s.occupied = db.NewCache(d, db.CacheConfig[xuiSet]{Name: "occupied", MaxBytes: 1 << 20, Load: s.loadOccupied})
	return s
}

// separator joins the parts of a cache key. No storable key holds it.
const separator = "\t"

func cacheKey(k xcap.Key) string {
	return k.AUID + separator + k.XUI + separator + k.Dir + separator + k.Name
}

func storable(parts ...string) bool {
	for _, part := range parts {
		if len(part) > MaxKeyPart || !xmltree.IsText(part) || strings.ContainsAny(part, "\t\r\n") {
			return false
		}
	}
	return true
}

// Get returns a document, or fails with [xcap.ErrNotFound].
func (s *Store) Get(ctx context.Context, key xcap.Key) (*xcap.View, error) {
	if !storable(key.AUID, key.XUI, key.Dir, key.Name) {
		return nil, xcap.ErrNotFound
	}
	view, err := getIn(ctx, s, key.AUID, key.XUI, s.documents, cacheKey(key))
	if view == nil && err == nil {
		return nil, xcap.ErrNotFound
	}
	return view, err
}

const selectDocument = `SELECT etag, CASE WHEN etag <> $5 THEN body END FROM documents
	WHERE auid = $1 AND xui = $2 AND dir = $3 AND name = $4`

// fetch reads a document's version, and its body only if this node lacks it.
func (s *Store) fetch(ctx context.Context, q db.Querier, query, id string) (*xcap.View, error) {
	known, knownETag := s.documents.Last(id), ""
	if known != nil {
		knownETag = known.ETag
	}
	part := strings.Split(id, separator)
	var etag string
	var body []byte
	err := q.QueryRow(ctx, query, part[0], part[1], part[2], part[3], knownETag).Scan(&etag, &body)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return nil, nil
	case err != nil:
		return nil, err
	case etag == knownETag:
		return known, nil
	}
	if known = s.documents.Last(id); known != nil && known.ETag == etag {
		return known, nil // written here while we waited for its lock
	}
	doc, err := xmltree.Parse(body)
	if err != nil {
		return nil, fmt.Errorf("the stored document %q is damaged: %w", id, err)
	}
	return &xcap.View{Doc: doc, ETag: etag}, nil
}

// List returns the documents in a collection of one usage, in order.
func (s *Store) List(ctx context.Context, in xcap.Collection) ([]xcap.Key, error) {
	if !storable(in.AUID, in.XUI) {
		return nil, nil
	}
	id := in.AUID
	if in.XUI != "" || in.Tree == xcap.GlobalTree {
		id += separator + in.XUI
	}
	all, err := getIn(ctx, s, in.AUID, in.XUI, s.directories, id)
	var keys []xcap.Key
	for _, key := range all {
		if in.Contains(key) {
			keys = append(keys, key)
		}
	}
	return keys, err
}

func (s *Store) loadDirectory(ctx context.Context, id string) ([]xcap.Key, error) {
	if auid, xui, one := strings.Cut(id, separator); one {
		return Directory(ctx, s.DB, auid, xui)
	}
	return queryKeys(ctx, s.DB, `WHERE auid = $1`, id)
}

// Directory reads the keys in one user directory, or with an empty xui in the
// global tree, past the cache. It is [Store.List] for use in a transaction.
func Directory(ctx context.Context, q db.Querier, auid, xui string) ([]xcap.Key, error) {
	if !storable(auid, xui) {
		return nil, nil
	}
	return queryKeys(ctx, q, `WHERE auid = $1 AND xui = $2`, auid, xui)
}

func queryKeys(ctx context.Context, q db.Querier, where string, args ...any) ([]xcap.Key, error) {
	rows, err := q.Query(ctx, `SELECT auid, xui, dir, name FROM documents `+where+` ORDER BY 1, 2, 3, 4`, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[xcap.Key])
}
