package field

import "math/bits"

// mulGeneric is word-by-word Montgomery multiplication. One operand must be
// reduced; the other may be any 1024-bit number.
func mulGeneric(z, x, y *Element, f *Field) {
	// The prime may fill its top word, so the sum has a 1025th bit.
	var t Element
	var top uint64
	for _, yi := range y {
		c1, lo := mulAdd(x[0], yi, t[0], 0)
		k := lo * f.mInv
		c2, _ := mulAdd(f.m[0], k, lo, 0)
		for j := 1; j < limbs; j++ {
			c1, lo = mulAdd(x[j], yi, t[j], c1)
			c2, t[j-1] = mulAdd(f.m[j], k, lo, c2)
		}
		t[limbs-1], top = bits.Add64(c1, c2, top)
	}
	reduceOnce(z, &t, top, f)
}

// mulAdd returns a·b + c + d, which always fits in two words.
func mulAdd(a, b, c, d uint64) (hi, lo uint64) {
	hi, lo = bits.Mul64(a, b)
	lo, carry := bits.Add64(lo, c, 0)
	hi, _ = bits.Add64(hi, 0, carry)
	lo, carry = bits.Add64(lo, d, 0)
	hi, _ = bits.Add64(hi, 0, carry)
	return hi, lo
}

// reduceOnce sets z to top·2^1024 + t, less the prime if that leaves it
// positive or zero.
func reduceOnce(z, t *Element, top uint64, f *Field) {
	var borrow uint64
	for i := range z {
		z[i], borrow = bits.Sub64(t[i], f.m[i], borrow)
	}
	z.SetIf(t, borrow&^top)
}

func addGeneric(z, x, y *Element, f *Field) {
	var t Element
	var carry uint64
	for i := range t {
		t[i], carry = bits.Add64(x[i], y[i], carry)
	}
	reduceOnce(z, &t, carry, f)
}

func subGeneric(z, x, y *Element, f *Field) {
	var borrow, carry uint64
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
	}
	for i := range z {
		z[i], carry = bits.Add64(z[i], f.m[i]&-borrow, carry)
	}
}

func lookupGeneric(z *Element, row []Element, n uint64) {
	*z = Element{}
	for i := range row {
		z.SetIf(&row[i], WordIsZero(uint64(i+1)^n))
	}
}
