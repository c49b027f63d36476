package siptest

import (
	"crypto/rand"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/xcap/diff"
)

// Dialog is one subscription of a [Peer].
type Dialog struct {
	// Peer may be changed, for a subscriber that moves.
	Peer *Peer
	// URI is the Request-URI, and CSeq that of the last request.
	URI  string
	CSeq int
	// Seen is the CSeq of the last NOTIFY.
	Seen uint32

	callID, to string
	// branches tell a datagram that was sent again from a new one.
	branches map[string]bool
}

// Dialog returns one that has sent nothing yet.
func (p *Peer) Dialog() *Dialog {
	return &Dialog{Peer: p, URI: "sip:gms@example.org", callID: rand.Text(), to: "<sip:gms@example.org>", branches: map[string]bool{}}
}

// Body is a body and its type.
type Body struct{ Type, Text string }

// List returns a resource list, with an mcptt-info part if there is a token.
func List(token string, entries ...string) Body {
	contentType, body := mcbody.Subscribe{Entries: entries, Info: mcbody.Info{AccessToken: token}}.Encode()
	return Body{contentType, string(body)}
}

// Text returns the dialog's next request. A header such as "Expires: 0" replaces
// the usual one, and one such as "Contact:" removes it.
func (d *Dialog) Text(method string, body Body, headers ...string) string {
	d.CSeq++
	contact := "Contact: <sip:radio@" + d.Peer.Addr + ">"
	if d.Peer.conn != nil {
		contact = strings.TrimSuffix(contact, ">") + ";transport=" + d.Peer.transport + ">"
	}
	usual := []string{
		"From: <sip:radio@example.org>;tag=f" + d.callID, "To: " + d.to, "Call-ID: " + d.callID,
		"CSeq: " + strconv.Itoa(d.CSeq) + " " + method, contact, "Event: xcap-diff",
	}
	if body.Type != "" {
		usual = append(usual, "Content-Type: "+body.Type)
	}
	return d.Peer.request(method, d.URI, usual, headers, body.Text)
}

// Response waits for the answer to the dialog's last request.
func (d *Dialog) Response() *Message {
	d.Peer.t.Helper()
	m := d.Peer.Await("a response", func(m *Message) bool {
		return m.Status != 0 && m.Get("Call-ID") == d.callID && strings.HasPrefix(m.Get("CSeq"), strconv.Itoa(d.CSeq)+" ")
	})
	if m.Status/100 == 2 && strings.HasSuffix(m.Get("CSeq"), "SUBSCRIBE") {
		d.to = m.Get("To")
	}
	return m
}

// Subscribe sends a SUBSCRIBE, and ends the test unless its answer has this status.
func (d *Dialog) Subscribe(status int, body Body, headers ...string) *Message {
	d.Peer.t.Helper()
	d.Peer.Send(d.Text("SUBSCRIBE", body, headers...))
	m := d.Response()
	if m.Status != status {
		d.Peer.t.Fatalf("want %d, got\n%s", status, m.Text)
	}
	return m
}

func (d *Dialog) isNew(m *Message) bool {
	return m.Status == 0 && m.Get("Call-ID") == d.callID && !d.branches[m.Get("Via")]
}

// Next waits for a NOTIFY, and leaves it unanswered.
func (d *Dialog) Next() *Message {
	t := d.Peer.t
	t.Helper()
	m := d.Peer.Await("a NOTIFY", d.isNew)
	if m.CSeq().SeqNo <= d.Seen {
		t.Errorf("the CSeq went from %d to %d", d.Seen, m.CSeq().SeqNo)
	}
	for _, name := range []string{"Event", "Subscription-State", "Contact", "SIP-ETag", "Max-Forwards"} {
		if m.Get(name) == "" {
			t.Errorf("a NOTIFY has no %s:\n%s", name, m.Text)
		}
	}
	d.Seen, d.branches[m.Get("Via")] = m.CSeq().SeqNo, true
	return m
}

// Report waits for a NOTIFY, acknowledges it and returns what it says.
func (d *Dialog) Report() *diff.Report {
	d.Peer.t.Helper()
	m := d.Next().Answer(200)
	report, err := diff.Parse(m.Body())
	if err != nil {
		d.Peer.t.Fatalf("%v:\n%s", err, m.Text)
	}
	return report
}

// Pending reports whether a NOTIFY has come that [Dialog.Next] has not returned,
// up to the answer to an OPTIONS that it sends now.
func (d *Dialog) Pending() bool {
	d.Peer.t.Helper()
	probe := d.Peer.Dialog()
	d.Peer.Send(probe.Text("OPTIONS", Body{}))
	probe.Response()
	d.Peer.mu.Lock()
	defer d.Peer.mu.Unlock()
	for _, m := range d.Peer.received {
		if d.isNew(m) {
			return true
		}
	}
	return false
}
