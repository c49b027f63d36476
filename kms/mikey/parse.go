package mikey

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/sakke"
)

// A Message is a parsed I_MESSAGE. Its fields are only claims until
// [Message.Verify] has succeeded, and must not be changed.
type Message struct {
	// CSBID is the receiver's GUK-ID for a GMK, and otherwise the key's ID.
	// Its tag is the key's purpose either way.
	CSBID KeyID
	// Time chooses the key period of both parties.
	Time                 time.Time
	Initiator, Responder Party

	rand, sakke, extension []byte
	signed, signature      []byte
}

// A Party is one end of a message, named either by URI or by UID.
type Party struct {
	URI    string // empty if the identity is hidden
	UID    UID    // set only if the identity is hidden
	KMSURI string
}

// Hidden reports whether the message gives only the party's UID.
func (p Party) Hidden() bool { return p.URI == "" }

// Is reports whether the party is uri in domain d during a key period.
func (p Party) Is(d *Domain, uri string, period uint64) bool {
	uid := p.UID
	if !p.Hidden() {
		uid = d.UID(p.URI, period)
	}
	return p.KMSURI == d.KMSURI && uid == d.UID(uri, period)
}

// String returns the URI, or the UID in base64, and the key server.
func (p Party) String() string {
	if p.Hidden() {
		return fmt.Sprintf("UID %s of KMS %q", base64.StdEncoding.EncodeToString(p.UID[:]), p.KMSURI)
	}
	return fmt.Sprintf("%q of KMS %q", p.URI, p.KMSURI)
}

// Parse reads a message that is binary, or in base64 with any white space and
// an optional "mikey " before it, as SIP and SDP carry it. It keeps no
// reference to body, and uses now only as [FromNTP] does. Every error matches
// [ErrMalformed].
func Parse(body []byte, now time.Time) (*Message, error) {
	data, err := unwrap(body)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	p := parser{reader: reader{rest: data}, now: now}
	if err := p.message(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	m := p.m
	m.signed = data[:len(data)-eccsi.SignatureSize]
	return &m, nil
}

// unwrap returns a copy of the binary message.
func unwrap(body []byte) ([]byte, error) {

	switch {
	case len(body) > 2*MaxMessageSize: // too long in any form
	case bytes.HasPrefix(body, []byte{version}):
		body = bytes.Clone(body)
	default:
		words := bytes.Fields(bytes.TrimPrefix(body, []byte("\uFEFF")))
		if len(words) > 0 && bytes.EqualFold(words[0], []byte("mikey")) {
			words = words[1:]
		}
		var err error
		body, err = base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(bytes.Join(words, nil), "="))
		if err != nil {
			return nil, errors.New("it is neither binary MIKEY nor base64")
		}
	}
	if len(body) > MaxMessageSize {
		return nil, fmt.Errorf("it is longer than %d octets", MaxMessageSize)
	}
	return body, nil
}

var errCutShort = errors.New("it is cut short")

// The parts that a message has at most once. All but the last are mandatory.
type part int

const (
	partT part = iota
	partRAND
	partInitiator
	partResponder
	partInitiatorKMS
	partResponderKMS
	partSAKKE
	partParams
)

var partNames = [...]string{"timestamp", "RAND", "initiator", "responder",
	"initiator's KMS", "responder's KMS", "SAKKE payload", "key parameters extension"}

type parser struct {
	reader
	now   time.Time
	m     Message
	seen  [len(partNames)]bool
	roles [256]bool
}

func (p *parser) once(which part) error {
	if p.seen[which] {
		return fmt.Errorf("it has a second %s", partNames[which])
	}
	p.seen[which] = true
	return nil
}

func (p *parser) message() error {
	next, err := p.header()
	for err == nil && !p.short && next != payloadSIGN {
		next, err = p.payload(next)
	}
	if err == nil {
		err = p.sign()
	}
	// Any other complaint would be about the zeros that a short reader gives.
	if p.short {
		return errCutShort
	}
	if err != nil {
		return err
	}
	for which, seen := range p.seen[:partParams] {
		if !seen {
			return fmt.Errorf("it has no %s", partNames[which])
		}
	}
	return nil
}

func (p *parser) header() (next byte, err error) {
	if v, dataType := p.octet(), p.octet(); v != version || dataType != dataTypeSAKKE {
		return 0, fmt.Errorf("version %d and data type %d are not those of MIKEY-SAKKE", v, dataType)
	}
	next = p.octet()
	p.take(1) // V and PRF
	p.m.CSBID = KeyID(p.number(4))
	sessions, mapType := int(p.octet()), p.octet()
	switch mapType {
	case mapEmpty:
	case mapSRTP:
		p.take(9 * sessions)
	case mapGeneric: // RFC 6043 §6.1.1
		for range sessions {
			p.take(2)                     // CS ID and protocol
			p.take(int(p.octet() & 0x7F)) // policies
			p.sized(2)                    // session data
			p.sized(1)                    // SPI
		}
	default:
		return 0, fmt.Errorf("CS ID map type %d is unknown", mapType)
	}
	return next, nil
}

