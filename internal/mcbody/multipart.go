// Package mcbody writes and reads the bodies of SIP requests in the
// mission-critical services: a list of MIME parts ([Split], [Join]), and the
// resource list and mcptt-info that a SUBSCRIBE carries in them ([Subscribe]).
//
// Parts keep their octets as they came, since signatures cover those.
package mcbody

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
)

// The media types of parts, in lower case.
const (
	TypeResourceLists = "application/resource-lists+xml"
	TypeInfo          = "application/vnd.3gpp.mcptt-info+xml"
	TypeMIKEY         = "application/mikey"
	TypeSignatures    = "application/vnd.3gpp.mcptt-signed+xml"
	TypeDiff          = "application/xcap-diff+xml"
)

// MaxParts is the most parts that a body may have. A protected SUBSCRIBE has four.
const MaxParts = 16

// Part is one part of a body.
type Part struct {
	Type string // the media type in lower case, without parameters
	ID   string // the Content-ID without its angle brackets, if any
	Body []byte
}

// Find returns the first part of a media type, or nil.
func Find(parts []Part, mediaType string) *Part {
	for i := range parts {
		if parts[i].Type == mediaType {
			return &parts[i]
		}
	}
	return nil
}

// Split returns the parts of a body (RFC 2046 §5.1): none if it is empty, and
// one if it is not multipart. They share memory with body, unless they came
// with Content-Transfer-Encoding: base64, which Split undoes.
//
// It tolerates what SIP stacks send and mime/multipart refuses: bare line
// feeds, an unquoted boundary with special characters, no closing delimiter.
func Split(contentType string, body []byte) ([]Part, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, nil
	}
	mediaType := baseType(contentType)
	if !strings.HasPrefix(mediaType, "multipart/") {
		return []Part{{Type: mediaType, Body: body}}, nil
	}
	boundary := boundaryOf(contentType)
	if boundary == "" {
		return nil, errors.New("the multipart Content-Type has no boundary")
	}
	sections, err := cut(body, []byte("--"+boundary))
	if err != nil {
		return nil, err
	}
	parts := make([]Part, len(sections))
	for i, section := range sections {
		if parts[i], err = readPart(section); err != nil {
			return nil, fmt.Errorf("part %d: %w", i+1, err)
		}
	}
	return parts, nil
}

func baseType(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

func boundaryOf(contentType string) string {
	for parameter := range strings.SplitSeq(contentType, ";") {
		if name, value, _ := strings.Cut(parameter, "="); strings.EqualFold(strings.TrimSpace(name), "boundary") {
			return strings.Trim(strings.TrimSpace(value), `"`)
		}
	}
	return ""
}

// cut returns what lies between the delimiter lines. The line break before a
// delimiter belongs to the delimiter.
func cut(body, delimiter []byte) ([][]byte, error) {
	var sections [][]byte
	start, at, closed := -1, 0, false
	for line := range bytes.Lines(body) {
		lineStart := at
		at += len(line)
		rest, ok := bytes.CutPrefix(line, delimiter)
		if !ok {
			continue
		}
		rest, closing := bytes.CutPrefix(rest, []byte("--"))
		if len(bytes.Trim(rest, " \t\r\n")) > 0 {
			continue
		}
		if start >= 0 {
			section := bytes.TrimSuffix(body[start:lineStart], []byte("\n"))
			sections = append(sections, bytes.TrimSuffix(section, []byte("\r")))
		}
		if start, closed = at, closing; closed || len(sections) > MaxParts {
			break
		}
	}
	if start < 0 {
		return nil, errors.New("the boundary of the Content-Type is not in the body")
	}
	if !closed && len(bytes.TrimSpace(body[start:])) > 0 {
		sections = append(sections, body[start:])
	}
	if len(sections) > MaxParts {
		return nil, fmt.Errorf("the body has more than %d parts", MaxParts)
	}
	return sections, nil
}

func readPart(section []byte) (Part, error) {
	var headers []string
	for len(section) > 0 {
		var line []byte
		line, section, _ = bytes.Cut(section, []byte("\n"))
		if line = bytes.TrimSuffix(line, []byte("\r")); len(line) == 0 {
			break
		}
		switch folded := line[0] == ' ' || line[0] == '\t'; {
		case folded && len(headers) > 0:
			// Only the start of each value that we read matters.
			if last := &headers[len(headers)-1]; len(*last) < 1024 {
				*last += string(line)
			}
		case line[0] == '<' || !bytes.Contains(line, []byte(":")):
			return Part{}, errors.New("no empty line ends the headers")
		default:
			headers = append(headers, string(line))
		}
	}
	part := Part{Type: "text/plain", Body: section}
	encoded := false
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ":")
		switch strings.ToLower(strings.TrimSpace(name)) {
		case "content-type", "c":
			part.Type = baseType(value)
		case "content-id":
			part.ID = strings.Trim(value, "<> \t")
		case "content-transfer-encoding":
			encoded = baseType(value) == "base64"
		}
	}
	if encoded {
		var err error
		if part.Body, err = base64.StdEncoding.AppendDecode(nil, bytes.TrimSpace(section)); err != nil {
			return Part{}, fmt.Errorf("it is not the base64 that it claims to be: %w", err)
		}
	}
	return part, nil
}

var noBreaks = strings.NewReplacer("\r", "", "\n", "")

// Join is the reverse of [Split]. A single part without an ID is sent bare.
func Join(parts []Part) (contentType string, body []byte) {
	switch {
	case len(parts) == 0:
		return "", nil
	case len(parts) == 1 && parts[0].ID == "":
		return noBreaks.Replace(parts[0].Type), parts[0].Body
	}
	boundary := rand.Text() // no content can foresee it
	for _, part := range parts {
		body = append(body, "--"+boundary+"\r\nContent-Type: "+noBreaks.Replace(part.Type)+"\r\n"...)
		if part.ID != "" {
			body = append(body, "Content-ID: <"+noBreaks.Replace(part.ID)+">\r\n"...)
		}
		body = append(append(append(body, "\r\n"...), part.Body...), "\r\n"...)
	}
	return "multipart/mixed;boundary=" + boundary, append(body, "--"+boundary+"--\r\n"...)
}
