package e2e

import (
	"bytes"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
)

// radioTap relays TCP connections to a server, and records what passes.
type radioTap struct {
	address string

	mu       sync.Mutex
	up, down bytes.Buffer
	open     []net.Conn
	// alter, if set, changes each read, and keeps its length.
	alter func([]byte)
}

func newRadioTap(t *testing.T, target string, alter func([]byte)) *radioTap {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	tap := &radioTap{address: listener.Addr().String(), alter: alter}
	t.Cleanup(func() { _ = listener.Close(); tap.cut() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			tap.mu.Lock()
			tap.open = append(tap.open, near, far)
			tap.mu.Unlock()
			go tap.relay(far, near, &tap.up)
			go tap.relay(near, far, &tap.down)
		}
	}()
	return tap
}

func (tap *radioTap) relay(to io.WriteCloser, from io.Reader, record *bytes.Buffer) {
	defer to.Close()
	buffer := make([]byte, 1<<16)
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		if tap.alter != nil {
			tap.alter(buffer[:n])
		}
		tap.mu.Lock()
		record.Write(buffer[:n])
		tap.mu.Unlock()
		_, _ = to.Write(buffer[:n])
	}
}

// cut breaks the present connections.
func (tap *radioTap) cut() {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	for _, conn := range tap.open {
		_ = conn.Close()
	}
	tap.open = nil
}

func (tap *radioTap) recorded() (up, down []byte) {
	tap.mu.Lock()
	defer tap.mu.Unlock()
	return bytes.Clone(tap.up.Bytes()), bytes.Clone(tap.down.Bytes())
}

// config reaches the server with SIP through the tap.
func (tap *radioTap) config(s *csctest.Server) client.Config {
	return client.Config{Server: s.URL, SIP: []string{tap.address}}
}

// radioRequest is a SIP request that has a body.
type radioRequest struct {
	*sip.Request
	parts []mcbody.Part
}

// radioRequests reads one direction of a recording.
func radioRequests(t *testing.T, stream []byte) (requests []radioRequest) {
	t.Helper()
	parser := sip.NewParser().NewSIPStream()
	_ = parser.ParseSIPStream(stream, func(m sip.Message) { // the last may be under way
		if request, ok := m.(*sip.Request); ok && len(m.Body()) > 0 {
			parts, err := mcbody.Split(request.ContentType().Value(), m.Body())
			if err != nil {
				t.Fatal(err)
			}
			requests = append(requests, radioRequest{request, parts})
		}
	})
	if requests == nil {
		t.Fatalf("no request has a body:\n%s", stream)
	}
	return requests
}
