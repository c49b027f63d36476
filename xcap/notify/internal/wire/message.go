// Package wire is the part of SIP below dialogs: messages, the UDP, TCP and TLS
// transports, and non-INVITE transactions (RFC 3261 §7, §17, §18).
//
// It parses with sipgo but does not use sipgo's transports, which remember every
// UDP peer for good, block on a peer that does not read, dial whatever a message
// names, and take their limits from variables that the whole process shares.
package wire

import (
	"errors"
	"iter"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// The limits on a message that is received.
const (
	MaxHead = 32 << 10 // bytes before the body
	MaxBody = 1 << 20
)

// Message is a request or a response.
type Message struct {
	Method, URI string // of a request
	Status      int    // of a response
	Body        []byte

	headers []sip.Header
	size    int
}

// With no parsers for single headers, sipgo leaves each as it was written. Its
// own drop the parameters of Record-Route, which must be sent back.
var parser = sip.NewParser(sip.WithHeadersParsers(map[string]sip.HeaderParser{}))

// parseHead reads a message up to and including the empty line.
func parseHead(data []byte) (m *Message, n int, err error) {
	parsed, n, err := parser.ParseHeaders(data[:min(len(data), MaxHead)], false)
	if err != nil {
		return nil, 0, errors.New("not a SIP message") // sipgo's text quotes the input
	}
	switch parsed := parsed.(type) {
	case *sip.Request:
		m = &Message{Method: string(parsed.Method), URI: parsed.Recipient.String(), headers: parsed.Headers()}
	case *sip.Response:
		m = &Message{Status: parsed.StatusCode, headers: parsed.Headers()}
	}
	for _, h := range m.headers {
		// Values are copied into our own messages, where a line feed would start a header.
		if strings.ContainsFunc(h.Value(), isControl) {
			return nil, 0, errors.New("a header holds a control character")
		}
	}
	m.size = n
	return m, n, nil
}

func isControl(r rune) bool { return r < ' ' && r != '\t' || r == 0x7F }

// contentLength returns -1 if the header is absent.
func (m *Message) contentLength() (int, error) {
	value, ok := m.Lookup("Content-Length")
	if !ok {
		return -1, nil
	}
	length, err := strconv.ParseUint(value, 10, 31)
	return int(length), err
}

var compactNames = map[string]string{
	"c": "Content-Type", "e": "Content-Encoding", "f": "From", "i": "Call-ID", "k": "Supported",
	"l": "Content-Length", "m": "Contact", "o": "Event", "t": "To", "u": "Allow-Events", "v": "Via",
}

func named(h sip.Header, name string) bool {
	written := h.Name()
	if len(written) == 1 {
		written = compactNames[strings.ToLower(written)]
	}
	return len(written) == len(name) && strings.EqualFold(written, name)
}

// Lookup returns the first header of a name, in its long or compact form.
func (m *Message) Lookup(name string) (value string, ok bool) {
	for _, h := range m.headers {
		if named(h, name) {
			return h.Value(), true
		}
	}
	return "", false
}

// Get is [Message.Lookup] for headers that may as well be empty as absent.
func (m *Message) Get(name string) string {
	value, _ := m.Lookup(name)
	return value
}

// Values returns the comma-separated values of all headers of a name, in order.
func (m *Message) Values(name string) []string {
	var values []string
	for _, h := range m.headers {
		if named(h, name) {
			for value := range split(h.Value(), ',') {
				values = append(values, value)
			}
		}
	}
	return values
}

// CSeq returns the sequence number and its method.
func (m *Message) CSeq() (number uint32, method string, ok bool) {
	fields := strings.Fields(m.Get("CSeq"))
	if len(fields) != 2 {
		return 0, "", false
	}
	n, err := strconv.ParseUint(fields[0], 10, 32)
	return uint32(n), fields[1], err == nil
}

// Via returns the topmost Via.
func (m *Message) Via() string {
	for via := range split(m.Get("Via"), ',') {
		return via
	}
	return ""
}

// split yields the trimmed pieces of s that are not empty. A separator within
// quotes or angle brackets does not count.
func split(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		start, quoted, bracketed := 0, false, false
		for i := 0; i <= len(s); i++ {
			switch {
			case i == len(s) || s[i] == separator && !quoted && !bracketed:
				if piece := strings.TrimSpace(s[start:i]); piece != "" && !yield(piece) {
					return
				}
				start = i + 1
			case quoted && s[i] == '\\' && i+1 < len(s):
				i++
			case s[i] == '"' && !bracketed:
				quoted = !quoted
			case !quoted && (s[i] == '<' || s[i] == '>'):
				bracketed = s[i] == '<'
			}
		}
	}
}

// Bare returns a header value without its parameters.
func Bare(value string) string {
	for piece := range split(value, ';') {
		return piece
	}
	return ""
}

// Param returns a parameter of a header value or of a bare URI, without quotes.
func Param(value, name string) (string, bool) {
	first := true
	for piece := range split(value, ';') {
		if key, v, _ := strings.Cut(piece, "="); !first && strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(strings.TrimSpace(v), `"`), true
		}
		first = false
	}
	return "", false
}

// AddressURI returns the URI in a value such as `"Joe" <sip:joe@host;lr>;tag=1`.
func AddressURI(value string) string {
	address := Bare(value)
	if open := strings.LastIndexByte(address, '<'); open >= 0 {
		return strings.TrimSpace(strings.TrimSuffix(address[open+1:], ">"))
	}
	return address
}

// Quote makes text a quoted string (RFC 3261 §25.1) that stays on one line.
func Quote(text string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, r := range text {
		switch {
		case isControl(r):
			r = ' '
		case r == '"' || r == '\\':
			b.WriteByte('\\')
		}
		b.WriteRune(r)
	}
	b.WriteByte('"')
	return b.String()
}

// AppendHeader appends a header whose value is the concatenation of pieces.
func AppendHeader(dst []byte, name string, pieces ...string) []byte {
	dst = append(append(dst, name...), ": "...)
	for _, piece := range pieces {
		dst = append(dst, piece...)
	}
	return append(dst, "\r\n"...)
}
