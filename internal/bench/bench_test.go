package bench

import (
	"slices"
	"testing"
	"time"
)

func TestPercentilesAreByNearestRank(t *testing.T) {
	s := Samples{50, 15, 40, 20, 35}
	for p, want := range map[int]time.Duration{0: 15, 20: 15, 21: 20, 50: 35, 99: 50, 100: 50} {
		if got := s.Percentile(p); got != want {
			t.Errorf("p%d is %d, want %d", p, got, want)
		}
	}
}

func TestFigures(t *testing.T) {
	got := []string{Time(0), Time(45_670), Time(1_234_567), Time(612 * time.Millisecond), Time(1500 * time.Second), Count(999), Count(1_234_567)}
	if want := []string{"0.00 s", "45.7 µs", "1.23 ms", "612 ms", "1500 s", "999", "1,234,567"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestEveryRadioHasItsGroupsAndNoneIsTooLarge(t *testing.T) {
	for _, f := range []Fleet{{Radios: 100, Groups: 4, GroupSize: 20}, {Radios: 7, Groups: 3, GroupSize: 5}, {Radios: 1, Groups: 2, GroupSize: 50}} {
		members := map[string]int{}
		for i := range f.Radios {
			ids := slices.Compact(slices.Sorted(slices.Values(f.groupsOf(i))))
			for _, id := range ids {
				members[id]++
			}
			if len(ids) != f.Groups {
				t.Errorf("%+v: radio %d is in %v", f, i, ids)
			}
		}
		for id, n := range members {
			if n > f.GroupSize || f.Radios%f.GroupSize == 0 && n != f.GroupSize {
				t.Errorf("%+v: %s has %d members", f, id, n)
			}
		}
	}
}
