package mikey_test

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

var now = time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC)

type server struct {
	*mikey.Domain
	enc  *sakke.MasterKey
	auth *eccsi.MasterKey
}

func newServer(uri string, period, offset uint64) server {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	return server{&mikey.Domain{KMSURI: uri, KeyPeriod: period, KeyOffset: offset, PubEncKey: enc.Public(), PubAuthKey: auth.Public()}, enc, auth}
}

func (s server) keySet(uri string, at time.Time) *mikey.KeySet {
	return must(s.Issue(s.enc, s.auth, uri, s.PeriodAt(at)))
}

// A scene is a sender and a receiver under different key servers, and a GMK.
type scene struct {
	fire, police server
	gms, alice   *mikey.KeySet
	envelope     *mikey.Envelope
}

var stage = sync.OnceValue(func() scene {
	s := scene{fire: newServer("kms.fire.example", mikey.DefaultKeyPeriod, 0), police: newServer("kms.police.example", 86400, 3600)}
	s.gms, s.alice = s.fire.keySet("sip:gms@fire.example", now), s.police.keySet("sip:alice@police.example", now)
	s.envelope = s.encapsulate(mikey.GenerateKey(mikey.GMK))
	return s
})

func (s scene) encapsulate(key *mikey.Key) *mikey.Envelope {
	return must(s.police.Encapsulate(key, s.alice.URI, s.alice.Period, sakke.Standard))
}

func (s scene) seal(opts mikey.Options) []byte {
	return must(s.gms.Seal(s.envelope, &mikey.Params{Groups: []string{"sip:north@fire.example"}}, now, opts))
}

func (s scene) receive(body []byte) (*mikey.Key, *mikey.Params, error) {
	m, err := mikey.Parse(body, now)
	if err != nil {
		return nil, nil, err
	}
	v, err := m.Verify(s.fire.Domain, s.gms.URI)
	if err != nil {
		return nil, nil, err
	}
	return v.Open(s.alice)
}

func TestRoundTrip(t *testing.T) {
	s := stage()
	instant := rapid.Map(rapid.Int64Range(1, 1<<40-1), func(n int64) time.Time { return time.Unix(n, 0).UTC() })
	testenv.Check(t, func(t *rapid.T) {
		purpose := rapid.SampledFrom([]mikey.Purpose{mikey.GMK, mikey.PCK, mikey.CSK, mikey.MKFC, mikey.MSCCK, mikey.MuSiK}).Draw(t, "purpose")
		opts := mikey.Options{
			HideIdentities:  rapid.Bool().Draw(t, "hide"),
			MessageType:     rapid.SampledFrom([]byte{0, 0x40, 0x43, 0xC7}).Draw(t, "type"),
			OuterIdentifier: rapid.Byte().Draw(t, "outer"),
			InnerIdentifier: rapid.SampledFrom([]byte{0, 7, 0x79}).Draw(t, "inner"),
		}
		params := &mikey.Params{
			Revoked:           rapid.Bool().Draw(t, "revoked"),
			SharedWithGateway: rapid.Bool().Draw(t, "gateway"),
			Activation:        instant.Draw(t, "activation"),
			Expiry:            rapid.OneOf(instant, rapid.Just(time.Time{})).Draw(t, "expiry"),
			Text:              rapid.String().Draw(t, "text"),
		}
		if purpose == mikey.GMK || purpose == mikey.MKFC || purpose == mikey.MuSiK {
			params.Groups = append(params.Groups, rapid.SliceOf(rapid.StringMatching(`sip:[a-zé]{1,9}@x`)).Draw(t, "groups")...)
		}
		if rapid.IntRange(0, 4).Draw(t, "bare") == 4 {
			params = nil
		}
		key := mikey.GenerateKey(purpose)
		body := must(s.gms.Seal(s.encapsulate(key), params, now, opts))

		m := must(mikey.Parse(body, now))
		if m.CSBID != key.CSBID(s.alice.URI) || m.CSBID.Purpose() != purpose || purpose != mikey.GMK && m.CSBID != key.ID() {
			t.Fatalf("CSB ID %v for %v", m.CSBID, key)
		}
		want := mikey.Party{URI: s.alice.URI, KMSURI: s.police.KMSURI}
		if opts.HideIdentities {
			want.URI, want.UID = "", s.alice.UID()
		}
		if m.Responder != want || bytes.Contains(body, []byte(s.gms.URI)) == opts.HideIdentities {
			t.Fatalf("from %v to %v", m.Initiator, m.Responder)
		}
		gotKey, gotParams, err := s.receive(body)
		if purpose == mikey.CSK {
			params = nil
		}
		if err != nil || !gotKey.Equal(key) || !reflect.DeepEqual(gotParams, params) {
			t.Fatalf("got %v, %+v, %v", gotKey, gotParams, err)
		}
	})
}

