package gms

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
)

// A relay passes a partner's notifications on to one user's subscriptions here.
// The notifier only ever reads, so the first read starts a relay, and the relay
// wakes a topic to have it read again. It also does so to learn whether anybody
// is still subscribed, and ends if no read follows.

const (
	// relayPatience is how long a read waits for the partner's first word. After
	// that the entry is pending, so that a dead partner keeps no radio from starting.
	relayPatience = 2 * time.Second
	// A relay asks every probeInterval, and waits probePatience for a read.
	probeInterval, probePatience = 5 * time.Minute, time.Minute
	// A refusal, or keys signed this long ago, are fetched again for a new reader.
	refusalLife, keysLife = time.Second, 4 * time.Minute

	maxRelays, maxRelaysPerUser = 50_000, 500
)

type relay struct {
	stop  context.CancelFunc
	ready chan struct{} // closed at the first news

	// These are guarded by relays.mu.
	view    *xcap.View
	absent  error
	heard   time.Time
	probing bool
}

type relays struct {
	mu      sync.Mutex
	all     map[onward]*relay
	perUser map[string]int
	// silent are the partners for whom a read has waited in vain. Until they are
	// heard again no other waits.
	silent map[string]bool
}

func (o onward) topic() string { return "relay:" + o.user + " " + o.resource.String() }

func (r *relay) isStale(o onward) bool {
	age := time.Since(r.heard)
	return !r.heard.IsZero() && !r.probing &&
		(errors.Is(r.absent, xcap.ErrForbidden) && age > refusalLife || o.resource.AUID == keysAUID && r.view != nil && age > keysLife)
}

func (s *Service) readRelay(ctx context.Context, o onward) (*xcap.View, error) {
	db.Watch(ctx, o.topic())
	r, err := s.relayFor(o)
	if err != nil {
		return nil, err
	}
	select {
	case <-r.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s.relays.mu.Lock()
	defer s.relays.mu.Unlock()
	return r.view, r.absent
}

func (s *Service) relayFor(o onward) (*relay, error) {
	rs := &s.relays
	rs.mu.Lock()
	defer rs.mu.Unlock()
	old := rs.all[o]
	r := &relay{ready: make(chan struct{}), absent: xcap.ErrNotFound}
	switch {
	case s.life.Err() != nil:
		return nil, db.ErrUnavailable
	case old != nil && !old.isStale(o):
		old.probing = false
		return old, nil
	case old != nil:
		old.stop()
		r.view, r.absent = old.view, old.absent
	case len(rs.all) >= maxRelays || rs.perUser[o.user] >= maxRelaysPerUser:
		return nil, xcap.Forbidden(fmt.Sprintf("a user may follow %d resources of partners, and a node %d", maxRelaysPerUser, maxRelays))
	default:
		rs.perUser[o.user]++
	}
	var ctx context.Context
	ctx, r.stop = context.WithCancel(s.life)
	rs.all[o] = r
	s.background.Go(func() { s.runRelay(ctx, o, r) })
	return r, nil
}

func (s *Service) runRelay(ctx context.Context, o onward, r *relay) {
	becomeReady := sync.OnceFunc(func() { close(r.ready) })
	defer becomeReady()
	defer r.stop()
	s.relays.mu.Lock()
	if s.relays.silent[o.partner] {
		becomeReady()
	}
	s.relays.mu.Unlock()
	defer time.AfterFunc(relayPatience, func() {
		s.relays.mu.Lock()
		if r.heard.IsZero() {
			s.relays.silent[o.partner] = true
		}
		s.relays.mu.Unlock()
		becomeReady()
	}).Stop()
	box, probe, asked := s.subscribe(ctx, o), time.NewTimer(probeInterval), false
	var latest news
	var retry <-chan time.Time
	for {
		select {
		case latest = <-box:
		case <-retry:
		case <-probe.C:
			if asked = !asked; asked {
				s.askRelay(o, r)
				probe.Reset(probePatience)
			} else if s.dropIfUnread(o, r) {
				return
			} else {
				probe.Reset(probeInterval)
			}
			continue
		case <-ctx.Done():
			return
		}
		view, err := s.relayed(ctx, o, latest)
		if retry = nil; err != nil && !errors.Is(err, xcap.ErrNotFound) && !errors.Is(err, xcap.ErrForbidden) {
			retry = time.After(s.config.PartnerTimeout)
			continue
		}
		s.relays.mu.Lock()
		delete(s.relays.silent, o.partner)
		changed := view != nil || r.view != nil
		r.view, r.absent, r.heard = view, err, time.Now()
		s.relays.mu.Unlock()
		if becomeReady(); changed {
			s.db.Wake(o.topic())
		}
	}
}

// relayed turns news into a view. Keys are encrypted to the user, and pass unopened.
func (s *Service) relayed(ctx context.Context, o onward, n news) (*xcap.View, error) {
	switch {
	case n.absent != nil:
		return nil, n.absent
	case o.resource.AUID == groupAUID:
		return s.fetchGroup(ctx, o.partner, o.resource.Name, o.user)
	case n.change.Kind != diff.Element || n.change.Element == nil:
		return nil, xcap.ErrNotFound
	}
	doc, err := keysDocument(o.resource.Name, n.change.Element.Standalone())
	if err != nil {
		return nil, err
	}
	return &xcap.View{Doc: doc, ETag: digest(doc.Bytes())}, nil
}

func (s *Service) askRelay(o onward, r *relay) {
	s.relays.mu.Lock()
	r.probing = true
	s.relays.mu.Unlock()
	s.db.Wake(o.topic())
}

func (s *Service) dropIfUnread(o onward, r *relay) bool {
	rs := &s.relays
	rs.mu.Lock()
	unread := r.probing && rs.all[o] == r
	if unread {
		delete(rs.all, o)
		if rs.perUser[o.user]--; rs.perUser[o.user] == 0 {
			delete(rs.perUser, o.user)
		}
	}
	rs.mu.Unlock()
	if unread {
		s.db.Wake(o.topic()) // a reader who was only slow starts a new relay
	}
	return unread
}
