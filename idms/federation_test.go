package idms_test

import (
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/server"
)

type object = map[string]any

// provider is another vendor's identity system, whose tokens the test dictates.
type provider struct {
	*httptest.Server
	now     func() time.Time
	key     atomic.Pointer[ecdsa.PrivateKey]
	fetches atomic.Int32
}

func newProvider(t *testing.T, s system) *provider {
	p := &provider{now: s.Config.Now}
	p.key.Store(newKey())
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var answer any
		switch r.URL.Path {
		case "/.well-known/openid-configuration":
			answer = object{"issuer": p.URL, "jwks_uri": p.URL + "/keys", "authorization_endpoint": p.URL + "/auth",
				"token_endpoint": p.URL + "/token", "userinfo_endpoint": p.URL + "/me"}
		case "/keys":
			p.fetches.Add(1)
			answer = object{"keys": []any{object{"kty": "unknown"}, jose.JSONWebKey{Key: p.key.Load().Public(), KeyID: "k"}}}
		case "/token": // the code is the ID token to answer with
			answer = object{"access_token": "opaque", "token_type": "Bearer", "id_token": r.PostFormValue("code")}
		case "/me":
			answer = object{"sub": "shy", "preferred_username": "carol"}
		default:
			http.Redirect(w, r, "/keys", http.StatusFound)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.Write(must(json.Marshal(answer)))
	}))
	t.Cleanup(p.Close)
	return p
}

// token signs the usual claims, with each set of changes. A nil value removes a claim.
func (p *provider) token(changes ...object) string {
	claims := object{"iss": p.URL, "sub": "u1", "iat": p.now().Unix(), "exp": p.now().Add(time.Hour).Unix()}
	for _, change := range changes {
		maps.Copy(claims, change)
	}
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return sign(jose.ES256, p.key.Load(), "k", claims)
}

func (s system) trust(t *testing.T, name string, kind api.IssuerKind, url, more string) *csctest.Response {
	t.Helper()
	return s.admin(t, "PUT", "/issuers/"+name, fmt.Sprintf(`{"kind":%q,"url":%q%s}`, kind, url, more))
}

func TestOutsideIssuer(t *testing.T) {
	t.Parallel()
	s := start(t)
	p := newProvider(t, s)
	alice := object{"mcptt_id": csctest.ID("alice"), "scope": pttScope}
	token := p.token(alice)
	s.rejected(t, token, "not trusted")
	equal(t, "fetches before it is trusted", p.fetches.Load(), 0)
	s.trust(t, "county", api.IssuerOutside, p.URL, "").Want(200)
	equal(t, "name", s.accepted(t, token).Name, "alice")
	equal(t, "scopes from an array", s.accepted(t, p.token(alice, object{"scope": []string{pttScope, videoScope}})).Scopes, auth.ScopePTT|auth.ScopeVideo)
	s.REST(t, p.token(object{"mcptt_id": csctest.ID("admin"), "scope": "csc:admin"}), "GET", "/users", "").Want(403)
	s.rejected(t, p.token(alice, object{"scope": nil}), "not an access token")
	s.rejected(t, p.token(alice, object{"exp": nil}), "no expiry")
	s.rejected(t, p.token(alice, object{"exp": p.now().Unix() - 60}), "expired")
	s.rejected(t, p.token(alice, object{"nbf": p.now().Unix() + 60}), "not valid yet")
	s.rejected(t, p.token(alice, object{"mcptt_id": csctest.ID("nobody")}), "no account")
	s.rejected(t, p.token(alice, object{"mcptt_id": nil, "preferred_username": "alice"}), "no account")
	s.rejected(t, p.token(alice, object{"iss": s.issuer()}), "not ours")
	for range 10 {
		s.rejected(t, sign(jose.ES256, newKey(), "k", part(t, token, 1)), "not its issuer's")
	}
	equal(t, "fetches", p.fetches.Load(), 1)

	s.admin(t, "PATCH", "/users/alice", `{"disabled":true}`).Want(200)
	s.wait(time.Minute)
	meanwhile := p.token(alice)
	s.rejected(t, meanwhile, "disabled")
	s.admin(t, "PATCH", "/users/alice", `{"disabled":false}`).Want(200)
	s.rejected(t, token, "older than")
	s.rejected(t, meanwhile, "older than")

	// A deleted user's token does not pass to the next holder of their ID.
	bobs := p.token(alice, object{"mcptt_id": csctest.ID("bob")})
	s.admin(t, "DELETE", "/users/bob", "").Want(204)
	s.admin(t, "POST", "/users", `{"username":"bob"}`).Want(201)
	s.rejected(t, bobs, "older than")

	// The issuer changes its key, and later fails.
	s.wait(time.Minute)
	p.key.Store(newKey())
	s.accepted(t, p.token(alice))
	p.Close()
	s.wait(10 * time.Minute)
	token = p.token(alice)
	s.accepted(t, token)

	keys := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(p.key.Load().Public()))})
	s.trust(t, "county", api.IssuerOutside, p.URL, `,"audience":"mcx","username_claim":"email","public_keys":`+
		strconv.Quote("\uFEFF"+strings.ReplaceAll(string(keys), "\n", "\r\n"))).Want(200)
	s.rejected(t, token, "another audience")
	byName := object{"aud": "mcx", "scp": pttScope, "email": "Carol", "email_verified": true}
	s.rejected(t, p.token(byName, object{"email_verified": false}), "no account")
	token = p.token(byName)
	equal(t, "IDs", s.accepted(t, token).IDs, org.SameID(csctest.ID("carol")))
	s.admin(t, "DELETE", "/issuers/county", "").Want(204)
	s.rejected(t, token, "not trusted")
}

