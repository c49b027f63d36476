package kms

import (
	"context"
	"encoding/hex"
	"net/http"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/kms/mikey"
)

func (s *Service) addTransportRoutes(a *admin.API) {
	const one = "/kms/transport-keys/{identity}"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/kms/transport-keys", ID: "list-transport-keys", Tag: routeTag,
		Summary: "List the identities that have transport keys"}, s.listTransportKeys)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-transport-keys", Tag: routeTag,
		Summary: "Show the IDs of an identity's transport keys"}, s.getTransportKeys)
	admin.Handle(a, admin.Op{Method: http.MethodPut, Path: one, ID: "set-transport-keys", Tag: routeTag,
		Summary:     "Give an identity transport keys",
		Description: "From then on it gets only signed answers and wrapped keys. A secret that the server makes up is shown once."}, s.putTransportKeys)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: one + "/renewal", ID: "renew-transport-keys", Tag: routeTag,
		Summary:     "Send an identity new transport keys under its old ones",
		Description: "The old ones hold until a request is signed with the new. If the old ones may be known to others, set new ones instead."}, s.renewTransportKeys)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-transport-keys", Tag: routeTag,
		Summary: "Take an identity's transport keys away"}, s.deleteTransportKeys)
}

type identityPath struct {
	Identity string `path:"identity" doc:"An MC service ID"`
}

func noTransportKeys(identity string) error {
	return refusal.NotFound.Errorf("%q has no transport keys", identity)
}

// body leaves the secrets out.
func (t *transportKeys) body() api.TransportKeys {
	out := api.TransportKeys{Identity: t.uri, Renewing: t.renewal != nil,
		Transport: api.SharedKey{ID: t.keys.Transport.ID.String(), Name: t.keys.Transport.Name}}
	if ink := t.keys.Integrity; len(ink.Secret) > 0 {
		out.Integrity = &api.SharedKey{ID: ink.ID.String(), Name: ink.Name}
	}
	return out
}

func (s *Service) listTransportKeys(ctx context.Context, _ admin.Call, in *admin.Paging) (*admin.Body[api.Page[api.TransportKeys]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	rows, err := s.config.DB.Query(ctx, selectTransportKeys+`WHERE uri > $1 AND uri ILIKE $2 ORDER BY uri LIMIT $3`, after, in.Like(), in.Limit+1)
	if err != nil {
		return nil, err
	}
	items, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (api.TransportKeys, error) {
		t, err := s.scanTransportKeys(row)
		if err != nil {
			return api.TransportKeys{}, err
		}
		return t.body(), nil
	})
	return admin.Page(*in, items, func(t api.TransportKeys) string { return t.Identity }), err
}

func (s *Service) getTransportKeys(ctx context.Context, _ admin.Call, in *identityPath) (*admin.Body[api.TransportKeys], error) {
	t, err := s.transport.Get(ctx, in.Identity)
	if err != nil {
		return nil, err
	}
	if t == nil {
		return nil, noTransportKeys(in.Identity)
	}
	return &admin.Body[api.TransportKeys]{Body: t.body()}, nil
}

// sharedKey makes up what the administrator left out. shown is a secret that it made up.
func sharedKey(field string, in api.SharedKey) (key kmsxml.SharedKey, shown string, err error) {
	key = newSharedKey(32)
	if id, err := strconv.ParseUint(in.ID, 16, 32); err == nil {
		key.ID = mikey.KeyID(id)
	}
	if key.Name = in.Name; key.Name != "" && keyring.CheckURI(key.Name) != nil {
		return key, "", refusal.Invalid.Errorf("the name of the %s may hold no space or stray %%", field).In(field + ".name")
	}
	if in.Secret == "" {
		return key, hex.EncodeToString(key.Secret), nil
	}
	key.Secret, err = keyring.ParseHex(field+".secret", in.Secret)
	return key, "", err
}

type transportKeysInput struct {
	Identity string `path:"identity" doc:"An MC service ID"`
	Body     api.NewTransportKeys
}

func (s *Service) putTransportKeys(ctx context.Context, call admin.Call, in *transportKeysInput) (*admin.Body[api.TransportKeys], error) {
	t := &transportKeys{uri: in.Identity, keys: &kmsxml.TransportKeys{}}
	var trk, ink string
	err := keyring.CheckURI(t.uri)
	if err == nil {
		t.keys.Transport, trk, err = sharedKey("transport_key", in.Body.Transport)
	}
	if err == nil && in.Body.Integrity != nil {
		t.keys.Integrity, ink, err = sharedKey("integrity_key", *in.Body.Integrity)
	}
	if err != nil {
		return nil, err
	}
	if err := t.keys.Check(); err != nil {
		return nil, refusal.Invalid.Errorf("%v", err)
	}
	err = s.config.DB.Write(ctx, call.By, func(tx *db.Tx) error {
		tx.Queue(`INSERT INTO kms_transport_keys VALUES ($1, $2) ON CONFLICT (uri) DO UPDATE SET keys = $2, renewal = NULL`,
			t.uri, s.sealTransportKeys(t.keys))
		s.transportKeysChanged(tx, t.uri, "change", describe(t.keys)+" set")
		return nil
	})
	out := t.body()
	if out.Transport.Secret = trk; out.Integrity != nil {
		out.Integrity.Secret = ink
	}
	return &admin.Body[api.TransportKeys]{Body: out}, err
}

func (s *Service) renewTransportKeys(ctx context.Context, call admin.Call, in *identityPath) (*admin.Body[api.TransportKeys], error) {
	out := &admin.Body[api.TransportKeys]{}
	return out, s.config.DB.Write(ctx, call.By, func(tx *db.Tx) error {
		t, err := s.scanTransportKeys(tx.QueryRow(ctx, selectTransportKeys+`WHERE uri = $1 FOR UPDATE`, in.Identity))
		if err != nil {
			return err
		}
		if t == nil {
			return noTransportKeys(in.Identity)
		}
		// A renewal under way stays, since the radio may have taken it already.
		if t.renewal == nil {
			t.renewal = &kmsxml.TransportKeys{Transport: newSharedKey(32)}
			if size := len(t.keys.Integrity.Secret); size > 0 {
				t.renewal.Integrity = newSharedKey(size)
			}
			tx.Queue(`UPDATE kms_transport_keys SET renewal = $2 WHERE uri = $1`, t.uri, s.sealTransportKeys(t.renewal))
			s.transportKeysChanged(tx, t.uri, "renew", describe(t.renewal)+" on offer")
		}
		out.Body = t.body()
		return nil
	})
}

func (s *Service) deleteTransportKeys(ctx context.Context, call admin.Call, in *identityPath) (*admin.None, error) {
	return &admin.None{}, s.config.DB.Write(ctx, call.By, func(tx *db.Tx) error {
		tag, err := tx.Exec(ctx, `DELETE FROM kms_transport_keys WHERE uri = $1`, in.Identity)
		if err == nil && tag.RowsAffected() == 0 {
			return noTransportKeys(in.Identity)
		}
		s.transportKeysChanged(tx, in.Identity, "delete", "transport keys removed")
		return err
	})
}
