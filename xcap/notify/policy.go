package notify

import (
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"time"

	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

// Policy knows who subscribers are, and the form of their bodies.
type Policy[C any] interface {
	// Admit reads a SUBSCRIBE. current is the dialog that it refreshes, or nil. The
	// sender is told of a [*Refusal]; any other error is a failure of the server.
	Admit(ctx context.Context, req *Request, current *Dialog[C]) (Admission[C], error)

	// Recheck returns a caller with the rights that it has now, before each
	// NOTIFY. It fails with [ErrRejected] if the subscription is to end.
	Recheck(ctx context.Context, caller C) (C, error)

	// Encode returns the body of a NOTIFY. It must not change what report points to.
	Encode(caller C, report diff.Report) (contentType string, body []byte, err error)
}

// ErrRejected means that a caller may no longer subscribe.
var ErrRejected = errors.New("the subscriber's credentials no longer count")

// Request is a SUBSCRIBE to the xcap-diff package.
type Request struct {
	Source netip.AddrPort
	// TLS is nil if the request came over UDP or TCP.
	TLS *tls.ConnectionState
	// Expires is the lifetime that will be granted. It is zero for a fetch or an
	// unsubscription.
	Expires     time.Duration
	ContentType string
	Body        []byte

	message *wire.Message
}

// URIs returns the URIs in all headers of a name, such as P-Asserted-Identity.
func (r *Request) URIs(header string) []string {
	values := r.message.Values(header)
	for i, value := range values {
		values[i] = wire.AddressURI(value)
	}
	return values
}

// Param returns a parameter of the Request-URI or else of the Event header, or "".
func (r *Request) Param(name string) string {
	value, ok := wire.Param(r.message.URI, name)
	if !ok {
		value, _ = wire.Param(r.message.Get("Event"), name)
	}
	return value
}

// Admission is what a [Policy] makes of a SUBSCRIBE.
type Admission[C any] struct {
	Caller C
	// Entries are the URIs of the resource list. In a refresh, nil keeps the list.
	Entries []string
	// Proved says that a refresh had credentials of its own. Only then may one from
	// a new address, other than a proxy's, change or move the subscription.
	Proved bool
	// NoPatches serves the subscription as [NoPatching], whatever it asks for.
	NoPatches bool
	// Quota is how many subscriptions the caller may hold on one notifier, or zero
	// for any number. Each 8 KB or so of a resource list counts as one more.
	Quota int

	// The rest counts only for a new subscription.

	// Subscriber names the caller, for the Quota.
	Subscriber string
	// Identity is a URI for the P-Asserted-Identity of each NOTIFY, or "".
	Identity string
}

// Refusal is a SIP response that turns a request down.
type Refusal struct {
	Status int
	// Text names the cause, in a Warning header.
	Text string
	// RetryAfter is rounded up to seconds.
	RetryAfter time.Duration
	// Accept lists the media types that would not have led to a 415.
	Accept string
}

func (r *Refusal) Error() string { return r.Text }
