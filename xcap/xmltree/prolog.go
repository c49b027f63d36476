package xmltree

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

const byteOrderMark = "\xEF\xBB\xBF"

// The first bytes that betray another encoding (XML 1.0 appendix F).
var signatures = []struct{ start, encoding string }{
	{"\x00\x00\xFE\xFF", "UTF-32BE"}, {"\xFF\xFE\x00\x00", "UTF-32LE"},
	{"\x00\x00\x00<", "UTF-32BE"}, {"<\x00\x00\x00", "UTF-32LE"},
	{"\xFE\xFF", "UTF-16BE"}, {"\xFF\xFE", "UTF-16LE"},
	{"\x00<", "UTF-16BE"}, {"<\x00", "UTF-16LE"},
	{"\x4C\x6F\xA7\x94", "EBCDIC"},
}

// The production XMLDecl (XML 1.0 §2.8).
var declarationSyntax = regexp.MustCompile(strings.ReplaceAll(
	`^<\?xml_+version_*=_*(?:"1\.[0-9]+"|'1\.[0-9]+')`+
		`(?:_+encoding_*=_*("[A-Za-z][\w.-]*"|'[A-Za-z][\w.-]*'))?`+
		`(?:_+standalone_*=_*(?:"yes"|"no"|'yes'|'no'))?_*\?>`, "_", `[ \t\r\n]`))

// begin checks the encoding and the characters, and steps over a byte order
// mark and an XML declaration.
func (p *parser) begin() error {
	for _, s := range signatures {
		if strings.HasPrefix(p.src, s.start) {
			return p.fail(NotUTF8, 0, "the encoding is "+s.encoding+"; save the file as UTF-8")
		}
	}
	if strings.HasPrefix(p.src, byteOrderMark) {
		p.at = len(byteOrderMark)
	}
	if err := p.declaration(); err != nil {
		return err
	}
	i := badChar(p.src)
	if i < 0 {
		return nil
	}
	if r, n := utf8.DecodeRuneInString(p.src[i:]); r != utf8.RuneError || n != 1 {
		return p.malformed(i, fmt.Sprintf("XML does not allow the character %U", r))
	}
	return p.fail(NotUTF8, i, fmt.Sprintf(
		"the byte 0x%02X is not UTF-8 (is the encoding Windows-1252 or ISO-8859-1?); save the file as UTF-8", p.src[i]))
}

func (p *parser) declaration() error {
	const usual = `<?xml version="1.0" encoding="UTF-8"?>`
	rest := p.src[p.at:]
	if strings.HasPrefix(rest, usual) {
		p.at += len(usual)
		return nil
	}
	if !strings.HasPrefix(rest, "<?xml") || len(rest) < 6 || !isSpace(rest[5]) {
		return nil
	}
	match := declarationSyntax.FindStringSubmatch(rest[:min(len(rest), MaxName)])
	if match == nil {
		return p.malformed(p.at, "the XML declaration is malformed")
	}
	if name := strings.Trim(match[1], `"'`); name != "" && !strings.EqualFold(name, "UTF-8") && !strings.EqualFold(name, "UTF8") {
		return p.fail(NotUTF8, p.at, "the declared encoding is "+name+"; save the file as UTF-8")
	}
	p.at += len(match[0])
	return nil
}

// misc steps over what may stand before and after the root element.
func (p *parser) misc() error {
	for {
		p.skipSpace()
		var err error
		switch rest := p.src[p.at:]; {
		case strings.HasPrefix(rest, "<!--"):
			err = p.comment()
		case strings.HasPrefix(rest, "<?"):
			err = p.instruction()
		case strings.HasPrefix(rest, "<!DOCTYPE"):
			err = p.malformed(p.at, "a DOCTYPE is not accepted")
		default:
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (p *parser) comment() error {
	body := p.src[p.at+len("<!--"):]
	end := strings.Index(body, "--")
	if end < 0 {
		return p.malformed(p.at, "a comment is not closed")
	}
	if !strings.HasPrefix(body[end:], "-->") {
		return p.malformed(p.at+end, `a comment holds "--"`)
	}
	p.at += end + len("<!---->")
	return nil
}

func (p *parser) instruction() error {
	rest := p.src[p.at+len("<?"):]
	n := nameLength(rest)
	if strings.EqualFold(rest[:n], "xml") {
		return p.malformed(p.at, "the XML declaration must be the very first thing in the document")
	}
	end := strings.Index(rest, "?>")
	if n == 0 || end < 0 || end != n && !isSpace(rest[n]) {
		return p.malformed(p.at, "a processing instruction is malformed")
	}
	p.at += end + len("<??>")
	return nil
}
