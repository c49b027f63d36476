package diff

import (
	"errors"
	"slices"
	"strconv"
	"sync"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// MaxOperations is the most that [Compute] puts in a patch and [Apply] accepts.
const MaxOperations = 4096

// Patch is a sequence of RFC 5261 operations. It is immutable, and safe for
// concurrent use. The zero Patch changes nothing.
type Patch struct {
	length int
	// A computed patch has its XML from the start, and a parsed one its elements.
	xml      []byte
	elements []*xmltree.Element
	write    sync.Once
}

func parseDiff(data []byte) (*xmltree.Document, error) {
	doc, err := xmltree.Parse(data)
	if cause, ok := errors.AsType[*xmltree.Error](err); ok && cause.Fault == xmltree.NotUTF8 {
		return nil, fail(InvalidCharacterSet, err.Error())
	} else if err != nil {
		return nil, fail(InvalidDiffFormat, err.Error())
	}
	return doc, nil
}

func patchIn(container *xmltree.Element) *Patch {
	p := new(Patch)
	for _, e := range container.Children {
		if e.Name.Space == container.Name.Space {
			p.elements = append(p.elements, e)
		}
	}
	p.length = len(p.elements)
	return p
}

// Len returns the number of operations.
func (p *Patch) Len() int { return p.length }

// Size returns the bytes that the operations take in a [Report].
func (p *Patch) Size() int { return len(p.source()) }

// String returns the operations as they stand in a [Report], where the prefix
// "d" is bound to [Namespace].
func (p *Patch) String() string { return string(p.source()) }

func (p *Patch) source() []byte {
	if p.elements != nil {
		p.write.Do(func() {
			for _, e := range p.elements {
				op := operation{name: e.Name.Local, sel: e.Value("sel"), scope: e.Scope(), content: string(content(e))}
				for _, name := range [...]string{"type", "pos", "ws"} {
					if value := e.Value(name); value != "" {
						op.directive = string(appendAttr([]byte(op.directive), name, value))
					}
				}
				p.xml = op.append(p.xml)
			}
		})
	}
	return p.xml
}

func (p *Patch) operations() ([]*xmltree.Element, error) {
	if p.elements != nil {
		return p.elements, nil
	}
	doc, err := parseDiff(concat(append(concat(nil, "<p xmlns:"+ownPrefix+`="`+Namespace+`">`), p.xml...), "</p>"))
	if err != nil {
		return nil, err
	}
	return doc.Root.Children, nil
}

func content(e *xmltree.Element) []byte { return e.Document().Bytes()[e.ContentStart:e.ContentEnd] }

// operation is an add, replace or remove element to be written.
type operation struct {
	name, sel string
	directive string            // further attributes, as markup
	scope     []xmltree.Binding // what the selector, the directive and the content need
	content   string            // markup
}

func (op operation) append(dst []byte) []byte {
	prefix := ownPrefix
	taken := func(b xmltree.Binding) bool { return b.Prefix == prefix && b.URI != Namespace }
	for n := 1; slices.ContainsFunc(op.scope, taken); n++ {
		prefix = ownPrefix + strconv.Itoa(n)
	}
	own := xmltree.Binding{Prefix: prefix, URI: Namespace}
	dst = concat(appendAttr(concat(dst, "<", prefix, ":", op.name), "sel", op.sel), op.directive)
	if prefix != ownPrefix {
		dst = own.Append(dst)
	}
	for _, b := range op.scope {
		if b != own {
			dst = b.Append(dst)
		}
	}
	if op.content == "" {
		return concat(dst, "/>")
	}
	return concat(dst, ">", op.content, "</", prefix, ":", op.name, ">")
}
