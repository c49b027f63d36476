package subscriptions

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap/notify"
)

// Ended subscriptions are kept for a day, unless there are more than keptEnded.
const (
	endedKept = 24 * time.Hour
	keptEnded = 10_000
)

type ending struct {
	at    time.Time
	cause notify.Cause
}

// noteDelivery and noteEnd write nothing yet, so that a NOTIFY waits for no write.
func (s *store) noteDelivery(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.delivered[id] = time.Now()
}

func (s *store) noteEnd(id string, cause notify.Cause) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended[id] = ending{time.Now(), cause}
}

// hasEnded reports whether a dialog's end is yet to be stored.
func (s *store) hasEnded(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, ok := s.ended[id]
	return ok
}

// flush stores the ends that were noted, and the deliveries if asked to. Ends are
// kept until that succeeds.
func (s *store) flush(ctx context.Context, deliveries bool) error {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	var delivered map[string]time.Time
	s.mu.Lock()
	ended := maps.Clone(s.ended)
	if deliveries {
		delivered, s.delivered = s.delivered, map[string]time.Time{}
	}
	s.mu.Unlock()

	for ids := range slices.Chunk(slices.Sorted(maps.Keys(ended)), maxBatch) {
		times, causes := make([]time.Time, len(ids)), make([]string, len(ids))
		for i, id := range ids {
			times[i], causes[i] = ended[id].at, string(ended[id].cause)
		}
		if err := s.update(ctx, `UPDATE subscriptions s SET ended_at = e.at, end_cause = e.cause, protection = NULL
			FROM unnest($2::text[], $3::timestamptz[], $4::text[]) AS e (id, at, cause)
			WHERE s.id = e.id AND s.node + 0 = $1 AND s.end_cause IS NULL`, ids, times, causes); err != nil {
			return err
		}
		s.mu.Lock()
		for _, id := range ids {
			delete(s.ended, id)
		}
		s.mu.Unlock()
	}
	for ids := range slices.Chunk(slices.Sorted(maps.Keys(delivered)), maxBatch) {
		times := make([]time.Time, len(ids))
		for i, id := range ids {
			times[i] = delivered[id]
		}
		if err := s.update(ctx, `UPDATE subscriptions s SET delivered_at = d.at
			FROM unnest($2::text[], $3::timestamptz[]) AS d (id, at) WHERE s.id = d.id AND s.node + 0 = $1`, ids, times); err != nil {
			return err
		}
	}
	return nil
}

// byIndex has the rows of a batch found by their IDs, although the statistics may
// be of a table that was empty a moment ago. For the same end, such statements add
// 0 to node and test end_cause, which keeps them off the index of all a node's rows.
const byIndex = `SET LOCAL enable_seqscan = off`

// update runs a statement whose $1 is this node.
func (s *store) update(ctx context.Context, sql string, args ...any) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		tx.Queue(byIndex)
		tx.Queue(sql, append([]any{s.node}, args...)...)
		return nil
	})
}

// Job returns the scheduled work that keeps the tables small.
func (s *Service) Job() db.Job {
	return db.Job{Name: "drop old subscriptions", Every: 30 * time.Second, Run: func(ctx context.Context) error {
		return s.config.DB.Write(ctx, db.System, func(tx *db.Tx) error {
			// These expired while no node held them.
			tx.Queue(`UPDATE subscriptions SET ended_at = expires_at, end_cause = $1, protection = NULL
				WHERE ended_at IS NULL AND expires_at < $2`, string(notify.Expired), time.Now().Add(-time.Minute))
			tx.Queue(`DELETE FROM subscriptions WHERE ended_at <= greatest($1::timestamptz,
				(SELECT ended_at FROM subscriptions WHERE ended_at IS NOT NULL ORDER BY ended_at DESC OFFSET $2 LIMIT 1))`,
				time.Now().Add(-endedKept), keptEnded)
			tx.Queue(`DELETE FROM sip_nodes n WHERE lease_until < now() - interval '1 minute'
				AND NOT EXISTS (SELECT FROM subscriptions WHERE node = n.id AND ended_at IS NULL)`)
			return nil
		})
	}}
}
