// Package eccsi implements Elliptic Curve-Based Certificateless Signatures for
// Identity-Based Encryption (RFC 6507) on P-256 with SHA-256.
//
// A key server holds a [MasterKey], publishes its [PublicKey], and issues a
// [SigningKey] for each identifier. [PublicKey.Verify] then needs only the
// signer's identifier, an octet string of any length.
//
// Secrets are handled in constant time, and printing or logging a key does not
// show them. Keys are safe for concurrent use. Exported names keep working in
// every later version.
package eccsi

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"filippo.io/nistec"
)

// Lengths in octets.
const (
	ScalarSize    = 32 // a master key or an SSK
	PointSize     = 65 // a public key or a PVT
	SignatureSize = 2*ScalarSize + PointSize
)

// ErrSignature means that a signature is damaged, or is by someone else.
var ErrSignature = errors.New("eccsi: the signature does not verify")

// Sign returns r, s and the PVT, in [SignatureSize] octets (RFC 6507 §5.2.1).
func (key *SigningKey) Sign(message []byte) []byte {
	for {
		j := randomScalar()
		r, _ := timesG(j).BytesX() // j is not zero.
		divisor := reduce(r).Mul(key.ssk.Get(), order).Add(reduce(hash(key.hs, r, message)), order)
		if s, ok := divide(j, divisor); ok {
			return slices.Concat(r, s.Bytes(order), key.pvt)
		}
	}
}

// Verify checks that the holder of id signed message (RFC 6507 §5.2.2). Every
// error matches [ErrSignature].
//
// As in ECDSA, anyone can turn a signature into a second one for the same
// message, so its octets do not identify a message.
func (pub *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return fmt.Errorf("%w: it has %d octets, not %d", ErrSignature, len(signature), SignatureSize)
	}
	r, s, pvt := signature[:ScalarSize], signature[ScalarSize:2*ScalarSize], signature[2*ScalarSize:]
	y, hs, err := pub.signerPoint(id, pvt)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrSignature, err)
	}
	// J = [s]([HE]G + [r]Y), with s multiplied into the scalars.
	j := timesG(reduce(hash(hs, r, message)).Mul(reduce(s), order))
	j.Add(j, times(y, reduce(r).Mul(reduce(s), order)))
	x, err := j.BytesX()
	if err != nil || !bytes.Equal(x, r) || bytes.Equal(x, make([]byte, ScalarSize)) {
		return ErrSignature
	}
	return nil
}

// signerPoint returns Y = [HS]PVT + KPAK, which is [SSK]G, and HS.
func (pub *PublicKey) signerPoint(id, pvt []byte) (*nistec.P256Point, []byte, error) {
	point, err := parsePoint(pvt)
	if err != nil {
		return nil, nil, fmt.Errorf("PVT: %w", err)
	}
	hs := pub.hashIdentity(id, pvt)
	y := times(point, reduce(hs))
	return y.Add(y, pub.point), hs, nil
}

func (pub *PublicKey) hashIdentity(id, pvt []byte) []byte {
	return hash(generator, pub.encoded, id, pvt)
}

func hash(parts ...[]byte) []byte {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}
