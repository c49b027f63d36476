package device

import (
	"slices"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Selector names radios: by Instance, by TAC with the serial numbers from Low
// to High, or by TAC alone. It is stored as JSON.
type Selector struct {
	Instance string `json:"instance,omitempty"`
	TAC      string `json:"tac,omitempty"`
	Low      string `json:"low,omitempty"`
	High     string `json:"high,omitempty"`
}

// Selectors returns the radios that a document names. A master that names none
// is a default (TS 24.484 §7.2.2.1).
func Selectors(k *kind.Kind, root *xmltree.Element) []Selector {
	all := []Selector{}
	for _, e := range draft.All(root, k.UEIDElement()+"/Instance-ID-URN") {
		all = append(all, Selector{Instance: ID(draft.Text(e))})
	}
	for _, e := range draft.All(root, k.UEIDElement()+"/IMEI-range") {
		tac, before := draft.TextAt(e, "TAC"), len(all)
		for _, one := range draft.All(e, "SNR") {
			all = append(all, Selector{TAC: tac, Low: draft.Text(one), High: draft.Text(one)})
		}
		for _, span := range draft.All(e, "SNR-range") {
			all = append(all, Selector{TAC: tac, Low: draft.TextAt(span, "Low-SNR"), High: draft.TextAt(span, "High-SNR")})
		}
		if len(all) == before {
			all = append(all, Selector{TAC: tac})
		}
	}
	return all
}

// width is how many serial numbers s covers; a TAC alone counts as more than any range.
func (s Selector) width() int {
	if s.Low == "" {
		return 1_000_001
	}
	low, _ := draft.Int(s.Low)
	high, _ := draft.Int(s.High)
	return high - low + 1
}

// Master is a stored master document.
type Master struct {
	Key       xcap.Key
	Selectors []Selector
}

// Index finds the masters of one kind for a radio.
type Index struct {
	// Masters are all of them.
	Masters []Master

	byInstance map[string][]xcap.Key
	byTAC      map[string][]span
	defaults   []xcap.Key
	size       int
}

type span struct {
	Selector
	key xcap.Key
}

// NewIndex indexes masters. Where two are equally good, the earlier wins.
func NewIndex(masters []Master) *Index {
	x := &Index{Masters: masters, byInstance: map[string][]xcap.Key{}, byTAC: map[string][]span{}}
	for _, m := range masters {
		x.size += 300 * (1 + len(m.Selectors))
		if len(m.Selectors) == 0 {
			x.defaults = append(x.defaults, m.Key)
		}
		for _, s := range m.Selectors {
			if s.Instance != "" {
				x.byInstance[s.Instance] = append(x.byInstance[s.Instance], m.Key)
			} else {
				x.byTAC[s.TAC] = append(x.byTAC[s.TAC], span{s, m.Key})
			}
		}
	}
	for _, spans := range x.byTAC {
		slices.SortStableFunc(spans, func(a, b span) int { return a.width() - b.width() })
	}
	return x
}

// Size estimates the memory that x holds.
func (x *Index) Size() int { return x.size }

// For returns the masters that cover a radio, the best first: by instance ID,
// by the narrowest range of serial numbers, by TAC alone, and then the defaults.
// The standard gives no precedence.
func (x *Index) For(id string) []xcap.Key {
	keys := slices.Clone(x.byInstance[id])
	if tac, serial, ok := splitIMEI(id); ok {
		for _, s := range x.byTAC[tac] {
			if s.Low == "" || s.Low <= serial && serial <= s.High {
				keys = append(keys, s.key)
			}
		}
	}
	return append(keys, x.defaults...)
}
