// Package notify is a SIP notifier for the xcap-diff event package (RFC 5875,
// RFC 6665, RFC 5839), over UDP, TCP and TLS.
//
// [New] makes a [Notifier] from three things: the [Documents], usually an
// [xcap.Root]; a [Policy], which says who is subscribing; and a [Feed], which
// says what a view was made of. Call [Notifier.Wake] when any of that changes.
// With a [Store], dialogs outlive the process and move between nodes.
//
// The notifier compares state and replays no events. A subscription remembers
// the versions that it last delivered, and reads the present ones as its caller
// would with a GET. So it never shows more than a GET, and a needless wake-up
// costs only time. An idle subscription has no goroutine and no timer.
//
// The exported names of this package keep working in every later version.
package notify

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

// Documents is what subscribers read. An [*xcap.Root] is one.
type Documents[C any] interface {
	URL() string
	Resolve(ref string) (xcap.URI, error)
	Application(auid string) (xcap.Application, bool)
	Read(ctx context.Context, caller C, key xcap.Key) (*xcap.View, error)
	List(ctx context.Context, caller C, in xcap.Collection) ([]xcap.Key, error)
}

// Feed connects reads to the changes that outdate them. Both name topics, which
// are any strings.
type Feed interface {
	// Observe returns a context in which [Documents] and [Policy.Recheck] report
	// each topic that their answer depends on, before they read it.
	Observe(ctx context.Context, watch func(topic string)) context.Context
	// Sync returns once every change that was made before the call is seen by
	// reads, and has been passed to [Notifier.Wake].
	Sync(ctx context.Context) error
}

// Config describes a [Notifier]. Documents, Policy, Feed, Address and one socket
// are required.
type Config[C any] struct {
	Documents Documents[C]
	Policy    Policy[C]
	Feed      Feed
	// Store may be nil, if dialogs need not outlive the notifier.
	Store Store[C]
	Trace Trace[C]
	Log   *slog.Logger

	// The sockets, which the notifier closes. TLS is made by [tls.NewListener].
	UDP      *net.UDPConn
	TCP, TLS net.Listener
	// Address is the host and port in our Contact and Via, and SecureAddress
	// those over TLS.
	Address, SecureAddress string
	// DialTLS is for connecting to a TLS subscriber whose own connection is gone.
	DialTLS *tls.Config
	// Proxy reports whether a peer is a trusted proxy; state is nil without TLS. A
	// NOTIFY goes only to the address that the SUBSCRIBE came from, or to a proxy.
	Proxy func(addr netip.Addr, state *tls.ConnectionState) bool

	// Interval is how long changes are merged after one was notified.
	Interval time.Duration
	// MaxExpires caps a subscription's lifetime. The default is an hour.
	MaxExpires time.Duration
	// MaxEntries bounds a resource list. The default is 4,096.
	MaxEntries int
	// MaxSubscriptions and MaxConnections both default to 200,000.
	MaxSubscriptions, MaxConnections int
	// T1 is the round-trip time that SIP's timers derive from. The default is 500 ms.
	T1 time.Duration
}

// Trace is told what happens. Its functions may be nil. They must return
// quickly, and must not call the [Notifier].
type Trace[C any] struct {
	// Answered is told the status of each response that is sent.
	Answered func(status int)
	// Notified is told the outcome of each NOTIFY.
	Notified func(*Dialog[C], Outcome)
	// Ended is told of each subscription that ends, unless by [Notifier.Forget]
	// or [Notifier.Close].
	Ended func(*Dialog[C], Cause)
}

// Outcome is what became of a NOTIFY.
type Outcome struct {
	// Status is that of the answer, or zero if none came.
	Status int
	// Delay runs from the wake-up that led to the NOTIFY until the answer. It is
	// zero unless the NOTIFY reported a change.
	Delay time.Duration
}

