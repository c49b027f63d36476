package notify_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/xcap/notify"
)

func (r *rig) fill(documents int) {
	for i := range documents {
		r.put(fmt.Sprint(home, i), "<a/>")
	}
}

func arrives(t *testing.T, d *siptest.Dialog, via, transport string) *siptest.Message {
	t.Helper()
	m := d.Next().Answer(200)
	if m.Via != via || !strings.HasPrefix(m.Get("Via"), "SIP/2.0/"+transport+" ") {
		t.Errorf("it came over %s with Via: %s; want %s and %s", m.Via, m.Get("Via"), via, transport)
	}
	return m
}

func TestALargeNotifyToAUDPSubscriber(t *testing.T) {
	r := start(t)
	r.fill(30)
	both, udpOnly := siptest.Listening(t, r.addr, nil).Dialog(), r.udp().Dialog()
	both.Subscribe(200, list(home))
	arrives(t, both, "inbound", "TCP")
	udpOnly.Subscribe(200, list(home))
	if m := arrives(t, udpOnly, "udp", "UDP"); len(m.Text) <= 1300 {
		t.Errorf("only %d bytes", len(m.Text))
	}
	r.put(index, "<a/>")
	arrives(t, both, "udp", "UDP")
	arrives(t, udpOnly, "udp", "UDP")
}

func TestAStateTooLargeForUDP(t *testing.T) {
	r := start(t)
	r.fill(1200)
	d := r.udp().Dialog()
	d.Subscribe(200, list(home))
	header(t, d.Next().Answer(200), "Subscription-State", "terminated;reason=giveup;retry-after=600")
	r.ended(notify.TooLarge)
	d = r.tcp().Dialog()
	d.Subscribe(200, list(home))
	if got := len(d.Report().Changes); got != 1200 {
		t.Errorf("%d documents over TCP", got)
	}
}

func TestLargeSubscribes(t *testing.T) {
	r := start(t)
	var entries []string
	for i := range 4096 {
		entries = append(entries, fmt.Sprint(home, i))
	}
	r.udp().Dialog().Subscribe(200, list(entries[:1100]...)) // near 60 KB
	r.tcp().Dialog().Subscribe(200, list(entries...))
}

func TestATCPSubscriberIsReachedOverItsConnection(t *testing.T) {
	r := start(t)
	unreachable, reachable := r.tcp().Dialog(), siptest.Listening(t, r.addr, nil).Connect(r.addr, nil).Dialog()
	for _, d := range []*siptest.Dialog{unreachable, reachable} {
		d.Subscribe(200, list(index))
		arrives(t, d, "tcp", "TCP")
	}
	r.settle()
	unreachable.Peer.Hangup()
	reachable.Peer.Hangup()
	r.put(index, "<a/>")
	arrives(t, reachable, "inbound", "TCP")
	unreachable.Peer.Connect(r.addr, nil)
	unreachable.Subscribe(200, noBody)
	r.told(unreachable, index+" >v1")
}

func TestASubscriberThatStaysUnreachableIsGivenUp(t *testing.T) {
	r := start(t, impatient)
	d := r.tcp().Dialog()
	d.Subscribe(200, list(index))
	d.Peer.Hangup()
	r.ended(notify.Unreachable)
}

func TestASenderThatClosesItsOwnDirectionIsAnswered(t *testing.T) {
	r := start(t, func(c *config) { c.T1 = 20 * time.Second })
	conn, err := net.Dial("tcp", r.addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, r.tcp().Dialog().Text("SUBSCRIBE", list(index)))
	_ = conn.(*net.TCPConn).CloseWrite()
	if line, err := bufio.NewReader(conn).ReadString('\n'); line != "SIP/2.0 200 OK\r\n" {
		t.Errorf("%q, %v", line, err)
	}
}

func TestTLS(t *testing.T) {
	cert := csctest.NewCertificate(t, "sip.example.org")
	server, client := &tls.Config{Certificates: []tls.Certificate{cert.Pair}}, &tls.Config{RootCAs: cert.Pool, ServerName: "127.0.0.1"}
	r := start(t, withTLS(t, server, client))
	d := siptest.Listening(t, r.addr, server).Connect(r.secure, client).Dialog()
	header(t, d.Subscribe(200, list(index)), "Contact", "<sip:"+r.secure+";transport=tls>")
	arrives(t, d, "tls", "TLS")
	r.settle()
	d.Peer.Hangup()
	r.put(index, "<a/>")
	arrives(t, d, "inbound", "TLS")

	d.Peer.To(r.addr) // the same address, but in clear
	d.Subscribe(403, noBody)
	d.Subscribe(200, noBody, "Contact:")
	arrives(t, d, "inbound", "TLS")
}

