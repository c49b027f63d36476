package gms

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/held"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Key messages are made when they are read, by as many goroutines as read them,
// and never in a transaction.

// freshness is how long a signed message is used again. Some radios refuse one
// whose time is five minutes old.
const freshness = time.Minute

// keyContent is what a GKTP document delivers.
type keyContent struct {
	group, temporary    string
	keys, temporaryKeys []groupKeyRecord
}

type messageKey struct {
	group  string
	to     recipient
	hidden bool
}

type keyView struct {
	view   *xcap.View
	signed time.Time
}

type envelopeKey struct {
	key  mikey.KeyID
	to   recipient
	form sakke.Form
}

// delivery is one recipient at one reading of the clock.
type delivery struct {
	recipient
	now    time.Time
	format api.KeyFormat
	domain *mikey.Domain // the recipient's
	keySet *mikey.KeySet // ours
}

func (s *Service) newDelivery(ctx context.Context, to recipient) (d delivery, err error) {
	db.Watch(ctx, periodTopic)
	d = delivery{recipient: to, now: s.config.Now(), format: s.config.KeyFormat}
	formats, err := s.formats.Get(ctx, "")
	if own, ok := formats[to.id]; ok {
		d.format = own
	}
	if err == nil {
		d.domain, err = s.config.Keyring.Domain(ctx, to.kmsURI, d.now)
	}
	if errors.Is(err, keyring.ErrUnknownDomain) {
		return d, &xcap.Error{Status: http.StatusForbidden, Phrase: "this system holds no certificate of the key server " + to.kmsURI}
	}
	if err == nil {
		d.keySet, err = s.config.Keyring.KeySet(ctx, to.signer, d.now)
	}
	if err == nil {
		s.periods.note(d.domain, d.now)
		s.periods.note(d.keySet.Domain, d.now)
	}
	return d, err
}

// keyView returns a GKTP document. Its ETag stays while it is only signed afresh.
//
// Not every radio reads hidden identities, but one that is hidden has sent them.
func (s *Service) keyView(ctx context.Context, content keyContent, to recipient, hidden bool) (*xcap.View, error) {
	d, err := s.newDelivery(ctx, to)
	if err != nil {
		return nil, err
	}
	d.format.HideIdentities = d.format.HideIdentities || hidden
	etag := d.version(content)
	if held.Is(ctx, etag) { // or each change to a group would sign every member's keys again
		return &xcap.View{ETag: etag}, nil
	}
	if last := s.messages.Get(messageKey{content.group, to, hidden}); last != nil && last.view.ETag == etag && d.now.Sub(last.signed).Abs() < freshness {
		return last.view, nil
	}
	doc, err := s.writeKeys(content, d)
	if err != nil {
		return nil, err
	}
	view := &xcap.View{Doc: doc, ETag: etag}
	s.messages.Put(messageKey{strings.Clone(content.group), to, hidden}, &keyView{view, d.now}, doc.Size())
	return view, nil
}

// version is a digest of all that a GKTP document is made of, but for the time.
// It is computed for every member at each change to a group, so it avoids fmt.
func (d *delivery) version(content keyContent) string {
	b := make([]byte, 0, 768)
	number := func(n int64) { b = binary.AppendVarint(b, n) }
	flag := func(on bool) { b = strconv.AppendBool(b, on) }
	for _, text := range [...]string{content.group, content.temporary, d.id, d.kmsURI, d.signer} {
		number(int64(len(text)))
		b = append(b, text...)
	}
	b = append(append(b, d.domain.PubAuthKey.Bytes()...), d.keySet.Domain.PubAuthKey.Bytes()...)
	number(int64(d.domain.PeriodAt(d.now)))
	number(int64(d.keySet.Period))
	flag(d.format.Shortened)
	flag(d.format.HideIdentities)
	for _, octet := range [...]int{d.format.MessageType, d.format.OuterIdentifier, d.format.InnerIdentifier} {
		number(int64(octet))
	}
	for _, keys := range [...][]groupKeyRecord{content.keys, content.temporaryKeys} {
		number(int64(len(keys)))
		for _, k := range keys {
			number(int64(k.ID()))
			flag(k.Revoked)
			number(k.Activation.Unix())
			number(k.Until.Unix())
		}
	}
	return digest(b)
}

// keysDocument wraps the markup of a GKTPs element.
func keysDocument(group string, gktps []byte) (*xmltree.Document, error) {
	return xmltree.Parse(fmt.Appendf(nil, `<group xmlns="%s"><list-service uri="%s">%s</list-service></group>`,
		groupdoc.Namespace, xmltree.EscapeAttr(group), gktps))
}

