package xmlsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	hmacSHA256         = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	digestSHA256       = EncryptionNamespace + "sha256"
	envelopedSignature = SignatureNamespace + "enveloped-signature"

	declareSignature = ` xmlns="` + SignatureNamespace + `"`
)

// Sign returns a Signature element over octets, which uri names. If those are
// an element, they must be its canonical form. The Signature must stand where
// no prefix is declared, since its SignedInfo would inherit that.
func Sign(key Key, uri string, octets []byte) string {
	digest := sha256.Sum256(octets)
	info := `><CanonicalizationMethod Algorithm="` + inclusiveC14N + `"></CanonicalizationMethod>` +
		`<SignatureMethod Algorithm="` + hmacSHA256 + `"></SignatureMethod>` +
		`<Reference URI="` + canonicalAttr.Replace(uri) + `"><DigestMethod Algorithm="` + digestSHA256 + `"></DigestMethod>` +
		`<DigestValue>` + encode(digest[:]) + `</DigestValue></Reference></SignedInfo>`
	value := mac(key, []byte("<SignedInfo"+declareSignature+info))
	return "<Signature" + declareSignature + "><SignedInfo" + info +
		"<SignatureValue>" + encode(value) + "</SignatureValue>" + key.info("") + "</Signature>"
}

func mac(key Key, message []byte) []byte {
	h := hmac.New(sha256.New, key.Secret)
	h.Write(message)
	return h.Sum(nil)
}

// IsSignature reports whether e is a Signature element.
func IsSignature(e *xmltree.Element) bool { return e.Name == ds("Signature") }

// Reference is what a holder of the key has signed. It proves nothing about a
// message until [Reference.Covers] or [VerifyElement] has compared its digest.
type Reference struct {
	URI string

	digest     []byte
	transforms *xmltree.Element
}

// Verify checks the value of a Signature, and returns its references.
func Verify(signature *xmltree.Element, key Key) ([]Reference, error) {
	references, err := verify(signature, key)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSignature, err)
	}
	return references, nil
}

func verify(signature *xmltree.Element, key Key) ([]Reference, error) {
	if err := key.checkName(KeyName(signature)); err != nil {
		return nil, err
	}
	info, err := only(signature, ds("SignedInfo"))
	if err != nil {
		return nil, err
	}
	method := info.Child(ds("SignatureMethod"))
	if algorithm := method.Value("Algorithm"); algorithm != hmacSHA256 {
		return nil, fmt.Errorf("the method %.100q is not HMAC-SHA256", algorithm)
	}
	if length := method.Child(ds("HMACOutputLength")); length != nil && xmltree.TrimSpace(length.Text()) != "256" {
		return nil, errors.New("the HMAC is cut short")
	}
	c, err := canonicalizerFor(info.Child(ds("CanonicalizationMethod")))
	if err != nil {
		return nil, err
	}
	canonical, err := c.subtree(info)
	if err != nil {
		return nil, err
	}
	value, err := DecodeBase64(signature.Child(ds("SignatureValue")).Text())
	if err != nil || !hmac.Equal(value, mac(key, canonical)) {
		return nil, errors.New("its value is wrong: the key differs, or the message was changed")
	}
	return readReferences(info)
}

func readReferences(info *xmltree.Element) (references []Reference, err error) {
	for e := range info.All(ds("Reference")) {
		if algorithm := e.Child(ds("DigestMethod")).Value("Algorithm"); algorithm != digestSHA256 {
			return nil, fmt.Errorf("the digest %.100q is not SHA-256", algorithm)
		}
		r := Reference{URI: e.Value("URI"), transforms: e.Child(ds("Transforms"))}
		if r.digest, err = DecodeBase64(e.Child(ds("DigestValue")).Text()); err != nil {
			return nil, err
		}
		references = append(references, r)
	}
	if len(references) == 0 {
		return nil, errors.New("it refers to nothing")
	}
	return references, nil
}

// Covers checks that the reference is to these octets: as they are, or, if it
// names a canonicalization, as an XML document.
func (r Reference) Covers(octets []byte) error {
	err := r.matches(octets)
	if err != nil && r.transforms != nil {
		err = r.coversDocument(octets)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrSignature, err)
	}
	return nil
}

func (r Reference) coversDocument(octets []byte) error {
	doc, err := xmltree.Parse(octets)
	if err != nil {
		return err
	}
	c, err := r.canonicalizer(nil)
	if err == nil {
		octets, err = c.document(doc)
	}
	if err != nil {
		return err
	}
	return r.matches(octets)
}

func (r Reference) matches(octets []byte) error {
	if digest := sha256.Sum256(octets); !hmac.Equal(digest[:], r.digest) {
		return errors.New("the signed content was changed")
	}
	return nil
}

func (r Reference) canonicalizer(signature *xmltree.Element) (c canonicalizer, err error) {
	var omit *xmltree.Element
	for transform := range r.transforms.All(ds("Transform")) {
		if transform.Value("Algorithm") == envelopedSignature {
			omit = signature
		} else if c, err = canonicalizerFor(transform); err != nil {
			return c, err
		}
	}
	c.omit = omit
	return c, nil
}

// VerifyElement checks that a Signature covers target, in the same document.
// The caller names the element that it will act on, so a signed element that
// was moved aside for another proves nothing.
func VerifyElement(signature, target *xmltree.Element, key Key) error {
	references, err := verify(signature, key)
	if err == nil && len(references) > 1 {
		err = errors.New("it has more than one reference")
	}
	if err == nil {
		err = references[0].coversElement(signature, target)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrSignature, err)
	}
	return nil
}

func (r Reference) coversElement(signature, target *xmltree.Element) error {
	doc := target.Document()
	byID := map[string]*xmltree.Element{}
	for e := range doc.Root.Walk() {
		if id := e.Value("Id"); byID[id] != nil {
			return fmt.Errorf("two elements have the Id %.100q", id)
		} else if id != "" {
			byID[id] = e
		}
	}
	signed := doc.Root
	if id, ok := strings.CutPrefix(r.URI, "#"); ok {
		signed = byID[id]
	} else if r.URI != "" {
		signed = nil
	}
	if !within(target, signed) || within(target, signature) {
		return fmt.Errorf("it refers to %.100q, which is not this <%s>", r.URI, target.Name.Local)
	}
	c, err := r.canonicalizer(signature)
	if err != nil {
		return err
	}
	c.comments = false // XML Signature §4.4.3.3
	var canonical []byte
	if r.URI == "" {
		canonical, err = c.document(doc)
	} else {
		canonical, err = c.subtree(signed)
	}
	if err != nil {
		return err
	}
	return r.matches(canonical)
}

func within(e, ancestor *xmltree.Element) bool {
	for ; e != nil; e = e.Parent {
		if e == ancestor {
			return true
		}
	}
	return false
}
