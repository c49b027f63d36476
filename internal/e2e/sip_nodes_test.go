package e2e

import (
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/siptest"
)

// sipFrom waits for the full state of north from one node.
func sipFrom(t *testing.T, d *siptest.Dialog, node, etag string) {
	t.Helper()
	m := d.Next().Answer(200)
	if body := string(m.Body()); m.From != node || !strings.Contains(m.Get("Contact"), node) ||
		!strings.Contains(body, `new-etag="`+etag+`"`) || strings.Contains(body, "previous-etag") {
		t.Fatalf("want %s in full from %s; %s sent\n%s", etag, node, m.From, m.Text)
	}
}

// sipSpread waits until north's subscribers and acknowledgements are as given.
func sipSpread(t *testing.T, h csctest.HTTP, token string, subscribers, acknowledged int) (got api.Acknowledgements) {
	t.Helper()
	csctest.Eventually(t, "the count is right", func() bool {
		got = csctest.JSON[api.Acknowledgements](h.REST(t, token, "GET", "/groups/"+csctest.North+"/acknowledgements", "").Want(200))
		return got.Spread == api.Spread{Subscribers: subscribers, Acknowledged: acknowledged} && got.SilentNodes == 0
	})
	return got
}

func TestSIPANewContactOutlivesARestart(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, sipAtOnce)
	admin := s.Token(t, "admin")
	d, gone := sipUDP(t, s), sipUDP(t, s)
	for _, each := range []*siptest.Dialog{d, gone} {
		each.Subscribe(200, siptest.List(s.Token(t, "alice"), sipNorth), sipAggregate)
		each.Report()
	}
	gone.Subscribe(200, sipNoBody, "Expires: 0")
	gone.Next().Answer(200)
	d.Peer = siptest.UDP(t, s.SIPAddr)
	d.Subscribe(200, sipNoBody, sipAggregate)
	etag := d.Report().Changes[0].NewETag

	s = s.Restart(t)
	sipFrom(t, d, s.SIPAddr, etag)
	sipTold(t, d, etag, sipRename(t, s.HTTP, admin, "After"))
	gone.Subscribe(481, sipNoBody)
}

func TestSIPAnyNodeServesARefreshAndTakesOver(t *testing.T) {
	t.Parallel()
	a := csctest.Start(t, sipAtOnce)
	b := a.Node(t)
	admin := a.Token(t, "admin")
	d := sipUDP(t, a)
	d.Subscribe(200, siptest.List(a.Token(t, "alice"), sipNorth))
	first := d.Report().Changes[0].NewETag
	second := sipRename(t, b.HTTP, admin, "Second")
	sipTold(t, d, first, second)

	for _, node := range []*csctest.Server{b, a, b} {
		d.Peer.To(node.SIPAddr)
		d.Subscribe(200, sipNoBody)
		sipFrom(t, d, node.SIPAddr, second)
	}
	third := sipRename(t, a.HTTP, admin, "Third")
	sipTold(t, d, second, third)
	sipSpread(t, a.HTTP, admin, 1, 1) // so only one node holds it
	if d.Pending() {
		t.Fatalf("a second NOTIFY:\n%s", d.Next().Text)
	}

	b.Close()
	sipFrom(t, d, a.SIPAddr, third)
}

func TestSIPTakeoverFromANodeThatWasKilled(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.SIP.SIPLease, c.SIP.NotifyInterval = 2*time.Second, 0 })
	doomed := csctest.Serve(t, "--database-url", s.Config.Storage.DatabaseURL, "--data-dir", filepath.Join(t.TempDir(), "data"),
		"--seal-key-file", s.Config.Storage.SealKeyFile, "--public-url", s.Config.PublicURL, "--sip-lease", "8s")
	admin := s.Token(t, "admin")
	d := siptest.UDP(t, doomed.SIPAddr).Dialog()
	d.Subscribe(200, siptest.List(s.Token(t, "alice"), sipNorth))
	d.Report()

	doomed.Kill()
	missed := sipRename(t, s.HTTP, admin, "Missed")
	sipFrom(t, d, s.SIPAddr, missed)
	sipTold(t, d, missed, sipRename(t, s.HTTP, admin, "Next"))
}

