package diff

import (
	"fmt"
	"slices"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Report is an xcap-diff document.
type Report struct {
	// XCAPRoot is the URL that each [Change.Sel] is resolved against.
	XCAPRoot string
	Changes  []Change
}

// Kind is the kind of resource that a [Change] is about.
type Kind int

// The kinds.
const (
	Document Kind = iota
	Element
	Attribute
)

var kindNames = [...]string{Document: "document", Element: "element", Attribute: "attribute"}

// String returns the name of the XML element that reports this kind.
func (k Kind) String() string { return kindNames[k] }

// Change is the state of one resource, or a step from one state to the next
// (RFC 5874 §3).
type Change struct {
	Kind Kind
	// Sel is the resource's URI, percent-encoded.
	Sel string

	// A Document has ETags, without quotes: NewETag alone if it exists or was
	// created, both if it changed, and PreviousETag alone if it was deleted.
	PreviousETag, NewETag string
	// Patch leads from the previous version to the new one. If it is nil the
	// subscriber must fetch the document; if it is empty, such as new(Patch), it
	// stands for body-not-changed.
	Patch *Patch

	// Gone says that an Element or Attribute no longer exists.
	Gone bool
	// Element is the content of an Element. It is nil if that was left out for
	// its size. [xmltree.Element.Standalone] gives its bytes with its namespaces.
	Element *xmltree.Element
	// Value is that of an Attribute.
	Value string
}

// ownPrefix is the prefix of the xcap-diff namespace in a report with patches.
// Without one, that namespace would be the default of their selectors and
// content (RFC 5261 §4.2.1).
const ownPrefix = "d"

// Append appends the XML of r to dst. Its elements have a prefix only if it
// carries patch operations, because some clients look for the bare names.
func (r *Report) Append(dst []byte) []byte {
	prefix, size := "", 160+len(r.XCAPRoot)
	for i := range r.Changes {
		c := &r.Changes[i]
		size += 96 + len(c.Sel) + len(c.PreviousETag) + len(c.NewETag) + len(c.Value)
		if c.Element != nil {
			size += 256 + len(c.Element.Bytes())
		}
		if c.Patch != nil && c.Patch.Len() > 0 {
			prefix, size = ownPrefix+":", size+c.Patch.Size()
		}
	}
	dst = concat(slices.Grow(dst, size), `<?xml version="1.0" encoding="UTF-8"?>`+"\n<", prefix, "xcap-diff xmlns")
	if prefix != "" {
		dst = concat(dst, ":", ownPrefix)
	}
	dst = concat(appendAttr(concat(dst, `="`+Namespace+`"`), "xcap-root", r.XCAPRoot), ">\n")
	for i := range r.Changes {
		dst = r.Changes[i].append(dst, prefix)
	}
	return concat(dst, "</", prefix, "xcap-diff>\n")
}

func (c *Change) append(dst []byte, prefix string) []byte {
	dst = appendAttr(concat(dst, "<", prefix, c.Kind.String()), "sel", c.Sel)
	if c.Kind == Document && c.PreviousETag != "" {
		dst = appendAttr(dst, "previous-etag", c.PreviousETag)
	}
	if c.Kind == Document && c.NewETag != "" {
		dst = appendAttr(dst, "new-etag", c.NewETag)
	}
	switch {
	case c.Kind == Document && c.Patch == nil:
		return concat(dst, "/>\n")
	case c.Kind == Document && c.Patch.Len() == 0:
		dst = concat(dst, "><", prefix, "body-not-changed/>")
	case c.Kind == Document:
		dst = append(append(dst, '>'), c.Patch.source()...)
	case c.Gone:
		return concat(dst, ` exists="false"/>`+"\n")
	case c.Kind == Attribute:
		dst = concat(dst, ` exists="true">`, xmltree.EscapeText(c.Value))
	case c.Element == nil:
		return concat(dst, ` exists="true"/>`+"\n")
	default:
		dst = append(concat(dst, ` exists="true">`), c.Element.Standalone()...)
	}
	return concat(dst, "</", prefix, c.Kind.String(), ">\n")
}

func concat(dst []byte, parts ...string) []byte {
	for _, s := range parts {
		dst = append(dst, s...)
	}
	return dst
}

func appendAttr(dst []byte, name, value string) []byte {
	return concat(dst, " ", name, `="`, xmltree.EscapeAttr(value), `"`)
}

// Parse reads an xcap-diff document, and passes over extensions. It keeps data,
// which the caller must not change. It fails with an [*Error].
func Parse(data []byte) (*Report, error) {
	doc, err := parseDiff(data)
	if err != nil {
		return nil, err
	}
	root := doc.Root
	if root.Name != (xmltree.Name{Space: Namespace, Local: "xcap-diff"}) {
		return nil, fail(InvalidDiffFormat, "the root element is not xcap-diff in "+Namespace)
	}
	if root.Attr(xmltree.Name{Local: "xcap-root"}) == nil {
		return nil, fail(InvalidDiffFormat, "xcap-diff has no xcap-root attribute")
	}
	r := &Report{XCAPRoot: root.Value("xcap-root"), Changes: make([]Change, 0, len(root.Children))}
	for _, e := range root.Children {
		if kind := slices.Index(kindNames[:], e.Name.Local); kind >= 0 && e.Name.Space == Namespace {
			c, problem := readChange(Kind(kind), e)
			if problem != "" {
				return nil, fail(InvalidDiffFormat, fmt.Sprintf("line %d: %s %s", e.Line(), e.Name.Local, problem))
			}
			r.Changes = append(r.Changes, c)
		}
	}
	return r, nil
}

func readChange(kind Kind, e *xmltree.Element) (c Change, problem string) {
	if c = (Change{Kind: kind, Sel: e.Value("sel")}); c.Sel == "" {
		return c, "has no sel attribute"
	}
	if kind == Document {
		c.PreviousETag, c.NewETag = e.Value("previous-etag"), e.Value("new-etag")
		if e.Child(xmltree.Name{Space: Namespace, Local: "body-not-changed"}) != nil {
			c.Patch = new(Patch)
		} else if p := patchIn(e); p.Len() > 0 {
			c.Patch = p
		}
		return c, ""
	}
	switch xmltree.TrimSpace(e.Value("exists")) {
	case "false", "0":
		c.Gone = true
		return c, ""
	case "", "true", "1":
	default:
		return c, "has an exists attribute that is neither true nor false"
	}
	switch {
	case kind == Attribute:
		c.Value = e.Text()
	case len(e.Children) > 1:
		return c, "holds more than one element"
	case len(e.Children) == 1:
		c.Element = e.Children[0]
	}
	return c, ""
}
