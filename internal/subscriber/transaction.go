package subscriber

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"time"

	"github.com/emiago/sipgo/sip"
)

// The timers of RFC 3261 §17.1.2.2.
const (
	t1 = 500 * time.Millisecond
	t2 = 4 * time.Second
)

// StatusError is a notifier's refusal of a SUBSCRIBE.
type StatusError struct {
	Code       int
	Reason     string
	Warning    string // the Warning header, if any
	RetryAfter time.Duration
}

func (e *StatusError) Error() string {
	text := fmt.Sprintf("the SUBSCRIBE was answered with %d %s", e.Code, e.Reason)
	if e.Warning != "" {
		text += " (" + e.Warning + ")"
	}
	return text
}

// Temporary reports whether the same request may succeed later.
func (e *StatusError) Temporary() bool {
	return e.Code/100 == 5 || e.Code == sip.StatusRequestTimeout || e.Code == http.StatusTooManyRequests ||
		e.Code == sip.StatusTemporarilyUnavailable || e.Code == sip.StatusBusyHere
}

func refusalIn(response *sip.Response) *StatusError {
	retryAfter, _ := seconds(header(response, "retry-after"))
	return &StatusError{response.StatusCode, response.Reason, header(response, "warning"), retryAfter}
}

// transaction is a SUBSCRIBE that awaits its final answer.
type transaction struct {
	// accepted sees a 2xx before the NOTIFY that follows it is read.
	accepted func(*sip.Response)
	answer   chan *sip.Response
}

// transact sends the request that build makes for a flow and a branch.
func (a *Agent) transact(ctx context.Context, build func(f *flow, branch string) []byte, accepted func(*sip.Response)) (*sip.Response, error) {
	select {
	case a.inFlight <- struct{}{}:
		defer func() { <-a.inFlight }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if a.ctx.Err() != nil {
		return nil, ErrClosed
	}
	f, err := a.connect(ctx)
	if err != nil {
		return nil, err
	}
	branch, tx := sip.RFC3261BranchMagicCookie+rand.Text(), &transaction{accepted, make(chan *sip.Response, 1)}
	a.mu.Lock()
	a.transactions[branch] = tx
	a.mu.Unlock()
	defer a.take(branch)

	request, timeout := build(f, branch), time.After(a.config.Timeout)
	for interval := t1; ; interval = min(2*interval, t2) {
		if err := f.send(request); err != nil {
			return nil, fmt.Errorf("cannot send to %s: %w", f.address, err)
		}
		var again <-chan time.Time
		if a.config.Transport == UDP {
			again = time.After(interval)
		}
		select {
		case <-again:
		case response := <-tx.answer:
			return response, nil
		case <-timeout:
			err := fmt.Errorf("%s did not answer the SUBSCRIBE within %v", f.address, a.config.Timeout)
			a.lose(f, err)
			return nil, err
		case <-f.ctx.Done():
			if len(tx.answer) > 0 {
				return <-tx.answer, nil
			}
			return nil, context.Cause(f.ctx)
		case <-ctx.Done():
			return nil, fmt.Errorf("no answer to the SUBSCRIBE from %s: %w", f.address, context.Cause(ctx))
		}
	}
}

func (a *Agent) take(branch string) *transaction {
	a.mu.Lock()
	defer a.mu.Unlock()
	tx := a.transactions[branch]
	delete(a.transactions, branch)
	return tx
}

func (a *Agent) answered(response *sip.Response) {
	if response.IsProvisional() {
		return
	}
	branch, _ := response.Via().Params.Get("branch")
	if tx := a.take(branch); tx != nil {
		if response.IsSuccess() {
			tx.accepted(response)
		}
		tx.answer <- response
	}
}
