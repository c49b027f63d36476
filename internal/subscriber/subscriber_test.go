package subscriber

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/mcbody"
)

const active = "active;expires=3600"

func newAgent(t *testing.T, config Config) *Agent {
	t.Helper()
	a, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = a.Close() })
	return a
}

// background runs a call that waits for the script.
func background(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

// running is a subscription whose first NOTIFY has been seen.
type running struct {
	*Subscription
	first incoming
	seen  chan Notification
}

func start(t *testing.T, s *script, config Config, answer ...string) running {
	t.Helper()
	config.Addresses = append([]string{s.address}, config.Addresses...)
	a, r := newAgent(t, config), running{seen: make(chan Notification, 16)}
	subscribed := background(func() (err error) {
		r.Subscription, err = a.Subscribe(t.Context(), Request{
			URI: "sip:gms@example.org", Entries: []string{"a"}, Mode: Aggregate,
			Token:    func(context.Context) (string, error) { return strings.Repeat("t", 2000), nil },
			OnNotify: func(n Notification) { r.seen <- n },
		})
		return err
	})
	r.first = s.after().answer("200 OK", append(answer, "Expires: 3600")...)
	if err := next(t, subscribed); err != nil {
		t.Fatal(err)
	}
	r.first.notify(200, 1, active, "state")
	r.want(t, "state", true)
	return r
}

func (r running) want(t *testing.T, body string, full bool) {
	t.Helper()
	if n := next(t, r.seen); string(n.Body) != body || n.Full != full || n.Err != nil {
		t.Fatalf("got %.40q (full: %v, %v), want %.40q (full: %v)", n.Body, n.Full, n.Err, body, full)
	}
}

func entriesOf(t *testing.T, in incoming) []string {
	t.Helper()
	content, err := mcbody.Decode(in.ContentType().Value(), in.Body())
	if err != nil || len(content.AccessToken) != 2000 {
		t.Fatalf("the body has a token of %d bytes: %v", len(content.AccessToken), err)
	}
	return content.Entries
}

func TestLifeOfADialog(t *testing.T) {
	certified := httptest.NewTLSServer(nil)
	defer certified.Close()
	roots := x509.NewCertPool()
	roots.AddCert(certified.Certificate())
	for transport, serverTLS := range map[Transport]*tls.Config{UDP: nil, TCP: nil, TLS: {Certificates: certified.TLS.Certificates}} {
		t.Run(string(transport), func(t *testing.T) {
			s := newScript(t, transport, serverTLS)
			r := start(t, s, Config{Transport: transport, TLS: &tls.Config{RootCAs: roots}}, "Record-Route: <sip:far;lr>, <sip:near;lr>")
			if event := header(r.first, "event"); event != "xcap-diff;diff-processing=aggregate" {
				t.Errorf("Event: %s", event)
			}
			large := strings.Repeat("x", 8000)
			r.first.notify(200, 5, active, large)
			r.first.notify(200, 5, active, large)
			r.first.notify(500, 4, active, "late")
			r.want(t, large, false)

			changed := background(func() error { return r.SetEntries(t.Context(), []string{"b", "c"}) })
			second := s.after(r.first).accept()
			if err := next(t, changed); err != nil || !second.continues(r.first) || second.Recipient.Host != "192.0.2.1" ||
				!slices.Equal(entriesOf(t, second), []string{"b", "c"}) {
				t.Fatalf("%v\n%s", err, second)
			}
			if routes := second.GetHeaders("route"); len(routes) != 2 || routes[0].Value() != "<sip:near;lr>" {
				t.Errorf("the routes are %v", routes)
			}
			second.notify(200, 6, active, "again")
			r.want(t, "again", true)

			closed := background(func() error { return r.Close(t.Context()) })
			last := s.after(r.first, second).answer("200 OK", "Expires: 0")
			last.notify(200, 7, "terminated;reason=timeout", "")
			if err := next(t, closed); err != nil || header(last, "expires") != "0" || !errors.Is(r.Err(), ErrClosed) {
				t.Errorf("closing: %v, %v\n%s", err, r.Err(), last)
			}
			last.notify(481, 8, active, "")
		})
	}
}

func TestRefreshesBeforeTheShortenedLifetimeEnds(t *testing.T) {
	s := newScript(t, TCP, nil)
	r := start(t, s, Config{})
	r.first.notify(200, 2, "active;expires=1", "")
	if refresh := s.after(); !refresh.continues(r.first) {
		t.Errorf("not a refresh:\n%s", refresh)
	}
}

func TestStartsAnewWhenTheDialogIsGone(t *testing.T) {
	for name, end := range map[string]func(*script, running){
		"deactivated": func(_ *script, r running) { r.first.notify(200, 2, "terminated;reason=deactivated", ""); <-r.seen },
		"no reason":   func(_ *script, r running) { r.first.notify(200, 2, "terminated", ""); <-r.seen },
		"481": func(s *script, r running) {
			_ = r.first.hangUp()
			s.after().answer("481 Gone")
		},
		"refused refresh": func(s *script, r running) {
			_ = r.first.hangUp()
			s.after().answer("403 Forbidden")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScript(t, TCP, nil)
			r := start(t, s, Config{})
			end(s, r)
			s.after().answer("503 Later")
			second := s.after().accept()
			if !second.startsAnew(r.first) || !slices.Equal(entriesOf(t, second), []string{"a"}) {
				t.Fatalf("not a new dialog:\n%s", second)
			}
			second.notify(200, 1, active, "anew")
			r.want(t, "anew", true)
		})
	}
}

