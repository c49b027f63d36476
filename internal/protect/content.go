package protect

import (
	"bytes"
	"errors"
	"slices"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/xmlsec"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

var typeAttr = xmltree.Name{Local: "type"}

func parse(body []byte) (*xmltree.Document, error) { return xmltree.Parse(bytes.TrimSpace(body)) }

func content(e *xmltree.Element) []byte { return e.Document().Bytes()[e.ContentStart:e.ContentEnd] }

// encrypter hides values in one document (TS 24.379 §6.6.2).
type encrypter struct {
	*xmltree.Editor
	cipher *xmlsec.Cipher
}

func (x encrypter) uri(e *xmltree.Element, attribute string) {
	if value := e.Value(attribute); value != "" {
		x.SetAttr(e, xmltree.Name{Local: attribute}, x.cipher.EncryptURI(value))
	}
}

func (x encrypter) content(e *xmltree.Element) {
	if len(content(e)) > 0 {
		x.Splice(e.ContentStart, e.ContentEnd, x.cipher.Encrypt(content(e)))
	}
}

func encrypt(part mcbody.Part, cipher *xmlsec.Cipher) ([]byte, error) {
	doc, err := parse(part.Body)
	if err != nil {
		return nil, err
	}
	x := encrypter{doc.Edit(), cipher}
	if part.Type == mcbody.TypeDiff {
		x.diff(doc.Root)
		return x.Bytes()
	}
	for e := range doc.Root.Walk() {
		switch {
		case part.Type == mcbody.TypeResourceLists && e.Name.Local == "entry":
			x.uri(e, "uri")
		case part.Type == mcbody.TypeInfo && e.Value("type") == "Normal":
			x.SetAttr(e, typeAttr, "Encrypted")
			x.content(e)
		}
	}
	return x.Bytes()
}

func (x encrypter) diff(root *xmltree.Element) {
	x.uri(root, "xcap-root")
	for _, e := range root.Children {
		x.uri(e, "sel")
		switch e.Name.Local {
		case "document":
			// Without its patch it is what the no-patching mode sends (RFC 5875 §4.3).
			if len(e.Children) > 0 && e.Children[0].Name.Local != "body-not-changed" {
				x.Splice(e.ContentStart-len(">"), e.End, "/>")
			}
		case "element":
			// Group keys protect themselves, and radios expect them as they are.
			if len(e.Children) != 1 || e.Children[0].Name.Local != "GKTPs" {
				x.content(e)
			}
		case "attribute":
			if value := e.Text(); value != "" { // its schema allows only text
				x.SetText(e, x.cipher.EncryptURI(value))
			}
		}
	}
}

// decrypt opens whatever is encrypted, wherever it stands. It leaves a part that
// is not well-formed for its reader to refuse.
func decrypt(body []byte, cipher *xmlsec.Cipher) ([]byte, error) {
	doc, malformed := parse(body)
	if malformed != nil {
		return body, nil
	}
	x := decrypter{doc.Edit(), cipher}
	if err := x.element(doc.Root); err != nil {
		return nil, err
	}
	opened, err := x.Document()
	if err != nil {
		return nil, errors.New("what was encrypted is not XML content") // the parser's text would quote it
	}
	return opened.Bytes(), nil
}

type decrypter struct {
	*xmltree.Editor
	cipher *xmlsec.Cipher
}

func (x decrypter) element(e *xmltree.Element) error {
	if xmlsec.IsEncryptedData(e) {
		plaintext, err := x.cipher.Decrypt(e)
		x.Replace(e, string(plaintext))
		return err
	}
	if e.Value("type") == "Encrypted" {
		if !slices.ContainsFunc(e.Children, xmlsec.IsEncryptedData) {
			return errors.New("an element of the type Encrypted holds no <EncryptedData>")
		}
		x.SetAttr(e, typeAttr, "Normal")
	}
	for _, a := range e.Attrs {
		if err := x.uri(a.Value, func(value string) { x.SetAttr(e, a.Name, value) }); err != nil {
			return err
		}
	}
	if len(e.Children) == 0 {
		return x.uri(e.Text(), func(value string) { x.SetText(e, value) })
	}
	for _, child := range e.Children {
		if err := x.element(child); err != nil {
			return err
		}
	}
	return nil
}

// uri calls set with what text stands for, if it is an encrypted URI.
func (x decrypter) uri(text string, set func(string)) error {
	encrypted, ok := xmlsec.ParseEncryptedURI(xmltree.TrimSpace(text))
	if !ok {
		return nil
	}
	value, err := x.cipher.DecryptURI(encrypted)
	if err != nil {
		return err
	}
	if !xmltree.IsText(value) {
		return errors.New("an encrypted URI is not text")
	}
	set(value)
	return nil
}

// Claim is what a body that brings no key says of its protection.
type Claim struct {
	Encrypted, Signed bool
	KeyName           string
}

// ClaimOf reads the parts without a key, so it proves nothing.
func ClaimOf(parts []mcbody.Part) (c Claim) {
	for _, part := range parts {
		c.Signed = c.Signed || isSignatures(part)
		// Most bodies are in clear, and should not be parsed twice.
		suspect := isXML(part) && (bytes.Contains(part.Body, []byte("Encrypted")) || bytes.Contains(part.Body, []byte(";iv=")))
		if !suspect && !isSignatures(part) {
			continue
		}
		if doc, err := parse(part.Body); err == nil {
			for e := range doc.Root.Walk() {
				c.read(e)
			}
		}
	}
	return c
}

func (c *Claim) read(e *xmltree.Element) {
	name := xmlsec.KeyName(e)
	c.Encrypted = c.Encrypted || xmlsec.IsEncryptedData(e) || e.Value("type") == "Encrypted"
	for _, a := range e.Attrs {
		if u, ok := xmlsec.ParseEncryptedURI(a.Value); ok {
			c.Encrypted, name = true, u.KeyName
		}
	}
	if c.KeyName == "" {
		c.KeyName = name
	}
}
