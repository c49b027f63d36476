package cms

import (
	"crypto/sha256"
	"encoding/hex"
	"math"
	"strconv"
	"strings"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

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

// memo keeps the latest value derived for each document, for as long as its
// inputs stay the same. It needs no invalidation, so it cannot be stale.
type memo[V any] struct {
	maxBytes int
	size     func(V) int

	mu      sync.Mutex
	bytes   int
	entries *simplelru.LRU[memoKey, memoEntry[V]]
}

// memoKey is a document, and whether it is the form that anybody may read.
type memoKey struct {
	xcap.Key
	public bool
}

type memoEntry[V any] struct {
	from  [sha256.Size]byte
	value V
	bytes int
}

const memoOverhead = 512

func newMemo[V any](maxBytes int, size func(V) int) *memo[V] {
	m := &memo[V]{maxBytes: maxBytes, size: size}
	// It fails only for a size below 1.
	m.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ memoKey, e memoEntry[V]) { m.bytes -= e.bytes })
	return m
}

func (m *memo[V]) get(key memoKey, in inputs, derive func() (V, error)) (V, error) {
	from := sha256.Sum256(in)
	m.mu.Lock()
	e, ok := m.entries.Get(key)
	m.mu.Unlock()
	if ok && e.from == from {
		return e.value, nil
	}
	value, err := derive()
	if err != nil {
		return value, err
	}
	e = memoEntry[V]{from, value, memoOverhead + len(key.XUI) + len(key.Name) + m.size(value)}
	// A key may be a small part of a large request.
	key.XUI, key.Dir, key.Name = strings.Clone(key.XUI), strings.Clone(key.Dir), strings.Clone(key.Name)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.entries.Remove(key)
	m.entries.Add(key, e)
	for m.bytes += e.bytes; m.bytes > m.maxBytes && m.entries.Len() > 1; {
		m.entries.RemoveOldest()
	}
	return value, nil
}
