package notify

import "github.com/mcx-csc/csc/xcap/notify/internal/wire"

// lane is a queue of subscriptions. One may stand in several, and is taken from
// the quickest. The notifier's mutex guards it.
type lane[C any] struct {
	waiting []*subscription[C]
	// listed says that it is among the notifier's lanes.
	listed bool
	// A siding is halted while its connection has no room.
	siding siding[C]
	halted bool
}

// siding names the lane that holds those of another lane whose connection was
// congested. They wait unread, so their changes merge and take no memory, and
// they start again all at once, however many they are.
type siding[C any] struct {
	conn *wire.Conn
	of   *lane[C]
}

func (n *Notifier[C]) enqueue(s *subscription[C], in *lane[C]) {
	in.waiting = append(in.waiting, s)
	n.list(in)
	n.workToDo.Signal()
}

// list gives a lane its next turn, if it has a use for one.
func (n *Notifier[C]) list(l *lane[C]) {
	switch {
	case l.listed || l.halted:
	case len(l.waiting) > 0:
		n.lanes, l.listed = append(n.lanes, l), true
	default:
		l.waiting = nil
		delete(n.sidings, l.siding)
	}
}

// dequeue waits for a queued subscription. It returns nil once the notifier is closed.
func (n *Notifier[C]) dequeue() *subscription[C] {
	for n.life.Err() == nil {
		if len(n.lanes) == 0 {
			n.workToDo.Wait()
			continue
		}
		from := n.lanes[0]
		if n.lanes, from.listed = n.lanes[1:], false; from.halted {
			continue
		}
		s := from.waiting[0]
		from.waiting[0], from.waiting = nil, from.waiting[1:]
		n.list(from)
		if s.phase != queued {
			continue
		}
		if s.paused {
			n.setPhase(s, idle)
		} else if conn := n.endpoint.Congested(s.destination()); conn != nil {
			n.shunt(s, from, conn)
		} else {
			return s
		}
	}
	return nil
}

func (n *Notifier[C]) shunt(s *subscription[C], from *lane[C], conn *wire.Conn) {
	name := siding[C]{conn, from}
	if from.siding.of != nil {
		name.of = from.siding.of
	}
	l := n.sidings[name]
	if l == nil {
		l = &lane[C]{siding: name}
		n.sidings[name] = l
	}
	if l.waiting = append(l.waiting, s); l.halted {
		return
	}
	l.halted = true
	conn.WhenClear(func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		l.halted = false
		n.list(l)
		n.workToDo.Broadcast()
	})
}
