// Package rules checks a configuration document by itself: against its schema,
// and against the validation constraints in the prose of TS 24.484.
//
// A phrase begins with the words that the standard suggests, where it has any.
package rules

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Check refuses with a 409 unless doc may be stored at key. domains are those served here.
func Check(k *kind.Kind, key xcap.Key, doc *xmltree.Document, domains []string) error {
	if k.Schema == nil {
		return nil
	}
	c := &checker{kind: k, key: key, root: doc.Root, domains: domains}
	if err := k.Schema.Validate(doc.Root); err != nil {
		bad, ok := errors.AsType[*schemas.Error](err)
		if !ok {
			return err
		}
		c.invalid = bad
	}
	switch k.Family {
	case kind.InitialConfig:
		c.initialConfig()
	case kind.UEConfig:
		c.ueConfig()
	case kind.UserProfile:
		c.userProfile()
	case kind.ServiceConfig:
		c.serviceConfig()
	}
	switch {
	case c.broken != nil:
		return c.broken
	case c.invalid != nil:
		return xcap.Conflict(xcap.SchemaValidationError, c.invalid.Message, c.invalid.Element)
	}
	return nil
}

type checker struct {
	kind    *kind.Kind
	key     xcap.Key
	root    *xmltree.Element
	domains []string

	invalid *schemas.Error
	broken  *xcap.Error // the first constraint that fails
}

// fail records a broken constraint. Some constraints repeat the schema, and then
// the standard wants their phrase; any other fault against the schema comes first.
func (c *checker) fail(at *xmltree.Element, format string, args ...any) {
	if c.broken == nil && (c.invalid == nil || c.invalid.Element == at) {
		c.broken = xcap.Conflict(xcap.ConstraintFailure, fmt.Sprintf(format, args...), at)
	}
}

// failIfValid is fail for a constraint that the schema does not share.
func (c *checker) failIfValid(at *xmltree.Element, format string, args ...any) {
	if c.invalid == nil {
		c.fail(at, format, args...)
	}
}

// within checks the integer in e. What is no integer is the schema's business.
func (c *checker) within(e *xmltree.Element, low, high int, phrase string) {
	if n, ok := draft.Int(draft.Text(e)); ok && (n < low || n > high) {
		c.fail(e, "%s: %s must be from %d to %d", phrase, e.Name.Local, low, high)
	}
}

const outOfRange = "element value out of range"

// once checks that parent has at most one child of each name.
func (c *checker) once(parent *xmltree.Element, names ...string) {
	for _, name := range names {
		if all := draft.All(parent, name); len(all) > 1 {
			c.fail(all[1], "semantic error: there is more than one %s", name)
		}
	}
}

var (
	labels = regexp.MustCompile(`^(?i)[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?(\.[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?)*$`)
	uri    = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:[^\s<>"]+$`)
)

// IsURI reports whether text is an absolute URI.
func IsURI(text string) bool { return uri.MatchString(text) && xmltree.IsText(text) }

// IsDomain reports whether text is a domain name.
func IsDomain(text string) bool { return len(text) <= 253 && labels.MatchString(text) }

// domain is checked last, so that a document from elsewhere shows its other faults.
func (c *checker) domain(e *xmltree.Element) {
	switch domain := draft.Attr(e, "domain"); {
	case !IsDomain(domain):
		c.failIfValid(e, "syntactically incorrect domain name: %.80q", domain)
	case !slices.ContainsFunc(c.domains, func(d string) bool { return strings.EqualFold(d, domain) }):
		c.failIfValid(e, "unknown domain name: this server has %s, not %s", strings.Join(c.domains, ", "), domain)
	}
}
