package throttle

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
)

func TestAQueueServesInOrderAndRefusesPastItsLength(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue(1, 2)
		arrive := func(ctx context.Context) chan error {
			outcome := make(chan error, 1)
			go func() { outcome <- q.Enter(ctx) }()
			synctest.Wait()
			return outcome
		}
		impatient, giveUp := context.WithCancel(t.Context())
		first, second, third := arrive(t.Context()), arrive(impatient), arrive(t.Context())
		if err := <-arrive(t.Context()); !errors.Is(err, ErrQueueFull) || <-first != nil || len(second)+len(third) > 0 {
			t.Fatalf("the fourth got %v, and %d did not wait", err, len(second)+len(third))
		}
		if giveUp(); !errors.Is(<-second, context.Canceled) {
			t.Error("one who gave up got a turn")
		}
		last := arrive(t.Context()) // in the place that was given up
		if q.Leave(); <-third != nil || len(last) > 0 {
			t.Error("the turn did not go to the one who had waited longest")
		}
		if q.Leave(); <-last != nil {
			t.Error("the last got no turn")
		}
	})
}
