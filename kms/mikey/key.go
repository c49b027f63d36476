package mikey

import (
	"bytes"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"fmt"

	"github.com/mcx-csc/csc/kms/internal/redact"
	"github.com/mcx-csc/csc/kms/sakke"
)

// A Purpose says what a key is for (TS 33.180 annex G).
type Purpose uint8

// The purpose tags.
const (
	GMK   Purpose = iota // group master key: from the GMS to a member
	PCK                  // private call key: from client to client
	CSK                  // client-server key
	SPK                  // signalling protection key: provisioned between servers
	MKFC                 // multicast key for floor control (Release 13)
	MSCCK                // MBMS subchannel control key: from an MC server to a client
	MuSiK                // multicast signalling key: from an MC server to a client
)

// String returns the standard's abbreviation.
func (p Purpose) String() string {
	if p > MuSiK {
		return fmt.Sprintf("purpose %d", uint8(p))
	}
	return [...]string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"}[p]
}

func (p Purpose) hasGroups() bool { return p == GMK || p == MKFC || p == MuSiK }

// A KeyID is a purpose tag in 4 bits, then 28 random bits.
type KeyID uint32

const (
	idBits = 28
	idMask = 1<<idBits - 1
)

// newKeyID returns a random ID. Receivers find a key by its ID alone, so the
// caller must see that no live key has the same one.
func newKeyID(p Purpose) KeyID {
	return KeyID(p)<<idBits | KeyID(binary.BigEndian.Uint32(random(4)))&idMask
}

// Purpose returns the tag.
func (id KeyID) Purpose() Purpose { return Purpose(id >> idBits) }

// Bytes returns the four octets that go on the wire and into derivations.
func (id KeyID) Bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// String returns eight hexadecimal digits.
func (id KeyID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// Lengths in octets.
const (
	KeySize  = sakke.SecretSize
	RANDSize = 16 // the least that is allowed, and what GenerateKey makes
)

// A Key is a distributed key with its ID and RAND. The three belong together:
// group members derive their SRTP keys from the RAND, so all must get the same.
// Printing, logging or encoding a Key does not show the secret.
type Key struct {
	id     KeyID
	rand   []byte
	secret redact.Value[[KeySize]byte]
}

// GenerateKey returns a random key with a new ID and RAND.
func GenerateKey(p Purpose) *Key {
	return &Key{newKeyID(p), random(RANDSize), redact.New([KeySize]byte(random(KeySize)))}
}

// NewKey puts a stored key together again.
func NewKey(id KeyID, secret, rand []byte) (*Key, error) {
	if len(secret) != KeySize {
		return nil, fmt.Errorf("mikey: the key has %d octets, not %d", len(secret), KeySize)
	}
	if len(rand) < RANDSize || len(rand) > 255 {
		return nil, fmt.Errorf("mikey: the RAND has %d octets, not from %d to 255", len(rand), RANDSize)
	}
	return &Key{id, bytes.Clone(rand), redact.New([KeySize]byte(secret))}, nil
}

// ID returns the key's ID. For a GMK that is the GMK-ID, never a GUK-ID.
func (k *Key) ID() KeyID { return k.id }

// Secret returns the key itself.
func (k *Key) Secret() []byte { return bytes.Clone(k.secret.Get()[:]) }

// RAND returns the random value that travels with the key, in clear.
func (k *Key) RAND() []byte { return bytes.Clone(k.rand) }

// Equal reports whether the secret, the ID and the RAND are the same.
func (k *Key) Equal(other *Key) bool {
	return subtle.ConstantTimeCompare(k.Secret(), other.Secret()) == 1 &&
		k.id == other.id && bytes.Equal(k.rand, other.rand)
}

// String returns the purpose and the ID.
func (k *Key) String() string { return k.id.Purpose().String() + " " + k.id.String() }

// CSBID returns the ID under which a message carries the key to uri. For a GMK
// that is the member's GUK-ID (TS 33.180 F.1.3); for other keys it is their ID.
func (k *Key) CSBID(uri string) KeyID {
	if k.id.Purpose() != GMK {
		return k.id
	}
	salt := KDF(k.Secret(), fcUserSalt, text(uri))
	return k.id ^ KeyID(binary.BigEndian.Uint32(salt[len(salt)-4:]))&idMask
}

func random(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}
