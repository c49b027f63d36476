package password

import (
	"context"
	"errors"
	"strings"
	"testing"
)

func TestHashes(t *testing.T) {
	h := NewHasher(Cost{MemoryKiB: 8, Passes: 1}, 1)
	own, err := h.Hash(t.Context(), "password")
	if again, _ := h.Hash(t.Context(), "password"); err != nil || own == again {
		t.Fatalf("%q, %q, %v", own, again, err)
	}
	// From the test vectors of the Argon2 reference implementation.
	const reference = "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4"
	for _, c := range []struct {
		hash, password string
		want           bool
	}{{own, "password", true}, {own, "Password", false}, {reference, "password", true}, {reference, "", false}, {"", "", false}} {
		if got, err := h.Matches(t.Context(), c.hash, c.password); got != c.want || err != nil {
			t.Errorf("%q against %q: %v, %v", c.password, c.hash, got, err)
		}
	}
	if h.Outdated(own) || !h.Outdated(reference) {
		t.Error("Outdated is wrong")
	}
	for _, damaged := range []string{"x", reference + "$", strings.Replace(reference, "t=2", "t=0", 1), strings.Replace(reference, "2id", "2i", 1)} {
		if got, err := h.Matches(t.Context(), damaged, "password"); got || err == nil {
			t.Errorf("%q: %v, %v", damaged, got, err)
		}
	}
}

func TestBounds(t *testing.T) {
	h := NewHasher(Cost{MemoryKiB: 8, Passes: 1}, 1)
	h.slots <- struct{}{}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := h.Hash(ctx, "x"); !errors.Is(err, context.Canceled) {
		t.Errorf("with no slot free: %v", err)
	}
	h.waiting.Add(maxWaiting)
	if _, err := h.Hash(t.Context(), "x"); !errors.Is(err, ErrBusy) {
		t.Errorf("with a full queue: %v", err)
	}
}

func BenchmarkDefaultCost(b *testing.B) {
	h := NewHasher(Cost{}, 1)
	for b.Loop() {
		if _, err := h.Hash(b.Context(), "password"); err != nil {
			b.Fatal(err)
		}
	}
}
