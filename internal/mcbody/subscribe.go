package mcbody

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The namespaces of the two XML parts.
const (
	InfoNamespace  = "urn:3gpp:ns:mcpttInfo:1.0"
	ListsNamespace = "urn:ietf:params:xml:ns:resource-lists"
)

// ICSI names the service in P-Preferred-Service and P-Asserted-Service. It is
// the same for MCPTT, MCVideo and MCData.
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

var (
	// ErrMediaType means that no part is of a type that a SUBSCRIBE carries.
	ErrMediaType = errors.New("the body holds neither " + TypeResourceLists + " nor " + TypeInfo)
	// ErrEncrypted means that a value must be decrypted before it can be read.
	ErrEncrypted = errors.New("the body is encrypted")
)

// Subscribe is the content of a SUBSCRIBE (TS 24.481 and TS 24.484 §6.3.13).
type Subscribe struct {
	// Entries are the URIs of the resource list, as written. It is nil if there
	// is no list, and empty if there is an empty one.
	Entries []string
	Info
}

// Info is what a CSC reads of an mcptt-info part (TS 24.379 annex F.1).
type Info struct {
	AccessToken    string
	RequestURI     string
	CallingUserID  string // the user for whom a partner's GMS asks
	CallingGroupID string // the constituent group for which a partner's GMS asks
}

type param struct {
	name, wrapper string
	value         *string
}

// params lists the children of mcptt-Params in the order of the schema.
func (i *Info) params() []param {
	return []param{
		{"mcptt-access-token", "mcpttString", &i.AccessToken},
		{"mcptt-request-uri", "mcpttURI", &i.RequestURI},
		{"mcptt-calling-user-id", "mcpttURI", &i.CallingUserID},
		{"mcptt-calling-group-id", "mcpttURI", &i.CallingGroupID},
	}
}

// Encode returns the body and its Content-Type.
func (s Subscribe) Encode() (contentType string, body []byte) { return Join(s.Parts()) }

// Parts returns the mcptt-info part, unless it would be empty, and the
// resource list, unless Entries is nil.
func (s Subscribe) Parts() []Part {
	var parts []Part
	if s.Info != (Info{}) {
		b := []byte(`<mcpttinfo xmlns="` + InfoNamespace + `"><mcptt-Params>`)
		for _, p := range s.params() {
			if *p.value != "" {
				b = fmt.Appendf(b, `<%[1]s type="Normal"><%[2]s>%[3]s</%[2]s></%[1]s>`,
					p.name, p.wrapper, xmltree.EscapeText(*p.value))
			}
		}
		parts = append(parts, Part{Type: TypeInfo, Body: append(b, `</mcptt-Params></mcpttinfo>`...)})
	}
	if s.Entries != nil {
		b := []byte(`<resource-lists xmlns="` + ListsNamespace + `"><list>`)
		for _, uri := range s.Entries {
			b = append(b, `<entry uri="`+xmltree.EscapeAttr(uri)+`"/>`...)
		}
		parts = append(parts, Part{Type: TypeResourceLists, Body: append(b, `</list></resource-lists>`...)})
	}
	return parts
}

// Decode reads a body that is not protected. An empty one gives the zero value.
func Decode(contentType string, body []byte) (Subscribe, error) {
	parts, err := Split(contentType, body)
	if err != nil {
		return Subscribe{}, err
	}
	return Read(parts)
}

// Read reads parts in any order and ignores those of other types. It matches
// local names alone, since clients misspell and omit the namespaces. The
// result shares no memory with the parts.
func Read(parts []Part) (Subscribe, error) {
	var s Subscribe
	seen := map[string]bool{}
	for _, part := range parts {
		var err error
		switch part.Type {
		case TypeResourceLists:
			s.Entries, err = readList(part.Body)
		case TypeInfo:
			s.Info, err = readInfo(part.Body)
		default:
			continue
		}
		if err == nil && seen[part.Type] {
			err = errors.New("there are two such parts")
		}
		if err != nil {
			return Subscribe{}, fmt.Errorf("%s: %w", part.Type, err)
		}
		seen[part.Type] = true
	}
	if len(parts) > 0 && len(seen) == 0 {
		return Subscribe{}, ErrMediaType
	}
	return s, nil
}

func parseRoot(body []byte, local string) (*xmltree.Element, error) {
	doc, err := xmltree.Parse(bytes.TrimSpace(body))
	if err != nil {
		return nil, err
	}
	if doc.Root.Name.Local != local {
		return nil, fmt.Errorf("the root element is not <%s>", local)
	}
	return doc.Root, nil
}

func readList(body []byte) ([]string, error) {
	root, err := parseRoot(body, "resource-lists")
	if err != nil {
		return nil, err
	}
	return appendEntries([]string{}, root)
}

// appendEntries skips unknown elements, as RFC 5875 §4.4 asks.
func appendEntries(uris []string, list *xmltree.Element) (_ []string, err error) {
	for _, e := range list.Children {
		if e.Name.Space != list.Name.Space {
			continue
		}
		switch e.Name.Local {
		case "list":
			if uris, err = appendEntries(uris, e); err != nil {
				return nil, err
			}
		case "entry":
			if e.Value("uri") == "" {
				return nil, fmt.Errorf("line %d: an <entry> has no uri", e.Line())
			}
			uris = append(uris, strings.Clone(e.Value("uri")))
		}
	}
	return uris, nil
}

func readInfo(body []byte) (Info, error) {
	root, err := parseRoot(body, "mcpttinfo")
	if err != nil {
		return Info{}, err
	}
	var info Info
	params := child(root, "mcptt-Params")
	for _, p := range info.params() {
		e := child(params, p.name)
		if e == nil {
			continue
		}
		if child(e, "EncryptedData") != nil {
			return Info{}, ErrEncrypted
		}
		if len(e.Children) > 0 {
			e = e.Children[0]
		}
		*p.value = strings.Clone(xmltree.TrimSpace(e.Text()))
	}
	return info, nil
}

func child(parent *xmltree.Element, local string) *xmltree.Element {
	if parent == nil {
		return nil
	}
	for _, e := range parent.Children {
		if e.Name.Local == local {
			return e
		}
	}
	return nil
}
