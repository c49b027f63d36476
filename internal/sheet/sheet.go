// Package sheet reads a table from a file as people really save it, and writes
// one that is safe to open in a spreadsheet.
//
// [Read] takes CSV in any common encoding and with any common separator, and
// XLSX. What a file marks is followed; what it leaves open is either told in
// [Table.Notes] or refused with an [*Error] that names the cause.
package sheet

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"

	"github.com/xuri/excelize/v2"
)

// The limits of a table.
const (
	MaxBytes   = 64 << 20 // of the file, and of the text in its cells
	MaxRows    = 250_000  // that are not empty
	MaxColumns = 1024
	maxCells   = 8_000_000
	// headerRows is how far down the header may stand, empty rows aside.
	headerRows = 100
)

// Options steer [Read].
type Options struct {
	// Header rates a row as the header: 0 if it cannot be, and otherwise the
	// higher the better. The first of the best rows wins.
	Header func(cells []string) int
	// Wanted says what a header must hold, for the message when there is none.
	Wanted string
	// Encoding is that of a text file without a byte-order mark, if it is known.
	Encoding string
	// Sheet chooses among a workbook's sheets.
	Sheet string
}

// Row is a row whose cells have been trimmed.
type Row struct {
	// Number counts from 1, as a spreadsheet shows it.
	Number int
	Cells  []string
}

// Cell returns the cell at an index. A short row ends in empty cells.
func (r Row) Cell(index int) string {
	if index < 0 || index >= len(r.Cells) {
		return ""
	}
	return r.Cells[index]
}

func (r Row) isEmpty() bool {
	return !slices.ContainsFunc(r.Cells, func(cell string) bool { return cell != "" })
}

// Table is a header and the rows below it, without those that are empty or repeat the header.
type Table struct {
	Header Row
	Rows   []Row
	// Separator parts the cells of a text file. It is empty for a workbook, in
	// which a cell cannot have slipped into its neighbour's column.
	Separator string
	// Notes tell of what had to be assumed.
	Notes []string
}

// Error is why a file cannot be read.
type Error struct {
	// Row is 0 if the fault is not in one row.
	Row     int
	Message string
}

func (e *Error) Error() string {
	if e.Row == 0 {
		return e.Message
	}
	return fmt.Sprintf("row %d: %s", e.Row, e.Message)
}

func errorf(row int, format string, args ...any) *Error {
	return &Error{Row: row, Message: fmt.Sprintf(format, args...)}
}

// ColumnName returns the letters by which a spreadsheet calls the column at an index.
func ColumnName(index int) string {
	name, _ := excelize.ColumnNumberToName(index + 1) // fails only far beyond MaxColumns
	return name
}

const saveAs = "save it as XLSX or CSV"

// otherFormats are files that people take for spreadsheets, by how they begin.
var otherFormats = []struct{ magic, advice string }{
	{"\xD0\xCF\x11\xE0", "this is an old Excel workbook (.xls) or one with a password; " + saveAs + ", without a password"},
	{"%PDF-", "this is a PDF; open the spreadsheet that it was printed from, and " + saveAs},
	{"{\\rtf", "this is a rich text document; put the table in a spreadsheet, and " + saveAs},
	{"\x1F\x8B", "this is a gzip archive; unpack it first"},
	{"7z\xBC\xAF", "this is a 7-Zip archive; unpack it first"},
	{"\x89PNG", "this is a picture, not a table"},
	{"\xFF\xD8\xFF", "this is a picture, not a table"},
}

// Read finds the table in a file, whose format it tells from the content.
// Every error is an [*Error].
func Read(file []byte, options Options) (*Table, error) {
	if len(file) > MaxBytes {
		return nil, errorf(0, "the file is larger than %d MiB; split it", MaxBytes>>20)
	}
	for _, format := range otherFormats {
		if bytes.HasPrefix(file, []byte(format.magic)) {
			return nil, errorf(0, "%s", format.advice)
		}
	}
	if bytes.HasPrefix(file, []byte("PK\x03\x04")) {
		return readWorkbook(file, options)
	}
	return readText(file, options)
}

// rows yields the rows of a file that are not empty. An error ends it.
type rows = iter.Seq2[Row, error]

// heading is the best header among the first rows.
type heading struct {
	Row
	rating int
	// hasRows is whether anything stands below it.
	hasRows bool
	// first is the first row's number, or 0 if there is none.
	first int
	// err is what cut the search short.
	err error
}

func findHeading(source rows, rate func([]string) int) (best heading) {
	seen := 0
	for row, err := range source {
		if best.err = err; err != nil {
			break
		}
		if seen++; seen == 1 {
			best.first = row.Number
		}
		best.hasRows = true
		if seen > headerRows {
			break
		}
		if rating := rate(row.Cells); rating > best.rating {
			best.Row, best.rating, best.hasRows = row, rating, false
		}
	}
	return best
}

// missing says why there is no header. It quotes nothing, since the first row
// of a file without one may hold a password.
func (h heading) missing(wanted string) error {
	switch {
	case h.err != nil:
		return h.err
	case h.first == 0:
		return errorf(0, "the file is empty")
	}
	return errorf(0, "there is no header: none of the first %d rows has %s", headerRows, wanted)
}

func collect(source rows, header Row) (*Table, error) {
	table := &Table{Header: header}
	for row, err := range source {
		switch {
		case err != nil:
			return nil, err
		case row.Number <= header.Number || slices.Equal(row.Cells, header.Cells):
		case len(table.Rows) == MaxRows:
			return nil, errorf(row.Number, "the table has more than %d rows; split it", MaxRows)
		default:
			table.Rows = append(table.Rows, row)
		}
	}
	return table, nil
}

// budget bounds the work of reading one file's cells.
type budget struct{ cells, bytes int }

// admit trims a row's cells and charges them.
func (b *budget) admit(row Row) error {
	if len(row.Cells) > MaxColumns {
		return errorf(row.Number, "the row has more than %d columns", MaxColumns)
	}
	for i, cell := range row.Cells {
		b.bytes += len(cell)
		row.Cells[i] = Trim(cell)
	}
	if b.cells += len(row.Cells); b.cells > maxCells || b.bytes > MaxBytes {
		return errorf(row.Number, "the table has more than %d cells or %d MiB of text; split it", maxCells, MaxBytes>>20)
	}
	return nil
}

// Trim takes from a cell's ends the spaces, and what cannot be seen and comes along
// with pasted text: padding NULs, byte-order marks, zero-width spaces and marks of direction.
func Trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool {
		return unicode.IsSpace(r) || r == 0 || r == 0xFEFF || r == 0x200B || r == 0x2060 || unicode.Is(unicode.Bidi_Control, r)
	})
}
