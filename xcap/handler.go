package xcap

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The media types of RFC 4825 §15.2.
const (
	ElementMediaType   = "application/xcap-el+xml"
	AttributeMediaType = "application/xcap-att+xml"
	NamespaceMediaType = "application/xcap-ns+xml"
	ErrorMediaType     = "application/xcap-error+xml"
)

// DefaultMaxBody is the default of [HandlerConfig.MaxBody].
const DefaultMaxBody = 16 << 20

// HandlerConfig sets up [Root.Handler]. Only Authenticate is required.
type HandlerConfig[C any] struct {
	// Authenticate tells who sent a request, before anything else is looked at.
	// It refuses bad credentials with an [*Error] of status 401 and a Challenge.
	// For a request with none it may return a caller that [Root.Anonymous] knows.
	Authenticate func(*http.Request) (C, error)

	// Challenge is sent as WWW-Authenticate with a 403 to an anonymous caller,
	// unless the [Error] has its own.
	Challenge string

	// MaxBody bounds a request's body, and the size to which a document may grow,
	// in bytes. Zero means [DefaultMaxBody].
	MaxBody int64

	// Prefixes are the percent-encoded paths at which the root is served, such as
	// "/xcap-root/". The path of [Root.URL] is always one of them; add the path
	// that is left when a reverse proxy strips a part of it.
	Prefixes []string

	// OnFailure is told of every error that is not an [*Error], to log it and to
	// choose the answer. If it is nil or returns nil, the answer is a 500 that
	// gives no detail.
	OnFailure func(*http.Request, error) *Error
}

// Handler serves the root over HTTP.
//
// It reads [http.Request.RequestURI], so it needs no [http.StripPrefix] and must
// not stand behind an [http.ServeMux], which redirects a selector that holds
// "//". The host of a request in absolute form is ignored: nothing is relayed.
func (r *Root[C]) Handler(config HandlerConfig[C]) http.Handler {
	if config.Authenticate == nil {
		panic("xcap: HandlerConfig.Authenticate is nil")
	}
	config.MaxBody = cmp.Or(config.MaxBody, DefaultMaxBody)
	prefixes := []string{r.path}
	for _, p := range config.Prefixes {
		prefixes = append(prefixes, strings.TrimSuffix(p, "/")+"/")
	}
	slices.SortFunc(prefixes, func(a, b string) int { return len(b) - len(a) })
	config.Prefixes = prefixes
	return &handler[C]{r, config}
}

type handler[C any] struct {
	root *Root[C]
	HandlerConfig[C]
}

// exchange is one request whose caller and usage are known.
type exchange[C any] struct {
	w      http.ResponseWriter
	r      *http.Request
	caller C
	usage  *mounted[C]
}

func (h *handler[C]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	challenge := ""
	caller, err := h.Authenticate(r)
	if err == nil {
		if err = h.serve(exchange[C]{w: w, r: r, caller: caller}); err == nil {
			return
		}
		if errors.Is(err, ErrForbidden) && h.root.anonymous(caller) {
			challenge = h.Challenge
		}
	}
	refusal, ok := errors.AsType[*Error](err)
	if !ok && h.OnFailure != nil {
		refusal = h.OnFailure(r, err)
	}
	if refusal == nil {
		refusal = &Error{Status: http.StatusInternalServerError, Phrase: "the server failed"}
	}
	refusal.send(w, h.root.url, challenge)
}

func (h *handler[C]) serve(x exchange[C]) error {
	t, err := h.target(x.r)
	if err != nil {
		return h.root.conceal(x.caller, err)
	}
	if x.usage, err = h.root.usage(x.caller, t.Key.AUID); err != nil {
		return err
	}
	poster, posts := x.usage.Usage.(Poster[C])
	switch x.r.Method {
	case http.MethodGet, http.MethodHead, http.MethodPut, http.MethodDelete:
	default:
		if !posts {
			return h.root.conceal(x.caller, notAllowed("GET, HEAD, PUT, DELETE"))
		}
		if x.r.Method != http.MethodPost {
			return h.root.conceal(x.caller, notAllowed("GET, HEAD, PUT, DELETE, POST"))
		}
		return h.post(x, poster, t)
	}
	uri, err := t.parse()
	switch {
	case err != nil:
		return h.root.conceal(x.caller, err)
	case x.r.Method == http.MethodGet || x.r.Method == http.MethodHead:
		return x.get(uri)
	case uri.Selector != nil && uri.Selector.kind == NamespaceSelector:
		return h.root.conceal(x.caller, notAllowed("GET"))
	}
	return h.write(x, uri)
}

func notAllowed(allow string) *Error {
	return &Error{Status: http.StatusMethodNotAllowed, Phrase: "this resource allows only " + allow, allow: allow}
}

func (h *handler[C]) target(r *http.Request) (target, error) {
	ref := r.RequestURI
	if ref == "" { // the request was not read from a connection
		ref = r.URL.RequestURI()
	}
	_, path := cutOrigin(ref)
	for _, prefix := range h.Prefixes {
		if relative, ok := strings.CutPrefix(path, prefix); ok {
			// Clients join a root that ends in a slash to a path that begins with one.
			t, err := splitTarget(strings.TrimPrefix(relative, "/"))
			if err == nil && t.Collection != nil {
				err = notFound("the URI names a directory, not a document")
			}
			return t, err
		}
	}
	return target{}, notFound("the URI is not below the XCAP root " + h.root.url)
}

