package notify

import (
	"errors"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
)

// entry is one URI of a resource list.
type entry struct {
	xcap.URI
	// sel is the URI as it was written, which reports repeat (RFC 5875 §4.6).
	sel string
	// name is its canonical form, and document that of its document.
	name, document string
	kind           diff.Kind
	// namespace is the default of its selector.
	namespace string
	// An entry with a fault is refused. One that is void can never name anything.
	fault error
	void  bool
}

type resolver interface {
	Resolve(ref string) (xcap.URI, error)
	Application(auid string) (xcap.Application, bool)
}

// entryCache saves parsing an entry again, and lets the many subscribers of one
// resource share its strings.
type entryCache struct {
	root   resolver
	recent *lru.Cache[string, *entry]
}

const (
	cachedEntries  = 8192
	maxCachedEntry = 512 // bytes
)

func newEntryCache(root resolver) entryCache {
	recent, _ := lru.New[string, *entry](cachedEntries) // fails only for a size below 1
	return entryCache{root, recent}
}

var errNamespaces = errors.New("namespace bindings cannot be subscribed to") // RFC 5875 §4.1

func (c entryCache) get(sel string) *entry {
	if e, ok := c.recent.Get(sel); ok {
		return e
	}
	uri, err := c.root.Resolve(sel)
	e := &entry{URI: uri, sel: sel, void: err != nil}
	switch {
	case errors.Is(err, xcap.ErrNotFound):
	case err != nil:
		e.fault = err
	case uri.Selector == nil:
		if e.name = uri.String(); e.name == sel {
			e.name = sel // one copy
		}
		e.document = e.name
	case uri.Selector.Kind() == xcap.NamespaceSelector:
		e.fault, e.void = errNamespaces, true
	default:
		app, _ := c.root.Application(uri.Key.AUID)
		e.name, e.document, e.namespace, e.kind = uri.String(), uri.Key.String(), app.Namespace, diff.Element
		if uri.Selector.Kind() == xcap.AttributeSelector {
			e.kind = diff.Attribute
		}
	}
	if len(sel) <= maxCachedEntry {
		c.recent.Add(sel, e)
	}
	return e
}

// intern returns an equal list whose strings are shared.
func (c entryCache) intern(uris []string) []string {
	shared := make([]string, len(uris))
	for i, uri := range uris {
		shared[i] = c.get(uri).sel
	}
	return shared
}
