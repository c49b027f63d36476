package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/kms/mikey"
)

// kmsShareKeys has the server make up a TrK and an InK for an identity.
func kmsShareKeys(t *testing.T, s *csctest.Server, id string) *kmsxml.TransportKeys {
	t.Helper()
	made := csctest.JSON[api.TransportKeys](s.REST(t, s.Token(t, "admin"), "PUT", "/kms/transport-keys/"+id, `{"integrity_key":{}}`).Want(http.StatusOK))
	key := func(k api.SharedKey) kmsxml.SharedKey {
		return kmsxml.SharedKey{ID: mikey.KeyID(kmsMust(strconv.ParseUint(k.ID, 16, 32))), Secret: kmsMust(hex.DecodeString(k.Secret))}
	}
	return &kmsxml.TransportKeys{Transport: key(made.Transport), Integrity: key(*made.Integrity)}
}

func TestKMSSecurityExtension(t *testing.T) {
	t.Parallel()
	clock := newKMSClock()
	s := csctest.Start(t, clock.option)
	id, token, admin := csctest.ID("alice"), s.Token(t, "alice"), s.Token(t, "admin")
	request := kmsxml.Request{UserURI: id, KMSURI: s.KMSURI, Time: clock.now(), URL: "https://proxy.example/x" + kmsxml.Path + "/keyprov"}
	stranger := &kmsxml.TransportKeys{Transport: kmsxml.SharedKey{Secret: make([]byte, 32)}}
	kmsPost(t, s, token, "/keyprov", string(request.Sign(stranger))).Want(http.StatusForbidden).Has("no transport key")

	keys := kmsShareKeys(t, s, id)
	alice := s.KMSClient(t, "alice")
	alice.Transport = keys
	rsk := kmsMust(alice.KeySet(t.Context(), id, clock.now())).Receiver.Bytes()

	// A stolen token gets nothing in clear, whatever the request leaves out.
	signed := string(request.Sign(keys))
	for _, body := range []string{signed, "", string(request.Sign(nil))} {
		r := kmsPost(t, s, token, "/keyprov", body).Want(http.StatusOK).Lacks(`"KeyContentType"`, fmt.Sprintf("%X", rsk))
		if got := kmsMust(kmsxml.ParseResponse(r.Body, keys)); !bytes.Equal(got.KeySets[0].RSK, rsk) {
			t.Error("the wrapped key is another")
		}
	}

	changed := func(change func(*kmsxml.Request)) string {
		r := request
		change(&r)
		return string(r.Sign(keys))
	}
	payload := signed[strings.Index(signed, "<KmsRequest"):strings.Index(signed, "<Signature")]
	forged := strings.Replace(payload, "proxy.example", "forged.example", 1)
	wrongSecret := *keys
	wrongSecret.Integrity.Secret = make([]byte, 32)
	for _, c := range []struct {
		status     int
		want, body string
	}{
		{403, "value is wrong", string(request.Sign(&wrongSecret))},
		{403, "made with the key", string(request.Sign(&kmsxml.TransportKeys{Transport: keys.Transport}))},
		{403, "was changed", strings.Replace(signed, payload, forged, 1)},
		{403, "signed for the KMS", changed(func(r *kmsxml.Request) { r.KMSURI = "kms.other.example" })},
		{403, "another URL", changed(func(r *kmsxml.Request) { r.URL = s.KMSURL + "/init" })},
		{403, "time", changed(func(r *kmsxml.Request) { r.Time = r.Time.Add(-301 * time.Second) })},
		{403, "time", changed(func(r *kmsxml.Request) { r.Time = time.Time{} })},
		{400, "repeated", strings.Replace(signed, payload, forged+payload, 1)},
		{400, "out of place", strings.Replace(signed, payload, strings.Replace(forged, "xmldoc", "other", 1)+"<Aside>"+payload+"</Aside>", 1)},
		{403, "two elements", strings.Replace(signed, payload, payload+`<Aside Id="xmldoc"/>`, 1)},
	} {
		r := kmsPost(t, s, token, "/keyprov", c.body).Want(c.status)
		if got, err := kmsxml.ParseResponse(r.Body, keys); err != nil || !strings.Contains(got.ErrorMessage, c.want) {
			t.Errorf("want a signed error with %q: %v\n%s", c.want, err, r.Body)
		}
	}

	s.REST(t, admin, "GET", "/kms/transport-keys", "").Want(http.StatusOK).Has(id, keys.Transport.ID.String()).Lacks("secret")
	s.REST(t, admin, "GET", "/kms/transport-keys/"+id, "").Want(http.StatusOK).Has(keys.Integrity.ID.String()).Lacks("secret")
	s.REST(t, admin, "PUT", "/kms/transport-keys/"+id, `{"transport_key":{"secret":"c0ffee"}}`).Want(http.StatusUnprocessableEntity).Has("3 octets").Lacks("c0ffee")

	// A radio that has keys is not talked down to clear text either.
	s.REST(t, admin, "DELETE", "/kms/transport-keys/"+id, "").Want(http.StatusNoContent)
	s.REST(t, admin, "DELETE", "/kms/transport-keys/"+id, "").Want(http.StatusNotFound)
	if _, err := alice.KeySet(t.Context(), id, clock.now()); err == nil {
		t.Error("alice takes an unsigned answer")
	}
	if _, err := kmsxml.ParseResponse(kmsPost(t, s, token, "/keyprov", "").Want(http.StatusOK).Body, keys); !errors.Is(err, xmlsec.ErrSignature) {
		t.Errorf("after the keys are gone: %v", err)
	}
}

