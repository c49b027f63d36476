package notify

import (
	"context"
	"slices"

	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
)

// Count says how far a change has spread.
type Count struct {
	// Subscribers have been told of one of the documents, or of a part of one.
	Subscribers int
	// Acknowledged have answered the NOTIFY of all that they may now see of them.
	Acknowledged int
}

// Count counts the subscriptions of some documents that are held here. It is as
// new as the latest [Feed.Sync].
func (n *Notifier[C]) Count(ctx context.Context, keys ...xcap.Key) Count {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = key.String()
	}
	// A subscription that has yet to look at a change may or may not be concerned.
	type doubt struct {
		caller C
		items  []item
	}
	var count Count
	var doubts []doubt
	n.mu.Lock()
	for _, s := range n.subscriptions {
		var items []item
		for i := range s.told {
			if s.ending == "" && slices.Contains(names, s.told[i].document) {
				items = append(items, s.told[i])
			}
		}
		switch {
		case len(items) == 0:
			continue
		case slices.ContainsFunc(items, func(it item) bool { return it.unanswered }), s.dialog.SIP.Muted:
		case s.changed == 0 && s.phase != reading && !s.owed.full:
			count.Acknowledged++
		case !slices.ContainsFunc(items, func(it item) bool { return diff.Kind(it.kind) != diff.Document }):
			// Parts of documents are not read here, since they may be keys that take long to make.
			doubts = append(doubts, doubt{s.dialog.Caller, items})
		}
		count.Subscribers++
	}
	n.mu.Unlock()
	for _, d := range doubts {
		if !slices.ContainsFunc(d.items, func(it item) bool {
			view, err := n.config.Documents.Read(ctx, d.caller, keys[slices.Index(names, it.document)])
			return err != nil || view.ETag != it.etag
		}) {
			count.Acknowledged++
		}
	}
	return count
}
