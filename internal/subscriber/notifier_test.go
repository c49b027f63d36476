package subscriber

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

const patience = time.Minute

func next[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		t.Fatalf("no %T came", value)
	}
	return value
}

// script is a notifier that does only what its test says.
type script struct {
	t        *testing.T
	address  string
	requests chan incoming
	answers  chan *sip.Response
	stop     func() error
}

// incoming is a SUBSCRIBE and the way back to its sender.
type incoming struct {
	*sip.Request
	script *script
	send   func(string)
	hangUp func() error
}

func newScript(t *testing.T, transport Transport, config *tls.Config) *script {
	s := &script{t: t, requests: make(chan incoming, 4096), answers: make(chan *sip.Response, 4096)}
	if transport == UDP {
		socket, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		s.address, s.stop = socket.LocalAddr().String(), socket.Close
		go s.readDatagrams(socket)
	} else {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		if config != nil {
			listener = tls.NewListener(listener, config)
		}
		s.address, s.stop = listener.Addr().String(), listener.Close
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go s.readStream(conn)
			}
		}()
	}
	t.Cleanup(func() { _ = s.stop() })
	return s
}

func (s *script) readDatagrams(socket net.PacketConn) {
	buffer := make([]byte, 1<<16)
	for {
		n, source, err := socket.ReadFrom(buffer)
		if err != nil {
			return
		}
		if message, err := sip.ParseMessage(buffer[:n]); err == nil {
			s.take(message, func(text string) { _, _ = socket.WriteTo([]byte(text), source) }, nil)
		}
	}
}

func (s *script) readStream(conn net.Conn) {
	defer conn.Close()
	reader := bufio.NewReader(conn)
	for message, err := readMessage(reader); err == nil; message, err = readMessage(reader) {
		s.take(message, func(text string) { _, _ = conn.Write([]byte(text)) }, conn.Close)
	}
}

func (s *script) take(message sip.Message, send func(string), hangUp func() error) {
	switch m := message.(type) {
	case *sip.Request:
		s.requests <- incoming{m, s, send, hangUp}
	case *sip.Response:
		s.answers <- m
	}
}

// after returns the next SUBSCRIBE that is no retransmission of an earlier one.
func (s *script) after(earlier ...incoming) incoming {
	s.t.Helper()
	for {
		in, repeated := next(s.t, s.requests), false
		for _, old := range earlier {
			repeated = repeated || old.Via().Value() == in.Via().Value()
		}
		if !repeated {
			return in
		}
	}
}

func lines(headers []string) string { return strings.Join(append(headers, ""), "\r\n") }

func (in incoming) answer(statusLine string, headers ...string) incoming {
	in.send(fmt.Sprintf("SIP/2.0 %s\r\n%s\r\n%s\r\nTo: <sip:gms@example.org>;tag=n\r\n%s\r\n%s\r\nContact: <sip:node@192.0.2.1>\r\n%sContent-Length: 0\r\n\r\n",
		statusLine, in.Via(), in.From(), in.CallID(), in.CSeq(), lines(headers)))
	return in
}

func (in incoming) accept() incoming { return in.answer("200 OK", "Expires: 3600") }

func (in incoming) notifyText(cseq int, state, body string, headers ...string) string {
	return fmt.Sprintf("NOTIFY %s SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK%d\r\nFrom: <sip:gms@example.org>;tag=n\r\nTo: %s\r\n%s\r\n"+
		"CSeq: %[2]d NOTIFY\r\nEvent: xcap-diff\r\nSubscription-State: %[5]s\r\n%sContent-Type: application/xcap-diff+xml\r\nContent-Length: %d\r\n\r\n%s",
		in.Contact().Address.String(), cseq, in.From().Value(), in.CallID(), state, lines(headers), len(body), body)
}

// notify sends a NOTIFY and wants this answer.
func (in incoming) notify(want, cseq int, state, body string, headers ...string) {
	in.script.t.Helper()
	in.send(in.notifyText(cseq, state, body, headers...))
	if got := next(in.script.t, in.script.answers).StatusCode; got != want {
		in.script.t.Fatalf("NOTIFY %d was answered with %d, want %d", cseq, got, want)
	}
}

func (in incoming) continues(earlier incoming) bool {
	return in.CallID().Value() == earlier.CallID().Value() && tagOf(in.To().Params) == "n" && in.CSeq().SeqNo > earlier.CSeq().SeqNo
}

func (in incoming) startsAnew(earlier incoming) bool {
	return in.CallID().Value() != earlier.CallID().Value() && tagOf(in.To().Params) == ""
}
