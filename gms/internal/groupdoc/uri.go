package groupdoc

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxID bounds the bytes of a group's or a member's ID.
const MaxID = 512

// IsID reports whether s is a SIP or tel URI that can serve as an ID. IDs are
// compared as written, so this asks only for the outline.
func IsID(s string) bool {
	if len(s) > MaxID || !utf8.ValidString(s) || strings.ContainsFunc(s, notInID) {
		return false
	}
	scheme, rest, _ := strings.Cut(s, ":")
	if strings.EqualFold(scheme, "tel") {
		return rest != ""
	}
	return Domain(s) != "" && !strings.HasPrefix(rest, "@") && strings.Count(rest, "@") <= 1
}

func notInID(r rune) bool {
	if r < utf8.RuneSelf {
		return r <= ' ' || r == 0x7F || r == '<' || r == '>' || r == '"' || r == '\\'
	}
	return unicode.IsSpace(r) || !unicode.IsPrint(r)
}

// Domain returns the host of a SIP URI in lower case, or "" for another URI.
func Domain(uri string) string {
	scheme, host, _ := strings.Cut(uri, ":")
	if !strings.EqualFold(scheme, "sip") && !strings.EqualFold(scheme, "sips") {
		return ""
	}
	host = host[strings.LastIndexByte(host, '@')+1:]
	if end := strings.IndexByte(host, ']'); end > 0 && host[0] == '[' {
		host = host[:end+1]
	} else if end := strings.IndexAny(host, ":;?"); end >= 0 {
		host = host[:end]
	}
	return strings.ToLower(host)
}
