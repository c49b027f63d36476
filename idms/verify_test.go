package idms_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/db"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func sign(algorithm jose.SignatureAlgorithm, key any, keyID string, claims map[string]any) string {
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, (&jose.SignerOptions{}).WithHeader("kid", keyID)))
	return must(jwt.Signed(signer).Claims(claims).Serialize())
}

func encode(claims map[string]any) string {
	return base64.RawURLEncoding.EncodeToString(must(json.Marshal(claims)))
}

func TestForgedTokens(t *testing.T) {
	t.Parallel()
	s := start(t)
	got := s.logIn(t, "alice")
	s.accepted(t, got.Access)
	parts, claims, keyID := strings.Split(got.Access, "."), part(t, got.Access, 1), part(t, got.Access, 0)["kid"].(string)
	publicKey := s.Do(t, "", "GET", "/idms/keys.pem", "").Want(200).Has("BEGIN PUBLIC KEY").Body
	asBob := part(t, got.Access, 1)
	asBob["mcptt_id"] = csctest.ID("bob")
	other := start(t)

	for name, c := range map[string][2]string{
		"alg none":                  {encode(map[string]any{"alg": "none", "kid": keyID}) + "." + parts[1] + ".", "public-key signature"},
		"HMAC with our public key":  {sign(jose.HS256, publicKey, keyID, claims), "public-key signature"},
		"another RSA key":           {sign(jose.RS256, must(rsa.GenerateKey(rand.Reader, 2048)), keyID, claims), "not ours"},
		"another kind of key":       {sign(jose.ES256, newKey(), keyID, claims), "not ours"},
		"a stale signature":         {parts[0] + "." + encode(asBob) + "." + parts[2], "not ours"},
		"no signature":              {parts[0] + "." + parts[1] + ".", "not ours"},
		"an ID token":               {got.ID, "not an access token"},
		"a refresh token":           {got.Refresh, "not a JWT"},
		"another system's":          {other.Token(t, "alice"), "issuer is not trusted"},
		"a token beyond the bounds": {strings.Repeat("a", 17<<10), "16 KiB"},
	} {
		t.Run(name, func(t *testing.T) { s.rejected(t, c[0], c[1]) })
	}
}

// A subscription learns of a change only through the topics that its check read.
func TestRecheckObservesWhatEndsIt(t *testing.T) {
	t.Parallel()
	s := start(t)
	var mu sync.Mutex
	var changed []string
	s.DB.OnChange(func(topics []string) { mu.Lock(); defer mu.Unlock(); changed = append(changed, topics...) })
	for _, c := range [][4]string{
		{"alice", "PATCH", "/users/alice", `{"disabled":true}`},
		{"bob", "DELETE", "/users/bob", ""},
		{"carol", "PATCH", "/users/carol", `{"id":"sip:c2@mcx.example.org"}`},
		{"dispatcher", "DELETE", "/users/dispatcher/logins/", ""},
		{csctest.MCXServer, "PATCH", "/clients/mcx-server", `{"disabled":true}`},
	} {
		var stored auth.Caller
		if err := json.Unmarshal(must(json.Marshal(s.accepted(t, s.Token(t, c[0])))), &stored); err != nil {
			t.Fatal(err)
		}
		s.wait(2 * time.Hour)
		var watched []string
		must(s.Verifier.Recheck(db.Observe(t.Context(), func(topic string) { watched = append(watched, topic) }), &stored))
		if strings.HasSuffix(c[2], "/") {
			c[2] += stored.Login
		}
		mu.Lock()
		changed = nil
		mu.Unlock()
		s.admin(t, c[1], c[2], c[3])
		csctest.Eventually(t, c[2]+" touches a watched topic", func() bool {
			mu.Lock()
			defer mu.Unlock()
			return slices.ContainsFunc(watched, func(topic string) bool { return slices.Contains(changed, topic) })
		})
		if _, err := s.Verifier.Recheck(t.Context(), &stored); !errors.Is(err, auth.ErrInvalidToken) {
			t.Errorf("after %s %s: %v", c[1], c[2], err)
		}
	}
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	a := start(t)
	b := a.node(t)
	keyOf := func(token string) string { return part(t, token, 0)["kid"].(string) }
	published := func() *csctest.Response { return b.Do(t, "", "GET", "/idms/jwks", "").Want(200) }
	before := a.logIn(t, "alice")
	oldKey := keyOf(before.Access)
	fixed := csctest.JSON[api.ServerToken](a.admin(t, "POST", "/clients/mcx-server/tokens", `{"days":1}`).Want(201))

	next := csctest.JSON[api.SigningKey](a.admin(t, "POST", "/signing-keys", "").Want(201))
	equal(t, "state", next.State, "announced")
	published().Has(oldKey, next.ID)
	a.wait(6 * time.Minute) // longer than others may cache the old set
	equal(t, "the key that signs", keyOf(b.logIn(t, "bob").Access), oldKey)
	a.wait(4*time.Minute - time.Second)
	last := b.logIn(t, "bob")
	a.wait(time.Second)
	after := granted(b.refresh(t, before.Refresh))
	equal(t, "the key that signs", keyOf(after.Access), next.ID)
	a.accepted(t, after.Access)

	a.wait(time.Hour)
	a.cleanUp(t)
	a.accepted(t, last.Access)
	a.wait(time.Hour)
	a.cleanUp(t)
	b.accepted(t, fixed.Token)
	a.wait(24 * time.Hour)
	a.cleanUp(t)
	published().Has(next.ID).Lacks(oldKey)

	// After a theft.
	stolen := a.logIn(t, "alice")
	b.accepted(t, stolen.Access)
	a.admin(t, "DELETE", "/signing-keys/"+next.ID, "").Want(409)
	a.wait(time.Second)
	a.admin(t, "POST", "/signing-keys", `{"immediately":true}`).Want(201).Has(`"signing"`)
	a.admin(t, "GET", "/signing-keys", "").Want(200).Has(`"retired"`)
	a.admin(t, "DELETE", "/signing-keys/"+next.ID, "").Want(204)
	b.rejected(t, stolen.Access, "not ours")
	b.accepted(t, granted(b.refresh(t, stolen.Refresh)).Access)
}

func BenchmarkVerify(b *testing.B) {
	s := start(b)
	token := s.Token(b, "alice")
	for b.Loop() {
		must(s.Verifier.Verify(b.Context(), token))
	}
}
