package diff

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Compute returns a patch that turns one version of a document into another, in
// about linear time. If they differ in nothing that XML counts, it may be empty.
//
// The patched document equals to in canonical form. It has the very bytes of to,
// unless the versions differ in how a large element's tag or the XML
// declaration is spelled.
//
// There is no useful patch, and ok is false, if it would be no smaller than to,
// if it would need more than [MaxOperations], or if the comments or processing
// instructions outside the root element differ.
func Compute(from, to *xmltree.Document) (patch *Patch, ok bool) {
	if patch, ok = compute(from, to); !ok || patch.Size() >= len(to.Bytes()) || patch.Len() > MaxOperations {
		return nil, false
	}
	return patch, true
}

func compute(from, to *xmltree.Document) (*Patch, bool) {
	if !slices.Equal(surroundings(from), surroundings(to)) {
		return nil, false
	}
	var d differ
	d.element(from.Root, to.Root, "*")
	return &Patch{length: d.length, xml: bytes.Clone(d.xml)}, !d.unreadable
}

func surroundings(doc *xmltree.Document) (nodes []xmltree.Node) {
	for n := range doc.Nodes() {
		nodes = append(nodes, xmltree.Node{Kind: n.Kind, Target: n.Target, Value: n.Value})
	}
	return nodes
}

// differ collects operations in document order. So all that precedes the place
// of an operation is already as in the new version, and selectors count in that.
// They are positional, as in "*/*[2]/*[5]", and need no prefixes.
type differ struct {
	xml        []byte
	length     int
	unreadable bool // a report with this patch would be past the parser's limits
}

func (d *differ) emit(op operation) {
	d.xml = op.append(d.xml)
	d.length++
	d.unreadable = d.unreadable || len(op.scope) > xmltree.MaxAttrs-len([...]string{"sel", "pos", "xmlns:d"})
}

// respell is the size up to which an element is replaced whole if nothing less
// would reproduce the spelling of its tags.
const respell = 1024

func (d *differ) element(from, to *xmltree.Element, path string) {
	if bytes.Equal(from.Bytes(), to.Bytes()) {
		return
	}
	start := *d
	if from.QName() == to.QName() && keepsMeaning(from, to) && keepsMeaning(to, from) {
		t := readTag(from)
		d.attributes(t, from, to, path)
		d.children(from, to, path)
		for _, b := range from.Bindings {
			if !slices.Contains(to.Bindings, b) {
				d.emit(operation{name: "remove", sel: path + "/namespace::" + b.Prefix})
				t.remove(t.index("xmlns", b.Prefix))
			}
		}
		size := len(to.Bytes())
		small := d.length-start.length == 1 || len(d.xml)-len(start.xml) <= size+len(path)+len(`<d:replace sel=""></d:replace>`)
		if to.Parent == nil || small && (size > respell || spelledAlike(t, from, to)) {
			return
		}
	}
	*d = start
	d.emit(operation{name: "replace", sel: path, scope: d.needs(nil, to, to, 1), content: string(to.Bytes())})
}

// keepsMeaning reports whether each declaration that a has and b lacks is of a
// prefix that means nothing at b, so that it can come or go by itself.
func keepsMeaning(a, b *xmltree.Element) bool {
	for _, binding := range a.Bindings {
		if _, bound := b.Lookup(binding.Prefix); bound && !slices.Contains(b.Bindings, binding) {
			return false
		}
	}
	return true
}

// spelledAlike reports whether [Apply] will write the tags of to, given from and
// its patched start tag.
func spelledAlike(patched *tag, from, to *xmltree.Element) bool {
	tags := patched.append(nil)
	switch {
	case !from.SelfClosing():
		tags = append(append(tags, '>'), endTag(from)...)
	case len(content(to)) == 0:
		tags = append(tags, "/>"...)
	default:
		tags = concat(tags, "></", to.QName(), ">")
	}
	return bytes.Equal(tags, slices.Concat(startTag(to), endTag(to)))
}