func TestRouteSets(t *testing.T) {
	r := start(t)
	first := r.udp()
	near, far := "<sip:"+first.Addr+";lr;ftag=x>;rr=1", `"Far, away" <sip:192.0.2.1;lr>`
	for _, headers := range [][]string{{"Record-Route: " + near + ", " + far}, {"Record-Route: " + near, "Record-Route: " + far}} {
		d := r.udp().Dialog()
		sender := d.Peer
		if m := d.Subscribe(200, list(index), headers...); !strings.Contains(m.Text, "Record-Route: "+near+"\r\nRecord-Route: "+far+"\r\n") {
			t.Error(m.Text)
		}
		for range 2 {
			d.Peer = first
			if m := d.Next().Answer(200); !strings.Contains(m.Text, "\nRoute: "+near+"\r\nRoute: "+far+"\r\n") || m.URI != "sip:radio@"+sender.Addr {
				t.Error(m.Text)
			}
			d.Peer = sender
			d.Subscribe(200, noBody, "Record-Route: <sip:192.0.2.9;lr>") // a refresh changes no route
		}
	}

	d := r.udp().Dialog()
	d.Subscribe(200, list(index), "Record-Route: <sip:"+first.Addr+">, <sip:192.0.2.1;lr>", "Contact: <sip:radio@192.0.2.7>")
	d.Peer = first
	strict := d.Next()
	if header(t, strict, "Route", "<sip:192.0.2.1;lr>, <sip:radio@192.0.2.7>"); strict.URI != "sip:"+first.Addr {
		t.Errorf("a strict router got a request for %s", strict.URI)
	}

	d, hop := r.tcp().Dialog(), siptest.Listening(t, r.addr, nil)
	d.Subscribe(200, list(index), "Record-Route: <sip:"+hop.Addr+";transport=tcp;lr>")
	d.Peer = hop
	arrives(t, d, "inbound", "TCP")
}

func TestNotifiesGoOnlyToTheSenderOrAProxy(t *testing.T) {
	proxy := siptest.UDPAt(t, "127.0.0.3", "")
	r := start(t, func(c *config) {
		c.Proxy = func(a netip.Addr, _ *tls.ConnectionState) bool {
			return a == netip.MustParseAddrPort(proxy.Addr).Addr()
		}
	})
	bystander := siptest.UDPAt(t, "127.0.0.2", r.addr)
	for _, named := range []string{"Contact: <sip:" + bystander.Addr + ">", "Record-Route: <sip:" + bystander.Addr + ";lr>", "Contact: <sip:radio.invalid>"} {
		d := r.udp().Dialog()
		d.Subscribe(200, list(index), named)
		d.Report()
	}
	d := r.udp().Dialog()
	d.Subscribe(200, list(index), "Record-Route: <sip:"+proxy.Addr+";lr>")
	d.Peer = proxy
	d.Report()
}

func TestNAT(t *testing.T) {
	r := start(t)
	for inside, parameter := range map[string]string{"127.0.0.9:5060": "", "127.0.0.1:9": ";rport"} {
		d := r.udp().Dialog()
		m := d.Subscribe(200, list(index), "Via: SIP/2.0/UDP "+inside+";branch=z9hG4bK1"+parameter, "Contact: <sip:radio@"+inside+">")
		_, port, _ := net.SplitHostPort(d.Peer.Addr)
		if via := m.Get("Via"); !strings.Contains(via, ";received=127.0.0.1") || parameter != "" && !strings.Contains(via, ";rport="+port) {
			t.Errorf("Via: %s", via)
		}
		d.Report()
	}
}

func TestSlowSubscribersDelayNoOther(t *testing.T) {
	r := start(t)
	r.put(shared, "<doc>"+strings.Repeat("x", 30_000)+"</doc>")
	// More than there are workers: some never answer, and some never even read.
	silent, writer := r.udp(), r.tcp()
	deaf, err := net.Dial("tcp", r.addr)
	if err != nil {
		t.Fatal(err)
	}
	defer deaf.Close()
	for range 200 {
		silent.Dialog().Subscribe(200, list(index))
	}
	for range 1000 { // 30 MB, far more than the sockets hold
		if _, err := io.WriteString(deaf, writer.Dialog().Text("SUBSCRIBE", list(shared+"/~~/doc"))); err != nil {
			t.Fatal(err)
		}
	}
	r.eventually("all are subscribed", func() bool { return r.Stats().Subscriptions == 1200 })
	d := r.udp().Dialog()
	d.Subscribe(200, list(index))
	d.Report()
	r.put(index, "<a/>")
	r.told(d, index+" >v2")
	if len(r.ends) > 0 {
		t.Error("it was served only once a slow one was given up")
	}

	// Nothing was dropped for the one that reads at last.
	lines := bufio.NewScanner(deaf)
	for notifies := 0; notifies < 1000; {
		if !lines.Scan() {
			t.Fatalf("only %d NOTIFYs: %v", notifies, lines.Err())
		}
		if strings.HasPrefix(lines.Text(), "NOTIFY ") {
			notifies++
		}
	}
}

func TestConnectionsAreBoundedAndIdleOnesClosed(t *testing.T) {
	r := start(t, func(c *config) { c.MaxConnections, c.T1 = 2, 30*time.Millisecond })
	kept := r.subscribed(notify.NoPatching, index)
	dial := func() net.Conn {
		conn, err := net.Dial("tcp", r.addr)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	idle, pong := dial(), make([]byte, 2)
	_, _ = io.WriteString(idle, "\r\n\r\n")
	if _, err := io.ReadFull(idle, pong); err != nil || string(pong) != "\r\n" {
		t.Fatalf("a keep-alive got %q, %v", pong, err)
	}
	for _, conn := range []net.Conn{dial(), idle} {
		if n, err := conn.Read(pong); err == nil {
			t.Errorf("read %q", pong[:n])
		}
	}
	r.put(index, "<a/>")
	arrives(t, kept, "tcp", "TCP")
}
