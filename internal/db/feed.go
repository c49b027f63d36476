package db

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

// Everything is the topic that stands for all topics.
const Everything = "*"

const (
	// feedName marks the one connection by which each node follows the changes.
	feedName = "csc node"
	// pollInterval bounds the delay that a lost wake-up causes.
	pollInterval = 500 * time.Millisecond
	// syncTimeout is how long a silent database may keep requests waiting.
	syncTimeout = 5 * time.Second
	// outagePatience is how long they wait once it is known to be away.
	outagePatience = 250 * time.Millisecond
	// Rows of the table "changes" are kept for changesKept. A node that has not
	// looked for maxGap may have missed some, and drops everything.
	changesKept = 2 * time.Minute
	maxGap      = 30 * time.Second
)

// feed follows the table "changes". It asks for the rows of exactly those
// transactions that its previous snapshot could not see, so writers need no
// common counter and never wait for one another.
type feed struct {
	config      *pgx.ConnConfig
	log         *slog.Logger
	reconnected func()
	// others are the node's connections apart from the feed's own.
	others *sockets

	wanted, committed chan struct{}
	stopped           chan struct{}

	mu        sync.Mutex
	next      *round
	caches    map[string]invalidator
	listeners []func(topics []string)

	// Only run uses these.
	conn     *pgx.Conn
	snapshot string
	polled   time.Time
	busy     bool
}

// round is one query, shared by all who asked before it began.
type round struct {
	done chan struct{}
	err  error
}

type invalidator interface {
	invalidate(key string)
	invalidateAll()
}

