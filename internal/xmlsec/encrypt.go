package xmlsec

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	ivSize = 12
	// uriHost marks a URI as encrypted (TS 24.379 §6.6.2.3.4).
	uriHost = "@mc1-encryption.3gppnetwork.org"
)

// Cipher encrypts the content of elements, and URIs, with AES-GCM.
type Cipher struct {
	key  Key
	aead cipher.AEAD
	// The algorithm as elements and as URIs name it.
	method, alg string
}

// NewCipher takes a key of 16 or 32 octets.
func NewCipher(key Key) (*Cipher, error) {
	block, err := aes.NewCipher(key.Secret)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	bits := 8 * len(key.Secret)
	return &Cipher{key, aead, fmt.Sprintf("http://www.w3.org/2009/xmlenc11#aes%d-gcm", bits), fmt.Sprintf("%d-aes-gcm", bits)}, err
}

// Encrypt returns the EncryptedData element that stands for an element's content.
func (c *Cipher) Encrypt(content []byte) string {
	return `<EncryptedData xmlns="` + EncryptionNamespace + `" Type="` + EncryptionNamespace + `Content">` +
		encrypted(c.method, c.key, c.aead.Seal(nil, nil, content, nil)) + `</EncryptedData>`
}

func encrypted(method string, key Key, value []byte) string {
	return `<EncryptionMethod Algorithm="` + method + `"></EncryptionMethod>` + key.info(declareSignature) +
		`<CipherData><CipherValue>` + encode(value) + `</CipherValue></CipherData>`
}

// IsEncryptedData reports whether e is an EncryptedData element.
func IsEncryptedData(e *xmltree.Element) bool { return e.Name == xenc("EncryptedData") }

// Decrypt returns the markup that an EncryptedData element stands for.
func (c *Cipher) Decrypt(data *xmltree.Element) ([]byte, error) {
	value, err := cipherValue(data, c.method, c.key)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDecrypt, err)
	}
	return c.open(value)
}

// cipherValue allows the method and the key's name to be left out.
func cipherValue(e *xmltree.Element, method string, key Key) ([]byte, error) {
	if named := e.Child(xenc("EncryptionMethod")); named != nil && named.Value("Algorithm") != method {
		return nil, fmt.Errorf("the method is %.100q, not %s", named.Value("Algorithm"), method)
	}
	if err := key.checkName(KeyName(e)); err != nil {
		return nil, err
	}
	return DecodeBase64(e.Child(xenc("CipherData")).Child(xenc("CipherValue")).Text())
}

func (k Key) checkName(name string) error {
	if name != "" && !k.Named(name) {
		return fmt.Errorf("it is made with the key %.100q, not %q", name, k.Name)
	}
	return nil
}

var errWrongKey = fmt.Errorf("%w: the key differs, or the message was changed", ErrDecrypt)

func (c *Cipher) open(value []byte) ([]byte, error) {
	plaintext, err := c.aead.Open(nil, nil, value, nil)
	if err != nil {
		return nil, errWrongKey
	}
	return plaintext, nil
}

// EncryptURI returns the SIP URI that stands for an attribute's value.
func (c *Cipher) EncryptURI(uri string) string {
	value := c.aead.Seal(nil, nil, []byte(uri), nil)
	return "sip:" + encode(value[ivSize:]) + ";iv=" + encode(value[:ivSize]) + ";key-id=" + c.key.Name + ";alg=" + c.alg + uriHost
}

// EncryptedURI is a URI in the form that [Cipher.EncryptURI] gives.
type EncryptedURI struct {
	KeyName string

	ciphertext, iv, alg string
}

// ParseEncryptedURI reports false for any other URI.
func ParseEncryptedURI(uri string) (u EncryptedURI, ok bool) {
	user := len(uri) - len(uriHost)
	if user < len("sip:") || !strings.EqualFold(uri[user:], uriHost) || !strings.EqualFold(uri[:len("sip:")], "sip:") {
		return u, false
	}
	var parameters string
	u.ciphertext, parameters, _ = strings.Cut(uri[len("sip:"):user], ";")
	for parameter := range strings.SplitSeq(parameters, ";") {
		switch name, value, _ := strings.Cut(parameter, "="); strings.ToLower(name) {
		case "iv":
			u.iv = value
		case "alg":
			u.alg = value
		case "key-id":
			u.KeyName = value
			if unescaped, err := url.PathUnescape(value); err == nil {
				u.KeyName = unescaped
			}
		}
	}
	return u, true
}

// DecryptURI returns the value that u stands for.
func (c *Cipher) DecryptURI(u EncryptedURI) (string, error) {
	iv, badIV := DecodeBase64(u.iv)
	ciphertext, err := DecodeBase64(u.ciphertext)
	switch {
	case err != nil:
	case badIV != nil || len(iv) != ivSize:
		err = errors.New("a URI has no IV of 12 octets")
	case u.alg != "" && !strings.EqualFold(u.alg, c.alg):
		err = fmt.Errorf("a URI has the algorithm %.100q, not %s", u.alg, c.alg)
	default:
		err = c.key.checkName(u.KeyName)
	}
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrDecrypt, err)
	}
	plaintext, err := c.open(slices.Concat(iv, ciphertext))
	return string(plaintext), err
}
