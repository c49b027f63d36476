package cms

import (
	"strconv"
	"testing"

	"github.com/mcx-csc/csc/xcap"
)

func TestMemoIsBoundedAndFollowsItsInputs(t *testing.T) {
	const each = 10_000
	m, made := newDerivations(10*each, func(int) int { return each }), 0
	get := func(name string, in inputs) int {
		n, _ := m.get(memoKey{Key: xcap.Key{Name: name}}, in, func() (int, error) { made++; return made, nil })
		return n
	}
	first := get("a", inputs{}.add("x", "y"))
	if get("a", inputs{}.add("x", "y")) != first || get("a", inputs{}.add("xy", "")) == first || get("a", inputs{}.add("x", "y")) == first {
		t.Errorf("made %d values, not 3", made)
	}
	for i := range 1000 {
		get(strconv.Itoa(i), nil)
	}
	for age := range 10 {
		before := made
		if get(strconv.Itoa(999-age), nil); (made == before) != (age < 9) {
			t.Errorf("there is room for 9 values, but number %d from the end was made %d times more", age+1, made-before)
		}
	}
}
