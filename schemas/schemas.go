// Package schemas validates the documents of the Common Services Core.
//
// There is a [Schema] for each kind of document, such as [Group] and
// [MCPTTUserProfile]; call its Validate method on a parsed root element.
//
// The XSDs are embedded. They are our own writing of the names, types and order
// that the standards fix, and give the verdicts of the published ones. A schema
// is not all that a standard demands: the rules in its prose are checked by the
// application usages.
package schemas

import (
	"embed"
	"fmt"
	"slices"
	"sync"

	"github.com/mcx-csc/csc/schemas/internal/xsd"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

//go:embed xsd
var files embed.FS

// The documents of group management (TS 24.481) and RFC 4826. The first three
// know the same namespaces, and differ in their root.
var (
	Group         = newSchema("urn:oma:xml:poc:list-service", "group", groupManagement)
	GKTP          = newSchema("urn:3gpp:ns:mcpttGKTP:1.0", "GKTPs", groupManagement)
	GMOP          = newSchema("urn:3gpp:ns:mcpttGMOP:1.0", "document", groupManagement)
	ResourceLists = newSchema("urn:ietf:params:xml:ns:resource-lists", "resource-lists", lazy("resource-lists.xsd"))

	groupManagement = lazy("group-management.xsd")
)

// The documents of configuration management (TS 24.484).
//
// The initial configuration and the MCPTT documents may be valid under either
// the current schema or that of the early releases; an error is the current
// one's. The early UE configuration is the same as today's.
var (
	UEInitConfig = newSchema("urn:3gpp:mcptt:mcpttUEinitConfig:1.0", "mcptt-UE-initial-configuration",
		lazy("ue-init-config.xsd"), lazy("early/ue-init-config.xsd"))
	MCPTTUEConfig = newSchema("urn:3gpp:mcptt:mcpttUEConfig:1.0", "mcptt-UE-configuration",
		lazy("mcptt-ue-config.xsd"))
	MCPTTUserProfile = newSchema("urn:3gpp:mcptt:user-profile:1.0", "mcptt-user-profile",
		lazy("mcptt-user-profile.xsd"), lazy("early/mcptt-user-profile.xsd"))
	MCPTTServiceConfig = newSchema("urn:3gpp:ns:mcpttServiceConfig:1.0", "service-configuration-info",
		lazy("mcptt-service-config.xsd"), lazy("early/mcptt-service-config.xsd"))
	MCVideoUEConfig = newSchema("urn:3gpp:mcvideo:mcvideoUEConfig:1.0", "mcvideo-UE-configuration",
		lazy("mcvideo-ue-config.xsd"))
	MCVideoUserProfile = newSchema("urn:3gpp:ns:mcvideo:user-profile:1.0", "mcvideo-user-profile",
		lazy("mcvideo-user-profile.xsd"))
	MCVideoServiceConfig = newSchema("urn:3gpp:ns:mcvideoServiceConfig:1.0", "service-configuration-info",
		lazy("mcvideo-service-config.xsd"))
	MCDataUserProfile = newSchema("urn:3gpp:ns:mcdata:user-profile:1.0", "mcdata-user-profile",
		lazy("mcdata-user-profile.xsd"))
	MCDataServiceConfig = newSchema("urn:3gpp:ns:mcdataServiceConfig:1.0", "service-configuration-info",
		lazy("mcdata-service-config.xsd"))
)

// Schema describes one kind of document. It is compiled on first use, and is
// safe for concurrent use.
type Schema struct {
	root     xmltree.Name
	editions []func() *xsd.Set // the current one first
}

func newSchema(namespace, root string, editions ...func() *xsd.Set) *Schema {
	s := &Schema{xmltree.Name{Space: namespace, Local: root}, editions}
	byRoot[s.root] = s
	return s
}

var byRoot = map[xmltree.Name]*Schema{}

// For returns the schema whose root element has this name, or nil.
func For(root xmltree.Name) *Schema { return byRoot[root] }

func lazy(file string) func() *xsd.Set {
	return sync.OnceValue(func() *xsd.Set {
		set, err := xsd.Compile(files, "xsd/"+file)
		if err != nil {
			panic("schemas: an embedded schema does not compile: " + err.Error())
		}
		return set
	})
}

// Validate checks that root is this schema's root element, and is valid. root
// may be an inner element of a larger document. An unknown name passes wherever
// the schema has a wildcard for it. The error is an [*Error].
func (s *Schema) Validate(root *xmltree.Element) error { return s.validate(root, xsd.KeepUnknown) }

// ValidateKnown is [Schema.Validate], except that an unknown name from a
// namespace that s validates passes no wildcard (RFC 4825 §5.8 and §8.2.5).
// Use it for [ResourceLists]. It does not suit the 3GPP documents, to whose
// namespaces every release adds names.
func (s *Schema) ValidateKnown(root *xmltree.Element) error {
	return s.validate(root, xsd.RefuseUnknown)
}

func (s *Schema) validate(root *xmltree.Element, unknown xsd.Unknown) error {
	bad := s.editions[0]().Validate(root, s.root, unknown)
	if bad == nil {
		return nil
	}
	for _, early := range s.editions[1:] {
		if early().Validate(root, s.root, unknown) == nil {
			return nil
		}
	}
	return &Error{Element: bad.Element, Message: bad.Message}
}

// Namespaces returns the namespaces that s validates, for xcap-caps. That of
// the root element is first, and that of the prefix xml is left out.
func (s *Schema) Namespaces() []string {
	others := slices.DeleteFunc(s.editions[0]().Namespaces(), func(namespace string) bool {
		return namespace == s.root.Space || namespace == xmltree.XMLNamespace
	})
	return append([]string{s.root.Space}, others...)
}

// Error is the first place where a document departs from its schema.
type Error struct {
	// Element is the one at fault; for a missing child, it is the parent.
	Element *xmltree.Element
	// Message says what was found and what was expected. It quotes at most 60
	// bytes of a value.
	Message string
}

// Error returns the message, after the path and the line of the element.
func (e *Error) Error() string {
	if e.Element == nil {
		return e.Message
	}
	return fmt.Sprintf("%s, line %d: %s", e.Element.Path(), e.Element.Line(), e.Message)
}
