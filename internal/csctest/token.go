package csctest

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/server"
)

// MCXServer is the sample organisation's confidential client.
const MCXServer = "mcx-server"

func init() {
	defaults = append(defaults, func(c *server.Config) { c.IdMS.PasswordMemory, c.IdMS.PasswordPasses = 8, 1 })
}

// Token returns an access token with every scope that a user, or the client
// [MCXServer], may have. A user's comes from a new log-in, without their password.
func (s *Server) Token(t testing.TB, name string) string {
	t.Helper()
	if name != MCXServer {
		return s.ScopedToken(t, name, ^auth.Scopes(0))
	}
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {name}, "client_secret": {Password}}
	return JSON[struct {
		Token string `json:"access_token"`
	}](s.PostForm(t, "/idms/token", form).Want(http.StatusOK)).Token
}

// ScopedToken returns a user's access token with those of the scopes that they may have.
func (s *Server) ScopedToken(t testing.TB, username string, scopes auth.Scopes) string {
	t.Helper()
	token, _, err := s.IdMS.LogIn(t.Context(), username, scopes)
	if err != nil {
		t.Fatal(err)
	}
	return token
}

// PostForm is [HTTP.Do] for a form, without a token.
func (h HTTP) PostForm(t testing.TB, path string, form url.Values, headers ...string) *Response {
	t.Helper()
	return h.Do(t, "", http.MethodPost, path, form.Encode(), append([]string{"Content-Type: application/x-www-form-urlencoded"}, headers...)...)
}
