package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcx-csc/csc/internal/subscriber"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
)

// parallelFetches is how many documents one radio fetches at a time.
const parallelFetches = 4

// follower is a radio's subscription to one server, and what that has reported.
type follower struct {
	root, psi string

	subscription *subscriber.Subscription // nil while there is nothing to follow
	generation   int                      // tells it from earlier ones
	entries      []string                 // sorted
	heard        bool                     // a NOTIFY has come
	incomplete   bool                     // we have missed something, and need the full state

	// announced holds the ETag last reported for each path, or inDoubt. A GET may
	// return a later version, from which the document may change back before the
	// notifier looks again. So we fetch until the two agree.
	announced map[string]string
}

// inDoubt stands for the ETag of a document that a full state seemed to leave
// out. A GET decides.
const inDoubt = "?\x00"

func newFollower(root, psi string) *follower {
	return &follower{root: root, psi: psi, announced: map[string]string{}}
}

// ended is nil, and so never ready, while there is no subscription.
func (f *follower) ended() <-chan struct{} {
	if f.subscription == nil {
		return nil
	}
	return f.subscription.Done()
}

func (f *follower) close(ctx context.Context) error {
	if f.subscription == nil {
		return nil
	}
	return f.subscription.Close(ctx)
}

func (f *follower) forget() {
	f.subscription, f.entries = nil, nil
	f.generation++
}

func (f *follower) resynchronise(ctx context.Context) error {
	if !f.incomplete || f.subscription == nil {
		return nil
	}
	f.incomplete = false
	if err := pause(ctx, time.Second); err != nil { // the next may be no better
		return err
	}
	return f.subscription.Refresh(ctx)
}

func (f *follower) covers(path string) bool {
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end-1], '/') + 1 {
		if _, found := slices.BinarySearch(f.entries, path[:end]); found {
			return true
		}
	}
	return false
}

// canonical returns the one spelling of a relative XCAP URI.
func canonical(path string) (string, bool) {
	uri, err := xcap.ParseURI(strings.TrimPrefix(path, "/"))
	if err != nil {
		return "", false
	}
	return uri.String(), true
}

func (r *Radio) request(f *follower, entries []string) subscriber.Request {
	return subscriber.Request{
		URI: f.psi, From: r.sender(), Entries: entries, Mode: subscriber.Aggregate, Protection: r.protection(f.psi),
		Token: func(ctx context.Context) (string, error) {
			token, err := r.AccessToken(ctx)
			if errors.Is(err, ErrRevoked) {
				err = fmt.Errorf("%w: %w", subscriber.ErrRejected, err)
			}
			return token, err
		},
	}
}

// sender is empty, for anonymous, if the identity is to be hidden.
func (r *Radio) sender() string {
	if r.protected() {
		return ""
	}
	return sipOnly(r.ID())
}

// follow makes entries the list of f's subscription.
func (r *Radio) follow(ctx context.Context, f *follower, entries []string) (err error) {
	switch entries = slices.Compact(slices.Sorted(slices.Values(entries))); {
	case slices.Equal(entries, f.entries):
		return nil
	case len(entries) == 0:
		closing, cancel := context.WithTimeout(ctx, farewell)
		defer cancel()
		err = f.close(closing)
		f.forget()
	case f.subscription == nil:
		if f.subscription, err = r.subscribe(ctx, f, entries); err != nil {
			f.forget()
			return err
		}
	default:
		// It keeps trying with the new list unless that was refused.
		err = f.subscription.SetEntries(ctx, entries)
		if refusal, ok := errors.AsType[*subscriber.StatusError](err); ok && !refusal.Temporary() {
			return err
		}
	}
	f.entries = entries
	for path := range f.announced {
		if !f.covers(path) {
			delete(f.announced, path)
			r.put(path, nil, false)
		}
	}
	return err
}

