package sheet

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

const maxSheets = 100

func readWorkbook(file []byte, options Options) (table *Table, err error) {
	layouts, err := survey(file)
	if err != nil {
		return nil, err
	}
	// excelize trusts a workbook's indexes in places, and this one is a stranger's.
	defer func() {
		if cause := recover(); cause != nil {
			table, err = nil, damaged(fmt.Errorf("%v", cause))
		}
	}()
	// Equal limits keep it from unpacking to temporary files, passwords and all.
	f, err := excelize.OpenReader(bytes.NewReader(file), excelize.Options{UnzipSizeLimit: maxUnpacked, UnzipXMLSizeLimit: maxUnpacked})
	if err != nil {
		return nil, damaged(err)
	}
	defer f.Close()
	book := &workbook{File: f, layouts: layouts}
	name, header, err := book.choose(options)
	if err != nil {
		return nil, err
	}
	if table, err = collect(book.rows(name), header); err == nil && len(f.GetSheetList()) > 1 && options.Sheet == "" {
		table.Notes = []string{fmt.Sprintf("Only the sheet %q was read.", name)}
	}
	return table, err
}

func damaged(cause error) error {
	return errorf(0, "the workbook is damaged (%.200s); open it in a spreadsheet and save it again", cause)
}

type workbook struct {
	*excelize.File
	layouts map[string]*layout
	spent   budget
}

// choose returns the sheet that is asked for, or else the one visible sheet with a table.
func (b *workbook) choose(options Options) (string, Row, error) {
	all := b.GetSheetList()
	if len(all) == 0 || len(all) > maxSheets {
		return "", Row{}, errorf(0, "the workbook has no sheet, or more than %d", maxSheets)
	}
	candidates := slices.DeleteFunc(slices.Clone(all), func(name string) bool {
		if options.Sheet != "" {
			return !strings.EqualFold(strings.TrimSpace(name), strings.TrimSpace(options.Sheet))
		}
		visible, _ := b.GetSheetVisible(name)
		return !visible
	})
	if len(candidates) == 0 && options.Sheet != "" {
		return "", Row{}, errorf(0, "there is no sheet %.100q; the workbook has %s", options.Sheet, quoted(all))
	}
	var chosen string
	var best heading
	var filled []string
	for _, name := range candidates {
		h := findHeading(b.rows(name), options.Header)
		if h.rating > 0 && h.hasRows {
			filled = append(filled, name)
		}
		if h.rating > 0 && (h.hasRows || best.rating == 0) || best.first == 0 && best.err == nil {
			chosen, best = name, h
		}
	}
	if len(filled) > 1 {
		return "", Row{}, errorf(0, "the sheets %s each have %s; name the sheet to read", quoted(filled), options.Wanted)
	}
	if best.rating == 0 {
		return "", Row{}, best.missing(options.Wanted)
	}
	return chosen, best.Row, nil
}

func quoted(names []string) string { return `"` + strings.Join(names, `", "`) + `"` }

// rows yields cells as the spreadsheet shows them, so a number keeps the
// leading zeros of its format.
func (b *workbook) rows(name string) rows {
	return func(yield func(Row, error) bool) {
		if err := b.each(name, yield); err != nil {
			yield(Row{}, err)
		}
	}
}

func (b *workbook) each(name string, yield func(Row, error) bool) error {
	cursor, err := b.Rows(name)
	if err != nil {
		return damaged(err)
	}
	defer cursor.Close()
	filler := filler{layout: b.layouts[name], merging: map[int]mergedValue{}}
	for number := 1; cursor.Next(); number++ {
		cells, err := cursor.Columns()
		if err != nil {
			return damaged(err)
		}
		row := filler.fill(Row{Number: number, Cells: cells})
		if err := b.spent.admit(row); err != nil {
			return err
		}
		if !row.isEmpty() && !yield(row, nil) {
			return nil
		}
	}
	if err := cursor.Error(); err != nil {
		return damaged(err)
	}
	return nil
}

// filler puts into rows what a reader of the sheet sees there and the file does not hold.
type filler struct {
	layout  *layout
	merging map[int]mergedValue
}

type mergedValue struct {
	lastRow int
	value   string
}

func (f filler) fill(row Row) Row {
	if f.layout == nil {
		return row
	}
	set := func(column int, value string) {
		row.Cells = append(row.Cells, make([]string, max(0, column+1-len(row.Cells)))...)
		row.Cells[column] = value
	}
	for _, m := range f.layout.mends[row.Number] {
		if m.value == uncalculated || rounded.MatchString(row.Cell(m.column)) {
			set(m.column, m.value)
		}
	}
	if !row.isEmpty() {
		for column, merged := range f.merging {
			if row.Number > merged.lastRow {
				delete(f.merging, column)
			} else {
				set(column, merged.value)
			}
		}
	}
	for _, m := range f.layout.merges[row.Number] {
		f.merging[m.column] = mergedValue{m.lastRow, row.Cell(m.column)}
	}
	return row
}
