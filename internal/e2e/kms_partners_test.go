package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/mikey"
)

const kmsPartner = "https://kms.police.example/mc"

// kmsStartPartner runs another security domain, with other key periods.
func kmsStartPartner(t *testing.T, options ...csctest.Option) *csctest.Server {
	return csctest.Start(t, append(options, func(c *server.Config) {
		c.KMS.URI, c.KMS.Period, c.KMS.Offset = kmsPartner, 16777215*time.Second, time.Hour
	})...)
}

func kmsTrust(t *testing.T, s, partner *csctest.Server) {
	t.Helper()
	certificate := partner.REST(t, partner.Token(t, "admin"), "GET", "/kms/certificate", "").Want(http.StatusOK)
	s.REST(t, s.Token(t, "admin"), "POST", "/kms/partners", string(certificate.Body)).Want(http.StatusCreated)
}

func kmsImport(t *testing.T, s *csctest.Server, file []byte) *csctest.Response {
	t.Helper()
	return s.REST(t, s.Token(t, "admin"), "POST", "/kms/partner-import", string(file), "Content-Type: application/xml")
}

func TestKMSPartnerCertificates(t *testing.T) {
	t.Parallel()
	clock := newKMSClock()
	s, police := csctest.Start(t, clock.option), kmsStartPartner(t, clock.option)
	admin, alice := s.Token(t, "admin"), s.Token(t, "alice")
	kmsTrust(t, s, police)
	kmsTrust(t, s, police)
	ours := s.REST(t, admin, "GET", "/kms/certificate.xml", "").Want(http.StatusOK).Body
	asNotepadSavesIt := kmsMust(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(ours))
	kmsImport(t, police, asNotepadSavesIt).Want(http.StatusCreated)
	kmsSend(t, mikey.PCK, s.KMSClient(t, "alice"), police.KMSClient(t, "bob"), nil)

	kmsImport(t, s, ours).Want(http.StatusConflict)
	kmsImport(t, s, []byte("<html/>")).Want(http.StatusUnprocessableEntity)
	kmsImport(t, s, testenv.ReadShared(t, "reference/documents/kms/init-response.xml")).Want(http.StatusCreated).Has("localhost:8080")
	if cache := kmsRead(kmsPost(t, s, alice, "/certcache/1", "")); len(cache.Certificates) != 2 || !cache.Certificates[0].External || cache.CacheNum != 4 {
		t.Errorf("the cache is %+v", cache)
	}
	page := csctest.JSON[api.Page[api.KMSCertificate]](s.REST(t, admin, "GET", "/kms/partners?limit=1", ""))
	s.REST(t, admin, "GET", "/kms/partners?cursor="+page.Next, "").Has("localhost:8080").Lacks(kmsPartner)
	s.REST(t, admin, "GET", "/kms/partners?search=POLICE", "").Has(kmsPartner).Lacks("localhost:8080")

	post := func(change func(*api.KMSCertificate)) *csctest.Response {
		c := page.Items[0]
		c.Fingerprint = ""
		change(&c)
		return s.REST(t, admin, "POST", "/kms/partners", string(kmsMust(json.Marshal(c))))
	}
	for want, change := range map[string]func(*api.KMSCertificate){
		"sakke: public key": func(c *api.KMSCertificate) { c.PubEncKey = "04" + strings.Repeat("00", 256) }, // of order 2
		"eccsi: public key": func(c *api.KMSCertificate) { c.PubAuthKey = "04" + strings.Repeat("01", 64) }, // off the curve
		"hexadecimal":       func(c *api.KMSCertificate) { c.PubAuthKey = "xyz" },
		"fingerprint":       func(c *api.KMSCertificate) { c.Fingerprint = "00" },
		"key period":        func(c *api.KMSCertificate) { c.KeyPeriod = 0 },
		"not a URI":         func(c *api.KMSCertificate) { c.KMSURI = "kms\x00" },
		"ends before":       func(c *api.KMSCertificate) { c.ValidFrom, c.ValidTo = clock.now(), clock.now().Add(-time.Hour) },
	} {
		post(change).Want(http.StatusUnprocessableEntity).Has(want)
	}

	const escaped = "https%3A%2F%2Fkms.police.example%2Fmc"
	kmsPost(t, s, alice, "/cert/"+escaped, "").Want(http.StatusOK).Has(`Role="External"`)
	post(func(c *api.KMSCertificate) { c.Revoked = true }).Want(http.StatusCreated)
	kmsPost(t, s, alice, "/cert/"+escaped, "").Want(http.StatusNotFound)
	kmsPost(t, s, alice, "/certcache", "").Has("<Revoked>true<")
	_, inProcess := s.Keyring.Domain(t.Context(), kmsPartner, clock.now())
	_, overHTTP := s.KMSClient(t, "alice").Domain(t.Context(), kmsPartner, clock.now())
	if !errors.Is(inProcess, keyring.ErrUnknownDomain) || !errors.Is(overHTTP, keyring.ErrUnknownDomain) {
		t.Errorf("a revoked certificate gives %v and %v", inProcess, overHTTP)
	}
	s.REST(t, admin, "DELETE", "/kms/partners/"+escaped, "").Want(http.StatusNoContent)
	s.REST(t, admin, "DELETE", "/kms/partners/"+escaped, "").Want(http.StatusNotFound)
	kmsPost(t, s, alice, "/certcache", "").Lacks(kmsPartner)
}

