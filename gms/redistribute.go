package gms

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// When a group of ours is part of a partner's temporary group, one node holds a
// lease on it, subscribes to its keys and stores them. Our members then get them
// like any other key (TS 24.481 §6.3.14.3).

// regroupingsTopic changes when a partner sets or removes a mark.
const regroupingsTopic = "partner-regroupings"

// maxReceivedKeys bounds the keys that we open from one notification.
const maxReceivedKeys = 16

// leases are this node's. Only Run's goroutine uses them, apart from holder.
type leases struct {
	holder  string
	renewed time.Time
	running map[onward]context.CancelFunc
}

// renewLeases takes on what nobody holds, and stops following what is no longer ours.
func (s *Service) renewLeases(ctx context.Context) error {
	l := &s.leases
	all, err := s.partners.Get(ctx, "")
	if err != nil || len(all) == 0 && len(l.running) == 0 || !s.marksChanged.Swap(false) && time.Since(l.renewed) < s.config.PartnerTimeout/3 {
		return err
	}
	type lease struct{ Temporary, Partner, Constituent string }
	held, err := collect(ctx, s.db, pgx.RowToStructByPos[lease],
		`UPDATE partner_regroupings SET holder = $1, held_until = now() + $2::interval WHERE temporary_id IN
			(SELECT temporary_id FROM partner_regroupings WHERE holder = $1 OR held_until < now() ORDER BY 1 FOR UPDATE)
		RETURNING temporary_id, partner, coalesce((SELECT min(id) FROM groups WHERE regrouped_into = temporary_id), '')`,
		l.holder, 2*s.config.PartnerTimeout)
	if err != nil {
		return err
	}
	previous := l.running
	l.running, l.renewed = map[onward]context.CancelFunc{}, time.Now()
	for _, h := range held {
		if p := all.named(h.Partner); p != nil {
			o := p.onward(keysKey(h.Temporary))
			o.callingGroup = h.Constituent
			if l.running[o] = previous[o]; previous[o] == nil {
				following, stop := context.WithCancel(ctx)
				l.running[o] = stop
				s.background.Go(func() { s.followKeys(following, o) })
			}
			delete(previous, o)
		}
	}
	for _, stop := range previous {
		stop()
	}
	return nil
}

// releaseLeases lets another node take over at once.
func (s *Service) releaseLeases(ctx context.Context) {
	if len(s.leases.running) > 0 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		// If this fails, they run out.
		_, _ = s.db.Exec(ctx, `UPDATE partner_regroupings SET held_until = '-infinity' WHERE holder = $1`, s.leases.holder)
	}
}

func (s *Service) followKeys(ctx context.Context, o onward) {
	box := s.subscribe(ctx, o)
	var latest news
	var retry <-chan time.Time
	for failures := 0; ; {
		select {
		case n := <-box:
			wasAbsent := latest.absent != nil
			if latest, failures = n, 0; n.absent != nil {
				if !wasAbsent { // the group may still be forming
					retry = time.After(2 * s.formationTime())
				}
				continue
			}
		case <-retry:
		case <-ctx.Done():
			return
		}
		if latest.absent != nil {
			s.dropOrphanMarks(ctx, o)
			retry = time.After(s.formationTime())
		} else if err := s.receiveKeys(ctx, o, latest.change.Element); err != nil {
			if failures++; failures == 3 && ctx.Err() == nil {
				s.config.Log.Error("cannot pass on the key of a partner's temporary group",
					"partner", o.partner, "temporary", o.resource.Name, "error", err)
			}
			retry = time.After(min(tick<<min(failures-1, 10), s.config.PartnerTimeout))
		} else {
			retry = nil
		}
	}
}

// dropOrphanMarks covers a partner that forgot its temporary group without
// telling us. It acts only when SIP and HTTP both say that there is none.
func (s *Service) dropOrphanMarks(ctx context.Context, o onward) {
	temporary := o.resource.Name
	if _, err := s.fetchGroup(ctx, o.partner, temporary, ""); !errors.Is(err, xcap.ErrNotFound) {
		return
	}
	err := s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		ids, err := collect(ctx, tx, pgx.RowTo[string], `SELECT id FROM groups WHERE regrouped_into = $1 ORDER BY 1`, temporary)
		for _, id := range ids {
			var g *groupdoc.Group
			if err == nil {
				g, err = s.lock(ctx, tx, id)
			}
			if g.Mark().Temporary() == temporary {
				err = s.setMark(ctx, tx, id, groupdoc.Mark{})
			}
		}
		return err
	})
	if err == nil {
		s.config.Log.Warn("a partner system no longer has its temporary group; its marks are removed", "partner", o.partner, "temporary", temporary)
	}
}

