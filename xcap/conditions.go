package xcap

import (
	"cmp"
	"net/http"
	"strings"
)

// Conditions are the values of a request's If-Match and If-None-Match headers
// (RFC 9110 §13.1). An empty one is absent. ETags without quotes, which is how
// xcap-diff reports them, are understood too.
type Conditions struct{ IfMatch, IfNoneMatch string }

// conditionsOf returns the conditions of a request.
func conditionsOf(h http.Header) Conditions {
	c := Conditions{IfNoneMatch: strings.Join(h["If-None-Match"], ",")}
	if values, ok := h["If-Match"]; ok {
		// A header that is there but empty must not make a write unconditional.
		c.IfMatch = cmp.Or(strings.Join(values, ","), `""`)
	}
	return c
}

// Check returns [ErrPreconditionFailed] unless a write may go ahead. etag is the
// current version without quotes, or empty if the resource does not exist.
func (c Conditions) Check(etag string) error {
	unmodified, err := c.checkRead(etag)
	if unmodified {
		return ErrPreconditionFailed
	}
	return err
}

// checkRead is [Conditions.Check] for GET and HEAD, where a match of
// If-None-Match means 304.
func (c Conditions) checkRead(etag string) (notModified bool, err error) {
	if c.IfMatch != "" && !listsETag(c.IfMatch, etag, false) {
		return false, ErrPreconditionFailed
	}
	return listsETag(c.IfNoneMatch, etag, true), nil
}

func listsETag(list, etag string, weakToo bool) bool {
	for etag != "" {
		if list = strings.TrimLeft(list, " \t,"); list == "" {
			break
		}
		var tag string
		rest, weak := strings.CutPrefix(list, "W/")
		if quoted, ok := strings.CutPrefix(rest, `"`); ok {
			tag, list, _ = strings.Cut(quoted, `"`)
		} else {
			tag, list, _ = strings.Cut(rest, ",")
			if tag = strings.TrimRight(tag, " \t"); tag == "*" {
				return true
			}
		}
		if tag == etag && (weakToo || !weak) {
			return true
		}
	}
	return false
}
