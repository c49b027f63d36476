package sipkeys

import (
	"cmp"
	"context"
	"encoding/hex"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/kms/mikey"
)

// SPKs are the signalling protection keys that administrators have shared with
// other servers, one for each. They are few, and are cached as one list.
type SPKs struct {
	db    *db.DB
	seal  *seal.Key
	local string
	all   *db.Cache[[]*protect.Key]
}

// NewSPKs returns the store. local is this server's URI, unless a key names another.
func NewSPKs(d *db.DB, key *seal.Key, local string) *SPKs {
	s := &SPKs{db: d, seal: key, local: local}
	s.all = db.NewCache(d, db.CacheConfig[[]*protect.Key]{Name: "signalling keys", Load: s.load, MaxBytes: 1 << 20})
	return s
}

func spkLabel(peer string) string { return "spk " + peer }

func (s *SPKs) load(ctx context.Context, _ string) ([]*protect.Key, error) {
	rows, err := s.db.Query(ctx, `SELECT peer, local, key_id, secret FROM signalling_keys ORDER BY peer`)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*protect.Key, error) {
		var peer, local string
		var id uint32
		var sealed []byte
		if err := row.Scan(&peer, &local, &id, &sealed); err != nil {
			return nil, err
		}
		secret, err := s.seal.Open(spkLabel(peer), sealed)
		if err != nil {
			return nil, err
		}
		return protect.NewSPK(mikey.KeyID(id), secret, local, peer)
	})
}

func (s *SPKs) byID(ctx context.Context, id mikey.KeyID) (*protect.Key, error) {
	keys, err := s.all.Get(ctx, "")
	if i := slices.IndexFunc(keys, func(k *protect.Key) bool { return k.ID() == id }); i >= 0 {
		return keys[i], nil
	}
	return nil, err
}

// AddRoutes adds the SPKs to the administration API.
func (s *SPKs) AddRoutes(a *admin.API) {
	const tag, one = "Keys", "/signalling-keys/{peer}"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/signalling-keys", ID: "list-signalling-keys", Tag: tag,
		Summary: "List the SPKs shared with other servers"}, s.list)
	admin.Handle(a, admin.Op{Method: http.MethodPut, Path: one, ID: "set-signalling-key", Tag: tag,
		Summary:     "Share an SPK with another server",
		Description: "It replaces that server's earlier key, whose subscriptions end. A secret that the server makes up is shown once."}, s.put)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-signalling-key", Tag: tag,
		Summary: "Withdraw an SPK", Description: "The subscriptions that it protects end."}, s.remove)
}

// describe leaves the secret out.
func describe(k *protect.Key) api.SignallingKey {
	return api.SignallingKey{Peer: k.Peer(), Local: k.Local(), ID: k.ID().String()}
}

func (s *SPKs) list(ctx context.Context, _ admin.Call, in *admin.Paging) (*admin.Body[api.Page[api.SignallingKey]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	keys, err := s.all.Get(ctx, "")
	var found []api.SignallingKey
	for _, k := range keys {
		if k.Peer() > after && strings.Contains(strings.ToLower(k.Peer()), strings.ToLower(in.Search)) {
			found = append(found, describe(k))
		}
	}
	return admin.Page(*in, found, func(k api.SignallingKey) string { return k.Peer }), err
}

type spkInput struct {
	Peer string `path:"peer" doc:"The other server's URI: the ID in its token, or the identity that it asserts"`
	Body api.NewSignallingKey
}

// key makes up what the administrator left out.
func (in *spkInput) key(local string) (*protect.Key, error) {
	random := mikey.GenerateKey(mikey.SPK)
	id, secret := random.ID(), random.Secret()
	if given, err := strconv.ParseUint(in.Body.ID, 16, 32); err == nil {
		id = mikey.KeyID(given)
	}
	local = cmp.Or(in.Body.Local, local)
	err := cmp.Or(keyring.CheckURI(in.Peer), keyring.CheckURI(local))
	if err == nil && in.Body.Secret != "" {
		secret, err = keyring.ParseHex("secret", in.Body.Secret)
	}
	if err != nil {
		return nil, err
	}
	key, err := protect.NewSPK(id, secret, local, in.Peer)
	if err != nil {
		return nil, refusal.Invalid.Errorf("%v", err).In("secret")
	}
	return key, nil
}

func (s *SPKs) put(ctx context.Context, call admin.Call, in *spkInput) (*admin.Body[api.SignallingKey], error) {
	key, err := in.key(s.local)
	if err != nil {
		return nil, err
	}
	err = s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		tx.Queue(`INSERT INTO signalling_keys VALUES ($1, $2, $3, $4) ON CONFLICT (peer) DO UPDATE SET local = $2, key_id = $3, secret = $4`,
			in.Peer, key.Local(), uint32(key.ID()), s.seal.Seal(spkLabel(in.Peer), key.Secret()))
		s.changed(tx, in.Peer, "change", "SPK "+key.ID().String()+" set")
		return nil
	})
	if db.Violates(err, "signalling_key_ids") {
		return nil, refusal.Conflict.Errorf("another server's SPK has the ID %v", key.ID()).In("id")
	}
	out := describe(key)
	if in.Body.Secret == "" {
		out.Secret = hex.EncodeToString(key.Secret())
	}
	return &admin.Body[api.SignallingKey]{Body: out}, err
}

type peerPath struct {
	Peer string `path:"peer"`
}

func (s *SPKs) remove(ctx context.Context, call admin.Call, in *peerPath) (*admin.None, error) {
	return &admin.None{}, s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		tag, err := tx.Exec(ctx, `DELETE FROM signalling_keys WHERE peer = $1`, in.Peer)
		if err == nil && tag.RowsAffected() == 0 {
			return refusal.NotFound.Errorf("no SPK is shared with %q", in.Peer)
		}
		s.changed(tx, in.Peer, "delete", "SPK withdrawn")
		return err
	})
}

func (s *SPKs) changed(tx *db.Tx, peer, action, detail string) {
	s.all.Touch(tx, "")
	tx.Audit(db.Event{Kind: db.KindKey, Subject: peer, Action: action, Detail: detail})
}
