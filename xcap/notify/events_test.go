package notify_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/notify"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// sample returns a document that is long enough for a patch to be worth sending.
func sample(more string) string {
	return "<doc><note>" + strings.Repeat("A sample. ", 50) + "</note>" + more + "</doc>"
}

func patched(t *testing.T, text string, report *diff.Report) string {
	t.Helper()
	doc, err := xmltree.Parse([]byte(text))
	if err == nil {
		doc, err = diff.Apply(doc, report.Changes[0].Patch)
	}
	if err != nil {
		t.Fatal(err)
	}
	return string(doc.Bytes())
}

func TestRFC5875_A2_A3_Collections(t *testing.T) {
	r := start(t)
	r.put(index, sample(""))
	r.put("tests/users/"+john+"/index", sample(""))
	for _, collection := range []string{home, "tests/users/", "tests/"} {
		fetch := r.udp().Dialog()
		header(t, fetch.Subscribe(200, list(collection), "Expires: 0"), "Expires", "0")
		r.told(fetch, index+" >v1")
	}
	d := r.subscribed(notify.Aggregate, home)
	r.put(home+"another_document", sample(""))
	r.told(d, home+"another_document >v3")
	d.Subscribe(200, list(home))
	r.told(d, home+"another_document >v3", index+" >v1")
	r.put(index, "")
	r.told(d, index+" v1>")
	if got := r.Stats().Subscriptions; got != 1 {
		t.Errorf("%d subscriptions; fetches must leave none", got)
	}
}

func TestRFC5875_A4_Modes(t *testing.T) {
	versions := []string{sample(""), sample("<foo/>"), sample("<foo/><bar/>"), sample("<foo/><bar/><foobar/>"), sample("<bar/><foobar/>")}
	for mode, want := range map[notify.Mode][3]string{
		notify.Aggregate:    {" v1>v2 patch", " v2>v4 patch", " v4>v5 patch"},
		notify.XCAPPatching: {" v1>v2 patch", " v2>v4", " v4>v5 patch"},
		notify.NoPatching:   {" v1>v2", " v2>v4", " v4>v5"},
		"unheard-of":        {" v1>v2", " v2>v4", " v4>v5"},
	} {
		t.Run(string(mode), func(t *testing.T) {
			r := start(t)
			r.put(index, versions[0])
			d := r.subscribed(mode, home)
			r.put(index, versions[1])
			first := d.Next() // unanswered, so the next two changes must wait
			r.put(index, versions[2])
			r.put(index, versions[3])
			if d.Pending() {
				t.Fatal("two NOTIFYs are in flight")
			}
			report, err := diff.Parse(first.Answer(200).Body())
			if err != nil || summary(report)[0] != index+want[0] {
				t.Fatalf("%v\n%s", err, first.Text)
			}
			if merged := r.told(d, index+want[1]); mode == notify.Aggregate && patched(t, versions[1], merged) != versions[3] {
				t.Errorf("wrong patch %s", merged.Changes[0].Patch)
			}
			r.put(index, versions[4])
			if last := r.told(d, index+want[2]); last.Changes[0].Patch != nil && patched(t, versions[3], last) != versions[4] {
				t.Errorf("wrong patch %s", last.Changes[0].Patch)
			}
		})
	}
}

func TestRFC5875_A5_Components(t *testing.T) {
	const id, note = index + "/~~/doc/@id", index + "/~~/doc/x:note?xmlns(x=urn:n)"
	r := start(t)
	r.put(index, "<doc/>")
	d := r.tcp().Dialog()
	d.Subscribe(200, list(id, note))
	r.told(d)
	r.put(index, `<doc id="b&amp;r">A new root</doc>`)
	r.told(d, id+" =b&r")
	r.put(index, `<doc id="b&amp;r" xmlns:n="urn:n"><n:note/></doc>`)
	if got := r.told(d, note+` <n:note xmlns:n="urn:n" xmlns=""/>`).Changes[0].Element.Name.Space; got != "urn:n" {
		t.Errorf("the element is in %q", got)
	}
	r.put(index, `<doc id="b&amp;r" xmlns:n="urn:n"><n:note/><other/></doc>`)
	r.quiet(d)
	r.put(index, `<doc xmlns:n="urn:n"><n:note>`+strings.Repeat("x", 50_000)+`</n:note></doc>`)
	r.told(d, note+" =", id+" gone") // too large to carry
	r.put(index, "")
	r.told(d, note+" gone")
}

