package notify

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/notify/internal/wire"
)

const (
	methodSubscribe = "SUBSCRIBE"
	methodOptions   = "OPTIONS"

	eventPackage   = "xcap-diff"
	defaultExpires = time.Hour // RFC 5875 §4.5
	// workTimeout bounds the answering of a SUBSCRIBE and the making of a NOTIFY.
	workTimeout = 15 * time.Second
	// maxDialog bounds the bytes of the headers that a dialog keeps.
	maxDialog = 8 << 10
	maxReason = 300

	capabilities = "Allow: SUBSCRIBE, OPTIONS\r\nAllow-Events: " + eventPackage + "\r\n"
)

var (
	errNoDialog    = &Refusal{Status: 481, Text: ErrNoDialog.Error()}
	errUnavailable = &Refusal{Status: 503, Text: "subscriptions cannot be stored at the moment", RetryAfter: time.Second}
)

func (n *Notifier[C]) handle(in *wire.Incoming) {
	n.mu.Lock()
	draining := n.draining
	n.handling++
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.handling--
	}()
	switch required := in.Values("Require"); {
	case draining:
		n.refuse(in, &Refusal{Status: 503, Text: "this node is stopping", RetryAfter: time.Second})
	case in.Method == "CANCEL": // which has no effect on a SUBSCRIBE (RFC 6665 §4.6)
		in.Respond(wire.Response{Status: 481})
	case in.Method != methodSubscribe && in.Method != methodOptions:
		in.Respond(wire.Response{Status: 405, Headers: []byte(capabilities)})
	case len(required) > 0:
		in.Respond(wire.Response{Status: 420, Headers: wire.AppendHeader(nil, "Unsupported", strings.Join(required, ", "))})
	case in.Method == methodOptions:
		in.Respond(wire.Response{Status: 200, Headers: []byte(capabilities)})
	case wire.Bare(in.Get("Event")) != eventPackage:
		in.Respond(wire.Response{Status: 489, Headers: []byte(capabilities), Warning: "the Event must be " + eventPackage})
	default:
		ctx, cancel := context.WithTimeout(n.life, workTimeout)
		defer cancel()
		if err := n.subscribe(ctx, in); err != nil {
			n.refuse(in, err)
		}
	}
}

func (n *Notifier[C]) refuse(in *wire.Incoming, err error) {
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok {
		n.config.Log.Error("a SUBSCRIBE failed", "from", in.Source, "error", err)
		refusal = &Refusal{Status: 500}
	}
	r := wire.Response{Status: refusal.Status, Warning: fmt.Sprintf("%.*s", maxReason, refusal.Text)}
	if refusal.RetryAfter > 0 {
		r.Headers = wire.AppendHeader(r.Headers, "Retry-After", seconds(refusal.RetryAfter))
	}
	if refusal.Accept != "" {
		r.Headers = wire.AppendHeader(r.Headers, "Accept", refusal.Accept)
	}
	n.config.Log.Debug("refused a SUBSCRIBE", "from", in.Source, "status", r.Status, "why", r.Warning)
	in.Respond(r)
}

// seconds rounds up.
func seconds(d time.Duration) string {
	return strconv.FormatInt(int64((max(d, 0)+time.Second-1)/time.Second), 10)
}

func badRequest(format string, args ...any) *Refusal {
	return &Refusal{Status: 400, Text: fmt.Sprintf(format, args...)}
}

// request is a SUBSCRIBE whose headers have been checked.
type request struct {
	*wire.Incoming
	forPolicy Request
	cseq      uint32
	contact   string // empty if a refresh has none
	eventID   string
	mode      Mode
	// unless is the value of Suppress-If-Match.
	unless string
}

