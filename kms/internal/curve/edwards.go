package curve

import "github.com/mcx-csc/csc/kms/internal/field"

// A Sum is a point under computation. It lives on x² + y² = 1 - x²y², an
// Edwards curve with the same group, as (x/z, y/z) with t = xy/z.
//
// Since -1 is not a square in F_p, one addition formula there is right for
// every pair of points (Bernstein and Lange, 2007). So no secret can lead to a
// special case, and adding a table entry takes 8 multiplications, not 11.
type Sum struct{ x, y, z, t field.Element }

// NewSum returns the neutral point.
func NewSum() *Sum { return &Sum{y: Fp.One(), z: Fp.One()} }

// edwards maps (x, y) to (cx/sy, (x-s)/(x+s)). Neither divisor is zero for a
// point that Decode accepts.
func (a *Point) edwards() (s Sum) {
	var xn, xd, yn, yd field.Element
	Fp.Mul(&xn, &mapC, &a.x)
	Fp.Mul(&xd, &mapS, &a.y)
	Fp.Sub(&yn, &a.x, &mapS)
	Fp.Add(&yd, &a.x, &mapS)
	s.finish(&xn, &xd, &yn, &yd)
	return s
}

// Point maps s back. It reports false for the points of order 1 and 2.
func (s *Sum) Point() (*Point, bool) {
	var a Point
	var w, sum field.Element
	Fp.Sub(&w, &s.z, &s.y)
	Fp.Mul(&w, &w, &s.x)
	if !Fp.Invert(&w, &w) {
		return nil, false
	}
	Fp.Add(&sum, &s.z, &s.y)
	Fp.Mul(&w, &w, &sum)
	Fp.Mul(&a.x, &w, &s.x)
	Fp.Mul(&a.x, &a.x, &mapS)
	Fp.Mul(&a.y, &w, &s.z)
	Fp.Mul(&a.y, &a.y, &mapC)
	return &a, true
}

// Is reports whether s is the point a.
func (s *Sum) Is(a *Point) bool {
	o := a.edwards()
	var x1, x2, y1, y2 field.Element
	Fp.Mul(&x1, &s.x, &o.z)
	Fp.Mul(&x2, &o.x, &s.z)
	Fp.Mul(&y1, &s.y, &o.z)
	Fp.Mul(&y2, &o.y, &s.z)
	return x1.Equal(&x2)&y1.Equal(&y2) == 1
}

// Add adds a to s.
func (s *Sum) Add(a *Point) {
	o := a.edwards()
	s.add(&o)
}

// finish sets s to (xn/xd, yn/yd).
func (s *Sum) finish(xn, xd, yn, yd *field.Element) {
	Fp.Mul(&s.x, xn, yd)
	Fp.Mul(&s.y, yn, xd)
	Fp.Mul(&s.z, xd, yd)
	Fp.Mul(&s.t, xn, yn)
}

func (s *Sum) add(o *Sum) {
	Fp.Mul(&s.z, &s.z, &o.z)
	s.addAffine(&o.x, &o.y, &o.t)
}

// addAffine adds (x, y), given t = xy. The sum of (x1, y1) and (x2, y2) is
// ((x1y2 + y1x2) / (1 - t1t2), (y1y2 - x1x2) / (1 + t1t2)).
func (s *Sum) addAffine(x, y, t *field.Element) {
	var xn, xd, yn, yd, tt field.Element
	complexMul(&yn, &xn, &s.y, &s.x, y, x)
	Fp.Mul(&tt, &s.t, t)
	Fp.Sub(&xd, &s.z, &tt)
	Fp.Add(&yd, &s.z, &tt)
	s.finish(&xn, &xd, &yn, &yd)
}

// double sets s to (2xy / (x² + y²), (y² - x²) / (2 - x² - y²)).
func (s *Sum) double() {
	var xn, xd, yn, yd, xx, yy field.Element
	Fp.Mul(&xx, &s.x, &s.x)
	Fp.Mul(&yy, &s.y, &s.y)
	Fp.Mul(&xn, &s.x, &s.y)
	Fp.Add(&xn, &xn, &xn)
	Fp.Add(&xd, &xx, &yy)
	Fp.Sub(&yn, &yy, &xx)
	Fp.Mul(&yd, &s.z, &s.z)
	Fp.Add(&yd, &yd, &yd)
	Fp.Sub(&yd, &yd, &xd)
	s.finish(&xn, &xd, &yn, &yd)
}

// complexMul sets re + i·im = (a + ib)(c + id), with three multiplications.
func complexMul(re, im, a, b, c, d *field.Element) {
	var ac, bd, ab, cd field.Element
	Fp.Mul(&ac, a, c)
	Fp.Mul(&bd, b, d)
	Fp.Add(&ab, a, b)
	Fp.Add(&cd, c, d)
	Fp.Mul(im, &ab, &cd)
	Fp.Sub(im, im, &ac)
	Fp.Sub(im, im, &bd)
	Fp.Sub(re, &ac, &bd)
}
