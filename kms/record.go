package kms

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/kms/mikey"
)

const recordTimeout = 10 * time.Second

// issued is the record of one key set.
type issued struct {
	by     db.Actor
	uid    mikey.UID
	uri    string
	period uint64
	detail string
}

// recorder puts key issues on record. Those that arrive during one transaction
// share the next, so that a whole fleet starting at once takes one connection
// and leaves the others to the rest of the server.
type recorder struct {
	db *db.DB

	// writing is held for the length of a transaction.
	writing sync.Mutex

	mu   sync.Mutex
	open *batch
}

type batch struct {
	records []issued
	done    chan struct{}
	err     error
}

// record returns once the records are committed.
func (r *recorder) record(ctx context.Context, records []issued) error {
	for _, record := range records {
		if !db.IsText(record.by.Name + record.uri + record.detail) { // it would fail the whole batch
			return errors.New("the caller's name cannot be put on record")
		}
	}
	r.mu.Lock()
	if r.open == nil {
		r.open = &batch{done: make(chan struct{})}
		go r.write(r.open)
	}
	b := r.open
	b.records = append(b.records, records...)
	r.mu.Unlock()
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *recorder) write(b *batch) {
	defer close(b.done)
	r.writing.Lock()
	defer r.writing.Unlock()
	r.mu.Lock()
	r.open = nil
	r.mu.Unlock()

	ctx, cancel := context.WithTimeout(context.Background(), recordTimeout)
	defer cancel()
	b.err = r.db.Write(ctx, db.System, func(tx *db.Tx) error {
		var uids [][]byte
		var uris []string
		var periods []uint64
		for _, record := range b.records {
			uids, uris, periods = append(uids, record.uid[:]), append(uris, record.uri), append(periods, record.period)
			tx.Actor = record.by
			tx.Audit(db.Event{Kind: db.KindKey, Subject: record.uri, Action: "issue", Detail: record.detail})
		}
		// In one order, so that two nodes cannot deadlock.
		tx.Queue(`INSERT INTO kms_issued SELECT * FROM unnest($1::bytea[], $2::text[], $3::bigint[]) ORDER BY 1 ON CONFLICT DO NOTHING`, uids, uris, periods)
		return nil
	})
}
