package subscriber

import (
	"errors"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/xcap/diff"
)

// maxWaiting is how far OnNotify may fall behind. Beyond it the backlog is
// dropped, and a new dialog brings the full state instead.
const maxWaiting = 1024

// Notification is one NOTIFY.
type Notification struct {
	// Body is the xcap-diff document, in clear. It is nil if there was none.
	Body []byte
	// Err says why the body could not be opened, or did not hold a diff.
	Err error
	// Full marks the first NOTIFY of a dialog and the first after the answer to a
	// refresh, which hold the full state (RFC 5875 §4.7). Nothing in a NOTIFY says
	// so: a change can cross a refresh, and a node that takes the dialog over sends
	// the full state unasked. So check before taking an absence for a removal.
	Full bool
	// State is active, pending or terminated; Reason is that of a termination.
	State, Reason string
	// CallID names the dialog, and CSeq rises within it.
	CallID string
	CSeq   uint32
}

// Report parses the body. A NOTIFY without one gives a report of no changes.
func (n Notification) Report() (*diff.Report, error) {
	if n.Err != nil || n.Body == nil {
		return new(diff.Report), n.Err
	}
	return diff.Parse(n.Body)
}

// inbox holds what OnNotify has yet to see.
type inbox struct {
	waiting    []arrival
	delivering bool
}

type arrival struct {
	Notification // with the body as it came
	contentType  string
}

// notified takes a NOTIFY. It returns the answer, and what to do once that is sent.
func (s *Subscription) notified(d *dialog, request *sip.Request) (status, func()) {
	state, params := splitParams(strings.ToLower(header(request, "subscription-state")))
	tag, cseq := tagOf(request.From().Params), request.CSeq().SeqNo
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.dialog != d || d.remoteTag != "" && tag != d.remoteTag: // no forks, RFC 5875 §4.9
		return statusNoDialog, nil
	case state == "":
		return statusBadRequest, nil
	case d.notified && cseq == d.remoteCSeq: // a retransmission
		return statusOK, nil
	case d.notified && cseq < d.remoteCSeq:
		return statusOutOfOrder, nil
	case len(s.waiting) >= maxWaiting:
		s.waiting = nil
		return statusNoDialog, s.terminated("the subscriber fell behind", 0)
	}
	d.learn(request, tag, request.Contact())
	n := arrival{Notification: Notification{
		Body: request.Body(), Full: d.owed, State: state, Reason: params.get("reason"), CallID: d.callID, CSeq: cseq,
	}}
	if contentType := request.ContentType(); contentType != nil {
		n.contentType = contentType.Value()
	}
	d.notified, d.remoteCSeq, d.owed, d.unheard = true, cseq, false, false
	s.waiting = append(s.waiting, n)

	if state == "terminated" {
		retryAfter, _ := seconds(params.get("retry-after"))
		then := s.terminated(n.Reason, retryAfter)
		return statusOK, func() { s.deliver(); then() }
	}
	// The notifier may shorten the lifetime (RFC 6665 §4.1.3).
	if left, ok := seconds(params.get("expires")); ok && refreshTime(left).Add(left/4).Before(d.refreshAt) {
		d.refreshAt = refreshTime(left)
	}
	if !d.refreshAt.IsZero() && (n.Full || s.failures == 0) { // else the 200 or a retry is still to come
		s.failures = 0
		s.plan()
	}
	return statusOK, s.deliver
}

func (s *Subscription) deliver() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.delivering {
		return
	}
	s.delivering = true
	go func() {
		for n, ok := s.nextArrival(); ok; n, ok = s.nextArrival() {
			if s.request.OnNotify != nil {
				n.Body, n.Err = s.open(n.contentType, n.Body)
				s.request.OnNotify(n.Notification)
			}
		}
	}()
}

func (s *Subscription) nextArrival() (arrival, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.waiting) == 0 {
		s.inbox = inbox{}
		return arrival{}, false
	}
	n := s.waiting[0]
	s.waiting[0], s.waiting = arrival{}, s.waiting[1:]
	return n, true
}

func (s *Subscription) open(contentType string, body []byte) ([]byte, error) {
	parts, err := mcbody.Split(contentType, body)
	if err != nil || len(parts) == 0 {
		return nil, err
	}
	if s.request.Protection != nil {
		if parts, err = s.request.Protection.Open(parts); err != nil {
			return nil, err
		}
	}
	if part := mcbody.Find(parts, mcbody.TypeDiff); part != nil {
		return part.Body, nil
	}
	return nil, errors.New("the NOTIFY holds no " + mcbody.TypeDiff)
}
