package db

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// Wake-ups only make the feed look sooner than it would by itself, so they
// carry nothing and their errors do not matter.

// announceInterval is the least time between two wake-ups from one node.
const announceInterval = 10 * time.Millisecond

// announce wakes all nodes after commits. NOTIFY inside the transactions
// themselves would make them commit one at a time.
func (f *feed) announce(ctx context.Context, q Querier) {
	for {
		select {
		case <-f.committed:
		case <-ctx.Done():
			return
		}
		signal(f.wanted)
		attempt, cancel := context.WithTimeout(ctx, connectTimeout)
		_, _ = q.Exec(attempt, `SELECT set_config('synchronous_commit', 'off', true), pg_notify('csc_changes', '')`)
		cancel()
		sleep(ctx, announceInterval)
	}
}

func (f *feed) listen(ctx context.Context) {
	config := f.config.Copy()
	config.DialFunc = f.others.dial
	for ctx.Err() == nil {
		if conn, err := pgx.ConnectConfig(ctx, config); err == nil {
			for _, err = conn.Exec(ctx, `LISTEN csc_changes`); err == nil; _, err = conn.WaitForNotification(ctx) {
				signal(f.wanted)
			}
			closeConn(conn)
		}
		sleep(ctx, pollInterval)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