func TestEveryOctetIsProtected(t *testing.T) {
	s := stage()
	body := s.seal(mikey.Options{})
	for i := range body {
		changed := bytes.Clone(body)
		changed[i] ^= 1 << (i % 8)
		if _, _, err := s.receive(changed); err == nil {
			t.Errorf("opened with octet %d changed", i)
		}
		if _, err := mikey.Parse(body[:i], now); !errors.Is(err, mikey.ErrMalformed) {
			t.Errorf("cut to %d octets: %v", i, err)
		}
	}
}

func TestWrongPartyOrPeriod(t *testing.T) {
	s := stage()
	tomorrow := now.AddDate(0, 0, 1)
	impostor := newServer(s.fire.KMSURI, s.fire.KeyPeriod, 0)
	for _, hide := range []bool{false, true} {
		m := must(mikey.Parse(s.seal(mikey.Options{HideIdentities: hide}), now))
		verify := func(d server, uri string) error { _, err := m.Verify(d.Domain, uri); return err }
		open := func(ks *mikey.KeySet) error {
			_, _, err := must(m.Verify(s.fire.Domain, s.gms.URI)).Open(ks)
			return err
		}
		seal := func(ks *mikey.KeySet, at time.Time) error {
			_, err := ks.Seal(s.envelope, nil, at, mikey.Options{})
			return err
		}
		for name, c := range map[string]struct{ got, want error }{
			"another sender":            {verify(s.fire, "sip:GMS@fire.example"), mikey.ErrIdentity},
			"no sender":                 {verify(s.fire, ""), mikey.ErrIdentity},
			"another KMS":               {verify(s.police, s.gms.URI), mikey.ErrIdentity},
			"another KMS of that name":  {verify(impostor, s.gms.URI), eccsi.ErrSignature},
			"another receiver":          {open(s.police.keySet("sip:bob@police.example", now)), mikey.ErrIdentity},
			"a namesake in another KMS": {open(s.fire.keySet(s.alice.URI, now)), mikey.ErrIdentity},
			"tomorrow's receiver":       {open(s.police.keySet(s.alice.URI, tomorrow)), mikey.ErrPeriod},
			"a stale envelope":          {seal(s.gms, tomorrow), mikey.ErrPeriod},
			"a stale signer":            {seal(s.fire.keySet(s.gms.URI, now.AddDate(0, -2, 0)), now), mikey.ErrPeriod},
		} {
			if !errors.Is(c.got, c.want) {
				t.Errorf("%s (hidden %v): got %v, want %v", name, hide, c.got, c.want)
			}
		}
	}

	forger := *s.fire.keySet("sip:carol@fire.example", now)
	forger.URI = s.gms.URI
	if _, _, err := s.receive(must(forger.Seal(s.envelope, nil, now, mikey.Options{}))); !errors.Is(err, eccsi.ErrSignature) {
		t.Errorf("signed by someone other than the initiator: %v", err)
	}
	rsk, ssk, pvt := s.gms.Receiver.Bytes(), s.gms.Signer.SSK(), s.gms.Signer.PVT()
	if _, err := s.fire.ParseKeySet(s.gms.URI, s.gms.Period+1, rsk, ssk, pvt); err == nil {
		t.Error("accepted the key set of another period")
	}
	if _, err := s.fire.ParseKeySet(s.gms.URI, s.gms.Period, forger.Receiver.Bytes(), ssk, pvt); err == nil {
		t.Error("accepted a key set with another's RSK")
	}
}

func TestCurrent(t *testing.T) {
	d := stage().police.Domain
	previous := d.PeriodStart(d.PeriodAt(now) - 1)
	for at, want := range map[time.Time]bool{
		previous.Add(-time.Second):           false,
		previous:                             true,
		now.Add(5 * time.Minute):             true,
		now.Add(5*time.Minute + time.Second): false,
	} {
		if got := (&mikey.Message{Time: at}).Current(d, now); got != want {
			t.Errorf("%v: got %v", at, got)
		}
	}
}

