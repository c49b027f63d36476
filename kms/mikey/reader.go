package mikey

// A reader takes fields from the front of some octets. Reading past the end
// gives zeros and sets short, so a caller checks once after several fields.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// number reads a big-endian number of n octets.
func (r *reader) number(n int) (v uint64) {
	for _, b := range r.take(n) {
		v = v<<8 | uint64(b)
	}
	return v
}

func (r *reader) octet() byte { return byte(r.number(1)) }

// sized reads a length of n octets, and then that many.
func (r *reader) sized(n int) []byte { return r.take(int(r.number(n))) }
