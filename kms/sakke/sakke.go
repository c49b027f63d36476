// Package sakke implements Sakai-Kasahara Key Encryption (RFC 6508) with
// parameter set 1 (RFC 6509), as 3GPP mission-critical systems use it.
//
// A key server holds a [MasterKey], publishes its [PublicKey], and issues a
// [ReceiverKey] for each identifier. Anyone can then send a 16-octet secret to
// an identifier with [PublicKey.Encapsulate]; only [ReceiverKey.Open] gets it
// back. Identifiers are octet strings of any length.
//
// Secrets are handled in constant time, and printing or logging a key does not
// show them. Keys are safe for concurrent use. Exported names keep working in
// every later version.
package sakke

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"

	"github.com/mcx-csc/csc/kms/internal/curve"
	"github.com/mcx-csc/csc/kms/internal/field"
)

// Lengths in octets.
const (
	SecretSize        = 16  // the shared secret value (SSV)
	MasterKeySize     = 128 // z
	PointSize         = 257 // a public key or a receiver key
	EncapsulationSize = PointSize + SecretSize
)

// ErrOpen means that encapsulated data is damaged, or is for another key.
var ErrOpen = errors.New("sakke: the data was not encapsulated to this key")

// A Form says how g^r is hashed when it begins with a zero octet, which
// happens about once in 154 encapsulations. Otherwise the forms are the same.
type Form int

const (
	// Standard hashes all 128 octets (RFC 6508 §4).
	Standard Form = iota
	// Shortened drops the leading zeros. Streamwide's library opens only this
	// form, and other implementations only the standard one.
	Shortened
)

// Encapsulate encrypts secret to an identifier (RFC 6508 §6.2.1), giving
// [EncapsulationSize] octets. There is no randomness in it: the same secret
// and identifier always give the same result, so the secret must be random.
func (pub *PublicKey) Encapsulate(id, secret []byte, form Form) ([]byte, error) {
	if len(secret) != SecretSize {
		return nil, fmt.Errorf("sakke: the secret has %d octets, not %d", len(secret), SecretSize)
	}
	r := exponent(secret, id)
	point, ok := pub.commit(id, &r).Point()
	if !ok {
		return nil, errUnusableID
	}
	w := curve.PowerOfG(&r)
	encoded := point.Encode()
	return append(encoded[:], mask(secret, &w, form)...), nil
}

// Open recovers the secret from encapsulated data in either [Form]
// (RFC 6508 §6.2.2). Every error matches [ErrOpen].
func (key *ReceiverKey) Open(data []byte) ([]byte, error) {
	if len(data) != EncapsulationSize {
		return nil, fmt.Errorf("%w: it has %d octets, not %d", ErrOpen, len(data), EncapsulationSize)
	}
	point, err := curve.Decode(data[:PointSize])
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOpen, err)
	}
	w, ok := curve.Pair(point, key.point.Get())
	if !ok {
		return nil, fmt.Errorf("%w: %w", ErrOpen, errOrder)
	}
	// The second form is tried even if w has no leading zero. Otherwise the
	// time of a refusal would tell a sender about a value made from the key.
	for _, form := range []Form{Standard, Shortened} {
		secret := mask(data[PointSize:], &w, form)
		r := exponent(secret, key.id)
		if key.public.commit(key.id, &r).Is(point) {
			return secret, nil
		}
	}
	return nil, ErrOpen
}

// commit returns R = [r]([b]P + Z) as [rb]P + [r]Z, whose bases are the same
// for every identifier b.
func (pub *PublicKey) commit(id []byte, r *field.Element) *curve.Sum {
	rb := curve.Fq.Reduce(id)
	curve.Fq.Mul(&rb, &rb, r)
	sum := curve.NewSum()
	sum.AddMultiple(curve.Generator, &rb)
	sum.AddMultiple(&pub.z, r)
	return sum
}

// exponent returns r = HashToIntegerRange(SSV || b, q).
func exponent(secret, id []byte) field.Element {
	input := make([]byte, 0, len(secret)+len(id))
	return curve.Fq.Reduce(expand(append(append(input, secret...), id...), field.Size/sha256.Size))
}

// mask returns value xor HashToIntegerRange(w, 2^128).
func mask(value []byte, w *field.Element, form Form) []byte {
	octets := curve.Fp.Encode(w)
	skip := 0
	if form == Shortened {
		leading := 1
		for _, b := range octets {
			leading &= subtle.ConstantTimeByteEq(b, 0)
			skip += leading
		}
	}
	out := make([]byte, SecretSize)
	subtle.XORBytes(out, value, expand(octets[skip:], 1)[sha256.Size-SecretSize:])
	return out
}

// expand is HashToIntegerRange (RFC 6508 §5.1) before the final reduction.
func expand(input []byte, blocks int) []byte {
	a := sha256.Sum256(input)
	var h [sha256.Size]byte
	out := make([]byte, 0, blocks*sha256.Size)
	for range blocks {
		h = sha256.Sum256(h[:])
		v := sha256.Sum256(append(h[:], a[:]...))
		out = append(out, v[:]...)
	}
	return out
}
