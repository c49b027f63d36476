// Package remotekms is the keyring of a node whose KMS stands apart.
package remotekms

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/mikey"
)

const (
	// refreshEvery is how often the certificates are fetched again and the key
	// sets completed; retryEvery is the same after a failure.
	refreshEvery = 5 * time.Minute
	retryEvery   = 2 * time.Second
	// refreshTimeout bounds how long a request waits for a KMS that hangs.
	refreshTimeout = 3 * time.Second
	// fetchAhead is how long before a key period its keys are fetched, which our
	// KMS always allows a server.
	fetchAhead = time.Hour
)

// Keyring is a [keyring.Keyring] that asks a KMS over HTTP. It fetches
// ahead of need and keeps what it has, so it outlasts an outage of the KMS.
type Keyring struct {
	client     *kmsclient.Client
	db         *db.DB
	log        *slog.Logger
	identities []string
	held       *keyring.Held
	// fresh has no value: it is filled, by refresh, after the KMS has changed a certificate.
	fresh *db.Cache[struct{}]
	// failed wakes Run to try again.
	failed chan struct{}

	mu       sync.Mutex
	partners []kmsxml.Certificate
	// stale is set from a failed refresh until the next good one.
	stale bool
}

// NewKeyring returns a keyring for these identities. It asks nothing of the KMS yet.
// The client's Now must be set.
func NewKeyring(client *kmsclient.Client, d *db.DB, identities []string, log *slog.Logger) *Keyring {
	k := &Keyring{client: client, db: d, log: log, identities: identities, failed: make(chan struct{}, 1)}
	k.held = keyring.NewHeld(k.fetch)
	k.fresh = db.NewCache(d, db.CacheConfig[struct{}]{Name: keyring.Cache, MaxBytes: 1 << 10,
		Load: func(ctx context.Context, _ string) (struct{}, error) {
			// On failure callers go on with what is held, and Run tries again.
			if _, err := k.refresh(ctx); err != nil {
				select {
				case k.failed <- struct{}{}:
				default:
				}
			}
			return struct{}{}, nil
		}})
	return k
}

// refresh reports whether views that were made before it may now be different.
func (k *Keyring) refresh(ctx context.Context) (changed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	var partners []kmsxml.Certificate
	if _, err = k.client.Init(ctx); err == nil {
		if partners, err = k.client.CertCache(ctx); kmsclient.IsRefusal(err) {
			err = nil // a KMS need not have a cache
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	changed, k.stale = k.stale, err != nil
	if err != nil {
		return false, err
	}
	changed = changed || !slices.EqualFunc(k.partners, partners, kmsxml.Certificate.Equal)
	k.partners = partners
	return changed, nil
}

// unreachable makes callers answer 503, as they do while the database is away.
func unreachable(err error) error {
	return outage{fmt.Errorf("%w: %w", keyring.ErrUnavailable, err)}
}

type outage struct{ error }

func (o outage) Unwrap() []error { return []error{o.error, db.ErrUnavailable} }

// Domain implements [keyring.Keyring].
func (k *Keyring) Domain(ctx context.Context, kmsURI string, at time.Time) (*mikey.Domain, error) {
	if _, err := k.fresh.Get(ctx, keyring.CacheKey); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	own, err := k.client.KMSURI(ctx)
	if err != nil {
		return nil, unreachable(err)
	}
	// Any sender can name a KMS, so that must not cause a request.
	if kmsURI != "" && kmsURI != own {
		k.mu.Lock()
		c := kmsxml.InForce(k.partners, kmsURI, at)
		k.mu.Unlock()
		if c == nil {
			return nil, fmt.Errorf("%w: %.200q", keyring.ErrUnknownDomain, kmsURI)
		}
		return c.Domain()
	}
	d, err := k.client.Domain(ctx, own, at)
	if err != nil && !errors.Is(err, keyring.ErrUnknownDomain) {
		return nil, unreachable(err)
	}
	return d, err
}

// KeySet implements [keyring.Keyring].
func (k *Keyring) KeySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	d, err := k.Domain(ctx, "", at)
	if err != nil {
		return nil, err
	}
	return k.held.Get(ctx, uri, d.PeriodAt(at))
}

func (k *Keyring) fetch(ctx context.Context, uri string, period uint64) (*mikey.KeySet, error) {
	d, err := k.client.Domain(ctx, "", time.Time{})
	if err != nil {
		return nil, unreachable(err)
	}
	ks, err := k.client.KeySet(ctx, uri, d.PeriodStart(period))
	if err != nil {
		return nil, unreachable(err)
	}
	return ks, nil
}

// Run keeps the keyring up to date until ctx ends.
func (k *Keyring) Run(ctx context.Context) {
	for failing := false; ctx.Err() == nil; {
		err := k.update(ctx)
		switch {
		case err != nil && !failing && ctx.Err() == nil:
			k.log.Error("cannot get keys from the KMS; going on with those held", "url", k.client.URL, "error", err)
		case err == nil && failing:
			k.log.Info("the KMS answers again", "url", k.client.URL)
		}
		pause, wake := refreshEvery, k.failed
		if failing = err != nil; failing {
			pause, wake = retryEvery, nil
		}
		select {
		case <-time.After(pause):
		case <-wake:
		case <-ctx.Done():
		}
	}
}

func (k *Keyring) update(ctx context.Context) error {
	changed, err := k.refresh(ctx)
	if err != nil {
		return err
	}
	now := k.client.Now()
	d, err := k.client.Domain(ctx, "", now)
	if err != nil {
		return err
	}
	present := d.PeriodAt(now)
	for _, uri := range k.identities {
		for period := present; period <= min(present+1, d.PeriodAt(now.Add(fetchAhead))); period++ {
			if _, err := k.held.Get(ctx, uri, period); err != nil {
				return err
			}
		}
		_, _ = k.held.Get(ctx, uri, present-1) // only an old CSK needs it, and a KMS may refuse it
	}
	if !changed {
		return nil
	}
	return k.db.Write(ctx, db.System, func(tx *db.Tx) error {
		k.fresh.Touch(tx, keyring.CacheKey)
		return nil
	})
}
