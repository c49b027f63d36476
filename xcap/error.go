package xcap

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Condition is the child element of an xcap-error document (RFC 4825 §11).
type Condition string

// The conditions.
const (
	NotWellFormed         Condition = "not-well-formed"
	NotXMLFrag            Condition = "not-xml-frag"
	NotXMLAttValue        Condition = "not-xml-att-value"
	NotUTF8               Condition = "not-utf-8"
	NoParent              Condition = "no-parent"
	CannotInsert          Condition = "cannot-insert"
	CannotDelete          Condition = "cannot-delete"
	SchemaValidationError Condition = "schema-validation-error"
	UniquenessFailure     Condition = "uniqueness-failure"
	ConstraintFailure     Condition = "constraint-failure"
)

// Error is a refusal that the caller may be told of.
type Error struct {
	// Status is the HTTP status. A 409 has a Condition.
	Status    int
	Condition Condition
	// Phrase names the cause.
	Phrase string
	// Place is the path and line of the cause within the document, if it has one.
	Place string
	// Ancestor is the URI of the nearest thing that exists, for [NoParent].
	// It may be relative to the XCAP root.
	Ancestor string
	// Exists lists the clashes of a [UniquenessFailure].
	Exists []Exists
	// Challenge is sent as WWW-Authenticate.
	Challenge string
	// RetryAfter is sent as Retry-After, rounded up to seconds.
	RetryAfter time.Duration

	allow string // the Allow header of a 405
}

// Exists is one value that is not unique.
type Exists struct {
	// Field is a percent-encoded node selector, starting at the root element.
	// See [Field].
	Field string
	// AltValues would be accepted instead.
	AltValues []string
}

// The refusals that need no detail. errors.Is matches any [*Error] of the same status.
var (
	ErrNotFound           = &Error{Status: http.StatusNotFound, Phrase: "no such resource"}
	ErrForbidden          = &Error{Status: http.StatusForbidden, Phrase: "not allowed"}
	ErrPreconditionFailed = &Error{Status: http.StatusPreconditionFailed, Phrase: "the document is not at the version that the request names"}
)

// Forbidden returns a 403 that says why.
func Forbidden(phrase string) *Error { return &Error{Status: http.StatusForbidden, Phrase: phrase} }

// Conflict returns a 409. at is the offending element, or nil.
func Conflict(condition Condition, phrase string, at *xmltree.Element) *Error {
	e := &Error{Status: http.StatusConflict, Condition: condition, Phrase: phrase}
	if at != nil {
		e.Place = fmt.Sprintf("%s, line %d", at.Path(), at.Line())
	}
	return e
}

// ParseError turns a failure of [xmltree.Parse] into the 409 for a document body.
func ParseError(err error) *Error { return parseError(err, NotWellFormed) }

func parseError(err error, malformed Condition) *Error {
	e := Conflict(malformed, err.Error(), nil)
	if cause, ok := errors.AsType[*xmltree.Error](err); ok {
		e.Phrase, e.Place = cause.Message, fmt.Sprintf("line %d", cause.Line)
		switch cause.Fault {
		case xmltree.NotUTF8:
			e.Condition = NotUTF8
		case xmltree.OverLimit:
			e.Condition = ConstraintFailure
		}
	}
	return e
}

func notFound(phrase string) *Error { return &Error{Status: http.StatusNotFound, Phrase: phrase} }

func badRequest(phrase string) *Error { return &Error{Status: http.StatusBadRequest, Phrase: phrase} }

func (e *Error) Error() string {
	if e.Place == "" {
		return e.Phrase
	}
	return e.Phrase + " (at " + e.Place + ")"
}

// Is matches by status, and by condition if target has one.
func (e *Error) Is(target error) bool {
	t, ok := target.(*Error)
	return ok && t.Status == e.Status && (t.Condition == "" || t.Condition == e.Condition)
}