func TestIssuerSettings(t *testing.T) {
	t.Parallel()
	s := start(t)
	p := newProvider(t, s)
	private := strconv.Quote(string(must(json.Marshal(jose.JSONWebKey{Key: newKey()}))))
	s.trust(t, "x", api.IssuerOutside, "ftp://127.0.0.1", "").Want(422).Has("https")
	s.trust(t, "x", api.IssuerOutside, s.issuer(), "").Want(422)
	s.trust(t, "x", api.IssuerOutside, p.URL, `,"public_keys":"nonsense"`).Want(422).Has("no usable key")
	s.trust(t, "x", api.IssuerOutside, p.URL, `,"public_keys":`+private).Want(422).Has("secret key")
	s.trust(t, "x", api.IssuerOutside, p.URL, `,"create_users":true`).Want(422).Has("means nothing")
	s.trust(t, "x", api.IssuerUpstream, p.URL, "").Want(422).Has("client_id")
	s.trust(t, "x", api.IssuerPartner, p.URL, `,"domains":["MCX.example.org"]`).Want(422)

	s.trust(t, "x", api.IssuerOutside, p.URL, `,"jwks_url":"`+p.URL+`/moved"`).Want(200)
	s.rejected(t, p.token(object{"mcptt_id": csctest.ID("alice"), "scope": pttScope}), "does not answer")
	equal(t, "redirects followed", p.fetches.Load(), 0)
	s.trust(t, "y", api.IssuerOutside, p.URL, "").Want(409)

	s.trust(t, "y", api.IssuerUpstream, p.URL, `,"client_id":"csc","client_secret":"hush"`).Want(200).Lacks("hush")
	read := s.admin(t, "GET", "/issuers/y", "").Want(200).Lacks("hush")
	s.admin(t, "PUT", "/issuers/y", string(read.Body), "If-Match: "+read.Header.Get("ETag")).Want(200)
	s.admin(t, "DELETE", "/issuers/y", "", "If-Match: "+read.Header.Get("ETag")).Want(412)
	equal(t, "secrets kept", s.count(t, `issuers WHERE client_secret IS NOT NULL AND settings::text NOT LIKE '%hush%'`), 1)
	equal(t, "secrets audited", s.count(t, `history WHERE detail LIKE '%hush%'`), 0)
	s.admin(t, "GET", "/issuers?limit=1", "").Want(200).Has(`"name":"x"`, `"next"`)
}

// leave follows the log-in page's link to a provider.
func (s system) leave(t *testing.T, changes ...string) *csctest.Response {
	t.Helper()
	return s.Do(t, "", "GET", find(t, s.authorize(t, changes...), `class="provider" href="([^"]+)"`), "")
}

