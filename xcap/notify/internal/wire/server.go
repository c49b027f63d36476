package wire

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"net/netip"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxHandlers = 128
	// Requests wait for a handler until they hold maxInbox bytes; then the answer is 503.
	maxInbox = 64 << 20
	// maxAnswers bounds the bytes in each of the two generations of [answers].
	maxAnswers = 16 << 20
	// overhead is what a request costs apart from its text.
	overhead = 1024
)

// Incoming is a message that was received.
type Incoming struct {
	*Message
	Transport Transport
	Source    netip.AddrPort
	TLS       *tls.ConnectionState // nil without TLS
	Conn      *Conn                // nil over UDP

	endpoint *Endpoint
	arrived  time.Time
	key      answerKey
}

// Response is the final answer to a request.
type Response struct {
	Status int
	// Tag is added to a To that has none. If it is empty a random one is.
	Tag string
	// Headers are whole lines; see [AppendHeader].
	Headers []byte
	// Warning, if any, says why the request was refused.
	Warning string
}

var reasons = map[int]string{
	200: "OK", 204: "No Notification", 400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found",
	405: "Method Not Allowed", 406: "Not Acceptable", 413: "Request Entity Too Large", 415: "Unsupported Media Type",
	420: "Bad Extension", 481: "Call/Transaction Does Not Exist", 489: "Bad Event",
	500: "Server Internal Error", 503: "Service Unavailable",
}

// Respond ends the request's transaction. What is sent to the same peer over
// the same transport after it returns leaves after the response.
func (in *Incoming) Respond(r Response) {
	e := in.endpoint
	b := append(make([]byte, 0, 512), "SIP/2.0 "+strconv.Itoa(r.Status)+" "+reasons[r.Status]+"\r\n"...)
	for i, via := range in.Values("Via") {
		if i == 0 {
			via = in.stamp(via)
		}
		b = AppendHeader(b, "Via", via)
	}
	to := in.Get("To")
	if _, tagged := Param(to, "tag"); !tagged {
		if r.Tag == "" {
			r.Tag = rand.Text()[:10]
		}
		to += ";tag=" + r.Tag
	}
	b = AppendHeader(AppendHeader(b, "From", in.Get("From")), "To", to)
	b = AppendHeader(AppendHeader(b, "Call-ID", in.Get("Call-ID")), "CSeq", in.Get("CSeq"))
	if r.Warning != "" {
		b = AppendHeader(b, "Warning", "399 ", e.AddressFor(in.Transport), " ", Quote(r.Warning))
	}
	b = append(append(b, r.Headers...), "Content-Length: 0\r\n\r\n"...)
	e.Answered(r.Status)
	if in.Conn != nil {
		in.Conn.write(b, nil)
		return
	}
	if in.key != (answerKey{}) && e.answers.keep(in.key, b) {
		in.sendDatagram(b)
	}
	in.sendDatagram(b)
}

// refuse answers a request that no handler will see.
func (in *Incoming) refuse(status int, why string) {
	if in.Method == "" || in.Method == "ACK" || in.Via() == "" {
		return
	}
	r := Response{Status: status, Warning: why}
	if status == 503 {
		r.Headers = AppendHeader(nil, "Retry-After", "2")
	}
	in.Respond(r)
}

// stamp notes in a Via where the request really came from (RFC 3261 §18.2.1, RFC 3581 §4).
func (in *Incoming) stamp(via string) string {
	_, symmetric := Param(via, "rport")
	if !symmetric && SentBy(via).IP() == in.Source.Addr() {
		return via
	}
	var pieces []string
	for piece := range split(via, ';') {
		switch name, _, _ := strings.Cut(piece, "="); strings.ToLower(strings.TrimSpace(name)) {
		case "rport":
			pieces = append(pieces, "rport="+strconv.Itoa(int(in.Source.Port())))
		case "received":
		default:
			pieces = append(pieces, piece)
		}
	}
	return strings.Join(pieces, ";") + ";received=" + in.Source.Addr().WithZone("").String()
}

// sendDatagram answers at the port in the Via (RFC 3261 §18.2.2), unless the
// sender asks for its source port or is behind a NAT, where only that can work.
func (in *Incoming) sendDatagram(data []byte) {
	to, via := in.Source, in.Via()
	sentBy := SentBy(via)
	if _, symmetric := Param(via, "rport"); !symmetric && (sentBy.IP() == to.Addr() || !sentBy.IP().IsValid() && sentBy.Port != 0) {
		to = netip.AddrPortFrom(to.Addr(), sentBy.PortFor(UDP))
	}
	_, _ = in.endpoint.UDP.WriteToUDPAddrPort(data, to) // if it is lost the sender asks again
}

