package notify

import (
	"hash/maphash"
	"slices"
	"sync"
)

// topic is the hash of a topic's name: a clash costs only a needless wake-up.
// Its lowest bit is [vital].
type topic uint64

// vital marks a topic that the caller's credentials depend on. Its changes do not
// wait for [Config.Interval].
const vital topic = 1

const (
	// A topic with more watchers than this gets a lane of its own.
	fewWatchers = 16
	// maxFired bounds the topics that a subscription counts the changes of.
	maxFired = 32
)

// index finds the subscriptions that watch a topic. Most topics have one.
type index[C any] struct {
	seed    maphash.Seed
	one     map[topic]*subscription[C]
	several map[topic]map[*subscription[C]]struct{}
}

func newIndex[C any]() index[C] {
	return index[C]{maphash.MakeSeed(), map[topic]*subscription[C]{}, map[topic]map[*subscription[C]]struct{}{}}
}

func (x *index[C]) topic(name string) topic { return topic(maphash.String(x.seed, name)) &^ vital }

func (x *index[C]) add(t topic, s *subscription[C]) {
	if set := x.several[t]; set != nil {
		set[s] = struct{}{}
	} else if other := x.one[t]; other != nil && other != s {
		delete(x.one, t)
		x.several[t] = map[*subscription[C]]struct{}{other: {}, s: {}}
	} else {
		x.one[t] = s
	}
}

func (x *index[C]) remove(t topic, s *subscription[C]) {
	if set := x.several[t]; set != nil {
		if delete(set, s); len(set) == 0 {
			delete(x.several, t)
		}
	} else if x.one[t] == s {
		delete(x.one, t)
	}
}

// Wake has the subscriptions that depend on these topics look again. It returns
// at once. Name a topic once for each change to it, after reads see that change:
// an [XCAPPatching] subscriber is sent no patch that spans two.
func (n *Notifier[C]) Wake(topics ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, name := range topics {
		plain := n.index.topic(name)
		for _, t := range [...]topic{plain | vital, plain} {
			if s := n.index.one[t]; s != nil {
				n.wake(s, t, &n.urgent)
			}
			set, in := n.index.several[t], &n.urgent
			if len(set) > fewWatchers {
				in = &lane[C]{}
			}
			for s := range set {
				n.wake(s, t, in)
			}
		}
	}
}

// WakeAll has every subscription look again, for when changes may have been missed.
func (n *Notifier[C]) WakeAll() {
	n.mu.Lock()
	defer n.mu.Unlock()
	in := &lane[C]{}
	for _, s := range n.subscriptions {
		s.skipped = true
		n.wake(s, 0, in)
	}
}

func (n *Notifier[C]) wake(s *subscription[C], t topic, in *lane[C]) {
	if s.changed == 0 {
		s.changed = n.now()
	}
	if s.dialog.Mode == XCAPPatching && !s.skipped {
		if s.skipped = len(s.fired) == maxFired || slices.Contains(s.fired, t); !s.skipped {
			s.fired = append(s.fired, t)
		}
	}
	if t&vital != 0 {
		if s.quietUntil = 0; s.phase == queued && in == &n.urgent {
			n.enqueue(s, in) // ahead of wherever it stands
		}
	}
	n.schedule(s, in)
}

// watcher notes the topics of one round of reading. A subscription is in the
// index before the read begins, so no change can fall between the two.
type watcher[C any] struct {
	notifier *Notifier[C]
	s        *subscription[C]

	mu sync.Mutex
	// mark is added to each topic.
	mark topic
	// seen tells which of the subscription's topics were read again, and added
	// holds the new ones.
	seen  []bool
	added map[topic]struct{}
	done  bool
}

func (w *watcher[C]) watch(name string) {
	n := w.notifier
	plain := n.index.topic(name)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.done {
		return // a read that outlived its round
	}
	for _, t := range [...]topic{plain | vital, plain | w.mark} {
		if i, found := slices.BinarySearch(w.s.topics, t); found {
			w.seen[i] = true
			return
		}
		if _, found := w.added[t]; found {
			return
		}
	}
	if w.added == nil {
		w.added = map[topic]struct{}{}
	}
	w.added[plain|w.mark] = struct{}{}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.index.add(plain|w.mark, w.s)
}

func (w *watcher[C]) setMark(mark topic) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.mark = mark
}

func (w *watcher[C]) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.done = true
}

// commit gives the subscription its new topics, and with prune drops those that
// were not read again. It needs the notifier's mutex, and a stopped watcher.
func (w *watcher[C]) commit(prune bool) {
	if len(w.added) == 0 && (!prune || !slices.Contains(w.seen, false)) {
		return
	}
	topics := make([]topic, 0, len(w.s.topics)+len(w.added))
	for i, t := range w.s.topics {
		if w.seen[i] || !prune {
			topics = append(topics, t)
		} else {
			w.notifier.index.remove(t, w.s)
		}
	}
	for t := range w.added {
		topics = append(topics, t)
	}
	slices.Sort(topics)
	w.s.topics = topics
}
