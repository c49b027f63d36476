package notify

import (
	"container/heap"
	"time"

	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

// phase is where a subscription is in its round. It has one NOTIFY in flight at
// most (RFC 5875 §4.7).
type phase uint8

const (
	idle    phase = iota // on the agenda
	queued               // in a lane
	reading              // with a worker
	sending              // until its NOTIFY is answered
	removed
)

// subscription is a dialog that is held here. The notifier's mutex guards it.
// Its times are those of [Notifier.now].
type subscription[C any] struct {
	dialog *Dialog[C]
	// conn is the connection that the subscriber opened, if any.
	conn        *wire.Conn
	transaction *wire.Transaction
	// told is the state that the subscriber was last sent, and topics what that
	// was made of, in order. Only the worker that is reading changes them.
	told   []item
	topics []topic
	// fired are the topics that have changed since, for [XCAPPatching].
	fired  []topic
	owed   owed
	ending Cause

	expires time.Duration
	// changed is when it was woken, or zero if it has looked since.
	changed time.Duration
	// No change is sent before quietUntil, and nothing at all before retryAt.
	quietUntil, retryAt, failingSince time.Duration
	due                               time.Duration
	place                             int // on the agenda, counted from 1

	cseq  uint32 // of the next NOTIFY
	phase phase
	// paused holds back a NOTIFY until the answer to its SUBSCRIBE has left.
	paused bool
	// refreshed says that a SUBSCRIBE came after the last NOTIFY was made.
	refreshed bool
	// skipped says that a document may have changed twice since it was told.
	skipped bool
}

// owed is the NOTIFY that a SUBSCRIBE or a takeover calls for.
type owed struct {
	// If the state has the SIP-ETag unless, the NOTIFY has no body, or with silent is not sent.
	unless       string
	full, silent bool
}

// The methods below need the notifier's mutex.

// add holds a dialog, in place of an older epoch of it.
func (n *Notifier[C]) add(d *Dialog[C], cseq uint32) *subscription[C] {
	if older := n.subscriptions[d.ID]; older != nil {
		n.remove(older)
	}
	s := &subscription[C]{dialog: d, cseq: cseq, expires: n.now() + time.Until(d.Expires)}
	n.subscriptions[d.ID] = s
	n.perSubscriber[d.Subscriber] += d.weight()
	return s
}

// terminate ends a subscription. All that is left is to say so.
func (n *Notifier[C]) terminate(s *subscription[C], cause Cause) {
	if s.ending == "" && s.phase != removed {
		s.ending, s.owed, s.retryAt = cause, owed{}, 0
		n.config.Trace.Ended(s.dialog, cause)
	}
}

func (n *Notifier[C]) remove(s *subscription[C]) {
	if s.phase == removed {
		return
	}
	if s.phase != reading { // or else its worker does this
		n.release(s)
	}
	n.setPhase(s, removed)
	delete(n.subscriptions, s.dialog.ID)
	if n.perSubscriber[s.dialog.Subscriber] -= s.dialog.weight(); n.perSubscriber[s.dialog.Subscriber] == 0 {
		delete(n.perSubscriber, s.dialog.Subscriber)
	}
	if s.transaction != nil {
		go s.transaction.Cancel()
	}
}

func (n *Notifier[C]) release(s *subscription[C]) {
	for _, t := range s.topics {
		n.index.remove(t, s)
	}
	n.bases.release(s.told)
	s.topics, s.told = nil, nil
}

func (n *Notifier[C]) setPhase(s *subscription[C], next phase) {
	if s.phase != idle {
		n.active--
	}
	if next != idle && next != removed {
		n.active++
	}
	if s.phase = next; next != idle && s.place > 0 {
		heap.Remove(&n.agenda, s.place-1)
	}
}

// schedule puts an idle subscription in a lane if it has something to do now, and
// otherwise on the agenda for when it will.
func (n *Notifier[C]) schedule(s *subscription[C], in *lane[C]) {
	if s.phase != idle || s.paused {
		return
	}
	now := n.now()
	if now >= s.expires {
		n.terminate(s, Expired)
	}
	due := s.expires
	switch {
	case s.ending != "":
		due = s.retryAt
	case s.owed.full || s.changed != 0 && n.draining:
		due = min(due, s.retryAt)
	case s.changed != 0:
		due = min(due, max(s.retryAt, s.quietUntil))
	}
	if due <= now {
		n.setPhase(s, queued)
		n.enqueue(s, in)
		return
	}
	if s.due = due; s.place > 0 {
		heap.Fix(&n.agenda, s.place-1)
	} else {
		heap.Push(&n.agenda, s)
	}
	if s.place == 1 {
		n.timer.Reset(due - now)
	}
}

func (n *Notifier[C]) tick() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for now := n.now(); len(n.agenda) > 0 && n.life.Err() == nil; {
		if first := n.agenda[0]; first.due > now {
			n.timer.Reset(first.due - now)
			return
		}
		n.schedule(heap.Pop(&n.agenda).(*subscription[C]), &n.late)
	}
}

// agenda is a heap of the idle subscriptions, which share one timer.
type agenda[C any] []*subscription[C]

func (a agenda[C]) Len() int           { return len(a) }
func (a agenda[C]) Less(i, j int) bool { return a[i].due < a[j].due }

func (a agenda[C]) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].place, a[j].place = i+1, j+1
}

func (a *agenda[C]) Push(x any) {
	s := x.(*subscription[C])
	*a = append(*a, s)
	s.place = len(*a)
}

func (a *agenda[C]) Pop() any {
	last := len(*a) - 1
	s := (*a)[last]
	(*a)[last], *a, s.place = nil, (*a)[:last], 0
	return s
}
