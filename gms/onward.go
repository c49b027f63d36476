package gms

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/subscriber"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
)

// onward is one subscription of ours at a partner's GMS (TS 24.481 §6.3.13.2.3
// and §6.3.13.3.2.4): for one of our users, or for one of our groups.
type onward struct {
	partner, address, psi string
	resource              xcap.Key
	user, callingGroup    string
}

func (p *partner) onward(resource xcap.Key) onward {
	resource.Name = strings.Clone(resource.Name)
	return onward{partner: p.name, address: p.SIPAddress, psi: p.PSI, resource: resource}
}

func (o onward) entry() string {
	if o.resource.AUID == keysAUID {
		return o.resource.String() + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=" + keysNamespace + ")"
	}
	return o.resource.String()
}

// news is the latest state of a resource at a partner: a change, or the refusal
// that stands for its absence.
type news struct {
	change *diff.Change
	absent error
}

// mailbox holds only the latest news.
type mailbox chan news

func (m mailbox) put(n news) {
	for {
		select {
		case m <- n:
			return
		case <-m:
		}
	}
}

// subscribe keeps a subscription until ctx ends, however often it is refused.
// While the partner cannot be reached there is no news.
func (s *Service) subscribe(ctx context.Context, o onward) mailbox {
	box := make(mailbox, 1)
	request := subscriber.Request{
		URI: o.psi, Asserted: s.config.PSI, Entries: []string{o.entry()}, Mode: subscriber.NoPatching,
		Info: mcbody.Info{CallingUserID: o.user, CallingGroupID: o.callingGroup},
		OnNotify: func(n subscriber.Notification) {
			report, err := n.Report()
			if err != nil {
				s.config.Log.Warn("a partner system sent a NOTIFY that cannot be read", "partner", o.partner, "error", err)
				return
			}
			if len(report.Changes) == 0 && n.Full && n.State != "terminated" {
				box.put(news{absent: xcap.ErrNotFound})
			}
			for _, c := range report.Changes {
				if c.Gone || c.Kind == diff.Document && c.NewETag == "" {
					box.put(news{absent: xcap.ErrNotFound})
				} else {
					box.put(news{change: &c})
				}
			}
		},
	}
	s.background.Go(func() {
		for failures := 0; ctx.Err() == nil; failures++ {
			err := s.holdSubscription(ctx, o.address, request)
			if refusal, ok := errors.AsType[*subscriber.StatusError](err); ok && !refusal.Temporary() || errors.Is(err, subscriber.ErrRejected) {
				box.put(news{absent: xcap.Forbidden("the partner system " + o.partner + " refused the subscription")})
			}
			if failures == 3 && o.user == "" && ctx.Err() == nil {
				s.config.Log.Warn("cannot subscribe to the keys of a partner's temporary group",
					"partner", o.partner, "temporary", o.resource.Name, "error", err)
			}
			select {
			case <-time.After(min(tick<<min(failures, 10), s.config.PartnerTimeout)):
			case <-ctx.Done():
			}
		}
	})
	return box
}

func (s *Service) holdSubscription(ctx context.Context, address string, request subscriber.Request) error {
	agent, err := s.agents.to(address, s.config)
	if err != nil {
		return err
	}
	subscription, err := agent.Subscribe(ctx, request)
	if err != nil {
		return err
	}
	select {
	case <-subscription.Done():
		return subscription.Err()
	case <-ctx.Done():
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		return subscription.Close(ctx)
	}
}

// agents holds one connection to each partner.
type agents struct {
	mu        sync.Mutex
	byAddress map[string]*subscriber.Agent
}

func (a *agents) to(address string, config Config) (agent *subscriber.Agent, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if agent = a.byAddress[address]; agent != nil {
		return agent, nil
	}
	hostPort, secure := strings.CutPrefix(address, "tls:")
	c := subscriber.Config{Addresses: []string{hostPort}, Timeout: config.PartnerTimeout}
	if secure {
		c.Transport, c.TLS = subscriber.TLS, config.PartnerTLS
	}
	if agent, err = subscriber.New(c); err != nil {
		return nil, err
	}
	if a.byAddress == nil {
		a.byAddress = map[string]*subscriber.Agent{}
	}
	a.byAddress[address] = agent
	return agent, nil
}

func (a *agents) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, agent := range a.byAddress {
		_ = agent.Close() // it cannot fail
	}
}
