package gms

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
	"github.com/mcx-csc/csc/xcap"
)

const group, alice, bob = "sip:g@x", "sip:alice@x", "sip:bob@x"

func (n *node) rekeyNow(compromised bool) {
	n.do(func(ctx context.Context, tx *db.Tx) error {
		return n.rekeyByID(ctx, tx, group, cause{"a test", compromised})
	})
}

func TestKeysAgeOverlapAndAreRevoked(t *testing.T) {
	t.Parallel()
	n := newNode(t, Config{KeyAge: 10 * time.Hour, KeyOverlap: time.Hour, KeyRevocation: 2 * time.Hour})
	n.addGroup(group, alice, bob)
	names := map[mikey.KeyID]int{}
	want := func(when, state string) {
		t.Helper()
		got := ""
		for _, k := range n.open(group, alice) {
			if names[k.ID()] == 0 {
				names[k.ID()] = len(names) + 1
			}
			if got += fmt.Sprint(" ", names[k.ID()]); k.Revoked {
				got += " revoked"
			} else if !k.Expiry.IsZero() {
				got += " for " + k.Expiry.Sub(n.config.Now()).String()
			}
		}
		if got[1:] != state {
			t.Fatalf("%s the keys are %q, want %q", when, got[1:], state)
		}
	}
	want("at first", "1")
	n.pass(9 * time.Hour)
	want("before their age", "1")
	n.pass(time.Hour)
	want("at their age", "2 1 for 1h0m0s")
	n.pass(time.Hour)
	want("after the overlap", "2 1 revoked")
	n.pass(2 * time.Hour)
	want("after the revocation", "2")
	n.setMembers(group, api.MemberChanges{Remove: []string{bob}})
	want("after a member left", "3 2 for 1h0m0s")
	n.rekeyNow(true)
	want("after a compromise", "4 3 revoked 2 revoked")
	testenv.Valid(t, "gms/group.xsd", n.keysView(group, alice).Doc.Bytes())
	n.rekeyNow(true)
	n.rekeyNow(true)
	want("after many", "5 6 revoked 4 revoked 3 revoked")
}

func TestActivationAdvancesAndIsNeverAhead(t *testing.T) {
	t.Parallel()
	n := newNode(t, Config{})
	n.addGroup(group, alice)
	var last time.Time
	for range 5 {
		keys := n.open(group, alice)
		if len(keys) != 1 || !keys[0].Activation.After(last) || keys[0].Activation.After(n.config.Now()) || keys[0].Groups[0] != group {
			t.Fatalf("after %s: %d keys, the first with %+v", last, len(keys), keys[0].Params)
		}
		last = keys[0].Activation
		n.rekeyNow(false)
	}
}

func TestMessagesAreKeptSignedAfreshAndRebuiltForANewPeriod(t *testing.T) {
	t.Parallel()
	n := newNode(t, Config{})
	n.addGroup(group, alice)
	var topics []string
	first := must(keysUsage{n.Service}.Read(db.Observe(t.Context(), func(topic string) { topics = append(topics, topic) }), radio(alice), keysKey(group)))
	var woken atomic.Bool
	n.db.OnChange(func(changed []string) {
		if slices.ContainsFunc(changed, func(topic string) bool { return slices.Contains(topics, topic) }) {
			woken.Store(true)
		}
	})
	key := n.open(group, alice)[0]

	n.setMembers(group, api.MemberChanges{Put: members(bob)})
	if n.keysView(group, alice) != first || !n.open(group, bob)[0].Equal(key.Key) {
		t.Error("a new member must get the same key, and cost the others nothing")
	}
	n.pass(2 * freshness)
	if n.keysView(group, alice).ETag != first.ETag || !n.open(group, alice)[0].message.Time.Equal(n.config.Now()) {
		t.Error("an old message must be signed afresh, under the same version")
	}
	if err := n.turnPeriods(t.Context()); err != nil || woken.Load() {
		t.Errorf("a subscriber was woken for nothing (%v)", err)
	}
	n.pass(mikey.DefaultKeyPeriod*time.Second - 2*freshness)
	if err := n.turnPeriods(t.Context()); err != nil || !woken.Load() {
		t.Errorf("no subscriber was woken for the new period (%v)", err)
	}
	if n.keysView(group, alice).ETag == first.ETag || !n.open(group, alice)[0].Equal(key.Key) {
		t.Error("the new period needs a new version of the same key")
	}
}

