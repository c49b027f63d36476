//go:build chaos && linux

package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
)

// cluster is several processes of one installation. As an [http.RoundTripper] it
// is their load balancer.
type cluster struct {
	t     *testing.T
	db    *database
	nodes []*node
	// client goes through the balancer, and admin is a token.
	client *client.Client
	admin  string

	transport *http.Transport
	turn      atomic.Int64
	// subscribed counts the subscriptions of [cluster.visit].
	subscribed atomic.Int64
}

// node keeps its addresses through restarts. Only the test's own goroutine may use process.
type node struct {
	http, sip string
	process   *csctest.Process
	// relay leads to the first primary.
	relay *relay
	// logs are those of the runs that were killed.
	logs []string
}

// cheapPasswords keeps a thousand log-ins from taking all the time.
var cheapPasswords = []string{"--password-memory", "8", "--password-passes", "1"}

// newCluster starts nodes with the sample organisation. standby may be nil.
func newCluster(t *testing.T, db, standby *database, nodes int, args ...string) *cluster {
	c := &cluster{t: t, db: db, transport: &http.Transport{MaxIdleConnsPerHost: 64}}
	t.Cleanup(c.transport.CloseIdleConnections)
	args = slices.Concat(args, []string{"--demo", "--demo-password", csctest.Password, "--seal-key-file", filepath.Join(t.TempDir(), "seal.key")})
	for i := range nodes {
		n := &node{relay: newRelay(t, db.socket())}
		url := databaseURL(n.relay)
		if standby != nil && i%2 == 0 {
			url = databaseURL(n.relay, newRelay(t, standby.socket()))
		} else if standby != nil {
			url = databaseURL(newRelay(t, standby.socket()), n.relay)
		}
		// At an address of its own, no outgoing connection takes a dead node's port.
		address := fmt.Sprintf("127.0.0.%d:0", 11+i)
		n.process = csctest.Serve(t, slices.Concat(args, []string{"--database-url", url, "--data-dir", t.TempDir(), "--http", address, "--sip", address})...)
		n.http, n.sip = n.process.HTTPAddr, n.process.SIPAddr
		if c.nodes = append(c.nodes, n); i == 0 {
			args = append(args, "--public-url", n.process.URL)
		}
	}
	t.Cleanup(c.checkLogs)
	c.client = c.newClient(c)
	session, err := c.client.LogIn(t.Context(), client.Login{User: "admin", Password: csctest.Password, Scopes: []string{"csc:admin"}})
	must(t, err)
	c.admin, err = session.AccessToken(t.Context())
	must(t, err)
	return c
}

func (c *cluster) newClient(via http.RoundTripper) *client.Client {
	return csctest.NewClient(c.t, client.Config{Server: "http://" + c.nodes[0].http, SIP: c.sipAddresses(0), HTTP: via})
}

// sipAddresses lists all nodes, beginning with one.
func (c *cluster) sipAddresses(first int) (addresses []string) {
	for i := range c.nodes {
		addresses = append(addresses, c.nodes[(first+i)%len(c.nodes)].sip)
	}
	return addresses
}

// RoundTrip gives each request to the next node that accepts a connection.
func (c *cluster) RoundTrip(r *http.Request) (response *http.Response, err error) {
	turn := int(c.turn.Add(1))
	for i := range c.nodes {
		if response, err = c.sendTo(c.nodes[(turn+i)%len(c.nodes)], r); !unsent(err) {
			break
		}
	}
	return response, err
}

func (c *cluster) sendTo(n *node, r *http.Request) (response *http.Response, err error) {
	routed := r.Clone(r.Context())
	if routed.URL.Host = n.http; r.GetBody != nil {
		if routed.Body, err = r.GetBody(); err != nil {
			return nil, err
		}
	}
	if response, err = c.transport.RoundTrip(routed); err == nil {
		response.Request = r
	}
	return response, err
}

