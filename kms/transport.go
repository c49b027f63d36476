package kms

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/mikey"
)

const (
	transportCache = "transport keys"
	// transportLabel names no user, since a node without the seal key must be
	// able to move the keys to a new ID. Whoever could move them for ill could
	// as well delete them.
	transportLabel = "transport keys"
)

// transportKeys are one identity's keys for the security extension.
type transportKeys struct {
	uri  string
	keys *kmsxml.TransportKeys
	// renewal, if any, is sent with every answer until a request is signed with it.
	renewal       *kmsxml.TransportKeys
	sealedRenewal []byte
}

const selectTransportKeys = `SELECT uri, keys, renewal FROM kms_transport_keys `

func (s *Service) scanTransportKeys(row pgx.Row) (*transportKeys, error) {
	var t transportKeys
	var sealed []byte
	err := row.Scan(&t.uri, &sealed, &t.sealedRenewal)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	if err == nil {
		t.keys, err = s.openTransportKeys(sealed)
	}
	if err == nil && t.sealedRenewal != nil {
		t.renewal, err = s.openTransportKeys(t.sealedRenewal)
	}
	return &t, err
}

func (s *Service) loadTransportKeys(ctx context.Context, uri string) (*transportKeys, error) {
	return s.scanTransportKeys(s.config.DB.QueryRow(ctx, selectTransportKeys+`WHERE uri = $1`, uri))
}

func (s *Service) openTransportKeys(sealed []byte) (*kmsxml.TransportKeys, error) {
	b, err := s.config.Seal.Open(transportLabel, sealed)
	if err != nil {
		return nil, err
	}
	var keys kmsxml.TransportKeys
	return &keys, json.Unmarshal(b, &keys)
}

func (s *Service) sealTransportKeys(keys *kmsxml.TransportKeys) []byte {
	b, _ := json.Marshal(keys) // numbers, text and octets always encode
	return s.config.Seal.Seal(transportLabel, b)
}

// transportKeysOf returns the keys that protect a caller's answers, or nil.
// Those of any of its IDs count, so that no choice of scopes avoids them.
func (s *Service) transportKeysOf(ctx context.Context, c *auth.Caller) (*transportKeys, error) {
	ids := c.IDs.Distinct()
	if len(ids) > 0 {
		user, err := s.config.Users.UserByID(ctx, ids[0])
		if err != nil {
			return nil, err
		}
		if user != nil {
			ids = user.IDs.Distinct()
		}
	}
	if slices.ContainsFunc(ids, s.isServer) {
		ids = append(ids, s.config.Identities...)
	}
	for _, id := range ids {
		if t, err := s.transport.Get(ctx, id); t != nil || err != nil {
			return t, err
		}
	}
	return nil, nil
}

// completeRenewal drops the old keys, now that their holder has used the new ones.
func (s *Service) completeRenewal(ctx context.Context, by db.Actor, t *transportKeys) error {
	return s.config.DB.Write(ctx, by, func(tx *db.Tx) error {
		tag, err := tx.Exec(ctx, `UPDATE kms_transport_keys SET keys = renewal, renewal = NULL WHERE uri = $1 AND renewal = $2`, t.uri, t.sealedRenewal)
		if tag.RowsAffected() > 0 {
			s.transportKeysChanged(tx, t.uri, "change", describe(t.renewal)+" in use")
		}
		return err
	})
}

func (s *Service) transportKeysChanged(tx *db.Tx, uri, action, detail string) {
	s.transport.Touch(tx, uri)
	tx.Audit(db.Event{Kind: db.KindKey, Subject: uri, Action: action, Detail: detail})
}

func describe(keys *kmsxml.TransportKeys) string {
	if len(keys.Integrity.Secret) == 0 {
		return fmt.Sprintf("transport key %s", keys.Transport.ID)
	}
	return fmt.Sprintf("transport key %s and integrity key %s", keys.Transport.ID, keys.Integrity.ID)
}

func newSharedKey(size int) kmsxml.SharedKey {
	b := make([]byte, 4+size)
	rand.Read(b)
	return kmsxml.SharedKey{ID: mikey.KeyID(binary.BigEndian.Uint32(b)), Secret: b[4:]}
}
