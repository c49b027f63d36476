package xsd

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// simpleType is a set of values: a built-in type with facets, or a union.
type simpleType struct {
	what    string            // for messages, as in "a boolean"
	lexical func(string) bool // gets the trimmed text; nil accepts any
	spaces  whiteSpace
	integer bool
	id      bool
	qname   bool

	min, max    *integer
	totalDigits int
	enum        []string
	members     []*simpleType
}

// whiteSpace is the facet of Datatypes §4.3.6.
type whiteSpace int

const (
	collapse whiteSpace = iota
	replace
	preserve
)

func isSpace(r rune) bool { return r == ' ' || r == '\t' || r == '\n' || r == '\r' }

func (t *simpleType) normalize(s string) string {
	switch t.spaces {
	case collapse:
		return strings.Join(strings.FieldsFunc(s, isSpace), " ")
	case replace:
		return strings.Map(func(r rune) rune {
			if isSpace(r) {
				return ' '
			}
			return r
		}, s)
	}
	return s
}

// accepts reports whether s, found in or on an element, is a value of t.
func (t *simpleType) accepts(s string, at *xmltree.Element) bool {
	switch {
	case t.members != nil:
		return slices.ContainsFunc(t.members, func(m *simpleType) bool { return m.accepts(s, at) })
	case t.enum != nil:
		return slices.Contains(t.enum, t.normalize(s))
	case t.qname:
		_, ok := expand(at, s)
		return ok
	case t.lexical == nil:
		return true
	}
	s = xmltree.TrimSpace(s)
	if !t.lexical(s) || t.totalDigits > 0 && countDigits(s) > t.totalDigits {
		return false
	}
	if !t.integer {
		return true
	}
	n, _ := parseInteger(s)
	return (t.min == nil || n.compare(*t.min) >= 0) && (t.max == nil || n.compare(*t.max) <= 0)
}

// String describes the values of t.
func (t *simpleType) String() string {
	var options []string
	for _, m := range t.members {
		options = append(options, m.String())
	}
	for _, value := range t.enum {
		options = append(options, strconv.Quote(value))
	}
	switch {
	case options != nil:
		return oneOf(options)
	case t.min != nil && t.max != nil:
		return t.what + " from " + t.min.String() + " to " + t.max.String()
	case t.min != nil:
		return t.what + " of at least " + t.min.String()
	case t.max != nil:
		return t.what + " of at most " + t.max.String()
	case t.totalDigits > 0:
		return t.what + " of at most " + strconv.Itoa(t.totalDigits) + " digits"
	}
	return t.what
}

// integer is a whole number of any size. Its digits have no leading zero.
type integer struct {
	negative bool
	digits   string
}

func parseInteger(s string) (integer, bool) {
	digits := unsigned(s)
	significant := strings.TrimLeft(digits, "0")
	return integer{significant != "" && s[0] == '-', significant}, isDigits(digits)
}

func (n integer) compare(m integer) int {
	order := cmp.Compare(len(n.digits), len(m.digits))
	if n.negative != m.negative {
		order = 1
	} else if order == 0 {
		order = strings.Compare(n.digits, m.digits)
	}
	if n.negative {
		return -order
	}
	return order
}

func (n integer) String() string {
	if n.negative {
		return "-" + n.digits
	}
	return cmp.Or(n.digits, "0")
}

var (
	anyType = func() *typeDef {
		anything := &wildcard{}
		loop := &state{wildcard: anything, final: true}
		loop.other = loop
		return &typeDef{complex: true, mixed: true, model: &automaton{loop, unbounded}, anyAttr: anything}
	}()
	anySimpleType = &typeDef{base: anyType, value: &simpleType{spaces: preserve}}
)

// builtins holds the types of Datatypes §3, all of which xsi:type can name,
// except the lists and those that refer to a DTD.
var builtins = func() map[string]*typeDef {
	types := map[string]*typeDef{"anyType": anyType, "anySimpleType": anySimpleType}
	add := func(name, base string, value simpleType) {
		types[name] = &typeDef{base: types[base], value: &value}
	}
	primitive := func(name, what string, lexical func(string) bool) {
		add(name, "anySimpleType", simpleType{what: what, lexical: lexical})
	}
	add("string", "anySimpleType", simpleType{spaces: preserve})
	add("normalizedString", "string", simpleType{spaces: replace})
	add("token", "normalizedString", simpleType{})
	add("language", "token", simpleType{what: "a language tag such as en-GB", lexical: isLanguage})
	add("NMTOKEN", "token", simpleType{what: "a name token", lexical: func(s string) bool { return s != "" && isName("_"+s) }})
	add("Name", "token", simpleType{what: "a name", lexical: isName})
	const ncName = "a name that starts with a letter or _ and has no space or colon"
	add("NCName", "Name", simpleType{what: ncName, lexical: xmltree.IsNCName})
	add("ID", "NCName", simpleType{what: ncName, lexical: xmltree.IsNCName, id: true})
	add("QName", "anySimpleType", simpleType{what: "a name with a declared prefix", qname: true})

	primitive("boolean", "true, false, 1 or 0", func(s string) bool { return s == "true" || s == "false" || s == "1" || s == "0" })
	primitive("anyURI", "a URI", isURI)
	primitive("hexBinary", "an even number of hexadecimal digits", isHexBinary)
	primitive("base64Binary", "base64", isBase64)
	primitive("decimal", "a decimal number", isDecimal)
	primitive("float", "a floating-point number", isFloat)
	primitive("double", "a floating-point number", isFloat)
	primitive("duration", "a duration such as PT30S", isDuration)
	for _, c := range []struct{ name, example, syntax string }{
		{"dateTime", "2026-01-31T12:00:00Z", year + "-" + month + "-" + day + "T" + clock},
		{"date", "2026-01-31", year + "-" + month + "-" + day},
		{"time", "12:00:00", clock},
		{"gYearMonth", "2026-01", year + "-" + month},
		{"gYear", "2026", year},
		{"gMonthDay", "--01-31", "--" + month + "-" + day},
		{"gMonth", "--01", "--" + month},
		{"gDay", "---31", "---" + day},
	} {
		primitive(c.name, "a "+c.name+" such as "+c.example, calendar(regexp.MustCompile("^"+c.syntax+zone+"$")))
	}

	bound := func(s string) *integer {
		if n, ok := parseInteger(s); ok {
			return &n
		}
		return nil
	}
	for _, n := range []struct{ name, base, min, max string }{
		{"integer", "decimal", "", ""},
		{"nonPositiveInteger", "integer", "", "0"},
		{"negativeInteger", "nonPositiveInteger", "", "-1"},
		{"long", "integer", "-9223372036854775808", "9223372036854775807"},
		{"int", "long", "-2147483648", "2147483647"},
		{"short", "int", "-32768", "32767"},
		{"byte", "short", "-128", "127"},
		{"nonNegativeInteger", "integer", "0", ""},
		{"positiveInteger", "nonNegativeInteger", "1", ""},
		{"unsignedLong", "nonNegativeInteger", "0", "18446744073709551615"},
		{"unsignedInt", "unsignedLong", "0", "4294967295"},
		{"unsignedShort", "unsignedInt", "0", "65535"},
		{"unsignedByte", "unsignedShort", "0", "255"},
	} {
		value := simpleType{what: "an integer", lexical: isInteger, integer: true, min: bound(n.min), max: bound(n.max)}
		if strings.HasPrefix(n.name, "unsigned") {
			value.what, value.lexical = "an unsigned integer", isDigits // Datatypes §3.3.21.1
		}
		add(n.name, n.base, value)
	}
	return types
}()
