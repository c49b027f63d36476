package kmsxml

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// SharedKey is a TrK or an InK, which a user and the KMS share out of band.
type SharedKey struct {
	ID mikey.KeyID `json:"id"`
	// Name is the KeyName on the wire. If empty, that is the ID in base64.
	Name   string `json:"name,omitempty"`
	Secret []byte `json:"secret"`
}

// Format keeps the secret out of whatever is printed.
func (k SharedKey) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "key %s", k.ID) }

func (k SharedKey) name() string {
	return cmp.Or(k.Name, base64.StdEncoding.EncodeToString(k.ID.Bytes()))
}

// TransportKeys are one user's keys for the security extension (TS 33.180
// §5.3.3). Their JSON is a stored format, and holds the secrets.
type TransportKeys struct {
	// Transport, the TrK, encrypts key material.
	Transport SharedKey `json:"trk"`
	// Integrity, the InK, signs. If it has no secret, the TrK signs.
	Integrity SharedKey `json:"ink,omitzero"`
}

// Check reports what makes the keys unusable.
func (k *TransportKeys) Check() error {
	if n := len(k.Transport.Secret); n != 32 {
		return fmt.Errorf("the transport key has %d octets, not 32", n)
	}
	if n := len(k.Integrity.Secret); n != 0 && n != 16 && n != 32 {
		return fmt.Errorf("the integrity key has %d octets, not 16 or 32", n)
	}
	return nil
}

func (k *TransportKeys) signer() SharedKey {
	if len(k.Integrity.Secret) == 0 {
		return k.Transport
	}
	return k.Integrity
}

func (k *TransportKeys) macKey(user string) xmlsec.Key {
	signer := k.signer()
	_, secret := mikey.XMLKeys(signer.Secret, signer.ID, user)
	return xmlsec.Key{Name: signer.name(), Secret: secret}
}

// kek is nil for nil keys.
func (k *TransportKeys) kek(user string) (*xmlsec.KEK, error) {
	if k == nil {
		return nil, nil
	}
	if err := k.Check(); err != nil {
		return nil, err
	}
	secret, _ := mikey.XMLKeys(k.Transport.Secret, k.Transport.ID, user)
	return xmlsec.NewKEK(xmlsec.Key{Name: k.Transport.name(), Secret: secret})
}

// renewal writes the keys that are to replace those behind kek.
func (w *writer) renewal(next *TransportKeys, kek *xmlsec.KEK) {
	w.tag("<NewTransportKey>", kek.Wrap(next.Transport.Secret, next.Transport.name()), "</NewTransportKey>")
	if len(next.Integrity.Secret) > 0 {
		w.tag("<NewIntegrityKey>", kek.Wrap(next.Integrity.Secret, next.Integrity.name()), "</NewIntegrityKey>")
	}
}

// readRenewal returns keys with those replaced that the message renews, or nil
// if it renews none.
func readRenewal(message *xmltree.Element, keys TransportKeys, kek *xmlsec.KEK) (next *TransportKeys, err error) {
	for name, key := range map[string]*SharedKey{"NewTransportKey": &keys.Transport, "NewIntegrityKey": &keys.Integrity} {
		wrapped := xmlsec.EncryptedKey(child(message, name))
		if wrapped == nil {
			continue
		}
		secret, carried, err := kek.Unwrap(wrapped)
		if err != nil {
			return nil, fmt.Errorf("<%s>: %w", name, err)
		}
		id, err := xmlsec.DecodeBase64(carried)
		if err != nil || len(id) != 4 {
			return nil, errors.New("the name of a new key is not its 4-octet ID in base64")
		}
		*key, next = SharedKey{ID: mikey.KeyID(binary.BigEndian.Uint32(id)), Secret: secret}, &keys
	}
	return next, keys.Check()
}
