package gms

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// request is something that we owe a partner. It is recorded by the transaction
// that makes it necessary, and repeated by any node until it is answered.
type request struct {
	kind, temporary, constituent, partner string
	// ticket tells whose turn it is; the record is deleted only by its holder.
	ticket   string
	attempts int
}

const (
	// requestUnmark removes our temporary group's mark from a partner's group.
	requestUnmark = "unmark"
	// requestRekey has a partner replace the key of its temporary group.
	requestRekey = "rekey"

	maxRetryPause = 30 * time.Second
)

func (r request) markPath() string {
	return groupKey(r.constituent).String() + "/~~/group/list-service/" +
		url.PathEscape(`mcpttgi:on-network-regrouped[@temporary-MCPTT-group-ID="`+xmltree.EscapeAttr(r.temporary)+`"]`) +
		"?xmlns(mcpttgi=" + groupdoc.InfoNamespace + ")"
}

// owe records a request, to be sent after a delay.
func (s *Service) owe(ctx context.Context, tx *db.Tx, r request, delay time.Duration) error {
	all, err := loadPartners(ctx, tx)
	p := cmp.Or(all.holding(r.constituent), all.holding(r.temporary))
	if p == nil {
		return err
	}
	tx.Queue(`INSERT INTO partner_requests VALUES ($1, $2, $3, $4, $5, now() + $6::interval)
		ON CONFLICT (temporary_id, constituent_id, kind) DO UPDATE SET ticket = excluded.ticket, due = excluded.due`,
		r.temporary, r.constituent, r.kind, p.name, cmp.Or(r.ticket, randomName()), delay)
	return nil
}

// claim takes on the requests that are due, for one temporary group or for all.
func (s *Service) claim(ctx context.Context, temporary string) ([]request, error) {
	if all, err := s.partners.Get(ctx, ""); len(all) == 0 {
		return nil, err
	}
	return collect(ctx, s.db, func(row pgx.CollectableRow) (r request, err error) {
		err = row.Scan(&r.kind, &r.temporary, &r.constituent, &r.partner, &r.ticket, &r.attempts)
		return r, err
	}, `UPDATE partner_requests SET ticket = $2, due = now() + $3::interval, attempts = attempts + 1
		WHERE ctid IN (SELECT ctid FROM partner_requests WHERE due <= now() AND $1 IN ('', temporary_id)
			ORDER BY due LIMIT 100 FOR UPDATE SKIP LOCKED)
		RETURNING kind, temporary_id, constituent_id, partner, ticket, attempts`,
		temporary, randomName(), 2*s.config.PartnerTimeout)
}

// repeatRequests waits for no partner, so that a dead one delays no other.
func (s *Service) repeatRequests(ctx context.Context) error {
	due, err := s.claim(ctx, "")
	for _, r := range due {
		s.background.Go(func() { s.send(ctx, r) })
	}
	return err
}

// sendRequests makes the first attempt while the caller waits, so that the
// partners' marks are usually gone by the time a tear-down is answered.
func (s *Service) sendRequests(ctx context.Context, temporary string) {
	ctx = context.WithoutCancel(ctx)
	due, _ := s.claim(ctx, temporary) // what is not sent now is sent later
	var wg sync.WaitGroup
	for _, r := range due {
		wg.Go(func() { s.send(ctx, r) })
	}
	wg.Wait()
}

func (s *Service) send(ctx context.Context, r request) {
	const record = ` WHERE temporary_id = $1 AND constituent_id = $2 AND kind = $3 AND ticket = $4`
	// If neither statement succeeds, the claim runs out and the request is repeated.
	err := s.attempt(ctx, r)
	if err == nil {
		_, _ = s.db.Exec(ctx, `DELETE FROM partner_requests`+record, r.temporary, r.constituent, r.kind, r.ticket)
		return
	}
	if r.attempts == 1 && ctx.Err() == nil {
		s.config.Log.Warn("a request to a partner system failed, and will be repeated",
			"partner", r.partner, "request", r.kind, "temporary", r.temporary, "error", err)
	}
	_, _ = s.db.Exec(ctx, `UPDATE partner_requests SET due = now() + $5::interval, last_error = $6`+record,
		r.temporary, r.constituent, r.kind, r.ticket, min(tick<<min(r.attempts-1, 10), maxRetryPause), err.Error())
}

func (s *Service) attempt(ctx context.Context, r request) error {
	call := partnerCall{method: http.MethodDelete, path: r.markPath()}
	if r.kind == requestRekey {
		call = partnerCall{method: http.MethodPost, path: groupKey(r.temporary).String(), body: gmopDocument("request",
			fmt.Sprintf(`<rekey xmlns="%s" constituent="%s"/>`, extensionNamespace, xmltree.EscapeAttr(r.constituent)))}
	}
	answer, err := s.callPartner(ctx, r.partner, call)
	switch {
	case err != nil:
		return err
	case answer.ok():
		return nil
	case r.kind == requestUnmark && answer.status == http.StatusNotFound:
		return nil
	case r.kind == requestRekey && (answer.status == http.StatusBadRequest || answer.status == http.StatusConflict):
		s.config.Log.Warn("a partner system does not know the request to rekey its temporary group; ask its operator to do so",
			"partner", r.partner, "temporary", r.temporary, "constituent", r.constituent)
		return nil
	}
	// A rekey that finds no group is repeated too: it may still be forming, and
	// the request ends with the mark.
	return errors.New(answer.String())
}
