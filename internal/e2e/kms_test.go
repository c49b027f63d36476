package e2e

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

func kmsMust[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const kmsPeriod = mikey.DefaultKeyPeriod * time.Second

// kmsClock stands still until it is moved. It begins in the middle of a key period.
type kmsClock struct{ unix atomic.Int64 }

func newKMSClock() *kmsClock {
	c, d := &kmsClock{}, mikey.Domain{KeyPeriod: mikey.DefaultKeyPeriod}
	c.unix.Store(d.PeriodStart(d.PeriodAt(time.Now())).Add(kmsPeriod / 2).Unix())
	return c
}

func (c *kmsClock) now() time.Time               { return time.Unix(c.unix.Load(), 0) }
func (c *kmsClock) move(d time.Duration)         { c.unix.Add(int64(d / time.Second)) }
func (c *kmsClock) option(config *server.Config) { config.Now = c.now }

func kmsPost(t *testing.T, s *csctest.Server, token, path, body string) *csctest.Response {
	t.Helper()
	r := s.Do(t, token, http.MethodPost, kmsxml.Path+path, body)
	if r.Header.Get("Cache-Control") != "no-store" || r.Header.Get("Content-Length") == "" {
		t.Errorf("%s: the headers are %v", path, r.Header)
	}
	if r.Header.Get("Content-Type") == kmsxml.MediaType {
		testenv.Valid(t, "kms/kms-interface.xsd", r.Body)
	}
	return r
}

func kmsRead(r *csctest.Response) *kmsxml.Response {
	return kmsMust(kmsxml.ParseResponse(r.Want(http.StatusOK).Body, nil))
}

func kmsStatus(err error) int {
	if e, ok := errors.AsType[*kmsclient.Error](err); ok {
		return e.Status
	}
	return 0
}

// kmsSend passes a key from one holder of identity keys to another, each using
// only what its own client gets from the KMS.
func kmsSend(t *testing.T, purpose mikey.Purpose, from, to *kmsclient.Client, params *mikey.Params) *mikey.Params {
	t.Helper()
	ctx, now, key := t.Context(), from.Now(), mikey.GenerateKey(purpose)
	sender, receiver := kmsMust(from.KeySet(ctx, from.User, now)), kmsMust(to.KeySet(ctx, to.User, now))
	d := kmsMust(from.Domain(ctx, receiver.Domain.KMSURI, now))
	m := kmsMust(mikey.Parse(kmsMust(sender.Seal(kmsMust(d.Encapsulate(key, to.User, d.PeriodAt(now), sakke.Standard)), params, now, mikey.Options{})), now))
	got, params, err := kmsMust(m.Verify(kmsMust(to.Domain(ctx, m.Initiator.KMSURI, m.Time)), from.User)).Open(receiver)
	if err != nil || !got.Equal(key) || m.CSBID.Purpose() != purpose {
		t.Fatalf("sent %v, received %v: %v", key, got, err)
	}
	return params
}

func kmsOverTLS(t *testing.T, name string) {
	t.Parallel()
	plain, cert := csctest.Start(t), csctest.NewCertificate(t, "kms.example.org")
	c := plain.KMSClient(t, name)
	secure := plain.Node(t, func(c *server.Config) { c.TLSCert, c.TLSKey = cert.CertFile, cert.KeyFile })
	secure.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: cert.Pool, MinVersion: tls.VersionTLS13}}
	c.URL, c.HTTP = secure.URL, secure.Client
	csctest.DownloadKeys(t, c)
}

func TestETSI_103564_7_10_4(t *testing.T) { kmsOverTLS(t, "alice") }
func TestETSI_103564_7_10_5(t *testing.T) { kmsOverTLS(t, csctest.MCXServer) }
func TestETSI_103564_7_10_6(t *testing.T) { kmsOverTLS(t, "gms") }

// The CSK upload, as far as the message goes: REGISTER belongs to the MCX server.
func TestETSI_103564_7_10_7(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, newKMSClock().option)
	kmsSend(t, mikey.CSK, s.KMSClient(t, "alice"), s.KMSClient(t, csctest.MCXServer), nil)
}

// The MuSiK download, as far as the message goes, and with it the other keys
// that an MCX server or a radio sends.
func TestETSI_103564_7_10_9(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, newKMSClock().option)
	mcx, alice := s.KMSClient(t, csctest.MCXServer), s.KMSClient(t, "alice")
	if p := kmsSend(t, mikey.MuSiK, mcx, alice, &mikey.Params{Groups: []string{csctest.North}}); len(p.Groups) != 1 || p.Groups[0] != csctest.North {
		t.Errorf("the MuSiK is for %q", p.Groups)
	}
	kmsSend(t, mikey.MSCCK, mcx, alice, &mikey.Params{})
	kmsSend(t, mikey.PCK, s.KMSClient(t, "bob"), alice, &mikey.Params{})
}

