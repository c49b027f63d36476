package throttle

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"
)

func TestLanesAreBoundedAndForgotten(t *testing.T) {
	var ls lanes
	busy, other := []byte("busy"), []byte("other")
	leave, err := ls.enter(t.Context(), busy)
	if err != nil {
		t.Fatal(err)
	}
	ctx, giveUp := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	for range maxQueue - 1 {
		wg.Go(func() {
			if _, err := ls.enter(ctx, busy); err == nil {
				t.Error("two hold one lane")
			}
		})
	}
	for queued := 0; queued < maxQueue-1; runtime.Gosched() {
		ls.mu.Lock()
		queued = ls.queued
		ls.mu.Unlock()
	}
	var refused *Error
	if _, err := ls.enter(ctx, busy); !errors.As(err, &refused) {
		t.Errorf("at a full lane: %v", err)
	}
	leaveOther, err := ls.enter(ctx, other)
	if err != nil {
		t.Fatalf("at another lane: %v", err)
	}
	giveUp()
	wg.Wait()
	leave()
	leaveOther()
	if len(ls.byKey) != 0 || ls.queued != 0 {
		t.Errorf("%d lanes and %d waiters are left", len(ls.byKey), ls.queued)
	}
}
