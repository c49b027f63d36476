package notify

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/http"
	"slices"

	"github.com/mcx-csc/csc/internal/held"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	// maxResources bounds what one subscription covers, collections included.
	maxResources = 100_000
	// maxContent is the largest element or patch that is sent; a subscriber fetches
	// a larger one. Changes past maxChanges wait for the next NOTIFY. Both keep a
	// NOTIFY within a datagram, which is also all that many stacks take over TCP.
	maxContent = 40 << 10
	maxChanges = 44 << 10
)

var errTooManyResources = errors.New("the subscription covers too many resources")

// item is one resource as a subscriber was told of it.
type item struct {
	sel string
	// document is the canonical URI of its document, and etag the version of that.
	document, etag string
	// digest is that of an element or attribute.
	digest uint64
	// base is the document, kept to compute the next patch.
	base *base
	kind uint8 // a diff.Kind
	// unanswered says that the NOTIFY that told of it has not been acknowledged.
	unanswered bool
}

// comparison works out what to tell a subscriber.
type comparison struct {
	before []item
	// full asks for the whole state, and not only for what differs from before.
	full bool
	// bases is nil unless the subscriber takes patches. With skipped it gets none this time.
	bases   *bases
	skipped bool

	after   []item
	changes []diff.Change
	// sources are the documents whose content is among the changes.
	sources []source
	// incomplete says that something could not be read, and more that changes are
	// left for the next NOTIFY.
	incomplete, more bool

	size int
	// matched tells which items of before were met again; next is the likely one.
	matched []bool
	next    int
	bySel   map[string]int
}

// source is a document, and its version if that is shared with other subscribers.
type source struct {
	key  xcap.Key
	base *base
}

// survey reads all that the entries name, as caller.
func (n *Notifier[C]) survey(ctx context.Context, caller C, uris []string, c *comparison) error {
	c.after, c.matched = make([]item, 0, len(c.before)), make([]bool, len(c.before))
	// Each resource is reported once (RFC 5875 §4.7), under its own entry if it has one.
	named := make(map[string]bool)
	entries := make([]*entry, 0, 16)
	for _, uri := range uris {
		if e := n.entries.get(uri); !e.void && !named[e.name] {
			named[e.name], entries = true, append(entries, e)
		}
	}
	for _, e := range entries {
		if e.Collection == nil {
			if err := n.visit(ctx, caller, e, c); err != nil {
				return err
			}
			continue
		}
		keys, err := n.config.Documents.List(ctx, caller, *e.Collection)
		if err != nil && !absent(err) {
			return err
		}
		for _, key := range keys {
			name := key.String()
			if named[name] {
				continue
			}
			if named[name] = true; len(named) > maxResources {
				return errTooManyResources
			}
			if err := n.visit(ctx, caller, &entry{URI: xcap.URI{Key: key}, sel: name, document: name}, c); err != nil {
				return err
			}
		}
	}
	c.reportRemovals()
	return nil
}

// absent reports whether an error means that there is nothing for this caller.
func absent(err error) bool {
	refusal, ok := errors.AsType[*xcap.Error](err)
	return ok && refusal.Status < http.StatusInternalServerError && refusal.Status != http.StatusTooManyRequests
}

func (n *Notifier[C]) visit(ctx context.Context, caller C, e *entry, c *comparison) error {
	if e.kind != diff.Document && !c.full {
		if i := c.find(e.sel); i >= 0 {
			ctx = held.With(ctx, c.before[i].etag) // see [comparison.node]
		}
	}
	view, err := n.config.Documents.Read(ctx, caller, e.Key)
	_, local := errors.AsType[*xcap.Error](err)
	switch {
	case err == nil && e.kind == diff.Document:
		c.document(e, view)
	case err == nil:
		c.node(e, view)
	case absent(err):
	case local: // such as another server's document, which must not hold up the rest
		c.incomplete = true
		if old := c.match(e.sel); old != nil && !c.full {
			c.carry(old)
		}
	default:
		return err
	}
	return nil
}

// find returns the place in before of a resource, or -1.
func (c *comparison) find(sel string) int {
	if c.next < len(c.before) && c.before[c.next].sel == sel {
		return c.next
	}
	if c.bySel == nil {
		c.bySel = make(map[string]int, len(c.before))
		for i := range c.before {
			c.bySel[c.before[i].sel] = i
		}
	}
	if i, ok := c.bySel[sel]; ok {
		return i
	}
	return -1
}

// match returns what the subscriber knows of a resource that is not removed, or nil.
func (c *comparison) match(sel string) *item {
	i := c.find(sel)
	if i < 0 {
		return nil
	}
	c.matched[i], c.next = true, i+1
	return &c.before[i]
}

