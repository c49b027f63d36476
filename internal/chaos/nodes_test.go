//go:build chaos && linux

package chaos

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
)

// TestNodesDieAndConnectionsBreak is the main run: clients write and a thousand
// subscribers listen while one fault follows another.
func TestNodesDieAndConnectionsBreak(t *testing.T) {
	c := newCluster(t, newDatabase(t), nil, 3, append(sized([]string{"--sip-lease", "4s", "--notify-interval", "2s"}, nil), cheapPasswords...)...)
	ledgers := newLedgers(c)
	audience := newAudience(c, sized(50, 1000), 1000)
	movers := newMovers(c, 4)
	audience.awaitETags()
	crowd, random := newCrowd(t), random(1)
	ledgers.work(crowd, 8)
	movers.work(crowd)
	ledgers.progress(30)

	// First, while it is known which node holds which dialog.
	victim := random.IntN(len(c.nodes))
	c.nodes[victim].kill()
	died := time.Now()
	timed(t, "from a node's death until all its dialogs have continued", audience.awaitTakeover(victim, died).Sub(died), 15*time.Second)
	c.nodes[victim].restart(t)

	faults := []func(*node){
		func(n *node) { n.kill(); ledgers.progress(5); n.restart(t) },
		func(n *node) { n.relay.cut() },
		func(n *node) {
			n.relay.loseAnswers()
			time.Sleep(time.Duration(100+random.IntN(400)) * time.Millisecond)
			n.relay.cut()
		},
		func(n *node) { // inside a commit, which takes effect though its client never hears
			n.relay.loseCommit()
			ledgers.progress(10)
		},
		func(*node) {
			c.db.exec(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name LIKE 'csc%'`)
		},
	}
	rounds := sized(2, 12)
	for range rounds {
		for _, i := range random.Perm(len(faults)) {
			faults[i](c.nodes[random.IntN(len(c.nodes))])
			ledgers.progress(int64(sized(5, 20) + random.IntN(20)))
		}
	}
	t.Logf("seed %d: %d faults", *seed, 2+rounds*len(faults))

	// The last changes are made while a dead node still holds its subscribers.
	crowd.stop()
	c.nodes[victim].kill()
	ledgers.touch()
	audience.rekey(nil)
	c.insist("PATCH", "/groups/"+everyone, `{"display_name": "The last name"}`)

	ledgers.check()
	audience.check()
	movers.check([]*node{c.nodes[(victim+1)%3], c.nodes[(victim+2)%3]})
}

// TestAStandbyIsPromoted kills the primary just when its standby lags behind it.
func TestAStandbyIsPromoted(t *testing.T) {
	t.Parallel()
	primary := newDatabase(t)
	standby, replication := primary.standby()
	c := newCluster(t, primary, standby, 3, cheapPasswords...)
	ledgers := newLedgers(c)
	audience := newAudience(c, 12, sized(60, 1000))
	crowd := newCrowd(t)
	ledgers.work(crowd, 8)
	ledgers.progress(sized[int64](50, 500))

	// Whatever is acknowledged from here on has not reached the standby.
	replication.freeze()
	time.Sleep(time.Second)
	// One node hears nothing of the death, as when the host loses power.
	c.nodes[0].relay.freeze()
	primary.kill()
	replication.cut()
	standby.exec(`SELECT pg_promote(false)`)
	standby.await(`SELECT (NOT pg_is_in_recovery())::int`)
	promoted := time.Now()
	for _, n := range c.nodes {
		settle(t, func() error { return ledgers.append(n, 0).failure() })
	}
	timed(t, "from the promotion until every node has written", time.Since(promoted), 15*time.Second)
	ledgers.progress(sized[int64](50, 500))

	crowd.stop()
	ledgers.touch()
	audience.rekey(nil)
	ledgers.check()
	audience.check()
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// TestALogInOutlivesItsNodes gives each step of a log-in to a node that is killed
// as soon as it has answered.
func TestALogInOutlivesItsNodes(t *testing.T) {
	t.Parallel()
	c := newCluster(t, newDatabase(t), nil, 4, cheapPasswords...)
	steps := map[string]*node{"/idms/authorize": c.nodes[0], "/idms/userauth": c.nodes[1], "/idms/token": c.nodes[2]}
	var mu sync.Mutex
	via := roundTripper(func(r *http.Request) (*http.Response, error) {
		mu.Lock()
		defer mu.Unlock()
		n := steps[r.URL.Path]
		if n == nil {
			return c.sendTo(c.nodes[3], r)
		}
		delete(steps, r.URL.Path)
		defer n.kill()
		response, err := c.sendTo(n, r)
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		response.Body = io.NopCloser(strings.NewReader(string(body)))
		return response, err
	})
	session, err := c.newClient(via).LogIn(t.Context(), csctest.Login("alice"))
	must(t, err)
	if len(steps) > 0 {
		t.Fatalf("the log-in left out %d steps", len(steps))
	}
	config := client.Config{Server: "http://" + c.nodes[0].http, SIP: c.sipAddresses(3), HTTP: via}
	csctest.StartRadio(t, config, client.Login{RefreshToken: session.RefreshToken()}).AwaitKey(csctest.North, nil)
}