func (x exchange[C]) get(uri URI) error {
	view, err := x.usage.Read(x.r.Context(), x.caller, uri.Key)
	if err != nil {
		return err
	}
	mediaType, body := x.usage.app.MediaType, view.Doc.Bytes()
	if s := uri.Selector; s != nil {
		node, found := s.Select(view.Doc, x.usage.app.Namespace)
		switch {
		case !found:
			return s.missing(view.Doc, x.usage.app.Namespace)
		case s.kind == ElementSelector:
			mediaType, body = ElementMediaType, node.Element.Bytes()
		case s.kind == AttributeSelector:
			mediaType, body = AttributeMediaType, body[node.Attr.ValueStart:node.Attr.End]
		default:
			mediaType, body = NamespaceMediaType, namespaceBindings(node.Element)
		}
	}
	notModified, err := conditionsOf(x.r.Header).checkRead(view.ETag)
	switch {
	case err != nil:
		return err
	case notModified:
		x.answer(http.StatusNotModified, Reply{ETag: view.ETag})
	default:
		x.answer(http.StatusOK, Reply{MediaType: mediaType, Body: body, ETag: view.ETag})
	}
	return nil
}

// namespaceBindings is the document of RFC 4825 §10.
func namespaceBindings(e *xmltree.Element) []byte {
	out := []byte("<" + e.QName())
	for _, b := range e.Scope() {
		out = b.Append(out)
	}
	return append(out, "/>"...)
}

const cacheControl = "private, no-cache"

func (x exchange[C]) answer(status int, reply Reply) {
	// One allocation holds all values: this is the hottest path of a server.
	values := &[...]string{cacheControl, `"` + reply.ETag + `"`, reply.MediaType, strconv.Itoa(len(reply.Body))}
	header := x.w.Header()
	header["Cache-Control"] = values[0:1:1]
	if reply.ETag != "" {
		header["Etag"] = values[1:2:2]
	}
	if reply.MediaType != "" {
		header["Content-Type"] = values[2:3:3]
	}
	if status != http.StatusNotModified {
		header["Content-Length"] = values[3:4:4]
	}
	x.w.WriteHeader(status)
	if len(reply.Body) > 0 && x.r.Method != http.MethodHead {
		x.w.Write(reply.Body)
	}
}

// errAdmitted ends a write that only asks whether the caller may write.
var errAdmitted = &Error{Status: http.StatusContinue, Phrase: "the caller may write"}

func (h *handler[C]) write(x exchange[C], uri URI) error {
	c := &change{uri: uri, namespace: x.usage.app.Namespace, conditions: conditionsOf(x.r.Header), maxSize: h.MaxBody}
	edit := c.remove
	if x.r.Method == http.MethodPut {
		edit = c.put
		err := x.checkMediaType(uri.Selector)
		if err == nil {
			c.body, err = readBody(x.r, h.MaxBody, func() error {
				if err := x.refuseWrite(uri.Key, errAdmitted); !errors.Is(err, errAdmitted) {
					return err
				}
				return nil
			})
		}
		if _, refused := errors.AsType[*Error](err); refused {
			return x.refuseWrite(uri.Key, err)
		} else if err != nil {
			return err
		}
	}
	etag, err := x.usage.Write(x.r.Context(), x.caller, uri.Key, edit)
	if err != nil {
		return err
	}
	status := http.StatusOK
	if c.created {
		status = http.StatusCreated
	}
	x.answer(status, Reply{ETag: etag})
	return nil
}

// refuseWrite returns reason, unless the usage has its own to refuse the caller:
// one who may not write hears that, whatever else is wrong.
func (x exchange[C]) refuseWrite(key Key, reason error) error {
	_, err := x.usage.Write(x.r.Context(), x.caller, key, func(*View) (*xmltree.Document, error) { return nil, reason })
	return cmp.Or(err, reason)
}

func (x exchange[C]) checkMediaType(s *Selector) error {
	want, others := x.usage.app.MediaType, x.usage.app.OtherMediaTypes
	switch {
	case s == nil:
	case s.kind == ElementSelector:
		want, others = ElementMediaType, nil
	default:
		want, others = AttributeMediaType, nil
	}
	got := mediaTypeOf(x.r)
	if is := func(t string) bool { return strings.EqualFold(t, got) }; is(want) || slices.ContainsFunc(others, is) {
		return nil
	}
	return &Error{Status: http.StatusUnsupportedMediaType, Phrase: fmt.Sprintf("the Content-Type must be %s, not %.100q", want, got)}
}

func (h *handler[C]) post(x exchange[C], poster Poster[C], t target) error {
	body, err := readBody(x.r, h.MaxBody, func() error { return h.root.conceal(x.caller, nil) })
	if err != nil {
		return h.root.conceal(x.caller, err)
	}
	reply, err := poster.Post(x.r.Context(), x.caller, &Post{Key: t.Key, Selector: t.selector, MediaType: mediaTypeOf(x.r), Body: body})
	if err != nil {
		return err
	}
	x.answer(http.StatusOK, *cmp.Or(reply, &Reply{}))
	return nil
}
