package xcap

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The limits on a URI. A longer one is refused with 414.
const (
	// MaxPath bounds the decoded bytes of the part that names a document.
	MaxPath = 2048
	// MaxSelector bounds the bytes of a node selector and its query, as sent.
	MaxSelector = 8192
)

// URI names a resource below the XCAP root (RFC 4825 §6).
type URI struct {
	// Key is the document. It is zero for a collection.
	Key Key
	// Collection is set if the URI ends in a slash.
	Collection *Collection
	// Selector is set if the URI names a part of the document.
	Selector *Selector
}

// ParseURI reads a percent-encoded URI that is relative to the XCAP root. It
// fails with an [*Error]: 404 for what is no XCAP resource, 400 for a bad
// encoding or an unbound prefix, and 414 past a limit.
func ParseURI(relative string) (URI, error) {
	t, err := splitTarget(relative)
	if err != nil {
		return URI{}, err
	}
	return t.parse()
}

// String returns the URI relative to the XCAP root, in canonical form: URIs
// that differ only in encoding, quoting or the choice of prefixes give the same.
func (u URI) String() string {
	switch {
	case u.Collection != nil:
		return u.Collection.String()
	case u.Selector != nil:
		return u.Key.String() + "/~~/" + u.Selector.String()
	}
	return u.Key.String()
}

// target is a URI whose node selector is decoded but not yet parsed.
type target struct {
	URI
	selector, query string
}

func (t target) parse() (URI, error) {
	if t.selector == "" {
		return t.URI, nil
	}
	selector, err := parseSelector(t.selector, t.query)
	if err != nil {
		return URI{}, err
	}
	return URI{Key: t.Key, Selector: selector}, nil
}

// splitTarget cuts before it decodes, since a segment may hold "%2F" (RFC 4825 §6.2).
func splitTarget(relative string) (t target, err error) {
	path, query, _ := strings.Cut(relative, "?")
	segments, size := make([]string, 0, 8), 0
	for more := true; more; {
		var segment string
		segment, path, more = strings.Cut(path, "/")
		if segment, err = decode(segment); err != nil {
			return t, err
		}
		if segment == "~~" {
			if len(path)+len(query) > MaxSelector {
				return t, tooLong("the node selector", MaxSelector)
			}
			if t.selector, err = decode(path); err != nil {
				return t, err
			}
			if t.query = query; t.selector == "" {
				return t, notFound("no node selector follows ~~")
			}
			break
		}
		if size += len(segment) + 1; size > MaxPath+1 {
			return t, tooLong("the document's path", MaxPath)
		}
		if err := checkSegment(segment, more); err != nil {
			return t, err
		}
		segments = append(segments, segment)
	}
	if t.URI, err = locate(segments); err == nil && t.Collection != nil && t.selector != "" {
		err = errShape
	}
	return t, err
}

func checkSegment(segment string, more bool) error {
	if segment == "" && more || segment == "." || segment == ".." {
		return notFound(`a segment of the path is empty, "." or ".."`)
	}
	for i := range len(segment) {
		if c := segment[i]; c < ' ' || c == 0x7F {
			return badRequest("the path holds a control character")
		}
	}
	return nil
}

var errShape = notFound("the path is neither AUID/users/XUI/name nor AUID/global/name")

// locate reads decoded segments, of which the last is empty for a collection.
func locate(segments []string) (URI, error) {
	if len(segments) == 0 {
		return URI{}, errShape
	}
	name, dirs := segments[len(segments)-1], segments[:len(segments)-1]
	var c Collection
	if len(dirs) > 0 {
		c.AUID, dirs = dirs[0], dirs[1:]
	}
	switch {
	case len(dirs) == 0:
	case dirs[0] == "global":
		c.Tree, dirs = GlobalTree, dirs[1:]
	case dirs[0] != "users":
		return URI{}, errShape
	case len(dirs) == 1:
		c.Tree, dirs = UsersTree, nil
	default:
		c.Tree, c.XUI, dirs = UsersTree, dirs[1], dirs[2:]
	}
	for _, dir := range dirs {
		if strings.Contains(dir, "/") {
			return URI{}, notFound("the name of a subdirectory holds a slash")
		}
	}
	c.Dir = strings.Join(dirs, "/")
	switch {
	case name == "":
		return URI{Collection: new(c)}, nil
	case c.Tree != GlobalTree && c.XUI == "":
		return URI{}, errShape
	}
	return URI{Key: Key{AUID: c.AUID, XUI: c.XUI, Dir: c.Dir, Name: name}}, nil
}

// decode undoes percent-encoding once. A plus stays a plus.
func decode(s string) (string, error) {
	if strings.IndexByte(s, '%') >= 0 {
		var err error
		if s, err = url.PathUnescape(s); err != nil {
			return "", badRequest(`the URI holds a "%" without two hexadecimal digits after it`)
		}
	}
	if !xmltree.IsText(s) {
		return "", badRequest("the URI holds a control character, or bytes that are not UTF-8")
	}
	return s, nil
}

func tooLong(what string, limit int) *Error {
	return &Error{Status: http.StatusRequestURITooLong, Phrase: fmt.Sprintf("%s is longer than %d bytes", what, limit)}
}

// cutOrigin splits an HTTP URL before its path. The origin is empty if ref is
// not such a URL.
func cutOrigin(ref string) (origin, rest string) {
	for _, scheme := range [...]string{"http://", "https://"} {
		if len(ref) >= len(scheme) && strings.EqualFold(ref[:len(scheme)], scheme) {
			if i := strings.IndexAny(ref[len(scheme):], "/?"); i >= 0 {
				return ref[:len(scheme)+i], ref[len(scheme)+i:]
			}
			return ref, ""
		}
	}
	return "", ref
}

// normalOrigin drops what RFC 3986 §6.2.3 says makes no difference.
func normalOrigin(origin string) string {
	if origin = strings.ToLower(origin); strings.HasPrefix(origin, "https:") {
		return strings.TrimSuffix(origin, ":443")
	}
	return strings.TrimSuffix(origin, ":80")
}
