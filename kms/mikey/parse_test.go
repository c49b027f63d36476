package mikey_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/kms/internal/cryptotest"
	"github.com/mcx-csc/csc/kms/mikey"
)

// A draft is a message in pieces, from which these tests build the forms that
// other senders use and Seal does not. A payload begins with its own type.
type draft struct {
	scene
	csIDMap        []byte
	payloads       [][]byte
	signHeader     []byte
	headerUnsigned bool
	trailer        []byte
}

// The positions in a new draft.
const (
	atT = iota
	atRAND
	atFrom
	atTo
	atFromKMS
	atToKMS
	atSAKKE
)

func sized(value []byte, head ...byte) []byte {
	return append(binary.BigEndian.AppendUint16(head, uint16(len(value))), value...)
}

func idr(role byte, value string) []byte { return sized([]byte(value), 14, role, 1) }

func uid(ks *mikey.KeySet) string { u := ks.UID(); return string(u[:]) }

func newDraft() *draft {
	s := stage()
	return &draft{scene: s, csIDMap: []byte{0, 1}, signHeader: []byte{0x20, 0x81}, payloads: [][]byte{
		binary.BigEndian.AppendUint64([]byte{5, 0}, mikey.NTP(now)),
		append([]byte{11, 16}, s.envelope.Key.RAND()...),
		idr(1, s.gms.URI), idr(2, s.alice.URI), idr(6, s.fire.KMSURI), idr(7, s.police.KMSURI),
		sized(s.envelope.SAKKE, 26, 1, 2),
	}}
}

func (d *draft) add(payload []byte) { d.payloads = append(d.payloads, payload) }

func (d *draft) csbID() mikey.KeyID { return d.envelope.Key.CSBID(d.alice.URI) }

func (d *draft) cipher() cipher.AEAD {
	return must(cipher.NewGCMWithNonceSize(must(aes.NewCipher(d.envelope.Key.DPCK(d.csbID()))), 16))
}

// protected returns the key parameters extension with this plaintext.
func (d *draft) protected(content []byte) []byte {
	iv := make([]byte, 16)
	head := slices.Concat([]byte{0x40}, make([]byte, 10), []byte{1}, iv, d.csbID().Bytes())
	return sized(sized(d.cipher().Seal(nil, iv, content, head), append(head, 0x78)...), 21, 7)
}

func (d *draft) bytes() []byte {
	b := slices.Concat([]byte{1, 26, 0, 0x80}, d.csbID().Bytes(), d.csIDMap)
	next := 2
	for _, p := range d.payloads {
		b[next], next = p[0], len(b)
		b = append(b, p...)
	}
	b[next] = 4
	signed := slices.Concat(b, d.signHeader)
	if d.headerUnsigned {
		signed = b
	}
	return slices.Concat(b, d.signHeader, d.gms.Signer.Sign(signed), d.trailer)
}

// liveContent is the fixed part of a live GMK's parameters, with no times or text.
var liveContent = append([]byte{0, 0, 0, 0, 1}, make([]byte, 12)...)

var otherSendersForms = map[string]func(*draft){
	"no extension":      func(*draft) {},
	"reversed order":    func(d *draft) { slices.Reverse(d.payloads) },
	"SRTP-ID map":       func(d *draft) { d.csIDMap = append([]byte{2, 0}, make([]byte, 18)...) },
	"GENERIC-ID map":    func(d *draft) { d.csIDMap = []byte{2, 2, 4, 0, 0x82, 0, 1, 0, 1, 9, 1, 9, 5, 0, 0, 0, 0, 0} },
	"two policies":      func(d *draft) { d.add(sized([]byte{0, 1, 6}, 10, 0, 0)); d.add(sized(nil, 10, 1, 0)) },
	"unknown extension": func(d *draft) { d.add(sized([]byte("vendor"), 21, 200)) },
	"SAKKE-to-self":     func(d *draft) { d.add(sized(sized(d.envelope.SAKKE, 0, 1, 2), 21, 6)) },
	"unknown role":      func(d *draft) { d.add(idr(5, "application")) },
	"header not signed": func(d *draft) { d.headerUnsigned = true },
	"NUL after the KMS": func(d *draft) { d.payloads[atFromKMS] = idr(6, d.fire.KMSURI+"\x00") },
	"UIDs in roles 1 and 2": func(d *draft) {
		d.payloads[atFrom], d.payloads[atTo] = idr(1, uid(d.gms)), idr(2, uid(d.alice))
	},
	"roles 241 and 240": func(d *draft) {
		d.payloads[atFrom], d.payloads[atTo] = idr(241, uid(d.gms)), idr(240, uid(d.alice))
	},
	"ID type 2":     func(d *draft) { d.payloads[atTo] = sized([]byte(uid(d.alice)), 14, 9, 2) },
	"UID in base64": func(d *draft) { d.payloads[atTo] = idr(9, base64.StdEncoding.EncodeToString([]byte(uid(d.alice)))) },
}

