package field

import (
	"bytes"
	"math/big"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
)

func power(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }

func offset(x *big.Int, n int64) *big.Int { return new(big.Int).Add(x, big.NewInt(n)) }

func toBig(x *Element) *big.Int {
	b := store(x)
	return new(big.Int).SetBytes(b[:])
}

// primes returns the largest prime of 1024 bits, where sums overflow most,
// and others with the top word nearly full, half full and nearly empty.
func primes() []*big.Int {
	below := func(n *big.Int) *big.Int {
		for n = offset(n, -1); !n.ProbablyPrime(0); {
			n = offset(n, -1)
		}
		return n
	}
	return []*big.Int{below(power(1024)), below(new(big.Int).Exp(big.NewInt(3), big.NewInt(646), nil)), below(power(1022)), below(power(961))}
}

// edges returns the raw values at which carries and borrows run furthest.
func edges(m *big.Int) []*big.Int {
	values := []*big.Int{offset(m, -1), offset(m, -2), new(big.Int).Rsh(m, 1), offset(new(big.Int).Rsh(m, 1), 1), new(big.Int).Sub(power(1024), m)}
	for _, n := range []uint{0, 1, 63, 64, 448, 512, 960, 1023} {
		values = append(values, power(n), offset(power(n), -1), new(big.Int).Sub(m, power(n)))
	}
	for _, v := range values {
		v.Mod(v, m)
	}
	return values
}

func anyWords(t *rapid.T) *big.Int {
	var x Element
	for i := range x {
		x[i] = rapid.OneOf(rapid.SampledFrom([]uint64{0, 1 << 63, 1<<64 - 1, 1<<64 - 2}), rapid.Uint64(),
			rapid.Map(rapid.Uint64(), func(w uint64) uint64 { return w * 0x9E3779B97F4A7C15 })).Draw(t, "word")
	}
	return toBig(&x)
}

type operation func(z, x, y *Element, f *Field)

// compare checks the portable code, and whichever code this machine runs,
// against math/big, with and without aliasing.
func compare(t rapid.TB, f *Field, a, b *big.Int) {
	product := new(big.Int).Mul(a, b)
	product.Mul(product, new(big.Int).ModInverse(power(1024), f.prime))
	for _, c := range []struct {
		name            string
		want            *big.Int
		generic, chosen operation
	}{
		{"product", product, mulGeneric, func(z, x, y *Element, f *Field) { f.Mul(z, x, y) }},
		{"sum", new(big.Int).Add(a, b), addGeneric, func(z, x, y *Element, f *Field) { f.Add(z, x, y) }},
		{"difference", new(big.Int).Sub(a, b), subGeneric, func(z, x, y *Element, f *Field) { f.Sub(z, x, y) }},
	} {
		want := fromBig(c.want.Mod(c.want, f.prime))
		for i, op := range []operation{c.generic, c.chosen} {
			x, y := fromBig(a), fromBig(b)
			z, overX, overY := f.one, x, y
			op(&z, &x, &y, f)
			op(&overX, &overX, &y, f)
			op(&overY, &x, &overY, f)
			if z != want || overX != want || overY != want {
				t.Fatalf("implementation %d: %s of %x and %x modulo %x is %x", i, c.name, a, b, f.prime, toBig(&z))
			}
		}
	}
}

func TestAgainstBig(t *testing.T) {
	t.Log("assembly in use:", useAssembly)
	for _, m := range primes() {
		f := New(m)
		for _, a := range edges(m) {
			for _, b := range edges(m) {
				compare(t, f, a, b)
			}
		}
		testenv.Check(t, func(t *rapid.T) {
			a, b := anyWords(t), anyWords(t)
			a.Mod(a, m)
			b.Mod(b, m)
			for range 20 {
				compare(t, f, a, b)
				a, b = b, a.Mod(a.Mul(a, b), m)
			}
		})
		testenv.Check(t, func(t *rapid.T) { checkConversions(t, f) })
	}
}

func checkConversions(t *rapid.T, f *Field) {
	m := f.prime
	value := func(x *Element) *big.Int { b := f.Encode(x); return new(big.Int).SetBytes(b[:]) }
	n := rapid.OneOf(rapid.Custom(anyWords), rapid.SampledFrom(append(edges(m), m, offset(m, 1), offset(power(1024), -1)))).Draw(t, "n")
	x, ok := f.Decode((*[Size]byte)(n.FillBytes(make([]byte, Size))))
	if ok != (n.Cmp(m) < 0) || value(&x).Cmp(new(big.Int).Mod(n, m)) != 0 {
		t.Fatalf("decoded %x, %v", value(&x), ok)
	}

	long := bytes.Repeat(n.Bytes(), 4)
	long = long[:rapid.IntRange(0, len(long)).Draw(t, "length")]
	if got := f.Reduce(long); value(&got).Cmp(new(big.Int).Mod(new(big.Int).SetBytes(long), m)) != 0 {
		t.Fatalf("reduced %x to %x", long, value(&got))
	}

	all := []Element{f.Random(), x, f.Random()}
	first := all[0]
	want := new(big.Int).ModInverse(value(&x), m)
	var inverse Element
	if f.Invert(&inverse, &x) != (want != nil) || f.InvertAll(all) != (want != nil) || (x.IsZero() == 1) != (want == nil) {
		t.Fatal("wrong verdict on whether there is an inverse")
	}
	if f.Mul(&first, &first, &all[0]); want != nil && (value(&inverse).Cmp(want) != 0 || all[1] != inverse || first != f.One()) {
		t.Fatal("wrong inverse")
	}
}

func TestLookup(t *testing.T) {
	f := New(primes()[0])
	row := make([]Element, 33)
	for i := 1; i < len(row); i++ {
		row[i] = f.Random()
	}
	for n, want := range row {
		generic, chosen := f.one, f.one
		lookupGeneric(&generic, row[1:], uint64(n))
		Lookup(&chosen, row[1:], uint64(n))
		if generic != want || chosen != want {
			t.Errorf("entry %d is wrong", n)
		}
	}
}

func BenchmarkMul(b *testing.B) {
	f := New(primes()[0])
	x, y := f.Random(), f.Random()
	b.Run("chosen", func(b *testing.B) {
		for b.Loop() {
			f.Mul(&x, &x, &y)
		}
	})
	b.Run("generic", func(b *testing.B) {
		for b.Loop() {
			mulGeneric(&x, &x, &y, f)
		}
	})
}
