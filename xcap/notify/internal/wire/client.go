package wire

import (
	"crypto/rand"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxSafeDatagram is the largest request that goes over UDP while TCP is to
	// be had (RFC 3261 §18.1.1), and maxDatagram the largest that can at all.
	maxSafeDatagram = 1300
	maxDatagram     = 65507
)

// The ways in which a transaction fails, apart from errors of the network.
var (
	ErrTimeout  = errors.New("no answer")
	ErrCanceled = errors.New("canceled")
	ErrTooLarge = errors.New("too large for UDP, and TCP is refused")
)

// Destination says how to reach a peer. The ways are tried in this order: Conn,
// unless Detour is set; UDP, if that is the Transport and the request is small;
// a connection to Addr; Conn; UDP, if AllowUDP is set.
type Destination struct {
	// Conn is the connection that the peer opened, or nil.
	Conn *Conn
	// Detour says that Addr is not the peer at the other end of Conn.
	Detour    bool
	Transport Transport
	Addr      netip.AddrPort
	// ServerName is what the certificate at Addr must name.
	ServerName string
	AllowUDP   bool
}

// Transaction is a non-INVITE client transaction (RFC 3261 §17.1.2). While it
// waits it holds a timer and no goroutine.
type Transaction struct {
	endpoint *Endpoint
	branch   string
	done     func(*Message, error)
	finished atomic.Bool

	mu       sync.Mutex
	timer    *time.Timer
	deadline time.Time
	conn     *Conn
	// A datagram is sent again after each interval.
	datagram []byte
	to       netip.AddrPort
	interval time.Duration
}

// Request is a request to be sent.
type Request struct {
	Method, URI string
	// Rest is all that follows the Via: whole headers, the empty line and the body.
	Rest []byte
}

// NewTransaction returns a transaction that calls done exactly once, with a
// final response or an error. done must not block.
func (e *Endpoint) NewTransaction(done func(*Message, error)) *Transaction {
	return &Transaction{endpoint: e, branch: "z9hG4bK" + rand.Text()[:16], done: done}
}

// Send starts t. It does not wait for the peer, whatever state that is in.
func (t *Transaction) Send(to Destination, r Request) {
	e := t.endpoint
	t.mu.Lock()
	e.mu.Lock()
	if !t.finished.Load() {
		e.transactions[t.branch] = t
		t.deadline, t.timer = time.Now().Add(e.Timeout()), time.AfterFunc(e.Timeout(), t.tick)
	}
	e.mu.Unlock()
	t.mu.Unlock()

	switch {
	case e.life.Err() != nil || t.finished.Load():
		t.Cancel()
	case !to.Detour && t.sendOn(to.Conn, r):
	case to.Transport == UDP && e.UDP != nil && t.sendSmall(to, r):
	case t.sendOn(e.connected(to), r):
	default:
		go t.dialAndSend(to, r)
	}
}

// sendSmall sends over UDP if there is no call to try TCP first.
func (t *Transaction) sendSmall(to Destination, r Request) bool {
	data := t.encode(r, UDP)
	if len(data) > maxSafeDatagram && (len(data) > maxDatagram || !t.endpoint.refusesTCP(to.Addr)) {
		return false
	}
	t.sendDatagram(data, to.Addr)
	return true
}

func (t *Transaction) dialAndSend(to Destination, r Request) {
	c, err := t.endpoint.connect(to)
	switch {
	case t.finished.Load(), t.sendOn(c, r), t.sendOn(to.Conn, r):
	case to.AllowUDP && t.endpoint.UDP != nil:
		if data := t.encode(r, UDP); len(data) <= maxDatagram {
			t.sendDatagram(data, to.Addr)
		} else {
			t.finish(nil, ErrTooLarge)
		}
	case err != nil:
		t.finish(nil, err)
	default:
		t.finish(nil, errClosed)
	}
}

func (t *Transaction) encode(r Request, transport Transport) []byte {
	b := make([]byte, 0, 160+len(r.URI)+len(r.Rest))
	b = append(append(append(append(b, r.Method...), ' '), r.URI...), " SIP/2.0\r\n"...)
	b = AppendHeader(b, "Via", "SIP/2.0/", string(transport), " ", t.endpoint.AddressFor(transport), ";branch=", t.branch, ";rport")
	return append(b, r.Rest...)
}