// Notifier holds subscriptions and serves them.
type Notifier[C any] struct {
	config   Config[C]
	endpoint *wire.Endpoint
	entries  entryCache
	bases    bases
	turns    turns
	started  time.Time
	life     context.Context
	end      context.CancelFunc
	running  sync.WaitGroup

	// mu guards the rest, and every subscription.
	mu            sync.Mutex
	subscriptions map[string]*subscription[C] // by Dialog.ID
	perSubscriber map[string]int              // the weight of each one's dialogs
	index         index[C]
	agenda        agenda[C]
	timer         *time.Timer
	// lanes are those that have work. They are served in turn, so that one change
	// with many subscribers does not hold up the next.
	lanes        []*lane[C]
	urgent, late lane[C]
	sidings      map[siding[C]]*lane[C]
	workToDo     sync.Cond
	// active counts the subscriptions that are not idle, and handling the
	// SUBSCRIBEs that are being answered.
	active, handling int
	draining         bool
	complained       time.Duration
}

// New returns a notifier that has not yet begun to serve.
func New[C any](config Config[C]) *Notifier[C] {
	config.Log = cmp.Or(config.Log, slog.Default())
	config.MaxExpires = cmp.Or(config.MaxExpires, time.Hour)
	config.MaxEntries = cmp.Or(config.MaxEntries, 4096)
	config.MaxSubscriptions = cmp.Or(config.MaxSubscriptions, 200_000)
	config.T1 = cmp.Or(config.T1, 500*time.Millisecond)
	if config.Proxy == nil {
		config.Proxy = func(netip.Addr, *tls.ConnectionState) bool { return false }
	}
	if config.Trace.Answered == nil {
		config.Trace.Answered = func(int) {}
	}
	if config.Trace.Notified == nil {
		config.Trace.Notified = func(*Dialog[C], Outcome) {}
	}
	if config.Trace.Ended == nil {
		config.Trace.Ended = func(*Dialog[C], Cause) {}
	}
	n := &Notifier[C]{
		config: config, entries: newEntryCache(config.Documents), started: time.Now(),
		subscriptions: map[string]*subscription[C]{}, perSubscriber: map[string]int{}, index: newIndex[C](),
		sidings: map[siding[C]]*lane[C]{},
	}
	n.life, n.end = context.WithCancel(context.Background())
	n.workToDo.L = &n.mu
	n.timer = time.AfterFunc(time.Hour, n.tick)
	n.timer.Stop()
	n.endpoint = wire.New(wire.Config{
		UDP: config.UDP, TCP: config.TCP, TLS: config.TLS, Address: config.Address, SecureAddress: config.SecureAddress,
		DialTLS: config.DialTLS, MaxConnections: cmp.Or(config.MaxConnections, 200_000), T1: config.T1,
		Handle: n.handle, Answered: config.Trace.Answered, Log: config.Log,
	})
	return n
}

// Start begins to serve.
func (n *Notifier[C]) Start() {
	// Views may be costly, so there is a worker for each core; and they may have
	// to be fetched, so there are more.
	for range 24 + 4*runtime.GOMAXPROCS(0) {
		n.running.Go(n.work)
	}
	n.endpoint.Start()
}

// Drain answers further requests with 503, and returns when all that is owed to
// subscribers has been delivered, or ctx ends. It ends no subscription.
func (n *Notifier[C]) Drain(ctx context.Context) {
	n.mu.Lock()
	n.draining = true
	for _, s := range n.subscriptions {
		n.schedule(s, &n.late)
	}
	n.mu.Unlock()
	ticker := time.NewTicker(5 * time.Millisecond)
	defer ticker.Stop()
	for n.Stats().Busy > 0 {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// Close closes the sockets and lets go of all dialogs, without telling their
// subscribers: another notifier may [Notifier.Resume] them.
func (n *Notifier[C]) Close() {
	n.mu.Lock()
	n.end()
	n.timer.Stop()
	n.workToDo.Broadcast()
	n.mu.Unlock()
	n.endpoint.Close()
	n.running.Wait()
}

// Stats is the load on a notifier.
type Stats struct {
	Subscriptions, Connections int
	// Busy counts the requests being answered, and the subscriptions with a
	// NOTIFY on its way.
	Busy int
}

// Stats returns the present load.
func (n *Notifier[C]) Stats() Stats {
	connections := n.endpoint.Connections()
	n.mu.Lock()
	defer n.mu.Unlock()
	return Stats{Subscriptions: len(n.subscriptions), Connections: connections, Busy: n.active + n.handling}
}

// now is the time that subscriptions keep: a third the size of a time.Time, and never zero.
func (n *Notifier[C]) now() time.Duration { return time.Since(n.started) + 1 }