func TestKMSStandsApart(t *testing.T) {
	t.Parallel()
	ctx, clock, sealKey := t.Context(), newKMSClock(), filepath.Join(t.TempDir(), "kms.key")
	// The first start, with everything on one node, registers the GMS.
	first := csctest.Start(t, clock.option, func(c *server.Config) { c.KMS.SealKeyFile = sealKey })
	first.RegisterGMS(t)
	keys := kmsShareKeys(t, first, csctest.ID("gms"))
	kms := first.Node(t, func(c *server.Config) {
		c.Services, c.Storage.SealKeyFile = []server.Service{server.ServeKMS}, filepath.Join(t.TempDir(), "absent")
	})
	config := first.Config
	config.HTTP, config.SIP.SIP, config.KMS.SealKeyFile = "127.0.0.1:0", "127.0.0.1:0", ""
	if _, err := server.Start(ctx, config, pgtest.Log(t)); err == nil || !strings.Contains(err.Error(), "the KMS's seal key") {
		t.Errorf("the main seal key opens the master secrets: %v", err)
	}
	s := first.Restart(t, func(c *server.Config) {
		c.KMS.SealKeyFile, c.KMS.URL, c.KMS.ClientID, c.KMS.ClientSecret = "", kms.URL, "gms", csctest.Password
		c.KMS.TransportKey = fmt.Sprintf("%s:%x", keys.Transport.ID, keys.Transport.Secret)
		c.KMS.IntegrityKey = fmt.Sprintf("%s:%x", keys.Integrity.ID, keys.Integrity.Secret)
	})
	admin := s.Token(t, "admin")
	s.Do(t, admin, "POST", "/keymanagement/identity/v1/init", "").Lacks("KmsCertificate")
	if !strings.HasPrefix(s.KMSURL, kms.URL) {
		t.Errorf("radios are sent to %s", s.KMSURL)
	}

	sameKeys := func(at time.Time) {
		t.Helper()
		for _, id := range []string{csctest.ID("gms"), csctest.ID("cms")} {
			if got, want := kmsMust(s.Keyring.KeySet(ctx, id, at)), kmsMust(kms.Keyring.KeySet(ctx, id, at)); !bytes.Equal(got.Receiver.Bytes(), want.Receiver.Bytes()) {
				t.Errorf("%s has other keys over HTTP", id)
			}
		}
	}
	sameKeys(clock.now())
	if _, err := s.Keyring.KeySet(ctx, csctest.ID("alice"), clock.now()); kmsStatus(err) != http.StatusForbidden {
		t.Errorf("the node asks for a user's keys: %v", err)
	}

	police := kmsStartPartner(t)
	kms.REST(t, admin, "POST", "/kms/partners", string(police.REST(t, police.Token(t, "admin"), "GET", "/kms/certificate", "").Body)).Want(http.StatusCreated)
	knowsPartner := func() bool {
		_, err := s.Keyring.Domain(ctx, kmsPartner, clock.now())
		return err == nil
	}
	csctest.Eventually(t, "the node knows the partner", knowsPartner)
	kms.REST(t, admin, "POST", "/kms/master-change", "").Want(http.StatusOK)
	clock.move(kmsPeriod)
	sameKeys(clock.now())

	// Without the KMS the node goes on with what it holds, and then catches up.
	kms.Close()
	if _, err := s.Keyring.KeySet(ctx, csctest.ID("gms"), clock.now()); err != nil || !knowsPartner() {
		t.Errorf("during the outage: %v", err)
	}
	clock.move(kmsPeriod)
	if _, err := s.Keyring.KeySet(ctx, csctest.ID("gms"), clock.now()); !db.Unavailable(err) || !errors.Is(err, keyring.ErrUnavailable) {
		t.Errorf("keys that are not held: %v", err)
	}
	kms = kms.Restart(t)
	sameKeys(clock.now())
}

func TestKMSStandsApartFromARadiosGMS(t *testing.T) {
	t.Parallel()
	first := csctest.Start(t)
	token := kmsMust(first.KMSClient(t, "gms").Token(t.Context()))
	kms := first.Node(t, func(c *server.Config) { c.Services = []server.Service{server.ServeKMS} })
	s := first.Restart(t, func(c *server.Config) { c.KMS.URL, c.KMS.Token = kms.URL, token })
	s.Radio(t, "alice", client.Options{Protect: true}).AwaitKey(csctest.North, nil)
}
