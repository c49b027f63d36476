// Package siptest is a SIP subscriber for tests that need to see and control each
// message. It sends text as it is given, and parses with sipgo.
package siptest

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcx-csc/csc/xcap/notify"
)

const patience = 60 * time.Second

// Message is one that a [Peer] received.
type Message struct {
	sip.Message
	// Status is zero for a request, and URI empty for a response.
	Status int
	URI    string
	// Text is the message as it came over UDP, or as sipgo writes it.
	Text string
	// Via is how it came: "udp", "tcp" or "tls" over the peer's own connection, or
	// "inbound" over one that the notifier opened.
	Via  string
	From string
	// Order counts the messages that the peer has received.
	Order int

	reply func(string)
}

// All returns the values of the headers of a name.
func (m *Message) All(name string) (values []string) {
	for _, h := range m.GetHeaders(name) {
		values = append(values, h.Value())
	}
	return values
}

// Get returns the values of the headers of a name, joined by commas.
func (m *Message) Get(name string) string { return strings.Join(m.All(name), ", ") }

// Answer responds to a request.
func (m *Message) Answer(status int) *Message {
	m.reply(sip.NewResponseFromRequest(m.Message.(*sip.Request), status, "Test", nil).String())
	return m
}

// Peer has a UDP socket, and on request a TCP listener at the same port and a
// connection to the notifier.
type Peer struct {
	// Addr is that of the UDP socket.
	Addr string

	t         testing.TB
	udp       *net.UDPConn
	listener  net.Listener
	server    string
	conn      net.Conn
	transport string

	mu       sync.Mutex
	received []*Message
	count    int
	arrival  chan struct{}
}

// UDP returns a peer at 127.0.0.1 that sends to a notifier over UDP and refuses TCP.
func UDP(t testing.TB, server string) *Peer { return UDPAt(t, "127.0.0.1", server) }

// UDPAt is [UDP] at another loopback address.
func UDPAt(t testing.TB, host, server string) *Peer {
	t.Helper()
	p := newPeer(t, host, server)
	// A connection keeps the TCP port from being given to another test's listener.
	out, outErr := net.Dial("tcp", p.Addr)
	if outErr != nil {
		t.Fatal(outErr)
	}
	in, inErr := p.listener.Accept()
	if err := errors.Join(inErr, p.listener.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = out.Close(), in.Close() })
	return p
}

// Listening returns a peer that sends over UDP, and accepts TCP too. With a
// configuration it accepts TLS instead.
func Listening(t testing.TB, server string, secure *tls.Config) *Peer {
	t.Helper()
	p := newPeer(t, "127.0.0.1", server)
	go func() {
		for conn, err := p.listener.Accept(); err == nil; conn, err = p.listener.Accept() {
			if secure != nil {
				conn = tls.Server(conn, secure)
			}
			go p.readStream(conn, "inbound")
		}
	}()
	return p
}

func newPeer(t testing.TB, host, server string) *Peer {
	t.Helper()
	udp, listener, err := notify.Listen(t.Context(), net.JoinHostPort(host, "0"))
	if err != nil && host != "127.0.0.1" {
		t.Skipf("this machine has no address %s: %v", host, err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = udp.Close(), listener.Close() })
	p := &Peer{Addr: udp.LocalAddr().String(), t: t, udp: udp, listener: listener, server: server, transport: "udp", arrival: make(chan struct{})}
	go func() {
		buffer := make([]byte, 1<<16)
		for n, from, err := udp.ReadFrom(buffer); err == nil; n, from, err = udp.ReadFrom(buffer) {
			if parsed, err := sip.ParseMessage(bytes.Clone(buffer[:n])); err == nil {
				sender := from
				p.receive(parsed, string(buffer[:n]), "udp", from, func(text string) { _, _ = udp.WriteTo([]byte(text), sender) })
			}
		}
	}()
	return p
}

// To has the peer send over UDP to another notifier from now on.
func (p *Peer) To(server string) *Peer {
	p.server, p.conn, p.transport = server, nil, "udp"
	return p
}

