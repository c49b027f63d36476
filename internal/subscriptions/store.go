package subscriptions

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/xcap/notify"
)

// maxBatch is the most dialogs that one transaction saves or takes over.
const maxBatch = 1000

// store is the table of subscriptions as one node writes it.
type store struct {
	db      *db.DB
	sealKey *seal.Key
	node    int64

	mu sync.Mutex
	// waiting are saved together, once the transaction before theirs has ended.
	waiting []*saving
	busy    bool
	// What is written late, by ID; see flush.
	delivered map[string]time.Time
	ended     map[string]ending

	// writing keeps this node's batches from deadlocking with one another, and
	// flushing keeps a flush from returning before an earlier one is stored.
	writing, flushing sync.Mutex
}

func newStore(d *db.DB, sealKey *seal.Key, node int64) *store {
	return &store{db: d, sealKey: sealKey, node: node, delivered: map[string]time.Time{}, ended: map[string]ending{}}
}

// row is a dialog as it is stored.
type row struct {
	id                         string
	epoch                      int64
	cseqLimit                  uint32
	caller, dialog, protection []byte
}

const rowColumns = `s.id, s.epoch, s.cseq_limit, s.caller, s.dialog, s.protection`

func (r *row) fields() []any {
	return []any{&r.id, &r.epoch, &r.cseqLimit, &r.caller, &r.dialog, &r.protection}
}

func protectionLabel(id string) string { return "protection of subscription " + id }

func (s *store) encode(d *dialog) (r row, err error) {
	r = row{id: d.ID, epoch: d.Epoch, cseqLimit: d.CSeqLimit}
	if key := d.Caller.key; key != nil {
		r.protection = s.sealKey.Seal(protectionLabel(d.ID), key.Marshal())
	}
	if r.caller, err = json.Marshal(d.Caller.caller); err == nil {
		r.dialog, err = json.Marshal(d)
	}
	return r, err
}

// decodePlain leaves out the key.
func (r *row) decodePlain() (*dialog, error) {
	d := &dialog{Epoch: r.epoch, CSeqLimit: r.cseqLimit}
	if err := errors.Join(json.Unmarshal(r.dialog, d), json.Unmarshal(r.caller, &d.Caller.caller)); err != nil {
		return nil, fmt.Errorf("subscription %s: %w", r.id, err)
	}
	return d, nil
}

func (s *store) decode(r *row) (*dialog, error) {
	d, err := r.decodePlain()
	if err != nil || r.protection == nil {
		return d, err
	}
	key, err := s.sealKey.Open(protectionLabel(r.id), r.protection)
	if err != nil {
		return nil, err
	}
	d.Caller.key, err = protect.Unmarshal(key)
	return d, err
}

// Load implements [notify.Store].
func (s *store) Load(ctx context.Context, id string) (*dialog, error) {
	if s.hasEnded(id) {
		return nil, notify.ErrNoDialog
	}
	var r row
	err := s.db.QueryRow(ctx, `SELECT `+rowColumns+` FROM subscriptions s
		WHERE id = $1 AND ended_at IS NULL AND expires_at > $2`, id, time.Now()).Scan(r.fields()...)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, notify.ErrNoDialog
	} else if err != nil {
		return nil, err
	}
	return s.decode(&r)
}

// saving is a dialog on its way to the table.
type saving struct {
	row
	subscriber string
	expires    time.Time
	done       chan error
}

// Save implements [notify.Store]. Concurrent saves share a statement and a commit.
func (s *store) Save(ctx context.Context, d *dialog) error {
	r, err := s.encode(d)
	if err != nil {
		return err
	}
	name := strings.ToValidUTF8(fmt.Sprintf("%.256s", d.Caller.caller.Name), "?")
	save := &saving{row: r, subscriber: strings.ReplaceAll(name, "\x00", "?"), expires: d.Expires, done: make(chan error, 1)}
	s.mu.Lock()
	if s.waiting = append(s.waiting, save); !s.busy {
		s.busy = true
		go s.saveWaiting()
	}
	s.mu.Unlock()
	select {
	case err := <-save.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *store) saveWaiting() {
	for {
		s.mu.Lock()
		batch := s.takeBatch()
		s.busy = len(batch) > 0
		s.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		saved, err := s.saveBatch(batch)
		for _, save := range batch {
			if err == nil && !saved[save.id] {
				save.done <- notify.ErrNoDialog
			} else {
				save.done <- err
			}
		}
	}
}

// takeBatch takes no dialog twice, which one statement could not write.
func (s *store) takeBatch() (batch []*saving) {
	taken := map[string]bool{}
	s.waiting = slices.DeleteFunc(s.waiting, func(save *saving) bool {
		if len(batch) == maxBatch || taken[save.id] {
			return false
		}
		taken[save.id], batch = true, append(batch, save)
		return true
	})
	return batch
}

// A save follows the epoch before it. It may also repeat one of this node's own,
// which was committed although its answer was lost.
const upsert = `INSERT INTO subscriptions AS s (node, id, epoch, cseq_limit, expires_at, subscriber, caller, dialog, protection)
	SELECT $1, * FROM unnest($2::text[], $3::bigint[], $4::bigint[], $5::timestamptz[], $6::text[], $7::json[], $8::json[], $9::bytea[])
	ON CONFLICT (id) DO UPDATE SET node = $1, epoch = excluded.epoch, cseq_limit = greatest(s.cseq_limit, excluded.cseq_limit),
		saved_at = now(), expires_at = excluded.expires_at, caller = excluded.caller, dialog = excluded.dialog, protection = excluded.protection
	WHERE s.ended_at IS NULL AND (s.epoch = excluded.epoch - 1 OR s.epoch = excluded.epoch AND s.node = $1)
	RETURNING id, epoch, CASE WHEN epoch > 1 THEN (SELECT before.node FROM subscriptions before WHERE before.id = s.id) END`

func (s *store) saveBatch(batch []*saving) (saved map[string]bool, err error) {
	var (
		ids, subscribers              []string
		epochs, limits                []int64
		expiries                      []time.Time
		callers, dialogs, protections [][]byte
	)
	for _, b := range batch {
		ids, subscribers, expiries = append(ids, b.id), append(subscribers, b.subscriber), append(expiries, b.expires)
		epochs, limits = append(epochs, b.epoch), append(limits, int64(b.cseqLimit))
		callers, dialogs, protections = append(callers, b.caller), append(dialogs, b.dialog), append(protections, b.protection)
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), statementTimeout)
	defer cancel()
	err = s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		tx.Queue(byIndex)
		rows, err := tx.Query(ctx, upsert, s.node, ids, epochs, limits, expiries, subscribers, callers, dialogs, protections)
		if err != nil {
			return err
		}
		saved = make(map[string]bool, len(batch))
		var r row
		var holder *int64
		_, err = pgx.ForEachRow(rows, []any{&r.id, &r.epoch, &holder}, func() error {
			if saved[r.id] = true; holder != nil && *holder != s.node {
				announceMove(tx, &r)
			}
			return nil
		})
		return err
	})
	return saved, err
}
