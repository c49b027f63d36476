// Package bench measures a server under the loads that decide its size, each
// beside the least that the same work could cost.
//
// Every measurement makes an installation of its own, with a private PostgreSQL
// and every setting at its default, and removes it afterwards. The server is a
// child process, which calls [Serve], so that its processor time and memory are
// known apart from those of the load. Nothing leaves the loopback interface.
package bench

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// Lab says how measurements are run.
type Lab struct {
	// Server is the command line of a process that calls [Serve].
	Server []string
	// Dir is where the installations are made: by default the folder for temporary files.
	Dir string
	// Profile, if set, names a file for a profile of the server during the measurement.
	Profile string
	// Progress, if set, is told how far a stage has got, one call at a time.
	Progress func(stage string, done, total int)
}

// patience is how long a measurement waits for one thing before it fails.
const patience = 10 * time.Minute

func (l *Lab) show(stage string, done, total int) {
	if l.Progress != nil {
		l.Progress(stage, done, total)
	}
}

// each calls f with 0 to count-1, so many at once, until one fails.
func each(ctx context.Context, count, atOnce int, f func(ctx context.Context, i int) error) error {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range min(count, atOnce) {
		group.Go(func() error {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				if ctx.Err() != nil {
					return context.Cause(ctx)
				}
				if err := f(ctx, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// stage is [each] with its progress shown.
func (l *Lab) stage(ctx context.Context, name string, count, atOnce int, f func(ctx context.Context, i int) error) error {
	var done atomic.Int64
	result := make(chan error, 1)
	go func() {
		result <- each(ctx, count, atOnce, func(ctx context.Context, i int) error {
			defer done.Add(1)
			return f(ctx, i)
		})
	}()
	for tick := time.Tick(200 * time.Millisecond); ; {
		l.show(name, int(done.Load()), count)
		select {
		case err := <-result:
			return err
		case <-tick:
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Samples are measured times.
type Samples []time.Duration

// Percentile returns the least sample that p percent of them do not exceed, or 0 if there are none.
func (s Samples) Percentile(p int) time.Duration {
	if len(s) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(s))[max(0, (len(s)*p+99)/100-1)]
}

// Median is the 50th percentile.
func (s Samples) Median() time.Duration { return s.Percentile(50) }