// Connect has the peer send over a new TCP connection, or TLS with a configuration.
func (p *Peer) Connect(server string, secure *tls.Config) *Peer {
	p.t.Helper()
	conn, err := net.Dial("tcp", server)
	if err != nil {
		p.t.Fatal(err)
	}
	if p.transport = "tcp"; secure != nil {
		conn, p.transport = tls.Client(conn, secure), "tls"
	}
	p.conn, p.server = conn, server
	go p.readStream(conn, p.transport)
	return p
}

// Hangup closes the peer's connection.
func (p *Peer) Hangup() { _ = p.conn.Close() }

func (p *Peer) readStream(conn net.Conn, via string) {
	defer conn.Close()
	go func() {
		<-p.t.Context().Done()
		_ = conn.Close()
	}()
	parser := sip.NewParser()
	parser.MaxMessageLength = 64 << 20
	stream, buffer := parser.NewSIPStream(), make([]byte, 1<<16)
	for n, err := conn.Read(buffer); err == nil; n, err = conn.Read(buffer) {
		if err := stream.ParseSIPStream(buffer[:n], func(parsed sip.Message) {
			p.receive(parsed, parsed.String(), via, conn.RemoteAddr(), func(text string) { _, _ = conn.Write([]byte(text)) })
		}); err != nil && !errors.Is(err, sip.ErrParseSipPartial) {
			return
		}
	}
}

func (p *Peer) receive(parsed sip.Message, text, via string, from net.Addr, reply func(string)) {
	m := &Message{Message: parsed, Text: text, Via: via, From: from.String(), reply: reply}
	switch parsed := parsed.(type) {
	case *sip.Response:
		m.Status = parsed.StatusCode
	case *sip.Request:
		m.URI = parsed.Recipient.String()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.count++
	m.Order, p.received = p.count, append(p.received, m)
	close(p.arrival)
	p.arrival = make(chan struct{})
}

// Send sends text as it is.
func (p *Peer) Send(text string) {
	p.t.Helper()
	var err error
	if p.conn != nil {
		_, err = p.conn.Write([]byte(text))
	} else if to, unresolved := net.ResolveUDPAddr("udp", p.server); unresolved != nil {
		err = unresolved
	} else {
		_, err = p.udp.WriteTo([]byte(text), to)
	}
	if err != nil {
		p.t.Fatal(err)
	}
}

// take removes the first message that matches. If there is none, arrival tells of the next.
func (p *Peer) take(matches func(*Message) bool) (m *Message, arrival <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.IndexFunc(p.received, matches); i >= 0 {
		m = p.received[i]
		p.received = slices.Delete(p.received, i, i+1)
	}
	return m, p.arrival
}

// Await waits for a message that matches, and removes it.
func (p *Peer) Await(what string, matches func(*Message) bool) *Message {
	p.t.Helper()
	for deadline := time.After(patience); ; {
		m, arrival := p.take(matches)
		if m != nil {
			return m
		}
		select {
		case <-arrival:
		case <-deadline:
			p.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// request returns the text of a request. A header in changes replaces that of the
// same name, or with no value removes it; others are added.
func (p *Peer) request(method, uri string, headers, changes []string, body string) string {
	headers = append([]string{
		"Via: SIP/2.0/" + strings.ToUpper(p.transport) + " " + p.Addr + ";branch=z9hG4bK" + rand.Text(),
		"Max-Forwards: 70", "Content-Length: " + strconv.Itoa(len(body)),
	}, headers...)
	for _, change := range changes {
		name, _, _ := strings.Cut(change, ":")
		headers = slices.DeleteFunc(headers, func(h string) bool { return strings.HasPrefix(h, name+":") })
	}
	for _, change := range changes {
		if !strings.HasSuffix(change, ":") {
			headers = append(headers, change)
		}
	}
	return fmt.Sprintf("%s %s SIP/2.0\r\n%s\r\n\r\n%s", method, uri, strings.Join(headers, "\r\n"), body)
}
