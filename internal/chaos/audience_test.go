//go:build chaos && linux

package chaos

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/subscriber"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// everyone is the group of an audience.
const (
	everyone     = "sip:everyone@" + csctest.Domain
	everyonePath = "org.openmobilealliance.groups/global/byGroupID/" + everyone
	everyoneKeys = "org.3gpp.MCPTT-GKTP/global/byGroupID/" + everyone + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
)

// audience is many subscribers to one group, its keys and a ledger. They know only
// what NOTIFYs tell them: they fetch nothing, and so cannot mend a fault unnoticed.
type audience struct {
	c         *cluster
	users     []user
	listeners []*listener
	// replacedKey is the ID of the key before the last.
	replacedKey string
}

// listener is one subscription.
type listener struct {
	user    int
	ledger  string
	home    int // the node that it subscribed at
	passive bool

	mu     sync.Mutex
	callID string
	cseq   uint32
	etags  map[string]string
	keys   []string // the MIKEY messages last sent
	// steps counts the links of its ETag chains, and fullStates the NOTIFYs that began them.
	steps, fullStates int
	lastFull          time.Time
	fault             error
}

func newAudience(c *cluster, users, subscribers int) *audience {
	must(c.t, c.rest("POST", "/groups", `{"id": "`+everyone+`"}`).failure())
	a := &audience{c: c, users: c.enrol("member", users, everyone), listeners: make([]*listener, subscribers)}
	// Half use UDP, and notice nothing of a node's death. Those on TCP refresh at the next node.
	agents := make([]*subscriber.Agent, 4*len(c.nodes))
	transport := func(agent int) subscriber.Transport {
		return []subscriber.Transport{subscriber.UDP, subscriber.TCP}[agent/len(c.nodes)%2]
	}
	for i := range agents {
		agent, err := subscriber.New(subscriber.Config{Addresses: c.sipAddresses(i), Transport: transport(i), Listen: true})
		must(c.t, err)
		c.t.Cleanup(func() { _ = agent.Close() })
		agents[i] = agent
	}
	modes := []subscriber.Mode{subscriber.NoPatching, subscriber.XCAPPatching, subscriber.Aggregate}
	must(c.t, each(subscribers, func(i int) error {
		agent, random := i%len(agents), random(1000+i)
		l := &listener{
			user: i % users, ledger: ledgerPath(random.IntN(ledgerCount)), home: agent % len(c.nodes),
			passive: transport(agent) == subscriber.UDP, etags: map[string]string{},
		}
		a.listeners[i] = l
		_, err := agents[agent].Subscribe(c.t.Context(), subscriber.Request{
			URI: "sip:gms@" + csctest.Domain, Entries: []string{everyonePath, everyoneKeys, l.ledger}, Mode: modes[random.IntN(len(modes))],
			Info: mcbody.Info{AccessToken: a.users[l.user].token}, OnNotify: l.notified,
		})
		return err
	}))
	a.awaitETags()
	return a
}

func (l *listener) notified(n subscriber.Notification) {
	report, err := n.Report()
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case err != nil:
	case n.State != "active":
		err = fmt.Errorf("the subscription is %s: %s", n.State, n.Reason)
	case l.callID != "" && n.CallID != l.callID:
		err = errors.New("the dialog was lost")
	case l.callID != "" && n.CSeq <= l.cseq:
		err = fmt.Errorf("the CSeq went from %d to %d", l.cseq, n.CSeq)
	default:
		err = l.take(report)
	}
	if l.callID, l.cseq = n.CallID, n.CSeq; l.fault == nil {
		l.fault = err
	}
}

func (l *listener) take(report *diff.Report) (gap error) {
	fresh := 0
	for _, change := range report.Changes {
		switch held := l.etags[change.Sel]; {
		case change.Kind != diff.Document:
			l.keys = keyMessages(change.Element)
			continue
		case change.PreviousETag == "":
			fresh++
		case change.PreviousETag != held:
			gap = fmt.Errorf("a gap in %s: it was told of %s, and then of a step from %s", change.Sel, held, change.PreviousETag)
		default:
			l.steps++
		}
		l.etags[change.Sel] = change.NewETag
	}
	// Neither document is ever created or deleted, so only a full state reports one as new.
	if fresh == 2 {
		l.fullStates, l.lastFull = l.fullStates+1, time.Now()
	} else if fresh != 0 {
		return errors.New("a chain begins again outside a full state")
	}
	return gap
}

func keyMessages(e *xmltree.Element) (messages []string) {
	if e == nil {
		return nil
	}
	if e.Name.Local == "GKTP" {
		return []string{strings.Clone(xmltree.TrimSpace(e.Text()))}
	}
	for _, child := range e.Children {
		messages = append(messages, keyMessages(child)...)
	}
	return messages
}

