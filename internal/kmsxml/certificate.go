package kmsxml

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Certificate is a KmsCertificate (TS 33.180 D.3.2.2). Its JSON is a stored format.
type Certificate struct {
	// External is set on another domain's certificate; otherwise its role is Root.
	External bool   `json:"external,omitempty"`
	Gateway  bool   `json:"gateway,omitempty"`
	CertURI  string `json:"cert_uri,omitempty"`
	KMSURI   string `json:"kms_uri"`
	Issuer   string `json:"issuer,omitempty"`
	// ValidFrom and ValidTo are the first and the last second, or zero for no bound.
	ValidFrom  time.Time `json:"valid_from,omitzero"`
	ValidTo    time.Time `json:"valid_to,omitzero"`
	Revoked    bool      `json:"revoked,omitempty"`
	KeyPeriod  uint64    `json:"key_period"`
	KeyOffset  uint64    `json:"key_offset"`
	PubEncKey  []byte    `json:"pub_enc_key"`
	PubAuthKey []byte    `json:"pub_auth_key"`
	// Domains are those whose users this KMS keys.
	Domains []string `json:"domains,omitempty"`
}

// Covers reports whether t is within the certificate's dates.
func (c *Certificate) Covers(t time.Time) bool {
	return !t.Before(c.ValidFrom) && (c.ValidTo.IsZero() || t.Unix() <= c.ValidTo.Unix())
}

// Equal reports whether two certificates say the same.
func (c Certificate) Equal(other Certificate) bool {
	return bytes.Equal(c.Document(), other.Document())
}

// InForce returns the certificate of a KMS at a time, or nil. Of several, it
// is the one that began last.
func InForce(certificates []Certificate, kmsURI string, at time.Time) (found *Certificate) {
	for i := range certificates {
		c := &certificates[i]
		if c.KMSURI == kmsURI && !c.Revoked && c.Covers(at) && (found == nil || !c.ValidFrom.Before(found.ValidFrom)) {
			found = c
		}
	}
	return found
}

type domainKey struct {
	kmsURI, enc, auth string
	period, offset    uint64
}

// domains holds the parsed forms, because checking a public key is costly and
// each builds a table of 2 MB once it is much used.
var domains, _ = lru.New[domainKey, *mikey.Domain](64) // only a size below 1 fails

// Domain checks the certificate's keys and returns them. Equal certificates
// usually give the same pointer.
func (c *Certificate) Domain() (*mikey.Domain, error) {
	key := domainKey{c.KMSURI, string(c.PubEncKey), string(c.PubAuthKey), c.KeyPeriod, c.KeyOffset}
	if d, ok := domains.Get(key); ok {
		return d, nil
	}
	d := &mikey.Domain{KMSURI: c.KMSURI, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset}
	var err error
	if d.PubEncKey, err = sakke.ParsePublicKey(c.PubEncKey); err != nil {
		return nil, err
	}
	if d.PubAuthKey, err = eccsi.ParsePublicKey(c.PubAuthKey); err != nil {
		return nil, err
	}
	if err := d.Check(); err != nil {
		return nil, err
	}
	if earlier, raced, _ := domains.PeekOrAdd(key, d); raced {
		return earlier, nil
	}
	return d, nil
}

// Document returns the certificate as a document of its own.
func (c *Certificate) Document() []byte {
	var w writer
	w.tag(prolog)
	w.certificate(c, declareNamespace)
	w.tag("\n")
	return w.Bytes()
}

func (w *writer) certificate(c *Certificate, declaration string) {
	w.tag("<KmsCertificate", declaration)
	if c.Gateway {
		w.tag(` IsSecurityGateway="true"`)
	}
	if c.External {
		w.tag(` Role="External" Version="1.1.0">`)
	} else {
		w.tag(` Role="Root" Version="1.1.0">`)
	}
	w.text("CertUri", c.CertURI)
	w.text("KmsUri", c.KMSURI)
	w.text("Issuer", c.Issuer)
	w.time("ValidFrom", c.ValidFrom)
	w.time("ValidTo", c.ValidTo)
	if c.Revoked {
		w.text("Revoked", "true")
	}
	w.text("UserIdFormat", "2")
	w.number("UserKeyPeriod", c.KeyPeriod)
	w.number("UserKeyOffset", c.KeyOffset)
	w.text("PubEncKey", upperHex(c.PubEncKey))
	w.text("PubAuthKey", upperHex(c.PubAuthKey))
	w.text("ParameterSet", "1")
	if len(c.Domains) > 0 {
		w.tag("<KmsDomainList>")
		for _, domain := range c.Domains {
			w.text("KmsDomain", domain)
		}
		w.tag("</KmsDomainList>")
	}
	w.tag("</KmsCertificate>")
}

// ParseCertificates returns the certificates anywhere in a document, such as a
// saved response. It checks no signature.
func ParseCertificates(document []byte) ([]Certificate, error) {
	doc, err := xmltree.Parse(bytes.TrimSpace(document))
	if err != nil {
		return nil, err
	}
	certificates, err := readCertificates(doc.Root)
	if err == nil && len(certificates) == 0 {
		err = errors.New("there is no <KmsCertificate>")
	}
	return certificates, err
}

func readCertificates(top *xmltree.Element) (certificates []Certificate, err error) {
	for e := range top.Walk() {
		if e.Name.Local == "KmsCertificate" {
			c, err := readCertificate(e)
			if err != nil {
				return nil, fmt.Errorf("line %d: %w", e.Line(), err)
			}
			certificates = append(certificates, c)
		}
	}
	return certificates, nil
}

func readCertificate(e *xmltree.Element) (Certificate, error) {
	in := reader{e: e}
	if in.text("UserIdFormat") != "2" {
		in.fail("UserIdFormat", "is not 2, the only format that is supported")
	}
	if set := in.optional("ParameterSet"); set != "" && set != "1" {
		in.fail("ParameterSet", "is not 1, the only set that is supported")
	}
	gateway := xmltree.TrimSpace(e.Value("IsSecurityGateway"))
	c := Certificate{
		External: e.Value("Role") == "External", Gateway: gateway == "true" || gateway == "1",
		CertURI: in.optional("CertUri"), KMSURI: in.text("KmsUri"), Issuer: in.optional("Issuer"),
		ValidFrom: in.time("ValidFrom"), ValidTo: in.time("ValidTo"), Revoked: in.boolean("Revoked"),
		KeyPeriod: in.number("UserKeyPeriod"), KeyOffset: in.number("UserKeyOffset"),
		PubEncKey: in.octets("PubEncKey"), PubAuthKey: in.octets("PubAuthKey"),
	}
	for domain := range children(child(e, "KmsDomainList"), "KmsDomain") {
		c.Domains = append(c.Domains, xmltree.TrimSpace(domain.Text()))
	}
	return c, in.err
}
