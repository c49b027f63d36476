package diff

import (
	"bytes"
	"slices"
	"sort"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// mark is a child that is not text, together with the text before it.
type mark struct {
	kind    xmltree.NodeKind
	element *xmltree.Element
	markup  []byte
	before  text
}

// marksOf returns the children of e. A last mark without markup stands for the
// end tag, and carries the text before that.
func marksOf(e *xmltree.Element) []mark {
	marks, source := make([]mark, 0, len(e.Children)+1), e.Document().Bytes()
	var before text
	for n := range e.Nodes() {
		markup := source[n.Start:n.End]
		if n.Kind != xmltree.TextNode {
			marks, before = append(marks, mark{n.Kind, n.Element, markup, before}), text{}
		} else if before = (text{n.Value, n.Value}); string(markup) != n.Value {
			before.raw = string(markup)
		}
	}
	return append(marks, mark{before: before})
}

// likeness is how much of two marks must agree for them to be paired.
type likeness int

const (
	sameBytes    likeness = iota
	sameIdentity          // the name and the first attribute, such as an entry's uri
	sameName
)

func (m *mark) key(l likeness) []byte {
	switch e := m.element; {
	case l == sameBytes || e == nil:
		return m.markup
	case l == sameIdentity && len(e.Attrs) > 0:
		return m.markup[:e.Attrs[0].End-e.Start]
	default:
		return m.markup[:1+len(e.QName())]
	}
}

// pair holds the indices of an old mark and of the new one that it becomes.
type pair struct{ old, new int }

// aligner pairs the children of two versions of an element, in O(n log n): first
// those that are equal, then in each gap between them those that are alike.
type aligner struct {
	old, new []mark
	pairs    []pair // ascending
}

// align pairs the marks from start up to end.
func (a *aligner) align(start, end pair, l likeness) {
	if l > sameName {
		return
	}
	alike := func(i, j int) bool {
		return start.old < end.old && start.new < end.new && bytes.Equal(a.old[i].key(l), a.new[j].key(l))
	}
	for alike(start.old, start.new) {
		a.pairs = append(a.pairs, start)
		start = pair{start.old + 1, start.new + 1}
	}
	tail := 0
	for ; alike(end.old-1, end.new-1); tail++ {
		end = pair{end.old - 1, end.new - 1}
	}
	if start.old < end.old && start.new < end.new {
		for _, p := range ascending(a.candidates(start, end, l)) {
			a.align(start, p, l+1)
			a.pairs = append(a.pairs, p)
			start = pair{p.old + 1, p.new + 1}
		}
		a.align(start, end, l+1)
	}
	for i := range tail {
		a.pairs = append(a.pairs, pair{end.old + i, end.new + i})
	}
}

// candidates pairs the nth new mark that has a key with the nth old one.
func (a *aligner) candidates(start, end pair, l likeness) (pairs []pair) {
	waiting := make(map[string][]int, end.old-start.old)
	for i := start.old; i < end.old; i++ {
		key := string(a.old[i].key(l))
		waiting[key] = append(waiting[key], i)
	}
	for j := start.new; j < end.new; j++ {
		key := a.new[j].key(l)
		if queue := waiting[string(key)]; len(queue) > 0 {
			pairs, waiting[string(key)] = append(pairs, pair{queue[0], j}), queue[1:]
		}
	}
	return pairs
}

// ascending returns a longest subsequence whose old indices ascend.
func ascending(pairs []pair) (out []pair) {
	ends := []int{-1} // ends[n] is where the best run of length n ends
	previous := make([]int, len(pairs))
	for i, p := range pairs {
		n := sort.Search(len(ends)-1, func(k int) bool { return pairs[ends[k+1]].old > p.old })
		if previous[i] = ends[n]; n+1 == len(ends) {
			ends = append(ends, i)
		} else {
			ends[n+1] = i
		}
	}
	for i := ends[len(ends)-1]; i >= 0; i = previous[i] {
		out = append(out, pairs[i])
	}
	slices.Reverse(out)
	return out
}
