// Package upload reads an XML file that is sent to the REST API, in whatever
// encoding it was saved.
package upload

import (
	"bytes"
	"mime"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/mcx-csc/csc/internal/charset"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// XML is embedded in the input of a route that takes an XML file.
type XML struct {
	Encoding    string `query:"encoding" maxLength:"40" example:"windows-1250" doc:"The file's encoding, if it does not show or declares the wrong one"`
	ContentType string `header:"Content-Type" hidden:"true"`
	RawBody     []byte `contentType:"application/xml"`
}

const encodingAdvice = "save it as UTF-8, or name its encoding, such as windows-1250, windows-1251 or shift_jis"

var (
	declaration      = regexp.MustCompile(`^(\s*)(<\?xml\s[^>]*\?>)`)
	declaredEncoding = regexp.MustCompile(`(encoding\s*=\s*["'])([A-Za-z][\w.-]*)`)
)

// Document returns the file in UTF-8, and a note if its encoding had to be assumed.
func (u *XML) Document() (doc *xmltree.Document, note string, err error) {
	name := u.Encoding
	if name == "" {
		name = u.claimedEncoding()
	}
	text, note, err := charset.Decode(u.RawBody, name, encodingAdvice)
	if err != nil {
		return nil, "", refusal.Invalid.Errorf("%s", err)
	}
	if at := strings.IndexRune(text, utf8.RuneError); at >= 0 && !utf8.Valid(u.RawBody) {
		return nil, "", refusal.Invalid.Errorf("line %d has bytes that are no letter in the file's encoding; %s", charset.LineAt(text, at), encodingAdvice)
	}
	if m := declaration.FindStringSubmatch(text); m != nil {
		decl := m[2]
		if named := declaredEncoding.FindStringSubmatch(decl); named != nil && !strings.EqualFold(named[2], "UTF-8") {
			decl = declaredEncoding.ReplaceAllString(decl, "${1}UTF-8")
		}
		// Blank lines that were pasted before the declaration go after it, so errors keep their line numbers.
		text = decl + m[1] + text[len(m[0]):]
	}
	if doc, err = xmltree.Parse([]byte(text)); err != nil {
		return nil, "", xcap.ParseError(err)
	}
	return doc, note, nil
}

// claimedEncoding returns what the request or the XML declaration names, unless
// the bytes belie it: editors save in another encoding and leave the declaration.
func (u *XML) claimedEncoding() string {
	// Other encodings are next to never valid UTF-8, but for those that shift with ESC.
	if utf8.Valid(u.RawBody) && bytes.IndexByte(u.RawBody, 0x1B) < 0 {
		return ""
	}
	_, parameters, _ := mime.ParseMediaType(u.ContentType)
	claims := []string{parameters["charset"]}
	if m := declaredEncoding.FindSubmatch(declaration.Find(u.RawBody)); m != nil {
		claims = append(claims, string(m[2]))
	}
	for _, claim := range claims {
		if upper := strings.ToUpper(claim); claim != "" && !strings.HasPrefix(upper, "UTF") && !strings.HasSuffix(upper, "ASCII") {
			return claim
		}
	}
	return ""
}
