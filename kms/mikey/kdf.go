package mikey

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"golang.org/x/text/unicode/norm"
)

// Function codes (TS 33.180 F.1.2).
const (
	fcUserSalt           = 0x50
	fcXMLConfidentiality = 0x51
	fcXMLIntegrity       = 0x52
	fcPayloadKey         = 0x53
)

// KDF is the 3GPP key derivation function (TS 33.220 B.2), with function code
// fc. It returns 32 octets. Each parameter must be shorter than 65,536 octets.
func KDF(key []byte, fc byte, params ...[]byte) []byte { return mac(key, kdfInput(fc, params...)) }

func kdfInput(fc byte, params ...[]byte) []byte {
	s := append(make([]byte, 0, 128), fc)
	for _, p := range params {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

// text encodes a string as a parameter (TS 33.220 B.2.1.2).
func text(s string) []byte { return []byte(norm.NFKC.String(s)) }

func mac(key, message []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(message)
	return h.Sum(nil)
}

// XMLKeys derives the two keys that protect XML for a user (TS 33.180 F.1.4)
// from a CSK, SPK, TrK or InK. They have 32 octets if xpk has, and else 16.
func XMLKeys(xpk []byte, id KeyID, uri string) (confidentiality, integrity []byte) {
	skip := 16
	if len(xpk) == 32 {
		skip = 0
	}
	return KDF(xpk, fcXMLConfidentiality, text(uri), id.Bytes())[skip:],
		KDF(xpk, fcXMLIntegrity, text(uri), id.Bytes())[skip:]
}

// DPCK derives the key that encrypts an MCData protected payload whose DPPK-ID
// is id (TS 33.180 F.1.5).
func (k *Key) DPCK(id KeyID) []byte { return KDF(k.Secret(), fcPayloadKey, id.Bytes())[16:] }

// SRTP derives the master key and salt of one crypto session (RFC 3830 §4.1.3).
// In a group call csbID is the talker's: see [Key.CSBID].
func (k *Key) SRTP(csID byte, csbID KeyID) (masterKey, masterSalt []byte) {
	prf := func(constant uint32) []byte {
		label := slices.Concat(binary.BigEndian.AppendUint32(nil, constant), []byte{csID}, csbID.Bytes(), k.rand)
		return mac(k.Secret(), append(mac(k.Secret(), label), label...))
	}
	return prf(0x2AD01C64)[:16], prf(0x39A2C14B)[:12]
}