func TestUpstreamLogIn(t *testing.T) {
	t.Parallel()
	s := start(t)
	p := newProvider(t, s)
	const registered = `,"client_id":"csc","display_name":"County <SSO>"`
	s.trust(t, "county", api.IssuerUpstream, p.URL, registered).Want(200)
	s.authorize(t).Has("Log in with County &lt;SSO&gt;")
	var back string
	trip := func(claims object) *csctest.Response {
		away := redirected(t, s.leave(t, "scope", pttScope+" csc:admin"))
		code := p.token(object{"aud": "csc", "nonce": away.Get("nonce")}, claims)
		back = strings.TrimPrefix(away.Get("redirect_uri"), s.URL) + "?" + form("state", away.Get("state"), "code", code).Encode()
		return s.Do(t, "", "GET", back, "")
	}
	enter := func(claims object) tokens { return granted(s.redeem(t, redirected(t, trip(claims)).Get("code"))) }
	name := func(claims object) string { return s.accepted(t, enter(claims).Access).Name }

	alice := object{"preferred_username": "alice"}
	trip(alice).Want(302)
	s.Do(t, "", "GET", back, "").Want(400).Has("No answer was expected")
	for _, wrong := range []object{{"nonce": "other"}, {"nonce": nil}, {"aud": "other"}, {"azp": "other"}, {"iss": p.URL + "/"}, {"exp": 1}, {"sub": nil}} {
		trip(wrong).Want(403).Has("could not be verified", "<form")
	}
	equal(t, "after a new name there", name(object{"preferred_username": "bob"}), "alice")
	trip(object{"sub": "u2", "preferred_username": "alice"}).Want(403).Has("somebody else")
	equal(t, "by ID", name(object{"sub": "u3", "mcptt_id": csctest.ID("bob")}), "bob")
	equal(t, "by userinfo", name(object{"sub": "shy"}), "carol")
	trip(object{"sub": "u4"}).Want(403).Has("no enabled account")
	s.REST(t, enter(object{"sub": "u5", "preferred_username": "admin"}).Access, "GET", "/users", "").Want(403)

	got := enter(alice)
	s.admin(t, "DELETE", "/users/alice/upstream-links", "").Want(204)
	s.rejected(t, got.Access, "log-in has ended")
	equal(t, "linked anew", name(object{"sub": "u2", "preferred_username": "alice"}), "alice")
	s.admin(t, "PATCH", "/users/alice", `{"disabled":true}`).Want(200)
	trip(object{"sub": "u2"}).Want(403).Has("no enabled account")

	dave := object{"sub": "u6", "preferred_username": "dave", "name": "Dave"}
	trip(dave).Want(403)
	s.trust(t, "county", api.IssuerUpstream, p.URL, registered+`,"create_users":true`).Want(200)
	got = granted(s.refresh(t, enter(dave).Refresh))
	equal(t, "IDs", s.accepted(t, got.Access).IDs, org.SameID(csctest.ID("dave")))
	trip(object{"sub": "u7", "preferred_username": "gms"}).Want(403).Has("No account can be made")
	s.admin(t, "DELETE", "/issuers/county", "").Want(204)
	s.rejected(t, got.Access, "log-in has ended")
}

func inDomain(domain string) csctest.Option { return func(c *server.Config) { c.Domain = domain } }

// A real provider checks our secret, our PKCE verifier and our redirect URI.
func TestUpstreamIsAnotherSystem(t *testing.T) {
	t.Parallel()
	s, upstream := start(t), start(t, inDomain("county.example.org"))
	ours := csctest.JSON[api.Issuer](s.trust(t, "county", api.IssuerUpstream, upstream.issuer(),
		`,"client_id":"csc","client_secret":"a+b c","username_claim":"preferred_username"`).Want(200))
	upstream.admin(t, "POST", "/clients", `{"id":"csc","secret":"a+b c","redirect_uris":["`+ours.RedirectURI+`"]}`).Want(201)
	page := upstream.Do(t, "", "GET", "/idms/authorize?"+redirected(t, s.leave(t)).Encode(), "").Want(200)
	answer := redirected(t, upstream.PostForm(t, action(t, page), form("user", "bob", "password", csctest.Password)))
	home := redirected(t, s.node(t).Do(t, "", "GET", "/idms/upstream/county/callback?"+answer.Encode(), ""))
	equal(t, "state", home.Get("state"), "s1")
	equal(t, "IDs", s.accepted(t, granted(s.redeem(t, home.Get("code"))).Access).IDs, org.SameID(csctest.ID("bob")))
}

