package sheet

import (
	"regexp"
	"strings"

	"github.com/mcx-csc/csc/internal/charset"
)

const encodingAdvice = `save it as "CSV UTF-8", or name its encoding, such as windows-1250, windows-1251, macintosh or shift_jis`

// separators are tried in this order.
const separators = ",;\t|"

var (
	// Excel takes a first line such as "sep=;" as the separator, and hides it.
	sepLine = regexp.MustCompile(`^"?(?i:sep)=([^\r\n"[:alnum:][:^ascii:]])"?[,;\t ]*(\r\n|\r|\n)`)
	markup  = regexp.MustCompile(`(?i)^\s*<(\?xml|!doctype|html|table)`)
)

func readText(file []byte, options Options) (*Table, error) {
	text, note, err := charset.Decode(file, options.Encoding, encodingAdvice)
	if err != nil {
		return nil, errorf(0, "%s", err)
	}
	if markup.MatchString(text[:min(len(text), 256)]) {
		return nil, errorf(0, "this is a web page or an XML document; if it is a table, open it in a spreadsheet and %s", saveAs)
	}
	// The end-of-file mark of DOS, and the closing fence of a table copied from a chat.
	text = strings.TrimSuffix(strings.TrimRight(text, "\r\n\x1A"), "\n```")
	candidates := strings.Split(separators, "")
	if m := sepLine.FindStringSubmatch(text[:min(len(text), 2*MaxColumns)]); m != nil {
		text, candidates = text[len(m[0]):], []string{m[1]}
	}
	var best heading
	var separator string
	for i, candidate := range candidates {
		if h := findHeading(records(text, candidate), options.Header); i == 0 || h.rating > best.rating {
			best, separator = h, candidate
		}
	}
	if best.rating == 0 {
		return nil, best.missing(options.Wanted)
	}
	if len(best.Cells) == 1 {
		// A header of one cell shows no separator, so any may be meant below it.
		separator = strings.Join(candidates, "")
	}
	if len(separator) == 1 && strings.Count(text, separator) > maxCells {
		// Only quotes can save it. Find out without holding millions of cells.
		for _, err := range records(text, separator) {
			if err != nil {
				return nil, err
			}
		}
	}
	table, err := collect(records(text, separator), best.Row)
	if err != nil {
		return nil, err
	}
	if table.Separator = separator; note != "" {
		table.Notes = []string{note}
	}
	return table, nil
}

// records reads RFC 4180 with any line end, with spaces around quoted cells and
// with quotes inside unquoted ones. encoding/csv does the last only in a mode
// in which a quote that is never closed silently swallows the rows after it.
func records(text, separator string) rows {
	return func(yield func(Row, error) bool) {
		var spent budget
		width := 0
		s := scanner{rest: text, ends: separator + "\r\n", spaces: " "}
		if !strings.Contains(separator, "\t") {
			s.spaces = " \t"
		}
		for number := 1; s.rest != ""; number++ {
			if s.skipLineEnd() {
				continue
			}
			row, err := s.row(number, width)
			if err == nil {
				err = spent.admit(row)
			}
			if err != nil {
				yield(Row{}, err)
				return
			}
			if width = len(row.Cells); !row.isEmpty() && !yield(row, nil) {
				return
			}
		}
	}
}

type scanner struct {
	rest string
	// ends are the characters that end a cell, and spaces those that may pad a quoted one.
	ends, spaces string
}

func (s *scanner) skipLineEnd() bool {
	before := len(s.rest)
	s.rest = strings.TrimPrefix(strings.TrimPrefix(s.rest, "\r"), "\n")
	return len(s.rest) < before
}

func (s *scanner) row(number, width int) (Row, error) {
	row := Row{Number: number, Cells: make([]string, 0, width)}
	for len(row.Cells) <= MaxColumns {
		cell, ok := s.cell()
		if !ok {
			return row, errorf(number, `the quote that opens the cell in column %s is not closed at the cell's end; close it, and double each " within`,
				ColumnName(len(row.Cells)))
		}
		row.Cells = append(row.Cells, cell)
		if s.rest == "" || s.skipLineEnd() {
			break
		}
		s.rest = s.rest[1:]
	}
	return row, nil
}

// cell reads up to the next separator or line end.
func (s *scanner) cell() (string, bool) {
	if inside, quoted := strings.CutPrefix(strings.TrimLeft(s.rest, s.spaces), `"`); quoted {
		end := closingQuote(inside)
		if end < 0 {
			return "", false
		}
		after := strings.TrimLeft(inside[end+1:], s.spaces)
		if after == "" || strings.IndexByte(s.ends, after[0]) >= 0 {
			s.rest = after
			return strings.ReplaceAll(inside[:end], `""`, `"`), true
		}
		if strings.ContainsAny(inside[:end], s.ends) {
			return "", false
		}
		// The quotes belong to the text, as in: "Bob" Smith.
	}
	end := strings.IndexAny(s.rest, s.ends)
	if end < 0 {
		end = len(s.rest)
	}
	cell := s.rest[:end]
	s.rest = s.rest[end:]
	return cell, true
}

// closingQuote returns the offset of the first quote that is not doubled, or -1.
func closingQuote(text string) int {
	for at := 0; ; at += 2 {
		next := strings.IndexByte(text[at:], '"')
		if next < 0 {
			return -1
		}
		if at += next; !strings.HasPrefix(text[at+1:], `"`) {
			return at
		}
	}
}
