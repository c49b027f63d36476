//go:build chaos && linux

package chaos

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
)

// TestALogInStormStarvesNothing keeps more password log-ins under way than the
// node admits, at the real cost of a hash.
func TestALogInStormStarvesNothing(t *testing.T) {
	const admitted, storming = 100, 300
	c := newCluster(t, newDatabase(t), nil, 1, "--max-requests", "100", "--notify-interval", "0s")
	ledgers := newLedgers(c)
	audience := newAudience(c, 4, 40)

	// The radios read their initial configuration a few at a time: that is not the storm.
	var loggedIn, shed atomic.Int64
	reading := make(chan struct{}, admitted/10)
	radios := c.newClient(roundTripper(func(r *http.Request) (*http.Response, error) {
		if !strings.HasPrefix(r.URL.Path, "/idms") {
			reading <- struct{}{}
			defer func() { <-reading }()
		}
		response, err := c.RoundTrip(r)
		if err == nil && response.StatusCode == http.StatusServiceUnavailable && response.Header.Get("Retry-After") != "" {
			shed.Add(1)
		} else if err == nil && response.StatusCode >= 500 {
			t.Errorf("%s: status %d", r.URL.Path, response.StatusCode)
		}
		return response, err
	}))
	crowd := newCrowd(t)
	for i := range storming {
		crowd.every(time.Second, func() {
			if _, err := radios.LogIn(crowd.life, csctest.Login(audience.users[i%len(audience.users)].name)); err == nil {
				loggedIn.Add(1)
			}
		})
	}
	csctest.Eventually(t, "the node sheds log-ins", func() bool { return shed.Load() > 0 })

	var slowestRead, slowestChange time.Duration
	began := time.Now()
	for round := 0; round < 10 || time.Since(began) < sized(3*time.Second, 20*time.Second); round++ {
		for range 10 {
			sent := time.Now()
			must(t, ledgers.read(nil, 0, "").failure())
			slowestRead = max(slowestRead, time.Since(sent))
		}
		sent := time.Now()
		must(t, ledgers.append(nil, round%ledgerCount).failure())
		audience.awaitETags()
		slowestChange = max(slowestChange, time.Since(sent))
	}
	csctest.Eventually(t, "some log-ins succeed", func() bool { return loggedIn.Load() > 0 })
	t.Logf("%d log-ins succeeded, and %d requests were shed", loggedIn.Load(), shed.Load())
	timed(t, "the slowest read", slowestRead, time.Second)
	timed(t, "the slowest change, until all subscribers knew", slowestChange, time.Second)
}
