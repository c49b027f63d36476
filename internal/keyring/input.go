package keyring

import (
	"encoding/hex"
	"net/url"
	"strings"
	"unicode"

	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// maxURI bounds the names that administrators give to identities and key servers.
const maxURI = 1000

// ParseHex reads a key that an administrator has pasted into a field, in any
// case and with any white space or colons. Its refusal does not repeat the key.
func ParseHex(field, text string) ([]byte, error) {
	b, err := hex.DecodeString(strings.Join(strings.Fields(strings.ReplaceAll(text, ":", " ")), ""))
	if err != nil {
		return nil, refusal.Invalid.Errorf("%s is not an even number of hexadecimal digits", field).In(field)
	}
	return b, nil
}

// CheckURI refuses what cannot name an identity or a key server. Those are
// hashed as written and need no scheme, so it asks little.
func CheckURI(uri string) error {
	_, badEscape := url.PathUnescape(uri)
	if uri == "" || len(uri) > maxURI || badEscape != nil || !xmltree.IsText(uri) ||
		strings.ContainsFunc(uri, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
		return refusal.Invalid.Errorf("%.100q is not a URI: it must have from 1 to %d bytes, and no space or stray %%", uri, maxURI)
	}
	return nil
}
