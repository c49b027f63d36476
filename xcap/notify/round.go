package notify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

// round is one look at a subscription's resources, and the NOTIFY that it leads to.
type round[C any] struct {
	watcher[C]
	comparison
	// As they were when the round began.
	dialog  *Dialog[C]
	to      wire.Destination
	owed    owed
	ending  Cause
	changed time.Duration
	cseq    uint32

	notification
	// send is false if there is nothing to tell.
	send bool
}

func (n *Notifier[C]) work() {
	for r := n.nextRound(); r != nil; r = n.nextRound() {
		err := n.read(r)
		r.stop()
		n.mu.Lock()
		transaction := n.conclude(r, err)
		n.mu.Unlock()
		if transaction != nil {
			transaction.Send(r.to, n.request(r.dialog, r.cseq, &r.notification))
		}
	}
}

func (n *Notifier[C]) nextRound() *round[C] {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := n.dequeue()
	if s == nil {
		return nil
	}
	r := &round[C]{dialog: s.dialog, to: s.destination(), owed: s.owed, ending: s.ending, changed: s.changed, cseq: s.cseq}
	r.watcher = watcher[C]{notifier: n, s: s, seen: make([]bool, len(s.topics))}
	r.comparison = comparison{before: s.told, full: s.owed.full, skipped: s.skipped && s.dialog.Mode == XCAPPatching}
	if s.dialog.Mode != NoPatching {
		r.bases = &n.bases
	}
	s.owed, s.changed, s.fired, s.skipped, s.refreshed = owed{}, 0, nil, false, false
	n.setPhase(s, reading)
	return r
}

// read makes the round's notification.
func (n *Notifier[C]) read(r *round[C]) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	d := r.dialog
	if r.ending != "" && !r.full {
		r.send, r.ended, r.tag = true, r.ending, stateTag(d.Entries, r.before)
		return nil
	}
	plain, cancel := context.WithTimeout(n.life, workTimeout)
	defer cancel()
	if r.cseq+1 >= d.CSeqLimit { // the last of a block is for a final NOTIFY
		if err := n.reserve(plain, r.s, d.ID); err != nil {
			return err
		}
	}
	ctx := n.config.Feed.Observe(plain, r.watch)
	r.setMark(vital)
	caller, err := n.config.Policy.Recheck(ctx, d.Caller)
	if err != nil {
		return err
	}
	r.setMark(0)
	if err := n.survey(ctx, caller, d.Entries, &r.comparison); err != nil {
		return err
	}
	if !r.full && len(r.changes) == 0 {
		return nil
	}
	r.ended, r.tag = r.ending, stateTag(d.Entries, r.after)
	if d.SIP.Muted || r.tag == r.owed.unless { // RFC 5839 §6.2, §6.3
		r.send = r.full && !r.owed.silent
		return nil
	}
	if err := n.confirm(plain, r); err != nil {
		return err
	}
	r.send = true
	r.contentType, r.body, err = n.config.Policy.Encode(caller, diff.Report{XCAPRoot: n.config.Documents.URL(), Changes: r.changes})
	return err
}

// errOvertaken has a round made again at once.
var errOvertaken = errors.New("access was lost while the resources were read")

// confirm allows for a read that is newer than the last wake-up. Content may then
// be newer than the loss of the right to it, as a group key is that was made
// because of that loss; and a patch may span more changes than were counted.
func (n *Notifier[C]) confirm(ctx context.Context, r *round[C]) error {
	if len(r.sources) == 0 {
		return nil
	}
	// One Sync settles a version for all who are sent a patch to it.
	if slices.ContainsFunc(r.sources, func(s source) bool { return s.base == nil || !s.base.settled.Load() }) {
		if err := n.config.Feed.Sync(ctx); err != nil {
			return err
		}
		for _, s := range r.sources {
			if s.base != nil {
				s.base.settled.Store(true)
			}
		}
	}
	n.mu.Lock()
	overtaken := r.s.changed != 0
	n.mu.Unlock()
	if !overtaken {
		return nil
	}
	caller, err := n.config.Policy.Recheck(ctx, r.dialog.Caller)
	if err != nil {
		return err
	}
	for _, s := range r.sources {
		if _, err := n.config.Documents.Read(ctx, caller, s.key); absent(err) {
			return errOvertaken
		} else if err != nil {
			return err
		}
	}
	if r.dialog.Mode == XCAPPatching {
		for i := range r.changes {
			r.changes[i].Patch = nil
		}
	}
	return nil
}

