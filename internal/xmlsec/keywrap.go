package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	keyWrapAES256 = EncryptionNamespace + "kw-aes256"
	half          = aes.BlockSize / 2
)

// wrapIV is the default of RFC 3394 §2.2.3.1.
var wrapIV = bytes.Repeat([]byte{0xA6}, half)

// KEK is a key that wraps other keys.
type KEK struct {
	key   Key
	block cipher.Block
}

// NewKEK takes a key of 32 octets.
func NewKEK(key Key) (*KEK, error) {
	if len(key.Secret) != 32 {
		return nil, fmt.Errorf("a key that wraps keys has 32 octets, not %d", len(key.Secret))
	}
	block, err := aes.NewCipher(key.Secret)
	return &KEK{key, block}, err
}

// Wrap returns an EncryptedKey element. carriedName, if any, names the secret.
//
// RFC 3394 takes multiples of 8 octets and TS 33.180 gives no padding. This is
// that of the conformance tests: 1 to 8 octets, zeros and then their count.
func (k *KEK) Wrap(secret []byte, carriedName string) string {
	padding := make([]byte, half-len(secret)%half)
	padding[len(padding)-1] = byte(len(padding))
	if carriedName != "" {
		carriedName = "<CarriedKeyName>" + Text(carriedName) + "</CarriedKeyName>"
	}
	return `<EncryptedKey xmlns="` + EncryptionNamespace + `">` +
		encrypted(keyWrapAES256, k.key, k.wrap(slices.Concat(secret, padding))) + carriedName + `</EncryptedKey>`
}

// EncryptedKey returns the child of e of that name, or nil.
func EncryptedKey(e *xmltree.Element) *xmltree.Element { return e.Child(xenc("EncryptedKey")) }

// Unwrap returns the secret in an EncryptedKey element, and its name.
func (k *KEK) Unwrap(e *xmltree.Element) (secret []byte, carriedName string, err error) {
	wrapped, err := cipherValue(e, keyWrapAES256, k.key)
	if err != nil {
		return nil, "", fmt.Errorf("%w: %w", ErrDecrypt, err)
	}
	padded, ok := k.unwrap(wrapped)
	if !ok {
		return nil, "", errWrongKey
	}
	padding := int(padded[len(padded)-1])
	if padding < 1 || padding > half {
		return nil, "", fmt.Errorf("%w: the wrapped key is not padded", ErrDecrypt)
	}
	return padded[:len(padded)-padding], xmltree.TrimSpace(e.Child(xenc("CarriedKeyName")).Text()), nil
}

// wrap is RFC 3394 §2.2.1.
func (k *KEK) wrap(plaintext []byte) []byte {
	out := slices.Concat(wrapIV, plaintext)
	n := len(plaintext) / half
	var b [aes.BlockSize]byte
	for t := 1; t <= 6*n; t++ {
		r := out[half*(1+(t-1)%n):][:half]
		copy(b[:half], out)
		copy(b[half:], r)
		k.block.Encrypt(b[:], b[:])
		binary.BigEndian.PutUint64(out, binary.BigEndian.Uint64(b[:])^uint64(t))
		copy(r, b[half:])
	}
	return out
}

// unwrap is RFC 3394 §2.2.2.
func (k *KEK) unwrap(wrapped []byte) ([]byte, bool) {
	if len(wrapped) < 3*half || len(wrapped)%half != 0 {
		return nil, false
	}
	out := bytes.Clone(wrapped)
	n := len(out)/half - 1
	var b [aes.BlockSize]byte
	for t := 6 * n; t >= 1; t-- {
		r := out[half*(1+(t-1)%n):][:half]
		binary.BigEndian.PutUint64(b[:], binary.BigEndian.Uint64(out)^uint64(t))
		copy(b[half:], r)
		k.block.Decrypt(b[:], b[:])
		copy(out, b[:half])
		copy(r, b[half:])
	}
	return out[half:], subtle.ConstantTimeCompare(out[:half], wrapIV) == 1
}