// attributes patches a start tag, but for the removal of declarations, which the
// content may still need. It makes the same changes to t.
func (d *differ) attributes(t *tag, from, to *xmltree.Element, path string) {
	if bytes.Equal(startTag(from), startTag(to)) {
		return
	}
	scope := func(e *xmltree.Element, prefix string) []xmltree.Binding {
		if uri, _ := e.Lookup(prefix); prefix != "" && prefix != "xml" {
			return []xmltree.Binding{{Prefix: prefix, URI: uri}}
		}
		return nil
	}
	for _, a := range from.Attrs {
		if kept := to.Attr(a.Name); kept == nil || kept.Prefix != a.Prefix {
			d.emit(operation{name: "remove", sel: path + "/@" + qname(a.Prefix, a.Name.Local), scope: scope(from, a.Prefix)})
			t.remove(t.index(a.Prefix, a.Name.Local))
		}
	}
	for _, b := range to.Bindings {
		if !slices.Contains(from.Bindings, b) {
			d.emit(operation{name: "add", sel: path, directive: ` type="namespace::` + b.Prefix + `"`, content: xmltree.EscapeText(b.URI)})
			t.add("xmlns", b.Prefix, b.URI)
		}
	}
	for _, a := range to.Attrs {
		name := "@" + qname(a.Prefix, a.Name.Local)
		op := operation{scope: scope(to, a.Prefix), content: xmltree.EscapeText(a.Value)}
		switch i := t.index(a.Prefix, a.Name.Local); {
		case i < 0:
			op.name, op.sel, op.directive = "add", path, ` type="`+name+`"`
			t.add(a.Prefix, a.Name.Local, a.Value)
		case t.attrs[i].value != a.Value:
			op.name, op.sel = "replace", path+"/"+name
			t.attrs[i].set(a.Value)
		default:
			continue
		}
		d.emit(op)
	}
}

// needs adds to scope the bindings that the names in e, which is depth levels
// into the content top, take from outside it. Declared on the operation with the
// target's own prefixes, they leave an applier nothing to choose.
func (d *differ) needs(scope []xmltree.Binding, top, e *xmltree.Element, depth int) []xmltree.Binding {
	const envelope = 3 // xcap-diff, document and the operation
	d.unreadable = d.unreadable || envelope+depth > xmltree.MaxDepth
	need := func(b xmltree.Binding) {
		if b.URI == "" || b.Prefix == "xml" || slices.Contains(scope, b) {
			return
		}
		for at := e; at != top.Parent; at = at.Parent {
			if slices.Contains(at.Bindings, b) {
				return
			}
		}
		scope = append(scope, b)
	}
	need(xmltree.Binding{Prefix: e.Prefix, URI: e.Name.Space})
	for _, a := range e.Attrs {
		need(xmltree.Binding{Prefix: a.Prefix, URI: a.Name.Space})
	}
	for _, c := range e.Children {
		scope = d.needs(scope, top, c, depth+1)
	}
	return scope
}

// cursor is a place among the children of the element at path.
type cursor struct {
	path   string
	passed [xmltree.InstructionNode + 1]int // the nodes of each kind before it
	last   *mark                            // the last of them that is not text
}

var nodeTests = [...]string{
	xmltree.ElementNode:     "*",
	xmltree.TextNode:        "text()",
	xmltree.CommentNode:     "comment()",
	xmltree.InstructionNode: "processing-instruction()",
}

// sel selects the nth node of a kind after the cursor; the 0th is the last before it.
func (c *cursor) sel(kind xmltree.NodeKind, n int) string {
	return c.path + "/" + nodeTests[kind] + "[" + strconv.Itoa(c.passed[kind]+n) + "]"
}

func (d *differ) children(from, to *xmltree.Element, path string) {
	if bytes.Equal(content(from), content(to)) {
		return
	}
	a := aligner{old: marksOf(from), new: marksOf(to)}
	end := pair{len(a.old) - 1, len(a.new) - 1}
	a.align(pair{}, end, sameBytes)
	c, next := &cursor{path: path}, pair{}
	for _, p := range append(a.pairs, end) {
		before, after := a.old[next.old:p.old+1], a.new[next.new:p.new+1]
		if len(before) > 1 || len(after) > 1 || before[0].before.raw != after[0].before.raw {
			d.gap(c, before, after)
		}
		for _, m := range after {
			if c.passed[m.kind]++; m.before.raw != "" {
				c.passed[xmltree.TextNode]++
			}
		}
		if c.last = &a.new[p.new]; !bytes.Equal(a.old[p.old].markup, c.last.markup) {
			d.element(a.old[p.old].element, c.last.element, c.sel(xmltree.ElementNode, 0))
		}
		next = pair{p.old + 1, p.new + 1}
	}
}