func TestSIPDialogsStayWhereTheyAreWhileTheDatabaseIsAway(t *testing.T) {
	t.Parallel()
	const lease = 4 * time.Second
	a := csctest.Start(t, func(c *server.Config) { c.SIP.SIPLease, c.SIP.NotifyInterval = lease, 0 })
	b := a.Node(t)
	admin, alice := a.Token(t, "admin"), a.Token(t, "alice")
	dialogs, etag := []*siptest.Dialog{sipTCP(t, a), sipTCP(t, b)}, ""
	for _, d := range dialogs {
		d.Subscribe(200, siptest.List(alice, sipNorth))
		etag = d.Report().Changes[0].NewETag
	}

	// One connection stays, to watch the leases run out; another lets the rest back in.
	connect := func(url string) func(sql string) (yes bool) {
		conn, err := pgx.Connect(t.Context(), url)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.PgConn().Conn().Close() })
		return func(sql string) (yes bool) {
			rows, _ := conn.Query(t.Context(), sql)
			all, err := pgx.CollectRows(rows, pgx.RowTo[bool])
			if err != nil {
				t.Fatal(err)
			}
			return !slices.Contains(all, false)
		}
	}
	inside, outside := connect(a.Config.Storage.DatabaseURL), connect(pgtest.URL(t))
	database, _ := url.Parse(a.Config.Storage.DatabaseURL)
	alter := "ALTER DATABASE " + database.Path[1:] + " ALLOW_CONNECTIONS "
	outside(alter + "false")
	csctest.Eventually(t, "all leases have run out", func() bool {
		inside(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'csc'`)
		return inside(`SELECT lease_until < now() FROM sip_nodes`)
	})
	if _, err := pgx.Connect(t.Context(), database.String()); !db.Unavailable(err) {
		t.Errorf("a database that takes no connections does not count as away: %v", err)
	}
	if m := dialogs[0].Subscribe(503, sipNoBody); m.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	sipTCP(t, a).Subscribe(503, siptest.List(alice, sipNorth))

	outside(alter + "true")
	csctest.Eventually(t, "both have renewed", func() bool { return inside(`SELECT lease_until > now() FROM sip_nodes`) })
	csctest.Eventually(t, "the node is ready", func() bool { return a.XCAP(t, admin, "GET", sipNorth, "").Status == 200 })
	next := sipRename(t, a.HTTP, admin, "Back")
	for _, d := range dialogs {
		sipTold(t, d, etag, next) // over its own connection, and with the chain unbroken
	}
}

func TestSIPAdministratorsSeeSubscriptionsOnAllNodes(t *testing.T) {
	t.Parallel()
	a := csctest.Start(t, sipAtOnce)
	b := a.Node(t)
	console := a.Node(t, func(c *server.Config) { c.Services = []server.Service{server.ServeAdmin} })
	admin, dispatcher := a.Token(t, "admin"), a.Token(t, "dispatcher")
	alice, bob, carol := sipTCP(t, a), sipTCP(t, b), sipUDP(t, b)
	alice.Subscribe(200, siptest.List(a.Token(t, "alice"), sipNorth, sipKeys(csctest.North)), sipAggregate)
	bob.Subscribe(200, siptest.List(a.Token(t, "bob"), strings.Replace(sipNorth, "byGroupID", "byGroup", 1)))
	carol.Subscribe(200, siptest.List(a.Token(t, "carol"), sipSouth))
	alice.Report()
	bob.Report()
	carol.Next().Answer(481)
	if got := sipSpread(t, console.HTTP, dispatcher, 2, 2); *got.Keys != (api.Spread{Subscribers: 1, Acknowledged: 1}) {
		t.Errorf("keys: %+v", got.Keys)
	}

	sipRename(t, a.HTTP, admin, "Changed")
	for _, node := range []*csctest.Server{console, a, b} {
		node.REST(t, dispatcher, "GET", "/groups/"+csctest.North+"/acknowledgements", "").Want(200).Has(`"acknowledged":0,"keys"`)
	}
	alice.Report()
	sipSpread(t, b.HTTP, dispatcher, 2, 1)
	bob.Report()
	sipSpread(t, a.HTTP, dispatcher, 2, 2)
	b.REST(t, admin, "GET", "/acknowledgements?document="+url.QueryEscape(sipNorth), "").Want(200).Has(`{"subscribers":1,"acknowledged":1}`)
	home, err := a.GMS.Home(t.Context(), csctest.North)
	if err != nil {
		t.Fatal(err)
	}
	byHome := sipTCP(t, a)
	byHome.Subscribe(200, siptest.List(admin, home.String()))
	byHome.Report()
	sipSpread(t, b.HTTP, dispatcher, 3, 3)
	byHome.Subscribe(200, sipNoBody, "Expires: 0")
	b.REST(t, admin, "GET", "/groups/north/acknowledgements", "").Has(`{"subscribers":2,`)
	b.REST(t, admin, "GET", "/acknowledgements?document=resource-lists/", "").Has("collection")
	b.REST(t, admin, "GET", "/groups/sip:unknown@example.org/acknowledgements", "").Want(404)

	page := sipList(t, console.HTTP, admin, "limit=1")
	rest := sipList(t, console.HTTP, admin, "cursor="+page.Next)
	if len(page.Items) != 1 || len(rest.Items) != 1 || rest.Items[0].Subscriber != "bob" || rest.Items[0].Node != b.SIPAddr || rest.Next != "" {
		t.Fatalf("%+v, then %+v", page, rest)
	}
	if s := page.Items[0]; s.Subscriber != "alice" || s.Node != a.SIPAddr || s.Mode != "aggregate" || s.Transport != "TCP" ||
		s.EntryCount != 2 || s.Entries[0] != sipNorth || s.Login == "" || s.LastDelivery.Before(s.Created) || !s.Ended.IsZero() {
		t.Errorf("%+v", s)
	}
	for query, want := range map[string]int{"state=all": 4, "state=all&search=AR": 1, "subscriber=bob": 1, "subscriber=bo": 0, "search=carol": 0} {
		if got := sipList(t, a.HTTP, admin, query).Items; len(got) != want {
			t.Errorf("%s: %+v", query, got)
		}
	}
	if ended := sipList(t, a.HTTP, admin, "state=ended").Items; len(ended) != 2 || ended[1].EndCause != "refused" || !ended[1].LastDelivery.IsZero() {
		t.Errorf("ended: %+v", ended)
	}
	console.REST(t, dispatcher, "GET", "/subscription-counts", "").Want(200).Has(`{"subscriptions":2,"subscribers":2,"logins":2,"nodes":2}`)
	b.Do(t, "", "GET", "/metrics", "").Has("csc_sip_subscriptions 1\n", "csc_sip_change_to_acknowledgement_seconds_count 1\n",
		`csc_sip_subscriptions_ended_total{cause="refused"} 1`, `csc_sip_notifies_total{outcome="acknowledged"} 2`, `csc_sip_requests_total{status="200"} 2`)
}