func (s *Service) writeKeys(content keyContent, d delivery) (*xmltree.Document, error) {
	keys, err := s.appendKeys(nil, content.group, content.keys, d)
	if err == nil && len(content.temporaryKeys) > 0 {
		keys = fmt.Appendf(keys, `<mgktp:on-network-regrouped-GKTPs temporary-MCPTT-group-ID="%s">`, xmltree.EscapeAttr(content.temporary))
		keys, err = s.appendKeys(keys, content.temporary, content.temporaryKeys, d)
		keys = append(keys, `</mgktp:on-network-regrouped-GKTPs>`...)
	}
	if err != nil {
		return nil, err
	}
	if len(keys) > 0 {
		keys = fmt.Appendf(nil, `<mgktp:GMK-GKTPs>%s</mgktp:GMK-GKTPs>`, keys)
	}
	return keysDocument(content.group, fmt.Appendf(nil, `<mgktp:GKTPs xmlns:mgktp="%s">%s</mgktp:GKTPs>`, keysNamespace, keys))
}

func (s *Service) appendKeys(out []byte, group string, keys []groupKeyRecord, d delivery) ([]byte, error) {
	options := mikey.Options{
		HideIdentities: d.format.HideIdentities, MessageType: byte(d.format.MessageType),
		OuterIdentifier: byte(d.format.OuterIdentifier), InnerIdentifier: byte(d.format.InnerIdentifier),
	}
	for _, k := range keys {
		envelope, err := s.envelope(k.Key, d)
		if err != nil {
			return nil, err
		}
		params := &mikey.Params{Revoked: k.Revoked, Activation: k.Activation, Expiry: k.Until, Groups: []string{group}}
		message, err := d.keySet.Seal(envelope, params, d.now, options)
		if err != nil {
			return nil, err
		}
		out = fmt.Appendf(out, `<mgktp:GKTP id="%s" activationtime="%s">`, k.ID(), k.Activation.UTC().Format(time.RFC3339))
		out = append(hex.AppendEncode(out, message), `</mgktp:GKTP>`...)
	}
	return out, nil
}

// envelope is the costly part of a message, which lasts for a key period.
func (s *Service) envelope(key *mikey.Key, d delivery) (*mikey.Envelope, error) {
	period, form := d.domain.PeriodAt(d.now), sakke.Standard
	if d.format.Shortened {
		form = sakke.Shortened
	}
	at := envelopeKey{key.ID(), d.recipient, form}
	e := s.envelopes.Get(at)
	if e != nil && e.Period == period && e.Key.Equal(key) && sameDomain(e.Domain, d.domain) {
		return e, nil
	}
	e, err := d.domain.Encapsulate(key, d.id, period, form)
	if err == nil {
		s.envelopes.Put(at, e, sakke.EncapsulationSize+128)
	}
	return e, err
}

func sameDomain(a, b *mikey.Domain) bool {
	return a == b || a.KMSURI == b.KMSURI && a.KeyPeriod == b.KeyPeriod && a.KeyOffset == b.KeyOffset &&
		string(a.PubEncKey.Bytes()) == string(b.PubEncKey.Bytes())
}

func (s *Service) loadFormats(ctx context.Context, _ string) (map[string]api.KeyFormat, error) {
	all, err := collect(ctx, s.db, pgx.RowTo[api.KeyFormat], `SELECT format FROM group_key_formats`)
	formats := make(map[string]api.KeyFormat, len(all))
	for _, f := range all {
		formats[f.Member] = f
	}
	return formats, err
}

func checkFormat(f api.KeyFormat) error {
	switch {
	case f.MessageType != 0 && f.MessageType&0x40 == 0 || f.MessageType>>8 != 0:
		return refusal.Invalid.Errorf("the message type must be one octet with the bit 0x40 (encrypted) set").In("message_type")
	case f.OuterIdentifier>>8 != 0:
		return refusal.Invalid.Errorf("the outer identifier must be from 0 to 255").In("outer_identifier")
	case f.InnerIdentifier != 0 && f.InnerIdentifier <= int(mikey.MuSiK) || f.InnerIdentifier>>8 != 0:
		return refusal.Invalid.Errorf("the inner identifier must be 0, or from 7 to 255").In("inner_identifier")
	}
	return nil
}

// periodTopic changes when a key period turns, ours or a partner's.
const periodTopic = "key-period"

// periods remembers when the first of the key periods in use will end.
type periods struct {
	mu  sync.Mutex
	end time.Time
}

func (p *periods) note(d *mikey.Domain, now time.Time) {
	end := d.PeriodStart(d.PeriodAt(now) + 1)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.end.IsZero() || end.Before(p.end) {
		p.end = end
	}
}

// turnPeriods has all keys read again, which notes the periods anew.
func (s *Service) turnPeriods(context.Context) error {
	p := &s.periods
	p.mu.Lock()
	turned := !p.end.IsZero() && !s.config.Now().Before(p.end)
	if turned {
		p.end = time.Time{}
	}
	p.mu.Unlock()
	if turned {
		s.db.Wake(periodTopic)
	}
	return nil
}
