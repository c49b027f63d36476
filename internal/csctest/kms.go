package csctest

import (
	"context"
	"net/http"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/kmsclient"
)

// KMSClient returns the KMS client of a user, of [MCXServer], or of "gms", whose
// OAuth client it registers. Its token is made now.
func (s *Server) KMSClient(t testing.TB, name string) *kmsclient.Client {
	t.Helper()
	c := &kmsclient.Client{URL: s.URL, HTTP: s.Client, User: ID(name), Now: s.Config.Now}
	var token string
	switch name {
	case "gms":
		token = JSON[api.ServerToken](s.REST(t, s.RegisterGMS(t), http.MethodPost, "/clients/gms/tokens", "{}").Want(http.StatusCreated)).Token
	case MCXServer:
		c.User, token = ID("mcptt"), s.Token(t, name)
	default:
		token = s.Token(t, name)
	}
	c.Token = func(context.Context) (string, error) { return token, nil }
	return c
}

// RegisterGMS adds the OAuth client "gms", with [Password], as which a node asks
// a KMS that stands apart. It returns the administrator's token.
func (s *Server) RegisterGMS(t testing.TB) string {
	t.Helper()
	admin := s.Token(t, "admin")
	s.REST(t, admin, http.MethodPost, "/clients",
		`{"id":"gms","secret":"`+Password+`","roles":["server"],"service_id":"`+ID("gms")+`"}`).Want(http.StatusCreated)
	return admin
}

// DownloadKeys runs the steps that ETSI TS 103 564 7.10.1 to 7.10.6 share: the
// certificate, then a valid key set that belongs to it.
func DownloadKeys(t testing.TB, c *kmsclient.Client) {
	t.Helper()
	d, err := c.Init(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	sets, err := c.KeySets(t.Context())
	if err != nil || len(sets) != 1 {
		t.Fatalf("%d key sets: %v", len(sets), err)
	}
	if ks := sets[0]; ks.URI != c.User || ks.Domain.KMSURI != d.KMSURI || ks.Period != d.PeriodAt(c.Now()) {
		t.Errorf("the keys are those of %s at %s in period %d", ks.URI, ks.Domain.KMSURI, ks.Period)
	}
}
