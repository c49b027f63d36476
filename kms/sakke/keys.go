package sakke

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/mcx-csc/csc/kms/internal/curve"
	"github.com/mcx-csc/csc/kms/internal/field"
	"github.com/mcx-csc/csc/kms/internal/redact"
)

var (
	errOrder = errors.New("the point does not have order q")
	// Finding such an identifier is finding the master key.
	errUnusableID = errors.New("sakke: the identifier has no key under this master key")
)

// A MasterKey is a key server's secret z. It opens everything sent to anyone
// in its domain.
type MasterKey struct {
	z      redact.Value[field.Element]
	public *PublicKey
}

// GenerateMasterKey returns a new random master key (RFC 6508 §6.1).
func GenerateMasterKey() *MasterKey {
	for {
		if key, ok := newMasterKey(curve.Fq.Random()); ok {
			return key
		}
	}
}

// ParseMasterKey reads z as a big-endian number of up to [MasterKeySize] octets.
func ParseMasterKey(b []byte) (*MasterKey, error) {
	if len(b) > MasterKeySize {
		return nil, fmt.Errorf("sakke: the master key has %d octets, more than %d", len(b), MasterKeySize)
	}
	var padded [MasterKeySize]byte
	copy(padded[MasterKeySize-len(b):], b)
	if z, ok := curve.Fq.Decode(&padded); ok {
		if key, ok := newMasterKey(z); ok {
			return key, nil
		}
	}
	return nil, errors.New("sakke: the master key is not between 2 and q-1")
}

func newMasterKey(z field.Element) (*MasterKey, bool) {
	point, ok := timesP(&z)
	if one := curve.Fq.One(); !ok || z.Equal(&one) == 1 {
		return nil, false
	}
	return &MasterKey{redact.New(z), &PublicKey{curve.Base{Point: *point}}}, true
}

func timesP(k *field.Element) (*curve.Point, bool) {
	sum := curve.NewSum()
	sum.AddMultiple(curve.Generator, k)
	return sum.Point()
}

// Bytes returns the secret, in [MasterKeySize] octets.
func (key *MasterKey) Bytes() []byte {
	b := curve.Fq.Encode(key.z.Get())
	return b[:]
}

// Public returns the public key, the same one on every call.
func (key *MasterKey) Public() *PublicKey { return key.public }

// Issue returns the receiver key of an identifier (RFC 6508 §6.1.1), which is
// the same every time.
func (key *MasterKey) Issue(id []byte) (*ReceiverKey, error) {
	k := curve.Fq.Reduce(id)
	curve.Fq.Add(&k, &k, key.z.Get())
	if !curve.Fq.Invert(&k, &k) {
		return nil, errUnusableID
	}
	point, _ := timesP(&k) // An inverse is not zero.
	return &ReceiverKey{key.public, bytes.Clone(id), redact.New(*point)}, nil
}

// A PublicKey is a key server's point Z, the PubEncKey of a KMS certificate.
//
// Parse it once and keep it: after a few uses it builds a table of 2 MB that
// makes encapsulation several times faster.
type PublicKey struct{ z curve.Base }

// ParsePublicKey reads 04, x and y, and checks that the point has order q.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	point, err := curve.Decode(b)
	if err == nil && !point.HasOrderQ() {
		err = errOrder
	}
	if err != nil {
		return nil, fmt.Errorf("sakke: public key: %w", err)
	}
	return &PublicKey{curve.Base{Point: *point}}, nil
}

// Bytes returns 04, x and y, in [PointSize] octets.
func (pub *PublicKey) Bytes() []byte {
	b := pub.z.Encode()
	return b[:]
}

// A ReceiverKey is the Receiver Secret Key (RSK) of one identifier.
type ReceiverKey struct {
	public *PublicKey
	id     []byte
	point  redact.Value[curve.Point]
}

// ParseReceiverKey reads the key issued for id under pub. It refuses a point
// that is off the curve or of small order; [ReceiverKey.Validate] does the rest.
func ParseReceiverKey(pub *PublicKey, id, rsk []byte) (*ReceiverKey, error) {
	point, err := curve.Decode(rsk)
	if err != nil {
		return nil, fmt.Errorf("sakke: receiver key: %w", err)
	}
	return &ReceiverKey{pub, bytes.Clone(id), redact.New(*point)}, nil
}

// Bytes returns the secret point as 04, x and y, in [PointSize] octets.
func (key *ReceiverKey) Bytes() []byte {
	b := key.point.Get().Encode()
	return b[:]
}

// Validate checks that the key belongs to its identifier and public key, as a
// receiver must before first use (RFC 6508 §6.1.2). It costs one pairing.
func (key *ReceiverKey) Validate() error {
	b := curve.Fq.Reduce(key.id)
	sum := curve.NewSum()
	sum.AddMultiple(curve.Generator, &b)
	sum.Add(&key.public.z.Point)
	point, ok := sum.Point()
	if !ok {
		return errUnusableID
	}
	// The pairing is symmetric, and this way round it checks the key's order.
	w, ok := curve.Pair(key.point.Get(), point)
	if !ok {
		return fmt.Errorf("sakke: receiver key: %w", errOrder)
	}
	if w.Equal(&curve.G) == 0 {
		return errors.New("sakke: the receiver key was not issued for this identifier under this public key")
	}
	return nil
}
