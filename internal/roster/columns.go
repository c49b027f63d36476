package roster

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/sheet"
)

// field is what a column means, and its header in an export.
type field string

const (
	fieldUsername    field = "username"
	fieldPassword    field = "password"
	fieldDisplayName field = "display_name"
	fieldFirstName   field = "first_name"
	fieldLastName    field = "last_name"
	fieldGroups      field = "groups"
	fieldRoles       field = "roles"
	fieldDisabled    field = "disabled"
	fieldEnabled     field = "enabled"
	fieldTemplate    field = "template"
	fieldServices    field = "services"
	fieldID          field = "id"
	fieldMCPTTID     field = "mcptt_id"
	fieldMCVideoID   field = "mcvideo_id"
	fieldMCDataID    field = "mcdata_id"
)

// idFields are in the order of [org.Services].
var idFields = [...]field{fieldMCPTTID, fieldMCVideoID, fieldMCDataID}

// otherHeaders are the further names of each field. They yield to its own.
var otherHeaders = map[field][]string{
	fieldUsername:    {"usernames", "user", "login", "login name", "account name"},
	fieldPassword:    {"passwords", "initial password", "passphrase"},
	fieldDisplayName: {"name", "full name"},
	fieldFirstName:   {"given name", "forename"},
	fieldLastName:    {"surname", "family name"},
	fieldGroups:      {"group", "talk groups", "talk group", "member of", "memberships"},
	fieldRoles:       {"role"},
	fieldDisabled:    nil,
	fieldEnabled:     {"active"},
	fieldTemplate:    {"profile template"},
	fieldServices:    nil,
	fieldID:          {"mc id", "service id", "sip uri"},
	fieldMCPTTID:     nil,
	fieldMCVideoID:   nil,
	fieldMCDataID:    nil,
}

type meaning struct {
	field field
	// own is whether the header is the field's own name.
	own bool
}

var meanings = func() map[string]meaning {
	all := map[string]meaning{}
	for f, others := range otherHeaders {
		all[keyword(string(f))] = meaning{f, true}
		for _, other := range others {
			all[keyword(other)] = meaning{f, false}
		}
	}
	return all
}()

// keyword reduces a header or a fixed word to its letters and digits, in lower case.
func keyword(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(text))
}

// meaningOf passes over a remark, as in "Password (optional)", and the number
// of one of several columns of groups.
func meaningOf(header string) meaning {
	if len(header) > maxHeader {
		return meaning{}
	}
	header, _, _ = strings.Cut(header, "(")
	word := keyword(header)
	if m := meanings[strings.TrimRightFunc(word, unicode.IsDigit)]; m.field == fieldGroups {
		return m
	}
	return meanings[word]
}

const maxHeader = 100

// rateHeader prefers more known columns, and among equals the fields' own names.
func rateHeader(cells []string) (rating int) {
	seen := map[field]bool{}
	for _, cell := range cells {
		if m := meaningOf(cell); m.field != "" && !seen[m.field] {
			seen[m.field] = true
			if rating += 2; m.own {
				rating++
			}
		}
	}
	if !seen[fieldUsername] {
		return 0
	}
	return rating
}

// columns say where a file has each field.
type columns struct {
	header sheet.Row
	// fields has an entry for each column of the header, empty for one that is passed over.
	fields []field
}

// index returns a field's first column, or -1.
func (c columns) index(f field) int { return slices.Index(c.fields, f) }

func readColumns(table *sheet.Table, faults *faults) columns {
	c := columns{header: table.Header, fields: make([]field, len(table.Header.Cells))}
	for _, own := range []bool{true, false} {
		for i, header := range c.header.Cells {
			m := meaningOf(header)
			if m.field == "" || m.own != own || m.field == fieldID && own && !holdsURIs(table, i) {
				continue
			}
			switch first := c.index(m.field); {
			case first < 0 || m.field == fieldGroups:
				c.fields[i] = m.field
			case meaningOf(c.header.Cells[first]).own == own:
				faults.add(c.header.Number, i, "column %s also holds the %s; rename or remove one of them", sheet.ColumnName(first), m.field)
			}
		}
	}
	return c
}

// holdsURIs tells a column of MC service IDs from one of staff numbers, which is as often called ID.
func holdsURIs(table *sheet.Table, column int) bool {
	return slices.ContainsFunc(table.Rows, func(row sheet.Row) bool { return strings.ContainsAny(row.Cell(column), ":@") })
}

// describe returns the columns that have a header or a value, and a note on those that are passed over.
func (c columns) describe(table *sheet.Table) (described []api.ImportColumn, notes []string) {
	var used [sheet.MaxColumns]bool
	for _, row := range table.Rows {
		for i, cell := range row.Cells {
			used[i] = used[i] || cell != ""
		}
	}
	var ignored []string
	for i := range used {
		column := api.ImportColumn{Column: sheet.ColumnName(i), Header: fmt.Sprintf("%.*s", maxHeader, c.header.Cell(i))}
		if i < len(c.fields) {
			column.Field = string(c.fields[i])
		}
		if column.Header != "" || used[i] {
			described = append(described, column)
		}
		if column.Field == "" && used[i] {
			ignored = append(ignored, c.name(i))
		}
	}
	if len(ignored) > 0 {
		notes = []string{"Passed over, as no field has that name: " + strings.Join(ignored, ", ") + "."}
	}
	return described, notes
}

// name returns a column as a message calls it.
func (c columns) name(index int) string {
	name := "column " + sheet.ColumnName(index)
	if header := strings.Join(strings.Fields(c.header.Cell(index)), " "); header != "" {
		name += fmt.Sprintf(" (%.*s)", maxHeader, header)
	}
	return name
}
