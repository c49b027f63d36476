package e2e

import (
	"context"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsclient"
)

func TestKMSIssuesValidKeys(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token := s.Token(t, "alice")
	c := &kmsclient.Client{URL: s.URL, Token: func(context.Context) (string, error) { return token, nil }}
	if _, err := c.KeySet(t.Context(), csctest.ID("alice"), time.Time{}); err != nil {
		t.Fatal(err)
	}
	if _, err := s.Keyring.KeySet(t.Context(), csctest.ID("gms"), time.Now()); err != nil {
		t.Fatal(err)
	}
}
