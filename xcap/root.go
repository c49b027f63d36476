package xcap

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// Root is an XCAP root: the application usages that are served below one URL.
// Once it is set up it is safe for concurrent use.
type Root[C any] struct {
	// Anonymous reports whether a caller came without credentials; nil means that
	// none does. Set it before serving. Such a caller gets what the usages allow
	// and learns nothing else: xcap-caps, an unknown AUID and a bad URI are all 403.
	Anonymous func(C) bool

	url, origin, path string
	usages            []*mounted[C]
	byAUID            map[string]*mounted[C]
	caps              *View
}

type mounted[C any] struct {
	Usage[C]
	app Application
}

// NewRoot returns a root that serves xcap-caps and the given usages. url is the
// root as clients see it, and ends in a slash.
func NewRoot[C any](url string, usages ...Usage[C]) *Root[C] {
	if !strings.HasSuffix(url, "/") {
		url += "/"
	}
	origin, path := cutOrigin(url)
	r := &Root[C]{url: url, origin: normalOrigin(origin), path: path, byAUID: map[string]*mounted[C]{}}
	r.Add(capsUsage[C]{r})
	for _, u := range usages {
		r.Add(u)
	}
	return r
}

// Add adds a usage, before serving begins. It panics if the AUID is taken.
func (r *Root[C]) Add(usage Usage[C]) {
	m := &mounted[C]{usage, usage.Application()}
	if m.app.AUID == "" || r.byAUID[m.app.AUID] != nil {
		panic(fmt.Sprintf("xcap: the AUID %q is empty or taken", m.app.AUID))
	}
	r.usages, r.byAUID[m.app.AUID] = append(r.usages, m), m
	r.caps = capabilities(r.Applications())
}

// URL returns the root as clients see it. It ends in a slash.
func (r *Root[C]) URL() string { return r.url }

// Application describes the usage that has this AUID.
func (r *Root[C]) Application(auid string) (Application, bool) {
	if m := r.byAUID[auid]; m != nil {
		return m.app, true
	}
	return Application{}, false
}

// Applications describes all usages: xcap-caps, then the others as they were added.
func (r *Root[C]) Applications() []Application {
	apps := make([]Application, len(r.usages))
	for i, m := range r.usages {
		apps[i] = m.app
	}
	return apps
}

// Resolve is [ParseURI] for a reference that is absolute or relative to the
// root. What lies below another root is not found.
func (r *Root[C]) Resolve(ref string) (URI, error) {
	origin, path := cutOrigin(ref)
	relative, below := strings.CutPrefix(path, r.path)
	if origin != "" && (!below || normalOrigin(origin) != r.origin) {
		return URI{}, notFound("the URI is not below the XCAP root " + r.url)
	}
	return ParseURI(strings.TrimPrefix(relative, "/"))
}

// Read returns what caller may see of a document now; see [Usage].
func (r *Root[C]) Read(ctx context.Context, caller C, key Key) (*View, error) {
	m, err := r.usage(caller, key.AUID)
	if err != nil {
		return nil, err
	}
	return m.Read(ctx, caller, key)
}

// List returns the documents in a collection that caller may read. If the
// collection has no AUID it asks every usage, and passes over those that refuse.
func (r *Root[C]) List(ctx context.Context, caller C, in Collection) ([]Key, error) {
	if in.AUID != "" {
		m, err := r.usage(caller, in.AUID)
		if err != nil {
			return nil, err
		}
		return m.List(ctx, caller, in)
	}
	var all []Key
	for _, m := range r.usages {
		in.AUID = m.app.AUID
		keys, err := m.List(ctx, caller, in)
		if err != nil && !errors.Is(err, ErrForbidden) && !errors.Is(err, ErrNotFound) {
			return nil, err
		}
		all = append(all, keys...)
	}
	return all, nil
}

// Write changes a document and returns its new ETag; see [Usage].
func (r *Root[C]) Write(ctx context.Context, caller C, key Key, edit Edit) (etag string, err error) {
	m, err := r.usage(caller, key.AUID)
	if err != nil {
		return "", err
	}
	return m.Write(ctx, caller, key, edit)
}

func (r *Root[C]) usage(caller C, auid string) (*mounted[C], error) {
	if m := r.byAUID[auid]; m != nil {
		return m, nil
	}
	return nil, r.conceal(caller, notFound(fmt.Sprintf("no application usage has the AUID %.100q; xcap-caps/global/index lists them", auid)))
}

var errAnonymous = Forbidden("the request has no credentials")

func (r *Root[C]) anonymous(caller C) bool { return r.Anonymous != nil && r.Anonymous(caller) }

// conceal returns err, or a plain 403 for an anonymous caller.
func (r *Root[C]) conceal(caller C, err error) error {
	if r.anonymous(caller) {
		return errAnonymous
	}
	return err
}
