package notify

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

// refresh answers a SUBSCRIBE within a dialog. If another notifier holds the
// dialog, it moves here.
func (n *Notifier[C]) refresh(ctx context.Context, r *request, id string) error {
	defer n.turns.take(id)()
	// A save fails if the dialog moved meanwhile. The next attempt loads it.
	for range 3 {
		if err := n.tryRefresh(ctx, r, id); !errors.Is(err, ErrNoDialog) {
			return err
		}
	}
	return errUnavailable
}

func (n *Notifier[C]) tryRefresh(ctx context.Context, r *request, id string) error {
	held, current, cseq, err := n.find(ctx, id)
	if err != nil {
		return err
	}
	d, moves, err := n.refreshed(ctx, r, current)
	if err != nil {
		return err
	}
	suppressed := r.unless == "*" || r.unless != "" && r.unless == n.stateTag(ctx, d)
	if err := n.save(ctx, d, cseq); errors.Is(err, ErrNoDialog) {
		n.Forget(id, current.Epoch)
		return err
	} else if err != nil {
		return n.storeFailed(err)
	}

	n.mu.Lock()
	s := held
	switch {
	case s == nil:
		s = n.add(d, cseq)
	case s.phase == removed || s.ending != "":
		n.mu.Unlock()
		return errNoDialog
	}
	if moves {
		// What is on its way to the old place would hold up the new one until it timed out.
		if s.transaction != nil && (s.conn != r.Conn || current.SIP.NextHop != d.SIP.NextHop) {
			go s.transaction.Cancel()
		}
		s.conn = r.Conn
	}
	n.perSubscriber[d.Subscriber] += d.weight() - s.dialog.weight()
	s.dialog, s.expires = d, n.now()+time.Until(d.Expires)
	s.paused, s.refreshed, s.retryAt, s.failingSince = true, true, 0, 0
	s.owed = owed{full: true}
	response := wire.Response{Status: 200}
	if suppressed { // RFC 5839 §6.3
		response.Status, s.owed.unless, s.owed.silent = 204, r.unless, true
	}
	if s.phase == queued { // maybe for a connection that it has just left
		n.setPhase(s, idle)
	}
	if r.forPolicy.Expires == 0 {
		if n.terminate(s, Unsubscribed); suppressed {
			n.remove(s)
		}
	}
	conn := s.conn
	n.mu.Unlock()
	conn.Keep(d.Expires)
	n.accept(r, s, d, response)
	return nil
}

// find returns a dialog, the CSeq of its next NOTIFY, and its subscription if that is held here.
func (n *Notifier[C]) find(ctx context.Context, id string) (held *subscription[C], d *Dialog[C], cseq uint32, err error) {
	n.mu.Lock()
	if held = n.subscriptions[id]; held != nil && held.ending == "" {
		d, cseq = held.dialog, held.cseq
	}
	n.mu.Unlock()
	switch {
	case d != nil:
		return held, d, cseq, nil
	case held != nil || n.config.Store == nil:
		return nil, nil, 0, errNoDialog
	}
	switch d, err = n.config.Store.Load(ctx, id); {
	case errors.Is(err, ErrNoDialog):
		return nil, nil, 0, errNoDialog
	case err != nil:
		return nil, nil, 0, n.storeFailed(err)
	}
	return nil, d, d.CSeqLimit, nil
}

// refreshed returns the dialog as a refresh leaves it, and whether its NOTIFYs
// now go to the sender of that refresh.
func (n *Notifier[C]) refreshed(ctx context.Context, r *request, current *Dialog[C]) (_ *Dialog[C], moves bool, err error) {
	fromTag, _ := wire.Param(r.Get("From"), "tag")
	remoteTag, _ := wire.Param(current.SIP.Remote, "tag")
	switch {
	case r.Get("Call-ID") != current.SIP.CallID || fromTag != remoteTag:
		return nil, false, errNoDialog
	case r.cseq < current.SIP.RemoteCSeq: // RFC 3261 §12.2.2
		return nil, false, &Refusal{Status: 500, Text: "the CSeq is lower than that of an earlier request"}
	case r.eventID != current.SIP.EventID: // RFC 6665 §4.5.2
		return nil, false, &Refusal{Status: 403, Text: "a dialog holds only one subscription"}
	}
	admitted, err := n.config.Policy.Admit(ctx, &r.forPolicy, current)
	if err != nil {
		return nil, false, err
	}
	d := *current
	if err := n.revise(&d, r, admitted); err != nil {
		return nil, false, err
	}
	if err := n.checkQuota(&d, admitted.Quota); err != nil && r.forPolicy.Expires > 0 {
		return nil, false, err
	}
	if r.contact != "" {
		d.Contact = r.contact
	}
	downgrades := current.Transport == string(wire.TLS) && r.Transport != wire.TLS
	known := r.Source.Addr() == current.Source.Addr() || n.config.Proxy(r.Source.Addr(), r.TLS)
	moves = admitted.Proved || known && !downgrades
	switch {
	case moves:
		n.aim(&d, r.Incoming)
	case d.Contact != current.Contact || !slices.Equal(d.Entries, current.Entries):
		return nil, false, &Refusal{Status: 403, Text: "from another address, a new Contact or resource list needs credentials"}
	}
	return &d, moves, nil
}

// stateTag returns the SIP-ETag of what d's caller may see now, or "".
func (n *Notifier[C]) stateTag(ctx context.Context, d *Dialog[C]) string {
	caller, err := n.config.Policy.Recheck(ctx, d.Caller)
	if err != nil {
		return ""
	}
	c := comparison{full: true}
	if n.survey(ctx, caller, d.Entries, &c) != nil || c.incomplete {
		return ""
	}
	return stateTag(d.Entries, c.after)
}
