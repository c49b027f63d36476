package notify_test

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/xcap/notify"
)

func TestSubscribeChangeUnsubscribe(t *testing.T) {
	r := start(t)
	for name, peer := range map[string]*siptest.Peer{"udp": r.udp(), "tcp": r.tcp()} {
		d := peer.Dialog()
		accepted := d.Subscribe(200, list(index), "Event: xcap-diff;id=7", "Accept: text/plain, application/xcap-diff+xml;q=1")
		header(t, accepted, "Expires", "3600")
		header(t, accepted, "Allow-Events", "xcap-diff")
		first := d.Next().Answer(200)
		if first.Order < accepted.Order || first.Via != name || first.From != r.addr || !strings.HasPrefix(first.Get("Subscription-State"), "active;expires=3") {
			t.Errorf("over %s, from %s:\n%s", first.Via, first.From, first.Text)
		}
		header(t, first, "Event", "xcap-diff;id=7")
		header(t, first, "From", accepted.Get("To"))
		header(t, first, "To", accepted.Get("From"))
		header(t, first, "Contact", accepted.Get("Contact"))
		etag := r.put(index, "<a/>")
		r.told(d, index+" >"+etag)

		d.Subscribe(403, noBody, "Event: xcap-diff;id=8")
		accepted = d.Subscribe(200, noBody, "Event: xcap-diff;id=7", "Expires: 0")
		last := d.Next().Answer(200)
		if header(t, last, "Subscription-State", "terminated;reason=timeout"); last.Order < accepted.Order {
			t.Error("the NOTIFY left before the 200")
		}
		r.ended(notify.Unsubscribed)
		r.put(index, "")
		r.quiet(d)
		d.Subscribe(481, noBody, "Event: xcap-diff;id=7")
	}
}

