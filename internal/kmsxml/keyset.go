package kmsxml

import (
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// KeySet is a KmsKeySet (TS 33.180 D.3.3.2), with its keys in clear.
type KeySet struct {
	KMSURI, CertURI, UserURI string
	UID                      []byte
	ValidFrom, ValidTo       time.Time
	Period                   uint64
	Revoked                  bool
	RSK, SSK, PVT            []byte
}

// Format keeps the secrets out of whatever is printed.
func (ks KeySet) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "key set of %q for period %d", ks.UserURI, ks.Period)
}

// KeySetOf returns the wire form of keys that were issued under a certificate.
func KeySetOf(ks *mikey.KeySet, certURI string) KeySet {
	uid := ks.UID()
	return KeySet{
		KMSURI: ks.Domain.KMSURI, CertURI: certURI, UserURI: ks.URI, UID: uid[:], Period: ks.Period,
		ValidFrom: ks.Domain.PeriodStart(ks.Period), ValidTo: ks.Domain.PeriodStart(ks.Period + 1).Add(-time.Second),
		RSK: ks.Receiver.Bytes(), SSK: ks.Signer.SSK(), PVT: ks.Signer.PVT(),
	}
}

func (w *writer) keySet(ks *KeySet, kek *xmlsec.KEK) {
	w.tag(`<KmsKeySet Version="1.1.0">`)
	w.text("KmsUri", ks.KMSURI)
	w.text("CertUri", ks.CertURI)
	w.text("UserUri", ks.UserURI)
	w.text("UserID", base64.StdEncoding.EncodeToString(ks.UID))
	w.time("ValidFrom", ks.ValidFrom)
	w.time("ValidTo", ks.ValidTo)
	w.number("KeyPeriodNo", ks.Period)
	if ks.Revoked {
		w.text("Revoked", "true")
	}
	w.key("UserDecryptKey", ks.RSK, kek)
	w.key("UserSigningKeySSK", ks.SSK, kek)
	w.key("UserPubTokenPVT", ks.PVT, kek)
	w.tag("</KmsKeySet>")
}

func (w *writer) key(name string, key []byte, kek *xmlsec.KEK) {
	if kek == nil {
		w.tag("<", name, ` xsi:type="KeyContentType">`, upperHex(key), "</", name, ">")
	} else {
		w.tag("<", name, ` xsi:type="EncKeyContentType">`, kek.Wrap(key, ""), "</", name, ">")
	}
}

func readKeySet(e *xmltree.Element, kek *xmlsec.KEK) (KeySet, error) {
	in := reader{e: e}
	ks := KeySet{
		KMSURI: in.text("KmsUri"), CertURI: in.optional("CertUri"), UserURI: in.text("UserUri"), UID: in.octets("UserID"),
		ValidFrom: in.time("ValidFrom"), ValidTo: in.time("ValidTo"), Period: in.number("KeyPeriodNo"), Revoked: in.boolean("Revoked"),
		RSK: in.key("UserDecryptKey", kek), SSK: in.key("UserSigningKeySSK", kek), PVT: in.key("UserPubTokenPVT", kek),
	}
	return ks, in.err
}

// key takes a key in clear even if there is a kek: the signature has shown that
// the KMS sent it so, and some wrap only the secret ones.
func (r *reader) key(name string, kek *xmlsec.KEK) (key []byte) {
	wrapped := xmlsec.EncryptedKey(child(r.e, name))
	if wrapped == nil {
		return r.octets(name)
	}
	err := errors.New("it is wrapped, and no transport key is at hand")
	if kek != nil {
		key, _, err = kek.Unwrap(wrapped)
	}
	if err != nil && r.err == nil {
		r.err = fmt.Errorf("<%s>: %w", name, err)
	}
	return key
}
