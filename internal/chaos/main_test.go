//go:build chaos && linux

package chaos

import (
	"context"
	"encoding/json"
	"flag"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcx-csc/csc/internal/pgtest"
)

var seed = flag.Uint64("seed", 1, "chooses the faults and the requests")

func TestMain(m *testing.M) { pgtest.Main(m) }

// random returns one of the seed's independent streams.
func random(stream int) *rand.Rand { return rand.New(rand.NewPCG(*seed, uint64(stream))) }

// sized returns the value for the form that is running.
func sized[T any](short, long T) T {
	if testing.Short() {
		return short
	}
	return long
}

// timed reports how long something took, and in the long form holds it to a limit.
func timed(t *testing.T, what string, took, limit time.Duration) {
	t.Helper()
	t.Logf("%s: %v", what, took.Round(time.Millisecond))
	if took > limit && !testing.Short() {
		t.Errorf("%s: more than %v", what, limit)
	}
}

// patience is how long the tests wait for what must happen in the end.
const patience = 90 * time.Second

// settle waits until check passes, and otherwise ends the test with its last complaint.
func settle(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v still: %v", patience, err)
		}
	}
}

// each calls f for 0 to n-1, a few at a time.
func each(n int, f func(i int) error) error {
	var calls errgroup.Group
	calls.SetLimit(16)
	for i := range n {
		calls.Go(func() error { return f(i) })
	}
	return calls.Wait()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// crowd is work that goes on in the background until it is stopped.
type crowd struct {
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
}

func newCrowd(t *testing.T) *crowd {
	c := new(crowd)
	c.life, c.end = context.WithCancel(t.Context())
	t.Cleanup(c.stop)
	return c
}

// every repeats step, at most once in each interval.
func (c *crowd) every(interval time.Duration, step func()) {
	c.running.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for c.life.Err() == nil {
			step()
			select {
			case <-ticker.C:
			case <-c.life.Done():
			}
		}
	})
}

// stop lets the steps that have begun finish.
func (c *crowd) stop() {
	c.end()
	c.running.Wait()
}

func decode[T any](t *testing.T, a answer) (value T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(a.body), &value))
	return value
}
