// Package mikey makes and opens the MIKEY-SAKKE messages (RFC 6509, TS 33.180
// annex E) that carry keys in a 3GPP mission-critical system: GMK, CSK, PCK,
// MSCCK and MuSiK.
//
// A [Domain] is a key server's certificate, and a [KeySet] is what that server
// issued to one identity for one key period. The two ends may be in different
// domains.
//
// To send a [Key], call [Domain.Encapsulate] on the receiver's domain. That is
// the costly step, and its [Envelope] can be kept for the key period. Then
// [KeySet.Seal] stamps and signs a message for each delivery.
//
// To receive one, [Parse] the message to learn who it claims to be from and
// for, [Message.Verify] the sender, and [Verified.Open] it.
//
// Printing or logging a value of this package shows no secret. Values are safe
// for concurrent use while nobody changes their fields. Exported names keep
// working in every later version.
package mikey

import "errors"

// Limits, in octets.
const (
	MaxMessageSize = 65535 // a binary message; a usual one has about 700
	MaxURISize     = 2048  // a user, group or KMS URI
)

// Errors to test for with [errors.Is]. A bad signature matches
// eccsi.ErrSignature, and a key that does not open sakke.ErrOpen.
var (
	// ErrMalformed means that the octets are no I_MESSAGE that can be read.
	ErrMalformed = errors.New("mikey: malformed message")
	// ErrIdentity means that the message names another party or key server.
	ErrIdentity = errors.New("mikey: wrong identity")
	// ErrPeriod means that the message's time is outside the key period of a
	// key set or an envelope.
	ErrPeriod = errors.New("mikey: wrong key period")
)

// Payload types (RFC 3830 §6.1, RFC 6043 §6, RFC 6509 §4).
const (
	payloadSIGN      = 4
	payloadT         = 5
	payloadSP        = 10
	payloadRAND      = 11
	payloadIDR       = 14
	payloadExtension = 21
	payloadSAKKE     = 26
)

// Roles of an IDR payload (RFC 6043 §6.6, RFC 6509 §4.4, TS 33.180 E.7).
const (
	roleInitiator       = 1
	roleResponder       = 2
	roleInitiatorKMS    = 6
	roleResponderKMS    = 7
	roleHiddenInitiator = 8
	roleHiddenResponder = 9
	// From the range for private use; some test tools send these.
	rolePrivateResponder = 240
	rolePrivateInitiator = 241
)

// Values of single fields.
const (
	version       = 1
	dataTypeSAKKE = 26
	prfHMACSHA256 = 1

	mapSRTP    = 0
	mapEmpty   = 1
	mapGeneric = 2

	timeNTPUTC    = 0
	idTypeURI     = 1
	idTypeOctets  = 2
	parameterSet  = 1
	idSchemeUID   = 2
	extensionKeys = 7
	signHeader    = 2<<12 | 129 // ECCSI, and the length of its signature
)
