package subscriptions

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap/notify"
)

// A node holds its dialogs while it renews its lease. Leases decide only when a
// dialog moves; safety does not rest on them. Each move raises the epoch, so that
// the last holder can save no more, and starts above every CSeq that that holder
// may use, so that the subscriber refuses whatever it still sends.

const (
	// Every sweepInterval the table is checked against memory, and deliveries are stored.
	sweepInterval = time.Minute
	// settled is after how long a dialog that was saved is sure to be in memory.
	settled = 20 * time.Second
)

// Enrol takes out the lease, and ends that of the run that was here before.
func (s *Service) Enrol(ctx context.Context) error {
	if s.notifier == nil {
		return nil
	}
	if _, err := s.config.DB.Exec(ctx, `UPDATE sip_nodes SET lease_until = '-infinity' WHERE place = $1`, s.config.Place); err != nil {
		return err
	}
	return s.renew(ctx)
}

func (s *Service) renew(ctx context.Context) error {
	lease := s.config.Lease
	if _, err := s.config.DB.Exec(ctx, `INSERT INTO sip_nodes VALUES ($1, $2, $3, now() + $4::interval)
		ON CONFLICT (id) DO UPDATE SET lease_until = excluded.lease_until`, s.node, s.config.Place, s.config.SIP.Address, lease); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if now.Sub(s.renewed) > lease/2 {
		s.steady = now
	}
	s.renewed = now
	return nil
}

// isSteady reports whether the database has been there for long enough that every
// node that is alive has renewed its lease. After an outage all leases have run
// out, and a dialog that moved needlessly would lose its subscriber's connection.
func (s *Service) isSteady() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Since(s.steady) > s.config.Lease/2 && time.Since(s.renewed) < s.config.Lease/2
}

func (s *Service) keepLease() {
	ticker := time.NewTicker(s.config.Lease / 8)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.attempt("renew the lease", s.config.Lease/2, s.renew)
		case <-s.life.Done():
			return
		}
	}
}

// attempt does work that will be tried again anyway.
func (s *Service) attempt(what string, timeout time.Duration, work func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(s.life, timeout)
	defer cancel()
	err := work(ctx)
	if err != nil && ctx.Err() == nil && !db.Unavailable(err) {
		s.config.Log.Error("the notifier cannot "+what, "error", err)
	}
	return err == nil
}

// resign gives up the lease at a planned stop.
func (s *Service) resign(ctx context.Context) error {
	flushed := s.store.flush(ctx, false)
	resigned := s.config.DB.Write(ctx, db.System, func(tx *db.Tx) error {
		tx.Queue(`UPDATE sip_nodes SET lease_until = '-infinity' WHERE id = $1`, s.node)
		tx.Touch(topicVacant)
		return nil
	})
	_ = s.store.flush(ctx, true) // the next holder makes a later delivery
	return errors.Join(flushed, resigned)
}

func (s *Service) lookAfterDialogs() {
	select {
	case s.nudge <- struct{}{}:
	default:
	}
}

// doubt has the table checked against memory soon, and after that, if changes
// were missed, all subscriptions woken.
func (s *Service) doubt(asleep bool) {
	s.mu.Lock()
	s.doubtful, s.asleep = true, s.asleep || asleep
	s.mu.Unlock()
	s.lookAfterDialogs()
}

func (s *Service) keepDialogs() {
	ticker := time.NewTicker(s.config.Lease / 8)
	defer ticker.Stop()
	for swept := time.Now(); s.life.Err() == nil; {
		sweep := time.Since(swept) > sweepInterval
		if sweep {
			swept = time.Now()
		}
		s.mu.Lock()
		doubtful, asleep := s.doubtful, s.asleep
		s.doubtful, s.asleep = false, false
		s.mu.Unlock()
		if (doubtful || sweep) && !s.attempt("check its dialogs", statementTimeout, s.reconcile) {
			s.mu.Lock()
			s.doubtful, s.asleep = true, s.asleep || asleep
			s.mu.Unlock()
		} else if asleep {
			s.notifier.WakeAll()
		}
		if s.attempt("store progress", statementTimeout, func(ctx context.Context) error { return s.store.flush(ctx, sweep) }) {
			s.attempt("take over dialogs", statementTimeout, s.takeOver)
		}
		select {
		case <-ticker.C:
		case <-s.nudge:
		case <-s.life.Done():
		}
	}
}