func TestOddButValidRequests(t *testing.T) {
	r := start(t)
	for asked, granted := range map[string]string{"423197357": "3600", "4294967295": "3600", "99999999999999999999999": "3600", "60": "60"} {
		d := r.udp().Dialog()
		d.URI = "sip:example.org"
		contact := `Contact: "A, <b>" <sip:radio@` + d.Peer.Addr + `>;expires=5;+g.3gpp.icsi-ref="urn%3Aa,urn%3Ab"`
		header(t, d.Subscribe(200, list(index), "Expires: "+asked, contact), "Expires", granted)
		if m := d.Next().Answer(200); m.URI != "sip:radio@"+d.Peer.Addr {
			t.Errorf("the NOTIFY is for %s", m.URI)
		}
	}
	compact := strings.NewReplacer("\nVia:", "\nv:", "\nFrom:", "\nF :", "\nTo:", "\nt:", "\nCall-ID:", "\ni:", "\nContact:", "\nm:\r\n ",
		"\nEvent:", "\no:", "\nContent-Type:", "\nc:", "\nContent-Length:", "\nl:")
	for _, peer := range []*siptest.Peer{r.udp(), r.tcp()} {
		d := peer.Dialog()
		peer.Send("\r\n\r\n")
		peer.Send(compact.Replace(d.Text("SUBSCRIBE", list(index))))
		if m := d.Response(); m.Status != 200 {
			t.Fatal(m.Text)
		}
		r.told(d)
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	r := start(t, func(c *config) { c.MaxEntries = 2 })
	for _, c := range []struct {
		status       int
		want, header string
		body         siptest.Body
	}{
		{489, "Allow-Events: xcap-diff", "Event: presence", list(index)},
		{489, "must be xcap-diff", "Event:", list(index)},
		{406, "application/xcap-diff+xml", "Accept: text/plain", list(index)},
		{420, "Unsupported: eventlist", "Require: eventlist", list(index)},
		{415, "Accept: application/resource-lists+xml", "Content-Type: text/plain", list(index)},
		{400, "no resource list", "Expires: 5", noBody},
		{400, "not a number", "Expires: -1", list(index)},
		{400, "no Contact", "Contact:", list(index)},
		{400, "not a SIP URI", "Contact: <tel:+1234>", list(index)},
		{400, "Record-Route is not", "Record-Route: <http://a>", list(index)},
		{400, "longer than 8192", "From: <sip:a@b>;tag=" + strings.Repeat("x", 9000), list(index)},
		{400, "with its method", "CSeq: 1 INVITE", list(index)},
		{400, "not as long as", "Content-Length: 5000", list(index)},
		{400, "entry 2 of the resource list: namespace", "Expires: 5", list(index, index+"/~~/doc/namespace::*")},
		{400, "entry 1", "Expires: 5", list(index + "/~~/p:doc")},
		{413, "more than 2 entries", "Expires: 5", list("a", "b", "c")},
		{481, "no such subscription", "To: <sip:gms@example.org>;tag=guess", noBody},
	} {
		if m := r.udp().Dialog().Subscribe(c.status, c.body, c.header); !strings.Contains(m.Text, c.want) {
			t.Errorf("want %q in\n%s", c.want, m.Text)
		}
	}
	for method, status := range map[string]int{"OPTIONS": 200, "INVITE": 405, "PUBLISH": 405, "CANCEL": 481} {
		d := r.udp().Dialog()
		if d.Peer.Send(d.Text(method, noBody)); d.Response().Status != status {
			t.Errorf("%s: want %d", method, status)
		}
	}
	r.tcp().Dialog().Subscribe(413, noBody, "Content-Length: 2000000")
	r.tcp().Dialog().Subscribe(400, noBody, "Content-Length:")
	if got := r.Stats().Subscriptions; got != 0 {
		t.Errorf("%d subscriptions are left", got)
	}
}

func TestADialogHoldsNoMoreOfAHeaderThanItUses(t *testing.T) {
	const dialogs, padding = 100, 30_000
	r := start(t)
	peer, pad := r.tcp(), strings.Repeat("x", padding)
	held := func() int64 {
		r.settle()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for _, start := range []string{"Contact: <sip:radio@" + peer.Addr + ";transport=tcp>;pad=", "Event: xcap-diff;id=1;pad="} {
		before := held()
		for range dialogs {
			d := peer.Dialog()
			d.Subscribe(200, list(index), start+pad)
			d.Report()
		}
		if each := (held() - before) / dialogs; each > padding/2 {
			t.Errorf("with %s and %d bytes more, a dialog holds %d bytes", start, padding, each)
		}
	}
}

func TestLimitsOnSubscriptions(t *testing.T) {
	r := start(t, func(c *config) { c.MaxSubscriptions = 3 })
	peer := r.tcp()
	first := peer.Dialog()
	first.Subscribe(200, siptest.List(john, shared))
	first.Report()
	long := siptest.List(john, slices.Repeat([]string{shared}, 100)...) // which counts as two
	peer.Dialog().Subscribe(403, long)
	first.Subscribe(200, long)
	first.Report()
	peer.Dialog().Subscribe(403, siptest.List(john, shared))
	first.Subscribe(200, list(shared))
	first.Report()
	peer.Dialog().Subscribe(200, siptest.List(john, shared))
	first.Subscribe(403, long)
	peer.Dialog().Subscribe(403, siptest.List(john, shared))
	peer.Dialog().Subscribe(200, list(shared))
	header(t, peer.Dialog().Subscribe(503, list(shared)), "Retry-After", "30")
	first.Subscribe(200, noBody, "Expires: 0")
	first.Next().Answer(200)
	r.eventually("there is room", func() bool { return r.Stats().Subscriptions == 2 })
	peer.Dialog().Subscribe(200, siptest.List(john, shared))
}

func TestARefreshThatIsSentTwice(t *testing.T) {
	r := start(t)
	d := r.udp().Dialog()
	d.Subscribe(200, list(index))
	d.Report()
	refresh := d.Text("SUBSCRIBE", noBody)
	d.Peer.Send(refresh)
	first := d.Response()
	d.Report()
	d.Peer.Send(refresh)
	if second := d.Response(); first.Status != 200 || first.Text != second.Text {
		t.Errorf("first\n%s\nthen\n%s", first.Text, second.Text)
	}
	r.quiet(d)

	// The second may as well come before the first is answered.
	refresh = d.Text("SUBSCRIBE", noBody)
	d.Peer.Send(refresh)
	d.Peer.Send(refresh)
	if first, second := d.Response(), d.Response(); first.Status != 200 || first.Text != second.Text {
		t.Errorf("first\n%s\nthen\n%s", first.Text, second.Text)
	}
	d.Report()
	r.quiet(d)

	d.CSeq = 0
	d.Subscribe(500, noBody)
	d.CSeq = 5
	d.Subscribe(481, noBody, "From: <sip:radio@example.org>;tag=another")
}

func TestARefreshWaitsForTheNotifyInFlight(t *testing.T) {
	r := start(t)
	r.put(index, "<a/>")
	r.put(shared, "<a/>")
	d := r.tcp().Dialog()
	d.Subscribe(200, list(index))
	first := d.Next()
	d.Subscribe(200, list(shared))
	if d.Pending() {
		t.Fatal("two NOTIFYs are in flight")
	}
	first.Answer(200)
	r.told(d, shared+" >v2")
	r.put(index, "<b/>")
	r.quiet(d)
}

func TestExpiry(t *testing.T) {
	r := start(t)
	brief, kept := r.udp().Dialog(), r.udp().Dialog()
	kept.Subscribe(200, list(index), "Expires: 30")
	kept.Report()
	brief.Subscribe(200, list(index))
	brief.Report()
	brief.Subscribe(200, noBody, "Expires: 1")
	m := brief.Next().Answer(200)
	if m.Get("Subscription-State") == "active;expires=1" {
		m = brief.Next().Answer(200)
	}
	header(t, m, "Subscription-State", "terminated;reason=timeout")
	r.ended(notify.Expired)
	r.quiet(kept)
}

func TestAFailedNotify(t *testing.T) {
	for status, cause := range map[int]notify.Cause{481: notify.Refused, 489: notify.Refused, 403: notify.Refused, 408: notify.Unreachable} {
		r := start(t)
		d := r.subscribed(notify.NoPatching, index)
		r.put(index, "<a/>")
		d.Next().Answer(status)
		r.ended(cause)
		r.put(index, "<b/>")
		r.quiet(d)
	}
	r := start(t, func(c *config) { c.T1 = 100 * time.Millisecond })
	r.put(shared, "<a/>")
	d := r.subscribed(notify.NoPatching, index, shared)
	r.put(index, "<a/>")
	d.Next().Answer(100).Answer(503)
	r.told(d, index+" >v2", shared+" >v1") // tried again, with the full state
}

func TestAnUnansweredNotifyIsRepeatedAndThenGivenUp(t *testing.T) {
	r := start(t, impatient)
	d := r.udp().Dialog()
	d.Subscribe(200, list(index))
	first := d.Next()
	d.Peer.Await("the same again", func(m *siptest.Message) bool { return m.Text == first.Text })
	r.ended(notify.Unreachable)
	r.eventually("it is gone", func() bool { return r.Stats().Subscriptions == 0 })
}

func TestOnlyTheSubscriberMovesADialog(t *testing.T) {
	proxy := netip.MustParseAddr("127.0.0.3")
	r := start(t, func(c *config) { c.Proxy = func(a netip.Addr, _ *tls.ConnectionState) bool { return a == proxy } })
	owner, stranger := r.udp(), siptest.UDPAt(t, "127.0.0.2", r.addr)
	d := owner.Dialog()
	d.Subscribe(200, list(index))
	d.Report()

	d.Peer = stranger
	d.Subscribe(403, noBody)
	d.Subscribe(403, list(shared), "Contact:")
	d.Subscribe(200, noBody, "Contact: <sip:radio@"+owner.Addr+">") // which only prolongs it
	d.Peer = owner
	d.Next() // left unanswered: it must not hold up the move

	d.Peer = stranger
	d.Subscribe(200, siptest.List(joe))
	d.Report()
	d.Peer = siptest.UDPAt(t, proxy.String(), r.addr)
	d.Subscribe(200, list(shared))
	d.Report()
}

func TestDialogsMoveBetweenNotifiers(t *testing.T) {
	store := &shelf{saved: map[string]notify.Dialog[string]{}}
	stored := func(c *config) { c.Store = store }
	a := start(t, stored)
	b := a.start(t, stored)
	a.put(index, "<a/>")
	d := a.udp().Dialog()
	d.Subscribe(200, list(index))
	d.Report()
	held := a.Dialogs()[0]

	d.Peer.To(b.addr)
	d.Subscribe(200, noBody)
	header(t, d.Next().Answer(200), "Contact", "<sip:"+b.addr+">")
	d.Peer.To(a.addr) // which has not heard of the move
	d.Subscribe(200, noBody)
	a.told(d, index+" >v1")

	a.Close()
	taken, _ := store.Load(t.Context(), held.ID)
	taken.Epoch, taken.CSeqLimit = taken.Epoch+1, taken.CSeqLimit+notify.CSeqBlock
	b.Resume(taken)
	b.told(d, index+" >v1")
	b.Forget(held.ID, taken.Epoch-1)
	b.put(index, "<b/>")
	b.told(d, index+" v1>v2")
	b.Forget(held.ID, taken.Epoch)
	d.Peer.To(b.addr)
	b.put(index, "<c/>")
	b.quiet(d)
}

func TestCSeqsAreReservedInBlocks(t *testing.T) {
	store := &shelf{saved: map[string]notify.Dialog[string]{}}
	r := start(t, func(c *config) { c.Store = store })
	d := r.subscribed(notify.NoPatching, index)
	id := r.Dialogs()[0].ID
	for i := range notify.CSeqBlock + 10 {
		r.put(index, fmt.Sprintf("<a>%d</a>", i))
		d.Next().Answer(200)
		if saved, _ := store.Load(t.Context(), id); d.Seen >= saved.CSeqLimit {
			t.Fatalf("CSeq %d was sent under the limit %d", d.Seen, saved.CSeqLimit)
		}
	}
	if r.settle(); store.saves != 2 {
		t.Errorf("%d saves, want 2", store.saves)
	}
}
