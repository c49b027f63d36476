package subscriptions_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/internal/subscriptions"
)

// These tests put the tables in states that only a failure leads to.

func TestMain(m *testing.M) { pgtest.Main(m) }

const north = "org.openmobilealliance.groups/global/byGroupID/" + csctest.North

func subscribed(t *testing.T, options ...csctest.Option) (*csctest.Server, *siptest.Dialog) {
	t.Helper()
	t.Parallel()
	s := csctest.Start(t, options...)
	d := siptest.UDP(t, s.SIPAddr).Dialog()
	d.Subscribe(200, siptest.List(s.Token(t, "alice"), north))
	d.Report()
	return s, d
}

func exec(t *testing.T, d *db.DB, sql string) {
	t.Helper()
	if _, err := d.Exec(t.Context(), sql); err != nil {
		t.Fatal(err)
	}
}

func holds(t *testing.T, d *db.DB, condition string) (yes bool) {
	t.Helper()
	if err := d.QueryRow(t.Context(), "SELECT "+condition).Scan(&yes); err != nil {
		t.Fatal(err)
	}
	return yes
}

func awaitHeld(t *testing.T, s *csctest.Server, count string) {
	t.Helper()
	csctest.Eventually(t, "the node holds "+count, func() bool {
		return strings.Contains(string(s.Do(t, "", "GET", "/metrics", "").Body), "\ncsc_sip_subscriptions "+count+"\n")
	})
}

const moveAway = `INSERT INTO sip_nodes VALUES (7, 'elsewhere', '192.0.2.1:5060', now() + interval '1 hour');
	UPDATE subscriptions SET node = 7, epoch = epoch + 1, cseq_limit = cseq_limit + 4096`

func TestADialogThatMovedUnheardIsForgottenAndComesBackWhenTheLeaseEnds(t *testing.T) {
	s, d := subscribed(t, func(c *server.Config) { c.SIP.SIPLease = 2 * time.Second })
	exec(t, s.DB, moveAway)
	s.DB.Wake(db.Everything) // as after a lost connection
	awaitHeld(t, s, "0")

	exec(t, s.DB, `UPDATE sip_nodes SET lease_until = now() WHERE id = 7`)
	if c := d.Report().Changes; len(c) != 1 || c[0].PreviousETag != "" || d.Seen <= 2*4096 {
		t.Errorf("CSeq %d: %+v", d.Seen, c)
	}
}

func TestARefreshAtTheFormerHolderStartsAboveTheNewOne(t *testing.T) {
	s, d := subscribed(t)
	exec(t, s.DB, moveAway)
	d.Subscribe(200, siptest.Body{})
	if d.Report(); d.Seen <= 2*4096 || !holds(t, s.DB, `node <> 7 AND epoch = 3 FROM subscriptions`) {
		t.Errorf("CSeq %d", d.Seen)
	}
}

func TestTheFormerHolderCannotEndADialog(t *testing.T) {
	s, d := subscribed(t)
	d.Subscribe(200, siptest.Body{})
	late := d.Next()
	exec(t, s.DB, moveAway)
	late.Answer(481)
	awaitHeld(t, s, "0")
	s.REST(t, s.Token(t, "admin"), "GET", "/subscription-counts", "").Want(200).Has(`"subscriptions":1`)
}

func TestASaveWhoseAnswerWasLostIsRepeated(t *testing.T) {
	s, d := subscribed(t)
	exec(t, s.DB, `UPDATE subscriptions SET epoch = epoch + 1`)
	d.Subscribe(200, siptest.Body{})
	if d.Report(); d.Seen != 2 {
		t.Errorf("CSeq %d; the dialog need not have moved", d.Seen)
	}
}

func TestATakeoverWhoseAnswerWasLostIsMadeAgain(t *testing.T) {
	s, d := subscribed(t)
	exec(t, s.DB, moveAway)
	s.DB.Wake(db.Everything)
	awaitHeld(t, s, "0")
	exec(t, s.DB, `UPDATE subscriptions SET node = (SELECT id FROM sip_nodes WHERE id <> 7), saved_at = NULL`)
	s.DB.Wake(db.Everything)
	d.Report()
}

