package client

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// GroupKey is a GMK whose signature has been verified.
type GroupKey struct {
	// GroupID names the group whose calls the key protects.
	GroupID string
	Key     *mikey.Key
	Params  mikey.Params
	// Signer is the identity of the GMS.
	Signer string
}

// Key returns the group's own key to send with at a time, or nil: of those
// neither revoked nor expired the one last activated, or failing that the next
// to be, since a radio's clock may lag.
func (g Group) Key(at time.Time) *mikey.Key {
	var chosen *mikey.Key
	for _, k := range g.Keys { // in order of activation
		usable := k.GroupID == g.ID && !k.Params.Revoked && (k.Params.Expiry.IsZero() || at.Before(k.Params.Expiry))
		if usable && (chosen == nil || !k.Params.Activation.After(at)) {
			chosen = k.Key
		}
	}
	return chosen
}

// takeKeys notes a GKTPs element (TS 24.481 §7.7).
func (r *Radio) takeKeys(sel string, change diff.Change) {
	id := groupAt(sel)
	switch {
	case r.groups[id] == nil || change.Kind != diff.Element:
	case change.Gone:
		r.sealed[id] = nil
		r.setKeys(id, nil)
	case change.Element == nil:
		r.trouble(fmt.Errorf("the NOTIFY leaves out the content of the GKTPs of %s", id))
	default:
		r.sealed[id] = change.Element
	}
}

// errUnavailable marks a failure to ask the KMS, as opposed to a bad message.
var errUnavailable = errors.New("the KMS could not help")

// openKeys opens what has come since it last succeeded. A group keeps the keys
// that it had if none of its new messages is good.
func (r *Radio) openKeys(ctx context.Context) (failure error) {
	for _, id := range slices.Sorted(maps.Keys(r.sealed)) {
		if r.sealed[id] == nil {
			continue
		}
		keys, err := r.openGKTPs(ctx, id, r.sealed[id])
		if err == nil || keys != nil {
			r.setKeys(id, keys)
		}
		if !errors.Is(err, errUnavailable) {
			r.sealed[id] = nil
		}
		failure = cmp.Or(failure, err)
	}
	return failure
}

func (r *Radio) openGKTPs(ctx context.Context, id string, gktps *xmltree.Element) (keys []GroupKey, failure error) {
	open := func(groupID string, messages []*xmltree.Element) {
		for _, message := range messages {
			key, err := r.openGKTP(ctx, id, groupID, message.Text())
			if err != nil {
				failure = errors.Join(failure, fmt.Errorf("the key %q of %s: %w", message.Value("id"), groupID, err))
				continue
			}
			keys = append(keys, key)
		}
	}
	open(id, descend(gktps, "GMK-GKTPs", "GKTP"))
	for _, regrouped := range descend(gktps, "GMK-GKTPs", "on-network-regrouped-GKTPs") {
		open(regrouped.Value("temporary-MCPTT-group-ID"), descend(regrouped, "GKTP"))
	}
	return keys, failure
}

// openGKTP opens a key of groupID that came in the document of carrier.
func (r *Radio) openGKTP(ctx context.Context, carrier, groupID, text string) (GroupKey, error) {
	raw, err := hex.DecodeString(xmltree.TrimSpace(text))
	if err != nil {
		return GroupKey{}, errors.New("it is not hexBinary")
	}
	message, err := mikey.Parse(raw, time.Now())
	if err != nil {
		return GroupKey{}, err
	}
	if purpose := message.CSBID.Purpose(); purpose != mikey.GMK {
		return GroupKey{}, fmt.Errorf("it is a %v, not a GMK", purpose)
	}
	own, err := r.keys.addressee(ctx, message)
	if err != nil {
		return GroupKey{}, err
	}
	domain := own.Domain
	if message.Initiator.KMSURI != "" && message.Initiator.KMSURI != domain.KMSURI {
		if domain, err = r.Domain(ctx, message.Initiator.KMSURI, message.Time); err != nil {
			return GroupKey{}, fmt.Errorf("%w: %w", errUnavailable, err)
		}
	}
	signer, err := r.signerOf(message, domain, domain != own.Domain, carrier)
	if err != nil {
		return GroupKey{}, err
	}
	verified, err := message.Verify(domain, signer)
	if err != nil {
		return GroupKey{}, err
	}
	key, params, err := verified.Open(own)
	if err != nil {
		return GroupKey{}, err
	}
	if params == nil {
		params = &mikey.Params{Activation: message.Time}
	}
	if len(params.Groups) > 0 && !slices.Contains(params.Groups, groupID) {
		return GroupKey{}, fmt.Errorf("it is for %s", summary(params.Groups))
	}
	return GroupKey{GroupID: groupID, Key: key, Params: *params, Signer: signer}, nil
}

// signerOf returns the message's sender if that may key the group. Every radio
// can sign, so a good signature alone proves nothing. Sources differ on what a
// GMS is called, hence the several names.
func (r *Radio) signerOf(message *mikey.Message, domain *mikey.Domain, partner bool, carrier string) (string, error) {
	sender, signers := message.Initiator, slices.Clone(r.options.Signers)
	switch {
	case !partner:
		signers = append(signers, r.gms.root+groupsAUID, r.gms.root+keysAUID+"/", r.gms.psi)
	case domainOf(carrier) != domainOf(r.ID()): // a partner never keys our own groups
		signers = append(signers, "sip:gms@"+domainOf(carrier))
		if strings.HasPrefix(sender.URI, "http") && strings.HasSuffix(sender.URI, "/"+groupsAUID) {
			signers = append(signers, sender.URI)
		}
	}
	for _, signer := range signers {
		if sender.Is(domain, signer, domain.PeriodAt(message.Time)) {
			return signer, nil
		}
	}
	return "", fmt.Errorf("%w: %v", ErrSigner, sender)
}

// ErrSigner means that a group key comes from an identity not known as the GMS.
// See [Options.Signers].
var ErrSigner = errors.New("it is signed by someone other than the GMS")
