package xcap

import (
	"context"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Application describes an application usage (RFC 4825 §5).
type Application struct {
	AUID string
	// MediaType is that of a whole document. OtherMediaTypes are accepted on
	// PUT as well, and never sent.
	MediaType       string
	OtherMediaTypes []string
	// Namespace is the default document namespace, which unprefixed element
	// names in a selector have.
	Namespace string
	// Namespaces are those that the usage validates, for xcap-caps.
	Namespaces []string
}

// Key names a document below the XCAP root. Its parts are not percent-encoded.
type Key struct {
	AUID string
	// XUI is the user directory. It is empty in the global tree.
	XUI string
	// Dir is the subdirectory, such as "byGroupID", and usually empty. Several
	// levels are joined by "/".
	Dir string
	// Name is the file name, which may hold any character.
	Name string
}

// Collection names a directory and everything below it (RFC 5875 §4.1).
type Collection struct {
	// AUID is empty for the XCAP root itself.
	AUID string
	Tree Tree
	// XUI is empty for all user directories, and in the global tree.
	XUI string
	Dir string
}

// Tree is the part of an application usage that a [Collection] covers.
type Tree int

// The trees.
const (
	BothTrees Tree = iota
	UsersTree
	GlobalTree
)

// View is what one caller may see of a document. Views are immutable, and a
// Usage should return the same Doc for as long as it has not changed.
type View struct {
	Doc *xmltree.Document
	// ETag is the view's version, without quotes. It is never used again for
	// content that means something else.
	ETag string
}

// Edit computes the next version of a document from the current one. Current
// is nil if there is no document, and a nil result deletes it. An Edit has
// tested the request's conditions, has no other effect, and may be called again.
type Edit func(current *View) (*xmltree.Document, error)

// Usage is one kind of document: its rules, its rights and its storage.
//
// Its methods refuse with an [*Error]; any other error is a failure of the server.
type Usage[C any] interface {
	Application() Application

	// Read returns what caller may see of a document now. It fails with
	// [ErrNotFound] or [ErrForbidden] if that is nothing.
	Read(ctx context.Context, caller C, key Key) (*View, error)

	// List returns the documents in a collection that caller may read.
	List(ctx context.Context, caller C, in Collection) ([]Key, error)

	// Write authorizes caller, applies edit to the whole document, validates the
	// result and stores it, all as one atomic step (RFC 4825 §8.2.5). It returns
	// the new ETag, which is empty after a deletion.
	Write(ctx context.Context, caller C, key Key, edit Edit) (etag string, err error)
}

// Poster is a [Usage] that gives POST a meaning.
type Poster[C any] interface {
	Post(ctx context.Context, caller C, req *Post) (*Reply, error)
}

// Post is a POST request.
type Post struct {
	Key Key
	// Selector is the node selector, percent-decoded and not yet parsed; it is
	// empty for a document.
	Selector string
	// MediaType is in lower case, without parameters.
	MediaType string
	Body      []byte
}

// Reply is the 200 answer to a [Post]. Every field may be empty.
type Reply struct {
	MediaType string
	Body      []byte
	ETag      string
}