func TestKMSRequests(t *testing.T) {
	t.Parallel()
	clock := newKMSClock()
	s := csctest.Start(t, clock.option)
	alice, id := s.Token(t, "alice"), csctest.ID("alice")
	at := func(d time.Duration) string { return fmt.Sprintf("/%016x", mikey.NTP(clock.now().Add(d))) }

	first := kmsRead(kmsPost(t, s, alice, "/init", ""))
	if c := first.Certificates[0]; first.UserURI != id || first.KMSURI != "kms."+csctest.Domain || c.KMSURI != first.KMSURI ||
		first.URL != s.URL+kmsxml.Path+"/init" || !first.Time.Equal(clock.now()) || c.External || c.KeyPeriod != 2592000 {
		t.Errorf("/init gave %+v", first)
	}
	present := kmsMust(first.Certificates[0].Domain()).PeriodAt(clock.now())
	for path, period := range map[string]uint64{
		"/keyprov": present, "/keyprov/": present, "//keyprov?x=y": present, kmsxml.Path + "/keyprov": present,
		"/keyprov/" + id: present, "/keyprov/" + url.QueryEscape(id): present,
		"/keyprov/" + id + at(-kmsPeriod): present - 1, "/keyprov/" + url.QueryEscape(id) + strings.ToUpper(at(0)): present,
	} {
		sets := kmsRead(kmsPost(t, s, alice, path, "")).KeySets
		if len(sets) != 1 || sets[0].UserURI != id || sets[0].Period != period || sets[0].ValidTo.Sub(sets[0].ValidFrom) != kmsPeriod-time.Second {
			t.Errorf("%s gave %v", path, sets)
		}
	}
	for _, path := range []string{"/certcache", "/certcache/1"} {
		kmsPost(t, s, alice, path, "").Want(http.StatusOK).Has(`<KmsCertCache CacheNum="1" Version="1.0.0"></KmsCertCache>`)
	}
	kmsPost(t, s, alice, "/cert/kms."+csctest.Domain, "").Want(http.StatusOK).Has(`Role="Root"`)
	kmsPost(t, s, alice, "/redirect", "<KmsRequest><KrrList/></KmsRequest>").Want(http.StatusOK).Lacks("KmsMessage", "KmsError")

	// Streamwide's secured mode: unsigned, and wrong in all that it need not be right in.
	kmsPost(t, s, alice, "/keyprov/"+id, `<SignedKmsRequest><KmsRequest Version="1.0.0"><UserUri>`+id+`</UserUri><KmsUri>http://kms:8080</KmsUri>
		<Time>2001-01-01T01:01:01</Time><ClientReqUrl>http://kms:8080/keyprov</ClientReqUrl><TrK-ID>x</TrK-ID></KmsRequest></SignedKmsRequest>`).
		Want(http.StatusOK).Has(`:1.0"><KmsResponse `, "<ClientReqUrl>http://kms:8080/keyprov<", `xsi:type="KeyContentType"`).Lacks("Signature")

	for _, c := range []struct {
		path, body string
		status     int
	}{
		{"/keyprov/" + csctest.ID("bob"), "", 403},
		{"/keyprov/" + csctest.ID("Alice"), "", 403},
		{"/keyprov/alice@" + csctest.Domain, "", 403},
		{"/keyprov/" + csctest.ID("gms"), "", 403},
		{"/keyprov/%3Cx%3E%00%FF", "", 403},
		{"/keyprov", "<KmsRequest><UserUri>" + csctest.ID("bob") + "</UserUri></KmsRequest>", 403},
		{"/keyprov/" + id + at(kmsPeriod), "", 403},
		{"/keyprov/" + id + at(-2*kmsPeriod), "", 403},
		{"/keyprov/" + id + "/tomorrow", "", 400},
		{"/keyprov", "<KmsRequest>", 400},
		{"/keyprov", `<!DOCTYPE x [<!ENTITY a "b">]><KmsRequest/>`, 400},
		{"/keyprov", strings.Repeat(" ", 64<<10+1), 413},
		{"/certcache/latest", "", 400},
		{"/cert/kms.unknown.example", "", 404},
		{"/lookup/" + id, "", 404},
		{"/init/more", "", 404},
		{"", "", 404},
	} {
		kmsPost(t, s, alice, c.path, c.body).Want(c.status).Has(fmt.Sprintf("<ErrorCode>%d<", c.status)).Lacks("KmsMessage")
	}
	for token, status := range map[string]int{"": 401, alice[:len(alice)-4]: 401, s.ScopedToken(t, "alice", ^auth.KeyScopes): 403} {
		if r := kmsPost(t, s, token, "/keyprov", "").Want(status); r.Header.Get("WWW-Authenticate") == "" {
			t.Errorf("the %d has no challenge", status)
		}
	}
	s.Do(t, alice, http.MethodGet, kmsxml.Path+"/init", "").Want(http.StatusMethodNotAllowed)
	for _, name := range []string{"admin", csctest.MCXServer} { // no role opens another's keys
		kmsPost(t, s, s.Token(t, name), "/keyprov/"+id, "").Want(http.StatusForbidden)
		kmsPost(t, s, s.Token(t, name), "/keyprov/"+csctest.ID("gms"), "").Want(http.StatusForbidden)
	}

	clock.move(kmsPeriod/2 - 23*time.Hour)
	alice = s.Token(t, "alice")
	kmsPost(t, s, alice, "/keyprov/"+id+at(24*time.Hour), "").Want(http.StatusOK).Has(fmt.Sprintf("<KeyPeriodNo>%d<", present+1))
	kmsPost(t, s, alice, "/keyprov/"+id+at(kmsPeriod+24*time.Hour), "").Want(http.StatusForbidden)

	var issues int
	err := s.DB.QueryRow(t.Context(), `SELECT count(*) FROM history WHERE kind = 'key' AND action = 'issue' AND route = 'kms' AND actor = 'alice' AND subject = $1`, id).Scan(&issues)
	if issues != 10 {
		t.Errorf("%d of 10 key sets are on record: %v", issues, err)
	}
}