func TestKMSTransportKeysFollowTheirUser(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin := s.Token(t, "admin")
	s.REST(t, admin, "POST", "/users", `{"username":"dora","mcptt_id":"sip:p@x.example","mcvideo_id":"sip:v@x.example"}`).Want(http.StatusCreated)
	s.REST(t, admin, "PUT", "/kms/transport-keys/sip:p@x.example",
		`{"transport_key":{"id":"0000000C","name":"tk.12.dora@x.example","secret":"`+strings.Repeat("AB CD:", 16)+`"}}`).Want(http.StatusOK).Lacks("secret")
	keys := &kmsxml.TransportKeys{Transport: kmsxml.SharedKey{ID: 12, Name: "tk.12.dora@x.example", Secret: bytes.Repeat([]byte{0xAB, 0xCD}, 16)}}
	wrapped := func(scopes auth.Scopes) {
		t.Helper()
		r := kmsPost(t, s, s.ScopedToken(t, "dora", scopes), "/keyprov", "").Want(http.StatusOK).Has("<KeyName>tk.12.dora@x.example<")
		kmsMust(kmsxml.ParseResponse(r.Lacks(`"KeyContentType"`).Body, keys))
	}
	wrapped(auth.ScopeVideoKeys)
	s.REST(t, admin, "PATCH", "/users/dora", `{"mcptt_id":"sip:p2@x.example"}`).Want(http.StatusOK)
	wrapped(auth.ScopePTTKeys)
	s.REST(t, admin, "DELETE", "/users/dora", "").Want(http.StatusNoContent)
	s.REST(t, admin, "GET", "/kms/transport-keys", "").Has(`"items":[]`)
}

func TestKMSRenewsTransportKeys(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	id, admin := csctest.ID("alice"), s.Token(t, "admin")
	old := kmsShareKeys(t, s, id)
	start := func(keys *kmsxml.TransportKeys) (renewed *kmsxml.TransportKeys, err error) {
		c := s.KMSClient(t, "alice")
		c.Transport, c.Renewed = keys, func(k *kmsxml.TransportKeys) { renewed = k }
		_, err = c.Init(t.Context())
		return renewed, err
	}
	s.REST(t, admin, "POST", "/kms/transport-keys/"+id+"/renewal", "").Want(http.StatusOK).Has(`"renewing":true`)
	lost := kmsMust(start(old)) // as if this answer had not arrived
	s.REST(t, admin, "POST", "/kms/transport-keys/"+id+"/renewal", "").Want(http.StatusOK)
	renewed := kmsMust(start(old))
	if !bytes.Equal(lost.Transport.Secret, renewed.Transport.Secret) || bytes.Equal(renewed.Integrity.Secret, old.Integrity.Secret) {
		t.Fatalf("offered %v, then %v, for %v", lost, renewed, old)
	}
	if again := kmsMust(start(renewed)); again != nil {
		t.Error("the offer outlasts its use")
	}
	if _, err := start(old); kmsStatus(err) != http.StatusForbidden {
		t.Errorf("the old keys: %v", err)
	}
	s.REST(t, admin, "GET", "/kms/transport-keys/"+id, "").Has(renewed.Transport.ID.String()).Lacks("renewing")
}

func TestKMSLeavesNoKeyInTheDatabaseOrTheLog(t *testing.T) {
	t.Parallel()
	log := kmsMust(os.Create(filepath.Join(t.TempDir(), "log")))
	defer log.Close()
	s := csctest.StartWith(t, csctest.Config(t), slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	ctx, alice := t.Context(), s.KMSClient(t, "alice")
	alice.Transport = kmsShareKeys(t, s, alice.User)
	spk := csctest.JSON[api.SignallingKey](s.REST(t, s.Token(t, "admin"), "PUT", "/signalling-keys/"+csctest.ID("mcptt"), "{}").Want(http.StatusOK))
	secrets := [][]byte{alice.Transport.Transport.Secret, alice.Transport.Integrity.Secret, kmsMust(hex.DecodeString(spk.Secret))}
	for _, ks := range []*mikey.KeySet{kmsMust(alice.KeySet(ctx, alice.User, time.Time{})), kmsMust(s.Keyring.KeySet(ctx, csctest.ID("gms"), time.Now()))} {
		secrets = append(secrets, ks.Receiver.Bytes(), ks.Signer.SSK())
	}
	dump := string(kmsMust(os.ReadFile(log.Name())))
	for _, table := range kmsMust(pgx.CollectRows(kmsMust(s.DB.Query(ctx, `SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()`)), pgx.RowTo[string])) {
		dump += strings.Join(kmsMust(pgx.CollectRows(kmsMust(s.DB.Query(ctx, `SELECT t::text FROM `+table+` t`)), pgx.RowTo[string])), "\n")
	}
	if public := hex.EncodeToString(kmsMust(alice.Init(ctx)).PubAuthKey.Bytes()); !strings.Contains(dump, public) || !strings.Contains(dump, "/keyprov") {
		t.Fatal("the dump lacks what is not secret")
	}
	for i, secret := range secrets {
		for _, text := range []string{fmt.Sprintf("%x", secret), fmt.Sprintf("%X", secret), base64.StdEncoding.EncodeToString(secret)} {
			if strings.Contains(dump, text) || strings.Contains(dump, hex.EncodeToString([]byte(text))) {
				t.Errorf("secret %d can be read", i)
			}
		}
	}
}
