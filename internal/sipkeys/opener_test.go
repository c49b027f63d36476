package sipkeys_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var now = time.Date(2031, 5, 5, 12, 0, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var request = mcbody.Subscribe{Entries: []string{"groups/north", "groups/south"}, Info: mcbody.Info{AccessToken: "eyJ.token", CallingUserID: "sip:alice@example.org"}}

// sent passes parts through their MIME form.
func sent(parts []mcbody.Part) []mcbody.Part { return must(mcbody.Split(mcbody.Join(parts))) }

func wantWarning(t *testing.T, what string, err error, want int) {
	t.Helper()
	if code, _ := protect.Warning(err); code != want || (err == nil) != (want == 0) {
		t.Errorf("%s: warning %d, want %d: %v", what, code, want, err)
	}
}

func start(t *testing.T, kmsURI string) *csctest.Server {
	return csctest.Start(t, func(c *server.Config) { c.Now, c.KMS.URI = func() time.Time { return now }, kmsURI })
}

func caller(name string) *auth.Caller {
	return &auth.Caller{Subject: name, Name: name, IDs: org.SameID(csctest.ID(name))}
}

func keysOf(t *testing.T, s *csctest.Server, name string, at time.Time) *mikey.KeySet {
	return must(s.Keyring.KeySet(t.Context(), csctest.ID(name), at))
}

// subscribe returns a first SUBSCRIBE: the info, the list, the signatures and the CSK.
func subscribe(own *mikey.KeySet, to *mikey.Domain, name string, at time.Time, hide bool) (*protect.Key, []mcbody.Part) {
	key, message, err := protect.NewCSK(own, to, csctest.ID(name), at, hide)
	return key, sent(append(must(must(key, err).Protect(request.Parts())), message))
}

func TestCSK(t *testing.T) {
	t.Parallel()
	s, ctx := start(t, ""), t.Context()
	alice := must(s.KMSClient(t, "alice").KeySet(ctx, csctest.ID("alice"), now))
	for recipient, hide := range map[string]bool{"gms": false, "cms": true} {
		client, parts := subscribe(alice, alice.Domain, recipient, now, hide)
		binary := must(base64.StdEncoding.DecodeString(string(parts[3].Body)))
		if bytes.Contains(binary, []byte("alice")) == hide {
			t.Errorf("with hide %t the message is %q", hide, binary)
		}
		for _, parts[3].Body = range [][]byte{parts[3].Body, binary, binary} {
			opened, key, err := s.Opener.Open(ctx, parts, nil)
			if err != nil || !reflect.DeepEqual(must(mcbody.Read(opened)), request) {
				t.Fatalf("opened %q: %v", opened, err)
			}
			key = must(protect.Unmarshal(key.Marshal()))
			wantWarning(t, "alice's token", s.Opener.Admit(ctx, key, caller("alice")), 0)
			wantWarning(t, "bob's token", s.Opener.Admit(ctx, key, caller("bob")), 139)
			wantWarning(t, "no token", s.Opener.Admit(ctx, key, auth.Anonymous), 139)
			must(client.Open(must(key.Protect([]mcbody.Part{{Type: mcbody.TypeDiff, Body: []byte(`<xcap-diff xcap-root="x"/>`)}}))))
		}
	}
}

func TestADialogStaysProtected(t *testing.T) {
	t.Parallel()
	s, ctx := start(t, ""), t.Context()
	alice := keysOf(t, s, "alice", now)
	open := func(what string, parts []mcbody.Part, previous *protect.Key, warning int) *protect.Key {
		t.Helper()
		_, key, err := s.Opener.Open(ctx, parts, previous)
		wantWarning(t, what, err, warning)
		if err == nil && previous != nil && key == nil {
			t.Errorf("%s: the key is lost", what)
		}
		return key
	}
	if key := open("in clear", mcbody.Subscribe{Entries: []string{"Encrypted;iv="}}.Parts(), nil, 0); key != nil {
		t.Errorf("a plain request has the key %v", key)
	}
	client, first := subscribe(alice, alice.Domain, "gms", now, false)
	key := open("the first", first, nil, 0)
	key = open("no body", nil, key, 0)
	open("a refresh", must(client.Protect(request.Parts())), key, 0)
	open("a refresh in clear", request.Parts(), key, 139)
	open("a refresh without signatures", first[:2], key, 139)
	open("the CSK again without signatures", append(request.Parts(), first[3]), key, 139)

	renewed, second := subscribe(alice, alice.Domain, "gms", now, false)
	if key = open("a new CSK", second, key, 0); key.ID() != renewed.ID() {
		t.Error("the new CSK is not taken")
	}
	open("the old CSK", first[:3], key, 139)
	_, bobs := subscribe(keysOf(t, s, "bob", now), alice.Domain, "gms", now, false)
	open("bob's CSK", bobs, key, 139)

	// A client may encrypt without signing, until it has signed once.
	key = open("only encrypted", slices.Delete(slices.Clone(first), 2, 3), nil, 0)
	open("only encrypted again", first[:2], key, 0)
	open("under another key", second[:2], key, 140)
	open("unsigned after signed", first[:2], open("signed", first[:3], key, 0), 139)
}

func TestCSKsThatAreRefused(t *testing.T) {
	t.Parallel()
	s, partner, ctx := start(t, ""), start(t, "kms.partner.example"), t.Context()
	alice, period := keysOf(t, s, "alice", now), mikey.DefaultKeyPeriod*time.Second
	d := alice.Domain
	try := func(what string, parts []mcbody.Part, warning int) *protect.Key {
		t.Helper()
		_, key, err := s.Opener.Open(ctx, parts, nil)
		wantWarning(t, what, err, warning)
		return key
	}
	body := func(_ *protect.Key, parts []mcbody.Part) []mcbody.Part { return parts }
	carrying := func(key *mikey.Key, change func(sakke []byte)) []mcbody.Part {
		e := must(d.Encapsulate(key, csctest.ID("gms"), alice.Period, sakke.Standard))
		change(e.SAKKE)
		return append(request.Parts(), mcbody.Part{Type: mcbody.TypeMIKEY, Body: must(alice.Seal(e, nil, now, mikey.Options{}))})
	}
	csk, good := mikey.GenerateKey(mikey.CSK), body(subscribe(alice, d, "gms", now, false))
	try("a CSK with bodies in clear", carrying(csk, func([]byte) {}), 0)
	try("a point off the curve", carrying(csk, func(b []byte) { b[9] ^= 1 }), 140)
	try("a point of small order", carrying(csk, func(b []byte) { clear(b[1:sakke.PointSize]) }), 140)
	try("a PCK", carrying(mikey.GenerateKey(mikey.PCK), func([]byte) {}), 140)
	try("no MIKEY", []mcbody.Part{{Type: mcbody.TypeMIKEY, Body: []byte("hello")}}, 140)
	try("encrypted without a CSK", good[:3], 140)
	try("a list encrypted without a CSK", good[1:2], 140)
	try("signed without a CSK", append(request.Parts(), good[2]), 139)
	try("for another server", body(subscribe(alice, d, "mcptt", now, false)), 140)
	try("from the future", body(subscribe(keysOf(t, s, "alice", now.Add(time.Hour)), d, "gms", now.Add(time.Hour), false)), 140)
	try("from the previous period", body(subscribe(keysOf(t, s, "alice", now.Add(-period)), d, "gms", now.Add(-period), true)), 0)
	stale := *alice
	stale.Period -= 2
	try("from the period before", body(subscribe(&stale, d, "gms", now.Add(-2*period), false)), 140)
	impostor := *keysOf(t, s, "bob", now)
	impostor.URI = alice.URI
	try("signed by bob as alice", body(subscribe(&impostor, d, "gms", now, false)), 139)
	impostor.URI = csctest.ID("nobody")
	try("from an unknown UID", body(subscribe(&impostor, d, "gms", now, true)), 139)

	visitor := body(subscribe(keysOf(t, partner, "visitor", now), d, "gms", now, false))
	try("under an unknown KMS", visitor, 140)
	s.REST(t, s.Token(t, "admin"), "POST", "/kms/partners", string(partner.REST(t, partner.Token(t, "admin"), "GET", "/kms/certificate", "").Body)).Want(http.StatusCreated)
	if err := s.DB.Sync(ctx); err != nil {
		t.Fatal(err)
	}
	wantWarning(t, "a partner's user", s.Opener.Admit(ctx, try("under a partner's KMS", visitor, 0), caller("visitor")), 0)
	usurped := try("a partner's KMS keys our user", body(subscribe(keysOf(t, partner, "alice", now), d, "gms", now, false)), 0)
	wantWarning(t, "our user under a partner's KMS", s.Opener.Admit(ctx, usurped, caller("alice")), 139)
}

func TestSPK(t *testing.T) {
	t.Parallel()
	s, ctx := start(t, ""), t.Context()
	admin, peer := s.Token(t, "admin"), csctest.ID("mcptt")
	rest := func(method, path, body string, status int) *csctest.Response {
		t.Helper()
		r := s.REST(t, admin, method, "/signalling-keys"+path, body).Want(status)
		if err := s.DB.Sync(ctx); err != nil {
			t.Fatal(err)
		}
		return r
	}
	made := csctest.JSON[api.SignallingKey](rest("PUT", "/"+peer, `{"id":"3000000a"}`, http.StatusOK))
	rest("GET", "", "", http.StatusOK).Has(peer, "3000000a").Lacks("secret")
	rest("PUT", "/sip:other@example.org", `{"id":"3000000A"}`, http.StatusConflict)
	rest("PUT", "/sip:other@example.org", `{"id":"2000000a"}`, http.StatusUnprocessableEntity)
	rest("PUT", "/sip:other@example.org", `{"secret":"c0ffee"}`, http.StatusUnprocessableEntity).Lacks("c0ffee")

	mcx := must(protect.NewSPK(0x3000000a, must(hex.DecodeString(made.Secret)), peer, made.Local))
	parts := must(mcx.Protect(request.Parts()))
	opened, key, err := s.Opener.Open(ctx, parts, nil)
	if err != nil || !reflect.DeepEqual(must(mcbody.Read(opened)), request) {
		t.Fatalf("opened %q: %v", opened, err)
	}
	wantWarning(t, "the server", s.Opener.Admit(ctx, key, caller("mcptt")), 0)
	wantWarning(t, "a user", s.Opener.Admit(ctx, key, caller("alice")), 139)
	must(mcx.Open(must(key.Protect(request.Parts()))))
	_, _, err = s.Opener.Open(ctx, request.Parts(), key)
	wantWarning(t, "a refresh in clear", err, 139)

	rest("PUT", "/"+peer, `{"id":"3000000a"}`, http.StatusOK)
	wantWarning(t, "a replaced key", s.Opener.Admit(ctx, key, caller("mcptt")), 140)
	rest("DELETE", "/"+peer, "", http.StatusNoContent)
	rest("DELETE", "/"+peer, "", http.StatusNotFound)
	_, _, err = s.Opener.Open(ctx, parts, nil)
	wantWarning(t, "a withdrawn key", err, 140)
}
