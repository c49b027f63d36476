package xmltree

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

const space = " \t\r\n"

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

// TrimSpace removes the four characters that XML counts as white space.
func TrimSpace(s string) string { return strings.Trim(s, space) }

// isChar is the production Char (XML 1.0 §2.2).
func isChar(r rune) bool {
	return r >= 0x20 && r <= 0xD7FF || r == '\n' || r == '\t' || r == '\r' ||
		r >= 0xE000 && r <= 0xFFFD || r >= 0x10000 && r <= 0x10FFFF
}

// isNameStart is NameStartChar without the colon (XML 1.0 §2.3).
func isNameStart(r rune) bool {
	if r < utf8.RuneSelf {
		return r|0x20 >= 'a' && r|0x20 <= 'z' || r == '_'
	}
	return r >= 0xC0 && r <= 0x2FF && r != 0xD7 && r != 0xF7 ||
		r >= 0x370 && r <= 0x1FFF && r != 0x37E || r == 0x200C || r == 0x200D ||
		r >= 0x2070 && r <= 0x218F || r >= 0x2C00 && r <= 0x2FEF ||
		r >= 0x3001 && r <= 0xD7FF || r >= 0xF900 && r <= 0xFDCF ||
		r >= 0xFDF0 && r <= 0xFFFD || r >= 0x10000 && r <= 0xEFFFF
}

func isNameChar(r rune) bool {
	return isNameStart(r) || r == '-' || r == '.' || r >= '0' && r <= '9' ||
		r == 0xB7 || r >= 0x300 && r <= 0x36F || r == 0x203F || r == 0x2040
}

var asciiNameChar = func() (table [256]bool) {
	for c := range utf8.RuneSelf {
		table[c] = isNameChar(rune(c))
	}
	return table
}()

// nameLength returns the length of the NCName that s begins with.
func nameLength(s string) int {
	if r, _ := utf8.DecodeRuneInString(s); s == "" || !isNameStart(r) {
		return 0
	}
	i := 0
	for i < len(s) {
		if c := s[i]; asciiNameChar[c] {
			i++
		} else if r, n := utf8.DecodeRuneInString(s[i:]); c >= utf8.RuneSelf && isNameChar(r) {
			i += n
		} else {
			break
		}
	}
	return i
}

// IsNCName reports whether s is an XML name without a colon.
func IsNCName(s string) bool { return s != "" && nameLength(s) == len(s) && utf8.ValidString(s) }

// badChar returns the offset of the first byte that is not UTF-8 or begins a
// character that XML forbids, or -1.
func badChar(s string) int {
	const ones = 0x0101010101010101
	for i := 0; i < len(s); {
		if len(s)-i >= 8 {
			w := s[i : i+8]
			x := uint64(w[0]) | uint64(w[1])<<8 | uint64(w[2])<<16 | uint64(w[3])<<24 |
				uint64(w[4])<<32 | uint64(w[5])<<40 | uint64(w[6])<<48 | uint64(w[7])<<56
			if (x|(x-0x20*ones))&(0x80*ones) == 0 { // eight bytes from 0x20 to 0x7F
				i += 8
				continue
			}
		}
		r, n := rune(s[i]), 1
		if r >= utf8.RuneSelf {
			if r, n = utf8.DecodeRuneInString(s[i:]); n == 1 {
				return i
			}
		}
		if !isChar(r) {
			return i
		}
		i += n
	}
	return -1
}

// IsText reports whether s is UTF-8 and holds only characters that XML allows.
func IsText(s string) bool { return badChar(s) < 0 }

// reference reads the reference that s begins with. Its length is 0 if it is
// neither predefined nor a legal character.
func reference(s string) (r rune, length int) {
	end := strings.IndexByte(s, ';')
	if end < 0 {
		return 0, 0
	}
	switch s[1:end] {
	case "amp":
		return '&', end + 1
	case "lt":
		return '<', end + 1
	case "gt":
		return '>', end + 1
	case "quot":
		return '"', end + 1
	case "apos":
		return '\'', end + 1
	}
	digits, numeric := strings.CutPrefix(s[1:end], "#")
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	code, err := strconv.ParseUint(digits, base, 21)
	if !numeric || err != nil || !isChar(rune(code)) {
		return 0, 0
	}
	return rune(code), end + 1
}

// resolve replaces references, all of which have been checked.
func resolve(s string) string {
	i := strings.IndexByte(s, '&')
	if i < 0 {
		return s
	}
	var b strings.Builder
	for ; i >= 0; i = strings.IndexByte(s, '&') {
		r, n := reference(s[i:])
		b.WriteString(s[:i])
		b.WriteRune(r)
		s = s[i+n:]
	}
	b.WriteString(s)
	return b.String()
}

var (
	lineEnds    = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	attrSpaces  = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")
	textEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	attrEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

// unixLines normalizes line ends (XML 1.0 §2.11).
func unixLines(s string) string {
	if strings.IndexByte(s, '\r') < 0 {
		return s
	}
	return lineEnds.Replace(s)
}

// EscapeText writes s as character data, in the form of Canonical XML. What XML
// cannot carry becomes U+FFFD; check with [IsText] to refuse it instead.
func EscapeText(s string) string { return textEscapes.Replace(legal(s)) }

// EscapeAttr is [EscapeText] for an attribute value in double quotes.
func EscapeAttr(s string) string { return attrEscapes.Replace(legal(s)) }

func legal(s string) string {
	if IsText(s) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if isChar(r) {
			return r
		}
		return utf8.RuneError
	}, s)
}