func TestRFC5875_A6_ConditionalSubscription(t *testing.T) {
	r := start(t)
	r.put(index, sample(""))
	r.put(shared, sample(""))
	const aggregate = "Event: xcap-diff;diff-processing=aggregate"
	d := r.tcp().Dialog()
	d.Subscribe(200, list(index, shared), aggregate)
	tag := d.Next().Answer(200).Get("SIP-ETag")

	header(t, d.Subscribe(204, list(shared, index), aggregate, "Suppress-If-Match: "+tag, "Expires: 900"), "Expires", "900")
	r.quiet(d)
	r.put(index, sample("<a/>"))
	change := d.Next().Answer(200)
	if !strings.Contains(string(change.Body()), "<a/>") || change.Get("SIP-ETag") == tag {
		t.Fatalf("after a 204:\n%s", change.Text)
	}
	d.Subscribe(200, noBody, "Suppress-If-Match: "+tag)
	full := d.Next().Answer(200)
	tag = change.Get("SIP-ETag")
	header(t, full, "SIP-ETag", tag) // a change is tagged as the whole state

	fresh := r.tcp().Dialog()
	fresh.Subscribe(200, list(index, shared), "Suppress-If-Match: "+tag)
	if m := fresh.Next().Answer(200); len(m.Body()) > 0 || m.Get("Content-Type") != "" || m.Get("SIP-ETag") != tag {
		t.Errorf("a new subscription that matches:\n%s", m.Text)
	}
	fresh.Subscribe(204, noBody, "Suppress-If-Match: "+tag, "Expires: 0")
	r.ended(notify.Unsubscribed)
	r.quiet(fresh)

	d.Subscribe(200, list(index, shared, home+"missing"), "Suppress-If-Match: "+tag)
	r.told(d, index+" >v3", shared+" >v2")
	d.Subscribe(204, noBody, "Suppress-If-Match: *")
	r.put(index, sample("<b/>"))
	r.quiet(d)
	r.change(func() { r.revoked[joe] = true }, joe)
	header(t, d.Next(), "Subscription-State", "terminated;reason=rejected")
}

func TestEveryKindOfReportIsValid(t *testing.T) {
	r := start(t)
	r.put(index, sample(`<e a="1"/>`))
	d := r.subscribed(notify.Aggregate, index, index+"/~~/doc/e", index+"/~~/doc/e/@a")
	for _, text := range []string{sample(`<e a="2"/>`), sample(`<e a="2"/>`), "", sample("<e/>")} {
		r.put(index, text)
		testenv.Valid(t, "xcap/xcap-diff.xsd", d.Next().Answer(200).Body())
	}
}

func TestSelIsEchoedAndEachResourceToldOnce(t *testing.T) {
	r := start(t)
	r.put(index, "<doc/>")
	r.put(shared, "<doc/>")
	const encoded = "tests/users/sip%3Ajoe%40example.com/index"
	d := r.tcp().Dialog()
	d.Subscribe(200, list("tests/", encoded, index, rootURL+shared, "http://elsewhere.example/"+shared, "nonsense", "other/global/x"))
	r.told(d, encoded+" >v1", rootURL+shared+" >v2")
}

func TestAccessThatIsLostAndRegained(t *testing.T) {
	r := start(t)
	r.put(shared, sample(""))
	d := r.subscribed(notify.Aggregate, shared, shared+"/~~/doc/note")
	r.change(func() { r.hidden[shared] = true }, shared)
	r.told(d, shared+" v1>", shared+"/~~/doc/note gone")
	r.put(shared, "<doc>secret</doc>")
	r.quiet(d)
	r.put(shared, "<doc/>")
	r.change(func() { r.hidden[shared] = false }, shared)
	r.told(d, shared+" >v3")
}

func TestContentThatIsNewerThanALossOfAccessIsNotSent(t *testing.T) {
	for _, sel := range []string{shared, shared + "/~~/doc/key"} {
		for _, revoked := range []bool{false, true} {
			r := start(t)
			r.put(shared, sample("<key>old</key>"))
			d := r.subscribed(notify.Aggregate, sel)
			r.onSync.Store(new(func() {
				r.change(func() { r.hidden[shared], r.revoked[joe] = !revoked, revoked }, shared, joe)
			}))
			r.put(shared, sample("<key>secret</key>"))
			if m := d.Next(); strings.Contains(m.Text, "secret") || revoked != strings.Contains(m.Text, "reason=rejected") {
				t.Errorf("it was sent\n%s", m.Text)
			}
		}
	}
}