func TestMoreDialogsThanOneBatchAreTakenOver(t *testing.T) {
	s, _ := subscribed(t)
	exec(t, s.DB, `INSERT INTO subscriptions (id, node, epoch, cseq_limit, expires_at, subscriber, caller, dialog)
		SELECT i, 0, epoch, cseq_limit, expires_at, subscriber, caller, (dialog::jsonb || jsonb_build_object('id', i::text))::json
		FROM subscriptions, generate_series(1, 1200) i`)
	csctest.Eventually(t, "all are taken", func() bool { return holds(t, s.DB, `count(*) = 1200 FROM subscriptions WHERE node <> 0 AND epoch = 2`) })
}

func TestChangesThatWereMissedAreCaughtUp(t *testing.T) {
	s, d := subscribed(t)
	exec(t, s.DB, `UPDATE documents SET etag = 'unannounced' WHERE name = '`+csctest.North+`'`)
	s.DB.Wake(db.Everything)
	if c := d.Report().Changes; c[0].NewETag != "unannounced" || c[0].PreviousETag == "" {
		t.Errorf("%+v", c)
	}
}

func TestANodeThatDoesNotAnswerIsNamedInTheCount(t *testing.T) {
	s, _ := subscribed(t)
	exec(t, s.DB, moveAway)
	s.REST(t, s.Token(t, "admin"), "GET", "/groups/"+csctest.North+"/acknowledgements", "").Want(200).Has(`"silent_nodes":1`)
}

func TestTheTablesStaySmall(t *testing.T) {
	t.Parallel()
	d := pgtest.New(t)
	exec(t, d, `INSERT INTO sip_nodes VALUES (1, '', '', '-infinity'), (2, '', '', '-infinity'), (3, '', '', now());
		INSERT INTO subscriptions (id, node, epoch, cseq_limit, subscriber, caller, dialog, expires_at, ended_at)
		SELECT id, node, 1, 1, '', '{}', '{}', now() + lifetime, now() - age FROM (
			VALUES ('live', 1, interval '1 hour', NULL::interval), ('unheld', 2, '-1 hour', NULL), ('old', 2, '0', '25 hours')
		) AS s (id, node, lifetime, age)`)
	job := subscriptions.New(subscriptions.Config{DB: d}).Job().Run
	sweep := func() {
		if err := job(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	sweep()
	if !holds(t, d, `(SELECT string_agg(concat(id, ' ', end_cause), ', ' ORDER BY id) FROM subscriptions) = 'live , unheld expired'
		AND ARRAY(SELECT id FROM sip_nodes ORDER BY id) = '{1,3}'`) {
		t.Error("the wrong rows are left")
	}
	exec(t, d, `INSERT INTO subscriptions (id, node, epoch, cseq_limit, subscriber, caller, dialog, expires_at, ended_at)
		SELECT i, 3, 1, 1, '', '{}', '{}', now(), now() - i * interval '1 ms' FROM generate_series(1, 10500) i`)
	if sweep(); !holds(t, d, `count(ended_at) = 10000 AND count(*) = 10001 AND bool_or(id = '1') FROM subscriptions`) {
		t.Error("not the latest 10,000 that ended are left")
	}
}

func TestServersAreListedByIdentityAndPeer(t *testing.T) {
	servers, err := subscriptions.ParseServers([]string{"sip:a@x;user=phone=192.0.2.1", "sip:b@x = 192.0.2.2", "sip:b@x=2001:db8::/32"})
	if err != nil {
		t.Fatal(err)
	}
	for claim, want := range map[[2]string]bool{
		{"sip:a@x;user=phone", "192.0.2.1:1"}: true, {"sip:b@x", "192.0.2.2:1"}: true, {"sip:b@x", "[2001:db8::1]:1"}: true,
		{"sip:b@x", "192.0.2.1:1"}: false, {"sip:c@x", "192.0.2.1:1"}: false,
	} {
		if caller, _ := servers.Asserted(t.Context(), auth.Assertion{Identity: claim[0], Peer: auth.PeerOf(claim[1], nil)}); want != (caller != nil) {
			t.Errorf("%s: %+v", claim, caller)
		}
	}
	if caller, _ := servers.Recheck(t.Context(), &auth.Caller{Subject: "sip:c@x", Asserted: true}); caller != nil {
		t.Error("a server that is no longer listed still counts")
	}
}