func (t *Transaction) sendOn(c *Conn, r Request) bool {
	if !c.usable() {
		return false
	}
	t.mu.Lock()
	t.conn = c
	t.mu.Unlock()
	sent := c.write(t.encode(r, c.transport), t)
	if t.finished.Load() {
		c.forget(t)
	}
	return sent
}

func (t *Transaction) sendDatagram(data []byte, to netip.AddrPort) {
	e := t.endpoint
	e.pacer.admit(t)
	t.mu.Lock()
	if !t.finished.Load() {
		t.datagram, t.to, t.interval = data, to, e.T1
		t.timer.Reset(t.interval)
	}
	t.mu.Unlock()
	if _, err := e.UDP.WriteToUDPAddrPort(data, to); err != nil {
		t.finish(nil, err)
	}
}

// tick is Timers E and F.
func (t *Transaction) tick() {
	t.mu.Lock()
	data, to, left := t.datagram, t.to, time.Until(t.deadline)
	if data != nil && left > 0 {
		t.interval = min(2*t.interval, 8*t.endpoint.T1)
		t.timer.Reset(min(t.interval, left))
	}
	t.mu.Unlock()
	if data == nil || left <= 0 {
		t.finish(nil, ErrTimeout)
		return
	}
	_, _ = t.endpoint.UDP.WriteToUDPAddrPort(data, to) // the next tick tries again
}

// Cancel ends t with [ErrCanceled], unless it has ended.
func (t *Transaction) Cancel() { t.finish(nil, ErrCanceled) }

func (t *Transaction) finish(response *Message, err error) {
	if t.finished.Swap(true) {
		return
	}
	t.mu.Lock()
	if t.timer != nil {
		t.timer.Stop()
	}
	conn, paced, done := t.conn, t.datagram != nil, t.done
	t.conn, t.datagram, t.done = nil, nil, nil
	t.mu.Unlock()
	e := t.endpoint
	e.mu.Lock()
	delete(e.transactions, t.branch)
	e.mu.Unlock()
	if conn != nil {
		conn.forget(t)
	}
	if paced {
		e.pacer.release()
	}
	done(response, err)
}

func (e *Endpoint) receiveResponse(m *Message) {
	branch, _ := Param(m.Via(), "branch")
	e.mu.Lock()
	t := e.transactions[branch]
	e.mu.Unlock()
	switch {
	case t == nil:
	case m.Status >= 200:
		t.finish(m, nil)
	default:
		t.mu.Lock()
		t.interval = 8 * e.T1 // T2, once the request is known to have arrived
		t.mu.Unlock()
	}
}

// Congested returns the connection to a destination if a request would only
// lengthen its queue, and otherwise nil.
func (e *Endpoint) Congested(to Destination) *Conn {
	c := to.Conn
	if to.Detour || !c.usable() {
		c = e.connected(to)
	}
	if c.usable() && c.congested() {
		return c
	}
	return nil
}

const (
	paceWindow = 64
	paceWait   = 4 * time.Millisecond
)

// pacer keeps a burst of datagrams from overflowing the socket buffers of a
// proxy, and of ourselves with the answers. Each waits for the answer to the one
// paceWindow before it, but only until that is paceWait old, so that peers who
// never answer cannot slow the others below 16,000 a second.
type pacer struct {
	answered chan struct{}

	mu     sync.Mutex
	next   int
	recent [paceWindow]struct {
		t    *Transaction
		sent time.Time
	}
}

func (p *pacer) admit(t *Transaction) {
	p.mu.Lock()
	defer p.mu.Unlock()
	slot := &p.recent[p.next]
	for slot.t != nil && !slot.t.finished.Load() && time.Since(slot.sent) < paceWait {
		select {
		case <-p.answered:
		case <-time.After(paceWait - time.Since(slot.sent)):
		}
	}
	slot.t, slot.sent, p.next = t, time.Now(), (p.next+1)%paceWindow
}

func (p *pacer) release() {
	select {
	case p.answered <- struct{}{}:
	default:
	}
}
