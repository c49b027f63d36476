package wire

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Above highWater bytes waiting to be written, senders are asked to wait.
	highWater = 256 << 10
	// A connection above highWater is closed if it has maxQueued bytes waiting,
	// or all have maxBuffered between them.
	maxQueued   = 32 << 20
	maxBuffered = 128 << 20
	// chunk is the most that is read or written in one step.
	chunk = 64 << 10
)

var (
	errClosed   = errors.New("the connection was closed")
	errTooLarge = errors.New("the message is too large")
)

// Conn is a TCP or TLS connection. Writing to it never blocks.
type Conn struct {
	endpoint  *Endpoint
	socket    net.Conn
	transport Transport
	remote    netip.AddrPort
	// keptUntil, in Unix seconds, is when the last dialog that uses it expires.
	keptUntil atomic.Int64
	closed    atomic.Bool
	// unanswered counts its requests that wait for a handler or are with one.
	unanswered atomic.Int32

	mu       sync.Mutex
	queue    []byte
	flushing bool
	waiting  []func()
	open     map[*Transaction]struct{}
	key      dialKey // if we dialed it
}

// Keep stops c from being closed as idle before a time. c may be nil.
func (c *Conn) Keep(until time.Time) {
	if c == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keptUntil.Store(max(c.keptUntil.Load(), until.Unix()))
}

func (c *Conn) usable() bool { return c != nil && !c.closed.Load() }

func (c *Conn) serve() {
	defer c.close()
	e := c.endpoint
	if tcp, ok := rawSocket(c.socket).(*net.TCPConn); ok {
		// Often enough for a NAT, and kinder to a battery than Go's 15 seconds.
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: 2 * time.Minute})
	}
	var state *tls.ConnectionState
	if secure, ok := c.socket.(*tls.Conn); ok {
		_ = secure.SetDeadline(time.Now().Add(e.Timeout()))
		if err := secure.Handshake(); err != nil {
			e.Log.Debug("a TLS handshake failed", "from", c.remote, "error", err)
			return
		}
		state = new(secure.ConnectionState())
	}
	r := bufio.NewReaderSize(c.socket, 2048)
	for c.awaitMessage(r) {
		_ = c.socket.SetReadDeadline(time.Now().Add(e.Timeout()))
		in := &Incoming{Transport: c.transport, Source: c.remote, TLS: state, Conn: c, endpoint: e}
		if err := c.readMessage(r, in); err != nil {
			e.Log.Debug("closing a SIP connection", "from", c.remote, "error", err)
			break
		}
		e.receive(in)
	}
	c.linger(r)
}

// linger gives the peer a moment to read our last answers: it may have closed
// only its own direction, and closing with input unread would reset both.
func (c *Conn) linger(r io.Reader) {
	c.mu.Lock()
	pending := c.flushing || c.unanswered.Load() > 0
	c.mu.Unlock()
	if pending {
		deadline := time.Now().Add(c.endpoint.T1)
		_ = c.socket.SetReadDeadline(deadline)
		_, _ = io.Copy(io.Discard, r)
		c.endpoint.sleep(time.Until(deadline))
	}
}

// awaitMessage reads up to the first byte of a message, answering keep-alives
// (RFC 5626 §3.5.1). It fails if the connection ends or is idle.
func (c *Conn) awaitMessage(r *bufio.Reader) bool {
	for breaks := 0; ; {
		_ = c.socket.SetReadDeadline(time.Now().Add(2 * c.endpoint.Timeout()))
		b, err := r.ReadByte()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded) && time.Now().Unix() < c.keptUntil.Load():
		case err != nil:
			return false
		case b == '\n':
			if breaks++; breaks%2 == 0 {
				c.write([]byte("\r\n"), nil)
			}
		case b != '\r':
			return r.UnreadByte() == nil
		}
	}
}

