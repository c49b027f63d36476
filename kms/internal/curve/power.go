package curve

import (
	"sync"

	"github.com/mcx-csc/csc/kms/internal/field"
)

// A class is re + i·im in F_p², up to a factor in F_p. It is written as the
// one element im/re (RFC 6508 §2.1), so its inverse is written as the negative.
type class struct{ re, im field.Element }

func (c *class) mul(o *class) { complexMul(&c.re, &c.im, &c.re, &c.im, &o.re, &o.im) }

func (c *class) square() {
	var sum, difference field.Element
	Fp.Add(&sum, &c.re, &c.im)
	Fp.Sub(&difference, &c.re, &c.im)
	Fp.Mul(&c.im, &c.re, &c.im)
	Fp.Add(&c.im, &c.im, &c.im)
	Fp.Mul(&c.re, &sum, &difference)
}

// mulWritten multiplies c by 1 + iw.
func (c *class) mulWritten(w *field.Element) {
	var reW, imW field.Element
	Fp.Mul(&reW, &c.re, w)
	Fp.Mul(&imW, &c.im, w)
	Fp.Sub(&c.re, &c.re, &imW)
	Fp.Add(&c.im, &c.im, &reW)
}

// written returns im/re. Only the class of order 2 has no such form.
func (c *class) written() (w field.Element, ok bool) {
	ok = Fp.Invert(&w, &c.re)
	Fp.Mul(&w, &w, &c.im)
	return w, ok
}

// powersOfG holds g to the power (j+1)·2^(window·i) at [i][j].
var powersOfG = sync.OnceValue(func() *[digits][entries]field.Element {
	table := new([digits][entries]field.Element)
	base := G
	for i := range table {
		var re [entries]field.Element
		c := class{re: Fp.One()}
		for j := range entries {
			c.mulWritten(&base)
			re[j], table[i][j] = c.re, c.im
		}
		Fp.InvertAll(re[:]) // The order of g is odd.
		for j := range entries {
			Fp.Mul(&table[i][j], &table[i][j], &re[j])
		}
		c.square()
		base, _ = c.written()
	}
	return table
})

// PowerOfG returns g^k, where k is an element of Fq.
func PowerOfG(k *field.Element) field.Element {
	n := Fq.Integer(k)
	table := powersOfG()
	c := class{re: Fp.One()}
	for i := range table {
		size, negative := digit(&n, i)
		var w field.Element
		field.Lookup(&w, table[i][:], size)
		Fp.NegIf(&w, negative)
		c.mulWritten(&w)
	}
	w, _ := c.written() // The order of g is odd.
	return w
}
