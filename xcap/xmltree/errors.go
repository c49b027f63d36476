package xmltree

import "fmt"

// The limits of the parser. A group of 50,000 members with every setting for
// all three services has about half of MaxNodes.
const (
	MaxDepth    = 100       // elements within one another
	MaxAttrs    = 128       // attributes and declarations on one element
	MaxBindings = 256       // declarations on an element and its ancestors
	MaxName     = 1024      // bytes in a prefix, a local name or a namespace URI
	MaxNodes    = 1_000_000 // elements, attributes and declarations in all
)

// Fault is the reason why input was refused.
type Fault int

// The faults.
const (
	Malformed Fault = iota // not namespace-well-formed, or has a DOCTYPE
	NotUTF8                // in another encoding, or has invalid bytes
	OverLimit              // past one of the limits
)

// Error is the type of every error that parsing returns.
type Error struct {
	Fault   Fault
	Line    int
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Message) }

func (p *parser) fail(fault Fault, at int, message string) error {
	return &Error{Fault: fault, Line: lineAt(p.src, at), Message: message}
}

func (p *parser) malformed(at int, message string) error { return p.fail(Malformed, at, message) }

func (p *parser) overLimit(at, limit int, what string) error {
	return p.fail(OverLimit, at, fmt.Sprintf("more than %d %s", limit, what))
}
