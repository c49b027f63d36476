package sheet

import (
	"bufio"
	"io"
	"strings"
)

// Writer writes CSV that Excel opens as UTF-8 and in which no cell is a formula.
// [Read] and [Unguard] give the cells back, as [Trim] leaves them.
type Writer struct {
	out       *bufio.Writer
	separator byte
}

// NewWriter begins a file whose cells are parted by a comma, a semicolon or a tab.
func NewWriter(w io.Writer, separator byte) *Writer {
	out := bufio.NewWriter(w)
	_, _ = out.WriteString("\uFEFF") // Flush reports it
	return &Writer{out: out, separator: separator}
}

// Write adds a row. An error is kept for [Writer.Flush].
func (w *Writer) Write(cells ...string) {
	line := w.out.AvailableBuffer()
	for i, cell := range cells {
		if i > 0 {
			line = append(line, w.separator)
		}
		// Every separator is quoted, for a spreadsheet that is set to split at several.
		if cell = guard(cell); strings.ContainsAny(cell, separators+"\"\r\n") {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		line = append(line, cell...)
	}
	_, _ = w.out.Write(append(line, "\r\n"...))
}

// Flush writes what is buffered, and returns the first error.
func (w *Writer) Flush() error { return w.out.Flush() }
