package curve

import (
	"math/big"

	"github.com/mcx-csc/csc/kms/internal/field"
)

// millerSteps is q-1 in non-adjacent form, high to low, without the top digit.
var millerSteps = func() []int {
	n := new(big.Int).Sub(q, big.NewInt(1))
	thrice := new(big.Int).Mul(n, big.NewInt(3))
	var steps []int
	for i := thrice.BitLen() - 2; i > 0; i-- {
		steps = append(steps, int(thrice.Bit(i))-int(n.Bit(i)))
	}
	return steps
}()

// Pair returns the Tate-Lichtenbaum pairing <a, b> (RFC 6508 §3.2). It reports
// false unless a has order q, which the loop shows for free: it ends on
// [q-1]a, and a special case on the way would leave z at zero for good.
func Pair(a, b *Point) (field.Element, bool) {
	minus := *a
	Fp.Neg(&minus.y, &a.y)
	c := jacobian{a.x, a.y, Fp.One()}
	f := class{re: Fp.One()}
	var line class
	for _, step := range millerSteps {
		f.square()
		c.double(&line, b)
		f.mul(&line)
		switch step {
		case 1:
			c.add(a, &line, b)
			f.mul(&line)
		case -1:
			c.add(&minus, &line, b)
			f.mul(&line)
		}
	}
	dx, dy := c.distance(&minus)
	if dx.IsZero()&dy.IsZero()&^c.z.IsZero() == 0 {
		return field.Element{}, false
	}
	f.square()
	f.square()
	return f.written()
}

// A jacobian is the point (x/z², y/z³). Each step also evaluates its line at
// the image of b. Factors in F_p do not change a class, so nothing is divided.
type jacobian struct{ x, y, z field.Element }

func (c *jacobian) double(line *class, b *Point) {
	var zz, yy2, slope, s, t field.Element
	Fp.Mul(&zz, &c.z, &c.z)
	Fp.Sub(&s, &c.x, &zz)
	Fp.Add(&t, &c.x, &zz)
	Fp.Mul(&slope, &s, &t)
	triple(&slope, &slope) // over the new z
	Fp.Add(&t, &c.y, &c.y)
	Fp.Mul(&yy2, &t, &c.y)
	Fp.Mul(&c.z, &t, &c.z)

	Fp.Mul(&t, &b.x, &zz)
	Fp.Add(&t, &t, &c.x)
	Fp.Mul(&t, &t, &slope)
	Fp.Sub(&line.re, &t, &yy2)
	Fp.Mul(&t, &b.y, &zz)
	Fp.Mul(&line.im, &t, &c.z)

	Fp.Add(&t, &yy2, &yy2)
	Fp.Mul(&s, &t, &c.x) // 4xy²
	Fp.Mul(&t, &t, &yy2) // 8y⁴
	Fp.Mul(&c.x, &slope, &slope)
	Fp.Sub(&c.x, &c.x, &s)
	Fp.Sub(&c.x, &c.x, &s)
	Fp.Sub(&s, &s, &c.x)
	Fp.Mul(&c.y, &s, &slope)
	Fp.Sub(&c.y, &c.y, &t)
}

// distance returns the coordinates of a less those of c, times z² and z³.
func (c *jacobian) distance(a *Point) (dx, dy field.Element) {
	Fp.Mul(&dx, &c.z, &c.z)
	Fp.Mul(&dy, &dx, &c.z)
	Fp.Mul(&dx, &dx, &a.x)
	Fp.Mul(&dy, &dy, &a.y)
	Fp.Sub(&dx, &dx, &c.x)
	Fp.Sub(&dy, &dy, &c.y)
	return dx, dy
}

func (c *jacobian) add(a *Point, line *class, b *Point) {
	var dx3, s, t field.Element
	dx, slope := c.distance(a)
	Fp.Mul(&c.z, &c.z, &dx) // the slope's divisor

	Fp.Add(&s, &b.x, &a.x)
	Fp.Mul(&s, &s, &slope)
	Fp.Mul(&t, &a.y, &c.z)
	Fp.Sub(&line.re, &s, &t)
	Fp.Mul(&line.im, &b.y, &c.z)

	Fp.Mul(&s, &dx, &dx)
	Fp.Mul(&dx3, &s, &dx)
	Fp.Mul(&s, &s, &c.x)
	Fp.Mul(&c.x, &slope, &slope)
	Fp.Sub(&c.x, &c.x, &dx3)
	Fp.Sub(&c.x, &c.x, &s)
	Fp.Sub(&c.x, &c.x, &s)
	Fp.Sub(&s, &s, &c.x)
	Fp.Mul(&s, &s, &slope)
	Fp.Mul(&t, &c.y, &dx3)
	Fp.Sub(&c.y, &s, &t)
}