func (n *Notifier[C]) subscribe(ctx context.Context, in *wire.Incoming) error {
	r := &request{Incoming: in, mode: NoPatching, unless: in.Get("Suppress-If-Match")}
	r.forPolicy = Request{
		Source: in.Source, TLS: in.TLS, Expires: min(defaultExpires, n.config.MaxExpires),
		ContentType: in.Get("Content-Type"), Body: in.Body, message: in.Message,
	}
	r.cseq, _, _ = in.CSeq()
	r.eventID, _ = wire.Param(in.Get("Event"), "id")
	mode, _ := wire.Param(in.Get("Event"), "diff-processing")
	for _, known := range [...]Mode{XCAPPatching, Aggregate} {
		if strings.EqualFold(mode, string(known)) {
			r.mode = known
		}
	}
	if value, ok := in.Lookup("Expires"); ok {
		// Past its range ParseUint gives the largest value, as RFC 3261 §20.19 would have it.
		asked, err := strconv.ParseUint(value, 10, 32)
		if errors.Is(err, strconv.ErrSyntax) {
			return badRequest("Expires is not a number of seconds")
		}
		r.forPolicy.Expires = min(time.Duration(asked)*time.Second, n.config.MaxExpires)
	}
	if accepted := in.Values("Accept"); len(accepted) > 0 && !slices.ContainsFunc(accepted, coversDiff) {
		return &Refusal{Status: 406, Text: "Accept must include " + diff.MediaType}
	}
	if contacts := in.Values("Contact"); len(contacts) > 0 {
		r.contact, _, _ = strings.Cut(wire.AddressURI(contacts[0]), "?")
		if _, ok := wire.ParseHop(r.contact); !ok || len(r.contact) > maxDialog {
			return badRequest("the Contact is not a SIP URI")
		}
		r.contact = strings.Clone(r.contact) // see sipState.detach
	}
	if tag, ok := wire.Param(in.Get("To"), "tag"); ok {
		return n.refresh(ctx, r, dialogID(tag))
	}
	return n.begin(ctx, r)
}

func coversDiff(mediaRange string) bool {
	mediaRange = strings.ToLower(wire.Bare(mediaRange))
	return mediaRange == diff.MediaType || mediaRange == "application/*" || mediaRange == "*/*"
}

// begin answers a SUBSCRIBE outside a dialog.
func (n *Notifier[C]) begin(ctx context.Context, r *request) error {
	tag := rand.Text()
	d := &Dialog[C]{ID: dialogID(tag), Contact: r.contact, SIP: sipState{
		CallID: r.Get("Call-ID"), Local: r.Get("To") + ";tag=" + tag, Remote: r.Get("From"),
		EventID: r.eventID, Routes: r.Values("Record-Route"),
	}}
	if err := d.SIP.check(); err != nil {
		return err
	}
	d.SIP.detach()
	if d.Contact == "" {
		return badRequest("the request has no Contact")
	}
	admitted, err := n.config.Policy.Admit(ctx, &r.forPolicy, nil)
	if err != nil {
		return err
	}
	if admitted.Entries == nil {
		return badRequest("the request has no resource list")
	}
	d.Subscriber, d.SIP.Identity = admitted.Subscriber, admitted.Identity
	if err := n.revise(d, r, admitted); err != nil {
		return err
	}
	n.aim(d, r.Incoming)

	if err := n.checkQuota(d, admitted.Quota); err != nil {
		return err
	}
	switch {
	case n.Stats().Subscriptions >= n.config.MaxSubscriptions:
		return &Refusal{Status: 503, Text: "this node holds all the subscriptions that it may", RetryAfter: 30 * time.Second}
	case r.forPolicy.Expires == 0: // a fetch (RFC 6665 §4.4.3)
		d.CSeqLimit = CSeqBlock
	default:
		defer n.turns.take(d.ID)()
		if err := n.save(ctx, d, 1); err != nil {
			return n.storeFailed(err)
		}
	}

	n.mu.Lock()
	s := n.add(d, 1)
	s.conn, s.owed, s.paused = r.Conn, owed{full: true, unless: r.unless}, true
	if r.forPolicy.Expires == 0 {
		s.ending = Unsubscribed
	}
	n.mu.Unlock()
	var headers []byte
	for _, route := range d.SIP.Routes {
		headers = wire.AppendHeader(headers, "Record-Route", route)
	}
	n.accept(r, s, d, wire.Response{Status: 200, Tag: tag, Headers: headers})
	return nil
}