// conclude records a round, and returns the transaction for its NOTIFY, if it
// has one. It needs the notifier's mutex.
func (n *Notifier[C]) conclude(r *round[C], err error) *wire.Transaction {
	s, now := r.s, n.now()
	surveyed := err == nil && r.after != nil
	r.commit(surveyed)
	if surveyed {
		n.bases.release(s.told)
		s.told = r.after
	} else {
		n.bases.release(r.after)
	}
	if s.phase == removed {
		n.release(s)
		return nil
	}
	switch {
	case errors.Is(err, ErrRejected):
		n.terminate(s, Rejected)
	case errors.Is(err, errTooManyResources):
		n.terminate(s, TooLarge)
	case errors.Is(err, errOvertaken):
		n.repeat(r)
	case err != nil && n.life.Err() == nil:
		n.postpone(r, err)
	case r.incomplete || r.more:
		n.lookAgain(r)
	}
	if err != nil || !r.send {
		if err == nil {
			s.acknowledge()
		}
		n.setPhase(s, idle)
		n.schedule(s, &n.urgent)
		return nil
	}

	if r.left = s.expires - now; r.full {
		r.changed = 0
	} else if !r.more && !r.incomplete {
		s.quietUntil = now + n.config.Interval
	}
	s.cseq++
	changed, final := r.changed, r.ended != ""
	s.transaction = n.endpoint.NewTransaction(func(response *wire.Message, err error) {
		n.answered(s, changed, final, response, err)
	})
	n.setPhase(s, sending)
	return s.transaction
}

// lookAgain has a subscription return to what its round left out.
func (n *Notifier[C]) lookAgain(r *round[C]) {
	s := r.s
	s.changed, s.skipped = cmp.Or(r.changed, n.now()), true
	if !r.more {
		s.changed = n.now()
		s.quietUntil = n.now() + 2*n.config.T1 + rand.N(2*n.config.T1)
	}
}

// postpone keeps a subscription whose resources cannot be read for now. A fetch
// at last ends without its state.
func (n *Notifier[C]) postpone(r *round[C], err error) {
	n.complain(r.dialog, err)
	if n.backOff(r.s) || r.ending == "" {
		n.repeat(r)
	}
}

// repeat gives a subscription back the work of a round that came to nothing.
func (n *Notifier[C]) repeat(r *round[C]) {
	s := r.s
	s.changed, s.skipped = cmp.Or(r.changed, n.now()), true
	if !s.owed.full && s.ending == r.ending {
		s.owed = r.owed
	}
}

// complain logs a failure, but not once for each of thousands of subscriptions.
func (n *Notifier[C]) complain(d *Dialog[C], err error) {
	if now := n.now(); n.complained == 0 || now-n.complained > 10*time.Second {
		n.complained = now
		n.config.Log.Warn("cannot read a subscription's resources; will try again", "subscription", d.ID, "error", err)
	}
}

// backOff sets the time of the next attempt, and reports whether the failures
// have lasted less than a transaction may.
func (n *Notifier[C]) backOff(s *subscription[C]) (recent bool) {
	now, t1 := n.now(), n.config.T1
	if s.failingSince == 0 {
		s.failingSince = now
	}
	pause := min(max(now-s.failingSince, t1), 8*t1)
	s.retryAt = now + pause/2 + rand.N(pause/2)
	return now-s.failingSince < n.endpoint.Timeout()
}

func (s *subscription[C]) acknowledge() {
	s.failingSince = 0
	for i := range s.told {
		s.told[i].unanswered = false
	}
}
