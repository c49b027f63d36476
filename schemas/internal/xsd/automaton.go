package xsd

import (
	"math"
	"slices"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	unbounded = math.MaxInt
	// maxStates bounds a content model once its counts are written out.
	maxStates = 512
)

// particle is part of a content model: elements that may stand for one
// another, a wildcard, or else a sequence or choice of children.
type particle struct {
	min, max int
	elements []*element
	wildcard *wildcard
	choice   bool
	children []*particle
}

func (p *particle) leaf() bool { return p.elements != nil || p.wildcard != nil }

// single reports whether one occurrence of p holds at most one element.
func (p *particle) single() bool {
	return p.leaf() || (p.choice || len(p.children) == 1) &&
		!slices.ContainsFunc(p.children, func(c *particle) bool { return c.max > 1 || !c.single() })
}

// automaton is the Glushkov automaton of a content model: it has a state for
// each leaf, which means "this leaf matched last". Unique Particle Attribution
// (Structures §3.8.6) is the rule that makes it deterministic.
type automaton struct {
	start       *state
	maxChildren int
}

type state struct {
	named []edge
	// wildcard, if any, leads to other.
	wildcard *wildcard
	other    *state
	final    bool

	leaf *particle
}

type edge struct {
	name xmltree.Name
	decl *element
	to   *state
}

// step returns the state after a child, or nil if it may not come now. The
// declaration is nil if a wildcard matched.
func (s *state) step(name *xmltree.Name) (*state, *element) {
	for i := range s.named {
		if e := &s.named[i]; e.name.Local == name.Local && e.name.Space == name.Space {
			return e.to, e.decl
		}
	}
	if s.wildcard != nil && s.wildcard.admits(name.Space) {
		return s.other, nil
	}
	return nil, nil
}

// fragment is an automaton under construction: the states that its first and
// its last element can lead to, and whether it can be empty.
type fragment struct {
	first, last []*state
	nullable    bool
}

type builder struct {
	at     node
	states int
}

// build returns nil for a model that can only be empty.
func build(at node, p *particle) *automaton {
	a := &automaton{start: &state{}, maxChildren: unbounded}
	if p.max > maxStates && p.single() {
		// A large count of single elements is a bound on the number of children.
		looped := *p
		a.maxChildren, looped.max = p.max, unbounded
		p = &looped
	}
	b := builder{at: at}
	whole := b.join(fragment{last: []*state{a.start}}, b.repeat(p))
	for _, s := range whole.last {
		s.final = true
	}
	if b.states == 0 && a.start.final {
		return nil
	}
	return a
}

// repeat writes a{2,4} out as a a (a a?)?, and a{2,} as a a+.
func (b *builder) repeat(p *particle) fragment {
	copies := p.max
	if p.max == unbounded {
		copies = max(p.min, 1)
	}
	tail := fragment{nullable: true}
	for i := copies; i > 0; i-- {
		f := b.once(p)
		if i == copies && p.max == unbounded {
			b.link(f.last, f.first)
		}
		tail = b.join(f, tail)
		tail.nullable = tail.nullable || i > p.min
	}
	return tail
}

func (b *builder) once(p *particle) fragment {
	if p.leaf() {
		if b.states++; b.states > maxStates {
			b.at.refuse("the content model needs more than %d states", maxStates)
		}
		s := []*state{{leaf: p}}
		return fragment{first: s, last: s}
	}
	all := fragment{nullable: !p.choice}
	for _, child := range p.children {
		f := b.repeat(child)
		if p.choice {
			all = fragment{slices.Concat(all.first, f.first), slices.Concat(all.last, f.last), all.nullable || f.nullable}
		} else {
			all = b.join(all, f)
		}
	}
	return all
}

// join returns x followed by y.
func (b *builder) join(x, y fragment) fragment {
	b.link(x.last, y.first)
	f := fragment{x.first, y.last, x.nullable && y.nullable}
	if x.nullable {
		f.first = slices.Concat(x.first, y.first)
	}
	if y.nullable {
		f.last = slices.Concat(x.last, y.last)
	}
	return f
}

func (b *builder) link(sources, targets []*state) {
	for _, from := range sources {
		for _, to := range targets {
			if w := to.leaf.wildcard; w != nil && from.other != to {
				if from.other != nil || slices.ContainsFunc(from.named, func(e edge) bool { return w.admits(e.name.Space) }) {
					b.at.refuse("the content model is ambiguous at a wildcard")
				}
				from.wildcard, from.other = w, to
			}
			for _, decl := range to.leaf.elements {
				if next, _ := from.step(&decl.name); next == nil {
					from.named = append(from.named, edge{decl.name, decl, to})
				} else if next != to {
					b.at.refuse("the content model is ambiguous at %s", decl.name.Local)
				}
			}
		}
	}
}