// weight is for how many subscriptions a dialog counts in its subscriber's quota.
func (d *Dialog[C]) weight() int {
	size := 0
	for _, uri := range d.Entries {
		size += len(uri) + 100
	}
	return 1 + size/(8<<10)
}

// checkQuota refuses a dialog that would add to what its subscriber holds, past the quota.
func (n *Notifier[C]) checkQuota(d *Dialog[C], quota int) error {
	more := d.weight()
	n.mu.Lock()
	defer n.mu.Unlock()
	if held := n.subscriptions[d.ID]; held != nil {
		more -= held.dialog.weight()
	}
	if quota > 0 && more > 0 && n.perSubscriber[d.Subscriber]+more > quota {
		return &Refusal{Status: 403, Text: fmt.Sprintf("a subscriber may hold %d subscriptions, and a long list counts as several", quota)}
	}
	return nil
}

func (s *sipState) check() error {
	size := len(s.CallID) + len(s.Local) + len(s.Remote) + len(s.EventID)
	for _, route := range s.Routes {
		if _, ok := wire.ParseHop(wire.AddressURI(route)); !ok {
			return badRequest("a Record-Route is not a SIP URI")
		}
		size += len(route)
	}
	if size > maxDialog {
		return badRequest("From, To, Call-ID and Record-Route are longer than %d bytes", maxDialog)
	}
	return nil
}

// detach copies what was cut from headers, which would otherwise keep the whole
// of them in memory, past maxDialog.
func (s *sipState) detach() {
	s.CallID, s.Remote, s.EventID = strings.Clone(s.CallID), strings.Clone(s.Remote), strings.Clone(s.EventID)
	for i, route := range s.Routes {
		s.Routes[i] = strings.Clone(route)
	}
}

// revise gives d what every SUBSCRIBE sets anew.
func (n *Notifier[C]) revise(d *Dialog[C], r *request, admitted Admission[C]) error {
	if admitted.Entries != nil {
		if len(admitted.Entries) > n.config.MaxEntries {
			return &Refusal{Status: 413, Text: fmt.Sprintf("the resource list has more than %d entries", n.config.MaxEntries)}
		}
		for i, uri := range admitted.Entries {
			if err := n.entries.get(uri).fault; err != nil {
				return badRequest("entry %d of the resource list: %v", i+1, err)
			}
		}
		d.Entries = n.entries.intern(admitted.Entries)
	}
	d.Caller, d.Mode, d.Expires = admitted.Caller, r.mode, time.Now().Add(r.forPolicy.Expires)
	if admitted.NoPatches {
		d.Mode = NoPatching
	}
	d.SIP.RemoteCSeq, d.SIP.Muted = r.cseq, r.unless == "*"
	return nil
}

func (n *Notifier[C]) storeFailed(err error) error {
	n.config.Log.Debug("cannot reach the stored subscriptions", "error", err)
	return errUnavailable
}

// accept sends the 2xx, and only then lets the paused subscription send its NOTIFY.
func (n *Notifier[C]) accept(r *request, s *subscription[C], d *Dialog[C], response wire.Response) {
	r.Conn.Keep(d.Expires)
	response.Headers = wire.AppendHeader(response.Headers, "Expires", seconds(r.forPolicy.Expires))
	response.Headers = append(n.appendContact(response.Headers, r.Transport), capabilities...)
	r.Respond(response)
	n.mu.Lock()
	defer n.mu.Unlock()
	s.paused = false
	n.schedule(s, &n.urgent)
}

func (n *Notifier[C]) appendContact(dst []byte, transport wire.Transport) []byte {
	suffix := ">"
	switch transport {
	case wire.TCP:
		suffix = ";transport=tcp>"
	case wire.TLS:
		suffix = ";transport=tls>"
	}
	return wire.AppendHeader(dst, "Contact", "<sip:", n.endpoint.AddressFor(transport), suffix)
}
