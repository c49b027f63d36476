package sheet

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
)

const (
	mainNamespace = ` xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"`
	relationships = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
	relationsRoot = `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">`
)

type testSheet struct{ name, state, content string }

// parts spells a workbook out, so that the library is not tested against its
// own output. Style 1 pads to six digits, and the shared strings are "user" and "name".
func parts(sheets ...testSheet) map[string]string {
	all := map[string]string{
		"[Content_Types].xml":  `<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"/>`,
		"_rels/.rels":          relationsRoot + `<Relationship Id="r" Type="` + relationships + `/officeDocument" Target="xl/workbook.xml"/></Relationships>`,
		"xl/sharedStrings.xml": `<sst` + mainNamespace + `><si><t>user</t></si><si><r><t>na</t></r><r><t>me</t></r></si></sst>`,
		"xl/styles.xml": `<styleSheet` + mainNamespace + `><numFmts><numFmt numFmtId="164" formatCode="000000"/></numFmts>` +
			`<cellXfs><xf numFmtId="0"/><xf numFmtId="164"/><xf numFmtId="0"/></cellXfs></styleSheet>`,
		"xl/media/image1.png": "\x89PNG<",
	}
	var list, targets string
	for i, s := range sheets {
		list += fmt.Sprintf(`<sheet name=%q sheetId="%d" %s r:id="r%[2]d"/>`, s.name, i+1, s.state)
		targets += fmt.Sprintf(`<Relationship Id="r%d" Type="%s/worksheet" Target="worksheets/sheet%[1]d.xml"/>`, i+1, relationships)
		all[fmt.Sprintf("xl/worksheets/sheet%d.xml", i+1)] = `<worksheet` + mainNamespace + `>` + s.content + `</worksheet>`
	}
	all["xl/workbook.xml"] = `<workbook` + mainNamespace + ` xmlns:r="` + relationships + `"><sheets>` + list + `</sheets></workbook>`
	all["xl/_rels/workbook.xml.rels"] = relationsRoot + targets + `</Relationships>`
	return all
}

func zipped(t *testing.T, parts map[string]string) []byte {
	t.Helper()
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for name, content := range parts {
		w, err := archive.Create(name)
		if err == nil {
			_, err = io.WriteString(w, content)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func text(reference, value string) string {
	return `<c r="` + reference + `" t="inlineStr"><is><t>` + value + `</t></is></c>`
}

const headerRow = `<row r="3"><c r="A3" t="s"><v>0</v></c><c r="B3" t="s"><v>1</v></c></row>`

func oneUser(name string) string {
	return `<sheetData>` + headerRow + `<row r="4">` + text("A4", name) + `</row></sheetData>`
}

func TestWorkbookCellsAreReadAsShown(t *testing.T) {
	table, err := Read(zipped(t, parts(testSheet{name: "Roster", content: `<sheetData><row r="1">` + text("A1", "Station 4") + `</row>` + headerRow +
		`<row r="4"><c r="A4" s="1"><v>4711</v></c>` + text("B4", " Zoë ") + text("C4", "north") + `</row>` +
		`<row r="5"><c r="A5"><v>4917012345678</v></c><c r="B5" t="str"><f>A1</f><v>Station 4</v></c></row>` +
		`<row r="6"/><row r="9"><c r="A9" s="2"><v>262019876543210</v></c><c r="B9"><f>A1</f><v/></c><c r="C9" t="b"><v>1</v></c></row>` +
		`<row r="10">` + text("A10", "007") + `<c r="B10" t="str"><f>""</f><v></v></c><c r="C10" t="e"><v>#N/A</v></c></row>` +
		`</sheetData><mergeCells><mergeCell ref="A1:C1"/><mergeCell ref="C4:C6"/></mergeCells>`})), testOptions)
	if err != nil {
		t.Fatal(err)
	}
	want := [][]string{{"004711", "Zoë", "north"}, {"4917012345678", "Station 4", "north"}, {"262019876543210", uncalculated, "TRUE"}, {"007", "", "#N/A"}}
	if got := cellsOf(table); !reflect.DeepEqual(got, want) || table.Rows[2].Number != 9 {
		t.Errorf("got %q in %+v", got, table.Rows)
	}
}

func TestChoiceOfSheet(t *testing.T) {
	notes := testSheet{name: "Notes", content: `<sheetData><row r="1">` + text("A1", "Read me") + `</row></sheetData>`}
	blank := testSheet{name: "Form", content: `<sheetData>` + headerRow + `</sheetData>`}
	old := testSheet{name: "Old", state: `state="hidden"`, content: oneUser("olga")}
	day, night := testSheet{name: "Day", content: oneUser("dana")}, testSheet{name: "Night", content: oneUser("nils")}

	table, err := Read(zipped(t, parts(notes, old, day, blank)), testOptions)
	if err != nil || table.Rows[0].Cell(0) != "dana" || !strings.Contains(table.Notes[0], `"Day"`) {
		t.Errorf("got %+v, %v", table, err)
	}
	both, options := zipped(t, parts(day, night)), testOptions
	wantRefusal(t, both, options, `the sheets "Day", "Night" each have`)
	options.Sheet = "night"
	if table, err := Read(both, options); err != nil || table.Rows[0].Cell(0) != "nils" {
		t.Errorf("got %+v, %v", table, err)
	}
	options.Sheet = "Dusk"
	wantRefusal(t, both, options, `the workbook has "Day", "Night"`)
	wantRefusal(t, zipped(t, parts(notes)), testOptions, "there is no header")
}

func TestWorkbooksThatAreRefused(t *testing.T) {
	with := func(part, content string) map[string]string {
		all := parts(testSheet{name: "Roster", content: oneUser("alice")})
		all[part] = content
		return all
	}
	const sheet = "xl/worksheets/sheet1.xml"
	for name, c := range map[string]struct {
		parts map[string]string
		want  string
	}{
		"ODS":       {map[string]string{"mimetype": "", "content.xml": ""}, "OpenDocument"},
		"Numbers":   {map[string]string{"Index/Document.iwa": ""}, "Numbers"},
		"archive":   {map[string]string{"roster.csv": clean}, "unpack it first"},
		"cut short": {with(sheet, "<worksheet>"+strings.TrimSuffix(oneUser("alice"), "</sheetData>")), "damaged"},
		"deep":      {with(sheet, strings.Repeat("<a>", maxDepth+1)), "too much"},
		"styles":    {with("xl/styles.xml", "<styleSheet>"+strings.Repeat("<xf/>", maxStyleElements)), "too much"},
		"wide":      {with(sheet, `<worksheet><sheetData><row r="1">`+text("XFD1", "x")+`</row></sheetData></worksheet>`), "more than 1024 columns"},
	} {
		t.Run(name, func(t *testing.T) { wantRefusal(t, zipped(t, c.parts), testOptions, c.want) })
	}
}

func TestAWorkbookThatWouldUnpackTooFarIsNotUnpacked(t *testing.T) {
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	if _, err := archive.CreateRaw(&zip.FileHeader{Name: "xl/workbook.xml", Method: zip.Deflate, UncompressedSize64: maxUnpacked + 1}); err != nil {
		t.Fatal(err)
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	wantRefusal(t, file.Bytes(), testOptions, "unpacks to more than 160 MiB")
}