func TestKMSIssuesNoKeyOffTheRecord(t *testing.T) {
	t.Parallel()
	s, ctx := csctest.Start(t), t.Context()
	const each = 15
	var fleet errgroup.Group
	for _, name := range []string{"alice", "bob", "carol"} {
		c := s.KMSClient(t, name)
		c.Unvalidated = true
		for range each {
			fleet.Go(func() error { _, err := c.KeySets(ctx); return err })
		}
	}
	var recorded int
	err := errors.Join(fleet.Wait(), s.DB.QueryRow(ctx, `SELECT count(*) FROM history WHERE action = 'issue' AND subject LIKE 'sip:' || actor || '@%'`).Scan(&recorded))
	if err != nil || recorded != 3*each {
		t.Errorf("%d key sets are on record under their holder's name: %v", recorded, err)
	}
	kmsMust(s.DB.Exec(ctx, `ALTER TABLE history ADD CHECK (action <> 'issue') NOT VALID`))
	kmsPost(t, s, s.Token(t, "alice"), "/keyprov", "").Want(http.StatusInternalServerError).Lacks("KmsKeySet")
}

func TestKMSGivesEachServiceIDItsOwnKeys(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.KMS.Identities = []string{"https://gms.example.org/a+b"} })
	admin := s.Token(t, "admin")
	s.REST(t, admin, "POST", "/users", `{"username":"dora","mcptt_id":"sip:d+1@x.example","mcvideo_id":"sip:v@x.example","mcdata_id":"sip:d+1@x.example"}`).Want(http.StatusCreated)
	if sets := kmsMust(s.KMSClient(t, "dora").KeySets(t.Context())); len(sets) != 2 || sets[0].URI != "sip:d+1@x.example" || sets[1].URI != "sip:v@x.example" {
		t.Errorf("dora has %v", sets)
	}
	ptt := s.ScopedToken(t, "dora", auth.ScopePTTKeys|auth.ScopeVideo)
	kmsPost(t, s, ptt, "/keyprov/sip:d+1@x.example", "").Want(http.StatusOK)
	kmsPost(t, s, ptt, "/keyprov/sip:v@x.example", "").Want(http.StatusForbidden)

	gms := s.KMSClient(t, "gms")
	for _, id := range []string{csctest.ID("cms"), "https://gms.example.org/a+b"} {
		kmsMust(gms.KeySet(t.Context(), id, time.Now()))
		kmsPost(t, s, kmsMust(gms.Token(t.Context())), "/keyprov/"+id, "").Want(http.StatusOK)
	}
	if _, err := gms.KeySet(t.Context(), csctest.ID("alice"), time.Now()); kmsStatus(err) != http.StatusForbidden {
		t.Errorf("the GMS asks for alice's keys: %v", err)
	}

	// With a full-width letter, this ID has alice's UID.
	s.REST(t, admin, "POST", "/users", `{"username":"eve","mcptt_id":"sip:ａlice@`+csctest.Domain+`"}`).Want(http.StatusUnprocessableEntity)
}

