package subscriber

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// The limits on a message that we receive.
const (
	maxHeaders = 64 << 10
	maxBody    = 64 << 20
)

var parser = func() *sip.Parser {
	p := sip.NewParser()
	p.MaxMessageLength = maxHeaders + maxBody
	return p
}()

// readMessage reads one message from a stream (RFC 3261 §18.3).
func readMessage(r *bufio.Reader) (sip.Message, error) {
	head := make([]byte, 0, 1024)
	for !bytes.HasSuffix(head, []byte("\r\n\r\n")) {
		line, err := r.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		if len(head) > 0 || len(bytes.TrimSpace(line)) > 0 { // else a keep-alive
			head = append(head, line...)
		}
		if len(head) > maxHeaders {
			return nil, fmt.Errorf("the headers of a message exceed %d KiB", maxHeaders>>10)
		}
	}
	message, _, err := parser.ParseHeaders(head, true)
	if err != nil {
		return nil, fmt.Errorf("a message is not SIP: %w", err)
	}
	length := message.ContentLength()
	switch {
	case length == nil:
		return nil, errors.New("a message has no Content-Length")
	case *length > maxBody:
		return nil, fmt.Errorf("the body of a message exceeds %d MiB", maxBody>>20)
	case *length == 0:
		return message, nil
	}
	// Memory follows what arrives, not what is announced.
	body := bytes.NewBuffer(make([]byte, 0, min(*length, maxHeaders)+bytes.MinRead))
	if _, err := io.CopyN(body, r, int64(*length)); err != nil {
		return nil, err
	}
	message.SetBody(body.Bytes())
	return message, nil
}

// status is the status line of our answer to a request.
type status string

const (
	statusOK         status = "200 OK"
	statusBadRequest status = "400 Missing Subscription-State"
	statusNotAllowed status = "405 Method Not Allowed"
	statusNoDialog   status = "481 Subscription Does Not Exist"
	statusBadEvent   status = "489 Bad Event"
	statusOutOfOrder status = "500 CSeq Out of Order"
)

func appendResponse(b []byte, request *sip.Request, s status) []byte {
	b = append(b, "SIP/2.0 "+s+"\r\n"...)
	for _, h := range request.Headers() {
		switch h.Name() {
		case "Via", "Record-Route", "From", "To", "Call-ID", "CSeq":
			b = appendHeader(b, h.Name(), h.Value())
		}
	}
	if s == statusNotAllowed {
		b = appendHeader(b, "Allow", "NOTIFY, OPTIONS")
	}
	return append(b, "Content-Length: 0\r\n\r\n"...)
}

func appendHeader(b []byte, name string, value ...string) []byte {
	b = append(append(b, name...), ": "...)
	for _, v := range value {
		b = append(b, v...)
	}
	return append(b, "\r\n"...)
}

func header(message sip.Message, name string) string {
	if all := message.GetHeaders(name); len(all) > 0 {
		return strings.TrimSpace(all[0].Value())
	}
	return ""
}

func tagOf(params sip.HeaderParams) string {
	tag, _ := params.Get("tag")
	return tag
}

// params are those of a header, with their semicolons.
type params string

func splitParams(value string) (string, params) {
	first, rest, _ := strings.Cut(value, ";")
	return strings.TrimSpace(first), params(rest)
}

func (p params) get(name string) string {
	for param := range strings.SplitSeq(string(p), ";") {
		if n, value, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(n), name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// seconds reads the delta-seconds that a value starts with.
func seconds(value string) (time.Duration, bool) {
	if end := strings.IndexAny(value, " \t;("); end >= 0 {
		value = value[:end]
	}
	n, err := strconv.ParseUint(value, 10, 32)
	return time.Duration(n) * time.Second, err == nil
}

// checkURI refuses what would break out of a header or its angle brackets.
func checkURI(what, uri string) error {
	breaks := func(r rune) bool { return r <= ' ' || r == 0x7f || r == '<' || r == '>' || r == '"' }
	if !strings.Contains(uri, ":") || strings.ContainsFunc(uri, breaks) {
		return fmt.Errorf("%s %q is not a URI", what, uri)
	}
	return nil
}
