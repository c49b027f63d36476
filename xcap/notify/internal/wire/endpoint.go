package wire

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

// Config describes an [Endpoint].
type Config struct {
	// The sockets, of which any may be nil. TLS yields *tls.Conn.
	UDP      *net.UDPConn
	TCP, TLS net.Listener
	// Address and SecureAddress are the host and port in our Via.
	Address, SecureAddress string
	// DialTLS is for the connections that we open.
	DialTLS        *tls.Config
	MaxConnections int
	// T1 is the estimate of the round-trip time (RFC 3261 §17.1.1.1).
	T1 time.Duration
	// Handle must answer the request. It is called from many goroutines.
	Handle func(*Incoming)
	// Answered is told the status of each response that is sent for the first time.
	Answered func(status int)
	Log      *slog.Logger
}

// Endpoint sends and receives on a set of sockets.
type Endpoint struct {
	Config
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup

	inbox   inbox
	answers answers
	pacer   pacer
	// refused remembers when a UDP peer last did not accept TCP.
	refused *lru.Cache[netip.AddrPort, time.Time]
	// buffered counts the bytes that all connections hold for reading and writing.
	buffered atomic.Int64

	mu           sync.Mutex
	conns        map[*Conn]struct{}
	dialed       map[dialKey]*dial
	transactions map[string]*Transaction
}

// New returns an endpoint that owns the sockets and has not begun to read them.
func New(config Config) *Endpoint {
	e := &Endpoint{
		Config: config,
		conns:  map[*Conn]struct{}{}, dialed: map[dialKey]*dial{}, transactions: map[string]*Transaction{},
	}
	e.refused, _ = lru.New[netip.AddrPort, time.Time](1 << 14) // fails only for a size below 1
	e.life, e.end = context.WithCancel(context.Background())
	e.pacer.answered = make(chan struct{}, 1)
	return e
}

// Start begins to read.
func (e *Endpoint) Start() {
	if e.UDP != nil {
		_ = e.UDP.SetReadBuffer(8 << 20) // the system grants what it will
		e.running.Go(e.readDatagrams)
	}
	if e.TCP != nil {
		e.running.Go(func() { e.accept(e.TCP, TCP) })
	}
	if e.TLS != nil {
		e.running.Go(func() { e.accept(e.TLS, TLS) })
	}
}

// Timeout is how long a transaction may last (Timers F and J).
func (e *Endpoint) Timeout() time.Duration { return 64 * e.T1 }

// Connections returns the number of open connections.
func (e *Endpoint) Connections() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.conns)
}

// Close closes all sockets and waits for the handlers. Open transactions fail.
func (e *Endpoint) Close() {
	e.mu.Lock()
	e.end()
	conns, transactions := e.conns, e.transactions
	e.conns, e.transactions = map[*Conn]struct{}{}, map[string]*Transaction{}
	e.mu.Unlock()
	if e.UDP != nil {
		_ = e.UDP.Close()
	}
	for _, listener := range []net.Listener{e.TCP, e.TLS} {
		if listener != nil {
			_ = listener.Close()
		}
	}
	for c := range conns {
		c.close()
	}
	for _, t := range transactions {
		t.Cancel()
	}
	e.running.Wait()
}

func (e *Endpoint) readDatagrams() {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := e.UDP.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		// What is left of a keep-alive is empty.
		if data := bytes.TrimLeft(buffer[:n], "\r\n"); err == nil && len(data) > 0 {
			e.receiveDatagram(data, unmap(from))
		}
	}
}

func (e *Endpoint) receiveDatagram(data []byte, from netip.AddrPort) {
	m, n, err := parseHead(data)
	if err != nil {
		e.Log.Debug("dropped a datagram", "from", from, "error", err)
		return
	}
	in := &Incoming{Message: m, Transport: UDP, Source: from, endpoint: e}
	body := data[n:]
	if length, err := m.contentLength(); err != nil || length > len(body) {
		in.refuse(400, "the body is not as long as Content-Length says") // RFC 3261 §18.3
		return
	} else if length >= 0 {
		body = body[:length]
	}
	m.Body = bytes.Clone(body)
	e.receive(in)
}

func (e *Endpoint) accept(listener net.Listener, transport Transport) {
	for {
		socket, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			e.Log.Warn("cannot accept a SIP connection", "error", err)
			select {
			case <-time.After(time.Second):
			case <-e.life.Done():
			}
			continue
		}
		if _, err := e.adopt(socket, transport); err != nil {
			e.Log.Debug("refused a SIP connection", "from", socket.RemoteAddr(), "error", err)
		}
	}
}

var errTooManyConnections = errors.New("there are too many connections")

// adopt serves a connection, or closes it.
func (e *Endpoint) adopt(socket net.Conn, transport Transport) (*Conn, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.conns) >= e.MaxConnections || e.life.Err() != nil {
		_ = rawSocket(socket).Close()
		return nil, errTooManyConnections
	}
	c := &Conn{endpoint: e, socket: socket, transport: transport, remote: addrPort(socket.RemoteAddr())}
	e.conns[c] = struct{}{}
	e.running.Go(c.serve)
	return c, nil
}

// rawSocket is what to close, since closing a TLS connection may block on a write.
func rawSocket(socket net.Conn) net.Conn {
	if secure, ok := socket.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return socket
}
