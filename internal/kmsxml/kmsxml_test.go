package kmsxml_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func counting(from, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(from + i)
	}
	return b
}

var (
	now = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	// keys are those of the vectors.
	keys = &kmsxml.TransportKeys{
		Transport: kmsxml.SharedKey{ID: 1, Secret: counting(0, 32)}, Integrity: kmsxml.SharedKey{ID: 2, Secret: counting(32, 32)}}
)

func TestSignedResponseVector(t *testing.T) {
	var v struct {
		Wrap   []struct{ Plaintext string } `json:"key_wrap"`
		Signed struct{ Document string }    `json:"signed_kms_response"`
	}
	if err := json.Unmarshal(testenv.ReadShared(t, "reference/vectors/xml-protection.json"), &v); err != nil {
		t.Fatal(err)
	}
	r := must(kmsxml.ParseResponse([]byte(v.Signed.Document), keys))
	for i, got := range [][]byte{r.KeySets[0].RSK, r.KeySets[0].SSK, r.KeySets[0].PVT} {
		if hex.EncodeToString(got) != v.Wrap[i].Plaintext {
			t.Errorf("key %d is %x", i, got)
		}
	}
	if _, got, _ := strings.Cut(string(must(r.Encode(keys, false))), "\n"); got != v.Signed.Document {
		t.Errorf("written again it is\n%s\nnot\n%s", got, v.Signed.Document)
	}
	if _, err := kmsxml.ParseResponse([]byte(v.Signed.Document), nil); err == nil || !strings.Contains(err.Error(), "no transport key") {
		t.Errorf("without the keys: %v", err)
	}
	if _, err := kmsxml.ParseResponse(must(r.Encode(nil, true)), keys); !errors.Is(err, xmlsec.ErrSignature) {
		t.Errorf("a holder of keys takes an unsigned response: %v", err)
	}
}

// That KMS gives dates no zone, keys no type and the UID in hex, whose
// characters it uses as the identifier.
func TestAnotherVendorsResponses(t *testing.T) {
	first := must(kmsxml.ParseResponse(testenv.ReadShared(t, "reference/documents/kms/init-response.xml"), nil))
	if want := time.Date(2021, 5, 10, 11, 23, 2, 0, time.UTC); first.Kind != kmsxml.Init || !first.Time.Equal(want) {
		t.Errorf("read %+v", first)
	}
	d := must(first.Certificates[0].Domain())
	ks := must(kmsxml.ParseResponse(testenv.ReadShared(t, "reference/documents/kms/keyprov-response.xml"), nil)).KeySets[0]
	if uid := d.UID("alice@org.com", 625); !bytes.Equal(ks.UID, uid[:]) {
		t.Errorf("the UID is %x", ks.UID)
	}
	id := []byte(hex.EncodeToString(ks.UID))
	_, err := eccsi.ParseSigningKey(d.PubAuthKey, id, ks.SSK, ks.PVT)
	if err = errors.Join(err, must(sakke.ParseReceiverKey(d.PubEncKey, id, ks.RSK)).Validate()); err != nil {
		t.Error(err)
	}
}

func responses() []kmsxml.Response {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	own := kmsxml.Certificate{KMSURI: "kms.example.org", KeyPeriod: mikey.DefaultKeyPeriod, PubEncKey: enc.Public().Bytes(), PubAuthKey: auth.Public().Bytes()}
	full := own
	full.External, full.Gateway, full.Revoked, full.CertURI, full.Issuer = true, true, true, "cert1", "Fire & <Rescue>"
	full.ValidFrom, full.ValidTo, full.KeyOffset, full.Domains = now, now.Add(time.Hour), 9, []string{"a.example", "b.example"}
	ks := kmsxml.KeySetOf(must(must(own.Domain()).Issue(enc, auth, "sip:a&b@example.org", 1500)), "cert1")
	all := []kmsxml.Response{
		{Kind: kmsxml.Init, Certificates: []kmsxml.Certificate{own}},
		{Kind: kmsxml.KeyProv, KeySets: []kmsxml.KeySet{ks, ks}},
		{Kind: kmsxml.CertCache, Certificates: []kmsxml.Certificate{full, own}, CacheNum: 7},
		{Kind: kmsxml.CertCache},
		{ErrorCode: 403, ErrorMessage: "not <you>"},
		{},
	}
	for i := range all {
		r := &all[i]
		r.UserURI, r.KMSURI, r.Time, r.URL = ks.UserURI, own.KMSURI, now, "https://kms.example.org"+kmsxml.Path+"/init"
	}
	return all
}