// carry leaves the subscriber with what it knows, which may be nothing.
func (c *comparison) carry(old *item) {
	if old != nil {
		c.bases.retain(old.base)
		c.after = append(c.after, *old)
	}
}

// add reports a change, unless this NOTIFY has no more room.
func (c *comparison) add(change diff.Change, content int) bool {
	size := 100 + len(change.Sel) + len(change.PreviousETag) + len(change.NewETag) + content
	if !c.full && len(c.changes) > 0 && c.size+size > maxChanges {
		c.more = true
		return false
	}
	c.changes, c.size = append(c.changes, change), c.size+size
	return true
}

func (c *comparison) document(e *entry, view *xcap.View) {
	old := c.match(e.sel)
	now := item{sel: e.sel, document: e.document, etag: view.ETag}
	if old != nil {
		now.sel, now.document = old.sel, old.document // the copies that others may share
	}
	now.unanswered = c.full || old == nil || old.etag != view.ETag
	if now.unanswered && c.more {
		c.carry(old)
		return
	}
	now.base = c.bases.hold(view.Doc)
	if now.unanswered {
		change, content := diff.Change{Sel: e.sel, NewETag: view.ETag}, 0
		if old != nil && !c.full {
			if change.PreviousETag = old.etag; !c.skipped {
				change.Patch = c.bases.patch(old.base, now.base, view.Doc)
			}
		}
		if change.Patch != nil {
			content = change.Patch.Size()
		}
		if !c.add(change, content) {
			c.bases.release([]item{now})
			c.carry(old)
			return
		}
		if change.Patch != nil {
			c.sources = append(c.sources, source{e.Key, now.base})
		}
	}
	c.after = append(c.after, now)
}

func (c *comparison) node(e *entry, view *xcap.View) {
	// The ETag comes first: what is made anew for each read, such as a wrapped
	// key, may differ in its bytes and mean the same.
	if i := c.find(e.sel); i >= 0 && !c.full && c.before[i].etag == view.ETag {
		c.carry(c.match(e.sel))
		return
	}
	node, found := e.Selector.Select(view.Doc, e.namespace)
	if !found {
		return
	}
	old, change := c.match(e.sel), diff.Change{Kind: e.kind, Sel: e.sel}
	var content []byte
	if node.Attr != nil {
		change.Value = node.Attr.Value
		content = []byte(xmltree.EscapeText(change.Value))
	} else if content = node.Element.Standalone(); len(content) <= maxContent {
		change.Element = node.Element
	}
	sum := sha256.Sum256(content)
	now := item{sel: e.sel, document: e.document, etag: view.ETag, digest: binary.BigEndian.Uint64(sum[:]), kind: uint8(e.kind)}
	now.unanswered = c.full || old == nil || old.digest != now.digest
	if node.Attr == nil && change.Element == nil {
		content = nil
	}
	if now.unanswered && !c.add(change, len(content)) {
		c.carry(old)
		return
	}
	if now.unanswered {
		c.sources = append(c.sources, source{key: e.Key})
	}
	c.after = append(c.after, now)
}

// reportRemovals covers what is gone, and what the caller may no longer read.
func (c *comparison) reportRemovals() {
	for i := range c.before {
		if old := &c.before[i]; !c.matched[i] && !c.full &&
			!c.add(diff.Change{Kind: diff.Kind(old.kind), Sel: old.sel, PreviousETag: old.etag, Gone: true}, 0) {
			c.carry(old)
		}
	}
	if cap(c.after) > len(c.after)+len(c.after)/8 {
		c.after = slices.Clone(c.after) // it is kept for long
	}
}

// stateTag returns the SIP-ETag of a full state (RFC 5839 §6.1). It is a sum of
// hashes, so the order of the list does not count (RFC 5875 §4.7).
func stateTag(entries []string, items []item) string {
	var high, low uint64
	text := make([]byte, 0, 256)
	count := func(text []byte) {
		sum := sha256.Sum256(text)
		high, low = high+binary.BigEndian.Uint64(sum[:]), low+binary.BigEndian.Uint64(sum[8:])
	}
	for _, uri := range entries {
		count(append(text, uri...))
	}
	for i := range items {
		it := &items[i]
		if line := append(append(text, it.sel...), 0); diff.Kind(it.kind) == diff.Document {
			count(append(line, it.etag...))
		} else {
			count(binary.BigEndian.AppendUint64(line, it.digest))
		}
	}
	return hex.EncodeToString(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(text, high), low))
}
