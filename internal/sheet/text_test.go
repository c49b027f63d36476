package sheet

import (
	"bytes"
	"encoding/csv"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
)

var testOptions = Options{Wanted: "a column user", Header: func(cells []string) (rating int) {
	if !slices.Contains(cells, "user") {
		return 0
	}
	for _, cell := range cells {
		if cell == "user" || cell == "name" || cell == "groups" {
			rating++
		}
	}
	return rating
}}

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
)

const clean = "user,name,groups\n007,\"Núñez, José\",north;south\nzoë,\"Zoë \"\"Z\"\" O’Brien\",\n"

var cleanCells = [][]string{{"007", "Núñez, José", "north;south"}, {"zoë", `Zoë "Z" O’Brien`, ""}}

func cellsOf(table *Table) (all [][]string) {
	for _, row := range table.Rows {
		all = append(all, []string{row.Cell(0), row.Cell(1), row.Cell(2)})
	}
	return all
}

func encoded(e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return out
}

func wantRefusal(t *testing.T, file []byte, options Options, want string) {
	t.Helper()
	_, err := Read(file, options)
	if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want a refusal with %q", err, want)
	}
}

func TestTextAsPeopleSaveIt(t *testing.T) {
	const semicolons = "user;name;groups\n007;Núñez, José;\"north;south\"\nzoë;Zoë \"Z\" O’Brien;\n"
	const tabs = "user\tname\tgroups\r\n007\t\"Núñez, José\"\tnorth;south\r\nzoë\tZoë \"Z\" O’Brien\t\r\n"
	for name, file := range map[string]string{
		"clean":             clean,
		"BOM":               "\uFEFF" + clean,
		"two BOMs":          "\uFEFF\uFEFF" + clean,
		"UTF-16LE":          encoded(utf16LE, "\uFEFF"+tabs),
		"UTF-16BE":          encoded(utf16BE, "\uFEFF"+clean),
		"unmarked UTF-16LE": encoded(utf16LE, clean),
		"unmarked UTF-16BE": encoded(utf16BE, semicolons),
		"UTF-32":            encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"Windows-1252":      encoded(charmap.Windows1252, semicolons),
		"semicolons":        semicolons,
		"tabs":              tabs,
		"bars":              "user|name|groups\n007|Núñez, José|north;south\nzoë|Zoë \"Z\" O’Brien",
		"sep line":          "sep=;\r\n" + semicolons,
		"sep line, colon":   "\uFEFF\"sep=:\"\nuser:name:groups\n007:Núñez, José:north;south\nzoë:Zoë \"Z\" O’Brien",
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"CRCRLF":            strings.ReplaceAll(clean, "\n", "\r\r\n"),
		"DOS end":           clean + "\x1A",
		"title":             "Roster; Station 4, \"B\" shift\n\nuser,admin\n" + clean,
		"title, semicolons": "Roster, 2026;;\n;;\n" + semicolons,
		"empty rows":        strings.ReplaceAll(clean, "\n", "\n\n,,\n  \n"),
		"short row":         strings.TrimSuffix(clean, ",\n"),
		"long rows":         strings.ReplaceAll(clean, "\n", ",,\n"),
		"repeated header":   strings.Replace(clean, "\nzoë", "\n\uFEFFuser,name,groups\nzoë", 1),
		"padding":           "user , name,groups\u00A0\n\u200E007\x00, \"Núñez, José\" , north;south\nzoë,\tZoë \"Z\" O’Brien ,",
		"code fence":        "```csv\r\n" + clean + "```\r\n",
	} {
		table, err := Read([]byte(file), testOptions)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := cellsOf(table); !reflect.DeepEqual(got, cleanCells) {
			t.Errorf("%s: got %q", name, got)
		} else if assumed := len(table.Notes) > 0; assumed != (name == "Windows-1252") {
			t.Errorf("%s: notes %q", name, table.Notes)
		}
	}
}

func TestRowsAreNumberedAsASpreadsheetShowsThem(t *testing.T) {
	table, err := Read([]byte("sep=,\nTitle\n\nuser,name\na,\"two\nlines\"\n\n\"Bob\" Smith,\n"), testOptions)
	if err != nil {
		t.Fatal(err)
	}
	want := []Row{{4, []string{"a", "two\nlines"}}, {6, []string{`"Bob" Smith`, ""}}}
	if table.Header.Number != 3 || !reflect.DeepEqual(table.Rows, want) {
		t.Errorf("got %+v", table)
	}
}

func TestOtherCodePagesAreRefusedUntilNamed(t *testing.T) {
	for name, c := range map[string]struct {
		encoding encoding.Encoding
		text     string
	}{
		"windows-1251": {charmap.Windows1251, "Иван Петров"},
		"windows-1253": {charmap.Windows1253, "Νίκος"},
		"windows-1250": {charmap.Windows1250, "Wałęsa"},
		"macintosh":    {charmap.Macintosh, "Müller"},
		"cp850":        {charmap.CodePage850, "Jörg"},
		"shift_jis":    {japanese.ShiftJIS, "山田太郎"},
		"gbk":          {simplifiedchinese.GBK, "张伟明"},
	} {
		t.Run(name, func(t *testing.T) {
			file, options := []byte(encoded(c.encoding, "user,name\na,"+c.text)), testOptions
			wantRefusal(t, file, options, "line 2")
			options.Encoding = name
			if table, err := Read(file, options); err != nil || table.Rows[0].Cell(1) != c.text {
				t.Errorf("got %v, %v", table, err)
			}
		})
	}
}