func newFeed(config *pgx.ConnConfig, log *slog.Logger, others *sockets, reconnected func()) *feed {
	config = config.Copy()
	// The plan must suit a full table even if it was made for an empty one.
	config.RuntimeParams["enable_seqscan"] = "off"
	config.RuntimeParams["plan_cache_mode"] = "force_generic_plan"
	return &feed{
		config: config, log: log, others: others, reconnected: reconnected,
		wanted: make(chan struct{}, 1), committed: make(chan struct{}, 1), stopped: make(chan struct{}),
		caches: map[string]invalidator{},
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Sync returns once this node's caches hold nothing that was changed by a
// transaction committed before the call. Concurrent calls share one query.
func (d *DB) Sync(ctx context.Context) error {
	f := d.feed
	f.mu.Lock()
	r := f.next
	if r == nil {
		r = &round{done: make(chan struct{})}
		f.next = r
		signal(f.wanted)
	}
	f.mu.Unlock()
	var givenUp <-chan time.Time
	if f.others.away.Load() {
		givenUp = time.After(outagePatience)
	}
	select {
	case <-r.done:
		return r.err
	case <-givenUp:
		return ErrUnavailable
	case <-f.stopped:
		return ErrUnavailable
	case <-ctx.Done():
		return ctx.Err()
	}
}

// OnChange has listener called with the topics that have changed, on any node,
// once the caches have dropped them. One of them may be [Everything]. The
// listener must return quickly, and must not call [DB.Sync].
func (d *DB) OnChange(listener func(topics []string)) {
	d.feed.mu.Lock()
	defer d.feed.mu.Unlock()
	d.feed.listeners = append(d.feed.listeners, listener)
}

// Wake reports topics as changed on this node only. It is for what changes with
// the clock, which every node sees for itself.
func (d *DB) Wake(topics ...string) { d.feed.apply(topics) }

func (f *feed) run(ctx context.Context) {
	defer close(f.stopped)
	defer f.disconnect()
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-f.wanted:
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		r := f.takeRound()
		err := f.catchUp(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			f.log.Error("the database is unavailable", "error", err)
		} else if err == nil && failing {
			f.log.Info("the database is back")
		}
		if err != nil && !failing {
			// These began to wait before the outage was known, and so without a limit.
			f.takeRound().end(err)
		}
		failing = err != nil
		r.end(err)
	}
}

func (f *feed) takeRound() *round {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := f.next
	f.next = nil
	return r
}

// end answers those who wait for r, which may be nil.
func (r *round) end(err error) {
	if r == nil {
		return
	}
	if err != nil {
		r.err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	close(r.done)
}

func (f *feed) catchUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	if f.conn != nil && time.Since(f.polled) < maxGap {
		err := f.poll(ctx)
		if err == nil || errors.Is(ctx.Err(), context.Canceled) {
			return err
		}
		f.log.Warn("lost the connection to the database", "error", err)
	}
	f.disconnect()
	err := f.connect(ctx)
	f.others.away.Store(err != nil)
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(ctx.Err(), context.DeadlineExceeded) {
		// A host that has vanished ends no connection, and TCP takes a quarter of
		// an hour to give up. Until then they would fill the pools.
		f.others.closeAll()
	}
	return err
}

// connect starts afresh. The server may be a promoted standby or a restored
// backup, whose transaction IDs say nothing about what this node has cached.
func (f *feed) connect(ctx context.Context) (err error) {
	config := f.config.Copy()
	config.RuntimeParams["application_name"] = feedName
	if f.conn, err = f.others.lead(ctx, config); err != nil {
		return err
	}
	began, first := time.Now(), f.polled.IsZero()
	if err := f.conn.QueryRow(ctx, selectSnapshot).Scan(&f.snapshot); err != nil {
		f.disconnect()
		return err
	}
	f.polled = began
	if !first {
		f.others.away.Store(false) // before anyone is told to read
		f.reconnected()
		f.apply([]string{Everything})
	}
	return nil
}

func (f *feed) disconnect() {
	if f.conn != nil {
		closeConn(f.conn)
		f.conn = nil
	}
}

func closeConn(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	_ = conn.Close(ctx)
}

const (
	selectSnapshot = `SELECT pg_current_snapshot()::text`
	selectChanges  = `SELECT pg_current_snapshot()::text,
		ARRAY(SELECT unnest(topics) FROM changes WHERE xid >= $1 OR xid = ANY($2))`
)

func (f *feed) poll(ctx context.Context) error {
	began := time.Now()
	var now string
	if !f.busy {
		// While no transaction ends, the snapshot stays the same.
		if err := f.conn.QueryRow(ctx, selectSnapshot).Scan(&now); err != nil {
			return err
		}
	}
	if now != f.snapshot {
		firstUnseen, running, err := parseSnapshot(f.snapshot)
		if err != nil {
			return err
		}
		var topics []string
		if err := f.conn.QueryRow(ctx, selectChanges, firstUnseen, running).Scan(&now, &topics); err != nil {
			return err
		}
		f.apply(topics)
	}
	f.busy, f.snapshot, f.polled = now != f.snapshot, now, began
	return nil
}

// parseSnapshot reads "xmin:xmax:xip,xip".
func parseSnapshot(s string) (xmax int64, running []int64, err error) {
	fields := strings.FieldsFunc(s, func(r rune) bool { return r == ':' || r == ',' })
	if len(fields) < 2 {
		return 0, nil, errors.New("malformed snapshot " + s)
	}
	ids := make([]int64, len(fields))
	for i, field := range fields {
		if ids[i], err = strconv.ParseInt(field, 10, 64); err != nil {
			return 0, nil, err
		}
	}
	return ids[1], ids[2:], nil
}

func (f *feed) apply(topics []string) {
	if len(topics) == 0 {
		return
	}
	f.mu.Lock()
	for _, topic := range topics {
		if topic == Everything {
			for _, c := range f.caches {
				c.invalidateAll()
			}
		} else if name, key, _ := strings.Cut(topic, ":"); f.caches[name] != nil {
			f.caches[name].invalidate(key)
		}
	}
	listeners := f.listeners
	f.mu.Unlock()
	for _, listener := range listeners {
		listener(topics)
	}
}
