package gms

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

var dispatcher = &auth.Caller{Subject: "d", IDs: org.SameID("sip:d@x"), Roles: []org.Role{org.Dispatcher}, Scopes: auth.GroupScopes}

// randomChange makes one change of any kind to a few groups and users.
func (n *node) randomChange(ctx context.Context, random *rand.Rand) error {
	pick := func(kind string, of int) string { return fmt.Sprintf("sip:%s%d@x", kind, random.IntN(of)) }
	id, user, other := pick("g", 5), pick("u", 5), pick("u", 5)
	var work func(*db.Tx) error
	switch random.IntN(10) {
	case 0:
		_, err := groupUsage{n.Service}.Write(ctx, dispatcher, groupKey(pick("g", 7)), store.Put(nil))
		return err
	case 1, 2:
		doc := must(groupdoc.Read(must(groupdoc.New(pick("g", 7), api.GroupSettings{}))).AsTemporary([]string{id, pick("g", 5)}))
		_, err := n.form(ctx, dispatcher, db.System, doc, xcap.Key{})
		return err
	case 3, 4:
		work = func(tx *db.Tx) error {
			_, err := n.CreateGroup(ctx, tx, api.NewGroup{ID: id, Members: members(user)})
			return err
		}
	case 5:
		after := []*org.User{nil, {IDs: org.SameID(other)}, {IDs: org.SameID(user), Disabled: true}}[random.IntN(3)]
		work = func(tx *db.Tx) error { return n.UserChanged(ctx, tx, &org.User{IDs: org.SameID(user)}, after) }
	default:
		work = func(tx *db.Tx) error {
			_, err := n.ChangeMembers(ctx, tx, id, api.MemberChanges{Put: members(user), Remove: []string{other}})
			return err
		}
	}
	return n.db.Write(ctx, db.System, work)
}

func TestIndexKeysAndMarksAgreeWithTheDocumentsUnderConcurrentChanges(t *testing.T) {
	t.Parallel()
	first := newNode(t, Config{})
	nodes, ctx := []*node{first, first.another(first.config)}, t.Context()
	temporaries := 0
	for round := range uint64(10) {
		var wg sync.WaitGroup
		for worker := range uint64(4) {
			wg.Go(func() {
				random := rand.New(rand.NewPCG(round, worker))
				for range 10 {
					err := nodes[worker%2].randomChange(ctx, random)
					_, refused := errors.AsType[*xcap.Error](err)
					if _, refusedToo := errors.AsType[*refusal.Error](err); err != nil && !refused && !refusedToo {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		n := nodes[round%2]
		n.sync()
		groups, want := map[string]*groupdoc.Group{}, map[string][]string{}
		for _, id := range must(n.readable(ctx, dispatcher)) {
			groups[id] = must(func() (*groupdoc.Group, error) { g, _, err := n.group(ctx, id); return g, err }())
			for member := range groups[id].Members() {
				want[member] = append(want[member], id)
			}
		}
		for i := range 5 {
			id, got := fmt.Sprintf("sip:u%d@x", i), []string(nil)
			for _, m := range must(n.Memberships(ctx, id)) {
				got = append(got, m.GroupID)
			}
			if !slices.Equal(got, want[id]) {
				t.Fatalf("%s is indexed in %v and listed in %v", id, got, want[id])
			}
		}
		if keyed := must(collect(ctx, n.db, pgx.RowTo[string], `SELECT group_id FROM group_keys ORDER BY 1`)); !slices.Equal(keyed, slices.Sorted(maps.Keys(groups))) {
			t.Fatalf("there are keys for %v, and the groups %v", keyed, slices.Sorted(maps.Keys(groups)))
		}
		for _, summary := range must(n.AllGroups(ctx, n.db)) {
			g := groups[summary.ID]
			into := g.Mark().Temporary()
			if summary.MemberCount != len(g.Entries) || summary.RegroupedInto != into ||
				into != "" && (groups[into] == nil || !slices.Contains(groups[into].Constituents(), g.ID)) {
				t.Fatalf("%+v does not fit\n%s", summary, g.Doc.Bytes())
			}
			for _, id := range g.Constituents() {
				if temporaries++; groups[id].Mark().Temporary() != g.ID {
					t.Fatalf("%s lacks the mark of %s", id, g.ID)
				}
			}
		}
	}
	if temporaries == 0 {
		t.Error("no temporary group was ever checked")
	}
}

func units(count int) []string {
	ids := make([]string, count)
	for i := range ids {
		ids[i] = fmt.Sprintf("sip:unit%d@x", i)
	}
	return ids
}

func TestAddingToALargeGroupStoresLittle(t *testing.T) {
	t.Parallel()
	n := newNode(t, Config{})
	n.addGroup(group, units(10_000)...)
	n.setMembers(group, api.MemberChanges{Put: members(alice)})
	var delta, topics int
	var detail string
	if err := n.db.QueryRow(t.Context(), `SELECT length(delta), detail, (SELECT cardinality(topics) FROM changes ORDER BY xid DESC LIMIT 1)
		FROM history ORDER BY id DESC LIMIT 1`).Scan(&delta, &detail, &topics); err != nil {
		t.Fatal(err)
	}
	if delta > 100 || topics != 2 || detail != "added "+alice {
		t.Errorf("the history has %q and a delta of %d bytes, and %d topics were touched", detail, delta, topics)
	}
}

func BenchmarkAddMember(b *testing.B) {
	for _, size := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			n, i := newNode(b, Config{}), 0
			n.addGroup(group, units(size)...)
			for b.Loop() {
				i++
				n.setMembers(group, api.MemberChanges{Put: members(fmt.Sprintf("sip:new%d@x", i))})
			}
		})
	}
}

func BenchmarkRead(b *testing.B) {
	n := newNode(b, Config{})
	n.do(func(ctx context.Context, tx *db.Tx) error {
		_, err := n.CreateGroup(ctx, tx, api.NewGroup{ID: group, Members: members(append(units(1000), alice)...),
			GroupSettings: api.GroupSettings{AllowMemberList: new(false)}})
		return err
	})
	for name, c := range map[string]*auth.Caller{"whole": dispatcher, "filtered": radio(alice)} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				must(groupUsage{n.Service}.Read(b.Context(), c, groupKey(group)))
			}
		})
	}
	b.Run("keys", func(b *testing.B) {
		for b.Loop() {
			n.keysView(group, alice)
		}
	})
}

func BenchmarkCreate2000GroupsOf50(b *testing.B) {
	ids := units(100_000)
	for b.Loop() {
		n := newNode(b, Config{})
		n.do(func(ctx context.Context, tx *db.Tx) error {
			for i := range 2000 {
				if _, err := n.CreateGroup(ctx, tx, api.NewGroup{ID: fmt.Sprint("g", i), Members: members(ids[50*i : 50*i+50]...)}); err != nil {
					return err
				}
			}
			return nil
		})
	}
}
