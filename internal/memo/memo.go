// Package memo keeps results that are costly to compute, within a bound on
// memory. Nothing is invalidated: a caller checks that what it finds is still right.
package memo

import (
	"container/list"
	"sync"
)

// overhead is what an entry costs apart from its value.
const overhead = 256

// Table drops the least recently used values first. It is safe for concurrent use.
type Table[K comparable, V any] struct {
	mu         sync.Mutex
	entries    map[K]*list.Element
	byUse      list.List
	bytes, max int
}

type entry[K comparable, V any] struct {
	key   K
	value V
	bytes int
}

// New returns a table that holds about maxBytes, and always its newest value.
func New[K comparable, V any](maxBytes int) *Table[K, V] {
	return &Table[K, V]{entries: map[K]*list.Element{}, max: maxBytes}
}

// Get returns the value for key, or the zero value.
func (t *Table[K, V]) Get(key K) (value V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[key]; e != nil {
		t.byUse.MoveToFront(e)
		value = e.Value.(*entry[K, V]).value
	}
	return value
}

// Put sets the value for key.
func (t *Table[K, V]) Put(key K, value V, bytes int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.remove(t.entries[key])
	t.entries[key] = t.byUse.PushFront(&entry[K, V]{key, value, bytes + overhead})
	for t.bytes += bytes + overhead; t.bytes > t.max && t.byUse.Len() > 1; {
		t.remove(t.byUse.Back())
	}
}

// Delete forgets key.
func (t *Table[K, V]) Delete(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.remove(t.entries[key])
}

func (t *Table[K, V]) remove(place *list.Element) {
	if place != nil {
		e := t.byUse.Remove(place).(*entry[K, V])
		delete(t.entries, e.key)
		t.bytes -= e.bytes
	}
}