// await waits until check passes for every listener. A fault in a dialog ends the test.
func (a *audience) await(check func(*listener) error) {
	a.c.t.Helper()
	settle(a.c.t, func() (first error) {
		behind := 0
		for i, l := range a.listeners {
			l.mu.Lock()
			fault, err := l.fault, check(l)
			l.mu.Unlock()
			if fault != nil {
				a.c.t.Fatalf("subscriber %d: %v", i, fault)
			}
			if err != nil {
				if behind++; first == nil {
					first = fmt.Errorf("subscriber %d (UDP: %t): %w", i, l.passive, err)
				}
			}
		}
		if first != nil {
			return fmt.Errorf("%d subscribers are behind, such as %w", behind, first)
		}
		return nil
	})
}

// awaitETags waits until everyone has been told of the versions that a GET gives now.
func (a *audience) awaitETags() {
	a.c.t.Helper()
	final := map[string]string{}
	for _, path := range []string{everyonePath, ledgerPath(0), ledgerPath(1), ledgerPath(2)} {
		settle(a.c.t, func() error {
			got := a.c.ask(nil, a.users[0].token, "GET", "/xcap-root/"+path, "")
			final[path] = got.etag()
			return got.failure()
		})
	}
	a.await(func(l *listener) error {
		for _, path := range []string{everyonePath, l.ledger} {
			if l.etags[path] != final[path] {
				return fmt.Errorf("it has %s at %q, not %q", path, l.etags[path], final[path])
			}
		}
		return nil
	})
}

// awaitTakeover waits for the full state on each dialog that a dead node held
// and whose subscriber does nothing, and returns when the last came.
func (a *audience) awaitTakeover(home int, died time.Time) (last time.Time) {
	a.c.t.Helper()
	a.await(func(l *listener) error {
		// On a busy machine a lease may have run out earlier, and the dialog moved then.
		if l.home != home || !l.passive || l.fullStates > 1 && l.lastFull.Before(died) {
			return nil
		}
		if l.lastFull.Before(died) {
			return errors.New("its dialog has not been taken over")
		}
		if l.lastFull.After(last) {
			last = l.lastFull
		}
		return nil
	})
	return last
}

// currentKey returns the ID of a group's newest key.
func (c *cluster) currentKey(group string) string {
	c.t.Helper()
	return decode[api.GroupKeys](c.t, c.insist("GET", "/groups/"+group+"/keys", "")).Keys[0].ID
}

// rekey replaces the group's key at a node, or with nil at any.
func (a *audience) rekey(n *node) {
	a.c.t.Helper()
	const path = "/api/v1/groups/" + everyone
	var before answer
	settle(a.c.t, func() error { before = a.c.ask(n, a.c.admin, "GET", path+"/keys", ""); return before.failure() })
	a.replacedKey = decode[api.GroupKeys](a.c.t, before).Keys[0].ID
	settle(a.c.t, func() error {
		return a.c.ask(n, a.c.admin, "POST", path+"/rekey", "{}", "Content-Type: application/json").failure()
	})
}

// awaitKey waits until everyone has been sent the group's newest key, then opens
// it with each member's own identity key.
func (a *audience) awaitKey() {
	t := a.c.t
	t.Helper()
	id := a.c.currentKey(everyone)
	if id == a.replacedKey {
		t.Fatalf("the key %s is still the newest", id)
	}
	keySets := make([]*mikey.KeySet, len(a.users))
	must(t, each(len(a.users), func(i int) error {
		kms := &kmsclient.Client{
			URL: "http://" + a.c.nodes[0].http, HTTP: &http.Client{Transport: a.c}, Unvalidated: true,
			Token: func(context.Context) (string, error) { return a.users[i].token, nil },
		}
		sets, err := kms.KeySets(t.Context())
		if err == nil {
			keySets[i] = sets[0]
		}
		return err
	}))
	secrets, opened := map[string]bool{}, map[string]string{}
	a.await(func(l *listener) error {
		for _, message := range l.keys {
			if _, done := opened[message]; !done {
				key, err := openKey(message, keySets[l.user])
				if err != nil {
					return err
				}
				if opened[message] = key.ID().String(); opened[message] == id {
					secrets[string(key.Secret())] = true
				}
			}
			if opened[message] == id {
				return nil
			}
		}
		return fmt.Errorf("it lacks the key %s", id)
	})
	if len(secrets) != 1 {
		t.Errorf("the members opened %d different secrets under one key ID", len(secrets))
	}
}

func openKey(text string, keys *mikey.KeySet) (*mikey.Key, error) {
	raw, err := hex.DecodeString(text)
	if err != nil {
		return nil, err
	}
	message, err := mikey.Parse(raw, time.Now())
	if err != nil {
		return nil, err
	}
	verified, err := message.Verify(keys.Domain, message.Initiator.URI)
	if err != nil {
		return nil, err
	}
	key, _, err := verified.Open(keys)
	return key, err
}

// check is the verdict once all writing has stopped.
func (a *audience) check() {
	a.c.t.Helper()
	a.awaitETags()
	a.awaitKey()
	steps, fullStates := 0, 0
	for _, l := range a.listeners {
		l.mu.Lock()
		steps, fullStates = steps+l.steps, fullStates+l.fullStates
		l.mu.Unlock()
	}
	a.c.t.Logf("%d subscribers, as %d users, kept their dialogs through %d full states and %d steps without a gap",
		len(a.listeners), len(a.users), fullStates, steps)
}
