package curve

import (
	"errors"
	"fmt"

	"github.com/mcx-csc/csc/kms/internal/field"
)

// PointSize is the length of an encoded point: 04, x and y.
const PointSize = 1 + 2*field.Size

// A Point is an affine point of the curve.
type Point struct{ x, y field.Element }

// Decode reads a point, and checks that it is on the curve and that its order
// is not 2 or 4. That leaves q, 2q and 4q: HasOrderQ and Pair tell them apart.
func Decode(b []byte) (*Point, error) {
	if len(b) != PointSize {
		return nil, fmt.Errorf("the point has %d octets, not %d", len(b), PointSize)
	}
	if b[0] != 4 {
		return nil, errors.New("the point does not begin with 04")
	}
	x, xOK := Fp.Decode((*[field.Size]byte)(b[1:]))
	y, yOK := Fp.Decode((*[field.Size]byte)(b[1+field.Size:]))
	if !xOK || !yOK {
		return nil, errors.New("a coordinate of the point is out of range")
	}
	var left, right, x3 field.Element
	Fp.Mul(&left, &y, &y)
	triple(&x3, &x)
	Fp.Add(&left, &left, &x3)
	Fp.Mul(&right, &x, &x)
	Fp.Mul(&right, &right, &x)
	if left.Equal(&right) == 0 {
		return nil, errors.New("the point is not on the curve")
	}
	// The group is cyclic: (0, 0) has order 2, and (s, ±c) have order 4.
	if y.IsZero()|x.Equal(&mapS) == 1 {
		return nil, errors.New("the point has a small order")
	}
	return &Point{x, y}, nil
}

// Encode returns 04, x and y.
func (a *Point) Encode() (b [PointSize]byte) {
	x, y := Fp.Encode(&a.x), Fp.Encode(&a.y)
	b[0] = 4
	copy(b[1:], x[:])
	copy(b[1+field.Size:], y[:])
	return b
}

// HasOrderQ reports whether a is in the group that P generates.
func (a *Point) HasOrderQ() bool {
	var s Sum
	order := Fq.Prime()
	s.multiply(a, &order)
	return s.x.IsZero()&s.y.Equal(&s.z) == 1
}

func triple(z, x *field.Element) {
	var twice field.Element
	Fp.Add(&twice, x, x)
	Fp.Add(z, &twice, x)
}
