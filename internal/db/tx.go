package db

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ErrRetry starts the transaction again, if returned from within [DB.Write].
var ErrRetry = errors.New("the transaction lost a race")

// ErrDryRun is what a write that would have committed returns in a [DryRun].
var ErrDryRun = errors.New("a dry run stores nothing")

type (
	actorKey  struct{}
	dryRunKey struct{}
)

// As returns a context whose writes are actor's, whomever [DB.Write] is given.
// It is for a route that writes by way of another.
func As(ctx context.Context, actor Actor) context.Context {
	return context.WithValue(ctx, actorKey{}, actor)
}

// DryRun returns a context whose writes do all their work and then roll back.
func DryRun(ctx context.Context) context.Context { return context.WithValue(ctx, dryRunKey{}, true) }

const (
	maxAttempts = 12
	// A transaction that touches more topics than this touches everything.
	maxTopics = 50_000
	maxWarmed = 128
)

// Tx is a transaction at the level READ COMMITTED. Lock templates first, then
// groups by ID, then users by ID, then other documents. Another order is safe
// too, but may cost a deadlock's second and a new attempt.
//
// Read what the transaction depends on through the Tx, not from a [Cache].
type Tx struct {
	// Actor is who makes the change.
	Actor Actor

	conn    *pgx.Conn
	pending *pgx.Batch
	topics  map[string]struct{}
	after   []func()
	warmed  int
}

// Write runs work in a transaction, commits it and announces what it touched.
// After a deadlock or [ErrRetry] it calls work again, so work must leave other
// effects to [Tx.AfterCommit].
func (d *DB) Write(ctx context.Context, actor Actor, work func(*Tx) error) error {
	if instead, ok := ctx.Value(actorKey{}).(Actor); ok {
		actor = instead
	}
	for attempt := 1; ; attempt++ {
		err := d.attempt(ctx, actor, work)
		if !lostRace(err) {
			return err
		}
		if attempt == maxAttempts {
			return errors.Join(ErrUnavailable, err)
		}
		select {
		case <-time.After(rand.N(time.Duration(attempt*attempt) * time.Millisecond)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func lostRace(err error) bool {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code == "40001" || e.Code == "40P01"
	}
	return errors.Is(err, ErrRetry)
}

func (d *DB) attempt(ctx context.Context, actor Actor, work func(*Tx) error) error {
	conn, err := d.transactions.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release() // which closes a connection that is still in a transaction
	tx := &Tx{Actor: actor, conn: conn.Conn(), pending: &pgx.Batch{}}
	tx.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	if err = work(tx); err == nil {
		err = tx.commit(ctx)
	}
	if err != nil {
		tx.rollback(ctx)
		return err
	}
	for _, f := range tx.after {
		f()
	}
	if len(tx.topics) > 0 {
		signal(d.feed.committed)
	}
	return nil
}

func (tx *Tx) commit(ctx context.Context) error {
	if ctx.Value(dryRunKey{}) != nil {
		return cmp.Or(tx.flush(ctx), ErrDryRun)
	}
	if len(tx.topics) > 0 {
		topics := []string{Everything}
		if len(tx.topics) <= maxTopics {
			topics = slices.Collect(maps.Keys(tx.topics))
		}
		tx.Queue(`INSERT INTO changes (topics) VALUES ($1)`, topics)
	}
	tx.Queue(`COMMIT`).Exec(func(tag pgconn.CommandTag) error {
		if tag.String() != "COMMIT" {
			return pgx.ErrTxCommitRollback
		}
		return nil
	})
	return tx.flush(ctx)
}

func (tx *Tx) rollback(ctx context.Context) {
	if tx.conn.IsClosed() || tx.conn.PgConn().TxStatus() == 'I' {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), connectTimeout)
	defer cancel()
	_, _ = tx.conn.Exec(ctx, `ROLLBACK`) // on failure the pool drops the connection
}

// Queue adds a statement whose result is not needed now. It travels with the
// next query or the commit, which then reports its error.
func (tx *Tx) Queue(sql string, args ...any) *pgx.QueuedQuery { return tx.pending.Queue(sql, args...) }

func (tx *Tx) flush(ctx context.Context) error {
	if tx.pending.Len() == 0 {
		return nil
	}
	batch := tx.pending
	tx.pending = &pgx.Batch{}
	return tx.conn.SendBatch(ctx, batch).Close()
}

// Exec runs a statement now.
func (tx *Tx) Exec(ctx context.Context, sql string, args ...any) (tag pgconn.CommandTag, err error) {
	tx.Queue(sql, args...).Exec(func(t pgconn.CommandTag) error { tag = t; return nil })
	err = tx.flush(ctx)
	return tag, err
}

// Query runs a query now.
func (tx *Tx) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	if err := tx.flush(ctx); err != nil {
		return nil, err
	}
	return tx.conn.Query(ctx, sql, args...)
}

// QueryRow runs a query when its row is scanned.
func (tx *Tx) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	return lazyRow(func(dest []any) error {
		var scanned error
		tx.Queue(sql, args...).QueryRow(func(row pgx.Row) error {
			if scanned = row.Scan(dest...); errors.Is(scanned, pgx.ErrNoRows) {
				return nil // an error here would make pgx forget its prepared statements
			}
			return scanned
		})
		if err := tx.flush(ctx); err != nil {
			return err
		}
		return scanned
	})
}

type lazyRow func(dest []any) error

func (r lazyRow) Scan(dest ...any) error { return r(dest) }

// Conn returns the transaction's connection, for COPY.
func (tx *Tx) Conn(ctx context.Context) (*pgx.Conn, error) { return tx.conn, tx.flush(ctx) }

// Touch marks a topic as changed by this transaction. See also [Cache.Touch].
func (tx *Tx) Touch(topic string) {
	if tx.topics == nil {
		tx.topics = map[string]struct{}{}
	}
	if len(tx.topics) <= maxTopics {
		tx.topics[topic] = struct{}{}
	}
}

// AfterCommit has f called if the transaction commits.
func (tx *Tx) AfterCommit(f func()) { tx.after = append(tx.after, f) }

// Warm is [Tx.AfterCommit] for work that only fills a cache. A large transaction
// drops most of it, and so need not hold all that it writes until it ends.
func (tx *Tx) Warm(f func()) {
	if tx.warmed++; tx.warmed <= maxWarmed {
		tx.AfterCommit(f)
	}
}
