// Package subscriptions joins the SIP notifier to the rest of the server.
//
// It tells [notify] who a subscriber is (policy.go), keeps dialogs in PostgreSQL
// (store.go), moves them between nodes (lease.go), and shows them to
// administrators (rest.go), for which it asks the other nodes (poll.go).
package subscriptions

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/internal/sipkeys"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/notify"
)

const (
	defaultLease = 8 * time.Second
	// drainPatience is how long a planned stop waits for answers. A subscriber
	// who gives none gets the full state from the next holder anyway.
	drainPatience = 2 * time.Second
	// statementTimeout bounds each write in the background.
	statementTimeout = 10 * time.Second
)

// Subscriber is who holds a dialog.
type Subscriber struct {
	caller *auth.Caller
	// key protects the dialog, or is nil.
	key *protect.Key
}

// reader returns the caller as the application usages are to see it.
func (s Subscriber) reader() *auth.Caller {
	if !s.key.SenderHidden() {
		return s.caller
	}
	hidden := *s.caller
	hidden.Hidden = true
	return &hidden
}

type dialog = notify.Dialog[Subscriber]

// Config sets up a [Service].
type Config struct {
	DB      *db.DB
	Root    *xcap.Root[*auth.Caller]
	SealKey *seal.Key
	Log     *slog.Logger
	Metrics prometheus.Registerer

	Verifier  auth.Verifier
	Asserters []auth.Asserter
	Limiter   *auth.Limiter
	Opener    *sipkeys.Opener
	// Quota bounds the subscriptions of one user on one node, unless it is zero.
	Quota int

	// GroupAUIDs are the usages of the GMS, whose identity is GMS. CMS is that of the rest.
	GroupAUIDs []string
	GMS, CMS   string
	// Group returns the URIs under which a group and its keys can be subscribed to.
	Group func(ctx context.Context, id string) (document, keys []xcap.Key, err error)

	// SIP has the sockets and limits of the notifier; the rest of it is filled in.
	// It is nil on a node that serves no SIP, and only reports on those that do.
	SIP *notify.Config[Subscriber]
	// Place names this node's host and socket. A run that had the same is dead.
	Place string
	// Lease is how long a silent node keeps its dialogs. The default is 8 s.
	Lease time.Duration
}

// Service is this node's part in the subscriptions of a cluster.
type Service struct {
	config Config
	// node names this run of the node.
	node     int64
	notifier *notify.Notifier[Subscriber] // nil if it serves no SIP
	store    *store
	polls    polls
	// nudge has the node look after its dialogs now.
	nudge chan struct{}
	// orphans are dialogs that are yet to be taken over. Only keepDialogs uses it.
	orphans []string

	life     context.Context
	end      context.CancelFunc
	running  sync.WaitGroup
	stopOnce sync.Once

	mu sync.Mutex
	// renewed is when the lease last was, and steady since when it has been without a gap.
	renewed, steady time.Time
	// doubtful says that the database may disagree on which dialogs are held here,
	// and asleep that changes were missed besides.
	doubtful, asleep bool
}

// New returns a service that has not begun to serve.
func New(config Config) *Service {
	config.Lease = cmp.Or(config.Lease, defaultLease)
	s := &Service{config: config, node: 1 + rand.Int64N(math.MaxInt64), nudge: make(chan struct{}, 1)}
	s.life, s.end = context.WithCancel(context.Background())
	s.store = newStore(config.DB, config.SealKey, s.node)
	if config.SIP != nil {
		c := *config.SIP
		c.Documents, c.Policy, c.Feed = documents{config.Root}, newPolicy(config), feed{config.DB}
		c.Store, c.Log, c.Trace = s.store, config.Log, s.trace()
		s.notifier = notify.New(c)
	}
	config.DB.OnChange(s.changed)
	return s
}

// Serve begins to serve in the background, after [Service.Enrol].
func (s *Service) Serve() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.notifier != nil && s.life.Err() == nil {
		s.notifier.Start()
		s.running.Go(s.keepLease)
		s.running.Go(s.keepDialogs)
	}
}

// Drain delivers what is owed, and then does as [Service.Close].
func (s *Service) Drain(ctx context.Context) {
	if s.notifier != nil {
		ctx, cancel := context.WithTimeout(ctx, drainPatience)
		defer cancel()
		_ = s.config.DB.Sync(ctx) // so that the last changes are among what is owed
		s.notifier.Drain(ctx)
	}
	s.Close()
}

// Close stops serving, and leaves this node's dialogs to whichever node comes first.
func (s *Service) Close() {
	s.stopOnce.Do(func() {
		s.mu.Lock()
		s.end()
		s.mu.Unlock()
		s.running.Wait()
		if s.notifier == nil {
			return
		}
		s.notifier.Close()
		ctx, cancel := context.WithTimeout(context.Background(), statementTimeout/2)
		defer cancel()
		if err := s.resign(ctx); err != nil {
			s.config.Log.Warn("cannot hand over the subscriptions; they move when the lease ends", "error", err)
		}
	})
}

// Our own topics begin with ownTopics, and carry a message after their kind.
const (
	ownTopics   = "sip-"
	topicMoved  = ownTopics + "moved"
	topicVacant = ownTopics + "vacant"
	topicAsk    = ownTopics + "ask"
	topicAnswer = ownTopics + "answer"
)

// changed takes our own topics first. A dialog that has moved is then forgotten
// before any later change could be sent on it from here.
func (s *Service) changed(topics []string) {
	var questions []string
	for _, topic := range topics {
		if !strings.HasPrefix(topic, ownTopics) {
			continue
		}
		switch kind, message, _ := strings.Cut(topic, ":"); {
		case kind == topicAnswer:
			s.polls.deliver(message)
		case s.notifier == nil:
		case kind == topicMoved:
			s.moved(message)
		case kind == topicVacant:
			s.lookAfterDialogs()
		case kind == topicAsk:
			questions = append(questions, message)
		}
	}
	if s.notifier == nil {
		return
	}
	if slices.Contains(topics, db.Everything) {
		s.doubt(true)
	}
	s.notifier.Wake(topics...)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, question := range questions {
		if s.life.Err() == nil {
			s.running.Go(func() { s.reply(question) })
		}
	}
}

// documents is the XCAP root as a [Subscriber] reads it.
type documents struct{ *xcap.Root[*auth.Caller] }

func (d documents) Read(ctx context.Context, s Subscriber, key xcap.Key) (*xcap.View, error) {
	return d.Root.Read(ctx, s.reader(), key)
}

func (d documents) List(ctx context.Context, s Subscriber, in xcap.Collection) ([]xcap.Key, error) {
	return d.Root.List(ctx, s.caller, in)
}

type feed struct{ *db.DB }

func (feed) Observe(ctx context.Context, watch func(topic string)) context.Context {
	return db.Observe(ctx, watch)
}
