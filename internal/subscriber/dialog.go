package subscriber

import (
	"crypto/rand"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcx-csc/csc/internal/mcbody"
)

// icsiTag is [mcbody.ICSI] as a feature tag (TS 24.229 §7.9.2).
const icsiTag = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

// dialog is one of the dialogs that carry a subscription in turn. The
// subscription's mutex guards all but the first three fields.
type dialog struct {
	subscription     *Subscription
	callID, localTag string

	remoteTag             string
	target                string // the Request-URI
	routes                []string
	localCSeq, remoteCSeq uint32
	notified              bool // remoteCSeq is set
	owed                  bool // the full state is still to come
	unheard               bool // no NOTIFY has come since the last SUBSCRIBE left
	refreshAt             time.Time
}

// openDialog makes a dialog that can take a NOTIFY, which may overtake the 200
// (RFC 6665 §4.1.2.4).
func (a *Agent) openDialog(s *Subscription) *dialog {
	d := &dialog{subscription: s, callID: rand.Text(), localTag: rand.Text(), target: s.request.URI, owed: true}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.dialogs[d.callID] = d
	return d
}

func (a *Agent) closeDialog(d *dialog) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.dialogs, d.callID)
}

// learn takes the notifier's side from a 2xx or a NOTIFY. The first fixes the
// tag and the routes, and each may move the target (RFC 3261 §12.1, §12.2).
func (d *dialog) learn(message sip.Message, tag string, contact *sip.ContactHeader) {
	if d.remoteTag == "" {
		d.remoteTag = strings.Clone(tag)
		for _, h := range message.GetHeaders("record-route") {
			d.routes = append(d.routes, h.Value())
		}
		if _, response := message.(*sip.Response); response {
			slices.Reverse(d.routes)
		}
	}
	if contact != nil && tag == d.remoteTag {
		if target := contact.Address.String(); target != d.target && checkURI("the Contact", target) == nil {
			d.target = target
		}
	}
}

// subscribe returns the dialog's next SUBSCRIBE.
func (d *dialog) subscribe(f *flow, branch string, expires time.Duration, parts []mcbody.Part) []byte {
	r, transport := &d.subscription.request, string(d.subscription.agent.config.Transport)
	contentType, body := mcbody.Join(parts)
	d.localCSeq++
	d.unheard = true

	b := append(make([]byte, 0, 1024+len(body)), "SUBSCRIBE "+d.target+" SIP/2.0\r\n"...)
	b = appendHeader(b, "Via", "SIP/2.0/", strings.ToUpper(transport), " ", f.local, ";branch=", branch, ";rport")
	b = appendHeader(b, "Max-Forwards", "70")
	for _, route := range d.routes {
		b = appendHeader(b, "Route", route)
	}
	b = appendHeader(b, "From", "<", r.From, ">;tag=", d.localTag)
	if d.remoteTag == "" {
		b = appendHeader(b, "To", "<", r.URI, ">")
	} else {
		b = appendHeader(b, "To", "<", r.URI, ">;tag=", d.remoteTag)
	}
	b = appendHeader(b, "Call-ID", d.callID)
	b = appendHeader(b, "CSeq", strconv.FormatUint(uint64(d.localCSeq), 10), " SUBSCRIBE")
	b = appendHeader(b, "Contact", "<sip:subscriber@", f.local, ";transport=", transport, ">;", icsiTag)
	if r.Mode == "" {
		b = appendHeader(b, "Event", "xcap-diff")
	} else {
		b = appendHeader(b, "Event", "xcap-diff;diff-processing=", string(r.Mode))
	}
	b = appendHeader(b, "Expires", strconv.FormatInt(int64(expires/time.Second), 10))
	if r.Protection == nil {
		b = appendHeader(b, "Accept", mcbody.TypeDiff)
	} else {
		b = appendHeader(b, "Accept", mcbody.TypeDiff, ", multipart/mixed, ", mcbody.TypeSignatures)
	}
	if r.Asserted == "" {
		b = appendHeader(b, "P-Preferred-Service", mcbody.ICSI)
	} else {
		b = appendHeader(b, "P-Asserted-Identity", "<", r.Asserted, ">")
		b = appendHeader(b, "P-Asserted-Service", mcbody.ICSI)
	}
	if len(body) > 0 {
		b = appendHeader(b, "Content-Type", contentType)
	}
	b = appendHeader(b, "Content-Length", strconv.Itoa(len(body)))
	return append(append(b, "\r\n"...), body...)
}