// AddressFor returns our host and port on a transport.
func (e *Endpoint) AddressFor(t Transport) string {
	if t == TLS && e.SecureAddress != "" {
		return e.SecureAddress
	}
	return e.Address
}

func (e *Endpoint) receive(in *Incoming) {
	if in.Method == "" {
		e.receiveResponse(in.Message)
		return
	}
	if _, method, ok := in.CSeq(); in.Method == "ACK" || !ok || method != in.Method ||
		in.Via() == "" || in.Get("From") == "" || in.Get("To") == "" || in.Get("Call-ID") == "" {
		in.refuse(400, "the request needs Via, From, To, Call-ID and a CSeq with its method")
		return
	}
	in.arrived = time.Now()
	if in.Transport == UDP {
		// This also tells apart the requests of senders whose branches are not unique.
		in.key = sha256.Sum256([]byte(in.Source.Addr().String() + "\n" + in.Via() + "\n" +
			in.Get("Call-ID") + "\n" + in.Get("CSeq") + "\n" + in.Get("From")))
		if answer, repeated := e.answers.begin(in.key, in.arrived, e.Timeout()); repeated {
			if len(answer) > 0 {
				in.sendDatagram(answer)
			}
			return
		}
	}
	if accepted, start := e.inbox.put(in); !accepted {
		in.refuse(503, "the server is overloaded")
	} else if in.count(1); start {
		e.running.Go(func() {
			for next := e.inbox.take(); next != nil; next = e.inbox.take() {
				e.handle(next)
			}
		})
	}
}

func (in *Incoming) count(unanswered int32) {
	if in.Conn != nil {
		in.Conn.unanswered.Add(unanswered)
	}
}

func (e *Endpoint) handle(in *Incoming) {
	defer in.count(-1)
	defer func() {
		if cause := recover(); cause != nil {
			e.Log.Error("a SIP handler panicked", "cause", cause, "stack", string(debug.Stack()))
			in.refuse(500, "")
		}
	}()
	if time.Since(in.arrived) > e.Timeout()/2 {
		in.refuse(503, "the server is overloaded")
		return
	}
	e.Handle(in)
}

// inbox holds the requests that wait for a handler.
type inbox struct {
	mu              sync.Mutex
	queue           []*Incoming
	bytes, handlers int
}

func (in *Incoming) cost() int { return overhead + in.size + len(in.Body) }

// put reports whether there was room, and whether to start another handler.
func (b *inbox) put(in *Incoming) (accepted, start bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bytes+in.cost() > maxInbox {
		return false, false
	}
	b.queue, b.bytes = append(b.queue, in), b.bytes+in.cost()
	if start = b.handlers < maxHandlers; start {
		b.handlers++
	}
	return true, start
}

// take returns nil if the handler is to end.
func (b *inbox) take() *Incoming {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.queue) == 0 {
		b.queue = nil
		b.handlers--
		return nil
	}
	in := b.queue[0]
	b.queue[0] = nil
	b.queue, b.bytes = b.queue[1:], b.bytes-in.cost()
	return in
}

type answerKey [sha256.Size]byte

// answers remembers the responses to datagrams, for when they are sent again
// (RFC 3261 §17.2.2). It forgets a whole generation at a time.
type answers struct {
	mu sync.Mutex
	// While a request is being handled its answer is nil, or empty once it has been repeated.
	young, old map[answerKey][]byte
	bytes      int
	born       time.Time
}

// begin returns an empty answer for a repeated request that is still being handled.
func (a *answers) begin(key answerKey, now time.Time, lifetime time.Duration) (answer []byte, repeated bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if answer, repeated = a.young[key]; !repeated {
		answer, repeated = a.old[key]
	}
	if repeated {
		if answer == nil {
			a.young[key] = []byte{}
		}
		return answer, true
	}
	if a.young == nil || a.bytes > maxAnswers || now.Sub(a.born) > lifetime {
		a.old, a.young, a.bytes, a.born = a.young, map[answerKey][]byte{}, 0, now
	}
	a.young[key] = nil
	a.bytes += 2 * len(key)
	return nil, false
}

// keep reports whether the request was repeated meanwhile, and so is owed a second answer.
func (a *answers) keep(key answerKey, answer []byte) (repeated bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	repeated = a.young[key] != nil
	a.young[key] = answer
	a.bytes += cap(answer)
	return repeated
}
