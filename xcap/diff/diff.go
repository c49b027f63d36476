// Package diff writes and reads xcap-diff documents (RFC 5874), and makes and
// applies the XML patches (RFC 5261) that they carry.
//
// A [Report] is one xcap-diff document, and lists one [Change] for each
// resource. A notifier fills one in and calls [Report.Append]; a subscriber gets
// one from [Parse]. [Compute] turns two versions of a document into a [Patch],
// which [Apply] replays on a copy of the older one.
//
// The exported names of this package keep working in every later version.
package diff

// The names of the format.
const (
	Namespace = "urn:ietf:params:xml:ns:xcap-diff"
	MediaType = "application/xcap-diff+xml"
)
