// Package subscriber is the subscriber's side of the xcap-diff event package
// (RFC 5875, RFC 6665), as radios, MCX servers and partner GMSs use it.
//
// An [Agent] owns one flow to a notifier or SIP proxy, and carries any number
// of subscriptions over it. A [Subscription] keeps itself alive: it refreshes in
// time, continues its dialog over a new connection, and starts a new dialog if
// the old one is gone. While idle it costs one timer and no goroutine.
//
// Requests go only to the configured addresses, as to an outbound proxy,
// whatever a Contact or Record-Route says.
//
// sipgo parses the messages. The sockets are ours, because its transports
// reorder the messages of a connection, do not report a lost one, and refuse
// datagrams as large as a SUBSCRIBE with a token.
package subscriber

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Transport is a SIP transport.
type Transport string

// The transports.
const (
	TCP Transport = "tcp"
	TLS Transport = "tls"
	// UDP sends every request as a datagram, however large.
	UDP Transport = "udp"
)

// maxInFlight is the most requests that an agent has unanswered.
const maxInFlight = 256

// ErrClosed is the error of an agent or subscription that its owner closed.
var ErrClosed = errors.New("the subscription is closed")

// Config says how an [Agent] reaches the notifier.
type Config struct {
	// Addresses are the host:port of the nodes of one system. The agent uses the
	// first, and moves on to the next whenever one fails.
	Addresses []string
	Transport Transport   // TCP by default
	TLS       *tls.Config // for the TLS transport; nil trusts the system's roots
	// Listen makes a TCP agent accept connections at its Contact, so that a node
	// that takes its dialogs over can reach it unasked. A UDP agent always does,
	// for large NOTIFYs (RFC 3261 §18.1.1).
	Listen bool
	// Timeout is how long to wait for a connection, for an answer, and for the
	// NOTIFY that a SUBSCRIBE earns. It is 32 s by default (64·T1).
	Timeout time.Duration
}

// Agent is a SIP user agent that subscribes. It is safe for concurrent use.
type Agent struct {
	config   Config
	ctx      context.Context // ends with the agent
	stop     context.CancelFunc
	inFlight chan struct{}

	dialing   chan struct{} // held to use the fields below
	datagrams *net.UDPConn
	listening string // the host:port of the listener, if there is one
	dialErr   error
	failedAt  time.Time // when dialErr came about

	mu            sync.Mutex
	flow          *flow // nil while there is none
	next          int   // the index in Addresses of that flow, or of the next
	transactions  map[string]*transaction
	dialogs       map[string]*dialog // by Call-ID
	subscriptions map[*Subscription]struct{}
}

// New returns an agent, which connects when it first has to.
func New(config Config) (*Agent, error) {
	config.Transport = cmp.Or(Transport(strings.ToLower(string(config.Transport))), TCP)
	config.Timeout = cmp.Or(config.Timeout, 64*t1)
	if t := config.Transport; t != TCP && t != TLS && t != UDP {
		return nil, fmt.Errorf("the SIP transport %q is none of udp, tcp and tls", t)
	}
	if len(config.Addresses) == 0 {
		return nil, errors.New("there is no SIP address to subscribe at")
	}
	for _, address := range config.Addresses {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return nil, fmt.Errorf("the SIP address %q is not host:port", address)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	return &Agent{
		config: config, ctx: ctx, stop: stop,
		inFlight:      make(chan struct{}, maxInFlight),
		dialing:       make(chan struct{}, 1),
		transactions:  map[string]*transaction{},
		dialogs:       map[string]*dialog{},
		subscriptions: map[*Subscription]struct{}{},
	}, nil
}

// Close closes the sockets and ends every subscription with [ErrClosed],
// without a word to the notifier, as a power cut would.
func (a *Agent) Close() error {
	a.stop()
	for _, s := range a.all() {
		s.end(ErrClosed)
	}
	return nil
}

func (a *Agent) all() []*Subscription {
	a.mu.Lock()
	defer a.mu.Unlock()
	all := make([]*Subscription, 0, len(a.subscriptions))
	for s := range a.subscriptions {
		all = append(all, s)
	}
	return all
}

// receive takes each message in the order that it arrived, and must not wait
// for anything but reply.
func (a *Agent) receive(message sip.Message, reply func([]byte)) {
	if message.Via() == nil || message.CallID() == nil || message.CSeq() == nil || message.From() == nil || message.To() == nil {
		return
	}
	switch m := message.(type) {
	case *sip.Response:
		a.answered(m)
	case *sip.Request:
		if !m.IsAck() {
			a.serve(m, reply)
		}
	}
}

func (a *Agent) serve(request *sip.Request, reply func([]byte)) {
	a.mu.Lock()
	d := a.dialogs[request.CallID().Value()]
	a.mu.Unlock()
	var result status
	switch event, _ := splitParams(cmp.Or(header(request, "event"), header(request, "o"))); {
	case request.Method == sip.OPTIONS:
		result = statusOK
	case request.Method != sip.NOTIFY:
		result = statusNotAllowed
	case d == nil || tagOf(request.To().Params) != d.localTag:
		result = statusNoDialog
	case !strings.EqualFold(event, "xcap-diff"):
		result = statusBadEvent
	default:
		var then func()
		if result, then = d.subscription.notified(d, request); then != nil {
			defer then()
		}
	}
	reply(appendResponse(nil, request, result))
}