func (p *parser) payload(kind byte) (next byte, err error) {
	if kind == 0 {
		return 0, errors.New("it has no signature")
	}
	next = p.octet()
	switch kind {
	case payloadT:
		if timeType := p.octet(); timeType != timeNTPUTC {
			return 0, fmt.Errorf("timestamp type %d is not NTP-UTC", timeType)
		}
		p.m.Time = FromNTP(p.number(8), p.now)
		return next, p.once(partT)
	case payloadRAND:
		if p.m.rand = p.sized(1); len(p.m.rand) < RANDSize {
			return 0, fmt.Errorf("the RAND has %d octets, fewer than %d", len(p.m.rand), RANDSize)
		}
		return next, p.once(partRAND)
	case payloadIDR:
		return next, p.identity()
	case payloadSP:
		p.take(2) // policy number and protocol
		p.sized(2)
		return next, nil
	case payloadSAKKE:
		if set, scheme := p.octet(), p.octet(); set != parameterSet || scheme != idSchemeUID {
			return 0, fmt.Errorf("SAKKE parameter set %d with ID scheme %d is not supported", set, scheme)
		}
		if p.m.sakke = p.sized(2); len(p.m.sakke) != sakke.EncapsulationSize {
			return 0, fmt.Errorf("the SAKKE data has %d octets, not %d", len(p.m.sakke), sakke.EncapsulationSize)
		}
		return next, p.once(partSAKKE)
	case payloadExtension:
		if extensionType, data := p.octet(), p.sized(2); extensionType == extensionKeys {
			p.m.extension = data
			return next, p.once(partParams)
		}
		return next, nil
	}
	// It cannot be skipped: payloads have no common length field.
	return 0, fmt.Errorf("payload type %d is unknown", kind)
}

func (p *parser) sign() error {
	if header := p.number(2); header != signHeader {
		return fmt.Errorf("a signature of type %d and %d octets is not ECCSI", header>>12, header&0xFFF)
	}
	if p.m.signature = p.take(eccsi.SignatureSize); len(p.rest) > 0 {
		return fmt.Errorf("%d octets follow the signature", len(p.rest))
	}
	return nil
}

func (p *parser) identity() error {
	role, idType, value := p.octet(), p.octet(), p.sized(2)
	if p.roles[role] {
		return fmt.Errorf("it has a second identity in role %d", role)
	}
	p.roles[role] = true
	var which part
	var ok bool
	switch role {
	case roleInitiator, roleHiddenInitiator, rolePrivateInitiator:
		which, ok = partInitiator, p.m.Initiator.read(value, role == roleHiddenInitiator)
	case roleResponder, roleHiddenResponder, rolePrivateResponder:
		which, ok = partResponder, p.m.Responder.read(value, role == roleHiddenResponder)
	case roleInitiatorKMS:
		which = partInitiatorKMS
		p.m.Initiator.KMSURI, ok = readURI(value)
	case roleResponderKMS:
		which = partResponderKMS
		p.m.Responder.KMSURI, ok = readURI(value)
	default:
		return nil
	}
	if !ok || idType != idTypeURI && idType != idTypeOctets {
		return fmt.Errorf("the %s (ID type %d, %d octets) is no usable URI or UID", partNames[which], idType, len(value))
	}
	return p.once(which)
}

// read takes a URI, or a UID that is raw or in base64. Old senders put UIDs in
// the roles meant for URIs; fewer than one UID in a billion looks like text.
func (p *Party) read(value []byte, hidden bool) bool {
	uri, ok := readURI(value)
	if ok && len(uri) == base64.StdEncoding.EncodedLen(len(p.UID)) {
		if uid, err := base64.StdEncoding.DecodeString(uri); err == nil && len(uid) == len(p.UID) {
			p.UID = UID(uid)
			return true
		}
	}
	if ok && !hidden {
		p.URI = uri
		return true
	}
	copy(p.UID[:], value)
	return len(value) == len(p.UID)
}

// readURI allows the NUL that old senders put at the end.
func readURI(value []byte) (string, bool) {
	value = bytes.TrimSuffix(value, []byte{0})
	return string(value), len(value) > 0 && len(value) <= MaxURISize && isText(value)
}

func isText(b []byte) bool { return utf8.Valid(b) && !bytes.ContainsFunc(b, unicode.IsControl) }
