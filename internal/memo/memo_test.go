package memo

import "testing"

func TestTheLeastRecentlyUsedGoesFirst(t *testing.T) {
	table := New[string, int](3 * (overhead + 10))
	for i, key := range []string{"a", "b", "c", "c"} {
		table.Put(key, i+1, 10)
	}
	table.Get("a")
	table.Put("d", 5, 10)
	table.Delete("c")
	for key, want := range map[string]int{"a": 1, "b": 0, "c": 0, "d": 5} {
		if got := table.Get(key); got != want {
			t.Errorf("%s is %d, want %d", key, got, want)
		}
	}
	if table.Put("huge", 6, 1<<30); table.Get("huge") != 6 || table.Get("a") != 0 {
		t.Error("a value above the bound must be kept, alone")
	}
}