func TestWesternNamesAreNotTakenForAnotherCodePage(t *testing.T) {
	for _, name := range []string{"Þórður Ægisson", "Jääskeläinen", "Conceição", "MÜLLER", "Groß-Öhler", "d’Été", "Gal·la", "2ª Compañía", "« Éric »", "Œuvré", "JOSÉ\u00A0PEÑA Núñez"} {
		if table, err := Read([]byte(encoded(charmap.Windows1252, "user\n"+name)), testOptions); err != nil || table.Rows[0].Cell(0) != name {
			t.Errorf("%s: got %v, %v", name, table, err)
		}
	}
}

func TestTextThatIsRefused(t *testing.T) {
	for want, file := range map[string]string{
		"the file is empty":                          "\uFEFF\r\n,,\r\n",
		"has a column user":                          "alice,secret\n",
		"row 2: the quote that opens":                "user,name\na,\"Al\nb,Bob\n",
		"in column B is not closed":                  "user,name\na,\"Al\nb,\"Bob\"\n",
		"line 3 has the byte 0xFC":                   "user\nzoë\nm\xFCller\n",
		"old Excel workbook":                         "\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1",
		"this is a PDF":                              "%PDF-1.7\n",
		"web page":                                   "\n<!DOCTYPE html><table>",
		"damaged":                                    "PK\x03\x04 and no more",
		"row 2: the row has more than 1024":          "user\n" + strings.Repeat("a,", MaxColumns+1),
		"row 250002: the table has more than 250000": "user\n" + strings.Repeat("a\n", MaxRows+1),
		"larger than 64 MiB":                         string(make([]byte, MaxBytes+1)),
	} {
		wantRefusal(t, []byte(file), testOptions, want)
	}
	wantRefusal(t, []byte(clean), Options{Encoding: "klingon"}, `no encoding "klingon"`)
}

func TestDamage(t *testing.T) {
	for cell, damaged := range map[string]bool{
		"#N/A": true, "#REF!": true, "#NAME?": true, "#¡VALOR!": true, "Err:502": true, "4.91701E+12": true, "4,9E+12": true, "M\uFFFDller": true,
		"#1": false, "#team!": false, "1E5": false, "E+12": false, "": false,
	} {
		if got := Damage(cell); (got != "") != damaged {
			t.Errorf("%q: %q", cell, got)
		}
	}
}

func TestGuards(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+49 170": "'+49 170", "'=x": "''=x", "a;@b": "a;'@b", "007": "'007", "491701234567": "'491701234567",
		"O'Brien": "O'Brien", "'t Hart": "'t Hart", "a-b": "a-b", "4711": "4711", "0": "0", "#N/A": "'#N/A", "1E+12": "'1E+12",
	} {
		if got := guard(text); got != want {
			t.Errorf("%q is written as %q, want %q", text, got, want)
		}
	}
	if got := Unguard(`="007"`); got != "007" {
		t.Errorf("got %q", got)
	}
}

func TestWrittenCellsComeBackAndAreNoFormulas(t *testing.T) {
	cell := rapid.Map(rapid.StringOf(rapid.RuneFrom([]rune("=+-@＝'\",;|\t\n 01aé"))), strings.TrimSpace)
	testenv.Check(t, func(t *rapid.T) {
		separator := rapid.SampledFrom([]byte(",;\t")).Draw(t, "separator")
		want := rapid.SliceOfN(cell, 3, 3).Draw(t, "cells")
		var file bytes.Buffer
		w := NewWriter(&file, separator)
		w.Write("user", "name", "groups", "last")
		w.Write(append(slices.Clone(want), "x")...)
		if err := w.Flush(); err != nil {
			t.Fatal(err)
		}
		table, err := Read(file.Bytes(), testOptions)
		if err != nil {
			t.Fatal(err)
		}
		peer := csv.NewReader(bytes.NewReader(file.Bytes()))
		peer.Comma = rune(separator)
		records, err := peer.ReadAll()
		if err != nil || !slices.Equal(records[1], table.Rows[0].Cells) {
			t.Fatalf("encoding/csv reads %q, %v; we read %q", records, err, table.Rows[0].Cells)
		}
		for i := range want {
			if got := Unguard(table.Rows[0].Cell(i)); got != want[i] {
				t.Fatalf("wrote %q, read %q", want[i], got)
			}
		}
		// However a spreadsheet splits the file, no piece begins as a formula.
		for _, piece := range strings.FieldsFunc(file.String(), func(r rune) bool { return strings.ContainsRune(separators+"\r\n", r) }) {
			if strings.IndexAny(strings.TrimLeft(piece, `" `), "=+-@＝") == 0 {
				t.Fatalf("%q is a formula in %q", piece, file.String())
			}
		}
	})
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(clean))
	f.Add([]byte(encoded(utf16LE, "sep=;\nuser;\"a\"\"")))
	f.Add([]byte("user\n\xE9\x81"))
	f.Fuzz(func(t *testing.T, file []byte) {
		table, err := Read(file, testOptions)
		if err != nil {
			if _, ok := errors.AsType[*Error](err); !ok {
				t.Fatalf("%T: %v", err, err)
			}
			return
		}
		last := table.Header.Number
		for _, row := range table.Rows {
			if row.Number <= last || row.isEmpty() {
				t.Fatalf("row %+v follows row %d", row, last)
			}
			last = row.Number
		}
	})
}
