package gms

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// partner is a row of the group ID routing database, and of the authorized GMS list.
type partner struct {
	name string
	api.PartnerSettings
	peers auth.PeerList
}

type partners []*partner

func loadPartners(ctx context.Context, q db.Querier) (partners, error) {
	return collect(ctx, q, func(row pgx.CollectableRow) (p *partner, err error) {
		p = &partner{}
		if err := row.Scan(&p.name, &p.PartnerSettings); err != nil {
			return nil, err
		}
		if p.peers, err = auth.ParsePeers(p.Peers); err != nil {
			return nil, fmt.Errorf("the partner system %s: %w", p.name, err)
		}
		return p, nil
	}, `SELECT name, settings FROM partner_systems ORDER BY name`)
}

// holds reports whether a group or user ID is in one of the partner's domains. p may be nil.
func (p *partner) holds(id string) bool {
	return p != nil && slices.Contains(p.Domains, groupdoc.Domain(id))
}

func (all partners) find(is func(*partner) bool) *partner {
	if i := slices.IndexFunc(all, is); i >= 0 {
		return all[i]
	}
	return nil
}

func (all partners) holding(id string) *partner {
	return all.find(func(p *partner) bool { return p.holds(id) })
}

func (all partners) named(name string) *partner {
	return all.find(func(p *partner) bool { return p.name == name })
}

// Asserted recognises a partner's GMS, which may speak for itself and for the
// users and groups of its own domains (TS 24.481 §6.2.5 and §6.3.13).
func (s *Service) Asserted(ctx context.Context, a auth.Assertion) (*auth.Caller, error) {
	all, err := s.partners.Get(ctx, "")
	p := all.find(func(p *partner) bool {
		return p.peers.Contains(a.Peer) && (a.Identity == p.PSI || p.holds(a.Identity))
	})
	if p == nil {
		return nil, err
	}
	c := &auth.Caller{Subject: a.Identity, Name: a.Identity, Asserted: true, Partner: p.name}
	switch {
	case a.Identity != p.PSI:
		c.IDs = org.SameID(a.Identity)
	case a.CallingUser != "":
		c.Subject, c.Name, c.IDs = a.CallingUser, a.CallingUser, org.SameID(a.CallingUser)
	default:
		c.CallingGroup = a.CallingGroup
	}
	return s.Recheck(ctx, c)
}

// Recheck returns c while it is a partner's GMS, or a user of a partner's domain.
func (s *Service) Recheck(ctx context.Context, c *auth.Caller) (*auth.Caller, error) {
	all, err := s.partners.Get(ctx, "")
	p := all.named(c.Partner)
	switch {
	case p == nil:
		return nil, err
	case isPartnerGMS(c) && c.Subject == p.PSI:
		return c, nil
	case isPartnerGMS(c) || !p.holds(c.Subject) || !groupdoc.IsID(c.Subject):
		return nil, nil
	}
	// One of our accounts may have an ID in that domain. No partner speaks for it.
	if user, err := s.config.Users.UserByID(ctx, c.Subject); err != nil || user != nil {
		return nil, err
	}
	return c, nil
}
