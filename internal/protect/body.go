package protect

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	signaturesNamespace = "urn:3gpp:ns:mcpttSignedDoc:1.0"
	// maxSignatures bounds the signatures part, in bytes. One signature has under 1 KB.
	maxSignatures = 64 << 10
)

// isXML reports whether a part is one that is read, and so must be protected.
func isXML(part mcbody.Part) bool {
	return part.Type == mcbody.TypeInfo || part.Type == mcbody.TypeResourceLists || part.Type == mcbody.TypeDiff
}

func isSignatures(part mcbody.Part) bool { return part.Type == mcbody.TypeSignatures }

// Protect encrypts what names anybody in the parts, signs them, and adds the
// part with the signatures. Patches are dropped from an xcap-diff document,
// since no receiver could decrypt them: it fetches the new version instead.
func (k *Key) Protect(parts []mcbody.Part) ([]mcbody.Part, error) {
	cipher, integrity, err := k.derive(k.stored.Local)
	if err != nil {
		return nil, err
	}
	parts = slices.Clone(parts)
	var signatures string
	for i := range parts {
		part := &parts[i]
		if !isXML(*part) {
			continue
		}
		if part.Body, err = encrypt(*part, cipher); err != nil {
			return nil, fmt.Errorf("protecting %s: %w", part.Type, err)
		}
		part.ID = strings.ToLower(rand.Text()[:12]) + "@csc.invalid"
		signatures += xmlsec.Sign(integrity, "cid:"+part.ID, part.Body)
	}
	if signatures == "" {
		return parts, nil
	}
	return append(parts, mcbody.Part{Type: mcbody.TypeSignatures,
		Body: []byte(`<signatures xmlns="` + signaturesNamespace + `">` + signatures + `</signatures>`)}), nil
}

// Open checks the signatures over the parts as they were received, and returns
// the parts in clear, without the signatures and the MIKEY message.
func (k *Key) Open(parts []mcbody.Part) ([]mcbody.Part, error) {
	cipher, integrity, err := k.derive(k.stored.Peer)
	if err != nil {
		return nil, err
	}
	if !k.stored.Unsigned || slices.ContainsFunc(parts, isSignatures) {
		if err := verify(parts, integrity); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrIntegrity, err)
		}
	}
	var opened []mcbody.Part
	for _, part := range parts {
		if isXML(part) {
			if part.Body, err = decrypt(part.Body, cipher); err != nil {
				return nil, fmt.Errorf("%w: %s: %w", ErrDecrypt, part.Type, err)
			}
		}
		if !isSignatures(part) && part.Type != mcbody.TypeMIKEY {
			opened = append(opened, part)
		}
	}
	return opened, nil
}

// verify requires a signature over every part that is read, so that none can be
// added beside the signed ones, and that no signed part has been taken away.
func verify(parts []mcbody.Part, key xmlsec.Key) error {
	signatures, err := signaturesOf(parts)
	if err != nil {
		return err
	}
	references := map[string]xmlsec.Reference{}
	for _, signature := range signatures {
		found, err := xmlsec.Verify(signature, key)
		if err != nil {
			return err
		}
		for _, reference := range found {
			references[contentID(reference.URI)] = reference
		}
	}
	for _, part := range parts {
		reference, signed := references[contentID(part.ID)]
		switch {
		case signed:
			if err := reference.Covers(part.Body); err != nil {
				return fmt.Errorf("%s: %w", part.Type, err)
			}
			delete(references, contentID(part.ID))
		case isXML(part):
			return fmt.Errorf("the %s part is not signed", part.Type)
		}
	}
	if len(references) > 0 {
		return errors.New("a signed part is missing")
	}
	return nil
}

func signaturesOf(parts []mcbody.Part) (signatures []*xmltree.Element, err error) {
	for _, part := range parts {
		if !isSignatures(part) {
			continue
		}
		if len(part.Body) > maxSignatures {
			return nil, fmt.Errorf("the signatures are longer than %d bytes", maxSignatures)
		}
		doc, err := parse(part.Body)
		if err != nil {
			return nil, fmt.Errorf("the signatures: %w", err)
		}
		for e := range doc.Root.Walk() {
			if xmlsec.IsSignature(e) {
				signatures = append(signatures, e)
			}
		}
	}
	if len(signatures) > mcbody.MaxParts {
		return nil, fmt.Errorf("there are more than %d signatures", mcbody.MaxParts)
	}
	return signatures, nil
}

// contentID takes a reference with or without "cid:" and angle brackets (RFC 2392).
func contentID(uri string) string {
	if unescaped, err := url.PathUnescape(uri); err == nil {
		uri = unescaped
	}
	return strings.Trim(strings.TrimPrefix(strings.Trim(uri, "<>"), "cid:"), "<>")
}