func TestEndsForGood(t *testing.T) {
	s := newScript(t, TCP, nil)
	r := start(t, s, Config{})
	r.first.notify(200, 2, "Terminated; reason=rejected", "")
	if next(t, r.Done()); !errors.Is(r.Err(), ErrRejected) {
		t.Errorf("ended with %v", r.Err())
	}

	r = start(t, s, Config{})
	r.first.notify(200, 2, "terminated;reason=timeout", "")
	s.after().answer("403 Forbidden", `Warning: 399 x "140 unable to decrypt"`)
	next(t, r.Done())
	if refusal, ok := errors.AsType[*StatusError](r.Err()); !ok || refusal.Code != 403 || !strings.Contains(refusal.Error(), "140") {
		t.Errorf("ended with %v", r.Err())
	}
}

func TestARefusedListLeavesTheOldOne(t *testing.T) {
	s := newScript(t, TCP, nil)
	r := start(t, s, Config{})
	changed := background(func() error { return r.SetEntries(t.Context(), []string{"secret"}) })
	s.after().answer("403 Forbidden")
	if err := next(t, changed); err == nil {
		t.Error("the refusal was not reported")
	}
	if again := s.after(); !again.continues(r.first) || !slices.Equal(entriesOf(t, again), []string{"a"}) {
		t.Errorf("went on with\n%s", again)
	}
}

func TestContinuesAtAnotherNode(t *testing.T) {
	one, two := newScript(t, TCP, nil), newScript(t, TCP, nil)
	r := start(t, one, Config{Addresses: []string{two.address}})
	_, _ = one.stop(), r.first.hangUp()
	moved := two.after().accept()
	if !moved.continues(r.first) {
		t.Fatalf("not a refresh:\n%s", moved)
	}
	moved.notify(200, 1000, active, "taken over")
	r.want(t, "taken over", true)
}

func TestAcceptsAConnectionAtItsContact(t *testing.T) {
	for _, transport := range []Transport{UDP, TCP} {
		r := start(t, newScript(t, transport, nil), Config{Transport: transport, Listen: transport == TCP})
		conn, err := net.Dial("tcp", r.first.Contact().Address.HostPort())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		huge := strings.Repeat("x", 1<<20)
		if _, err := fmt.Fprint(conn, "\r\n\r\n", r.first.notifyText(1000, active, huge)); err != nil {
			t.Fatal(err)
		}
		r.want(t, huge, false)
	}
}

