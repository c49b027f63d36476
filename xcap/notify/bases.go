package notify

import (
	"container/list"
	"sync"
	"sync/atomic"

	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Small and large documents have separate budgets, so that a hundred thousand
// profiles do not push out the large group for which a patch saves the most.
const (
	largeDocument = 256 << 10
	smallBudget   = 24 << 20
	largeBudget   = 256 << 20
)

// base is a version of a document that subscribers hold. It is known by its
// address and not by its ETag, under which each caller may see something else.
type base struct {
	// doc is nil once the budget is spent. Its holders then get ETags alone, once.
	doc     *xmltree.Document
	holders int
	place   *list.Element
	// step is the patch that was last asked for.
	step *step
	// settled says that every change up to this version has been passed to Wake.
	settled atomic.Bool
}

type step struct {
	to      *base
	compute sync.Once
	patch   *diff.Patch
}

// bases keeps the versions that patches start from. A nil *bases keeps none.
type bases struct {
	mu           sync.Mutex
	byDoc        map[*xmltree.Document]*base
	small, large shelf
}

type shelf struct {
	byUse list.List // of *base, the most recent first
	bytes int
}

func (b *bases) shelfOf(doc *xmltree.Document) (s *shelf, budget int) {
	if doc.Size() < largeDocument {
		return &b.small, smallBudget
	}
	return &b.large, largeBudget
}

// hold keeps doc until it is released.
func (b *bases) hold(doc *xmltree.Document) *base {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	s, budget := b.shelfOf(doc)
	if kept := b.byDoc[doc]; kept != nil {
		kept.holders++
		s.byUse.MoveToFront(kept.place)
		return kept
	}
	if b.byDoc == nil {
		b.byDoc = map[*xmltree.Document]*base{}
	}
	kept := &base{doc: doc, holders: 1}
	b.byDoc[doc], kept.place, s.bytes = kept, s.byUse.PushFront(kept), s.bytes+doc.Size()
	for s.bytes > budget && s.byUse.Len() > 2 {
		b.drop(s.byUse.Back().Value.(*base))
	}
	return kept
}

// retain counts one more holder of kept, which may be nil.
func (b *bases) retain(kept *base) {
	if b != nil && kept != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		kept.holders++
	}
}

func (b *bases) release(items []item) {
	for i := range items {
		if kept := items[i].base; kept != nil {
			b.mu.Lock()
			if kept.holders--; kept.holders == 0 && kept.doc != nil {
				b.drop(kept)
			}
			b.mu.Unlock()
		}
	}
}

func (b *bases) drop(kept *base) {
	s, _ := b.shelfOf(kept.doc)
	s.byUse.Remove(kept.place)
	s.bytes -= kept.doc.Size()
	delete(b.byDoc, kept.doc)
	kept.doc, kept.place, kept.step = nil, nil, nil
}

// patch returns the patch between two versions, or nil if there is no useful one.
// It is computed once for all who take the same step.
func (b *bases) patch(from, to *base, toDoc *xmltree.Document) *diff.Patch {
	if b == nil || from == nil {
		return nil
	}
	b.mu.Lock()
	fromDoc := from.doc
	if fromDoc != nil && (from.step == nil || from.step.to != to) {
		from.step = &step{to: to}
	}
	s := from.step
	b.mu.Unlock()
	if s == nil {
		return nil
	}
	s.compute.Do(func() {
		if patch, ok := diff.Compute(fromDoc, toDoc); ok && patch.Size() <= maxContent {
			s.patch = patch
		}
	})
	return s.patch
}