func (r *Radio) subscribe(ctx context.Context, f *follower, entries []string) (*subscriber.Subscription, error) {
	request, generation := r.request(f, entries), f.generation
	request.OnNotify = func(n subscriber.Notification) {
		select {
		case r.inbox <- arrival{from: f, generation: generation, Notification: n}:
		case <-r.life.Done():
		}
	}
	request.OnTrouble = func(err error) {
		select {
		case r.inbox <- arrival{from: f, generation: generation, trouble: err}:
		default:
		}
	}
	for left := newPatience(r.client.config.Timeout); ; {
		subscription, err := r.client.sip.Subscribe(ctx, request)
		refusal, ok := errors.AsType[*subscriber.StatusError](err)
		switch {
		case errors.Is(err, subscriber.ErrClosed):
			return nil, ErrClosed
		case ok && r.started && (refusal.Code == 401 || refusal.Code == 403 && f == r.cms):
			// The next attempt has a new token, unless the log-in has ended.
			return nil, errors.Join(err, r.renew(ctx))
		case !ok || !refusal.Temporary() || !left.allows(&refusal.RetryAfter):
			return subscription, err
		}
		if err := pause(ctx, refusal.RetryAfter); err != nil {
			return nil, err
		}
	}
}

// take notes what a NOTIFY says, and applies its patches.
func (r *Radio) take(a arrival) error {
	f := a.from
	if a.generation != f.generation {
		return nil
	}
	if a.trouble != nil {
		r.trouble(fmt.Errorf("%s: %w", f.psi, a.trouble))
		return nil
	}
	report, err := a.Report()
	if err != nil {
		f.incomplete = true
		return fmt.Errorf("a NOTIFY from %s cannot be read: %w", f.psi, err)
	}
	if a.Body == nil {
		return nil
	}
	f.heard = true
	full, mentioned := a.Full, map[string]bool{}
	for _, change := range report.Changes {
		sel := strings.TrimPrefix(strings.TrimPrefix(change.Sel, f.root), report.XCAPRoot)
		if change.Kind != diff.Document {
			r.takeKeys(sel, change)
			continue
		}
		path, ok := canonical(sel)
		if !ok || !f.covers(path) {
			continue
		}
		// A known document reported as new shows a full state that nobody asked for.
		_, known := f.announced[path]
		full, mentioned[path] = full || known && change.PreviousETag == "", true
		r.takeDocument(f, path, change)
	}
	for path := range f.announced {
		if full && !mentioned[path] {
			f.announced[path] = inDoubt
		}
	}
	return nil
}

func (r *Radio) takeDocument(f *follower, path string, change diff.Change) {
	if change.NewETag == "" {
		delete(f.announced, path)
		r.put(path, nil, false)
		return
	}
	etag, held := bareETag(change.NewETag), r.documents[path]
	f.announced[path] = etag
	if change.Patch == nil || held == nil || held.ETag != bareETag(change.PreviousETag) {
		return
	}
	patched, err := diff.Apply(held.XML, change.Patch)
	if err != nil {
		r.trouble(fmt.Errorf("a patch to %s does not apply, so it is fetched: %w", path, err))
		return
	}
	r.put(path, &Document{Path: path, ETag: etag, XML: patched}, true)
}

// stale returns the paths whose version is not the one announced.
func (r *Radio) stale(f *follower) (paths []string) {
	for path, etag := range f.announced {
		if held := r.documents[path]; held == nil || held.ETag != etag {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

func (r *Radio) unsettled(f *follower) bool { return len(r.stale(f)) > 0 }

// fetch gets the stale documents, and returns the first failure.
func (r *Radio) fetch(ctx context.Context, f *follower) (failure error) {
	paths := r.stale(f)
	documents, failures := make([]*Document, len(paths)), make([]error, len(paths))
	fetches, ctx := errgroup.WithContext(ctx)
	fetches.SetLimit(parallelFetches)
	for i, path := range paths {
		fetches.Go(func() error {
			if documents[i], failures[i] = r.get(ctx, f.root, path, r.documents[path]); errors.Is(failures[i], errAbsent) {
				return nil
			}
			return failures[i]
		})
	}
	failure = fetches.Wait()
	for i, path := range paths {
		document, doubted := documents[i], f.announced[path] == inDoubt
		switch absent := errors.Is(failures[i], errAbsent); {
		case absent && doubted:
			delete(f.announced, path)
		case absent && !r.started:
			// Later on it has just been deleted, and a NOTIFY is about to say so.
			failure = cmp.Or(failure, fmt.Errorf("a NOTIFY lists what cannot be fetched: %w", failures[i]))
		case absent:
		case document == nil:
			continue
		case document.ETag == "": // against RFC 4825 §8.5
			document = &Document{Path: path, ETag: f.announced[path], XML: document.XML}
		case doubted:
			f.announced[path] = document.ETag
		}
		r.put(path, document, false)
	}
	return failure
}
