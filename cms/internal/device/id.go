// Package device tells radios apart, and chooses the master document for each.
package device

import (
	"regexp"
	"strings"
)

const imeiPrefix = "urn:gsma:imei:"

var (
	// RFC 7254 §3; the last digit is a spare, and parameters may follow.
	imei = regexp.MustCompile(`^(?i:urn:gsma:imei:|imei-)(\d{8})-(\d{6})-\d(?:;.*)?$`)
	uuid = regexp.MustCompile(`^(?i)(?:urn:uuid:)?([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$`)
	urn  = regexp.MustCompile(`^(?i)urn:([a-z0-9][a-z0-9-]{1,31}):(?:[\w.~!$&'()*+,;=:@/-]|%[0-9a-f]{2})+$`)
)

// ID returns the one spelling of a radio's instance ID. Radios also send IDs
// that are no URN at all, and those stay as they are.
func ID(text string) string {
	for strings.HasPrefix(text, "sip:") {
		text = text[len("sip:"):]
	}
	if m := imei.FindStringSubmatch(text); m != nil {
		return imeiPrefix + m[1] + "-" + m[2] + "-0"
	}
	if m := uuid.FindStringSubmatch(text); m != nil {
		return "urn:uuid:" + strings.ToLower(m[1])
	}
	return text
}

// IsURN reports whether text is a well-formed instance ID (RFC 5626 §4.1).
func IsURN(text string) bool {
	m := urn.FindStringSubmatch(text)
	if m == nil {
		return false
	}
	switch lower := strings.ToLower(text); {
	case strings.HasPrefix(lower, imeiPrefix):
		return imei.MatchString(text)
	case strings.EqualFold(m[1], "uuid"):
		return uuid.MatchString(text)
	}
	return true
}

// URI returns an ID as an xs:anyURI, which free text may not be.
func URI(id string) string {
	if urn.MatchString(id) {
		return id
	}
	const hex = "0123456789ABCDEF"
	var b strings.Builder
	for _, c := range []byte(id) {
		if c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' || strings.IndexByte("-._~@", c) >= 0 {
			b.WriteByte(c)
		} else {
			b.Write([]byte{'%', hex[c>>4], hex[c&15]})
		}
	}
	return b.String()
}

// splitIMEI returns the parts of an [ID] that is an IMEI.
func splitIMEI(id string) (tac, serial string, ok bool) {
	if m := imei.FindStringSubmatch(id); m != nil {
		return m[1], m[2], true
	}
	return "", "", false
}