func (c *Conn) readMessage(r *bufio.Reader, in *Incoming) (err error) {
	head := make([]byte, 0, 512)
	for !bytes.HasSuffix(head, []byte("\n\r\n")) && !bytes.HasSuffix(head, []byte("\n\n")) {
		line, err := r.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
		if head = append(head, line...); len(head) > MaxHead {
			return errTooLarge
		}
	}
	if in.Message, _, err = parseHead(head); err != nil {
		return err
	}
	length, err := in.contentLength()
	if err != nil || length < 0 {
		in.refuse(400, "a message on a stream needs a Content-Length")
		return errors.New("no Content-Length")
	}
	if length > MaxBody {
		in.refuse(413, fmt.Sprintf("the body is larger than %d bytes", MaxBody))
		return errTooLarge
	}
	// Memory is spent as the bytes arrive, not as they are announced.
	defer func() { c.endpoint.buffered.Add(-int64(len(in.Body))) }()
	for len(in.Body) < length {
		at, step := len(in.Body), min(length-len(in.Body), max(len(in.Body), 4096), chunk)
		in.Body = slices.Grow(in.Body, step)[:at+step]
		if c.endpoint.buffered.Add(int64(step)) > maxBuffered && at > 0 {
			in.refuse(503, "the server is overloaded")
			return errTooLarge
		}
		if _, err := io.ReadFull(r, in.Body[at:]); err != nil {
			return err
		}
	}
	return nil
}

// write queues data. If that succeeds and t is not nil, t fails when c closes.
func (c *Conn) write(data []byte, t *Transaction) bool {
	c.mu.Lock()
	if c.closed.Load() {
		c.mu.Unlock()
		return false
	}
	if queued := len(c.queue); queued > maxQueued || queued > highWater && c.endpoint.buffered.Load() > maxBuffered {
		c.mu.Unlock()
		c.close()
		return false
	}
	if c.queue == nil {
		c.queue = *spareQueues.Get().(*[]byte)
	}
	c.queue = append(c.queue, data...)
	c.endpoint.buffered.Add(int64(len(data)))
	if t != nil {
		if c.open == nil {
			c.open = map[*Transaction]struct{}{}
		}
		c.open[t] = struct{}{}
	}
	if !c.flushing {
		c.flushing = true
		go c.flush()
	}
	c.mu.Unlock()
	return true
}

// spareQueues saves growing a queue anew after each write of a fan-out, while an
// idle connection still holds none.
var spareQueues = sync.Pool{New: func() any { return new([]byte) }}

// flush runs only while there is something to write.
func (c *Conn) flush() {
	for {
		c.mu.Lock()
		data, waiting := c.queue, c.waiting
		c.queue, c.waiting, c.flushing = nil, nil, len(data) > 0
		c.mu.Unlock()
		for _, resume := range waiting {
			resume()
		}
		if len(data) == 0 {
			return
		}
		for piece := range slices.Chunk(data, chunk) {
			_ = c.socket.SetWriteDeadline(time.Now().Add(c.endpoint.Timeout()))
			if _, err := c.socket.Write(piece); err != nil {
				c.close()
				break
			}
		}
		c.endpoint.buffered.Add(-int64(len(data)))
		if cap(data) <= 2*highWater {
			spareQueues.Put(new(data[:0]))
		}
	}
}

func (c *Conn) congested() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.queue) > highWater
}

// WhenClear calls resume, from another goroutine, once c has room or is closed.
func (c *Conn) WhenClear(resume func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queue) == 0 {
		go resume()
	} else {
		c.waiting = append(c.waiting, resume)
	}
}

func (c *Conn) forget(t *Transaction) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if delete(c.open, t); len(c.open) == 0 {
		c.open = nil
	}
}

func (c *Conn) close() {
	c.mu.Lock()
	already := c.closed.Swap(true)
	open, key := c.open, c.key
	c.open = nil
	c.mu.Unlock()
	if already {
		return
	}
	_ = rawSocket(c.socket).Close()
	e := c.endpoint
	e.mu.Lock()
	delete(e.conns, c)
	if d := e.dialed[key]; d != nil && d.conn == c {
		delete(e.dialed, key)
	}
	e.mu.Unlock()
	for t := range open {
		t.finish(nil, errClosed)
	}
}

func (e *Endpoint) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-e.life.Done():
	}
}
