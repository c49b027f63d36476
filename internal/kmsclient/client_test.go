package kmsclient_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/sakke"
)

const user = "sip:user@example.org"

var now = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// plainKMS has only /init, /keyprov and /certcache, as other vendors' do. change
// alters each answer, which keys then protect.
func plainKMS(t *testing.T, keys *kmsxml.TransportKeys, change func(*kmsxml.Response)) *kmsclient.Client {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	own := kmsxml.Certificate{KMSURI: "kms.example.org", KeyPeriod: 3600, PubEncKey: enc.Public().Bytes(), PubAuthKey: auth.Public().Bytes()}
	partner, d := own, must(own.Domain())
	partner.KMSURI = "kms.partner.example"
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		out := kmsxml.Response{UserURI: user, KMSURI: own.KMSURI, Time: now, URL: "http://" + r.Host + r.RequestURI}
		switch name, _, _ := strings.Cut(strings.TrimPrefix(r.RequestURI, kmsxml.Path+"/"), "/"); name {
		case "init":
			out.Kind, out.Certificates = kmsxml.Init, []kmsxml.Certificate{own}
		case "certcache":
			out.Kind, out.Certificates = kmsxml.CertCache, []kmsxml.Certificate{partner}
		case "keyprov":
			out.Kind, out.KeySets = kmsxml.KeyProv, []kmsxml.KeySet{kmsxml.KeySetOf(must(d.Issue(enc, auth, user, d.PeriodAt(now))), "")}
			change(&out)
		default:
			http.NotFound(w, r)
			return
		}
		w.Write(must(out.Encode(keys, false)))
	}))
	t.Cleanup(server.Close)
	return &kmsclient.Client{URL: server.URL + kmsxml.Path + "/", User: user, Transport: keys, Now: func() time.Time { return now },
		Token: func(context.Context) (string, error) { return "token", nil }}
}

func TestAKMSWithoutTheCertRequest(t *testing.T) {
	c := plainKMS(t, nil, func(*kmsxml.Response) {})
	must(c.KeySet(t.Context(), user, now))
	if d := must(c.Domain(t.Context(), "kms.partner.example", now)); d.KMSURI != "kms.partner.example" {
		t.Errorf("got %s", d.KMSURI)
	}
	if _, err := c.Domain(t.Context(), "kms.unknown.example", now); !errors.Is(err, keyring.ErrUnknownDomain) {
		t.Errorf("an unknown KMS: %v", err)
	}
	if _, err := c.KeySet(t.Context(), user, now.Add(time.Hour)); err == nil {
		t.Error("it takes the keys of another period")
	}
}

func TestAnswersThatAreRefused(t *testing.T) {
	keys := &kmsxml.TransportKeys{Transport: kmsxml.SharedKey{Secret: make([]byte, 32)}}
	foreign := must(sakke.GenerateMasterKey().Issue([]byte("x"))).Bytes()
	for want, change := range map[string]func(*kmsxml.Response){
		"receiver key was not issued": func(r *kmsxml.Response) { r.KeySets[0].RSK = foreign },
		"signing key was not issued":  func(r *kmsxml.Response) { r.KeySets[0].SSK[31] ^= 1 },
		"UserID is not":               func(r *kmsxml.Response) { r.KeySets[0].Period++ },
		"sent no key set":             func(r *kmsxml.Response) { r.KeySets[0].Revoked = true },
		"holds no <KmsKeyProv>":       func(r *kmsxml.Response) { r.Kind = "" },
		"error 7":                     func(r *kmsxml.Response) { r.ErrorCode, r.ErrorMessage = 7, "no" },
		"from this clock":             func(r *kmsxml.Response) { r.Time = now.Add(-time.Hour) },
		"another request":             func(r *kmsxml.Response) { r.URL += "0" },
	} {
		if _, err := plainKMS(t, keys, change).KeySet(t.Context(), user, now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q: %v", want, err)
		}
	}
}

func TestRefusalsAndRedirects(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		w.Header().Set("Retry-After", "2")
		http.Error(w, "go\x1b[2J away", http.StatusTemporaryRedirect)
	}))
	defer server.Close()
	c := &kmsclient.Client{URL: server.URL, Token: func(context.Context) (string, error) { return "token", nil }}
	_, err := c.Init(t.Context())
	if e, _ := errors.AsType[*kmsclient.Error](err); e == nil || *e != (kmsclient.Error{Status: 307, Message: "go [2J away", RetryAfter: 2 * time.Second}) {
		t.Errorf("got %#v", err)
	}
}
