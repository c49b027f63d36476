package upload

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func file(declared, text string) string {
	if declared == "" {
		return "<a>\n" + text + "</a>"
	}
	return `<?xml version="1.0" encoding="` + declared + `"?>` + file("", text)
}

func TestEncodings(t *testing.T) {
	const western, russian = "Zürich – Café", "Пожарная часть"
	for _, c := range []struct {
		saved          encoding.Encoding
		declared, text string
		upload         XML
		says           string // in the note, or in the error if refused
		refused        bool
	}{
		{saved: unicode.UTF8, text: western},
		{saved: unicode.UTF8BOM, declared: "UTF-8", text: western},
		{saved: unicode.UTF8, declared: "utf-16", text: western},
		{saved: unicode.UTF8, declared: "ISO-8859-1", text: western},
		{saved: unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), declared: "UTF-8", text: russian},
		{saved: unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), declared: "UTF-16", text: western},
		{saved: utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), text: western},
		{saved: charmap.ISO8859_1, declared: "ISO-8859-1", text: "Zürich"},
		{saved: charmap.Windows1251, declared: "windows-1251", text: russian},
		{saved: charmap.Windows1251, declared: "ISO-8859-1", text: russian, upload: XML{Encoding: "cp1251"}},
		{saved: charmap.KOI8R, text: russian, upload: XML{ContentType: "text/xml; charset=koi8-r"}},
		{saved: japanese.ISO2022JP, declared: "ISO-2022-JP", text: "消防"},
		{saved: charmap.Windows1252, text: western, says: "read as Windows-1252"},
		{saved: charmap.Windows1252, declared: "UTF-8", text: western, upload: XML{ContentType: "text/xml; charset=utf-8"}, says: "line 2"},
		{saved: charmap.Windows1251, text: russian, refused: true, says: "name its encoding"},
		{saved: charmap.Windows1252, declared: "Klingon", text: western, refused: true, says: "Klingon"},
		{saved: charmap.Windows1252, text: western, upload: XML{Encoding: "utf-8"}, refused: true, says: "line 2"},
	} {
		var err error
		if c.upload.RawBody, err = c.saved.NewEncoder().Bytes([]byte(file(c.declared, c.text))); err != nil {
			t.Fatal(err)
		}
		want := file("UTF-8", c.text)
		if c.declared == "" {
			want = file("", c.text)
		}
		switch doc, note, err := c.upload.Document(); {
		case (err != nil) != c.refused, err != nil && !strings.Contains(err.Error(), c.says):
			t.Errorf("%v declared as %q: %v", c.saved, c.declared, err)
		case err == nil && (string(doc.Bytes()) != want || !strings.Contains(note, c.says) || c.says == "" && note != ""):
			t.Errorf("%v declared as %q: %q with the note %q", c.saved, c.declared, doc.Bytes(), note)
		}
	}
}

func TestBlankLinesBeforeTheDeclaration(t *testing.T) {
	doc, _, err := (&XML{RawBody: []byte("\r\n\r\n" + file("UTF-8", "<b/>"))}).Document()
	if err != nil || doc.Root.Children[0].Line() != 4 {
		t.Errorf("%v, %v", doc, err)
	}
}
