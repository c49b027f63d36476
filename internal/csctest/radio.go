package csctest

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/kms/mikey"
)

// Login returns the credentials of a user who has [Password], or of [MCXServer].
func Login(name string) client.Login {
	if name == MCXServer {
		return client.Login{ClientID: name, ClientSecret: Password}
	}
	return client.Login{User: name, Password: Password}
}

// NewClient returns a client that is closed when its test ends.
func NewClient(t testing.TB, config client.Config) *client.Client {
	t.Helper()
	config.Timeout = Patience
	c, err := client.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// ClientConfig says how to reach the node.
func (s *Server) ClientConfig() client.Config {
	return client.Config{Server: s.URL, SIP: []string{s.SIPAddr}}
}

// ClientConfig says how to reach the process.
func (p *Process) ClientConfig() client.Config {
	return client.Config{Server: p.URL, SIP: []string{p.SIPAddr}}
}

// Radio starts the radio of a user, or [MCXServer], with connections of its own.
// It takes at most one set of options.
func (s *Server) Radio(t testing.TB, name string, options ...client.Options) *Radio {
	t.Helper()
	return StartRadio(t, s.ClientConfig(), Login(name), options...)
}

// Radio is like [Server.Radio].
func (p *Process) Radio(t testing.TB, name string, options ...client.Options) *Radio {
	t.Helper()
	return StartRadio(t, p.ClientConfig(), Login(name), options...)
}

// Radio is a running radio that remembers what it was told. It loses power when
// its test ends.
type Radio struct {
	*client.Radio

	t        testing.TB
	mu       sync.Mutex
	changes  []client.Change
	troubles []error
}

// StartRadio starts a radio, which must succeed.
func StartRadio(t testing.TB, config client.Config, login client.Login, options ...client.Options) *Radio {
	t.Helper()
	r, o := &Radio{t: t}, append(options, client.Options{})[0]
	o.OnChange = func(c client.Change) { r.mu.Lock(); defer r.mu.Unlock(); r.changes = append(r.changes, c) }
	o.OnTrouble = func(err error) { r.mu.Lock(); defer r.mu.Unlock(); r.troubles = append(r.troubles, err) }
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the radio of %s%s had these troubles: %q", login.User, login.ClientID, r.Troubles())
		}
	})
	ctx, cancel := context.WithTimeout(t.Context(), 2*Patience)
	defer cancel()
	var err error
	if r.Radio, err = NewClient(t, config).Start(ctx, login, o); err != nil {
		t.Fatal(err)
	}
	return r
}

// Changes returns what has changed since the start-up.
func (r *Radio) Changes() []client.Change {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.changes)
}

// Troubles returns the failures that the radio has tried to mend.
func (r *Radio) Troubles() []error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.troubles)
}

// Await waits until done reports true, and ends the test if the radio stops first.
func (r *Radio) Await(what string, done func() bool) {
	r.t.Helper()
	Eventually(r.t, r.ID()+" "+what, func() bool {
		err := r.Err()
		if finished := done(); finished || err == nil {
			return finished
		}
		r.t.Fatalf("%s stopped before it %s: %v", r.ID(), what, err)
		return false
	})
}

// AwaitGroup waits until the radio holds a group's document, and done accepts the group.
func (r *Radio) AwaitGroup(id string, done func(client.Group) bool) (g client.Group) {
	r.t.Helper()
	r.Await("holds the expected state of "+id, func() bool {
		g, _ = r.Group(id)
		return g.Document != nil && done(g)
	})
	return g
}

// AwaitKey waits until the radio has a key to send with in a group, and that
// is not old, which may be nil.
func (r *Radio) AwaitKey(id string, old *mikey.Key) (key *mikey.Key) {
	r.t.Helper()
	r.AwaitGroup(id, func(g client.Group) bool {
		key = g.Key(time.Now())
		return key != nil && (old == nil || !key.Equal(old))
	})
	return key
}

// AwaitStop waits until the radio has stopped by itself, and returns why.
func (r *Radio) AwaitStop() error {
	r.t.Helper()
	Eventually(r.t, r.ID()+" has stopped", func() bool { return r.Err() != nil })
	return r.Err()
}