// gap rewrites what lies between the cursor and the next mark that stays, which
// is the last in both from and to. It removes the other old marks, which leaves
// at most one text node, and then adds the new content beside that.
func (d *differ) gap(c *cursor, from, to []mark) {
	first, stays := to[0].before, to[len(to)-1]
	var left text
	var directives []string
	var head, tail string
	var leads, trails bool
	for _, ws := range [...]string{"both", "before", "after", ""} {
		l, ds := afterRemoval(from, ws)
		h, isHead := cutText(first, l, strings.CutPrefix)
		t, isTail := cutText(stays.before, l, strings.CutSuffix)
		// Best is to leave as much as fits, so that least must be added.
		if fits := isHead || isTail; fits && len(l.raw) >= len(left.raw) || fits && !leads && !trails || directives == nil {
			left, directives, head, tail, leads, trails = l, ds, h, t, isHead, isTail
		}
	}
	if leads && stays.markup == nil {
		trails = false // appending names no position, so its patch is the same in a list of any length
	}
	for i, directive := range directives {
		d.emit(operation{name: "remove", sel: c.sel(from[i].kind, 1), directive: directive})
	}
	if !leads && !trails {
		op := operation{name: "replace", sel: c.sel(xmltree.TextNode, 1), content: first.raw}
		if first.raw == "" {
			op.name = "remove"
		}
		d.emit(op)
		head = ""
	}

	op := operation{name: "add", sel: c.path}
	var markup []byte
	for i, m := range to {
		switch {
		case i == 0 && !trails:
			markup = append(markup, head...)
		case i == len(to)-1 && trails:
			markup = append(markup, tail...)
		default:
			markup = append(markup, m.before.raw...)
		}
		if i < len(to)-1 {
			if markup = append(markup, m.markup...); m.element != nil {
				op.scope = d.needs(op.scope, m.element, m.element, 1)
			}
		}
	}
	switch {
	case len(markup) == 0:
		return
	case stays.markup == nil && (!trails || left.raw == ""):
	case !trails:
		op.sel, op.directive = c.sel(stays.kind, 1), ` pos="before"`
	case c.last != nil:
		op.sel, op.directive = c.sel(c.last.kind, 0), ` pos="after"`
	default:
		op.directive = ` pos="prepend"`
	}
	op.content = string(markup)
	d.emit(op)
}

// afterRemoval returns the text that is left when all marks but the last are
// removed, each with the white space that ws names where there is some, and the
// directive of each removal.
func afterRemoval(marks []mark, ws string) (left text, directives []string) {
	isBlank := func(t text) bool { return t.raw != "" && xmltree.TrimSpace(t.raw) == "" }
	raw, value, blank := []byte(marks[0].before.raw), []byte(marks[0].before.value), isBlank(marks[0].before)
	directives = make([]string, len(marks)-1)
	for i, next := range marks[1:] {
		before := blank && (ws == "before" || ws == "both")
		after := isBlank(next.before) && (ws == "after" || ws == "both")
		switch {
		case before && after:
			directives[i] = ` ws="both"`
		case before:
			directives[i] = ` ws="before"`
		case after:
			directives[i] = ` ws="after"`
		}
		if before {
			raw, value, blank = raw[:0], value[:0], false
		}
		if !after && next.before.raw != "" {
			blank = (blank || len(raw) == 0) && isBlank(next.before)
			raw, value = append(raw, next.before.raw...), append(value, next.before.value...)
		}
	}
	return text{string(raw), string(value)}, directives
}

// cutText returns the markup that remains of whole when part is cut from one
// end. It cuts only within plain white space, and never through a CRLF.
func cutText(whole, part text, cut func(s, affix string) (string, bool)) (rest string, ok bool) {
	rest, ok = cut(whole.raw, part.raw)
	value, valueOK := cut(whole.value, part.value)
	switch {
	case !ok || !valueOK:
		return "", false
	case part.raw == "" || rest == "" && value == "":
		return rest, true
	}
	return rest, xmltree.TrimSpace(whole.raw) == "" && len(value) == len(rest)-strings.Count(rest, "\r\n")
}
