package kms

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/kms/mikey"
)

// issue makes the key sets of some identities for one period, and names their
// certificate. They are on record before it returns.
func (s *Service) issue(ctx context.Context, by db.Actor, uris []string, period uint64, how string) (sets []*mikey.KeySet, certURI string, err error) {
	m, err := s.finalMaster(ctx, period)
	if err != nil {
		return nil, "", err
	}
	d, err := m.domain()
	if err != nil {
		return nil, "", err
	}
	keys, err := m.secrets()
	if err != nil {
		return nil, "", err
	}
	if sets, err = s.compute(ctx, d, keys, uris, period); err != nil {
		return nil, "", err
	}
	detail := fmt.Sprintf("identity keys for period %d, until %s, %s", period, d.PeriodStart(period+1).Format(time.RFC3339), how)
	var records []issued
	for _, ks := range sets {
		records = append(records, issued{by, ks.UID(), ks.URI, period, detail})
	}
	if err := s.recorder.record(ctx, records); err != nil {
		return nil, "", err
	}
	return sets, m.certificate.CertURI, nil
}

// compute waits for a processor. Thousands of requests that all computed at
// once would stand before every other request in the scheduler's queue.
func (s *Service) compute(ctx context.Context, d *mikey.Domain, keys *secrets, uris []string, period uint64) (sets []*mikey.KeySet, err error) {
	if err := s.processors.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.processors.Release(1)
	for _, uri := range uris {
		ks, err := d.Issue(keys.enc, keys.auth, uri, period)
		if err != nil {
			return nil, err
		}
		sets = append(sets, ks)
	}
	return sets, nil
}

// issueToServer allows the periods on either side of the present one, from
// which a client's message may come.
func (s *Service) issueToServer(ctx context.Context, uri string, period uint64) (*mikey.KeySet, error) {
	if present := s.calendar().PeriodAt(s.config.Now()); period > present+1 || period+max(1, s.config.PeriodsBack) < present {
		return nil, fmt.Errorf("%w: no keys are issued for period %d during period %d", mikey.ErrPeriod, period, present)
	}
	sets, _, err := s.issue(ctx, db.System, []string{uri}, period, "within the server")
	if err != nil {
		return nil, err
	}
	return sets[0], nil
}

// Holder returns the identity behind a UID of the present or the previous key
// period, or "" if no such keys were issued. It needs no secret, so it serves
// on a node whose KMS stands apart too.
func Holder(ctx context.Context, q db.Querier, uid mikey.UID) (uri string, err error) {
	err = q.QueryRow(ctx, `SELECT uri FROM kms_issued WHERE uid = $1`, uid[:]).Scan(&uri)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", nil
	}
	return uri, err
}

func (s *Service) forgetHolders(ctx context.Context) error {
	_, err := s.config.DB.Exec(ctx, `DELETE FROM kms_issued WHERE period + 1 < $1`, s.calendar().PeriodAt(s.config.Now()))
	return err
}
