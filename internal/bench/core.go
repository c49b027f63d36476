package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcx-csc/csc/internal/mcbody"
)

// coreConnections is how many TCP connections carry the SIP of all radios.
const coreConnections = 4

// core stands for a SIP core with the radios behind it. It is plain sipgo, and
// answers the server's NOTIFYs and the bare ones alike.
type core struct {
	server string
	agents []*agent
	next   atomic.Uint32
	// inboxes holds a func(body []byte) for each Call-ID.
	inboxes sync.Map
}

type agent struct {
	ua       *sipgo.UserAgent
	client   *sipgo.Client
	listener net.Listener
}

var silent = slog.New(slog.DiscardHandler)

// sipgo warns of every connection that it closes.
var silenceSIP = sync.OnceFunc(func() { sip.SetDefaultLogger(silent) })

func newAgent() (*agent, error) {
	silenceSIP()
	ua, err := sipgo.NewUA()
	if err != nil {
		return nil, err
	}
	client, err := sipgo.NewClient(ua, sipgo.WithClientHostname("127.0.0.1"))
	return &agent{ua: ua, client: client}, err
}

func newCore(server string) (*core, error) {
	c := &core{server: server}
	for range coreConnections {
		if err := c.addAgent(); err != nil {
			c.close()
			return nil, err
		}
	}
	return c, nil
}

func (c *core) addAgent() error {
	a, err := newAgent()
	if err != nil {
		return err
	}
	receiver, err := sipgo.NewServer(a.ua)
	if err != nil {
		return err
	}
	if a.listener, err = net.Listen("tcp", anyPort); err != nil {
		return err
	}
	receiver.OnNotify(c.notified)
	go func() { _ = receiver.ServeTCP(a.listener) }()
	c.agents = append(c.agents, a)
	return nil
}

func (c *core) close() {
	for _, a := range c.agents {
		_, _ = a.listener.Close(), a.ua.Close()
	}
}

func (c *core) addresses() (all []string) {
	for _, a := range c.agents {
		all = append(all, a.listener.Addr().String())
	}
	return all
}

func (c *core) notified(request *sip.Request, tx sip.ServerTransaction) {
	if tx.Respond(sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil)) != nil {
		return
	}
	if inbox, ok := c.inboxes.Load(request.CallID().Value()); ok {
		inbox.(func([]byte))(request.Body())
	}
}

// subscribe returns the body of the first NOTIFY. later, if set, gets those of
// the others, once they have been answered.
func (c *core) subscribe(ctx context.Context, psi, token string, entries []string, later func(body []byte)) ([]byte, error) {
	var uri sip.Uri
	if err := sip.ParseUri(psi, &uri); err != nil {
		return nil, err
	}
	a, callID := c.agents[c.next.Add(1)%coreConnections], sip.CallIDHeader(rand.Text())
	request := sip.NewRequest(sip.SUBSCRIBE, uri)
	request.SetTransport("TCP")
	request.SetDestination(c.server)
	contentType, body := mcbody.Subscribe{Entries: entries, Info: mcbody.Info{AccessToken: token}}.Encode()
	request.AppendHeader(&callID)
	for _, h := range [][2]string{
		{"Contact", "<sip:radio@" + a.listener.Addr().String() + ";transport=tcp>"},
		{"Event", "xcap-diff;diff-processing=aggregate"}, {"Expires", "3600"}, {"Accept", mcbody.TypeDiff},
		{"P-Preferred-Service", mcbody.ICSI}, {"Content-Type", contentType},
	} {
		request.AppendHeader(sip.NewHeader(h[0], h[1]))
	}
	request.SetBody(body)

	first, heard := make(chan []byte, 1), new(atomic.Bool)
	c.inboxes.Store(string(callID), func(body []byte) {
		if !heard.Swap(true) {
			first <- body
		} else if later != nil {
			later(body)
		}
	})
	if later == nil {
		defer c.inboxes.Delete(string(callID))
	}
	switch response, err := a.client.Do(ctx, request); {
	case err != nil:
		return nil, fmt.Errorf("SUBSCRIBE: %w", err)
	case response.GetHeader("Retry-After") != nil:
		return nil, busyFor(response.GetHeader("Retry-After").Value())
	case response.StatusCode != sip.StatusOK:
		return nil, fmt.Errorf("SUBSCRIBE: %s", response.StartLine())
	}
	select {
	case body := <-first:
		return body, nil
	case <-time.After(sip.Timer_F): // Timer N of RFC 6665 §4.1.2.4
		return nil, errors.New("no NOTIFY followed the SUBSCRIBE")
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// BareLoad asks for Count NOTIFYs with one body, spread over some addresses.
type BareLoad struct {
	To    []string
	Count int
	Body  []byte
}

// bareSender is sipgo with nothing behind it: no dialog, no rights, no document.
type bareSender struct{ *agent }

// bareAtOnce is the number of transactions in flight.
const bareAtOnce = 256

func newBareSender() (*bareSender, error) {
	a, err := newAgent()
	return &bareSender{a}, err
}

func (s *bareSender) send(load BareLoad) (time.Duration, error) {
	var targets []sip.Uri
	for _, address := range load.To {
		to, err := netip.ParseAddrPort(address)
		if err != nil {
			return 0, err
		}
		targets = append(targets, sip.Uri{User: "radio", Host: to.Addr().String(), Port: int(to.Port())})
	}
	began := time.Now()
	err := each(context.Background(), load.Count, bareAtOnce, func(ctx context.Context, i int) error {
		request := sip.NewRequest(sip.NOTIFY, targets[i%len(targets)])
		request.SetTransport("TCP")
		request.AppendHeader(sip.NewHeader("Event", "xcap-diff"))
		request.AppendHeader(sip.NewHeader("Subscription-State", "active;expires=3600"))
		request.AppendHeader(sip.NewHeader("Content-Type", mcbody.TypeDiff))
		request.SetBody(load.Body)
		response, err := s.client.Do(ctx, request)
		if err == nil && response.StatusCode != sip.StatusOK {
			return fmt.Errorf("a bare NOTIFY: %s", response.StartLine())
		}
		return err
	})
	return time.Since(began), err
}
