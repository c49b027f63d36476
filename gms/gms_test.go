package gms

import (
	"context"
	"encoding/hex"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
	"github.com/mcx-csc/csc/xcap"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// keyServer issues key sets from master keys of its own.
type keyServer struct {
	enc    *sakke.MasterKey
	auth   *eccsi.MasterKey
	domain *mikey.Domain
	issued sync.Map
}

var testKeys = sync.OnceValue(func() *keyServer {
	k := &keyServer{enc: sakke.GenerateMasterKey(), auth: eccsi.GenerateMasterKey()}
	k.domain = &mikey.Domain{KMSURI: "kms.x", KeyPeriod: mikey.DefaultKeyPeriod, PubEncKey: k.enc.Public(), PubAuthKey: k.auth.Public()}
	return k
})

func (k *keyServer) Domain(context.Context, string, time.Time) (*mikey.Domain, error) {
	return k.domain, nil
}

func (k *keyServer) KeySet(_ context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	period := k.domain.PeriodAt(at)
	set, ok := k.issued.Load(k.domain.UID(uri, period))
	if !ok {
		set = must(k.domain.Issue(k.enc, k.auth, uri, period))
		k.issued.Store(k.domain.UID(uri, period), set)
	}
	return set.(*mikey.KeySet), nil
}

type noUsers struct{}

func (noUsers) UserByID(context.Context, string) (*org.User, error) { return nil, nil }

// node is a GMS on a database of its own, with a clock that stands still.
type node struct {
	*Service
	t     testing.TB
	url   string
	clock *atomic.Int64
}

func newNode(t testing.TB, config Config) *node {
	n := &node{t: t, url: pgtest.URL(t), clock: new(atomic.Int64)}
	domain := testKeys().domain
	n.clock.Store(domain.PeriodStart(domain.PeriodAt(time.Now())).Unix())
	config.Seal, config.Users, config.Keyring, config.Log = seal.Generate(), noUsers{}, testKeys(), pgtest.Log(t)
	config.Domain, config.PSI, config.Identity = "x", "sip:gms@x", "http://x/groups"
	config.Now = func() time.Time { return time.Unix(n.clock.Load(), 0) }
	return n.another(config)
}

func (n *node) another(config Config) *node {
	config.Store = store.New(pgtest.Open(n.t, n.url), store.Limits{})
	return &node{must(New(config)), n.t, n.url, n.clock}
}

func (n *node) do(work func(context.Context, *db.Tx) error) {
	n.t.Helper()
	ctx := n.t.Context()
	if err := n.db.Write(ctx, db.System, func(tx *db.Tx) error { return work(ctx, tx) }); err != nil {
		n.t.Fatal(err)
	}
	n.sync()
}

func (n *node) sync() {
	if err := n.db.Sync(n.t.Context()); err != nil {
		n.t.Fatal(err)
	}
}

func members(ids ...string) []api.Member {
	all := make([]api.Member, len(ids))
	for i, id := range ids {
		all[i].ID = id
	}
	return all
}

func (n *node) addGroup(id string, ids ...string) {
	n.t.Helper()
	n.do(func(ctx context.Context, tx *db.Tx) error {
		_, err := n.CreateGroup(ctx, tx, api.NewGroup{ID: id, Members: members(ids...)})
		return err
	})
}

func (n *node) setMembers(id string, changes api.MemberChanges) {
	n.t.Helper()
	n.do(func(ctx context.Context, tx *db.Tx) error {
		_, err := n.ChangeMembers(ctx, tx, id, changes)
		return err
	})
}

// pass moves the clock on, and does the scheduled work.
func (n *node) pass(d time.Duration) {
	n.t.Helper()
	n.clock.Add(int64(d.Seconds()))
	if err := n.ageKeys(n.t.Context()); err != nil {
		n.t.Fatal(err)
	}
	n.sync()
}

func radio(id string) *auth.Caller {
	return &auth.Caller{Subject: id, IDs: org.SameID(id), Scopes: auth.GroupScopes}
}

func (n *node) keysView(group, member string) *xcap.View {
	return must(keysUsage{n.Service}.Read(n.t.Context(), radio(member), keysKey(group)))
}

type opened struct {
	*mikey.Key
	*mikey.Params
	message *mikey.Message
}

// open returns the keys that a member gets, as their radio sees them.
func (n *node) open(group, member string) (keys []opened) {
	now := n.config.Now()
	for e := range n.keysView(group, member).Doc.Root.Walk() {
		if e.Name.Local == "GKTP" {
			m := must(mikey.Parse(must(hex.DecodeString(e.Text())), now))
			key, params, err := must(m.Verify(testKeys().domain, n.config.Identity)).Open(must(testKeys().KeySet(n.t.Context(), member, now)))
			keys = append(keys, must(opened{key, params, m}, err))
		}
	}
	return keys
}