func unsent(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

// answer is what became of a request. status is 0 if no whole answer came.
type answer struct {
	status int
	header http.Header
	body   string
	err    error
}

func (a answer) etag() string { return strings.Trim(a.header.Get("ETag"), `"`) }
func (a answer) ok() bool     { return a.status/100 == 2 }

// failure returns an error unless the request succeeded.
func (a answer) failure() error {
	if a.ok() || a.err != nil {
		return a.err
	}
	return fmt.Errorf("status %d: %.300s", a.status, a.body)
}

// ask sends a request to one node, or with nil through the balancer. Any
// goroutine may call it. No fault excuses a 500, or a 503 without Retry-After.
func (c *cluster) ask(n *node, token, method, path, body string, headers ...string) (a answer) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://"+c.nodes[0].http+path, strings.NewReader(body))
	if err != nil {
		return answer{err: err}
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	var response *http.Response
	if n == nil {
		response, err = c.RoundTrip(request)
	} else {
		response, err = c.sendTo(n, request)
	}
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return answer{err: err}
	}
	a = answer{status: response.StatusCode, header: response.Header, body: string(text)}
	if a.status >= 500 && path != "/readyz" && (a.status != http.StatusServiceUnavailable || a.header.Get("Retry-After") == "") {
		c.t.Errorf("%s %.100s: Retry-After %q, %v", method, path, a.header.Get("Retry-After"), a.failure())
	}
	return a
}

// rest is the administrator's request, through the balancer.
func (c *cluster) rest(method, path, body string) answer {
	return c.ask(nil, c.admin, method, "/api/v1"+path, body, "Content-Type: application/json")
}

// insist repeats the administrator's request until it succeeds.
func (c *cluster) insist(method, path, body string) (a answer) {
	c.t.Helper()
	settle(c.t, func() error { a = c.rest(method, path, body); return a.failure() })
	return a
}

// enrol imports users, as members of groups that are made if need be, and logs them in.
func (c *cluster) enrol(prefix string, count int, groups string) []user {
	users, file := make([]user, count), new(strings.Builder)
	file.WriteString("username,password,groups\n")
	for i := range users {
		users[i].name = prefix + strconv.Itoa(i)
		fmt.Fprintf(file, "%s,%s,%s\n", users[i].name, csctest.Password, groups)
	}
	must(c.t, c.ask(nil, c.admin, "POST", "/api/v1/import", file.String(), "Content-Type: text/csv").failure())
	must(c.t, each(count, func(i int) error {
		session, err := c.client.LogIn(c.t.Context(), csctest.Login(users[i].name))
		if err == nil {
			users[i].token, err = session.AccessToken(c.t.Context())
		}
		return err
	}))
	return users
}

type user struct{ name, token string }

func (n *node) kill() { n.process.Kill() }

func (n *node) restart(t *testing.T) {
	n.logs = append(n.logs, n.process.Output())
	n.process = n.process.Again(t)
}

// metric returns the value of one of a node's metrics that has no labels.
func (c *cluster) metric(n *node, name string) float64 {
	c.t.Helper()
	a := c.ask(n, "", "GET", "/metrics", "")
	must(c.t, a.failure())
	_, rest, _ := strings.Cut(a.body, "\n"+name+" ")
	line, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(line, 64)
	must(c.t, err)
	return value
}

func (c *cluster) awaitReady() {
	c.t.Helper()
	for _, n := range c.nodes {
		settle(c.t, func() error { return c.ask(n, "", "GET", "/readyz", "").failure() })
	}
}

var complaint = regexp.MustCompile(`(?m)^(.*level=ERROR.*|panic: .*|fatal error: .*)$`)

// checkLogs allows the nodes one error: that the database is away.
func (c *cluster) checkLogs() {
	for _, n := range c.nodes {
		lines := complaint.FindAllString(strings.Join(n.logs, "")+n.process.Output(), -1)
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, `msg="the database is unavailable"`) })
		if len(lines) > 0 {
			c.t.Errorf("%s logged %d errors, the first: %s", n.http, len(lines), lines[0])
		}
	}
}
