package roster

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/sheet"
)

// none is the word that takes roles, a service or a template away, since an
// empty cell changes nothing.
const none = "none"

const maxPassword = 1024

// entry is what a file says of one user. What is empty or nil stays as it is.
type entry struct {
	row                                       int
	username, password, displayName, template string
	roles                                     []org.Role
	services                                  []org.Service
	disabled                                  *bool
	// id is for all of the user's services, and ids are in the order of [org.Services].
	id  string
	ids [len(idFields)]string
	// groups are cells, each of which may name several.
	groups []place

	// hashed carries the password's hash, once it has been made.
	hashed *idms.Account
}

// place is a cell with its position.
type place struct {
	row, column int
	text        string
}

// file is a roster that has been read, and not yet compared with what is stored.
type file struct {
	columns
	// entries has one for each user, although a user may have several rows.
	entries []*entry
	// byName holds the entries by [idms.FoldUsername].
	byName map[string]*entry
	// report has the part of the report that describes the file.
	report api.ImportReport
}

// readFile returns nil if there is no table, and otherwise what it could read.
func readFile(content []byte, options Options, faults *faults) *file {
	table, err := sheet.Read(content, sheet.Options{
		Header: rateHeader, Wanted: "a column named username", Encoding: options.Encoding, Sheet: options.Sheet,
	})
	if unreadable, ok := errors.AsType[*sheet.Error](err); ok {
		faults.add(unreadable.Row, wholeRow, "%s", unreadable.Message)
		return nil
	}
	f := &file{columns: readColumns(table, faults), byName: make(map[string]*entry, len(table.Rows))}
	described, notes := f.describe(table)
	f.report = api.ImportReport{Rows: len(table.Rows), Columns: described, Notes: slices.Concat(table.Notes, notes)}
	for _, row := range table.Rows {
		beyond := row.Cells[min(len(row.Cells), len(f.fields)):]
		if extra := slices.IndexFunc(beyond, func(cell string) bool { return cell != "" }); extra >= 0 && table.Separator != "" {
			faults.add(row.Number, len(f.fields)+extra,
				`the row has more cells than the header; if a cell holds the separator, as in a list of groups, put it in "quotes"`)
			continue
		}
		if e := f.readEntry(row, faults); e != nil {
			f.add(e, faults)
		}
	}
	return f
}

// readEntry returns nil for a row that names no user.
func (f *file) readEntry(row sheet.Row, faults *faults) *entry {
	e := &entry{row: row.Number}
	var firstName, lastName string
	var filled, damaged bool
	for column, meant := range f.fields {
		text := row.Cell(column)
		if meant == "" || text == "" {
			continue
		}
		filled = true
		if why := sheet.Damage(text); why != "" {
			faults.add(row.Number, column, "%s", why)
			damaged = damaged || meant == fieldUsername
			continue
		}
		if meant != fieldPassword { // no export has one, so its apostrophe is its own
			text = strings.TrimSpace(norm.NFC.String(sheet.Unguard(text)))
		}
		var wrong string
		switch meant {
		case fieldFirstName:
			firstName = text
		case fieldLastName:
			lastName = text
		case fieldGroups:
			e.groups = append(e.groups, place{row.Number, column, text})
		default:
			wrong = e.set(meant, text)
		}
		if wrong != "" {
			faults.add(row.Number, column, "%s", wrong)
		}
	}
	e.displayName = cmp.Or(e.displayName, strings.TrimSpace(firstName+" "+lastName))
	if e.username != "" {
		return e
	}
	if filled && !damaged {
		faults.add(row.Number, f.index(fieldUsername), "the username is empty")
	}
	return nil
}

// add merges the rows of one user, as in a file with a row for each membership.
func (f *file) add(e *entry, faults *faults) {
	name := idms.FoldUsername(e.username)
	first := f.byName[name]
	if first == nil {
		f.byName[name], f.entries = e, append(f.entries, e)
		return
	}
	first.groups = append(first.groups, e.groups...)
	for _, differing := range first.merge(e) {
		faults.add(e.row, f.column(differing), "the user %.80q is also in row %d, with another value; make the rows agree", e.username, first.row)
	}
}

// merge takes over what e lacks, and returns the fields in which the two disagree.
func (e *entry) merge(other *entry) (differing []field) {
	agree := func(f field, same bool) {
		if !same {
			differing = append(differing, f)
		}
	}
	text := func(f field, own *string, others string) {
		*own = cmp.Or(*own, others)
		agree(f, others == "" || *own == others)
	}
	text(fieldPassword, &e.password, other.password)
	text(fieldDisplayName, &e.displayName, other.displayName)
	text(fieldTemplate, &e.template, other.template)
	text(fieldID, &e.id, other.id)
	for i, f := range idFields {
		text(f, &e.ids[i], other.ids[i])
	}
	agree(fieldRoles, mergeList(&e.roles, other.roles))
	agree(fieldServices, mergeList(&e.services, other.services))
	e.disabled = cmp.Or(e.disabled, other.disabled)
	agree(fieldDisabled, other.disabled == nil || *e.disabled == *other.disabled)
	return differing
}

func mergeList[T comparable](own *[]T, others []T) bool {
	if *own == nil {
		*own = others
	}
	return others == nil || slices.Equal(*own, others)
}

// column returns where a field came from, which may be a column that stands in for it.
func (c columns) column(f field) int {
	sources := []field{f}
	switch {
	case f == fieldDisplayName:
		sources = append(sources, fieldLastName, fieldFirstName)
	case f == fieldDisabled:
		sources = append(sources, fieldEnabled)
	case slices.Contains(idFields[:], f):
		sources = append(sources, fieldID, fieldUsername)
	}
	for _, source := range sources {
		if index := c.index(source); index >= 0 && source != "" {
			return index
		}
	}
	return wholeRow
}
