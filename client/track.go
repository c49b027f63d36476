package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcx-csc/csc/internal/subscriber"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The pause before unfinished work is tried again doubles between these.
const (
	minRetry = 250 * time.Millisecond
	maxRetry = 8 * time.Second
)

// tracking is what a radio has been told. One goroutine owns it, and after each
// NOTIFY makes the radio's state agree with it. Whatever fails stays different,
// and so is tried again.
type tracking struct {
	life     context.Context // ends when the radio stops
	inbox    chan arrival
	cms, gms *follower
	started  bool

	configuration  []string                    // the entries for the CMS
	groupDocuments []string                    // of Options.Documents
	sealed         map[string]*xmltree.Element // each group's GKTPs; nil once opened
	refused        map[string]bool             // groups that the GMS will not let us follow
	documentOnly   map[string]bool             // groups whose keys it will not
	askAt          time.Time                   // when to try those again
	askAfter       time.Duration
}

// arrival is a NOTIFY, or the trouble that a subscription has.
type arrival struct {
	from       *follower
	generation int
	subscriber.Notification
	trouble error
}

func newTracking(life context.Context, s *Session) tracking {
	domain := cmp.Or(domainOf(s.ID()), "invalid")
	return tracking{
		life: life, inbox: make(chan arrival, 4),
		cms:    newFollower(s.initial.cmsRoot, cmp.Or(s.initial.cmsPSI, "sip:cms@"+domain)),
		gms:    newFollower(s.initial.gmsRoot, cmp.Or(s.initial.gmsPSI, "sip:gms@"+domain)),
		sealed: map[string]*xmltree.Element{}, refused: map[string]bool{}, documentOnly: map[string]bool{},
	}
}

// run keeps the radio up to date, and returns why it stopped.
func (r *Radio) run(ctx context.Context) error {
	for delay := minRetry; ; {
		err := r.reconcile(ctx)
		var retry <-chan time.Time
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.Is(err, ErrRevoked) || errors.Is(err, ErrClosed):
			return err
		case err != nil || r.unsettled(r.cms) || r.unsettled(r.gms):
			r.trouble(err)
			retry = time.After(delay + rand.N(delay/2))
		case len(r.refused)+len(r.documentOnly) > 0:
			retry = time.After(time.Until(r.askAt))
		default:
			delay = minRetry
		}
		select {
		case a := <-r.inbox:
			r.trouble(r.take(a))
			for range len(r.inbox) {
				r.trouble(r.take(<-r.inbox))
			}
		case <-retry:
			delay = min(2*delay, maxRetry)
		case <-r.cms.ended():
			if err := r.outlive(r.cms); err != nil {
				return err
			}
		case <-r.gms.ended():
			if err := r.outlive(r.gms); err != nil {
				return err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// outlive prepares a new subscription in place of one that has ended, unless
// the server has said not to. A mere refusal may be for a token that can be
// renewed, or for one group that we have just left.
func (r *Radio) outlive(f *follower) error {
	err := f.subscription.Err()
	if _, refused := errors.AsType[*subscriber.StatusError](err); !refused {
		return explainEnd(err)
	}
	r.trouble(fmt.Errorf("%s: %w", f.psi, err))
	f.forget()
	return nil
}

// reconcile does the keys first, as they are the most urgent.
func (r *Radio) reconcile(ctx context.Context) error {
	if r.followsEveryGroup() {
		defer r.settleGroups() // a fetch may show that one is gone
	}
	return errors.Join(
		r.openKeys(ctx),
		r.follow(ctx, r.cms, r.configuration),
		r.fetch(ctx, r.cms),
		r.followGroups(ctx),
		r.fetch(ctx, r.gms),
		r.cms.resynchronise(ctx),
		r.gms.resynchronise(ctx),
	)
}

func isForbidden(err error) bool {
	refusal, ok := errors.AsType[*subscriber.StatusError](err)
	return ok && refusal.Code == 403
}

func explainEnd(err error) error {
	switch {
	case errors.Is(err, subscriber.ErrClosed):
		return ErrClosed
	case errors.Is(err, ErrRevoked):
		return err
	case errors.Is(err, subscriber.ErrRejected):
		return fmt.Errorf("%w: %w", ErrRevoked, err)
	}
	return err
}

func (r *Radio) trouble(err error) {
	if err != nil && r.options.OnTrouble != nil {
		r.options.OnTrouble(err)
	}
}

func (r *Radio) announce(change Change) {
	if r.started && r.options.OnChange != nil {
		r.options.OnChange(change)
	}
}

// put makes document, which may be nil, the version held of a path.
func (r *Radio) put(path string, document *Document, patched bool) {
	before := r.documents[path]
	if before == document {
		return
	}
	change := Change{Kind: DocumentChanged, GroupID: groupAt(path), Before: before, After: document, Patched: patched}
	r.state.Lock()
	if document == nil {
		change.Kind = DocumentRemoved
		delete(r.documents, path)
	} else {
		r.documents[path] = document
	}
	r.state.Unlock()
	r.announce(change)
}
