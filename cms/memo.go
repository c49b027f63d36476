package cms

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/internal/memo"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// viewOf gives a derived document its version: that of base if it is the same
// document, else one from its content, on which all nodes agree.
func viewOf(doc *xmltree.Document, base *xcap.View) *xcap.View {
	if base != nil && base.Doc == doc {
		return base
	}
	sum := sha256.Sum256(doc.Bytes())
	return &xcap.View{Doc: doc, ETag: hex.EncodeToString(sum[:12])}
}

func viewSize(v *xcap.View) int { return v.Doc.Size() }

// inputs spell out all that a derived value is made of.
type inputs []byte

// add ends each part with a NUL, which no text in a document or an account holds.
func (in inputs) add(parts ...string) inputs {
	for _, part := range parts {
		in = append(append(in, part...), 0)
	}
	return in
}

func (in inputs) flag(b bool) inputs { return append(strconv.AppendBool(in, b), 0) }

func (in inputs) count(n int) inputs { return append(strconv.AppendInt(in, int64(n), 10), 0) }

// derivations keeps the latest value derived for each document, for as long as
// its inputs stay the same. It needs no invalidation, so it cannot be stale.
type derivations[V any] struct {
	size    func(V) int
	entries *memo.Table[memoKey, derivation[V]]
}

// memoKey is a document, and whether it is the form that anybody may read.
type memoKey struct {
	xcap.Key
	public bool
}

type derivation[V any] struct {
	from  [sha256.Size]byte
	value V
}

// derivationOverhead is what a key and a derivation cost, apart from their text.
const derivationOverhead = 256

func newDerivations[V any](maxBytes int, size func(V) int) *derivations[V] {
	return &derivations[V]{size, memo.New[memoKey, derivation[V]](maxBytes)}
}

func (d *derivations[V]) get(key memoKey, in inputs, derive func() (V, error)) (V, error) {
	from := sha256.Sum256(in)
	if known := d.entries.Get(key); known.from == from {
		return known.value, nil
	}
	value, err := derive()
	if err != nil {
		return value, err
	}
	// A key may be a small part of a large request.
	key.XUI, key.Dir, key.Name = strings.Clone(key.XUI), strings.Clone(key.Dir), strings.Clone(key.Name)
	d.entries.Put(key, derivation[V]{from, value}, derivationOverhead+len(key.XUI)+len(key.Name)+d.size(value))
	return value, nil
}
