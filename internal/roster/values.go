package roster

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/mcx-csc/csc/internal/org"
)

// set reads one cell, and says what is wrong with it. It never repeats a password.
func (e *entry) set(f field, text string) (wrong string) {
	switch f {
	case fieldUsername:
		e.username = plainSpaces(text)
	case fieldPassword:
		if e.password = text; len(text) > maxPassword {
			return fmt.Sprintf("the password is longer than %d bytes", maxPassword)
		}
		if len(text) > 2 && strings.Trim(text, "*•●") == "" {
			return "this is a mask in place of a password; empty the cell to keep the user's password"
		}
	case fieldDisplayName:
		e.displayName = text
	case fieldTemplate:
		e.template = strings.ToLower(text)
	case fieldRoles:
		e.roles, wrong = readWords(text, "role", []org.Role{org.Admin, org.Dispatcher, org.Server})
	case fieldServices:
		e.services, wrong = readWords(text, "service", org.Services)
	case fieldDisabled, fieldEnabled:
		yes, known := answers[keyword(text)]
		if !known {
			return fmt.Sprintf("%.40q is neither yes nor no", text)
		}
		disabled := yes == (f == fieldDisabled)
		if e.disabled != nil && *e.disabled != disabled {
			return "the columns enabled and disabled contradict each other"
		}
		e.disabled = &disabled
	case fieldID:
		e.id = text
	default:
		if keyword(text) == none {
			text = none
		}
		e.ids[slices.Index(idFields[:], f)] = text
	}
	return wrong
}

// answers include what spreadsheets in other languages write for TRUE and FALSE.
var answers = func() map[string]bool {
	all := map[string]bool{}
	for word := range strings.FieldsSeq("yes y true t 1 x ja oui sí si sim wahr vrai verdadero vero waar verdadeiro") {
		all[word] = true
	}
	for word := range strings.FieldsSeq("no n false f 0 nein non nee não falsch faux falso onwaar") {
		all[word] = false
	}
	return all
}()

// readWords returns a sorted list that is not nil.
func readWords[T ~string](text, what string, known []T) (words []T, wrong string) {
	words = []T{}
	if keyword(text) == none {
		return words, ""
	}
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",;/|+", r) }) {
		if !slices.Contains(known, T(keyword(word))) {
			return nil, fmt.Sprintf("there is no %s %.40q; write %s or %s", what, word, join(known, ", "), none)
		}
		words = append(words, T(keyword(word)))
	}
	slices.Sort(words)
	return slices.Compact(words), ""
}

func join[T ~string](words []T, separator string) string {
	texts := make([]string, len(words))
	for i, word := range words {
		texts[i] = string(word)
	}
	return strings.Join(texts, separator)
}

// plainSpaces replaces the no-break spaces of text from a web page.
func plainSpaces(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Zs, r) {
			return ' '
		}
		return r
	}, text)
}

// oneLine also joins the lines of a cell that was wrapped by hand.
func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// footer matches what stands below a table, or between its parts, and is no user.
var footer = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|count)($|[ :])|^\(?\d+ (rows?|users?|records?)\b|^page \d+|^(#|//)|: |:$|^[^\pL\pN]+$`)

// noGroups are what people write for no group at all.
var noGroups = []string{"", none, "na"}
