package keyring

import (
	"context"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"

	"github.com/mcx-csc/csc/kms/mikey"
)

// Cache and CacheKey name the db.Cache entry that is touched when any
// certificate changes. A node has one such cache, wherever its KMS is.
const (
	Cache    = "kms"
	CacheKey = "certificates"
)

const (
	maxHeld      = 256
	fetchTimeout = 10 * time.Second
)

// Fetch gets the keys of an identity for a key period from the KMS.
type Fetch func(ctx context.Context, uri string, period uint64) (*mikey.KeySet, error)

// Held keeps key sets, so that each is fetched once. They never go stale: the
// master secrets of a period do not change once it has keys.
type Held struct {
	fetch    Fetch
	sets     *lru.Cache[heldKey, *mikey.KeySet]
	fetching singleflight.Group
}

type heldKey struct {
	uri    string
	period uint64
}

// NewHeld returns an empty store.
func NewHeld(fetch Fetch) *Held {
	sets, _ := lru.New[heldKey, *mikey.KeySet](maxHeld) // only a size below 1 fails
	return &Held{fetch: fetch, sets: sets}
}

// Get returns a key set. Concurrent misses share one fetch.
func (h *Held) Get(ctx context.Context, uri string, period uint64) (*mikey.KeySet, error) {
	key := heldKey{uri, period}
	if ks, ok := h.sets.Get(key); ok {
		return ks, nil
	}
	done := h.fetching.DoChan(strconv.FormatUint(period, 10)+" "+uri, func() (any, error) {
		if ks, ok := h.sets.Get(key); ok {
			return ks, nil
		}
		// Others wait for this fetch too, and it outlives the caller and its observer.
		ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
		defer cancel()
		ks, err := h.fetch(ctx, uri, period)
		if err == nil {
			h.sets.Add(key, ks)
		}
		return ks, err
	})
	select {
	case result := <-done:
		return result.Val.(*mikey.KeySet), result.Err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
