package org

import (
	"fmt"
	"strings"
)

// DefaultID returns the ID that a user name gets. It escapes what the user part
// of a SIP URI cannot hold (RFC 3261 §25.1).
func DefaultID(username, domain string) string {
	var id strings.Builder
	id.WriteString("sip:")
	for _, c := range []byte(username) {
		if 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-_.!~*'()+", c) >= 0 {
			id.WriteByte(c)
		} else {
			fmt.Fprintf(&id, "%%%02X", c)
		}
	}
	return id.String() + "@" + domain
}

// Reescape returns a user's ID as it was before a path was decoded.
//
// Clients put an ID into a path as it is, so its own escapes are undone with the
// path's: sip:zo%C3%AB@example.org arrives as sip:zoë@example.org. Only what no
// SIP URI could hold is taken for that, so a valid ID comes back unchanged.
func Reescape(id string) string {
	rest, isSIP := strings.CutPrefix(id, "sip:")
	at := strings.LastIndexByte(rest, '@')
	if !isSIP || at < 0 || !strings.ContainsFunc(rest[:at], needsEscape) {
		return id
	}
	return DefaultID(rest[:at], rest[at+1:])
}

func needsEscape(r rune) bool {
	return r <= ' ' || r > '~' || strings.ContainsRune("@\"<>\\^`{|}#", r)
}