func TestCarriage(t *testing.T) {
	s := stage()
	body := s.seal(mikey.Options{})
	text := base64.StdEncoding.EncodeToString(body)
	for name, form := range map[string]string{
		"binary":      string(body),
		"base64":      text,
		"unpadded":    base64.RawStdEncoding.EncodeToString(body),
		"SDP":         "mikey " + text + "\r\n",
		"folded":      "\r\n MIKEY\t" + text[:76] + "\r\n " + text[76:] + "\n\n",
		"from a file": "\uFEFF" + text + "\n",
	} {
		buffer := []byte(form)
		m, err := mikey.Parse(buffer, now)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		clear(buffer)
		if _, err := m.Verify(s.fire.Domain, s.gms.URI); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestWhatCannotBeSentIsRefused(t *testing.T) {
	s := stage()
	seal := func(e *mikey.Envelope, p mikey.Params, opts mikey.Options) error {
		_, err := s.gms.Seal(e, &p, now, opts)
		return err
	}
	domain := func(change func(*mikey.Domain)) error {
		d := *s.fire.Domain
		change(&d)
		return d.Check()
	}
	var none mikey.Options
	cut := *s.envelope
	cut.SAKKE = cut.SAKKE[1:]
	_, longURI := s.fire.Encapsulate(s.envelope.Key, strings.Repeat("x", mikey.MaxURISize+1), 1, sakke.Standard)
	_, controlURI := s.fire.Issue(s.fire.enc, s.fire.auth, "sip:a\x00", 1)
	_, shortKey := mikey.NewKey(1, make([]byte, 15), make([]byte, 16))
	_, shortRAND := mikey.NewKey(1, make([]byte, 16), make([]byte, 15))
	for want, err := range map[string]error{
		"2049 octets":       longURI,
		"control character": controlURI,
		"key has 15":        shortKey,
		"RAND has 15":       shortRAND,
		"envelope has 272":  seal(&cut, mikey.Params{}, none),
		"more than 65535":   seal(s.envelope, mikey.Params{Text: strings.Repeat("x", 1<<16)}, none),
		"not UTF-8":         seal(s.envelope, mikey.Params{Text: "\xff"}, none),
		"does not fit":      seal(s.envelope, mikey.Params{Expiry: time.Unix(1<<40, 0)}, none),
		"256 groups":        seal(s.envelope, mikey.Params{Groups: slices.Repeat([]string{"g"}, 256)}, none),
		"group ID has 0":    seal(s.envelope, mikey.Params{Groups: []string{""}}, none),
		"PCK has no groups": seal(s.encapsulate(mikey.GenerateKey(mikey.PCK)), mikey.Params{Groups: []string{"g"}}, none),
		"lacks the bit":     seal(s.envelope, mikey.Params{}, mikey.Options{MessageType: 3}),
		"must be above 6":   seal(s.envelope, mikey.Params{}, mikey.Options{InnerIdentifier: 6}),
		"period is 0":       domain(func(d *mikey.Domain) { d.KeyPeriod = 0 }),
		"key offset":        domain(func(d *mikey.Domain) { d.KeyOffset = d.KeyPeriod }),
		"lacks a public":    domain(func(d *mikey.Domain) { d.PubAuthKey = nil }),
		"KMS URI has 0":     domain(func(d *mikey.Domain) { d.KMSURI = "" }),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestURIsAreHashedInNFKC(t *testing.T) {
	d := stage().fire.Domain
	if d.UID("sip:rene\u0301@x", 1) != d.UID("sip:ren\u00e9@x", 1) {
		t.Error("composed and decomposed accents give different UIDs")
	}
}

// Two values that differ only in their secret must print alike. Fields that are
// not exported are the hard case, since fmt calls no method of theirs.
func TestSecretsDoNotPrint(t *testing.T) {
	s := stage()
	type holder struct {
		Key      mikey.Key
		key      mikey.Key
		receiver sakke.ReceiverKey
	}
	show := func(secret byte, rsk []byte) string {
		key := must(mikey.NewKey(1, bytes.Repeat([]byte{secret}, 16), make([]byte, 16)))
		h := holder{*key, *key, *must(sakke.ParseReceiverKey(nil, nil, rsk))}
		var out bytes.Buffer
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
			fmt.Fprintf(&out, verb+verb, h, key)
		}
		for _, handler := range []slog.Handler{slog.NewTextHandler(&out, nil), slog.NewJSONHandler(&out, nil)} {
			record := slog.NewRecord(now, slog.LevelInfo, "keys", 0)
			record.Add("holder", h, "key", key)
			if err := handler.Handle(t.Context(), record); err != nil {
				t.Fatal(err)
			}
		}
		return out.String()
	}
	if a, b := show(1, s.gms.Receiver.Bytes()), show(2, s.alice.Receiver.Bytes()); a != b {
		t.Errorf("the output depends on the secrets:\n%s\n%s", a, b)
	}

	// The other keys have public parts that differ with the secret, so look for
	// the secret's lowest word in the two bases that fmt uses.
	for _, c := range []struct {
		printed string
		secret  []byte
	}{
		{fmt.Sprintf("%+v %#v", *s.fire.auth, *s.fire.auth), s.fire.auth.Bytes()},
		{fmt.Sprintf("%+v %#v", *s.gms.Signer, *s.gms.Signer), s.gms.Signer.SSK()},
	} {
		word := binary.BigEndian.Uint64(c.secret[24:])
		if strings.Contains(c.printed, fmt.Sprint(word)) || strings.Contains(c.printed, fmt.Sprintf("%x", word)) {
			t.Errorf("a secret shows in %s", c.printed)
		}
	}
	// A SAKKE master key is held in 16 words, which would take far more room.
	if printed := fmt.Sprintf("%v", *s.fire.enc); len(printed) > 60 {
		t.Errorf("the master key prints as %s", printed)
	}
}
