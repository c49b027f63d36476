// Package db is the one way to PostgreSQL, and what keeps the memory of several
// nodes true to it.
//
// [DB.Write] runs a transaction, which names the topics that it touches. A
// [Cache] holds one value for each topic. [DB.Sync] returns once this node has
// dropped everything touched by a transaction that committed before the call,
// so a request that syncs first and then reads only caches is linearizable at
// the cost of a share in one query. [Observe] tells a subscriber which topics
// its view was made of, and [DB.OnChange] tells it when to look again.
package db

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// defaultConns is the size of each of the two pools, unless the URL has pool_max_conns.
	defaultConns   = 12
	connectTimeout = 2 * time.Second
)

// Querier reads and writes, outside a transaction ([DB]) or inside one ([Tx]).
type Querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
}

// DB is a node's connection to the database. Its Querier methods suit reads,
// and writes that no cache or subscriber depends on.
type DB struct {
	Querier

	// Transactions have a pool of their own: one that fills a cache would
	// otherwise wait for a connection that only its like can give back.
	statements, transactions *pgxpool.Pool
	feed                     *feed
	log                      *slog.Logger

	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open connects to the database at url and brings its schema up to date.
func Open(ctx context.Context, url string, log *slog.Logger) (*DB, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	d, direct := &DB{log: log}, config.ConnConfig.Copy()
	others := newSockets(direct.DialFunc)
	config.ConnConfig.DialFunc = others.dial
	if d.statements, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, err
	}
	if d.transactions, err = pgxpool.NewWithConfig(ctx, config.Copy()); err != nil {
		d.statements.Close()
		return nil, err
	}
	d.Querier = d.statements
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	d.stop = stop
	d.feed = newFeed(direct, log, others, func() { d.statements.Reset(); d.transactions.Reset() })
	if err := migrate(ctx, d.statements, latest); err != nil {
		d.Close()
		return nil, err
	}
	d.background.Go(func() { d.feed.run(life) })
	d.background.Go(func() { d.feed.listen(life) })
	d.background.Go(func() { d.feed.announce(life, d.statements) })
	if err := d.Sync(ctx); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// Connect returns one plain connection, and leaves the schema as it is.
func Connect(ctx context.Context, url string) (*pgx.Conn, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	return pgx.ConnectConfig(ctx, config.ConnConfig)
}

// Nodes counts the nodes that are connected to the database, this one included.
func (d *DB) Nodes(ctx context.Context) (n int, err error) {
	err = d.QueryRow(ctx, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = $1`, feedName).Scan(&n)
	return n, err
}

func parseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// pgx's own text repeats the URL, and cannot always find the password in it.
		return nil, errors.New("the database URL is malformed; it looks like postgres://user:password@host:5432/name")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = defaultConns
	}
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	if conn.ValidateConnect == nil {
		// A standby would serve stale reads.
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	for name, value := range map[string]string{
		"application_name": "csc",
		"jit":              "off",
		// A node that freezes must not hold its locks for ever.
		"idle_in_transaction_session_timeout": "60s",
	} {
		if conn.RuntimeParams[name] == "" {
			conn.RuntimeParams[name] = value
		}
	}
	return config, nil
}

// Close ends the background work and closes all connections.
func (d *DB) Close() {
	d.stop()
	d.background.Wait()
	d.statements.Close()
	d.transactions.Close()
}

// ErrUnavailable is wrapped by the errors of [DB.Sync].
var ErrUnavailable = errors.New("the database is unavailable")

// Unavailable reports whether err means that the database cannot be reached or
// is too busy, so that the caller should try again shortly.
func Unavailable(err error) bool {
	if _, connecting := errors.AsType[*pgconn.ConnectError](err); connecting {
		return true // whatever the server gave as its reason
	}
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		// Connection exception, insufficient resources, operator intervention; read-only.
		return strings.HasPrefix(e.Code, "08") || strings.HasPrefix(e.Code, "53") ||
			strings.HasPrefix(e.Code, "57") || e.Code == "25006"
	}
	_, network := errors.AsType[net.Error](err)
	return network || errors.Is(err, ErrUnavailable) ||
		errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || pgconn.SafeToRetry(err)
}

// Violates reports whether err is a violation of the named constraint or unique index.
func Violates(err error, constraint string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.ConstraintName == constraint
}

// IsText reports whether PostgreSQL can hold s as text. Check what comes from
// outside before using it in a query.
func IsText(s string) bool { return utf8.ValidString(s) && !strings.Contains(s, "\x00") }

// NotText reports whether err is PostgreSQL's refusal of a string that [IsText] would have caught.
func NotText(err error) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (e.Code == "22021" || e.Code == "22P05")
}

// Fact returns a fact about the installation. If there is none of that name
// yet, it stores and returns initial, and created is true.
func Fact(ctx context.Context, q Querier, name, initial string) (value string, created bool, err error) {
	tag, err := q.Exec(ctx, `INSERT INTO installation VALUES ($1, $2) ON CONFLICT DO NOTHING`, name, initial)
	if err == nil {
		err = q.QueryRow(ctx, `SELECT value FROM installation WHERE name = $1`, name).Scan(&value)
	}
	if err != nil {
		return "", false, fmt.Errorf("reading the installation's %s: %w", name, err)
	}
	return value, tag.RowsAffected() == 1, nil
}
