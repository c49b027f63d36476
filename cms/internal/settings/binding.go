// Package settings ties the typed settings of the administration API to
// elements of the documents.
//
// One function for each kind of settings names every field and its path. It
// serves both ways, so that what is written is always what is read back.
package settings

import (
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/rules"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// binding either fills the nil fields from a document, or writes the others into it.
type binding struct {
	*draft.Draft
	writing bool
	err     error
}

func reading(doc *xmltree.Document) *binding { return &binding{Draft: draft.New(doc)} }

func writing(doc *xmltree.Document) *binding { return &binding{Draft: draft.New(doc), writing: true} }

func (b *binding) result() (*xmltree.Document, error) {
	if b.err != nil {
		return nil, b.err
	}
	doc, err := b.Document()
	if err != nil {
		return nil, xcap.ParseError(err)
	}
	return doc, nil
}

func (b *binding) refuse(format string, args ...any) {
	if b.err == nil {
		b.err = refusal.Invalid.Errorf(format, args...)
	}
}

func (b *binding) checkText(text string) {
	if !xmltree.IsText(text) {
		b.refuse("%.80q holds a control character", text)
	}
}

func (b *binding) checkURIs(what string, uris ...string) {
	for _, uri := range uris {
		if !rules.IsURI(uri) {
			b.refuse("%s: %.80q is not an ID such as sip:name@example.org", what, uri)
		}
	}
}

func (b *binding) set(path, text string) {
	b.checkText(text)
	b.Set(path, xmltree.TrimSpace(text))
	b.Flush()
}

func bind[T any](b *binding, field **T, path string, parse func(string) T, format func(T) string) {
	if b.writing && *field != nil {
		b.set(path, format(**field))
	} else if e := b.Find(path); !b.writing && *field == nil && e != nil {
		*field = new(parse(draft.Text(e)))
	}
}

func (b *binding) text(field **string, path string) {
	same := func(s string) string { return s }
	bind(b, field, path, same, same)
}

func (b *binding) flag(field **bool, path string) {
	bind(b, field, path, draft.True, strconv.FormatBool)
}

func (b *binding) number(field **int, path string) {
	bind(b, field, path, func(text string) int { n, _ := draft.Int(text); return n }, strconv.Itoa)
}

func (b *binding) seconds(field **float64, path string) {
	bind(b, field, path,
		func(text string) float64 { n, _ := strconv.ParseFloat(strings.Trim(text, "PTS"), 64); return n },
		func(n float64) string { return "PT" + strconv.FormatFloat(n, 'f', -1, 64) + "S" })
}

// uris binds a list of entries. An empty one is left out of the document.
func (b *binding) uris(field **[]string, path, what string) {
	switch {
	case !b.writing && *field == nil && b.Find(path) != nil:
		*field = new(draft.Entries.Keys(b.Find(path)))
	case !b.writing || *field == nil:
		return
	case len(**field) == 0:
		b.Remove(b.Find(path))
	default:
		b.checkURIs(what, **field...)
		b.SetList(b.Ensure(path), draft.Entries, **field)
	}
	b.Flush()
}
