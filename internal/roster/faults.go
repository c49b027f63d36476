package roster

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/mcx-csc/csc/internal/api"
)

// maxFaults bounds the faults that one answer lists.
const maxFaults = 1000

// wholeRow is the column of a fault that is in no one cell.
const wholeRow = -1

type fault struct {
	// row is 0 for a fault of the whole file.
	row, column int
	message     string
}

// faults gathers all that is wrong with a file, so that it can be put right in one go.
type faults struct {
	list  []fault
	count int
}

func (f *faults) add(row, column int, format string, args ...any) {
	if f.count++; f.count <= maxFaults {
		f.list = append(f.list, fault{row, column, fmt.Sprintf(format, args...)})
	}
}

// err returns the faults as an [*api.Problem], or nil if there are none.
func (f *faults) err(c columns) error {
	if f.count == 0 {
		return nil
	}
	slices.SortStableFunc(f.list, func(a, b fault) int { return cmp.Or(a.row-b.row, a.column-b.column) })
	const status = http.StatusUnprocessableEntity
	p := &api.Problem{Status: status, Title: http.StatusText(status)}
	for _, one := range f.list {
		location := "file"
		if one.row > 0 {
			location = fmt.Sprint("row ", one.row)
		}
		if one.column != wholeRow {
			location += ", " + c.name(one.column)
		}
		p.Errors = append(p.Errors, api.Fault{Location: location, Message: one.message})
	}
	p.Detail = "nothing was imported: " + p.Errors[0].Location + ": " + p.Errors[0].Message
	if f.count > 1 {
		p.Detail += fmt.Sprintf(" (and %d more)", f.count-1)
	}
	return p
}
