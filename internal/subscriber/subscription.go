package subscriber

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/mcbody"
)

// ErrRejected ends a subscription that the notifier terminated with the advice
// not to try again (RFC 6665 §4.1.3). [Request.Token] may wrap it too.
var ErrRejected = errors.New("the subscription was ended for good")

// Mode is how much of a change a NOTIFY may carry (RFC 5875 §4.3).
type Mode string

// The modes.
const (
	NoPatching   Mode = "no-patching"
	XCAPPatching Mode = "xcap-patching"
	Aggregate    Mode = "aggregate"
)

// Protection encrypts and signs bodies (TS 24.379 §6.6).
type Protection interface {
	// Protect returns the parts to send. The first request of a dialog must also
	// carry the key, unless that was provisioned.
	Protect(ctx context.Context, parts []mcbody.Part, first bool) ([]mcbody.Part, error)
	// Open returns the clear parts of a NOTIFY, and fails if it is unprotected.
	Open(parts []mcbody.Part) ([]mcbody.Part, error)
}

// Request describes a subscription.
type Request struct {
	URI     string   // the notifier's PSI, such as sip:gms@mcx.example.org
	From    string   // by default Asserted, or else anonymous
	Entries []string // the resources, relative to the XCAP root or absolute
	Mode    Mode     // by default none is named, which means NoPatching
	// Expires is the lifetime to ask for, in whole seconds: an hour by default.
	Expires time.Duration

	// Token, if set, gives the access token for each SUBSCRIBE.
	Token func(context.Context) (string, error)
	// Info is the rest of the mcptt-info part; or all of it, with a fixed token.
	Info mcbody.Info
	// Asserted is the P-Asserted-Identity of a server.
	Asserted   string
	Protection Protection

	// OnNotify gets each NOTIFY once, in order, one at a time, after it has been
	// acknowledged. It may block and may call the subscription's methods. The
	// first call may come before [Agent.Subscribe] has returned.
	OnNotify func(Notification)
	// OnTrouble, if set, is told of each failure that the subscription is going to
	// mend by itself. It must not block.
	OnTrouble func(error)
}

// Subscription lasts until it is closed or refused, through as many dialogs and
// connections as that takes. It is safe for concurrent use.
type Subscription struct {
	agent *Agent
	turn  chan struct{} // held while a SUBSCRIBE is under way
	done  chan struct{}

	mu       sync.Mutex
	request  Request // only Entries and Expires change, and only in one's turn
	dialog   *dialog // nil between two
	timer    *time.Timer
	due      time.Time // when to renew
	broken   bool      // the flow was lost after the last SUBSCRIBE left
	failures int       // since the last NOTIFY that showed the subscription active
	leaving  bool      // Expires: 0 has been sent
	err      error     // why it ended
	inbox
}

// Subscribe starts a subscription and returns once the notifier has accepted
// it. It does not try again if that fails; a refusal is a [*StatusError].
func (a *Agent) Subscribe(ctx context.Context, request Request) (*Subscription, error) {
	s, err := a.newSubscription(request)
	if err != nil {
		return nil, err
	}
	if err := s.inTurn(ctx, func() error { return s.renew(ctx) }); err != nil {
		s.end(err)
		return nil, err
	}
	return s, nil
}

// Fetch returns the present state without subscribing (RFC 6665 §4.4.3).
func (a *Agent) Fetch(ctx context.Context, request Request) (Notification, error) {
	first := make(chan Notification, 1)
	request.OnNotify = func(n Notification) {
		select {
		case first <- n:
		default:
		}
	}
	s, err := a.newSubscription(request)
	if err != nil {
		return Notification{}, err
	}
	defer s.end(ErrClosed)
	if err := s.leave(ctx); err != nil {
		return Notification{}, err
	}
	select {
	case n := <-first:
		return n, n.Err
	case <-time.After(a.config.Timeout):
		return Notification{}, errNoNotify
	case <-ctx.Done():
		return Notification{}, context.Cause(ctx)
	}
}

var errNoNotify = errors.New("the SUBSCRIBE was accepted, but no NOTIFY followed")

func (a *Agent) newSubscription(r Request) (*Subscription, error) {
	r.From = cmp.Or(r.From, r.Asserted, "sip:anonymous@anonymous.invalid")
	r.Expires = max(cmp.Or(r.Expires, time.Hour), time.Second)
	if err := cmp.Or(checkURI("the notifier", r.URI), checkURI("the identity", cmp.Or(r.Asserted, r.From)), checkURI("the sender", r.From)); err != nil {
		return nil, err
	}
	s := &Subscription{agent: a, request: r, turn: make(chan struct{}, 1), done: make(chan struct{})}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ctx.Err() != nil {
		return nil, ErrClosed
	}
	a.subscriptions[s] = struct{}{}
	return s, nil
}

// Refresh renews the subscription now, which brings the full state.
func (s *Subscription) Refresh(ctx context.Context) error {
	return s.inTurn(ctx, func() error { return s.settle(s.renew(ctx)) })
}

// SetEntries replaces the list of resources, which brings the full state. If
// the notifier refuses the list, the old one stays. After any other failure the
// subscription keeps trying with the new one.
func (s *Subscription) SetEntries(ctx context.Context, entries []string) error {
	return s.inTurn(ctx, func() error {
		old := s.request.Entries
		s.request.Entries = append([]string{}, entries...)
		err := s.renew(ctx)
		if final(err) {
			s.request.Entries = old
			s.retry(err, 0)
			return err
		}
		return s.settle(err)
	})
}

// Close unsubscribes, and waits for the last NOTIFY until ctx ends. The
// subscription is over whatever it returns.
func (s *Subscription) Close(ctx context.Context) error {
	defer s.end(ErrClosed)
	s.mu.Lock()
	idle := s.dialog == nil
	s.mu.Unlock()
	if idle {
		return nil
	}
	if err := s.leave(ctx); err != nil {
		if s.Err() != nil {
			return nil
		}
		return err
	}
	select {
	case <-s.done:
	case <-ctx.Done():
	case <-time.After(s.agent.config.Timeout):
	}
	return nil
}

// Done is closed when the subscription has ended.
func (s *Subscription) Done() <-chan struct{} { return s.done }

// Err is nil until the subscription has ended, and then [ErrClosed], an error
// that wraps [ErrRejected], or the [*StatusError] that refused a new dialog.
func (s *Subscription) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

func (s *Subscription) inTurn(ctx context.Context, f func() error) error {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err := s.Err(); err != nil {
		return err
	}
	return f()
}

func (s *Subscription) leave(ctx context.Context) error {
	return s.inTurn(ctx, func() error {
		s.mu.Lock()
		s.leaving = true
		s.mu.Unlock()
		_, err := s.send(ctx, 0)
		return err
	})
}
