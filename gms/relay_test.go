package gms

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"testing"

	"github.com/mcx-csc/csc/xcap"
)

func TestRelaysAreSharedBoundedAndEndWhenNobodyReads(t *testing.T) {
	t.Parallel()
	silent := must(net.Listen("tcp", "127.0.0.1:0")) // a partner that never answers
	defer silent.Close()
	n := newNode(t, Config{})
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { n.Run(ctx) })
	defer running.Wait()
	defer stop()
	to := func(i int) onward {
		return onward{partner: "p", address: silent.Addr().String(), psi: "sip:gms@p", user: alice, resource: groupKey(fmt.Sprintf("sip:g%d@p", i))}
	}
	for i := range maxRelaysPerUser + 1 { // only the first of these waits
		want := xcap.ErrNotFound
		if i == maxRelaysPerUser {
			want = xcap.ErrForbidden
		}
		if _, err := n.readRelay(ctx, to(i)); !errors.Is(err, want) {
			t.Fatalf("entry %d: %v", i, err)
		}
	}
	first := must(n.relayFor(to(0)))
	if n.askRelay(to(0), first); must(n.relayFor(to(0))) != first || n.dropIfUnread(to(0), first) {
		t.Error("a relay that is still read has ended")
	}
	if n.askRelay(to(0), first); !n.dropIfUnread(to(0), first) {
		t.Error("a relay that nobody reads stays")
	}
	if _, err := n.relayFor(to(maxRelaysPerUser)); err != nil {
		t.Errorf("its place is not free: %v", err)
	}
}