func TestKeyFormats(t *testing.T) {
	t.Parallel()
	n := newNode(t, Config{KeyFormat: api.KeyFormat{HideIdentities: true, InnerIdentifier: 0x79, OuterIdentifier: 0x78, MessageType: 0x40}})
	n.addGroup(group, alice, bob)
	n.do(func(_ context.Context, tx *db.Tx) error {
		tx.Queue(`INSERT INTO group_key_formats VALUES ($1, $2)`, bob, api.KeyFormat{Member: bob})
		return nil
	})
	if a, b := n.open(group, alice)[0], n.open(group, bob)[0]; a.message.Responder.URI != "" || b.message.Responder.URI != bob || !a.Equal(b.Key) {
		t.Errorf("the messages are for %v and %v", a.message.Responder, b.message.Responder)
	}

	// The forms of SAKKE differ for about one key in 154.
	d := must(n.newDelivery(t.Context(), recipient{id: alice, signer: n.config.Identity}))
	shortened := d
	shortened.format.Shortened = true
	for range 5000 {
		key := mikey.GenerateKey(mikey.GMK)
		if got := must(n.envelope(key, shortened)); !bytes.Equal(must(n.envelope(key, d)).SAKKE, got.SAKKE) {
			if !bytes.Equal(got.SAKKE, must(d.domain.Encapsulate(key, alice, got.Period, sakke.Shortened)).SAKKE) {
				t.Error("the setting does not give the shortened form")
			}
			return
		}
	}
	t.Error("the setting never makes a difference")
}

// The reading node has the old list in its cache, but not the old key, and has
// not been told of the removal.
func TestARemovedMemberCannotPairOldRightsWithTheNewKey(t *testing.T) {
	t.Parallel()
	writer := newNode(t, Config{})
	reader := writer.another(writer.config)
	writer.addGroup(group, alice, bob)
	var holdUp atomic.Pointer[chan struct{}]
	reader.db.OnChange(func([]string) {
		if release := holdUp.Swap(nil); release != nil {
			*release <- struct{}{}
			<-*release
		}
	})
	reader.sync()
	if len(must(reader.Memberships(t.Context(), bob))) != 1 {
		t.Fatal("bob is no member")
	}
	release := make(chan struct{})
	holdUp.Store(&release)
	writer.addGroup("sip:other@x")
	<-release
	writer.setMembers(group, api.MemberChanges{Remove: []string{bob}})
	defer time.AfterFunc(time.Second, func() { close(release) }).Stop()
	_, err := keysUsage{reader.Service}.Read(t.Context(), radio(bob), keysKey(group))
	if !errors.Is(err, xcap.ErrForbidden) {
		t.Errorf("the removed member got %v", err)
		<-release
	}
}

func TestDisablingWaitsForAnAdditionUnderWay(t *testing.T) {
	t.Parallel()
	n := newNode(t, Config{})
	n.addGroup(group, alice)
	old := n.open(group, alice)[0]
	disabled := make(chan error, 1)
	n.do(func(ctx context.Context, tx *db.Tx) error {
		if _, err := n.ChangeMembers(ctx, tx, group, api.MemberChanges{Put: members(bob)}); err != nil {
			return err
		}
		must(tx.Conn(ctx))
		go func() {
			disabled <- n.db.Write(ctx, db.System, func(tx *db.Tx) error {
				return n.UserChanged(ctx, tx, &org.User{IDs: org.SameID(bob)}, &org.User{IDs: org.SameID(bob), Disabled: true})
			})
		}()
		for waiting := false; !waiting && len(disabled) == 0; time.Sleep(time.Millisecond) {
			if err := n.db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_stat_activity
				WHERE datname = current_database() AND wait_event_type = 'Lock')`).Scan(&waiting); err != nil {
				return err
			}
		}
		return nil
	})
	if err := <-disabled; err != nil {
		t.Fatal(err)
	}
	if n.sync(); n.open(group, alice)[0].Equal(old.Key) {
		t.Error("the disabled user was a member, and the key stayed")
	}
}
