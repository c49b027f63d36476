package eccsi

import (
	"bytes"
	"errors"
	"fmt"

	"filippo.io/bigmod"
	"filippo.io/nistec"

	"github.com/mcx-csc/csc/kms/internal/redact"
)

// A MasterKey is a key server's KMS Secret Authentication Key (KSAK). It can
// sign as anyone in its domain.
type MasterKey struct {
	ksak   redact.Value[bigmod.Nat]
	public *PublicKey
}

// GenerateMasterKey returns a new random master key (RFC 6507 §4.2).
func GenerateMasterKey() *MasterKey { return newMasterKey(randomScalar()) }

// ParseMasterKey reads a big-endian number of up to [ScalarSize] octets.
func ParseMasterKey(b []byte) (*MasterKey, error) {
	ksak, err := parseScalar(b)
	if err != nil {
		return nil, fmt.Errorf("eccsi: master key: %w", err)
	}
	return newMasterKey(ksak), nil
}

func newMasterKey(ksak *bigmod.Nat) *MasterKey {
	point := timesG(ksak)
	return &MasterKey{redact.New(*ksak), &PublicKey{point, point.Bytes()}}
}

// Bytes returns the secret, in [ScalarSize] octets.
func (key *MasterKey) Bytes() []byte { return key.ksak.Get().Bytes(order) }

// Public returns the public key.
func (key *MasterKey) Public() *PublicKey { return key.public }

// Issue returns a new signing key for an identifier (RFC 6507 §5.1.1). Every
// call gives a different one, and all of them are valid.
func (key *MasterKey) Issue(id []byte) *SigningKey {
	for {
		v := randomScalar()
		pvt := timesG(v).Bytes()
		hs := key.public.hashIdentity(id, pvt)
		ssk := reduce(hs).Mul(v, order).Add(key.ksak.Get(), order)
		clear(v.Bits()) // Together with the SSK it gives the master key away.
		if reduce(hs).IsZero()|ssk.IsZero() == 0 {
			return &SigningKey{redact.New(*ssk), pvt, hs}
		}
	}
}

// A PublicKey is a KMS Public Authentication Key (KPAK), the PubAuthKey of a
// KMS certificate.
type PublicKey struct {
	point   *nistec.P256Point
	encoded []byte
}

// ParsePublicKey reads 04, x and y, and checks that the point is on the curve.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	point, err := parsePoint(b)
	if err != nil {
		return nil, fmt.Errorf("eccsi: public key: %w", err)
	}
	return &PublicKey{point, bytes.Clone(b)}, nil
}

// Bytes returns 04, x and y, in [PointSize] octets.
func (pub *PublicKey) Bytes() []byte { return bytes.Clone(pub.encoded) }

// A SigningKey is one identifier's Secret Signing Key (SSK) with its Public
// Validation Token (PVT).
type SigningKey struct {
	ssk     redact.Value[bigmod.Nat]
	pvt, hs []byte
}

// ParseSigningKey reads a pair, and validates that it was issued for id under
// pub (RFC 6507 §5.1.2). The SSK may lack its leading zeros.
func ParseSigningKey(pub *PublicKey, id, ssk, pvt []byte) (*SigningKey, error) {
	k, err := parseScalar(ssk)
	if err != nil {
		return nil, fmt.Errorf("eccsi: SSK: %w", err)
	}
	y, hs, err := pub.signerPoint(id, pvt)
	if err != nil {
		return nil, fmt.Errorf("eccsi: %w", err)
	}
	if timesG(k).Equal(y) == 0 {
		return nil, errors.New("eccsi: the signing key was not issued for this identifier under this public key")
	}
	return &SigningKey{redact.New(*k), bytes.Clone(pvt), hs}, nil
}

// SSK returns the secret, in [ScalarSize] octets.
func (key *SigningKey) SSK() []byte { return key.ssk.Get().Bytes(order) }

// PVT returns the token as 04, x and y, in [PointSize] octets.
func (key *SigningKey) PVT() []byte { return bytes.Clone(key.pvt) }
