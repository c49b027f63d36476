package mikey

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/mcx-csc/csc/kms/sakke"
)

// An Envelope is a key encrypted to one identity for one key period. It does
// not depend on the sender or the time, so it can be cached, or stored and put
// together again from its fields.
type Envelope struct {
	Key    *Key
	Domain *Domain // the receiver's
	URI    string  // the receiver
	Period uint64  // in the receiver's domain
	SAKKE  []byte  // the encapsulated data: 273 octets, not secret
}

// Encapsulate encrypts key to an identity of this domain. The form is
// [sakke.Standard] unless the receiver is known to need the other.
func (d *Domain) Encapsulate(key *Key, uri string, period uint64, form sakke.Form) (*Envelope, error) {
	if err := checkURI("responder's URI", uri); err != nil {
		return nil, err
	}
	uid := d.UID(uri, period)
	data, err := d.PubEncKey.Encapsulate(uid[:], key.Secret(), form)
	if err != nil {
		return nil, err
	}
	return &Envelope{key, d, uri, period, data}, nil
}

// Options adapt a message to its receiver. The zero value gives the form that
// most implementations read.
type Options struct {
	// HideIdentities sends both parties' UIDs in place of their URIs
	// (TS 33.180 E.7).
	HideIdentities bool
	// MessageType is the first octet of the protected payload that holds the
	// key parameters. It must have bit 0x40 (encrypted) set; 0 means 0x43.
	MessageType byte
	// OuterIdentifier is the element identifier before the ciphertext.
	OuterIdentifier byte
	// InnerIdentifier, unless it is 0, goes with a length before the key
	// parameters, as in TS 33.180 E.6.1. It must be above 6. openMCX needs
	// this form, while Streamwide and Alea send the parameters bare.
	InnerIdentifier byte
}

// Seal returns the I_MESSAGE that delivers an envelope, stamped with now and
// signed by ks. With nil params it has no key parameters, as is usual for a CSK.
//
// It fails with [ErrPeriod] unless now is in the key periods of both ks and the
// envelope, so choose those from the same reading of the clock.
func (ks *KeySet) Seal(e *Envelope, params *Params, now time.Time, opts Options) ([]byte, error) {
	if err := checkPeriod("sender's key set", ks.Domain, ks.Period, now); err != nil {
		return nil, err
	}
	if err := checkPeriod("envelope", e.Domain, e.Period, now); err != nil {
		return nil, err
	}
	if len(e.SAKKE) != sakke.EncapsulationSize {
		return nil, fmt.Errorf("mikey: the envelope has %d octets, not %d", len(e.SAKKE), sakke.EncapsulationSize)
	}
	csbID := e.Key.CSBID(e.URI)

	// This order, with no SP payload, is the only one that every peer reads.
	w := writer{b: append(make([]byte, 0, 768), version, dataTypeSAKKE, 0, prfHMACSHA256), next: 2}
	w.b = append(append(w.b, csbID.Bytes()...), 0, mapEmpty)
	w.begin(payloadT, timeNTPUTC)
	w.b = binary.BigEndian.AppendUint64(w.b, NTP(now))
	w.begin(payloadRAND, byte(len(e.Key.rand)))
	w.b = append(w.b, e.Key.rand...)
	if opts.HideIdentities {
		from, to := ks.UID(), e.Domain.UID(e.URI, e.Period)
		w.identity(roleHiddenInitiator, from[:])
		w.identity(roleHiddenResponder, to[:])
	} else {
		w.identity(roleInitiator, []byte(ks.URI))
		w.identity(roleResponder, []byte(e.URI))
	}
	w.identity(roleInitiatorKMS, []byte(ks.Domain.KMSURI))
	w.identity(roleResponderKMS, []byte(e.Domain.KMSURI))
	w.begin(payloadSAKKE, parameterSet, idSchemeUID)
	w.b = appendSized(w.b, e.SAKKE)
	if params != nil {
		protected, err := params.protect(e.Key, csbID, now, opts)
		if err != nil {
			return nil, err
		}
		w.begin(payloadExtension, extensionKeys)
		w.b = appendSized(w.b, protected)
	}
	w.b[w.next] = payloadSIGN
	w.b = binary.BigEndian.AppendUint16(w.b, signHeader)
	w.b = append(w.b, ks.Signer.Sign(w.b)...)
	// This also catches every length that overflowed its two octets.
	if len(w.b) > MaxMessageSize {
		return nil, fmt.Errorf("mikey: the message would have %d octets, more than %d", len(w.b), MaxMessageSize)
	}
	return w.b, nil
}

func checkPeriod(what string, d *Domain, period uint64, t time.Time) error {
	if at := d.PeriodAt(t); at != period {
		return fmt.Errorf("%w: the %s is for period %d, but %s is in period %d",
			ErrPeriod, what, period, t.UTC().Format(time.RFC3339), at)
	}
	return nil
}

// A writer chains payloads: each names the type of the one after it.
type writer struct {
	b    []byte
	next int // where the type of the next payload goes
}

func (w *writer) begin(payload byte, fields ...byte) {
	w.b[w.next] = payload
	w.next = len(w.b)
	w.b = append(append(w.b, 0), fields...)
}

func (w *writer) identity(role byte, value []byte) {
	w.begin(payloadIDR, role, idTypeURI)
	w.b = appendSized(w.b, value)
}

func appendSized(b, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(value))), value...)
}
