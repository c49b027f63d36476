//go:build chaos && linux

package chaos

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/subscriber"
)

var soakFor = flag.Duration("soak", 10*time.Minute, "how long the long form's soak lasts")

// TestSoak has subscribers and radios come and go while documents change. The
// short form only checks that nothing of them is left; the long one also compares
// the last fifth of the run with the middle one, by when all that is kept for a
// time has begun to be dropped.
func TestSoak(t *testing.T) {
	t.Parallel()
	c := newCluster(t, newDatabase(t), nil, 2, append([]string{"--history-retention", "30s", "--rate-limit", "0"}, cheapPasswords...)...)
	must(t, c.rest("POST", "/groups", `{"id": "`+everyone+`"}`).failure())
	users := c.enrol("member", 20, everyone)
	idle := c.sample()

	var visits, failures atomic.Int64
	count := func(err error) {
		if visits.Add(1); err != nil && failures.Add(1) == 1 {
			t.Errorf("the first failure: %v", err)
		}
	}
	crowd := newCrowd(t)
	for i := range 16 {
		random := random(200 + i)
		crowd.every(time.Second, func() {
			count(c.visit(users[random.IntN(len(users))], random.IntN(len(c.nodes)), random.IntN(4) == 0, random.IntN(4) == 0))
		})
	}
	random, changes := random(3), 0
	crowd.every(200*time.Millisecond, func() {
		changes++
		count(c.ask(nil, c.admin, "PUT", "/xcap-root/"+ledgerPath(0), listDocument(entryElement(fmt.Sprint(changes))), listType).failure())
		if changes%25 == 0 {
			count(c.rest("POST", "/groups/"+everyone+"/rekey", "{}").failure())
			count(c.rest("PATCH", "/groups/"+everyone, fmt.Sprintf(`{"display_name": "Name %d"}`, changes)).failure())
		}
	})
	crowd.every(2*time.Second, func() { count(c.radioVisit(users[random.IntN(len(users))])) })

	var early, late []sample
	length := sized(5*time.Second, *soakFor)
	for began := time.Now(); time.Since(began) < length; time.Sleep(length / 100) {
		if fifth := 5 * time.Since(began) / length; fifth == 2 && !testing.Short() {
			early = append(early, c.sample())
		} else if fifth == 4 && !testing.Short() {
			late = append(late, c.sample())
		}
	}
	crowd.stop()
	t.Logf("%d visits and changes, of which %d failed; %d subscriptions", visits.Load(), failures.Load(), c.subscribed.Load())
	if !testing.Short() {
		compare(t, early, late)
	}

	c.transport.CloseIdleConnections()
	settle(t, func() error {
		now := c.sample()
		for name := range now {
			if spare, ok := leftOver[name.what]; ok && now[name] > idle[name]+spare {
				return fmt.Errorf("%v is %v, and was %v before anyone came", name, now[name], idle[name])
			}
		}
		return nil
	})
}

// visit subscribes a few times over a new socket. It then unsubscribes or, like a
// radio that loses power, leaves its subscriptions to expire.
func (c *cluster) visit(u user, node int, udp, vanish bool) error {
	config := subscriber.Config{Addresses: c.sipAddresses(node)}
	if udp {
		config.Transport = subscriber.UDP
	}
	agent, err := subscriber.New(config)
	if err != nil {
		return err
	}
	defer agent.Close()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	request := subscriber.Request{URI: "sip:gms@" + csctest.Domain, Mode: subscriber.Aggregate, Info: mcbody.Info{AccessToken: u.token}}
	if vanish {
		request.Expires = 3 * time.Second
	}
	var subscriptions []*subscriber.Subscription
	for _, entries := range [][]string{
		{everyonePath, everyoneKeys}, {everyonePath}, {ledgerPath(0)}, {ledgerPath(0), everyonePath},
		{"org.3gpp.mcptt.user-profile/users/" + csctest.ID(u.name) + "/"},
	} {
		request.Entries = entries
		s, err := agent.Subscribe(ctx, request)
		if err != nil {
			return err
		}
		c.subscribed.Add(1)
		subscriptions = append(subscriptions, s)
	}
	time.Sleep(500 * time.Millisecond)
	if vanish {
		return nil
	}
	return each(len(subscriptions), func(i int) error { return subscriptions[i].Close(ctx) })
}