func TestOtherSendersForms(t *testing.T) {
	for name, change := range otherSendersForms {
		d := newDraft()
		change(d)
		if key, params, err := d.receive(d.bytes()); err != nil || !key.Equal(d.envelope.Key) || params != nil {
			t.Errorf("%s: got %v, %+v, %v", name, key, params, err)
		}
	}
}

func TestOtherSendersKeyParameters(t *testing.T) {
	d := newDraft()
	listed := slices.Concat(liveContent, sized(sized([]byte("g"), 1, 0x7B)))
	for name, c := range map[string]struct {
		extension []byte
		groups    []string
	}{
		"in clear, with the type one too high": {sized(slices.Concat([]byte{1}, liveContent[1:]), 21, 7), nil},
		"no list of groups":                    {d.protected(liveContent), nil},
		"a list of no length":                  {d.protected(slices.Concat(liveContent, sized(nil))), nil},
		"wrapped":                              {d.protected(sized(listed, 0x79)), []string{"g"}},
		"reserved elements":                    {d.protected(slices.Concat(listed, sized([]byte{1, 2}, 0x50))), []string{"g"}},
	} {
		d := newDraft()
		d.add(c.extension)
		_, params, err := d.receive(d.bytes())
		if want := (&mikey.Params{Activation: now, Groups: c.groups}); err != nil || !reflect.DeepEqual(params, want) {
			t.Errorf("%s: got %+v, %v", name, params, err)
		}
	}
}

func TestUnreadableExtensionOnCSKIsIgnored(t *testing.T) {
	d := newDraft()
	d.envelope = d.encapsulate(mikey.GenerateKey(mikey.CSK))
	d.payloads[atSAKKE] = sized(d.envelope.SAKKE, 26, 1, 2)
	d.add(sized([]byte("Garbage"), 21, 7))
	if key, _, err := d.receive(d.bytes()); err != nil || !bytes.Equal(key.Secret(), d.envelope.Key.Secret()) {
		t.Errorf("got %v, %v", key, err)
	}
}

func TestOptionsOnTheWire(t *testing.T) {
	d := newDraft()
	body := d.seal(mikey.Options{MessageType: 0x40, OuterIdentifier: 0x78, InnerIdentifier: 0x79})
	data := body[bytes.Index(body, d.envelope.SAKKE)+273+4 : len(body)-131]
	cryptotest.Same(t, "type and outer identifier", []byte{data[0], data[32]}, []byte{0x40, 0x78})
	content := slices.Concat(liveContent, sized(sized([]byte("sip:north@fire.example"), 1, 0x7B)))
	cryptotest.Same(t, "plaintext", must(d.cipher().Open(nil, data[12:28], data[35:], data[:32])), sized(content, 0x79))
}

