package console

import (
	"cmp"
	"fmt"
	"html/template"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// short leaves out of a text what all IDs of our domain share.
func (c *Console) short(text string) string { return c.ownID.ReplaceAllString(text, "$1$2") }

// ours reports whether an ID is in our domain.
func (c *Console) ours(id string) bool { return c.short(id) != id }

// when writes a time in UTC. The script puts it into the visitor's zone.
func (c *Console) when(t time.Time) template.HTML {
	if t = t.UTC(); t.IsZero() {
		return "–"
	}
	layout := "2 Jan 2006 15:04 UTC"
	if t.Format(time.DateOnly) == c.config.Now().UTC().Format(time.DateOnly) {
		layout = "15:04:05 UTC"
	}
	return template.HTML(`<time datetime="` + t.Format(time.RFC3339) + `">` + t.Format(layout) + `</time>`)
}

// number groups the digits of a count.
func number(n int) string {
	digits := strconv.Itoa(n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// count is "1 member" or "2 members".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}

func capital(text string) string {
	if text == "" {
		return ""
	}
	initial, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(initial)) + text[size:]
}

// sentence makes one of an error's text. An ID or a field's name at its start keeps its case.
func sentence(text string) string {
	if word, _, _ := strings.Cut(text, " "); !strings.ContainsAny(word, ":_@") {
		text = capital(text)
	}
	return strings.TrimSuffix(text, ".") + "."
}

var labels = map[string]string{
	"mcptt": "Voice", "mcvideo": "Video", "mcdata": "Data",
	"admin": "Administrator", "server": "MCX server",
	"rest": "API", "xcap": "XCAP", "gmop": "GMOP", "idms": "IdMS", "kms": "KMS",
	"ue-init-config": "Initial configuration", "ue-config": "Radio configuration", "service-config": "Service settings",
}

var spaces = strings.NewReplacer("-", " ", "_", " ")

// label words one of the API's names. Templates give it strings of several types.
func label(name any) string {
	text := fmt.Sprint(name)
	return cmp.Or(labels[text], capital(spaces.Replace(text)))
}

// splitList returns the items of a list that was typed or pasted.
func splitList(text, separators string) (items []string) {
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

func valueOf[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}