func TestEveryMessageIsValidAndReadsBack(t *testing.T) {
	check := func(r kmsxml.Response, keys *kmsxml.TransportKeys, wrapper bool) {
		t.Helper()
		body := must(r.Encode(keys, wrapper))
		testenv.Valid(t, "kms/kms-interface.xsd", body)
		if got, err := kmsxml.ParseResponse(body, keys); !reflect.DeepEqual(got, &r) {
			t.Errorf("%s\nreads as %+v, %v", body, got, err)
		}
	}
	for _, r := range responses() {
		check(r, nil, false)
		check(r, nil, true)
		check(r, &kmsxml.TransportKeys{Transport: kmsxml.SharedKey{Name: "tk.12.user@example.org", Secret: counting(9, 32)}}, false)
		if r.Kind == kmsxml.Init || r.Kind == kmsxml.KeyProv {
			r.Renewal = &kmsxml.TransportKeys{
				Transport: kmsxml.SharedKey{ID: 3, Secret: counting(1, 32)}, Integrity: kmsxml.SharedKey{ID: 4, Secret: counting(2, 16)}}
		}
		check(r, keys, false)
		for _, c := range r.Certificates {
			testenv.Valid(t, "kms/kms-interface.xsd", c.Document())
		}
	}
	testenv.Valid(t, "kms/kms-interface.xsd", (&kmsxml.Request{UserURI: "u", KMSURI: "k", Time: now, URL: "l"}).Sign(keys))
}

// Signing uses no canonicalizer, so whatever text is written must be canonical.
func TestAnyTextIsSignedInCanonicalForm(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.OneOf(rapid.Rune(), rapid.RuneFrom([]rune("<>&\"'\r\n\t\x00]")))).Draw(t, "text")
		r := kmsxml.Response{UserURI: "u", KMSURI: "k", URL: text + "\xff", ErrorCode: 400, ErrorMessage: text}
		if _, err := kmsxml.ParseResponse(must(r.Encode(keys, false)), keys); err != nil {
			t.Fatal(err)
		}
	})
}

func TestCertificateFaultsAreNamed(t *testing.T) {
	good := string(responses()[2].Certificates[0].Document())
	for _, c := range []struct{ old, changed, want string }{
		{"<UserIdFormat>2", "<UserIdFormat>1", "<UserIdFormat>"},
		{"<ParameterSet>1", "<ParameterSet>2", "<ParameterSet>"},
		{"2592000", "30 days", "<UserKeyPeriod>"},
		{"<PubAuthKey>04", "<PubAuthKey>4", "<PubAuthKey>"},
		{"<ValidTo>", "<ValidTo>x", "<ValidTo>"},
		{"<Revoked>true", "<Revoked>yes", "<Revoked>"},
		{"kms.example.org", "", "<KmsUri>"},
		{"KmsCertificate", "Certificate", "no <KmsCertificate>"},
	} {
		if _, err := kmsxml.ParseCertificates([]byte(strings.ReplaceAll(good, c.old, c.changed))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v", c.changed, err)
		}
	}
}

func TestCertificateInForce(t *testing.T) {
	all := []kmsxml.Certificate{
		{KMSURI: "a", CertURI: "second", ValidFrom: now, ValidTo: now.Add(time.Hour)},
		{KMSURI: "a", CertURI: "first"},
		{KMSURI: "a", CertURI: "revoked", ValidFrom: now.Add(time.Minute), Revoked: true},
		{KMSURI: "b", CertURI: "other", ValidFrom: now.Add(time.Minute)},
	}
	for after, want := range map[time.Duration]string{-1: "first", 0: "second", time.Hour + time.Second - 1: "second", time.Hour + time.Second: "first"} {
		if got := kmsxml.InForce(all, "a", now.Add(after)); got.CertURI != want {
			t.Errorf("after %v it is %s", after, got.CertURI)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	r := responses()[1]
	r.Renewal = keys
	if got := fmt.Sprintf("%+v %#v %v", r, *keys, keys); strings.Contains(got, "Secret") || strings.Contains(got, "RSK") || strings.Contains(got, "1 2 3") {
		t.Error(got)
	}
}

func FuzzParse(f *testing.F) {
	request := kmsxml.Request{UserURI: "sip:user@example.org", KMSURI: "kms.example.org", Time: now, URL: kmsxml.Path + "/init"}
	f.Add(request.Sign(keys))
	for _, r := range responses() {
		f.Add(must(r.Encode(keys, false)))
		f.Add(must(r.Encode(nil, false)))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		_, _ = kmsxml.ParseResponse(body, nil)
		_, _ = kmsxml.ParseResponse(body, keys)
		if r, err := kmsxml.ParseRequest(body); err == nil && r.Verify(keys) == nil && !bytes.Equal(r.Sign(keys), request.Sign(keys)) {
			t.Fatalf("%+v passes for signed", r)
		}
	})
}
