package notify

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

// notification is what a NOTIFY says.
type notification struct {
	// ended is empty for a subscription that has time left.
	ended       Cause
	left        time.Duration
	tag         string
	contentType string
	body        []byte
}

// state returns the Subscription-State (RFC 6665 §4.1.3).
func (note *notification) state() string {
	switch note.ended {
	case "":
		return "active;expires=" + seconds(note.left)
	case Rejected:
		return "terminated;reason=rejected"
	case TooLarge:
		return "terminated;reason=giveup;retry-after=600"
	}
	return "terminated;reason=timeout"
}

func (n *Notifier[C]) request(d *Dialog[C], cseq uint32, note *notification) wire.Request {
	uri, routes := d.Contact, d.SIP.Routes
	if len(routes) > 0 {
		// A strict router takes the place of the target (RFC 3261 §12.2.1.1).
		first := wire.AddressURI(routes[0])
		if _, loose := wire.Param(first, "lr"); !loose {
			uri, routes = first, slices.Concat(routes[1:], []string{"<" + d.Contact + ">"})
		}
	}
	b := make([]byte, 0, 640+len(note.body))
	for _, route := range routes {
		b = wire.AppendHeader(b, "Route", route)
	}
	b = wire.AppendHeader(b, "Max-Forwards", "70")
	b = wire.AppendHeader(b, "From", d.SIP.Local)
	b = wire.AppendHeader(b, "To", d.SIP.Remote)
	b = wire.AppendHeader(b, "Call-ID", d.SIP.CallID)
	b = wire.AppendHeader(b, "CSeq", strconv.FormatUint(uint64(cseq), 10), " NOTIFY")
	b = n.appendContact(b, wire.Transport(d.Transport))
	if d.SIP.EventID == "" {
		b = wire.AppendHeader(b, "Event", eventPackage)
	} else {
		b = wire.AppendHeader(b, "Event", eventPackage, ";id=", d.SIP.EventID)
	}
	b = wire.AppendHeader(b, "Subscription-State", note.state())
	b = wire.AppendHeader(b, "SIP-ETag", note.tag)
	if d.SIP.Identity != "" {
		b = wire.AppendHeader(b, "P-Asserted-Identity", "<", d.SIP.Identity, ">")
	}
	if len(note.body) > 0 {
		b = wire.AppendHeader(b, "Content-Type", note.contentType)
	}
	b = wire.AppendHeader(b, "Content-Length", strconv.Itoa(len(note.body)))
	return wire.Request{Method: "NOTIFY", URI: uri, Rest: append(append(b, "\r\n"...), note.body...)}
}

// answered ends a NOTIFY. changed is when the change that it reported became
// known, or zero.
func (n *Notifier[C]) answered(s *subscription[C], changed time.Duration, final bool, response *wire.Message, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s.transaction = nil
	if s.phase == removed || n.life.Err() != nil {
		return
	}
	var outcome Outcome
	if response != nil {
		outcome.Status = response.Status
	}
	if changed != 0 && !final {
		outcome.Delay = n.now() - changed
	}
	n.config.Trace.Notified(s.dialog, outcome)

	switch status := outcome.Status; {
	case final:
		n.remove(s)
		return
	case status/100 == 2:
		s.acknowledge()
	case errors.Is(err, wire.ErrTooLarge) && !s.refreshed:
		n.terminate(s, TooLarge)
	case err != nil && s.refreshed, transient(status, err) && n.backOff(s):
		// Nobody knows what arrived, so the chain of ETags starts anew.
		if s.ending == "" {
			s.owed = owed{full: true}
		}
	default: // RFC 6665 §4.2.2
		cause := Refused
		if err != nil || status == 408 || transient(status, nil) {
			cause = Unreachable
		}
		n.config.Log.Debug("a NOTIFY failed", "subscription", s.dialog.ID, "status", status, "error", err)
		n.terminate(s, cause)
		n.remove(s)
		return
	}
	n.setPhase(s, idle)
	n.schedule(s, &n.late)
}

// transient reports whether a NOTIFY that failed in this way is tried again.
func transient(status int, err error) bool {
	return status == 500 || status == 503 || status == 504 || err != nil && !errors.Is(err, wire.ErrTimeout)
}
