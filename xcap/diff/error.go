package diff

import "fmt"

// Condition is a kind of failure, named as in RFC 5261 §5.1.
type Condition string

// The conditions. No document here has a DTD, so an undeclared entity is an
// InvalidDiffFormat, and id() knows xml:id alone.
const (
	InvalidAttributeValue       Condition = "invalid-attribute-value"
	InvalidCharacterSet         Condition = "invalid-character-set"
	InvalidDiffFormat           Condition = "invalid-diff-format"
	InvalidNamespacePrefix      Condition = "invalid-namespace-prefix"
	InvalidNamespaceURI         Condition = "invalid-namespace-uri"
	InvalidNodeTypes            Condition = "invalid-node-types"
	InvalidPatchDirective       Condition = "invalid-patch-directive"
	InvalidRootElementOperation Condition = "invalid-root-element-operation"
	InvalidXMLPrologOperation   Condition = "invalid-xml-prolog-operation"
	InvalidWhitespaceDirective  Condition = "invalid-whitespace-directive"
	UnlocatedNode               Condition = "unlocated-node"
	UnsupportedIDFunction       Condition = "unsupported-id-function"
)

// Error is the type of every error that this package returns.
type Error struct {
	Condition Condition
	// Phrase names the cause.
	Phrase string
	// Operation counts the patch's operations from 1, and Sel is the selector of
	// the one that failed. They are zero if no single operation is at fault.
	Operation int
	Sel       string
}

func (e *Error) Error() string {
	if e.Operation == 0 {
		return fmt.Sprintf("%s: %s", e.Condition, e.Phrase)
	}
	return fmt.Sprintf("%s: %s (operation %d, sel %.200q)", e.Condition, e.Phrase, e.Operation, e.Sel)
}

func fail(condition Condition, phrase string) *Error {
	return &Error{Condition: condition, Phrase: phrase}
}
