package wire

import (
	"bufio"
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestHeaderValues(t *testing.T) {
	m, _, err := parseHead([]byte("OPTIONS sip:a SIP/2.0\r\n" +
		`m: "a, \"<b>;tag=no" <sip:u@[::1]:7;lr;tag=inner>;TAG = "x;y" , sip:v@h;tag=bare` + "\r\nCONTACT:<sip:w@h>\r\n\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, value := range m.Values("Contact") {
		tag, _ := Param(value, "tag")
		got = append(got, AddressURI(value)+" "+tag)
	}
	if want := []string{"sip:u@[::1]:7;lr;tag=inner x;y", "sip:v@h bare", "sip:w@h "}; !slices.Equal(got, want) {
		t.Errorf("%q, want %q", got, want)
	}
	if got := Quote("a\"\\\r\nB: c"); got != `"a\"\\  B: c"` {
		t.Error(got)
	}
	if _, _, err := parseHead([]byte("OPTIONS sip:a SIP/2.0\r\nFrom: a\nRoute: b\r\n\r\n")); err == nil {
		t.Error("a line feed within a header was accepted")
	}
}

func TestHops(t *testing.T) {
	for uri, want := range map[string]Hop{
		"sip:h": {Host: "h"}, "sips:u@h:1;transport=tcp": {"h", 1, TLS}, "SIP:u@[::1]:5;Transport=Tcp;lr": {"::1", 5, TCP},
		"tel:+1": {}, "*": {}, "sip:h:70000": {}, "sip:a b": {}, "sip:": {}, "sip:[]": {},
	} {
		if got, ok := ParseHop(uri); got != want || ok != (want != Hop{}) {
			t.Errorf("%s: %+v, %v", uri, got, ok)
		}
	}
	for via, want := range map[string]Hop{
		"SIP/2.0/UDP h;branch=a/b": {"h", 0, UDP}, "SIP / 2.0 / tls  [::1] : 9 ;rport": {"::1", 9, TLS}, "SIP/2.0/TCP [::1]": {"::1", 0, TCP}, "": {},
	} {
		if got := SentBy(via); got != want {
			t.Errorf("%s: %+v", via, got)
		}
	}
}

func TestAnswersAreKeptForALifetimeAndThenDropped(t *testing.T) {
	var a answers
	start := time.Now()
	a.begin(answerKey{1}, start, time.Minute)
	a.keep(answerKey{1}, []byte("200"))
	for i, kept := range []bool{true, false} {
		now := start.Add(time.Duration(i+1) * 61 * time.Second)
		a.begin(answerKey{2, byte(i)}, now, time.Minute)
		if _, repeated := a.begin(answerKey{1}, now, time.Minute); repeated != kept {
			t.Errorf("after %d lifetimes: %v", i+1, repeated)
		}
	}
}

func TestTheInboxIsBounded(t *testing.T) {
	var b inbox
	large := &Incoming{Message: &Message{Body: make([]byte, MaxBody)}}
	taken := 0
	for accepted, _ := b.put(large); accepted; accepted, _ = b.put(large) {
		taken++
	}
	if b.take(); taken != maxInbox/MaxBody-1 {
		t.Errorf("it took %d", taken)
	}
	if accepted, _ := b.put(large); !accepted {
		t.Error("no room was made")
	}
}

// Whatever comes in on a stream, what goes out in answer is one message.
func FuzzRequest(f *testing.F) {
	f.Add([]byte("SUBSCRIBE sip:gms@h;auid=a SIP/2.0\r\nv: SIP/2.0/TCP [::1]:5;rport;branch=z, SIP/2.0/UDP h\r\nf: \"a\\\"\" <sip:a@h>;tag=1\r\n" +
		"t: sip:b@h\r\ni: c\r\nCSeq: 1 SUBSCRIBE\r\nm:\r\n <sips:u:p@[::1]:5;transport=tls?x=y>\r\nl: 2\r\n\r\nab"))
	f.Add([]byte("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP h;branch=z\r\nContent-Length: 0\r\n\r\n"))
	e := New(Config{Address: "h:1", Answered: func(int) {}, Log: slog.New(slog.DiscardHandler)})
	f.Fuzz(func(t *testing.T, data []byte) {
		c := &Conn{endpoint: e, flushing: true} // so that what is written stays in its queue
		in := &Incoming{Conn: c, Source: netip.MustParseAddrPort("127.0.0.1:1"), endpoint: e}
		if c.readMessage(bufio.NewReader(bytes.NewReader(data)), in) == nil {
			in.CSeq()
			if hop, ok := ParseHop(AddressURI(in.Get("Contact"))); ok && hop.Host == "" {
				t.Fatal("a hop has no host")
			}
			in.Respond(Response{Status: 400, Warning: string(in.Body[:min(len(in.Body), 300)])})
		}
		answer := string(c.queue)
		e.buffered.Add(-int64(len(answer)))
		if answer != "" && (strings.Index(answer, "\r\n\r\n") != len(answer)-4 || strings.Count(answer, "\n") != strings.Count(answer, "\r\n")) {
			t.Fatalf("the answer is %q", answer)
		}
	})
}
