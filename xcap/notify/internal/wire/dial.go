package wire

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"time"
)

const (
	// udpPatience is how long a UDP peer has to accept TCP. A NAT drops the attempt in silence.
	udpPatience = 700 * time.Millisecond
	// refusalKept is how long one that did not is not asked again.
	refusalKept = 5 * time.Minute
)

// dialKey names a connection that we open. serverName is empty without TLS.
type dialKey struct {
	addr       netip.AddrPort
	serverName string
}

// dial is one attempt to connect, shared by all who wait for it.
type dial struct {
	done chan struct{}
	conn *Conn // guarded by the endpoint's mutex
	err  error
}

func (d Destination) key() dialKey {
	if d.Transport == TLS {
		return dialKey{d.Addr, d.ServerName}
	}
	return dialKey{addr: d.Addr}
}

// connected returns the connection that we have opened to a destination, or nil.
func (e *Endpoint) connected(to Destination) *Conn {
	e.mu.Lock()
	defer e.mu.Unlock()
	if d := e.dialed[to.key()]; d != nil {
		return d.conn
	}
	return nil
}

func (e *Endpoint) refusesTCP(addr netip.AddrPort) bool {
	when, ok := e.refused.Get(addr)
	return ok && time.Since(when) < refusalKept
}

func (e *Endpoint) connect(to Destination) (*Conn, error) {
	key := to.key()
	e.mu.Lock()
	d := e.dialed[key]
	if d != nil && (d.conn == nil || d.conn.usable()) {
		e.mu.Unlock()
		<-d.done
		return d.conn, d.err
	}
	d = &dial{done: make(chan struct{})}
	e.dialed[key] = d
	e.mu.Unlock()

	c, err := e.open(to)
	if err == nil {
		c.mu.Lock()
		c.key = key
		c.mu.Unlock()
	} else if to.Transport == UDP {
		e.refused.Add(to.Addr, time.Now())
	}
	e.mu.Lock()
	if d.conn, d.err = c, err; !c.usable() {
		delete(e.dialed, key)
	}
	e.mu.Unlock()
	close(d.done)
	return c, err
}

func (e *Endpoint) open(to Destination) (*Conn, error) {
	timeout := 16 * e.T1
	if to.Transport == UDP {
		timeout = min(timeout, udpPatience)
	}
	ctx, cancel := context.WithTimeout(e.life, timeout)
	defer cancel()
	var dialer net.Dialer
	// A peer that lists us by address should see the one that we listen on.
	if e.TCP != nil {
		if own := addrPort(e.TCP.Addr()).Addr(); !own.IsUnspecified() && own.Is4() == to.Addr.Addr().Is4() {
			dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(own, 0))
		}
	}
	socket, err := dialer.DialContext(ctx, "tcp", to.Addr.String())
	if err != nil {
		return nil, err
	}
	// With nothing listening on a local port, the system may pick that very port
	// for our end, and TCP then connects the socket to itself.
	if addrPort(socket.LocalAddr()) == to.Addr {
		_ = socket.Close()
		return nil, errClosed
	}
	if to.Transport != TLS {
		return e.adopt(socket, TCP)
	}
	config := &tls.Config{}
	if e.DialTLS != nil {
		config = e.DialTLS.Clone()
	}
	config.ServerName = to.ServerName
	secure := tls.Client(socket, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return e.adopt(secure, TLS)
}