func (s *Service) receiveKeys(ctx context.Context, o onward, gktps *xmltree.Element) error {
	temporary := o.resource.Name
	all, err := s.partners.Get(ctx, "")
	p := all.named(o.partner)
	if p == nil || gktps == nil {
		return cmp.Or(err, errors.New("the notification holds no GKTPs element"))
	}
	var keys []groupKeyRecord
	for e := range gktps.Child(xmltree.Name{Space: keysNamespace, Local: "GMK-GKTPs"}).All(xmltree.Name{Space: keysNamespace, Local: "GKTP"}) {
		if len(keys) == maxReceivedKeys {
			return fmt.Errorf("the notification holds more than %d keys", maxReceivedKeys)
		}
		k, err := s.openMessage(ctx, p, temporary, e.Text())
		if err != nil {
			return err
		}
		keys = append(keys, k)
	}
	slices.SortStableFunc(keys, func(a, b groupKeyRecord) int { return b.Activation.Compare(a.Activation) })
	return s.db.Write(ctx, db.Actor{Name: p.PSI, Route: db.RoutePartner}, func(tx *db.Tx) error {
		// A node that has lost the lease may be behind the one that has it.
		if tag, err := tx.Exec(ctx, `SELECT FROM partner_regroupings WHERE temporary_id = $1 AND holder = $2 FOR UPDATE`,
			temporary, s.leases.holder); err != nil || tag.RowsAffected() == 0 {
			return cmp.Or(err, errors.New("another node follows it"))
		}
		known, err := collect(ctx, tx, pgx.RowTo[int32], `SELECT key_id FROM group_keys WHERE group_id = $1`, temporary)
		if err != nil {
			return err
		}
		s.dropKeys(tx, temporary)
		for _, k := range slices.Backward(keys) {
			if _, err := s.insertKey(ctx, tx, temporary, k, true); err != nil {
				return err
			}
			if !slices.Contains(known, int32(k.ID())) {
				tx.Audit(db.Event{Kind: db.KindKey, Subject: temporary, Action: "receive", Detail: "group key " + k.ID().String() + ": " + k.Reason})
			}
		}
		return nil
	})
}

// openMessage verifies that a key comes from the partner's GMS and is for that group.
func (s *Service) openMessage(ctx context.Context, p *partner, group, text string) (k groupKeyRecord, err error) {
	now := s.config.Now()
	octets, err := hex.DecodeString(xmltree.TrimSpace(text))
	if err != nil {
		return k, fmt.Errorf("a GKTP is not hexadecimal: %w", err)
	}
	m, err := mikey.Parse(octets, now)
	if err != nil {
		return k, err
	}
	theirs, err := s.config.Keyring.Domain(ctx, p.KMSURI, m.Time)
	if err != nil {
		return k, fmt.Errorf("%s: %w", p.KMSURI, err)
	}
	if !m.Current(theirs, now) {
		return k, fmt.Errorf("the key message is dated %s", m.Time.Format(time.RFC3339))
	}
	verified, err := m.Verify(theirs, p.KeyIdentity)
	if errors.Is(err, mikey.ErrIdentity) && m.Initiator.Is(theirs, p.PSI, theirs.PeriodAt(m.Time)) {
		verified, err = m.Verify(theirs, p.PSI)
	}
	if err != nil {
		return k, err
	}
	var params *mikey.Params
	for _, identity := range []string{s.config.Identity, s.config.PSI} {
		var ours *mikey.KeySet
		if ours, err = s.config.Keyring.KeySet(ctx, identity, m.Time); err != nil {
			return k, err
		}
		if k.Key, params, err = verified.Open(ours); !errors.Is(err, mikey.ErrIdentity) {
			break
		}
	}
	if err != nil {
		return k, err
	}
	params = cmp.Or(params, &mikey.Params{Activation: m.Time})
	if k.ID().Purpose() != mikey.GMK || len(params.Groups) > 0 && !slices.Contains(params.Groups, group) {
		return k, errors.New("the key is not a GMK of that group")
	}
	k.Reason, k.Created = "received from the partner system "+p.name, now
	k.Activation, k.Until, k.Revoked = params.Activation, params.Expiry, params.Revoked
	return k, nil
}
