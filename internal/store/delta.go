package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/maphash"
)

// A delta builds one version of a document from another. It is a sequence of
// steps, each three unsigned varints and some bytes:
//
//	offset, length   bytes to copy from the source
//	count, bytes     bytes that follow them
//
// This is a stored format.

// anchorLength is how many bytes from a "<" must match for a copy to begin.
const anchorLength = 64

func makeDelta(source, target []byte) []byte {
	prefix := commonPrefix(source, target)
	suffix := commonSuffix(source[prefix:], target[prefix:])
	end := len(target) - suffix

	var delta []byte
	from, length, literal := 0, prefix, prefix // the copy not yet written, and where its bytes begin
	step := func(upTo int) {
		delta = binary.AppendUvarint(delta, uint64(from))
		delta = binary.AppendUvarint(delta, uint64(length))
		delta = binary.AppendUvarint(delta, uint64(upTo-literal))
		delta = append(delta, target[literal:upTo]...)
	}
	if end-prefix > 4*anchorLength {
		seed := maphash.MakeSeed()
		anchors := map[uint64]int{}
		for i := nextAnchor(source, prefix, len(source)-suffix); i >= 0; i = nextAnchor(source, i+1, len(source)-suffix) {
			anchors[maphash.Bytes(seed, source[i:i+anchorLength])] = i
		}
		for i := nextAnchor(target, prefix, end); i >= 0; i = nextAnchor(target, max(i+1, literal), end) {
			if j, ok := anchors[maphash.Bytes(seed, target[i:i+anchorLength])]; ok {
				step(i)
				from, length = j, commonPrefix(source[j:], target[i:end])
				literal = i + length
			}
		}
	}
	step(end)
	from, length, literal = len(source)-suffix, suffix, len(target)
	step(len(target))
	return delta
}

// nextAnchor returns the first "<" in data[from:end] with room for an anchor, or -1.
func nextAnchor(data []byte, from, end int) int {
	if from > end-anchorLength {
		return -1
	}
	i := bytes.IndexByte(data[from:end-anchorLength], '<')
	if i < 0 {
		return -1
	}
	return from + i
}

const stride = 256

func commonPrefix(a, b []byte) int {
	n, limit := 0, min(len(a), len(b))
	for n+stride <= limit && bytes.Equal(a[n:n+stride], b[n:n+stride]) {
		n += stride
	}
	for n < limit && a[n] == b[n] {
		n++
	}
	return n
}

func commonSuffix(a, b []byte) int {
	i, j := len(a), len(b)
	for i >= stride && j >= stride && bytes.Equal(a[i-stride:i], b[j-stride:j]) {
		i, j = i-stride, j-stride
	}
	for i > 0 && j > 0 && a[i-1] == b[j-1] {
		i, j = i-1, j-1
	}
	return len(a) - i
}

var errDamagedDelta = errors.New("the history is damaged")

func applyDelta(source, delta []byte) ([]byte, error) {
	target := make([]byte, 0, len(source))
	for len(delta) > 0 {
		var field [3]uint64
		for i := range field {
			var n int
			if field[i], n = binary.Uvarint(delta); n <= 0 {
				return nil, errDamagedDelta
			}
			delta = delta[n:]
		}
		from, length, count := field[0], field[1], field[2]
		if from > uint64(len(source)) || length > uint64(len(source))-from || count > uint64(len(delta)) {
			return nil, errDamagedDelta
		}
		target = append(append(target, source[from:from+length]...), delta[:count]...)
		delta = delta[count:]
	}
	return target, nil
}