// radioVisit is a whole start-up, and a log-out.
func (c *cluster) radioVisit(u user) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	radios, err := client.New(client.Config{Server: "http://" + c.nodes[0].http, SIP: c.sipAddresses(1), HTTP: c})
	if err != nil {
		return err
	}
	defer radios.Close()
	login := csctest.Login(u.name)
	login.DeviceID = "urn:gsma:imei:35875810-123456-0" // a new one each time would fill a cache for hours
	radio, err := radios.Start(ctx, login, client.Options{Protect: true})
	if err != nil {
		return err
	}
	if err := radio.Close(ctx); err != nil {
		return err
	}
	return c.ask(nil, "", "POST", "/idms/revoke", "client_id=mcptt_client&token="+radio.RefreshToken(),
		"Content-Type: application/x-www-form-urlencoded").failure()
}

// gauge is one thing that is measured, of a node or a table.
type gauge struct{ what, of string }

type sample map[gauge]float64

const (
	// The heap's goal is twice what was live at the last collection.
	heapGoal   = "go_memstats_next_gc_bytes"
	resident   = "process_resident_memory_bytes"
	goroutines = "go_goroutines"
	files      = "process_open_fds"
	dialogs    = "csc_sip_subscriptions"
	sockets    = "csc_sip_connections"
	liveRows   = "live subscriptions"
	tableRows  = "rows"
	tableBytes = "bytes"
)

// noise is by how much a gauge may rise, on top of a tenth, and still be flat.
var noise = map[string]float64{
	heapGoal: 2 << 20, resident: 8 << 20, goroutines: 20, files: 20, dialogs: 50, sockets: 20, liveRows: 50, tableRows: 50, tableBytes: 2 << 20,
}

// leftOver is what may remain once everyone has gone: the database's connections.
var leftOver = map[string]float64{goroutines: 20, files: 30, dialogs: 0, sockets: 0, liveRows: 0}

func (c *cluster) sample() sample {
	c.t.Helper()
	s := sample{{liveRows, "the database"}: float64(c.db.number(`SELECT count(*) FROM subscriptions WHERE ended_at IS NULL`))}
	for i, n := range c.nodes {
		for _, name := range []string{heapGoal, resident, goroutines, files, dialogs, sockets} {
			s[gauge{name, fmt.Sprint("node ", i)}] = c.metric(n, name)
		}
	}
	conn := c.db.connect()
	defer conn.Close(c.t.Context())
	rows, _ := conn.Query(c.t.Context(), `SELECT relname::text, pg_total_relation_size(relid)::float8,
		(xpath('//n/text()', query_to_xml('SELECT count(*) AS n FROM ' || relid::regclass, false, true, '')))[1]::text::float8
		FROM pg_stat_user_tables`)
	var table string
	var bytes, count float64
	_, err := pgx.ForEachRow(rows, []any{&table, &bytes, &count}, func() error {
		s[gauge{tableRows, table}], s[gauge{tableBytes, table}] = count, bytes
		return nil
	})
	must(c.t, err)
	return s
}

func compare(t *testing.T, early, late []sample) {
	if len(early) == 0 || len(late) == 0 {
		t.Fatal("a window has no samples")
	}
	mean := func(samples []sample, g gauge) (sum float64) {
		for _, s := range samples {
			sum += s[g]
		}
		return sum / float64(len(samples))
	}
	for _, g := range slices.SortedFunc(maps.Keys(late[0]), func(a, b gauge) int { return strings.Compare(a.of+a.what, b.of+b.what) }) {
		before, after := mean(early, g), mean(late, g)
		if after > 1.1*before+noise[g.what] {
			t.Errorf("%s of %s grew from %.0f to %.0f", g.what, g.of, before, after)
		} else if before != after {
			t.Logf("%s of %s: %.0f, then %.0f", g.what, g.of, before, after)
		}
	}
}
