package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/mikey"
)

// heldKeySets is enough for three IDs in three key periods.
const heldKeySets = 9

// SharedKey is a symmetric key that was provisioned out of band.
type SharedKey struct {
	ID mikey.KeyID
	// Name is the key's KeyName in XML, if that is not its ID in base64.
	Name   string
	Secret []byte
}

// Format prints the ID alone.
func (k SharedKey) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "key ", k.ID) }

// KeySet returns the identity keys of [Session.ID] for the key period that holds
// at, for use with package mikey. It asks the KMS only for a new period.
func (r *Radio) KeySet(ctx context.Context, at time.Time) (*mikey.KeySet, error) {
	return r.keys.get(ctx, r.ID(), at)
}

// Domain returns the certificate of a partner's key server by its KMS URI, or
// for an empty one that of our own.
func (r *Radio) Domain(ctx context.Context, kmsURI string, at time.Time) (*mikey.Domain, error) {
	return r.keys.kms.Domain(ctx, kmsURI, at)
}

// identityKeys are a session's key sets.
type identityKeys struct {
	session *Session
	kms     *kmsclient.Client

	mu   sync.Mutex
	sets []*mikey.KeySet // the latest last
}

func newIdentityKeys(s *Session, options *Options) *identityKeys {
	kms := &kmsclient.Client{URL: s.initial.kms, HTTP: s.client.http, Token: s.AccessToken, User: s.ID()}
	if trk := options.TransportKey; trk != nil {
		kms.Transport = &kmsxml.TransportKeys{Transport: kmsxml.SharedKey(*trk)}
		if ink := options.IntegrityKey; ink != nil {
			kms.Transport.Integrity = kmsxml.SharedKey(*ink)
		}
	}
	return &identityKeys{session: s, kms: kms}
}

// get returns the keys of one of our IDs. The zero time is now by the KMS's clock.
func (k *identityKeys) get(ctx context.Context, id string, at time.Time) (*mikey.KeySet, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, set := range k.sets {
		if !at.IsZero() && set.URI == id && set.Period == set.Domain.PeriodAt(at) {
			return set, nil
		}
	}
	set, err := k.kms.KeySet(ctx, id, at)
	if refusal, ok := errors.AsType[*kmsclient.Error](err); ok && refusal.Status == http.StatusUnauthorized {
		if err = k.session.renew(ctx); err == nil {
			set, err = k.kms.KeySet(ctx, id, at)
		}
	}
	if err != nil {
		return nil, err
	}
	k.sets = append(k.sets[max(0, len(k.sets)+1-heldKeySets):], set)
	return set, nil
}

// addressee returns the key set that opens a message.
func (k *identityKeys) addressee(ctx context.Context, message *mikey.Message) (*mikey.KeySet, error) {
	k.mu.Lock()
	domain := k.sets[0].Domain // every certificate of a KMS gives the same UIDs
	k.mu.Unlock()
	index := slices.IndexFunc(allServices, func(s Service) bool {
		id := k.session.ids[s]
		return id != "" && message.Responder.Is(domain, id, domain.PeriodAt(message.Time))
	})
	if index < 0 {
		return nil, fmt.Errorf("it is addressed to %v", message.Responder)
	}
	set, err := k.get(ctx, k.session.ids[allServices[index]], message.Time)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errUnavailable, err)
	}
	return set, nil
}
