// Package refusal is how a service turns down an administrative request. The
// API, the console and the command line each give it their own form.
package refusal

import "fmt"

// Kind is the sort of fault. errors.Is matches an [*Error] against its Kind.
type Kind string

// The kinds.
const (
	Invalid   Kind = "invalid"   // the request is wrong in itself
	NotFound  Kind = "not found" // what it names does not exist
	Conflict  Kind = "conflict"  // it clashes with what is stored
	Forbidden Kind = "forbidden" // the caller lacks the right
	Stale     Kind = "stale"     // its If-Match names an older version
	Busy      Kind = "busy"      // the server is overloaded; try again
)

func (k Kind) Error() string { return string(k) }

// Error is a refusal. Its text names the cause and is shown to the caller.
type Error struct {
	Kind Kind
	// Field is the JSON name of the offending input, if there is one.
	Field  string
	Detail string
}

// Errorf returns a refusal of this kind.
func (k Kind) Errorf(format string, args ...any) *Error {
	return &Error{Kind: k, Detail: fmt.Sprintf(format, args...)}
}

// In names the offending field.
func (e *Error) In(field string) *Error { return &Error{Kind: e.Kind, Field: field, Detail: e.Detail} }

func (e *Error) Error() string { return e.Detail }

func (e *Error) Unwrap() error { return e.Kind }
