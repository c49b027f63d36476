// Package field is arithmetic modulo an odd prime of at most 1024 bits, in
// Montgomery form. Its running time and memory accesses do not depend on the
// values, except where a comment says so. Results may alias operands.
package field

import (
	"crypto/rand"
	"encoding/binary"
	"math/big"
	"math/bits"
)

//go:generate go run generate.go

const (
	// Size is the length of an encoded element, in octets.
	Size  = 128
	limbs = Size / 8
)

// An Element is x·2^1024 modulo some Field's prime, fully reduced. The zero
// value is zero.
type Element [limbs]uint64

// An Integer is a plain number, least significant word first.
type Integer [limbs]uint64

// A Field is the integers modulo one prime.
type Field struct {
	// The assembly relies on the offsets of the first two.
	m    Element
	mInv uint64 // -1/m mod 2^64

	one, rr Element // 2^1024 and 2^2048 mod m
	prime   *big.Int
}

// New returns the field of an odd prime, which is public.
func New(prime *big.Int) *Field {
	power := func(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }
	inv := new(big.Int).ModInverse(prime, power(64))
	return &Field{
		m:     fromBig(prime),
		mInv:  -inv.Uint64(),
		one:   fromBig(new(big.Int).Mod(power(8*Size), prime)),
		rr:    fromBig(new(big.Int).Mod(power(16*Size), prime)),
		prime: prime,
	}
}

func fromBig(x *big.Int) Element {
	var b [Size]byte
	x.FillBytes(b[:])
	return load(&b)
}

func load(b *[Size]byte) (x Element) {
	for i := range x {
		x[i] = binary.BigEndian.Uint64(b[Size-8*(i+1):])
	}
	return x
}

func store(x *Element) (b [Size]byte) {
	for i := range x {
		binary.BigEndian.PutUint64(b[Size-8*(i+1):], x[i])
	}
	return b
}

// One returns the element 1.
func (f *Field) One() Element { return f.one }

// Prime returns the modulus.
func (f *Field) Prime() Integer { return Integer(f.m) }

func (f *Field) inRange(x *Element) bool {
	var borrow uint64
	for i := range x {
		_, borrow = bits.Sub64(x[i], f.m[i], borrow)
	}
	return borrow == 1
}

// Decode reads a big-endian number, and reports whether it is below the prime.
func (f *Field) Decode(b *[Size]byte) (Element, bool) {
	x := load(b)
	ok := f.inRange(&x)
	f.Mul(&x, &f.rr, &x)
	return x, ok
}

// Reduce returns a big-endian number of any length modulo the prime.
func (f *Field) Reduce(b []byte) Element {
	var z Element
	for len(b) > 0 {
		n := (len(b)-1)%Size + 1
		var chunk [Size]byte
		copy(chunk[Size-n:], b[:n])
		b = b[n:]
		x, _ := f.Decode(&chunk)
		f.Mul(&z, &z, &f.rr)
		f.Add(&z, &z, &x)
	}
	return z
}

// Integer returns the number that x stands for.
func (f *Field) Integer(x *Element) Integer {
	var z Element
	f.Mul(&z, x, &Element{1})
	return Integer(z)
}

// Encode returns x as a big-endian number, with its leading zeros.
func (f *Field) Encode(x *Element) [Size]byte {
	z := Element(f.Integer(x))
	return store(&z)
}

// Random returns a uniformly random element other than zero.
func (f *Field) Random() Element {
	for {
		var b [Size]byte
		rand.Read(b[:])
		x := load(&b)
		x[limbs-1] &= 1<<bits.Len64(f.m[limbs-1]) - 1
		if f.inRange(&x) && x.IsZero() == 0 {
			return x
		}
	}
}

// Neg sets z = -x.
func (f *Field) Neg(z, x *Element) { f.Sub(z, &Element{}, x) }

// NegIf negates z if cond is 1, and leaves it if cond is 0.
func (f *Field) NegIf(z *Element, cond uint64) {
	var minus Element
	f.Neg(&minus, z)
	z.SetIf(&minus, cond)
}

// Invert sets z = 1/x. It reports false, and leaves z, if x is zero.
//
// Euclid's algorithm is ten times faster than Fermat's, but its time depends
// on its input. So it gets x times a fresh random element: that product is
// uniformly distributed whatever x is, and tells nothing about it.
func (f *Field) Invert(z, x *Element) bool {
	blind := f.Random()
	var t Element
	f.Mul(&t, x, &blind)
	b := f.Encode(&t)
	n := new(big.Int).SetBytes(b[:])
	if n.ModInverse(n, f.prime) == nil {
		return false
	}
	n.FillBytes(b[:])
	t, _ = f.Decode(&b)
	f.Mul(z, &t, &blind)
	return true
}

// InvertAll inverts every element for the price of one inversion. It reports
// false, and changes nothing, if any is zero.
func (f *Field) InvertAll(xs []Element) bool {
	before := make([]Element, len(xs))
	product := f.one
	for i := range xs {
		before[i] = product
		f.Mul(&product, &product, &xs[i])
	}
	if !f.Invert(&product, &product) {
		return false
	}
	for i := len(xs) - 1; i >= 0; i-- {
		f.Mul(&before[i], &before[i], &product)
		f.Mul(&product, &product, &xs[i])
		xs[i] = before[i]
	}
	return true
}

// IsZero returns 1 if x is zero, and 0 otherwise.
func (x *Element) IsZero() uint64 { return x.Equal(&Element{}) }

// Equal returns 1 if x and y are equal, and 0 otherwise.
func (x *Element) Equal(y *Element) uint64 {
	var diff uint64
	for i := range x {
		diff |= x[i] ^ y[i]
	}
	return WordIsZero(diff)
}

// SetIf sets x = y if cond is 1, and leaves x if cond is 0.
func (x *Element) SetIf(y *Element, cond uint64) {
	mask := -cond
	for i := range x {
		x[i] ^= (x[i] ^ y[i]) & mask
	}
}

// WordIsZero returns 1 if w is zero, and 0 otherwise.
func WordIsZero(w uint64) uint64 { return (w|-w)>>63 ^ 1 }
