// Package seal encrypts secrets for storage, under a key that is not in the database.
//
// A sealed value is a stored format:
//
//	1        version
//	4 bytes  ID of the key
//	2 bytes  length of the label, big-endian
//	label    what the secret is, such as "gmk sip:north@example.org"
//	rest     AES-256-GCM: nonce, ciphertext, tag; all of the above is authenticated
//
// The label keeps someone who can write to the database from moving a secret to
// a place where it would be handed out. Columns that hold sealed values have the
// SQL type "sealed".
package seal

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	version    = 1
	secretSize = 32
	idSize     = 4
	fixedSize  = 1 + idSize + 2
)

// ErrWrongKey means that a value was sealed under another key.
var ErrWrongKey = errors.New("sealed under another key")

var errDamaged = errors.New("a sealed value is damaged")

// Key seals with its newest secret, and opens with any of them.
type Key struct{ secrets []*secret }

type secret struct {
	id    [idSize]byte
	bytes []byte
	aead  cipher.AEAD
}

// Generate returns a new random key.
func Generate() *Key {
	b := make([]byte, secretSize)
	rand.Read(b)
	return &Key{secrets: []*secret{newSecret(b)}}
}

func newSecret(b []byte) *secret {
	block, err := aes.NewCipher(b)
	if err != nil {
		panic(err) // the size is fixed
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err)
	}
	sum := sha256.Sum256(append([]byte("csc seal key ID "), b...))
	return &secret{id: [idSize]byte(sum[:]), bytes: b, aead: aead}
}

// Seal encrypts a secret. The label is stored in clear, and is at most 65,535 bytes.
func (k *Key) Seal(label string, plaintext []byte) []byte {
	s := k.secrets[0]
	header := append([]byte{version}, s.id[:]...)
	header = append(binary.BigEndian.AppendUint16(header, uint16(len(label))), label...)
	return s.aead.Seal(bytes.Clone(header), nil, plaintext, header)
}

// Open decrypts a secret that was sealed with this label.
func (k *Key) Open(label string, sealed []byte) ([]byte, error) {
	found, plaintext, err := k.open(sealed)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", label, err)
	}
	if found != label {
		return nil, fmt.Errorf("opening %s: the stored value is %q instead", label, found)
	}
	return plaintext, nil
}

func (k *Key) open(sealed []byte) (label string, plaintext []byte, err error) {
	if len(sealed) < fixedSize || sealed[0] != version {
		return "", nil, errDamaged
	}
	end := fixedSize + int(binary.BigEndian.Uint16(sealed[1+idSize:]))
	if end > len(sealed) {
		return "", nil, errDamaged
	}
	for _, s := range k.secrets {
		if s.id == [idSize]byte(sealed[1:]) {
			if plaintext, err = s.aead.Open(nil, nil, sealed[end:], sealed[:end]); err != nil {
				return "", nil, errDamaged
			}
			return string(sealed[fixedSize:end]), plaintext, nil
		}
	}
	return "", nil, ErrWrongKey
}
