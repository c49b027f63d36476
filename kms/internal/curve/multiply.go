package curve

import (
	"sync"
	"sync/atomic"

	"github.com/mcx-csc/csc/kms/internal/field"
)

// A scalar, which is below 2^1022, is read as signed digits in base 2^window,
// each from -entries to entries.
const (
	window  = 6
	entries = 1 << (window - 1)
	digits  = 1022/window + 1
)

// digit returns the size of digit i of k, and 1 if it is negative (Booth's
// recoding: the top bit of each window is lent to the next).
func digit(k *field.Integer, i int) (size, negative uint64) {
	v := k[0] << 1
	if i > 0 {
		word, shift := (i*window-1)/64, (i*window-1)%64
		v = k[word] >> shift
		if word+1 < len(k) {
			v |= k[word+1] << (64 - shift)
		}
	}
	negative = v >> window & 1
	v = (v ^ -negative) & (1<<window - 1)
	return (v + 1) >> 1, negative
}

// A row holds 1 to entries times some point, in affine Edwards form.
type row struct{ x, y, t [entries]field.Element }

// fill makes the row of base, and multiplies base by 2^window.
func (r *row) fill(base *Sum) {
	var z [entries]field.Element
	s := *base
	for i := range entries {
		if i > 0 {
			s.add(base)
		}
		r.x[i], r.y[i], z[i] = s.x, s.y, s.z
	}
	s.double()
	*base = s
	Fp.InvertAll(z[:]) // On a complete curve z is never zero.
	for i := range entries {
		Fp.Mul(&r.x[i], &r.x[i], &z[i])
		Fp.Mul(&r.y[i], &r.y[i], &z[i])
		Fp.Mul(&r.t[i], &r.x[i], &r.y[i])
	}
}

// addDigit adds the row's point times digit i of k.
func (s *Sum) addDigit(r *row, k *field.Integer, i int) {
	size, negative := digit(k, i)
	var x, y, t field.Element
	field.Lookup(&x, r.x[:], size)
	field.Lookup(&y, r.y[:], size)
	field.Lookup(&t, r.t[:], size)
	one := Fp.One()
	y.SetIf(&one, field.WordIsZero(size))
	Fp.NegIf(&x, negative)
	Fp.NegIf(&t, negative)
	s.addAffine(&x, &y, &t)
}

// multiply sets s = [k]a with no table.
func (s *Sum) multiply(a *Point, k *field.Integer) {
	var r row
	base := a.edwards()
	r.fill(&base)
	*s = *NewSum()
	for i := digits - 1; i >= 0; i-- {
		for range window {
			s.double()
		}
		s.addDigit(&r, k, i)
	}
}

// tableAfter is the number of multiplications that cost as much as building a
// table. A radio makes fewer, and so never pays the time or the memory.
const tableAfter = 8

// A Base is a point that may be multiplied often. Once it has been, it builds
// a table with a row for each digit, and needs no more doublings. It is safe
// for concurrent use.
type Base struct {
	Point
	uses  atomic.Uint64
	once  sync.Once
	table *[digits]row
}

// Generator is P as a Base.
var Generator = &Base{Point: P}

func (b *Base) buildTable() {
	b.table = new([digits]row)
	base := b.edwards()
	for i := range b.table {
		b.table[i].fill(&base)
	}
}

// AddMultiple adds [k]b to s, where k is an element of Fq.
func (s *Sum) AddMultiple(b *Base, k *field.Element) {
	n := Fq.Integer(k)
	if b.uses.Add(1) <= tableAfter {
		var product Sum
		product.multiply(&b.Point, &n)
		s.add(&product)
		return
	}
	b.once.Do(b.buildTable)
	for i := range b.table {
		s.addDigit(&b.table[i], &n, i)
	}
}
