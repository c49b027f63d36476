// Package protect hides and signs the bodies of SUBSCRIBE and NOTIFY requests
// (TS 33.180 §5.4 and §9.3; TS 24.481 and TS 24.484 §6.3.13).
//
// A dialog has one [Key]: a CSK that the client makes with [NewCSK] and sends in
// its first SUBSCRIBE, or an SPK that two servers were given. Both ends then use
// [Key.Protect] and [Key.Open]. A server finds the key with package sipkeys.
package protect

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

// Every fault of a sender matches one of these; see [Warning].
var (
	ErrIntegrity = errors.New("integrity protection check failed")
	ErrDecrypt   = errors.New("unable to decrypt XML content")
)

// Warning returns the code and the text of the warning that goes with a 403 for
// err (TS 24.379 §4.4.2). The code is 0 if err is not the sender's fault.
func Warning(err error) (code int, text string) {
	switch {
	case errors.Is(err, ErrIntegrity):
		return 139, ErrIntegrity.Error()
	case errors.Is(err, ErrDecrypt):
		return 140, ErrDecrypt.Error()
	}
	return 0, ""
}

// Key protects one dialog, as one of its ends sees it. It is immutable.
type Key struct{ stored stored }

// stored is kept with subscriptions, so it is a stored format.
type stored struct {
	ID     mikey.KeyID `json:"id"`
	Secret []byte      `json:"secret"`
	// The keys for what we send are derived from Local, and those for what we
	// receive from Peer. For a CSK both are the client's ID.
	Local string `json:"local"`
	Peer  string `json:"peer"`
	// KMS is the key server under which a CSK's sender signed it.
	KMS string `json:"kms,omitempty"`
	// Unsigned is set if the peer has only ever encrypted. Otherwise a body
	// without signatures is refused.
	Unsigned bool `json:"unsigned,omitempty"`
	// Hidden is set if a CSK's sender gave a UID in place of their URI.
	Hidden bool `json:"hidden,omitempty"`
}

// NewCSK makes a client's key, and the part that carries it to a server's
// identity in the domain to. hide sends both parties' UIDs in place of their URIs.
func NewCSK(own *mikey.KeySet, to *mikey.Domain, server string, now time.Time, hide bool) (*Key, mcbody.Part, error) {
	csk := mikey.GenerateKey(mikey.CSK)
	envelope, err := to.Encapsulate(csk, server, to.PeriodAt(now), sakke.Standard)
	if err != nil {
		return nil, mcbody.Part{}, err
	}
	message, err := own.Seal(envelope, nil, now, mikey.Options{HideIdentities: hide})
	if err != nil {
		return nil, mcbody.Part{}, err
	}
	// Base64 survives SIP cores that take a body for text.
	return CSKOf(csk, own.URI, own.Domain.KMSURI, hide), mcbody.Part{Type: mcbody.TypeMIKEY, Body: base64.StdEncoding.AppendEncode(nil, message)}, nil
}

// CSKOf returns the key of a dialog whose CSK user has signed under that KMS.
// hidden is for [Key.SenderHidden].
func CSKOf(csk *mikey.Key, user, kmsURI string, hidden bool) *Key {
	return &Key{stored{ID: csk.ID(), Secret: csk.Secret(), Local: user, Peer: user, KMS: kmsURI, Hidden: hidden}}
}

// NewSPK returns a key that this server, local, shares with peer.
func NewSPK(id mikey.KeyID, secret []byte, local, peer string) (*Key, error) {
	if id.Purpose() != mikey.SPK {
		return nil, fmt.Errorf("the ID of an SPK begins with the digit %d, and %s does not", mikey.SPK, id)
	}
	return newKey(stored{ID: id, Secret: secret, Local: local, Peer: peer})
}

func newKey(s stored) (*Key, error) {
	if n := len(s.Secret); n != 16 && n != 32 {
		return nil, fmt.Errorf("the key has %d octets, not 16 or 32", n)
	}
	return &Key{s}, nil
}

// ID returns the key's ID, whose purpose is CSK or SPK.
func (k *Key) ID() mikey.KeyID { return k.stored.ID }

// SenderHidden reports whether the key came in a message that did not name its
// sender (TS 33.180 E.7). k may be nil.
func (k *Key) SenderHidden() bool { return k != nil && k.stored.Hidden }

// Local returns the URI of this end, and for a CSK the client's ID.
func (k *Key) Local() string { return k.stored.Local }

// Peer returns the URI of the other end, and for a CSK the client's ID.
func (k *Key) Peer() string { return k.stored.Peer }

// KMS returns the key server under which a CSK's sender signed it.
func (k *Key) KMS() string { return k.stored.KMS }

// Secret returns the key's octets, which must not be changed.
func (k *Key) Secret() []byte { return k.stored.Secret }

// Succeed returns k as the key of a dialog whose latest SUBSCRIBE has these
// parts. previous is the dialog's key so far, or nil.
func (k *Key) Succeed(previous *Key, parts []mcbody.Part) (*Key, error) {
	if previous != nil && (k.stored.Peer != previous.stored.Peer || k.stored.KMS != previous.stored.KMS) {
		return nil, fmt.Errorf("%w: the new key is from another sender than the dialog's", ErrIntegrity)
	}
	// Confidentiality and integrity are separate settings of a client, but one
	// that has signed must go on signing.
	unsigned := !slices.ContainsFunc(parts, isSignatures) && (previous == nil || previous.stored.Unsigned)
	if unsigned == k.stored.Unsigned {
		return k, nil
	}
	next := *k
	next.stored.Unsigned = unsigned
	return &next, nil
}

// Format keeps the secret out of whatever is printed.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "%v %v", k.ID().Purpose(), k.ID()) }

// Marshal returns the key with its secret, to be sealed.
func (k *Key) Marshal() []byte {
	b, _ := json.Marshal(k.stored) // numbers, text and octets always encode
	return b
}

// Unmarshal is the reverse of [Key.Marshal].
func Unmarshal(b []byte) (*Key, error) {
	var s stored
	if json.Unmarshal(b, &s) != nil {
		return nil, errors.New("a stored signalling key is damaged")
	}
	return newKey(s)
}

// derive returns the keys for one direction (TS 33.180 F.1.4). They are not
// kept: that takes microseconds, and an idle dialog should take little memory.
func (k *Key) derive(sender string) (*xmlsec.Cipher, xmlsec.Key, error) {
	name := base64.StdEncoding.EncodeToString(k.ID().Bytes())
	confidentiality, integrity := mikey.XMLKeys(k.stored.Secret, k.ID(), sender)
	cipher, err := xmlsec.NewCipher(xmlsec.Key{Name: name, Secret: confidentiality})
	return cipher, xmlsec.Key{Name: name, Secret: integrity}, err
}
