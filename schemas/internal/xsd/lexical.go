package xsd

import (
	"encoding/base64"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

func isDigit(c byte) bool  { return c >= '0' && c <= '9' }
func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }
func isHex(c byte) bool    { return isDigit(c) || c|0x20 >= 'a' && c|0x20 <= 'f' }

// span returns the length of the run of bytes in a class that s begins with.
func span(s string, class func(byte) bool) int {
	for i := range len(s) {
		if !class(s[i]) {
			return i
		}
	}
	return len(s)
}

func unsigned(s string) string {
	if s != "" && (s[0] == '+' || s[0] == '-') {
		return s[1:]
	}
	return s
}

func isDigits(s string) bool    { return s != "" && span(s, isDigit) == len(s) }
func isInteger(s string) bool   { return isDigits(unsigned(s)) }
func isHexBinary(s string) bool { return len(s)%2 == 0 && span(s, isHex) == len(s) }
func isName(s string) bool      { return xmltree.IsNCName(strings.ReplaceAll(s, ":", "_")) }

func isDecimal(s string) bool {
	whole, fraction, _ := strings.Cut(unsigned(s), ".")
	digits := span(whole, isDigit) + span(fraction, isDigit)
	return digits > 0 && digits == len(whole)+len(fraction)
}

// countDigits measures a decimal for the facet totalDigits.
func countDigits(s string) int {
	whole, fraction, _ := strings.Cut(unsigned(s), ".")
	return len(strings.TrimLeft(whole, "0")) + len(strings.TrimRight(fraction, "0"))
}

func isFloat(s string) bool {
	if i := strings.IndexAny(s, "eE"); i >= 0 {
		return isDecimal(s[:i]) && isInteger(s[i+1:])
	}
	return isDecimal(s) || s == "INF" || s == "-INF" || s == "NaN"
}

func isBase64(s string) bool {
	_, err := base64.StdEncoding.Strict().DecodeString(strings.Join(strings.FieldsFunc(s, isSpace), ""))
	return err == nil
}

func isLanguage(s string) bool {
	class := isLetter
	for part := range strings.SplitSeq(s, "-") {
		if part == "" || len(part) > 8 || span(part, class) != len(part) {
			return false
		}
		class = func(c byte) bool { return isLetter(c) || isDigit(c) }
	}
	return true
}

// isDuration follows Datatypes §3.2.6.1.
func isDuration(s string) bool {
	s, ok := strings.CutPrefix(strings.TrimPrefix(s, "-"), "P")
	date, clock, timed := strings.Cut(s, "T")
	return ok && s != "" && timed == (clock != "") && hasUnits(date, "YMD") && hasUnits(clock, "HMS")
}

// hasUnits reports whether s is numbers followed by some of the units, in order.
func hasUnits(s, units string) bool {
	for _, unit := range []byte(units) {
		n := span(s, isDigit)
		if unit == 'S' && n > 0 && n+1 < len(s) && s[n] == '.' && isDigit(s[n+1]) {
			n += 1 + span(s[n+1:], isDigit)
		}
		if n > 0 && n < len(s) && s[n] == unit {
			s = s[n+1:]
		}
	}
	return s == ""
}

// The parts of dates and times (Datatypes §3.2.7.1).
const (
	year  = `-?(?P<year>[1-9]\d{4,}|\d{4})`
	month = `(?P<month>0[1-9]|1[0-2])`
	day   = `(?P<day>0[1-9]|[12]\d|3[01])`
	clock = `(?:(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d+)?|24:00:00(?:\.0+)?)`
	zone  = `(?:Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))?`
)

// calendar adds to the syntax of a date that there is no year 0 and that
// months have their lengths.
func calendar(syntax *regexp.Regexp) func(string) bool {
	return func(s string) bool {
		match := syntax.FindStringSubmatch(s)
		if match == nil {
			return false
		}
		part := func(name, otherwise string) string {
			if i := syntax.SubexpIndex(name); i >= 0 {
				return match[i]
			}
			return otherwise
		}
		digits := part("year", "2000")
		y, _ := strconv.Atoi(digits[len(digits)-4:]) // enough to tell a leap year
		m, _ := strconv.Atoi(part("month", "1"))
		d, _ := strconv.Atoi(part("day", "1"))
		return digits != "0000" && time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC).Day() == d
	}
}

var uriDelimiter = [256]bool{'%': true, '#': true, '[': true, ']': true}

// isURI reports whether s is a URI reference once spaces, non-ASCII characters
// and the like are escaped, as Datatypes §3.2.17 has it.
func isURI(s string) bool {
	rest, opaque := s, false
	if n := span(s, func(c byte) bool { return c != ':' && c != '/' && c != '?' && c != '#' }); n < len(s) && s[n] == ':' {
		if !isLetter(s[0]) || span(s, func(c byte) bool { return isLetter(c) || isDigit(c) || c == '+' || c == '-' || c == '.' }) != n {
			return false
		}
		rest = s[n+1:]
		opaque = !strings.HasPrefix(rest, "/")
	}
	path := len(s) - len(rest)
	if after, ok := strings.CutPrefix(rest, "//"); ok {
		n := span(after, func(c byte) bool { return c != '/' && c != '?' && c != '#' })
		if !isAuthority(after[:n]) {
			return false
		}
		path += len("//") + n
	}
	// Brackets may stand anywhere but in a hierarchical path (RFC 2732 §3), so
	// sip:alice@[2001:db8::1] is a URI.
	fragment, bracketed := false, opaque
	for i := range len(s) {
		if !uriDelimiter[s[i]] {
			continue
		}
		switch s[i] {
		case '%':
			if i+2 >= len(s) || !isHex(s[i+1]) || !isHex(s[i+2]) {
				return false
			}
		case '#':
			if fragment {
				return false
			}
			fragment, bracketed = true, true
		default:
			if i >= path && !bracketed {
				if bracketed = strings.Contains(s[:i], "?"); !bracketed {
					return false
				}
			}
		}
	}
	return true
}

// isAuthority checks the delimiters of RFC 3986 §3.2.
func isAuthority(s string) bool {
	user, host, ok := strings.Cut(s, "@")
	if !ok {
		user, host = "", s
	}
	if literal, ok := strings.CutPrefix(host, "["); ok {
		if _, host, ok = strings.Cut(literal, "]"); !ok || host != "" && host[0] != ':' {
			return false
		}
	}
	host, port, _ := strings.Cut(host, ":")
	return !strings.ContainsAny(user, "[]") && !strings.ContainsAny(host, "[]@") && span(port, isDigit) == len(port)
}
