// Package xmlsec is the part of XML Signature and XML Encryption that
// TS 33.180 §9.3 uses: HMAC-SHA256 signatures, AES-GCM for the content of
// elements and for URIs, and AES key wrap. All its keys are symmetric.
//
// It reads [xmltree] elements and writes markup that is already canonical. It
// follows no reference to anything outside the message in hand.
package xmlsec

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The namespaces.
const (
	SignatureNamespace  = "http://www.w3.org/2000/09/xmldsig#"
	EncryptionNamespace = "http://www.w3.org/2001/04/xmlenc#"
)

// Every refusal of a message matches one of these.
var (
	ErrSignature = errors.New("the signature does not verify")
	ErrDecrypt   = errors.New("the content cannot be decrypted")
)

// Key is a key that has been derived for one use, and its name on the wire.
type Key struct {
	Name   string
	Secret []byte
}

// Format keeps the secret out of whatever is printed.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "key %q", k.Name) }

// Named reports whether name, as a message has it, means this key. Base64 names
// are the same in either alphabet, with or without padding.
func (k Key) Named(name string) bool {
	return plainBase64.Replace(name) == plainBase64.Replace(k.Name)
}

// KeyName returns the name of the key that a Signature, EncryptedData or
// EncryptedKey says it was made with, or "".
func KeyName(e *xmltree.Element) string {
	return xmltree.TrimSpace(e.Child(ds("KeyInfo")).Child(ds("KeyName")).Text())
}

func (k Key) info(declaration string) string {
	return "<KeyInfo" + declaration + "><KeyName>" + canonicalText.Replace(k.Name) + "</KeyName></KeyInfo>"
}

func ds(local string) xmltree.Name   { return xmltree.Name{Space: SignatureNamespace, Local: local} }
func xenc(local string) xmltree.Name { return xmltree.Name{Space: EncryptionNamespace, Local: local} }

var plainBase64 = strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "", "\r", "", "\n", "")

// DecodeBase64 reads either alphabet, with or without padding, white space and
// percent-escapes.
func DecodeBase64(s string) ([]byte, error) {
	s, err := url.PathUnescape(s)
	if err != nil {
		return nil, errNotBase64
	}
	b, err := base64.RawStdEncoding.DecodeString(plainBase64.Replace(s))
	if err != nil {
		return nil, errNotBase64
	}
	return b, nil
}

var errNotBase64 = errors.New("a value is not base64")

func encode(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

// only returns the child of that name, unless there are none or several.
func only(parent *xmltree.Element, name xmltree.Name) (*xmltree.Element, error) {
	var found *xmltree.Element
	for e := range parent.All(name) {
		if found != nil {
			return nil, fmt.Errorf("there is a second <%s>", name.Local)
		}
		found = e
	}
	if found == nil {
		return nil, fmt.Errorf("there is no <%s>", name.Local)
	}
	return found, nil
}
