package idms_test

import (
	"encoding/base64"
	"net/url"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
)

func basic(id, secret string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(id+":"+secret))
}

func (s system) clientToken(t *testing.T, id, secret string, changes ...string) *csctest.Response {
	t.Helper()
	return s.PostForm(t, "/idms/token", with(form("grant_type", "client_credentials"), changes...), basic(id, secret))
}

func TestClientCredentials(t *testing.T) {
	t.Parallel()
	s := start(t)
	got := granted(s.clientToken(t, "mcx-server", csctest.Password))
	equal(t, "other tokens", got.ID+got.Refresh, "")
	caller := s.accepted(t, got.Access)
	equal(t, "ID", caller.IDs.MCPTT, csctest.ID("mcptt"))
	equal(t, "a server that may get keys", caller.HasRole(org.Server) && caller.Scopes.Any(auth.ScopePTTKeys), true)
	equal(t, "narrowed", granted(s.clientToken(t, "mcx-server", csctest.Password, "scope", pttKeyScope+" csc:admin")).Scope, pttKeyScope)
	equal(t, "log-ins", s.count(t, "logins"), 1)
	refused(s.clientToken(t, "mcx-server", csctest.Password, "scope", "csc:admin"), "invalid_scope")
	refused(s.clientToken(t, "mcx-server", "wrong"), "invalid_client")
	refused(s.clientToken(t, "mcx-server", ""), "invalid_client")
	refused(s.clientToken(t, "mcptt_client", ""), "unauthorized_client")
	refused(s.clientToken(t, "mcx-server", csctest.Password, "client_id", "mcptt_client"), "invalid_request")

	const odd = "a+b %41:&"
	s.admin(t, "PATCH", "/clients/mcx-server", `{"secret":"`+odd+`"}`).Want(200).Lacks(`"secret"`)
	s.rejected(t, got.Access, "log-in has ended")
	refused(s.clientToken(t, "mcx-server", csctest.Password), "invalid_client")
	granted(s.clientToken(t, "mcx-server", odd))
	granted(s.clientToken(t, "mcx-server", url.QueryEscape(odd)))

	// A secret that could be guessed is throttled though it is remembered; a random one is not.
	random := csctest.JSON[api.Client](s.admin(t, "POST", "/clients", `{"id":"script","confidential":true,"roles":["admin"]}`).Want(201)).Secret
	s.REST(t, granted(s.clientToken(t, "script", random)).Access, "GET", "/clients/script", "").Want(200).Lacks(random)
	for range 5 {
		refused(s.clientToken(t, "mcx-server", "wrong"), "invalid_client")
		refused(s.clientToken(t, "script", "wrong"), "invalid_client")
	}
	s.clientToken(t, "mcx-server", odd).Want(429)
	granted(s.clientToken(t, "script", random))
}

func TestConfidentialClientLogsUsersIn(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.admin(t, "POST", "/clients", `{"id":"desk","secret":"s3cret","redirect_uris":["`+radioRedirect+`"]}`).Want(201)
	code := s.code(t, "admin", "client_id", "desk", "scope", "csc:admin "+pttScope)
	refused(s.redeem(t, code, "client_id", "desk"), "invalid_client")
	got := granted(s.redeem(t, code, "client_id", "desk", "client_secret", "s3cret"))
	equal(t, "scope", got.Scope, "openid "+pttScope)
	refused(s.refresh(t, got.Refresh), "invalid_client")
	refused(s.PostForm(t, "/idms/revoke", form("token", got.Access)), "invalid_client")
	s.PostForm(t, "/idms/introspect", form("token", got.Refresh), basic("desk", "s3cret")).Want(200).Has(`"active":true`)
	granted(s.refresh(t, got.Refresh, "client_id", "desk", "client_secret", "s3cret"))
	s.admin(t, "DELETE", "/clients/desk", "").Want(204)
	s.rejected(t, got.Access, "log-in has ended")
}

