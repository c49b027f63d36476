package auth

import (
	"crypto/x509"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/org"
)

func TestSourceTrustsOnlyListedProxies(t *testing.T) {
	proxies, err := ParsePeers([]string{"192.0.2.0/28", "2001:db8::1"})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ remote, forwarded, want string }{
		{"198.51.100.1:1", "203.0.113.9", "198.51.100.1"},
		{"192.0.2.1:1", "203.0.113.1, 203.0.113.9, 192.0.2.2", "203.0.113.9"},
		{"[::ffff:192.0.2.1]:1", "203.0.113.9", "203.0.113.9"},
		{"[2001:db8::1]:1", "nonsense", "2001:db8::1"},
	} {
		r := &http.Request{RemoteAddr: c.remote, Header: http.Header{"X-Forwarded-For": {c.forwarded}}}
		if got := Source(r, proxies).String(); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestPeersByCertificate(t *testing.T) {
	list, _ := ParsePeers([]string{"cert:mcptt.example.org"})
	named := func(name string) Peer { return Peer{Certificate: &x509.Certificate{DNSNames: []string{name}}} }
	if !list.Contains(named("MCPTT.example.org")) || list.Contains(named("x.mcptt.example.org")) || list.Contains(Peer{}) {
		t.Error("the list matches the wrong peers")
	}
	if _, err := ParsePeers([]string{"mcptt.example.org"}); err == nil {
		t.Error("a bare name was accepted")
	}
}

func TestEachCallerHasItsOwnRate(t *testing.T) {
	now := time.Now()
	l := NewLimiter(Rates{User: 2, Anonymous: 1}, func() time.Time { return now })
	allowed := func(caller *Caller, source string) (n int) {
		for n < 1000 && l.Wait(caller, netip.MustParseAddr(source)) == 0 {
			n++
		}
		return n
	}
	alice := &Caller{Subject: "a"}
	for i, c := range []struct {
		caller *Caller
		source string
		want   int
	}{
		{alice, "192.0.2.1", 20}, {alice, "192.0.2.2", 0}, {&Caller{Subject: "b"}, "192.0.2.1", 20},
		{&Caller{Subject: "c", Roles: []org.Role{org.Server}}, "192.0.2.1", 1000},
		{Anonymous, "192.0.2.1", 10}, {Anonymous, "2001:db8::1", 10}, {Anonymous, "2001:db8::2", 0},
	} {
		if got := allowed(c.caller, c.source); got != c.want {
			t.Errorf("case %d: %d requests were allowed, want %d", i, got, c.want)
		}
	}
	if now = now.Add(3 * time.Second); allowed(alice, "192.0.2.1") != 6 {
		t.Error("three seconds did not earn six requests")
	}
}
