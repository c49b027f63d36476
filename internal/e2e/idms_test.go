package e2e

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/server"
)

// idmsLogIn goes through the code flow with go-oidc and x/oauth2, and no code of ours.
func idmsLogIn(t *testing.T, s *csctest.Server, user string) (*oidc.Provider, *oauth2.Token) {
	t.Helper()
	ctx := oidc.ClientContext(t.Context(), s.Client)
	provider, err := oidc.NewProvider(ctx, s.URL+"/idms")
	if err != nil {
		t.Fatal(err)
	}
	config := oauth2.Config{ClientID: "mcptt_client", Endpoint: provider.Endpoint(), RedirectURL: "mcptt://organization_mcptt/cb",
		Scopes: (auth.ScopeOpenID | auth.ServiceScopes(org.MCPTT) | auth.ServiceScopes(org.MCVideo) | auth.ServiceScopes(org.MCData)).Names()}
	verifier := oauth2.GenerateVerifier()
	request := config.AuthCodeURL("abc123", oauth2.S256ChallengeOption(verifier), oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password"))
	page := s.Do(t, "", http.MethodGet, strings.TrimPrefix(request, s.URL), "").Want(http.StatusOK)
	action := regexp.MustCompile(`action="([^"]+)"`).FindSubmatch(page.Body)
	if action == nil {
		t.Fatalf("no form in\n%s", page.Body)
	}
	reply := s.PostForm(t, html.UnescapeString(string(action[1])), url.Values{"user": {user}, "password": {csctest.Password}}).Want(http.StatusFound)
	back, err := url.Parse(reply.Header.Get("Location"))
	if err != nil || back.Scheme != "mcptt" || back.Query().Get("state") != "abc123" {
		t.Fatalf("redirected to %v: %v", back, err)
	}
	token, err := config.Exchange(ctx, back.Query().Get("code"), oauth2.VerifierOption(verifier))
	if err != nil {
		t.Fatal(err)
	}
	return provider, token
}

type idmsClaims struct {
	Scope    string `json:"scope"`
	ClientID string `json:"client_id"`
	MCPTTID  string `json:"mcptt_id"`
	Active   bool   `json:"active"`
}

func idmsValidate(ctx context.Context, p *oidc.Provider, config oidc.Config, raw string) (claims idmsClaims, err error) {
	token, err := p.Verifier(&config).Verify(ctx, raw)
	if err == nil {
		err = token.Claims(&claims)
	}
	return claims, err
}

// REGAUTH/IDMSAUTH/01: the user authenticates over TLS and gets all three tokens.
func TestETSI_103564_7_4_1(t *testing.T) {
	cert := csctest.NewCertificate(t, "idms.example.org")
	s := csctest.Start(t, func(c *server.Config) { c.TLSCert, c.TLSKey = cert.CertFile, cert.KeyFile })
	s.Client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: cert.Pool}
	provider, token := idmsLogIn(t, s, "alice")
	raw, _ := token.Extra("id_token").(string)
	claims, err := idmsValidate(t.Context(), provider, oidc.Config{ClientID: "mcptt_client"}, raw)
	if err != nil || claims.MCPTTID != csctest.ID("alice") {
		t.Errorf("the ID token: %+v, %v", claims, err)
	}
	if scope, _ := token.Extra("scope").(string); len(strings.Fields(scope)) != 13 || token.RefreshToken == "" || !token.Valid() {
		t.Errorf("the scope is %q; refresh token: %t", scope, token.RefreshToken != "")
	}
}

// REGAUTH/3PRTYREG/REGISTER/01, the IdMS's part: an MCX server that has only our
// public key validates the token of a REGISTER, and learns the MCPTT ID to bind.
func TestETSI_103564_7_4_2(t *testing.T) {
	s := csctest.Start(t)
	provider, token := idmsLogIn(t, s, "alice")
	claims, err := idmsValidate(t.Context(), provider, oidc.Config{SkipClientIDCheck: true}, token.AccessToken)
	if err != nil || claims.MCPTTID != csctest.ID("alice") || claims.ClientID != "mcptt_client" || !strings.Contains(claims.Scope, "3gpp:mc:ptt_service") {
		t.Errorf("by the JWKS: %+v, %v", claims, err)
	}

	// The same from the PEM file, with no JOSE library.
	block, _ := pem.Decode(s.Do(t, "", http.MethodGet, "/idms/keys.pem", "").Want(http.StatusOK).Body)
	key, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil {
		t.Fatal(err)
	}
	dot := strings.LastIndexByte(token.AccessToken, '.')
	signature, _ := base64.RawURLEncoding.DecodeString(token.AccessToken[dot+1:])
	sum := sha256.Sum256([]byte(token.AccessToken[:dot]))
	if err := rsa.VerifyPKCS1v15(key.(*rsa.PublicKey), crypto.SHA256, sum[:], signature); err != nil {
		t.Errorf("by the PEM file: %v", err)
	}
}

// REGAUTH/PUBLISH/REGISTER/01, the IdMS's part: an MCX server asks about the
// token of a PUBLISH, and so also learns of a revocation.
func TestETSI_103564_7_4_3(t *testing.T) {
	s := csctest.Start(t)
	_, token := idmsLogIn(t, s, "alice")
	ask := func() idmsClaims {
		form := url.Values{"token": {token.AccessToken}, "client_id": {csctest.MCXServer}, "client_secret": {csctest.Password}}
		return csctest.JSON[idmsClaims](s.PostForm(t, "/idms/introspect", form).Want(http.StatusOK))
	}
	if got := ask(); !got.Active || got.MCPTTID != csctest.ID("alice") || !strings.Contains(got.Scope, "3gpp:mc:ptt_service") {
		t.Errorf("a good token: %+v", got)
	}
	s.REST(t, s.Token(t, "admin"), http.MethodPatch, "/users/alice", `{"disabled":true}`).Want(http.StatusOK)
	if got := ask(); got != (idmsClaims{}) {
		t.Errorf("a disabled user's token: %+v", got)
	}
}
