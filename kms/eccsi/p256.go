package eccsi

import (
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"math/big"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

var (
	generator = nistec.NewP256Point().SetGenerator().Bytes()
	bigOrder  = elliptic.P256().Params().N
	order     = must(bigmod.NewModulus(bigOrder.Bytes()))
)

// must is for calls that fail only on an argument of the wrong length.
func must[T any](v T, err error) T {
	if err != nil {
		panic("eccsi: " + err.Error())
	}
	return v
}

// reduce returns 32 octets modulo the group's order.
func reduce(b []byte) *bigmod.Nat { return must(bigmod.NewNat().SetOverflowingBytes(b, order)) }

// parseScalar reads a number from 1 to n-1, with or without its leading zeros.
func parseScalar(b []byte) (*bigmod.Nat, error) {
	if len(b) > ScalarSize {
		return nil, fmt.Errorf("it has %d octets, more than %d", len(b), ScalarSize)
	}
	k, err := bigmod.NewNat().SetBytes(b, order)
	if err != nil || k.IsZero() == 1 {
		return nil, errors.New("it is zero, or not below the order of P-256")
	}
	return k, nil
}

func randomScalar() *bigmod.Nat {
	for {
		var b [ScalarSize]byte
		rand.Read(b[:])
		if k, err := parseScalar(b[:]); err == nil {
			return k
		}
	}
}

// divide returns a/b, or false if b is zero. It overwrites both.
//
// The inversion takes a time that depends on its input. So it gets b times a
// fresh random scalar, which is uniformly distributed whatever b is.
func divide(a, b *bigmod.Nat) (*bigmod.Nat, bool) {
	blind := randomScalar()
	octets := b.Mul(blind, order).Bytes(order)
	n := new(big.Int).SetBytes(octets)
	if n.ModInverse(n, bigOrder) == nil {
		return nil, false
	}
	return a.Mul(blind, order).Mul(reduce(n.FillBytes(octets)), order), true
}

// parsePoint reads 04, x and y. P-256 has no point of small order.
func parsePoint(b []byte) (*nistec.P256Point, error) {
	if len(b) != PointSize {
		return nil, fmt.Errorf("the point has %d octets, not %d", len(b), PointSize)
	}
	point, err := nistec.NewP256Point().SetBytes(b)
	if err != nil {
		return nil, errors.New("the point is not on the curve")
	}
	return point, nil
}

func timesG(k *bigmod.Nat) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarBaseMult(k.Bytes(order)))
}

func times(point *nistec.P256Point, k *bigmod.Nat) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarMult(point, k.Bytes(order)))
}
