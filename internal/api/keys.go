package api

import "time"

// KMS is the state of the key server.
type KMS struct {
	KMSURI       string           `json:"kms_uri" doc:"The name of the security domain"`
	URL          string           `json:"url" doc:"Where radios fetch their keys"`
	KeyPeriod    uint64           `json:"key_period" doc:"How long a key set lasts, in seconds"`
	KeyOffset    uint64           `json:"key_offset" doc:"The seconds from 1900 to the start of period 0"`
	Previous     KeyPeriod        `json:"previous"`
	Current      KeyPeriod        `json:"current"`
	Next         KeyPeriod        `json:"next"`
	MasterChange time.Time        `json:"master_change,omitzero" doc:"When new master secrets take over, if any are due"`
	Certificates []KMSCertificate `json:"certificates" nullable:"false" doc:"Our past, present and coming certificates, the oldest first"`
	Identities   []string         `json:"identities" nullable:"false" doc:"Those of the GMS and the CMS, to which clients send a CSK"`
	Partners     int              `json:"partners" doc:"How many certificates of other key servers are held"`
}

// KeyPeriod is one period of identity keys.
type KeyPeriod struct {
	Number  uint64    `json:"number"`
	From    time.Time `json:"from" doc:"The first second"`
	To      time.Time `json:"to" doc:"The last second"`
	Open    bool      `json:"open" doc:"Whether users can fetch its keys now"`
	Holders int       `json:"holders" doc:"How many identities have fetched its keys"`
}

// KMSCertificate is the public keys of a key server, ours or a partner's.
type KMSCertificate struct {
	KMSURI      string    `json:"kms_uri" minLength:"1" maxLength:"1000" example:"kms.partner.example"`
	CertURI     string    `json:"cert_uri,omitempty" maxLength:"1000" doc:"Its name; a certificate replaces the KMS's earlier one of that name"`
	Issuer      string    `json:"issuer,omitempty" maxLength:"1000"`
	ValidFrom   time.Time `json:"valid_from,omitzero" required:"false" doc:"The first second. Where two certificates overlap, the one that began last holds"`
	ValidTo     time.Time `json:"valid_to,omitzero" required:"false" doc:"The last second"`
	Revoked     bool      `json:"revoked,omitempty"`
	Gateway     bool      `json:"security_gateway,omitempty"`
	KeyPeriod   uint64    `json:"key_period" doc:"In seconds"`
	KeyOffset   uint64    `json:"key_offset" required:"false" doc:"In seconds"`
	PubEncKey   string    `json:"pub_enc_key" doc:"The SAKKE public key, in hexadecimal"`
	PubAuthKey  string    `json:"pub_auth_key" doc:"The ECCSI public key, in hexadecimal"`
	Domains     []string  `json:"domains,omitempty" maxItems:"100" doc:"The domains whose users it keys"`
	Fingerprint string    `json:"fingerprint,omitempty" doc:"SHA-256 of the two keys, to compare with the partner by other means. If it is sent, it is checked"`
}

// SharedKey is a symmetric key. Its secret is shown only in the answer to the
// request that made it up.
type SharedKey struct {
	ID     string `json:"id,omitempty" pattern:"^[0-9a-fA-F]{8}$" patternDescription:"8 hexadecimal digits" doc:"The 32-bit ID; random if left out"`
	Name   string `json:"name,omitempty" maxLength:"200" doc:"The KeyName in messages, if it is not the ID in base64"`
	Secret string `json:"secret,omitempty" doc:"In hexadecimal; random if left out"`
}

// NewTransportKeys gives an identity the keys of the KMS's security extension.
// From then on it gets only signed answers and wrapped keys.
type NewTransportKeys struct {
	Transport SharedKey  `json:"transport_key,omitzero" required:"false" doc:"The TrK, of 256 bits"`
	Integrity *SharedKey `json:"integrity_key,omitempty" doc:"The InK, of 128 or 256 bits. Without one the TrK signs"`
}

// TransportKeys are an identity's keys for the KMS's security extension.
type TransportKeys struct {
	Identity  string     `json:"identity" doc:"An MC service ID. Its keys protect all the IDs of that user"`
	Transport SharedKey  `json:"transport_key"`
	Integrity *SharedKey `json:"integrity_key,omitempty"`
	Renewing  bool       `json:"renewing,omitempty" doc:"New keys go with each answer, until a request is signed with them"`
}

// NewSignallingKey shares an SPK with another server.
type NewSignallingKey struct {
	Local  string `json:"local,omitempty" maxLength:"1000" doc:"The URI from which the keys for what we send are derived; by default the GMS's"`
	ID     string `json:"id,omitempty" pattern:"^3[0-9a-fA-F]{7}$" patternDescription:"8 hexadecimal digits, the first being 3" doc:"The SPK-ID; random if left out"`
	Secret string `json:"secret,omitempty" doc:"128 or 256 bits in hexadecimal; 128 random ones if left out"`
}

// SignallingKey is an SPK, which protects another server's subscriptions.
type SignallingKey struct {
	Peer   string `json:"peer" doc:"The other server's URI, from which the keys for what it sends are derived"`
	Local  string `json:"local" doc:"The URI from which the keys for what we send are derived"`
	ID     string `json:"id"`
	Secret string `json:"secret,omitempty" doc:"In hexadecimal; only in the answer to the request that made it up"`
}
