package cms

import (
	"strconv"
	"testing"

	"github.com/mcx-csc/csc/xcap"
)

func TestMemoIsBoundedAndFollowsItsInputs(t *testing.T) {
	const each = 10_000
	m, made := newMemo(10*each, func(int) int { return each }), 0
	get := func(name string, in inputs) int {
		n, _ := m.get(memoKey{Key: xcap.Key{Name: name}}, in, func() (int, error) { made++; return made, nil })
		return n
	}
	first := get("a", inputs{}.add("x", "y"))
	if get("a", inputs{}.add("x", "y")) != first || get("a", inputs{}.add("xy", "")) == first || m.entries.Len() != 1 {
		t.Errorf("made %d values and kept %d", made, m.entries.Len())
	}
	for i := range 1000 {
		get(strconv.Itoa(i), nil)
	}
	if m.bytes > m.maxBytes || m.entries.Len() != 9 {
		t.Errorf("it holds %d values in %d bytes", m.entries.Len(), m.bytes)
	}
}