func TestServerTokens(t *testing.T) {
	t.Parallel()
	s := start(t)
	mint := func(body string) api.ServerToken {
		return csctest.JSON[api.ServerToken](s.admin(t, "POST", "/clients/mcx-server/tokens", body).Want(201))
	}
	one, two := mint(`{"label":"site one"}`), mint(`{"days":2}`)
	s.admin(t, "GET", "/clients/mcx-server/tokens?search=SITE", "").Want(200).Has(one.ID).Lacks(two.ID, one.Token)
	s.admin(t, "POST", "/clients/mcx-server/tokens", `{"scopes":["csc:admin"]}`).Want(422)
	s.admin(t, "POST", "/clients/mcx-server/tokens", `{"days":4000}`).Want(422)
	s.admin(t, "POST", "/clients/mcptt_client/tokens", `{}`).Want(409)
	s.wait(300 * 24 * time.Hour)
	s.cleanUp(t)
	s.rejected(t, two.Token, "expired")
	equal(t, "may get keys", s.accepted(t, one.Token).Scopes.Any(auth.KeyScopes), true)
	s.admin(t, "PATCH", "/clients/mcx-server", `{"scopes":["`+pttScope+`"]}`).Want(200)
	equal(t, "scopes once the client has fewer", s.accepted(t, one.Token).Scopes, auth.ScopePTT)
	s.admin(t, "DELETE", "/clients/mcptt_client/tokens/"+one.ID, "").Want(404)
	s.admin(t, "DELETE", "/clients/mcx-server/tokens/"+one.ID, "").Want(204)
	s.rejected(t, one.Token, "log-in has ended")
}

func TestIntrospectionAndRevocation(t *testing.T) {
	t.Parallel()
	s := start(t)
	got, other := s.logIn(t, "alice"), s.logIn(t, "alice")
	ask := func(token string) *csctest.Response {
		return s.PostForm(t, "/idms/introspect", form("token", token), basic("mcx-server", csctest.Password)).Want(200)
	}
	ask(got.Access).Has(`"active":true`, `"username":"alice"`, `"mcptt_id":"`+csctest.ID("alice"), `"scope":"`+got.Scope, `"exp":`)
	s.PostForm(t, "/idms/introspect", form("token", got.Access), "Authorization: Bearer "+s.Token(t, csctest.MCXServer)).Want(200).Has(`"active":true`)
	refused(s.PostForm(t, "/idms/introspect", form("token", got.Access)), "invalid_client")
	refused(s.PostForm(t, "/idms/introspect", form("token", got.Access, "client_id", "mcptt_client")), "invalid_client")
	refused(s.PostForm(t, "/idms/introspect", form("token", got.Access), "Authorization: Bearer "+other.Access), "invalid_client")

	refused(s.PostForm(t, "/idms/revoke", form("token", got.Access, "client_id", "csc-console")), "invalid_grant")
	s.PostForm(t, "/idms/revoke", form("token", got.Access, "client_id", "mcptt_client")).Want(200)
	refused(s.refresh(t, got.Refresh), "invalid_grant")
	s.PostForm(t, "/idms/revoke", form("token", got.Access)).Want(200)
	for _, token := range []string{got.Access, other.ID, other.Refresh, "nonsense"} {
		equal(t, "the answer", string(ask(token).Body), `{"active":false}`)
	}
	s.accepted(t, other.Access)
}

func TestClientRoutes(t *testing.T) {
	t.Parallel()
	s := start(t)
	for body, status := range map[string]int{
		`{"id":"a b","confidential":true}`:                                   422,
		`{"id":"app"}`:                                                       422,
		`{"id":"app","redirect_uris":["/relative"]}`:                         422,
		`{"id":"app","redirect_uris":["app://cb#x"]}`:                        422,
		`{"id":"app","redirect_uris":["JavaScript:alert(1)"]}`:               422,
		`{"id":"app","redirect_uris":["app://cb"],"roles":["admin"]}`:        422,
		`{"id":"app","confidential":true,"scopes":["ptt"]}`:                  422,
		`{"id":"mcx-server","confidential":true}`:                            409,
		`{"id":"app","secret":"x","service_id":"sip:alice@mcx.example.org"}`: 409,
	} {
		s.admin(t, "POST", "/clients", body).Want(status)
	}
	page := csctest.JSON[api.Page[api.Client]](s.admin(t, "GET", "/clients?limit=2", "").Want(200))
	s.admin(t, "GET", "/clients?cursor="+page.Next, "").Want(200).Has("mcx-server").Lacks("csc-console")
	s.admin(t, "GET", "/clients?search=RADIO", "").Want(200).Has("mcptt_client").Lacks("mcx-server")
	s.admin(t, "DELETE", "/clients/mcptt_client", "").Want(409)
	s.admin(t, "PATCH", "/clients/csc-console", `{"disabled":true}`).Want(409)

	condition := "If-Match: " + s.admin(t, "GET", "/clients/mcx-server", "").Header.Get("ETag")
	s.admin(t, "PATCH", "/clients/mcx-server", `{"name":"North site"}`, condition).Want(200).Has(csctest.ID("mcptt"))
	s.admin(t, "DELETE", "/clients/mcx-server", "", condition).Want(412)
	s.admin(t, "POST", "/users", `{"username":"mcptt"}`).Want(409).Has("the client mcx-server")
	s.admin(t, "DELETE", "/clients/mcx-server", "").Want(204)
	s.admin(t, "POST", "/users", `{"username":"mcptt"}`).Want(201)
}
