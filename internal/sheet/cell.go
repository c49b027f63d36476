package sheet

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

// uncalculated stands in for a formula that was saved without its result.
const uncalculated = "#UNCALCULATED!"

var (
	formulaError = regexp.MustCompile(`^(#(N/A|NV|N/D|N/B|(DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC|BEZUG|WERT|ZAHL|VALEUR|VALORE?|RIF)!|(NAME|NOM|NOME|NAAM)\?)|#¡\pL+!|#¿NOMBRE\?|Err:5\d\d|#####+)$`)
	rounded      = regexp.MustCompile(`^\d([.,]\d+)?E\+\d\d$`)
)

// Damage says what a spreadsheet has done to a cell that no longer holds what
// was meant, or returns "". It does not repeat the cell.
func Damage(cell string) string {
	switch {
	case cell == uncalculated:
		return "the cell has a formula whose result was not saved; open the file in a spreadsheet and save it again"
	case strings.ContainsRune(cell, utf8.RuneError):
		return "a character has been lost to a wrong encoding (U+FFFD); retype it"
	case (strings.HasPrefix(cell, "#") || strings.HasPrefix(cell, "Err:")) && formulaError.MatchString(cell):
		return "the cell shows a spreadsheet's error in place of a value"
	case strings.Contains(cell, "E+") && rounded.MatchString(cell):
		return "a spreadsheet has rounded this long number to a power of ten; format the column as text and enter it again"
	}
	return ""
}

// A cell is also guarded after each separator within it, since a spreadsheet
// that expects another separator than the file's starts a new cell there.
const (
	cellStart    = `(^|[,;|\t\r\n])`
	formulaStart = `([\pZ'"]*[-=+@＝＋－＠])`
)

var (
	unguardedFormula = regexp.MustCompile(cellStart + formulaStart)
	guardedFormula   = regexp.MustCompile(cellStart + `'` + formulaStart)
	fragileNumber    = regexp.MustCompile(`^(0\d+|\d{12,}|\d+([.,]\d+)?E\+?\d+)$`)
	textFormula      = regexp.MustCompile(`^="[^"]*"$`)
)

// isFragile reports whether a spreadsheet would round a text, drop its leading
// zeros or take it for an error, were it not for any apostrophes before it.
func isFragile(cell string) bool {
	cell = strings.TrimLeft(cell, "'")
	return fragileNumber.MatchString(cell) || formulaError.MatchString(cell) || cell == uncalculated
}

// guard puts an apostrophe before whatever a spreadsheet would not keep as text.
func guard(cell string) string {
	if cell = Trim(cell); isFragile(cell) {
		return "'" + cell
	}
	return unguardedFormula.ReplaceAllString(cell, "$1'$2")
}

// Unguard returns the text that a cell stands for: it undoes what [Writer] does
// to keep text from becoming a formula or a number, and the ="007" that other
// programs write to the same end.
func Unguard(cell string) string {
	switch {
	case strings.HasPrefix(cell, "=") && textFormula.MatchString(cell):
		return cell[2 : len(cell)-1]
	case !strings.Contains(cell, "'"):
		return cell
	case cell[0] == '\'' && isFragile(cell):
		return cell[1:]
	}
	return guardedFormula.ReplaceAllString(cell, "$1$2")
}