// Each is named by what its error must say.
var malformedForms = map[string]func(*draft){
	"second timestamp":          func(d *draft) { d.add(d.payloads[atT]) },
	"second RAND":               func(d *draft) { d.add(d.payloads[atRAND]) },
	"second SAKKE":              func(d *draft) { d.add(d.payloads[atSAKKE]) },
	"second identity in role 7": func(d *draft) { d.add(d.payloads[atToKMS]) },
	"second initiator":          func(d *draft) { d.add(idr(8, uid(d.alice))) },
	"second key parameters":     func(d *draft) { d.add(d.protected(liveContent)); d.add(d.protected(liveContent)) },
	"no timestamp":              func(d *draft) { d.payloads = d.payloads[1:] },
	"no responder's KMS":        func(d *draft) { d.payloads = slices.Delete(d.payloads, atToKMS, atToKMS+1) },
	"no SAKKE":                  func(d *draft) { d.payloads = d.payloads[:atSAKKE] },
	"no signature":              func(d *draft) { d.add([]byte{0}) },
	"payload type 1 is unknown": func(d *draft) { d.add([]byte{1}) },
	"map type 3":                func(d *draft) { d.csIDMap[1] = 3 },
	"timestamp type 2":          func(d *draft) { d.payloads[atT][1] = 2 },
	"RAND has 1 octets":         func(d *draft) { d.payloads[atRAND] = []byte{11, 1, 0} },
	"ID scheme 1":               func(d *draft) { d.payloads[atSAKKE][2] = 1 },
	"SAKKE data has 272":        func(d *draft) { d.payloads[atSAKKE] = sized(d.envelope.SAKKE[1:], 26, 1, 2) },
	"(ID type 0,":               func(d *draft) { d.payloads[atFrom][2] = 0 },
	"(ID type 1, 0 octets)":     func(d *draft) { d.payloads[atFrom] = idr(1, "") },
	"(ID type 1, 4 octets)":     func(d *draft) { d.payloads[atFrom] = idr(1, "a\r\nb") },
	"(ID type 1, 5 octets)":     func(d *draft) { d.payloads[atFrom] = idr(8, "sip:a") },
	"type 2 and 32 octets":      func(d *draft) { d.signHeader[1] = 32 },
	"2 octets follow":           func(d *draft) { d.trailer = []byte("\r\n") },
	"longer than 65535":         func(d *draft) { d.add(sized(make([]byte, 65000), 21, 200)) },
	"parameters: it is cut":     func(d *draft) { d.add(sized(nil, 21, 7)) },
	"is cut short":              func(d *draft) { d.add(d.protected(liveContent[:16])) },
	"group ID is cut short":     func(d *draft) { d.add(d.protected(slices.Concat(liveContent, sized([]byte{1})))) },
	"do not decrypt":            func(d *draft) { e := d.protected(liveContent); e[5]++; d.add(e) },
	"algorithm 2":               func(d *draft) { e := d.protected(liveContent); e[15]++; d.add(e) },
}

func TestMalformedMessages(t *testing.T) {
	for want, change := range malformedForms {
		d := newDraft()
		change(d)
		if _, _, err := d.receive(d.bytes()); !errors.Is(err, mikey.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := mikey.Parse([]byte("<html>"), now); err == nil || !strings.Contains(err.Error(), "nor base64") {
		t.Errorf("for HTML: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, forms := range []map[string]func(*draft){otherSendersForms, malformedForms} {
		for _, change := range forms {
			d := newDraft()
			change(d)
			if b := d.bytes(); len(b) < 2000 {
				f.Add(b)
			}
		}
	}
	f.Add([]byte("mikey " + base64.StdEncoding.EncodeToString(stage().seal(mikey.Options{HideIdentities: true}))))
	f.Fuzz(func(t *testing.T, body []byte) {
		m, err := mikey.Parse(body, now)
		if err != nil {
			if !errors.Is(err, mikey.ErrMalformed) {
				t.Fatal(err)
			}
			return
		}
		for _, p := range []mikey.Party{m.Initiator, m.Responder} {
			if p.KMSURI == "" || strings.ContainsAny(p.URI+p.KMSURI, "\x00\r\n") || !p.Hidden() && p.UID != (mikey.UID{}) {
				t.Fatalf("accepted the party %#v", p)
			}
		}
		if m.Time.Sub(now).Abs() > 1<<31*time.Second {
			t.Fatalf("%v is not in the nearest era", m.Time)
		}
		if body[0] == 1 {
			if again, err := mikey.Parse(base64.StdEncoding.AppendEncode(nil, body), now); !reflect.DeepEqual(again, m) {
				t.Fatalf("in base64 it is %+v, %v", again, err)
			}
		}
	})
}
