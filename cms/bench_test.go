package cms_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/xcap"
)

// BenchmarkTemplateChange edits the template of 10,000 users, and then derives
// each one's profile anew, as the notifier does for its subscribers.
func BenchmarkTemplateChange(b *testing.B) {
	s := csctest.Start(b)
	accounts, token, k := crowd(b, s, 10_000, "supervisor"), s.Token(b, "admin"), kind.All[2]
	caller, err := s.Verifier.Verify(b.Context(), token)
	if err != nil {
		b.Fatal(err)
	}
	edits := 0
	edit := func(b *testing.B) {
		edits++
		s.REST(b, token, http.MethodPatch, "/profile-templates/supervisor", fmt.Sprintf(`{"settings":{"max_affiliations":%d}}`, edits)).Want(http.StatusOK)
	}
	read := func(b *testing.B, count int) {
		for _, a := range accounts[:count] {
			if _, err := s.Root.Read(b.Context(), caller, xcap.Key{AUID: k.AUID, XUI: a.IDs.MCPTT, Name: k.ProfileName(1)}); err != nil {
				b.Fatal(err)
			}
		}
	}
	edit(b)
	read(b, len(accounts))
	b.Run("edit", func(b *testing.B) {
		for b.Loop() {
			edit(b)
		}
	})
	b.Run("edit and derive all", func(b *testing.B) {
		for b.Loop() {
			edit(b)
			read(b, len(accounts))
		}
	})
	b.Run("read one again", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			read(b, 1)
		}
	})
}