func TestFetchRetransmitsAndTakesAnEarlyNotify(t *testing.T) {
	s := newScript(t, UDP, nil)
	a := newAgent(t, Config{Addresses: []string{s.address}, Transport: UDP})
	var n Notification
	fetched := background(func() (err error) {
		n, err = a.Fetch(t.Context(), Request{URI: "sip:cms@example.org", Asserted: "sip:mcptt@example.org", Entries: []string{"a"}})
		return err
	})
	lost, again := s.after(), s.after()
	if lost.String() != again.String() || header(again, "expires") != "0" || header(again, "p-asserted-identity") != "<sip:mcptt@example.org>" {
		t.Fatalf("first\n%s\nthen\n%s", lost, again)
	}
	again.notify(200, 1, "terminated;reason=timeout", "state")
	again.answer("200 OK", "Expires: 0")
	if err := next(t, fetched); err != nil || string(n.Body) != "state" {
		t.Errorf("fetched %q, %v", n.Body, err)
	}
}

func TestMeetsMinExpiresAndNoticesAMissingNotify(t *testing.T) {
	s := newScript(t, TCP, nil)
	a := newAgent(t, Config{Addresses: []string{s.address}, Timeout: 3 * time.Second})
	subscribed := background(func() error {
		_, err := a.Subscribe(t.Context(), Request{URI: "sip:gms@example.org", Expires: time.Second})
		return err
	})
	s.after().answer("423 Interval Too Brief", "Min-Expires: 600")
	second := s.after().answer("200 OK", "Expires: 600")
	if err := next(t, subscribed); err != nil || header(second, "expires") != "600" {
		t.Fatalf("%v\n%s", err, second)
	}
	if third := s.after(); !third.startsAnew(second) {
		t.Errorf("not a new dialog:\n%s", third)
	}
}

func TestThousandsShareAConnection(t *testing.T) {
	const count = 2000
	s := newScript(t, TCP, nil)
	a := newAgent(t, Config{Addresses: []string{s.address}})
	seen := make(chan string, count)
	var subscribing sync.WaitGroup
	for range count {
		subscribing.Go(func() {
			if _, err := a.Subscribe(t.Context(), Request{URI: "sip:gms@example.org", OnNotify: func(n Notification) { seen <- n.CallID }}); err != nil {
				t.Error(err)
			}
		})
	}
	sources, dialogs := map[int]bool{}, map[string]bool{}
	for range count {
		in := s.after().accept()
		in.notify(200, 1, active, "state")
		sources[in.Via().Port], dialogs[next(t, seen)] = true, true
	}
	if subscribing.Wait(); len(sources) != 1 || len(dialogs) != count {
		t.Errorf("%d dialogs over %d connections", len(dialogs), len(sources))
	}
}

func TestTextStaysOutOfHeaders(t *testing.T) {
	a := newAgent(t, Config{Addresses: []string{newScript(t, TCP, nil).address}})
	for _, request := range []Request{
		{URI: "sip:a\r\nX: y"}, {URI: "sip:a", From: "sip:b>;tag=1"}, {URI: "sip:a", From: "sip:b", Asserted: "sip:c d"}, {},
	} {
		if _, err := a.Subscribe(t.Context(), request); err == nil || !strings.Contains(err.Error(), "is not a URI") {
			t.Errorf("%+v: %v", request, err)
		}
	}
}

func TestLimitsOfAMessage(t *testing.T) {
	for want, text := range map[string]string{
		"exceed 64 KiB":     "NOTIFY sip:a SIP/2.0\r\nX: " + strings.Repeat("x", maxHeaders) + "\r\n\r\n",
		"exceeds 64 MiB":    "NOTIFY sip:a SIP/2.0\r\nContent-Length: 4000000000\r\n\r\n",
		"no Content-Length": "NOTIFY sip:a SIP/2.0\r\nX: y\r\n\r\n",
		"not SIP":           "HTTP/1.1 400 Bad Request\r\n\r\n",
	} {
		if _, err := readMessage(bufio.NewReader(strings.NewReader(text))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