func TestKMSMasterSecretsChangeAtABoundary(t *testing.T) {
	t.Parallel()
	clock := newKMSClock()
	s := csctest.Start(t, clock.option)
	other, ctx, id := s.Node(t), t.Context(), csctest.ID("alice")
	rest := func(method, path string) *csctest.Response { return s.REST(t, s.Token(t, "admin"), method, path, "") }
	// Her client outlives the change, with the certificate that it first fetched.
	alice := other.KMSClient(t, "alice")
	move := func(d time.Duration) { clock.move(d); alice.Token = other.KMSClient(t, "alice").Token }
	old := kmsMust(alice.KeySet(ctx, id, clock.now()))

	rest("DELETE", "/kms/master-change").Want(http.StatusConflict)
	rest("POST", "/kms/master-change").Want(http.StatusOK)
	rest("DELETE", "/kms/master-change").Want(http.StatusNoContent)
	rest("POST", "/kms/master-change").Want(http.StatusOK)
	state := csctest.JSON[api.KMS](rest("POST", "/kms/master-change").Want(http.StatusOK))
	if len(state.Certificates) != 2 || !state.MasterChange.Equal(state.Next.From) || !state.Certificates[0].ValidTo.Equal(state.Current.To) ||
		state.Current.Holders == 0 || !state.Previous.Open || state.Next.Open {
		t.Fatalf("the state is %+v", state)
	}
	if again := kmsMust(alice.KeySet(ctx, id, clock.now())); !bytes.Equal(again.Receiver.Bytes(), old.Receiver.Bytes()) {
		t.Error("the keys changed within a period")
	}

	move(kmsPeriod/2 - time.Hour)
	next := kmsMust(alice.KeySet(ctx, id, state.Next.From))
	if got := fmt.Sprintf("%X", next.Domain.PubEncKey.Bytes()); got != state.Certificates[1].PubEncKey || got == state.Certificates[0].PubEncKey {
		t.Error("the next period's keys are not under the new secrets")
	}
	// Keys are out, so that period's secrets stay, and a further change comes after it.
	rest("DELETE", "/kms/master-change").Want(http.StatusConflict)
	if later := csctest.JSON[api.KMS](rest("POST", "/kms/master-change")).Certificates; len(later) != 3 ||
		later[1].Fingerprint != state.Certificates[1].Fingerprint || !later[2].ValidFrom.Equal(state.Next.From.Add(kmsPeriod)) {
		t.Errorf("the certificates are %+v", later)
	}

	move(2 * time.Hour)
	kmsSend(t, mikey.PCK, s.KMSClient(t, "bob"), alice, nil)
	if past := kmsMust(s.KMSClient(t, "alice").KeySet(ctx, id, state.Current.To)); !bytes.Equal(past.Receiver.Bytes(), old.Receiver.Bytes()) {
		t.Error("the previous period's keys are not those that were issued then")
	}
	if own := kmsMust(other.Keyring.KeySet(ctx, csctest.ID("gms"), clock.now())); !bytes.Equal(own.Domain.PubEncKey.Bytes(), next.Domain.PubEncKey.Bytes()) {
		t.Error("the GMS keeps to the old secrets")
	}
}

func TestKMSKeepsItsDomain(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	before := kmsRead(kmsPost(t, s, s.Token(t, "alice"), "/init", "")).Certificates[0]
	s = s.Restart(t)
	if after := kmsRead(kmsPost(t, s, s.Token(t, "alice"), "/init", "")).Certificates[0]; !after.Equal(before) {
		t.Error("the certificate changed with a restart")
	}
	for _, change := range []func(*server.KMSConfig){
		func(c *server.KMSConfig) { c.URI = "kms.other.example" },
		func(c *server.KMSConfig) { c.Period = time.Hour },
		func(c *server.KMSConfig) { c.Offset = time.Hour },
	} {
		config := s.Config
		config.HTTP, config.SIP.SIP = "127.0.0.1:0", "127.0.0.1:0"
		change(&config.KMS)
		if _, err := server.Start(t.Context(), config, pgtest.Log(t)); err == nil || !strings.Contains(err.Error(), "--key-period 2592000s") {
			t.Errorf("%+v: %v", config.KMS, err)
		}
	}
}
