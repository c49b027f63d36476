//go:build chaos && linux

package chaos

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/subscriber"
)

const outageLease = 4 * time.Second

func TestTheDatabaseStops(t *testing.T) {
	t.Parallel()
	outage(t, time.Second, func(c *cluster) { c.db.stop() }, func(c *cluster) { c.db.start() })
}

func TestTheDatabaseFallsSilent(t *testing.T) {
	t.Parallel()
	eachRelay := func(f func(*relay)) func(*cluster) {
		return func(c *cluster) {
			for _, n := range c.nodes {
				f(n.relay)
			}
		}
	}
	outage(t, 6*time.Second, eachRelay((*relay).freeze), eachRelay((*relay).thaw))
}

// outage takes the database away for longer than a lease. noticed is how soon
// the nodes must know.
func outage(t *testing.T, noticed time.Duration, fail, mend func(*cluster)) {
	c := newCluster(t, newDatabase(t), nil, 2, append([]string{"--sip-lease", outageLease.String()}, cheapPasswords...)...)
	ledgers := newLedgers(c)
	audience := newAudience(c, 8, 40)

	// More writes than a node has connections are under way, waiting for a lock.
	const caught = 30
	lock := c.db.connect()
	_, err := lock.Exec(t.Context(), `BEGIN; SELECT FROM documents WHERE name = 'ledger-0' FOR UPDATE`)
	must(t, err)
	answers := make(chan answer, caught)
	for range caught {
		go func() { answers <- ledgers.append(c.nodes[0], 0) }()
	}
	c.db.await(`SELECT (count(*) > 4)::int FROM pg_stat_activity WHERE wait_event_type = 'Lock'`)

	began := time.Now()
	fail(c)
	_ = lock.Close(t.Context())
	unavailable := func(what string, a answer) {
		t.Helper()
		if a.status != http.StatusServiceUnavailable {
			t.Errorf("%s: want 503, got %d, %v", what, a.status, a.err)
		}
	}
	for _, n := range c.nodes {
		unavailable("the first read", ledgers.read(n, 1, ""))
	}
	for range caught {
		unavailable("a write that was under way", <-answers)
	}
	timed(t, "until every request that was under way has its 503", time.Since(began), noticed)

	var slowest time.Duration
	for first := true; first || time.Since(began) < 2*outageLease; first = false {
		for i, n := range c.nodes {
			for _, request := range [][2]string{
				{"GET", "/readyz"}, {"GET", "/xcap-root/" + ledgerPath(1)}, {"DELETE", "/xcap-root/" + ledgerPath(2)},
				{"GET", "/api/v1/users"}, {"POST", "/idms/token"}, {"POST", "/keymanagement/identity/v1/init"},
			} {
				sent := time.Now()
				unavailable(request[1], c.ask(n, c.admin, request[0], request[1], ""))
				slowest = max(slowest, time.Since(sent))
			}
			must(t, c.ask(n, "", "GET", "/healthz", "").failure())
			sent := time.Now()
			if refusal, ok := errors.AsType[*subscriber.StatusError](c.subscribeOnce(i)); !ok || refusal.Code != 503 || refusal.RetryAfter == 0 {
				t.Errorf("SUBSCRIBE: want 503 with Retry-After, got %+v", refusal)
			}
			slowest = max(slowest, time.Since(sent))
		}
		time.Sleep(200 * time.Millisecond)
	}
	timed(t, "the slowest 503 after that", slowest, time.Second)

	mend(c)
	mended := time.Now()
	c.awaitReady()
	for _, n := range c.nodes {
		settle(t, func() error { return ledgers.append(n, 0).failure() })
	}
	timed(t, "from the database's return until every node has written", time.Since(mended), 5*time.Second)
	ledgers.touch()
	audience.rekey(nil)
	ledgers.check()
	audience.check()
}

func (c *cluster) subscribeOnce(node int) error {
	agent, err := subscriber.New(subscriber.Config{Addresses: []string{c.nodes[node].sip}})
	if err != nil {
		return err
	}
	defer agent.Close()
	_, err = agent.Fetch(c.t.Context(), subscriber.Request{
		URI: "sip:gms@" + csctest.Domain, Entries: []string{ledgerPath(0)}, Info: mcbody.Info{AccessToken: c.admin},
	})
	return err
}

// TestOneNodeIsCutOff has changes made where a node cannot see them. It must serve
// nothing stale meanwhile, and tell its subscribers afterwards.
func TestOneNodeIsCutOff(t *testing.T) {
	t.Parallel()
	// With this lease nobody takes its dialogs over, and so hides what it forgets.
	c := newCluster(t, newDatabase(t), nil, 2, append([]string{"--sip-lease", "10m"}, cheapPasswords...)...)
	ledgers := newLedgers(c)
	audience := newAudience(c, 8, 40)
	connected, apart := c.nodes[0], c.nodes[1]

	apart.relay.freeze()
	audience.rekey(connected)
	for i := range ledgerCount {
		must(t, ledgers.append(connected, i).failure())
	}
	if a := ledgers.read(apart, 0, ""); a.status != http.StatusServiceUnavailable {
		t.Errorf("the node that is cut off answered %d, %v", a.status, a.err)
	}
	apart.relay.thaw()
	c.awaitReady()
	for i := range ledgerCount {
		settle(t, func() error { return ledgers.read(apart, i, "").failure() })
	}
	ledgers.check()
	audience.check()
}
