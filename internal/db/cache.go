package db

import (
	"container/list"
	"context"
	"errors"
	"strings"
	"sync"
	"time"
)

const (
	loadTimeout = 30 * time.Second
	// entryOverhead is what an entry costs apart from its key and value.
	entryOverhead = 256
)

type watcherKey struct{}

// Observe returns a context in which every [Cache.Get] and [Watch] reports its
// topic to watch, before it reads.
func Observe(ctx context.Context, watch func(topic string)) context.Context {
	return context.WithValue(ctx, watcherKey{}, watch)
}

// Watch reports that what is being computed depends on a topic. It is for
// topics that have no [Cache]; call it before reading.
func Watch(ctx context.Context, topic string) {
	if watch, ok := ctx.Value(watcherKey{}).(func(string)); ok {
		watch(topic)
	}
}

// CacheConfig describes a [Cache].
type CacheConfig[V any] struct {
	// Name is unique to the cache and holds no colon. A key's topic is Name:key.
	Name string
	// Load reads a value with SQL, not from other caches. That nothing is there
	// should be a value too, since errors are not cached. Values are shared, so
	// nobody may change them.
	Load func(ctx context.Context, key string) (V, error)
	// MaxBytes bounds the cache; the least recently used values go first.
	MaxBytes int
	// Size estimates a value's memory. Without it, values count as small.
	Size func(V) int
}

// Cache holds values read from the database until a transaction on any node
// touches them. Its answers are as new as the latest [DB.Sync].
type Cache[V any] struct {
	config CacheConfig[V]

	mu      sync.Mutex
	entries map[string]*entry[V]
	byUse   list.List // of *entry[V], the most recent first
	bytes   int
}

type entry[V any] struct {
	topic, key string
	place      *list.Element
	bytes      int
	// current is the load, finished or not, that no change has overtaken.
	current *load[V]
	// last outlives a change; see [Cache.Last].
	last V
}

type load[V any] struct {
	done  chan struct{}
	value V
	err   error
}

// NewCache returns an empty cache that d keeps true.
func NewCache[V any](d *DB, config CacheConfig[V]) *Cache[V] {
	c := &Cache[V]{config: config, entries: map[string]*entry[V]{}}
	d.feed.mu.Lock()
	defer d.feed.mu.Unlock()
	if d.feed.caches[config.Name] != nil {
		panic("db: two caches are named " + config.Name)
	}
	d.feed.caches[config.Name] = c
	return c
}

// Touch marks a key as changed by tx.
func (c *Cache[V]) Touch(tx *Tx, key string) { tx.Touch(c.config.Name + ":" + key) }

// Get returns the value for key. Concurrent misses share one load.
func (c *Cache[V]) Get(ctx context.Context, key string) (V, error) {
	if watch, ok := ctx.Value(watcherKey{}).(func(string)); ok {
		c.mu.Lock()
		topic := c.use(key).topic // one string for all who watch it
		c.mu.Unlock()
		watch(topic)
	}
	return c.GetUnobserved(ctx, key)
}

// Watch reports a key's topic as [Cache.Get] does, and neither reads nor keeps anything.
func (c *Cache[V]) Watch(ctx context.Context, key string) {
	if watch, ok := ctx.Value(watcherKey{}).(func(string)); ok {
		watch(c.config.Name + ":" + key)
	}
}

// GetUnobserved is [Cache.Get] for a caller who already watches a narrower topic,
// which every transaction touches that changes the part of the value in use.
func (c *Cache[V]) GetUnobserved(ctx context.Context, key string) (V, error) {
	// The load is registered before it reads. A change that it might miss then
	// finds it here and disowns it, and later callers start their own.
	c.mu.Lock()
	e := c.use(key)
	l, started := e.current, e.current != nil
	if !started {
		l = &load[V]{done: make(chan struct{}), err: errLoadPanicked}
		e.current = l
	}
	c.mu.Unlock()

	if !started {
		c.fill(ctx, e, l)
	}
	select {
	case <-l.done:
	default:
		select {
		case <-l.done:
		case <-ctx.Done():
			var none V
			return none, ctx.Err()
		}
	}
	return l.value, l.err
}

var errLoadPanicked = errors.New("db: a cache's Load panicked")

func (c *Cache[V]) fill(ctx context.Context, e *entry[V], l *load[V]) {
	// Others wait for this load too, so the caller's leaving must not end it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
	defer func() {
		cancel()
		c.mu.Lock()
		if e.current == l && l.err != nil {
			e.current = nil
		} else if e.current == l && c.entries[e.key] == e {
			c.keep(e, l.value)
		}
		c.mu.Unlock()
		close(l.done)
	}()
	l.value, l.err = c.config.Load(ctx, e.key)
}

// Last returns the value most recently loaded or remembered for key, however
// stale, or the zero value. A caller that can tell that it is still right need
// not fetch it again.
func (c *Cache[V]) Last(key string) (value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[key]; e != nil {
		value = e.last
	}
	return value
}

// Remember sets what [Cache.Last] returns. It never changes what Get returns.
func (c *Cache[V]) Remember(key string, value V) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keep(c.use(key), value)
}

func (c *Cache[V]) use(key string) *entry[V] {
	if e := c.entries[key]; e != nil {
		c.byUse.MoveToFront(e.place)
		return e
	}
	// The key is copied, since it may be a small part of a large document.
	e := &entry[V]{topic: c.config.Name + ":" + key}
	_, e.key, _ = strings.Cut(e.topic, ":")
	e.place = c.byUse.PushFront(e)
	c.entries[e.key] = e
	c.resize(e, 0)
	return e
}

func (c *Cache[V]) keep(e *entry[V], value V) {
	e.last = value
	if c.config.Size != nil {
		c.resize(e, c.config.Size(value))
	}
}

func (c *Cache[V]) resize(e *entry[V], valueBytes int) {
	c.bytes -= e.bytes
	e.bytes = entryOverhead + len(e.topic) + valueBytes
	c.bytes += e.bytes
	for c.bytes > c.config.MaxBytes && c.byUse.Len() > 1 {
		oldest := c.byUse.Remove(c.byUse.Back()).(*entry[V])
		delete(c.entries, oldest.key)
		c.bytes -= oldest.bytes
	}
}

func (c *Cache[V]) invalidate(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[key]; e != nil {
		e.current = nil
	}
}

func (c *Cache[V]) invalidateAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range c.entries {
		e.current = nil
	}
}
