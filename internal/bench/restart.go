package bench

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// Fleet describes the radios of a restart.
type Fleet struct {
	Radios int
	// Each radio is in so many Groups, of GroupSize members.
	Groups, GroupSize int
	// AtOnce is how many are starting at any time; 0 is all.
	AtOnce int
}

// groupsOf puts each radio's groups together from different neighbours.
func (f Fleet) groupsOf(user int) (ids []string) {
	perLayer := (f.Radios + f.GroupSize - 1) / f.GroupSize
	for layer := range f.Groups {
		shifted := (user + layer*f.GroupSize/f.Groups) % f.Radios
		ids = append(ids, groupID(layer*perLayer+shifted/f.GroupSize))
	}
	return ids
}

// Storm is how a restart went.
type Storm struct {
	// Took is the time until the last radio had its keys, and Radios the time that each needed.
	Took   time.Duration
	Radios Samples
	// Retries counts the answers of 429 and 503, after which a radio tried again.
	Retries int
	// Failed counts the radios that gave up, and Failure is why the first did.
	Failed  int
	Failure error

	CPU CPU
	// Cryptography is the processor time of the server's public-key operations alone.
	Cryptography time.Duration
	// Peak is the most bytes that the server had resident.
	Peak int64
}

// Restart starts radios that hold only a refresh token, against a server that
// has itself just started. Each gets the initial configuration, new tokens, its
// identity keys, two subscriptions, its documents and its group keys.
func (l *Lab) Restart(ctx context.Context, fleet Fleet) (s Storm, err error) {
	in, err := l.install(ctx, fleet.Radios, fleet.groupsOf)
	if err != nil {
		return s, err
	}
	defer in.remove()
	tokens, err := in.logIn(ctx, fleet.Radios)
	if err != nil {
		return s, err
	}
	bare, err := newBareKeys(ctx)
	if err != nil {
		return s, err
	}
	if err := in.start(ctx); err != nil {
		return s, err
	}
	var witnesses []*radio
	spent, samples, err := sampleDuring(func() error { return bare.startRadio(fleet.Groups) }, func() (err error) {
		s.CPU, err = in.meter(ctx, func() error {
			return in.profiled(ctx, func() (err error) {
				witnesses, err = in.storm(ctx, fleet, tokens, &s)
				return err
			})
		})
		return err
	})
	if err != nil {
		return s, err
	}
	s.Cryptography, s.CPU.Load = spent/time.Duration(samples)*time.Duration(fleet.Radios), max(0, s.CPU.Load-spent)
	usage, err := call[Usage](ctx, in, "Usage", None{})
	if s.Peak = usage.Peak; err != nil {
		return s, err
	}
	for _, r := range witnesses {
		for _, message := range r.messages {
			if _, err := in.open(message, r.keys); err != nil {
				return s, err
			}
		}
	}
	return s, nil
}

// storm starts the radios, and returns those that are to open their keys.
func (in *installation) storm(ctx context.Context, fleet Fleet, tokens []Tokens, s *Storm) (witnesses []*radio, err error) {
	var mu sync.Mutex
	var retries atomic.Int64
	began := time.Now()
	err = in.stage(ctx, "starting radios", fleet.Radios, cmp.Or(fleet.AtOnce, fleet.Radios), func(ctx context.Context, i int) error {
		r := &radio{installation: in, number: i, groups: fleet.groupsOf(i), tokens: Tokens{Refresh: tokens[i].Refresh}, retries: &retries}
		limited, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		switchedOn := time.Now()
		err := r.startUp(limited)
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			s.Failed, s.Failure = s.Failed+1, cmp.Or(s.Failure, fmt.Errorf("%s: %w", username(i), err))
			return context.Cause(ctx)
		}
		if s.Radios = append(s.Radios, time.Since(switchedOn)); i%openedOneIn == 0 {
			witnesses = append(witnesses, r)
		}
		return nil
	})
	s.Took, s.Retries = time.Since(began), int(retries.Load())
	if err == nil && s.Failed == 0 {
		err = in.settle(ctx, 2*fleet.Radios)
	}
	return witnesses, err
}
