// Package charset turns text files, as people save them, into UTF-8.
package charset

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	utf16LE = utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	utf16BE = utf.UTF16(utf.BigEndian, utf.IgnoreBOM)

	// UTF-32's little-endian mark begins with UTF-16's, so it comes first.
	byteOrderMarks = []struct {
		mark     string
		encoding encoding.Encoding
	}{
		{"\xFF\xFE\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xFE\xFF", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xFF\xFE", utf16LE},
		{"\xFE\xFF", utf16BE},
		{"\xEF\xBB\xBF", utf.UTF8},
	}
)

// Decode returns a file's text, and a note if its encoding had to be assumed.
// name is the encoding, or empty; a byte order mark overrules it. advice ends
// the note and the errors, and says how to save the file or name its encoding.
// What cannot be decoded under a marked or named encoding becomes U+FFFD.
func Decode(file []byte, name, advice string) (text, note string, err error) {
	known, err := namedEncoding(name)
	if err != nil {
		return "", "", err
	}
	for _, bom := range byteOrderMarks {
		if rest, marked := bytes.CutPrefix(file, []byte(bom.mark)); marked {
			file, known = rest, bom.encoding
			break
		}
	}
	if known == nil {
		known = unmarkedUTF16(file)
	}
	if (known == nil || known == utf.UTF8) && utf8.Valid(file) {
		return string(file), "", nil
	}
	if known == nil {
		return decodeWestern(file, advice)
	}
	decoded, err := known.NewDecoder().Bytes(file)
	if err != nil {
		return "", "", fmt.Errorf("the file is not valid %s; %s", known, advice)
	}
	return string(decoded), "", nil
}

func namedEncoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	if e, err := htmlindex.Get(name); err == nil && e != encoding.Replacement {
		return e, nil
	}
	if e, err := ianaindex.IANA.Encoding(name); err == nil && e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("there is no encoding %.40q; names look like utf-8, windows-1250, cp850 or shift_jis", name)
}

// unmarkedUTF16 knows UTF-16 by its punctuation and line ends, whose
// upper bytes are zero and all on the same side.
func unmarkedUTF16(file []byte) encoding.Encoding {
	start := file[:min(len(file), 4096)]
	var zeros [2]int
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch least := len(start) / 20; {
	case zeros[1] > least && zeros[1] > 4*zeros[0]:
		return utf16LE
	case zeros[0] > least && zeros[0] > 4*zeros[1]:
		return utf16BE
	}
	return nil
}

// decodeWestern reads what is not UTF-8 as Windows-1252, which Windows writes in
// western Europe and the Americas, unless the outcome is no likely text.
func decodeWestern(file []byte, advice string) (text, note string, err error) {
	decoded, _ := charmap.Windows1252.NewDecoder().Bytes(file) // it decodes every byte
	text = string(decoded)
	var stray, sequences, firstStray int
	for i := 0; i < len(file); {
		r, size := utf8.DecodeRune(file[i:])
		if r == utf8.RuneError && size == 1 {
			if stray++; stray == 1 {
				firstStray = i
			}
		} else if size > 1 {
			sequences++
		}
		i += size
	}
	if sequences >= stray {
		return "", "", fmt.Errorf("the file mixes encodings: it is UTF-8, but line %d has the byte 0x%02X of another; retype that letter",
			LineAt(string(file), firstStray), file[firstStray])
	}
	if at := unlikelyAt(text); at >= 0 {
		return "", "", fmt.Errorf("the file's encoding is not UTF-8, and line %d makes no sense as Windows-1252; %s", LineAt(text, at), advice)
	}
	return text, fmt.Sprintf("The file is not UTF-8 and was read as Windows-1252. If the accents are wrong (the first is on line %d), %s.",
		LineAt(string(file), firstStray), advice), nil
}

// unlikelyAt returns the offset at which text looks like another code page read
// as Windows-1252, or -1: an unassigned byte, four accented letters in a row, or
// a symbol or an accented capital within a word.
func unlikelyAt(text string) int {
	var before rune
	run := 0
	for at, r := range text {
		if r < utf8.RuneSelf || r == '\u00A0' {
			before, run = r, 0
			continue
		}
		run++
		after, _ := utf8.DecodeRuneInString(text[at+utf8.RuneLen(r):])
		symbol := !unicode.IsLetter(r) && !strings.ContainsRune("’‘´–—·\u00AD€£§°", r)
		if r == utf8.RuneError || unicode.IsControl(r) || run >= 4 ||
			symbol && unicode.IsLetter(before) && unicode.IsLetter(after) ||
			unicode.IsUpper(r) && (unicode.IsLower(before) || unicode.IsLetter(before) && unicode.IsLower(after)) {
			return at
		}
		before = r
	}
	return -1
}

// LineAt returns the line, counted from 1, that holds a byte offset.
func LineAt(text string, offset int) int {
	text = text[:offset]
	return 1 + strings.Count(text, "\n") + strings.Count(text, "\r") - strings.Count(text, "\r\n")
}
