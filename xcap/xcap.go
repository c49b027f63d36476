// Package xcap is the XML Configuration Access Protocol of RFC 4825, without
// storage and without opinions on who may do what.
//
// An application supplies one [Usage] for each kind of document and joins them
// in a [Root]. The Root answers the one question that HTTP and SIP both ask:
// what may this caller see of this resource now? Its HTTP handler serves
// documents, elements, attributes and namespace bindings. A [URI] names a
// resource, a [View] is what a caller sees of a document, and an [Error] is a
// refusal in the protocol's own terms.
//
// The type parameter C is the application's idea of a caller. This package
// only hands it on.
//
// The exported names of this package keep working in every later version.
package xcap
