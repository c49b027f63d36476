package mikey

import (
	"fmt"
	"time"
)

// maxAhead is how far a sender's clock may run ahead of ours.
const maxAhead = 5 * time.Minute

// Current reports whether the message's time is in the present or the previous
// key period of d, or at most five minutes ahead of now. Clients send the same
// message again, so a server should ask no more than this of its age.
func (m *Message) Current(d *Domain, now time.Time) bool {
	return !m.Time.After(now.Add(maxAhead)) && d.PeriodAt(m.Time)+1 >= d.PeriodAt(now)
}

// A Verified is a message whose signature has been checked.
type Verified struct{ m Message }

// Verify checks that the message is from uri in domain d. The caller chooses d
// from the domains that it trusts, and decides whether uri may send such a key.
// If any sender will do, uri is m.Initiator.URI, or the identity that the
// caller finds for a hidden initiator's UID.
//
// It does not look at the message's age: see [Message.Current].
func (m *Message) Verify(d *Domain, uri string) (*Verified, error) {
	period := d.PeriodAt(m.Time)
	if !m.Initiator.Is(d, uri, period) {
		return nil, fmt.Errorf("%w: the message is from %v, not %v", ErrIdentity, m.Initiator, Party{URI: uri, KMSURI: d.KMSURI})
	}
	uid := d.UID(uri, period)
	err := d.PubAuthKey.Verify(uid[:], m.signed, m.signature)
	// Some senders leave out the two octets that head the SIGN payload. Parse
	// allows them one value only, so nothing goes unauthenticated.
	if err != nil && d.PubAuthKey.Verify(uid[:], m.signed[:len(m.signed)-2], m.signature) != nil {
		return nil, err
	}
	return &Verified{*m}, nil
}

// Open decrypts the key with the responder's key set for the message's time.
// The parameters are nil if the message has none, and always for a CSK.
func (v *Verified) Open(ks *KeySet) (*Key, *Params, error) {
	m := &v.m
	if err := checkPeriod("receiver's key set", ks.Domain, ks.Period, m.Time); err != nil {
		return nil, nil, err
	}
	if !m.Responder.Is(ks.Domain, ks.URI, ks.Period) {
		return nil, nil, fmt.Errorf("%w: the message is for %v, not %v", ErrIdentity, m.Responder, Party{URI: ks.URI, KMSURI: ks.Domain.KMSURI})
	}
	secret, err := ks.Receiver.Open(m.sakke)
	if err != nil {
		return nil, nil, err
	}
	key, err := NewKey(m.CSBID, secret, m.rand)
	if err != nil {
		return nil, nil, err
	}
	key.id = key.CSBID(ks.URI) // The user salt undoes itself.
	if m.extension == nil || key.id.Purpose() == CSK {
		return key, nil, nil
	}
	params, err := openParams(m.extension, key, m.CSBID)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: key parameters: %w", ErrMalformed, err)
	}
	if params.Activation.IsZero() {
		params.Activation = m.Time
	}
	return key, params, nil
}
