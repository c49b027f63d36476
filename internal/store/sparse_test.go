package store

import (
	"slices"
	"testing"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/xcap"
)

func TestASparseUsageReadsLikeAnyOtherAndWakesOnlyWhomItConcerns(t *testing.T) {
	url := pgtest.URL(t)
	writer, reader := New(pgtest.Open(t, url), Limits{}), New(pgtest.Open(t, url), Limits{})
	writer.Sparse(key.AUID)
	reader.Sparse(key.AUID)
	changed := make(chan []string, 100)
	reader.DB.OnChange(func(topics []string) { changed <- topics })
	directory := xcap.Collection{AUID: key.AUID, Tree: xcap.UsersTree, XUI: key.XUI}

	// write reports whether it woke one who had read our document and directory.
	write := func(to xcap.Key, text string) (woken bool) {
		var watched []string
		observed := db.Observe(ctx, func(topic string) { watched = append(watched, topic) })
		_, _ = reader.Get(observed, key)
		_, _ = reader.List(observed, directory)
		if _, err := writer.Write(ctx, db.System, to, put(text)); err != nil {
			t.Fatal(err)
		}
		if got := body(t, reader, to); got != text {
			t.Errorf("read %q, want %q", got, text)
		}
		if keys, err := reader.List(ctx, directory); err != nil || slices.Contains(keys, key) != (body(t, reader, key) != "") {
			t.Errorf("the directory has %v, %v", keys, err)
		}
		for len(changed) > 0 {
			woken = slices.ContainsFunc(<-changed, func(topic string) bool { return slices.Contains(watched, topic) }) || woken
		}
		return woken
	}
	other := xcap.Key{AUID: key.AUID, XUI: "sip:other@x", Name: "index"}
	for _, crowded := range []bool{false, true} {
		if crowded {
			if _, err := writer.DB.Exec(ctx, `INSERT INTO documents SELECT $1, 'sip:a' || n, '', 'index', 'e', '<a/>'
				FROM generate_series(0, $2) n`, key.AUID, maxOccupied); err != nil {
				t.Fatal(err)
			}
		}
		for _, text := range []string{"<a/>", "<b/>", ""} {
			if write(other, text) {
				t.Errorf("%q in another directory woke the reader", text)
			}
			if !write(key, text) {
				t.Errorf("%q did not wake the reader", text)
			}
		}
	}
}
