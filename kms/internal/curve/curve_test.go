package curve

import (
	"math/big"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/internal/field"
)

// An affine is the textbook point, in math/big; nil is the point at infinity.
type affine struct{ x, y *big.Int }

func (a *affine) plus(b *affine) *affine {
	if a == nil {
		return b
	}
	rise, run := new(big.Int).Sub(a.y, b.y), new(big.Int).Sub(a.x, b.x)
	if run.Sign() == 0 {
		if rise.Sign() != 0 {
			return nil
		}
		rise.Mul(a.x, a.x).Sub(rise, big.NewInt(1)).Mul(rise, big.NewInt(3))
		run.Lsh(a.y, 1)
	}
	m := rise.Mul(rise, run.ModInverse(run.Mod(run, p), p)).Mod(rise, p)
	x, y := new(big.Int).Mul(m, m), new(big.Int)
	x.Sub(x, a.x).Sub(x, b.x).Mod(x, p)
	y.Sub(a.x, x).Mul(y, m).Sub(y, a.y).Mod(y, p)
	return &affine{x, y}
}

func textbookMultiple(k *big.Int) *Point {
	var sum *affine
	base := &affine{number(pxHex), number(pyHex)}
	for i := k.BitLen() - 1; i >= 0; i-- {
		if sum = sum.plus(sum); k.Bit(i) == 1 {
			sum = sum.plus(base)
		}
	}
	if sum == nil {
		return nil
	}
	return &Point{Fp.Reduce(sum.x.Bytes()), Fp.Reduce(sum.y.Bytes())}
}

// edgeScalars reach the extreme digits, and the longest runs of borrowing.
func edgeScalars() []*big.Int {
	scalars := []*big.Int{new(big.Int).Sub(q, big.NewInt(1)), new(big.Int).Rsh(q, 1)}
	for _, n := range []int64{0, 1, 2, entries - 1, entries, entries + 1, 2 * entries} {
		repeated := new(big.Int)
		for range digits - 2 {
			repeated.Lsh(repeated, window).Add(repeated, big.NewInt(n))
		}
		scalars = append(scalars, big.NewInt(n), repeated)
	}
	ones := new(big.Int).Lsh(big.NewInt(1), 1021)
	return append(scalars, ones.Sub(ones, big.NewInt(1)))
}

func TestMultiplesAndPowers(t *testing.T) {
	tabled := &Base{Point: P}
	tabled.uses.Store(tableAfter)
	for _, n := range edgeScalars() {
		k, want := Fq.Reduce(n.Bytes()), textbookMultiple(n)
		for _, base := range []*Base{{Point: P}, tabled} {
			sum := NewSum()
			sum.AddMultiple(base, &k)
			if got, ok := sum.Point(); ok != (want != nil) || ok && (*got != *want || !sum.Is(want)) {
				t.Errorf("[%x]P is wrong (table: %v)", n, base.table != nil)
			}
		}
		var paired field.Element
		if want != nil {
			paired, _ = Pair(want, &P)
		}
		if PowerOfG(&k) != paired {
			t.Errorf("g^%x is not <[k]P, P>", n)
		}
	}
}

func TestPairingIsBilinear(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		draw := func() (field.Element, *Point) {
			k := Fq.Reduce(append(rapid.SliceOfN(rapid.Byte(), 130, 130).Draw(t, "scalar"), 1))
			sum := NewSum()
			sum.AddMultiple(Generator, &k)
			point, _ := sum.Point()
			return k, point
		}
		j, a := draw()
		k, b := draw()
		Fq.Mul(&k, &k, &j)
		if w, ok := Pair(a, b); !ok || w != PowerOfG(&k) {
			t.Fatal("<[j]P, [k]P> is not g^jk")
		}
	})
}

func TestIsTellsAPointFromItsNegative(t *testing.T) {
	minus := P
	Fp.Neg(&minus.y, &minus.y)
	if sum := P.edwards(); sum.Is(&minus) {
		t.Error("P is -P")
	}
}
