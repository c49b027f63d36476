package subscriber

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"
)

const (
	keepAliveInterval = 25 * time.Second // below the 30 s after which many NATs forget a UDP flow
	maxInbound        = 256              // connections accepted at once
)

// flow is the way to one of the configured addresses.
type flow struct {
	address string
	local   string // the host:port for Via and Contact
	send    func([]byte) error
	ctx     context.Context // ends when the flow is lost
	cancel  context.CancelCauseFunc
}

// connect returns the present flow, or tries each address once for a new one.
func (a *Agent) connect(ctx context.Context) (*flow, error) {
	began := time.Now()
	select {
	case a.dialing <- struct{}{}:
		defer func() { <-a.dialing }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	a.mu.Lock()
	f, first := a.flow, a.next
	a.mu.Unlock()
	if f != nil {
		return f, nil
	}
	if a.failedAt.After(began) { // those who waited share one attempt
		return nil, a.dialErr
	}
	var failures []error
	for i := range a.config.Addresses {
		index := (first + i) % len(a.config.Addresses)
		f = &flow{address: a.config.Addresses[index]}
		f.ctx, f.cancel = context.WithCancelCause(a.ctx)
		open := a.openStream
		if a.config.Transport == UDP {
			open = a.openDatagrams
		}
		run, err := open(ctx, f)
		if err != nil {
			f.cancel(err)
			failures = append(failures, fmt.Errorf("cannot reach SIP at %s over %s: %w", f.address, a.config.Transport, err))
			continue
		}
		a.mu.Lock()
		a.flow, a.next = f, index
		a.mu.Unlock()
		go run()
		return f, nil
	}
	err := errors.Join(failures...)
	if ctx.Err() == nil {
		a.dialErr, a.failedAt = err, time.Now()
	}
	return nil, err
}

// lose gives a flow up, and has every subscription refresh over the next: the
// notifier may have no other way to reach us.
func (a *Agent) lose(f *flow, cause error) {
	a.mu.Lock()
	current := a.flow == f
	if current {
		a.flow, a.next = nil, (a.next+1)%len(a.config.Addresses)
	}
	a.mu.Unlock()
	f.cancel(cause)
	if current && a.ctx.Err() == nil {
		for _, s := range a.all() {
			s.interrupted(cause)
		}
	}
}

func (a *Agent) openStream(ctx context.Context, f *flow) (run func(), err error) {
	var conn net.Conn
	dialer := &net.Dialer{Timeout: a.config.Timeout}
	if a.config.Transport == TLS {
		conn, err = (&tls.Dialer{NetDialer: dialer, Config: a.config.TLS}).DialContext(ctx, "tcp", f.address)
	} else {
		conn, err = dialer.DialContext(ctx, "tcp", f.address)
	}
	if err != nil {
		return nil, err
	}
	context.AfterFunc(f.ctx, func() { _ = conn.Close() })
	f.local = conn.LocalAddr().String()
	if a.config.Listen && a.config.Transport == TCP {
		if a.listening == "" {
			host, _, _ := net.SplitHostPort(f.local)
			if err := a.listen(net.JoinHostPort(host, "0")); err != nil {
				return nil, err
			}
		}
		f.local = a.listening
	}
	f.send = func(message []byte) error { return a.write(conn, message) }
	return func() {
		a.lose(f, fmt.Errorf("the SIP connection to %s was lost: %w", f.address, a.readStream(conn)))
	}, nil
}

// write needs no lock, since a connection does not interleave its writes.
func (a *Agent) write(conn net.Conn, message []byte) error {
	err := conn.SetWriteDeadline(time.Now().Add(a.config.Timeout))
	if err == nil {
		_, err = conn.Write(message)
	}
	if err != nil {
		_ = conn.Close() // half a message may have left
	}
	return err
}

func (a *Agent) readStream(conn net.Conn) error {
	reader := bufio.NewReader(conn)
	reply := func(message []byte) { _ = a.write(conn, message) } // the next read reports a failure
	for {
		message, err := readMessage(reader)
		if err != nil {
			return err
		}
		a.receive(message, reply)
	}
}

func (a *Agent) listen(address string) error {
	listener, err := new(net.ListenConfig).Listen(a.ctx, "tcp", address)
	if err != nil {
		return err
	}
	a.listening = listener.Addr().String()
	context.AfterFunc(a.ctx, func() { _ = listener.Close() })
	go a.accept(listener)
	return nil
}

func (a *Agent) accept(listener net.Listener) {
	slots := make(chan struct{}, maxInbound)
	for a.ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			time.Sleep(minBackoff) // out of descriptors, or closed
			continue
		}
		select {
		case slots <- struct{}{}:
		default:
			_ = conn.Close()
			continue
		}
		go func() {
			release := context.AfterFunc(a.ctx, func() { _ = conn.Close() })
			_ = a.readStream(conn) // the notifier dials again when it needs to
			release()
			_ = conn.Close()
			<-slots
		}()
	}
}

// openDatagrams uses one socket for every address, and leaves it unconnected,
// so that the Contact stays and any node can send to it.
func (a *Agent) openDatagrams(ctx context.Context, f *flow) (run func(), err error) {
	probe, err := new(net.Dialer).DialContext(ctx, "udp", f.address) // finds the route and sends nothing
	if err != nil {
		return nil, err
	}
	local, remote := probe.LocalAddr().(*net.UDPAddr), probe.RemoteAddr()
	_ = probe.Close()
	if a.datagrams == nil {
		if err := a.bind(local); err != nil {
			return nil, err
		}
	}
	socket := a.datagrams
	f.local = a.listening
	f.send = func(message []byte) error {
		_, err := socket.WriteTo(message, remote)
		return err
	}
	return func() {
		for tick := time.Tick(keepAliveInterval); ; {
			select {
			case <-tick:
				_ = f.send([]byte("\r\n\r\n"))
			case <-f.ctx.Done():
				return
			}
		}
	}, nil
}

// bind finds a port that is free for both UDP and TCP.
func (a *Agent) bind(local *net.UDPAddr) (err error) {
	for range 20 {
		var socket *net.UDPConn
		if socket, err = net.ListenUDP("udp", &net.UDPAddr{IP: local.IP, Zone: local.Zone}); err != nil {
			return err
		}
		if err = a.listen(socket.LocalAddr().String()); err != nil {
			_ = socket.Close()
			continue
		}
		_ = socket.SetReadBuffer(4 << 20) // for a burst to many subscriptions; retransmission covers less
		context.AfterFunc(a.ctx, func() { _ = socket.Close() })
		a.datagrams = socket
		go a.readDatagrams(socket)
		return nil
	}
	return err
}

func (a *Agent) readDatagrams(socket *net.UDPConn) {
	buffer := make([]byte, 1<<16)
	for a.ctx.Err() == nil {
		n, source, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			continue
		}
		if message, err := parser.ParseSIP(buffer[:n]); err == nil {
			a.receive(message, func(reply []byte) { _, _ = socket.WriteToUDPAddrPort(reply, source) })
		}
	}
}
