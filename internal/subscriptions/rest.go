package subscriptions

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/notify"
)

const (
	tag = "Subscriptions"
	// shownEntries is the most entries of a resource list that the API repeats.
	shownEntries = 100
)

// Routes adds the routes that report on subscriptions.
func (s *Service) Routes(a *admin.API) {
	admin.Handle(a, admin.Op{
		Method: http.MethodGet, Path: "/subscriptions", ID: "list-subscriptions", Tag: tag, Summary: "List SIP subscriptions",
		Description: "In the order of their subscribers, whose names the search looks in. The last 10,000 that ended are kept for a day.",
	}, s.list)
	admin.Handle(a, admin.Op{
		Method: http.MethodGet, Path: "/subscription-counts", ID: "count-subscriptions", Tag: tag, Access: admin.Dispatchers,
		Summary: "Count the live subscriptions",
	}, s.counts)
	admin.Handle(a, admin.Op{
		Method: http.MethodGet, Path: "/acknowledgements", ID: "count-document-acknowledgements", Tag: tag,
		Summary: "Count who has acknowledged a document's present version",
	}, s.documentAcknowledgements)
	admin.Handle(a, admin.Op{
		Method: http.MethodGet, Path: "/groups/{id}/acknowledgements", ID: "count-group-acknowledgements", Tag: tag, Access: admin.Dispatchers,
		Summary: "Count who has acknowledged a group's present document and keys",
	}, s.groupAcknowledgements)
}

type listInput struct {
	admin.Paging
	State      string `query:"state" enum:"live,ended,all" default:"live"`
	Subscriber string `query:"subscriber" maxLength:"256" doc:"Only those of this user name, client ID or asserted identity"`
}

func (s *Service) list(ctx context.Context, _ admin.Call, in *listInput) (*admin.Body[api.Page[api.Subscription]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	if after == "" {
		if _, _, err := s.ask(ctx, question{Flush: true}); err != nil {
			return nil, err
		}
	}
	afterID, afterSubscriber, _ := strings.Cut(after, " ")
	rows, err := s.config.DB.Query(ctx, `SELECT `+rowColumns+`, subscriber, created_at, delivered_at, ended_at,
			coalesce(end_cause, ''), coalesce((SELECT address FROM sip_nodes WHERE id = s.node AND lease_until > now()), '')
		FROM subscriptions s
		WHERE (subscriber, id) > ($1, $2) AND subscriber COLLATE "default" ILIKE $3 AND $4 IN ('', subscriber) AND subscriber >= $4
			AND $5 IN ('all', CASE WHEN ended_at IS NULL AND expires_at > $6 THEN 'live' ELSE 'ended' END)
		ORDER BY subscriber, id LIMIT $7`, afterSubscriber, afterID, in.Like(), in.Subscriber, in.State, time.Now(), in.Limit+1)
	if err != nil {
		return nil, err
	}
	items, err := pgx.CollectRows(rows, describe)
	if err != nil {
		return nil, err
	}
	return admin.Page(in.Paging, items, func(sub api.Subscription) string { return sub.ID + " " + sub.Subscriber }), nil
}

func describe(from pgx.CollectableRow) (sub api.Subscription, err error) {
	var r row
	var delivered, ended *time.Time
	if err := from.Scan(append(r.fields(), &sub.Subscriber, &sub.Created, &delivered, &ended, &sub.EndCause, &sub.Node)...); err != nil {
		return sub, err
	}
	d, err := r.decodePlain()
	if err != nil {
		return sub, err
	}
	sub.ID, sub.Login, sub.Protected, sub.Expires = d.ID, d.Caller.caller.Login, r.protection != nil, d.Expires
	sub.Contact, sub.Source, sub.Transport, sub.Mode = d.Contact, d.Source.String(), d.Transport, string(d.Mode)
	sub.Entries, sub.EntryCount = d.Entries[:min(len(d.Entries), shownEntries)], len(d.Entries)
	if delivered != nil {
		sub.LastDelivery = *delivered
	}
	if ended != nil {
		sub.Ended, sub.Node = *ended, ""
	} else if d.Expires.Before(time.Now()) { // while no node held it
		sub.Ended, sub.Node, sub.EndCause = d.Expires, "", string(notify.Expired)
	}
	return sub, nil
}

func (s *Service) counts(ctx context.Context, _ admin.Call, _ *admin.None) (*admin.Body[api.SubscriptionCounts], error) {
	if err := s.store.flush(ctx, false); err != nil {
		return nil, err
	}
	var c api.SubscriptionCounts
	err := s.config.DB.QueryRow(ctx, `SELECT count(*), count(DISTINCT subscriber), count(DISTINCT caller->>'login' COLLATE "C"),
			(SELECT count(*) FROM sip_nodes WHERE lease_until > now())
		FROM subscriptions WHERE ended_at IS NULL AND expires_at > $1`, time.Now()).Scan(&c.Subscriptions, &c.Subscribers, &c.Logins, &c.Nodes)
	return &admin.Body[api.SubscriptionCounts]{Body: c}, err
}

type documentInput struct {
	Document string `query:"document" required:"true" doc:"The document's URI, relative to the XCAP root"`
}

func (s *Service) documentAcknowledgements(ctx context.Context, _ admin.Call, in *documentInput) (*admin.Body[api.Acknowledgements], error) {
	uri, err := s.config.Root.Resolve(in.Document)
	if err != nil {
		return nil, refusal.Invalid.Errorf("document: %v", err)
	}
	if uri.Collection != nil || uri.Selector != nil {
		return nil, refusal.Invalid.Errorf("document names a collection or a part of a document")
	}
	return s.acknowledgements(ctx, []xcap.Key{uri.Key})
}

type groupInput struct {
	ID string `path:"id" maxLength:"2048"`
}

func (s *Service) groupAcknowledgements(ctx context.Context, _ admin.Call, in *groupInput) (*admin.Body[api.Acknowledgements], error) {
	document, keys, err := s.config.Group(ctx, in.ID)
	if err != nil {
		return nil, err
	}
	return s.acknowledgements(ctx, document, keys)
}

// acknowledgements counts a document under all its URIs and, if given, its keys.
func (s *Service) acknowledgements(ctx context.Context, sets ...[]xcap.Key) (*admin.Body[api.Acknowledgements], error) {
	answers, silent, err := s.ask(ctx, question{Count: sets})
	if err != nil {
		return nil, err
	}
	sums := make([]api.Spread, len(sets))
	for _, a := range answers {
		for i, count := range a.Counts[:min(len(a.Counts), len(sums))] {
			sums[i].Subscribers += count.Subscribers
			sums[i].Acknowledged += count.Acknowledged
		}
	}
	out := api.Acknowledgements{Spread: sums[0], SilentNodes: silent}
	if len(sums) > 1 {
		out.Keys = &sums[1]
	}
	return &admin.Body[api.Acknowledgements]{Body: out}, nil
}