func (s system) exchange(t *testing.T, token, resource string) *csctest.Response {
	t.Helper()
	return s.PostForm(t, "/idms/token", form("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange", "resource", resource,
		"subject_token", token, "subject_token_type", "urn:ietf:params:oauth:token-type:jwt"))
}

func (s system) present(t *testing.T, assertion string, changes ...string) *csctest.Response {
	t.Helper()
	return s.PostForm(t, "/idms/token", with(form("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer", "assertion", assertion,
		"client_id", "mcptt_client", "scope", pttScope+" "+pttKeyScope+" csc:admin"), changes...))
}

func TestPartnerDomains(t *testing.T) {
	t.Parallel()
	home, away := start(t), start(t, inDomain("police.example.org"))
	own := home.logIn(t, "admin")
	refused(home.exchange(t, own.Access, away.issuer()), "invalid_target")
	home.trust(t, "police", api.IssuerPartner, away.issuer(), `,"domains":["police.example.org"]`).Want(200)
	refused(home.exchange(t, own.ID, away.issuer()), "invalid_request")
	refused(home.exchange(t, home.Token(t, csctest.MCXServer), away.issuer()), "invalid_request")
	security := granted(home.exchange(t, own.Access, away.issuer()+"/token"))
	equal(t, "issued_token_type", security.IssuedType, "urn:ietf:params:oauth:token-type:jwt")
	equal(t, "expires_in", security.ExpiresIn, 600)
	equal(t, "aud", fmt.Sprint(part(t, security.Access, 1)["aud"]), "[mcptt_client "+away.issuer()+"/token]")
	home.rejected(t, security.Access, "not an access token")

	refused(away.present(t, security.Access), "invalid_grant")
	away.trust(t, "fire", api.IssuerPartner, home.issuer(), `,"domains":["mcx.example.org"]`).Want(200)
	away.rejected(t, own.Access, "not trusted")
	refused(away.present(t, own.Access), "invalid_grant")
	refused(away.present(t, own.ID), "invalid_grant")
	refused(away.present(t, security.Access, "client_id", "csc-console"), "invalid_grant")
	visit := granted(away.present(t, security.Access))
	equal(t, "scope", visit.Scope, pttScope)
	equal(t, "refresh token", visit.Refresh, "")
	visitor := away.accepted(t, visit.Access)
	equal(t, "the visitor", fmt.Sprint(visitor.IDs.MCPTT, visitor.Roles), csctest.ID("admin")+"[]")
	refused(away.present(t, security.Access), "invalid_grant").Has("used already")
	refused(away.exchange(t, visit.Access, home.issuer()), "invalid_request")

	away.admin(t, "GET", "/issuers/fire/logins", "").Want(200).Has(csctest.ID("admin"))
	away.trust(t, "fire", api.IssuerPartner, home.issuer(), "").Want(200)
	away.rejected(t, visit.Access, "log-in has ended")
}

func TestPartnerSpeaksOnlyForItsOwn(t *testing.T) {
	t.Parallel()
	s := start(t)
	p := newProvider(t, s)
	s.trust(t, "rail", api.IssuerPartner, p.URL, `,"domains":["rail.example.org"]`).Want(200)
	s.admin(t, "POST", "/users", `{"username":"guest","id":"sip:guest@rail.example.org"}`).Want(201)
	good := object{"aud": []string{"mcptt_client", s.issuer()}, "mcptt_id": "sip:driver@rail.example.org"}
	for _, wrong := range []object{
		{"mcptt_id": csctest.ID("alice")}, {"mcdata_id": csctest.ID("alice")}, {"mcptt_id": "sip:guest@rail.example.org"},
		{"mcptt_id": "sip:a@rail.example.org;x@mcx.example.org"}, {"mcptt_id": "sip:a@rail.example.org.invalid"}, {"mcptt_id": nil},
		{"aud": "mcptt_client"}, {"aud": s.issuer()}, {"sub": nil}, {"exp": 1}, {"exp": p.now().Add(48 * time.Hour).Unix()},
	} {
		refused(s.present(t, p.token(good, wrong)), "invalid_grant")
	}
	visit := granted(s.present(t, p.token(good)))
	refused(s.present(t, p.token(good)), "invalid_grant") // the same claims under another signature
	s.admin(t, "DELETE", "/issuers/rail/logins/"+s.accepted(t, visit.Access).Login, "").Want(204)
	s.rejected(t, visit.Access, "log-in has ended")
}
