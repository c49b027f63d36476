package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"
)

// Params are the key parameters (TS 33.180 E.6), which travel encrypted under
// the key that they describe. Times are in whole seconds.
type Params struct {
	// Revoked withdraws the key. Alea's server sets it on live keys too.
	Revoked bool
	// SharedWithGateway says that a security gateway has the key.
	SharedWithGateway bool
	// Activation is when the key comes into use. Left at zero, it is received
	// as the time of the message.
	Activation time.Time
	// Expiry is when the key goes out of use; zero means never.
	Expiry time.Time
	// Text is for people to read.
	Text string
	// Groups are the IDs of the groups that use a GMK, MKFC or MuSiK. Some
	// receivers read only the first, and some senders list none.
	Groups []string
}

const (
	statusLive    = 1 << 0
	statusGateway = 1 << 1
	elementGroup  = 0x7B
	timeSize      = 5

	// The MCData protected payload (TS 33.180 8.5.4).
	typeEncrypted      = 0x40
	defaultMessageType = 0x43
	algorithmAESGCM    = 1
	ivSize             = 16
	authenticatedSize  = 32
)

// protect returns the data of the extension payload.
func (p *Params) protect(key *Key, csbID KeyID, now time.Time, opts Options) ([]byte, error) {
	if opts.MessageType == 0 {
		opts.MessageType = defaultMessageType
	}
	if opts.MessageType&typeEncrypted == 0 {
		return nil, fmt.Errorf("mikey: message type %#02x lacks the bit 0x40 that says it is encrypted", opts.MessageType)
	}
	content, err := p.encode(key.id.Purpose())
	if err != nil {
		return nil, err
	}
	if opts.InnerIdentifier > byte(MuSiK) {
		content = appendSized([]byte{opts.InnerIdentifier}, content)
	} else if opts.InnerIdentifier != 0 {
		return nil, fmt.Errorf("mikey: inner identifier %d would be read as a key type; it must be above 6", opts.InnerIdentifier)
	}
	iv := random(ivSize)
	b := appendTime([]byte{opts.MessageType}, now)
	b = append(b, 0, 0, 0, 0, 0, algorithmAESGCM) // after the payload ID and sequence number
	b = append(append(b, iv...), csbID.Bytes()...)
	sealed := payloadCipher(key, csbID).Seal(nil, iv, content, b)
	return appendSized(append(b, opts.OuterIdentifier), sealed), nil
}

func payloadCipher(key *Key, csbID KeyID) cipher.AEAD {
	block, err := aes.NewCipher(key.DPCK(csbID))
	if err != nil {
		panic(err) // A DPCK has 16 octets.
	}
	aead, err := cipher.NewGCMWithNonceSize(block, ivSize)
	if err != nil {
		panic(err) // Only in FIPS 140-only mode, which SAKKE cannot meet either.
	}
	return aead
}

func (p *Params) encode(purpose Purpose) ([]byte, error) {
	for _, t := range []time.Time{p.Activation, p.Expiry} {
		if !t.IsZero() && (t.Unix() <= 0 || t.Unix() >= 1<<(8*timeSize)) {
			return nil, fmt.Errorf("mikey: the time %v does not fit in the key parameters", t)
		}
	}
	switch {
	case purpose > MuSiK:
		return nil, fmt.Errorf("mikey: a key of %v has no parameters", purpose)
	case !utf8.ValidString(p.Text):
		return nil, errors.New("mikey: the text of the key parameters is not UTF-8")
	case len(p.Groups) > 0 && !purpose.hasGroups():
		return nil, fmt.Errorf("mikey: a %v has no groups", purpose)
	case len(p.Groups) > 255:
		return nil, fmt.Errorf("mikey: the key has %d groups, more than 255", len(p.Groups))
	}
	var status uint32
	if !p.Revoked {
		status |= statusLive
	}
	if p.SharedWithGateway {
		status |= statusGateway
	}
	b := binary.BigEndian.AppendUint32([]byte{byte(purpose)}, status)
	b = appendTime(appendTime(b, p.Activation), p.Expiry)
	b = appendSized(b, []byte(p.Text))
	if !purpose.hasGroups() {
		return b, nil
	}
	groups := []byte{byte(len(p.Groups))}
	for _, group := range p.Groups {
		if err := checkURI("group ID", group); err != nil {
			return nil, err
		}
		groups = appendSized(append(groups, elementGroup), []byte(group))
	}
	return appendSized(b, groups), nil
}

func appendTime(b []byte, t time.Time) []byte {
	var seconds int64
	if !t.IsZero() {
		seconds = t.Unix()
	}
	return binary.BigEndian.AppendUint32(append(b, byte(seconds>>32)), uint32(seconds))
}

func (r *reader) time() time.Time {
	if seconds := r.number(timeSize); seconds != 0 {
		return time.Unix(int64(seconds), 0).UTC()
	}
	return time.Time{}
}

// openParams reads the data of the extension payload.
func openParams(data []byte, key *Key, csbID KeyID) (*Params, error) {
	// Streamwide up to 1.1.13 sent the content in clear. It is signed all the same.
	if len(data) > 0 && data[0] <= byte(MuSiK)+1 {
		return decodeParams(data, csbID.Purpose())
	}
	r := reader{rest: data}
	r.take(1 + timeSize + 4 + 1) // type, time, payload ID, sequence number
	algorithm, iv := r.octet(), r.take(ivSize)
	r.take(4 + 1) // DPPK-ID, element identifier
	sealed := r.sized(2)
	if r.short {
		return nil, errCutShort
	}
	if algorithm != algorithmAESGCM {
		return nil, fmt.Errorf("algorithm %d is not AES-128-GCM", algorithm)
	}
	content, err := payloadCipher(key, csbID).Open(nil, iv, sealed, data[:authenticatedSize])
	if err != nil {
		return nil, errors.New("they do not decrypt under the message's key")
	}
	if len(content) > 0 && content[0] > byte(MuSiK) {
		wrapped := reader{rest: content[1:]}
		content = wrapped.sized(2)
	}
	return decodeParams(content, csbID.Purpose())
}

// decodeParams ignores the key type in the content, which old senders get
// wrong, and the reserved elements at the end.
func decodeParams(content []byte, purpose Purpose) (*Params, error) {
	r := reader{rest: content}
	r.take(1)
	status := r.number(4)
	p := &Params{Revoked: status&statusLive == 0, SharedWithGateway: status&statusGateway != 0}
	p.Activation, p.Expiry, p.Text = r.time(), r.time(), string(r.sized(2))
	var groups reader
	if purpose.hasGroups() && len(r.rest) > 0 {
		groups.rest = r.sized(2)
	}
	if len(groups.rest) > 0 {
		for range groups.octet() {
			groups.take(1)
			group, ok := readURI(groups.sized(2))
			if !ok {
				return nil, errors.New("a group ID is cut short or is no URI")
			}
			p.Groups = append(p.Groups, group)
		}
	}
	if r.short {
		return nil, errCutShort
	}
	return p, nil
}
