// Package terminal writes users' text to a terminal, where it stays text: no
// name can move the cursor, change a colour or turn a line around.
package terminal

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

func isHarmful(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

// Line returns text on one line, with a space for each control character.
func Line(text string) string {
	return strings.Map(func(r rune) rune {
		if isHarmful(r) {
			return ' '
		}
		return r
	}, text)
}

// Lines is [Line] for text that keeps its line feeds and tabs.
func Lines(text string) string {
	return strings.Map(func(r rune) rune {
		if isHarmful(r) && r != '\n' && r != '\t' {
			return ' '
		}
		return r
	}, strings.ReplaceAll(text, "\r\n", "\n"))
}

// JSON writes a value indented. It also escapes the control characters that JSON allows.
func JSON[T any](w io.Writer, value T) error {
	var encoded, safe bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range encoded.String() {
		if isHarmful(r) && r != '\n' {
			fmt.Fprintf(&safe, `\u%04x`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	_, err := safe.WriteTo(w)
	return err
}

// maxPadded is the widest cell that others are aligned with.
const maxPadded = 60

// Table writes rows in aligned columns.
func Table(w io.Writer, rows [][]string) error {
	var widths []int
	for _, row := range rows {
		widths = append(widths, make([]int, max(0, len(row)-len(widths)))...)
		for i, cell := range row {
			if n := cells(Line(cell)); n <= maxPadded {
				widths[i] = max(widths[i], n)
			}
		}
	}
	var out, line strings.Builder
	for _, row := range rows {
		line.Reset()
		for i, cell := range row {
			cell = Line(cell)
			line.WriteString(cell + strings.Repeat(" ", 2+max(0, widths[i]-cells(cell))))
		}
		out.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// cells returns how wide a terminal draws text.
func cells(text string) (n int) {
	for _, r := range text {
		switch kind := width.LookupRune(r).Kind(); {
		case r >= 0x300 && unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}
