package xcap

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const xmlDeclaration = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"

// send answers with e: a 409 as an xcap-error document, the rest as a line of text.
func (e *Error) send(w http.ResponseWriter, rootURL, challenge string) {
	mediaType, body := "text/plain; charset=utf-8", e.Error()+"\n"
	if e.Status == http.StatusConflict {
		mediaType, body = ErrorMediaType, e.report(rootURL)
	}
	header := w.Header()
	header.Set("Content-Type", mediaType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Cache-Control", cacheControl)
	header.Set("X-Content-Type-Options", "nosniff")
	if challenge != "" {
		header.Set("WWW-Authenticate", challenge)
	}
	e.SetHeaders(header)
	w.WriteHeader(cmp.Or(e.Status, http.StatusInternalServerError))
	w.Write([]byte(body))
}

// SetHeaders sets those of WWW-Authenticate, Retry-After and Allow that go with
// e. It is for a handler that answers with a body of its own.
func (e *Error) SetHeaders(header http.Header) {
	if e.Challenge != "" {
		header.Set("WWW-Authenticate", e.Challenge)
	}
	if e.RetryAfter > 0 {
		header.Set("Retry-After", strconv.FormatInt(int64((e.RetryAfter+time.Second-1)/time.Second), 10))
	}
	if e.allow != "" {
		header.Set("Allow", e.allow)
	}
}

// report writes the detailed conflict report of RFC 4825 §11.
func (e *Error) report(rootURL string) string {
	condition := cmp.Or(e.Condition, ConstraintFailure)
	var content strings.Builder
	switch {
	case condition == NoParent && e.Ancestor != "":
		ancestor := e.Ancestor
		if origin, _ := cutOrigin(ancestor); origin == "" {
			ancestor = rootURL + ancestor
		}
		content.WriteString("<ancestor>" + xmltree.EscapeText(ancestor) + "</ancestor>")
	case condition == UniquenessFailure && len(e.Exists) == 0:
		content.WriteString(`<exists field="*"/>`) // the schema demands one
	case condition == UniquenessFailure:
		for _, clash := range e.Exists {
			var values string
			for _, v := range clash.AltValues {
				values += "<alt-value>" + xmltree.EscapeText(v) + "</alt-value>"
			}
			content.WriteString(element("exists", "field", clash.Field, values))
		}
	}
	return xmlDeclaration + `<xcap-error xmlns="urn:ietf:params:xml:ns:xcap-error">` +
		element(string(condition), "phrase", e.Error(), content.String()) + "</xcap-error>\n"
}

func element(name, attr, value, content string) string {
	tag := "<" + name + " " + attr + `="` + xmltree.EscapeAttr(value) + `"`
	if content == "" {
		return tag + "/>"
	}
	return tag + ">" + content + "</" + name + ">"
}