// vacancies returns the nodes whose dialogs may be taken, and the next batch of
// those. They are looked up once for all batches, since each look would pass over
// the rows that the batches before it left dead.
func (s *Service) vacancies(ctx context.Context) (nodes []int64, batch []string, err error) {
	room := s.config.SIP.MaxSubscriptions - s.notifier.Stats().Subscriptions
	if room <= 0 {
		return nil, nil, nil
	}
	if err := s.config.DB.QueryRow(ctx, `SELECT ARRAY(SELECT id FROM sip_nodes
		WHERE id <> $1 AND (lease_until = '-infinity' OR $2 AND lease_until < now())) || 0::bigint`, s.node, s.isSteady()).Scan(&nodes); err != nil {
		return nil, nil, err
	}
	if len(s.orphans) == 0 {
		if err := s.config.DB.QueryRow(ctx, `SELECT ARRAY(SELECT s.id FROM unnest($1::bigint[]) n (id), LATERAL (
				SELECT id FROM subscriptions WHERE node = n.id AND ended_at IS NULL AND expires_at > $2 LIMIT $3) s)`,
			nodes, time.Now(), room).Scan(&s.orphans); err != nil {
			return nil, nil, err
		}
	}
	size := min(len(s.orphans), maxBatch, room)
	if batch, s.orphans = s.orphans[:size], s.orphans[size:]; len(s.orphans) == 0 {
		s.orphans = nil
	} else {
		s.lookAfterDialogs()
	}
	return nodes, batch, nil
}

// takeOver takes a batch of the dialogs that no living node holds.
func (s *Service) takeOver(ctx context.Context) error {
	vacant, batch, err := s.vacancies(ctx)
	if len(batch) == 0 {
		return err
	}
	var taken []row
	if err := s.config.DB.Write(ctx, db.System, func(tx *db.Tx) error {
		tx.Queue(byIndex)
		rows, err := tx.Query(ctx, `UPDATE subscriptions s SET node = $1, epoch = epoch + 1, cseq_limit = cseq_limit + $2, saved_at = NULL
			WHERE id = ANY(ARRAY(SELECT id FROM subscriptions
				WHERE id = ANY($3) AND node + 0 = ANY($4) AND end_cause IS NULL FOR UPDATE SKIP LOCKED))
			RETURNING `+rowColumns, s.node, notify.CSeqBlock, batch, vacant)
		if err != nil {
			return err
		}
		taken, err = pgx.CollectRows(rows, func(from pgx.CollectableRow) (r row, err error) {
			err = from.Scan(r.fields()...)
			return r, err
		})
		for i := range taken {
			announceMove(tx, &taken[i])
		}
		return err
	}); err != nil {
		s.mu.Lock()
		s.doubtful = true // it may have been committed all the same
		s.mu.Unlock()
		return err
	}
	// The full state must be no older than what the last holder sent.
	if s.config.DB.Sync(ctx) != nil {
		s.doubt(false)
		return nil
	}
	for i := range taken {
		if d, err := s.store.decode(&taken[i]); err != nil {
			s.config.Log.Error("a stored subscription is damaged", "error", err)
			s.store.noteEnd(taken[i].id, notify.Rejected)
		} else if !s.store.hasEnded(d.ID) {
			s.notifier.Resume(d)
		}
	}
	if len(taken) > 0 {
		s.config.Log.Info("took over subscriptions", "count", len(taken))
	}
	return nil
}

// announceMove tells the last holder of a dialog to let go.
func announceMove(tx *db.Tx, r *row) { tx.Touch(fmt.Sprint(topicMoved, ":", r.id, ":", r.epoch)) }

func (s *Service) moved(message string) {
	id, number, _ := strings.Cut(message, ":")
	if epoch, err := strconv.ParseInt(number, 10, 64); err == nil {
		s.notifier.Forget(id, epoch-1)
	}
}

// reconcile forgets the dialogs that moved away unheard, and frees those that
// were given to this node in a transaction whose answer was lost.
func (s *Service) reconcile(ctx context.Context) error {
	held := map[string]int64{}
	for _, d := range s.notifier.Dialogs() {
		held[d.ID] = d.Epoch
	}
	rows, err := s.config.DB.Query(ctx, `SELECT id, saved_at IS NULL OR saved_at < now() - $2::interval FROM subscriptions
		WHERE node = $1 AND ended_at IS NULL`, s.node, settled)
	if err != nil {
		return err
	}
	var id string
	var old bool
	var strays []string
	if _, err := pgx.ForEachRow(rows, []any{&id, &old}, func() error {
		if _, ok := held[id]; !ok && old && !s.store.hasEnded(id) {
			strays = append(strays, id)
		}
		delete(held, id)
		return nil
	}); err != nil {
		return err
	}
	for id, epoch := range held {
		s.notifier.Forget(id, epoch)
	}
	if len(strays) == 0 {
		return nil
	}
	return s.store.update(ctx, `UPDATE subscriptions SET node = 0 WHERE id = ANY($2) AND node + 0 = $1 AND end_cause IS NULL`, strays)
}
