package subscriber

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcx-csc/csc/internal/mcbody"
)

// The pause before a failed renewal is tried again doubles between these.
const (
	minBackoff = 100 * time.Millisecond
	maxBackoff = 5 * time.Second
)

// renew refreshes the dialog, or starts one if there is none or the notifier
// has forgotten it.
func (s *Subscription) renew(ctx context.Context) error {
	first, err := s.send(ctx, s.request.Expires)
	if refusal, ok := errors.AsType[*StatusError](err); ok && !first && endsDialog(refusal.Code) {
		s.mu.Lock()
		s.dropDialog()
		s.mu.Unlock()
		_, err = s.send(ctx, s.request.Expires)
	}
	return err
}

// endsDialog holds the answers of RFC 6665 §4.1.2.2 to a refresh.
func endsDialog(code int) bool {
	return code == 404 || code == 405 || code == 410 || code == 416 || code >= 480 && code <= 485 || code == 489 || code == 501 || code == 604
}

// send sends a SUBSCRIBE, and reports whether it was the first of a dialog.
func (s *Subscription) send(ctx context.Context, expires time.Duration) (first bool, err error) {
	s.mu.Lock()
	if s.err != nil {
		defer s.mu.Unlock()
		return false, s.err
	}
	if first = s.dialog == nil; first {
		s.dialog = s.agent.openDialog(s)
	}
	d := s.dialog
	s.mu.Unlock()

	response, err := s.exchange(ctx, d, first, expires)
	if err == nil && response.StatusCode == sip.StatusIntervalToBrief {
		if least, ok := seconds(header(response, "min-expires")); ok && least > expires {
			s.request.Expires = least
			response, err = s.exchange(ctx, d, first, least)
		}
	}
	if err == nil && !response.IsSuccess() {
		err = refusalIn(response)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && first && s.dialog == d {
		s.dropDialog()
	}
	return first, err
}

func (s *Subscription) exchange(ctx context.Context, d *dialog, first bool, expires time.Duration) (*sip.Response, error) {
	parts, err := s.body(ctx, first)
	if err != nil {
		return nil, err
	}
	build := func(f *flow, branch string) []byte {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.broken = false
		return d.subscribe(f, branch, expires, parts)
	}
	return s.agent.transact(ctx, build, func(response *sip.Response) { s.accepted(d, response, expires) })
}

// body repeats the token and the list in every request, so that a refresh is
// good from a new address and mends a change of list whose answer was lost.
func (s *Subscription) body(ctx context.Context, first bool) (parts []mcbody.Part, err error) {
	content := mcbody.Subscribe{Entries: s.request.Entries, Info: s.request.Info}
	if s.request.Token != nil {
		if content.AccessToken, err = s.request.Token(ctx); err != nil {
			return nil, err
		}
	}
	if s.request.Protection == nil {
		return content.Parts(), nil
	}
	return s.request.Protection.Protect(ctx, content.Parts(), first)
}

func (s *Subscription) accepted(d *dialog, response *sip.Response, asked time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dialog != d {
		return
	}
	d.learn(response, tagOf(response.To().Params), response.Contact())
	granted, ok := seconds(header(response, "expires"))
	if !ok {
		granted = asked
	}
	d.refreshAt = refreshTime(granted)
	// Only a NOTIFY that overtook the first 200 is known to be the one owed.
	d.owed = d.owed || d.localCSeq > 1
	if !d.unheard && !s.broken {
		s.failures = 0
	}
	s.plan()
}

// refreshTime leaves a tenth to a quarter of the lifetime for retries, at
// random so that radios that started together drift apart.
func refreshTime(lifetime time.Duration) time.Time {
	return time.Now().Add(max(lifetime/4*3+rand.N(lifetime/20*3+1), t1))
}

// plan sets the timer of a dialog that is in order. s.mu is held.
func (s *Subscription) plan() {
	switch wait := time.Until(s.dialog.refreshAt); {
	case s.broken:
	case s.dialog.unheard:
		s.renewIn(min(wait, s.agent.config.Timeout)) // Timer N, RFC 6665 §4.1.2.4
	default:
		s.renewIn(wait)
	}
}

// renewIn sets the timer. s.mu is held.
func (s *Subscription) renewIn(wait time.Duration) {
	s.due = time.Now().Add(wait)
	switch {
	case s.err != nil || s.leaving:
	case s.timer == nil:
		s.timer = time.AfterFunc(wait, s.maintain)
	default:
		s.timer.Reset(wait)
	}
}

func (s *Subscription) maintain() {
	ctx := s.agent.ctx
	_ = s.inTurn(ctx, func() error {
		s.mu.Lock()
		skip := s.leaving || time.Now().Before(s.due) // another renewal came first
		silent := !skip && s.dialog != nil && s.dialog.unheard && !s.broken && s.failures == 0
		if silent {
			s.dropDialog()
		}
		s.mu.Unlock()
		if skip {
			return nil
		}
		if silent {
			s.trouble(errNoNotify)
		}
		return s.settle(s.renew(ctx))
	})
}

// settle decides what follows a renewal, and returns its error.
func (s *Subscription) settle(err error) error {
	if err == nil {
		return nil
	}
	s.mu.Lock()
	refreshed := s.dialog != nil
	if final(err) {
		s.dropDialog()
	}
	s.mu.Unlock()
	refusal, refused := errors.AsType[*StatusError](err)
	switch {
	case final(err) && (!refused || !refreshed): // a refused refresh leaves a new dialog to try
		s.end(err)
	case refused:
		s.retry(err, refusal.RetryAfter)
	default:
		s.retry(err, 0)
	}
	return err
}

func final(err error) bool {
	if refusal, ok := errors.AsType[*StatusError](err); ok {
		return !refusal.Temporary()
	}
	return errors.Is(err, ErrRejected) || errors.Is(err, ErrClosed)
}

func (s *Subscription) retry(cause error, notBefore time.Duration) {
	s.mu.Lock()
	s.backOff(notBefore)
	s.mu.Unlock()
	s.trouble(cause)
}

// backOff plans the next attempt. s.mu is held.
func (s *Subscription) backOff(notBefore time.Duration) {
	pause := min(minBackoff<<min(s.failures, 10), maxBackoff)
	s.failures++
	s.renewIn(notBefore + pause/2 + rand.N(pause/2))
}

// interrupted is told that the flow was lost.
func (s *Subscription) interrupted(cause error) {
	s.mu.Lock()
	// Without a dialog, a request is under way or planned already.
	affected := s.dialog != nil && s.dialog.remoteTag != "" && !s.broken
	if affected {
		s.broken = true
		s.backOff(0)
	}
	s.mu.Unlock()
	if affected {
		s.trouble(cause)
	}
}

func (s *Subscription) trouble(err error) {
	if s.request.OnTrouble != nil && s.Err() == nil {
		s.request.OnTrouble(err)
	}
}

// dropDialog forgets the dialog, whose NOTIFYs then get 481. s.mu is held.
func (s *Subscription) dropDialog() {
	if s.dialog != nil {
		s.agent.closeDialog(s.dialog)
		s.dialog = nil
	}
}

func (s *Subscription) end(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return
	}
	s.err = cause
	s.dropDialog()
	if s.timer != nil {
		s.timer.Stop()
	}
	s.agent.mu.Lock()
	delete(s.agent.subscriptions, s)
	s.agent.mu.Unlock()
	close(s.done)
}

// terminated acts on the end of the dialog (RFC 6665 §4.1.3). s.mu is held, and
// must be released before the result is called.
func (s *Subscription) terminated(reason string, retryAfter time.Duration) func() {
	s.dropDialog()
	switch {
	case s.leaving:
		return func() { s.end(ErrClosed) }
	case reason == "rejected" || reason == "noresource" || reason == "invariant":
		s.leaving = true
		return func() { s.end(fmt.Errorf("%w: %s", ErrRejected, reason)) }
	}
	s.backOff(retryAfter)
	return func() { s.trouble(fmt.Errorf("the notifier ended the dialog: %s", cmp.Or(reason, "no reason"))) }
}