func TestChangesAreMergedButARejectionIsNotDelayed(t *testing.T) {
	r := start(t, func(c *config) { c.Interval = time.Hour })
	r.put(index, "<a/>")
	d, drained := r.subscribed(notify.NoPatching, index), r.tcp().Dialog()
	r.put(index, "<b/>")
	r.told(d, index+" v1>v2") // the first after a quiet spell
	r.put(index, "<c/>")
	r.quiet(d)
	d.Subscribe(200, noBody)
	r.told(d, index+" >v3")
	r.put(index, "<d/>")
	r.change(func() { r.revoked[joe] = true }, joe)
	if m := d.Next().Answer(200); m.Get("Subscription-State") != "terminated;reason=rejected" || len(m.Body()) > 0 {
		t.Errorf("after a revocation:\n%s", m.Text)
	}
	r.ended(notify.Rejected)

	drained.Subscribe(200, siptest.List(john, shared))
	r.told(drained)
	r.put(shared, "<a/>")
	r.told(drained, shared+" >v5")
	r.put(shared, "<b/>")
	go r.Drain(t.Context())
	r.told(drained, shared+" v5>v6")
	header(t, drained.Subscribe(503, noBody), "Retry-After", "1")
}

func TestTheIntervalEnds(t *testing.T) {
	r := start(t, func(c *config) { c.Interval = 30 * time.Millisecond })
	d := r.subscribed(notify.NoPatching, index)
	r.put(index, "<a/>")
	r.told(d, index+" >v1")
	r.put(index, "<b/>")
	r.told(d, index+" v1>v2")
}

func TestReadsThatFailLoseNothing(t *testing.T) {
	r := start(t, func(c *config) { c.T1 = 100 * time.Millisecond })
	r.put(index, "<a/>")
	r.put(shared, "<a/>")
	d := r.subscribed(notify.NoPatching, index, shared)

	r.change(func() { r.failures[shared] = &xcap.Error{Status: 502, Phrase: "another server is down"} })
	r.put(shared, "<b/>")
	r.put(index, "<b/>")
	r.told(d, index+" v1>v4")
	r.change(func() { delete(r.failures, shared) }) // with no wake-up
	r.told(d, shared+" v2>v3")

	r.change(func() { r.failures[shared] = errors.New("the database is down") })
	d.Subscribe(200, noBody)
	r.quiet(d)
	r.change(func() { delete(r.failures, shared) })
	r.told(d, index+" >v4", shared+" >v3")
}

func TestManyChangesAreSpreadOverNotifies(t *testing.T) {
	const documents = 1500
	r := start(t)
	d := r.tcp().Dialog()
	d.Subscribe(200, list(home))
	first := d.Next()
	for i := range documents {
		r.put(fmt.Sprint(home, i), "<a/>")
	}
	first.Answer(200)
	for seen := map[string]bool{}; len(seen) < documents; {
		m := d.Next().Answer(200)
		report, err := diff.Parse(m.Body())
		if err != nil || len(m.Text) > 60_000 {
			t.Fatalf("%d bytes, %v", len(m.Text), err)
		}
		for _, c := range report.Changes {
			if seen[c.Sel] {
				t.Fatal(c.Sel, "came twice")
			}
			seen[c.Sel] = true
		}
	}
	r.quiet(d)
}

func TestCountFollowsAcknowledgements(t *testing.T) {
	r := start(t)
	r.put(index, "<a/>")
	r.put(shared, "<a/>")
	quick, slow := r.subscribed(notify.NoPatching, "tests/"), r.subscribed(notify.NoPatching, index, shared)
	count := func(path string, subscribers, acknowledged int) {
		t.Helper()
		r.eventually(fmt.Sprint(acknowledged, " have acknowledged"), func() bool {
			return r.Count(t.Context(), keyOf(path)) == notify.Count{Subscribers: subscribers, Acknowledged: acknowledged}
		})
	}
	count(index, 2, 2)
	r.put(index, "<b/>")
	if got := r.Count(t.Context(), keyOf(index)); got.Acknowledged != 0 {
		t.Errorf("%+v before anyone has answered", got)
	}
	quick.Report()
	held := slow.Next()
	count(index, 2, 1)
	r.put(index, "<c/>")
	quick.Report()
	count(shared, 2, 2)
	held.Answer(200)
	held = slow.Next()
	count(index, 2, 1)
	held.Answer(200)
	count(index, 2, 2)
	count(home+"missing", 0, 0)
}
