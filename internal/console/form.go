package console

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
)

// A form of settings is made from one of the API's bodies: the layout names and
// labels its fields, and their types and tags give the rest. Beside each control
// goes the value that it began with, so that saving sends only what was changed,
// and a form that is shown again keeps those changes and nothing that is stale.

// layout is a form's sections.
type layout []section

type section struct {
	title string
	// folded sections are closed until they are wanted.
	folded bool
	fields []setting
}

// setting is a field by its name in JSON.
type setting struct{ name, label, hint string }

type controlKind string

const (
	textControl   controlKind = "text"
	numberControl controlKind = "number"
	checkControl  controlKind = "check"
	choiceControl controlKind = "choice" // one of the options
	setControl    controlKind = "set"    // any of the options
	linesControl  controlKind = "lines"
)

// control is a field on the page. A list's items are the lines of its value.
type control struct {
	Kind                     controlKind
	Name, Label, Hint, Error string
	Value, Was               string
	Placeholder              string
	Min, Max, Step           string
	Options                  []string
}

// Wide reports whether the control needs a whole row, as an ID does.
func (c control) Wide() bool { return c.Name == "id" || c.Name == "users" || c.Name == "radios" }

// Has reports whether an option is chosen.
func (c control) Has(option string) bool {
	return slices.Contains(strings.Split(c.Value, "\n"), option)
}

// fieldset is a section on the page.
type fieldset struct {
	Title    string
	Folded   bool
	Controls []control
}

// fieldOf finds a field of a struct, or of one embedded in it, by its name in JSON.
func fieldOf(body reflect.Value, name string) (reflect.Value, reflect.StructTag) {
	for _, f := range reflect.VisibleFields(body.Type()) {
		if tagged, _, _ := strings.Cut(f.Tag.Get("json"), ","); tagged == name {
			return body.FieldByIndex(f.Index), f.Tag
		}
	}
	panic(fmt.Sprintf("%s has no field %s", body.Type(), name))
}

func baseType(field reflect.Value) reflect.Type {
	if field.Kind() == reflect.Pointer {
		return field.Type().Elem()
	}
	return field.Type()
}

func textOf(field reflect.Value) string {
	switch field = reflect.Indirect(field); field.Kind() {
	case reflect.Invalid:
		return ""
	case reflect.Bool:
		return checked(field.Bool())
	case reflect.Float64:
		return strconv.FormatFloat(field.Float(), 'f', -1, 64)
	case reflect.Slice:
		items := make([]string, field.Len())
		for i := range items {
			items[i] = field.Index(i).String()
		}
		return strings.Join(items, "\n")
	}
	return fmt.Sprint(field)
}

func checked(on bool) string {
	if on {
		return "on"
	}
	return ""
}

func controlOf(s setting, body reflect.Value) control {
	field, tag := fieldOf(body, s.name)
	c := control{Kind: textControl, Name: s.name, Label: s.label, Hint: s.hint, Value: textOf(field),
		Placeholder: tag.Get("example"), Min: tag.Get("minimum"), Max: tag.Get("maximum"), Options: splitList(tag.Get("enum"), ",")}
	switch kind := baseType(field).Kind(); {
	case kind == reflect.Bool:
		c.Kind = checkControl
	case kind == reflect.Int:
		c.Kind, c.Step = numberControl, "1"
	case kind == reflect.Float64:
		c.Kind, c.Step = numberControl, "any"
	case kind == reflect.Slice && c.Options != nil:
		c.Kind = setControl
	case kind == reflect.Slice:
		c.Kind = linesControl
	case c.Options != nil:
		c.Kind = choiceControl
	}
	if c.Placeholder != "" {
		c.Placeholder = "such as " + c.Placeholder
	}
	return c
}

// fieldsets returns the form for a body's present values.
func fieldsets[T any](v *visit, l layout, body T) []fieldset {
	sets := make([]fieldset, len(l))
	for i, s := range l {
		sets[i] = fieldset{Title: s.title, Folded: s.folded}
		for _, field := range s.fields {
			sets[i].add(v, controlOf(field, reflect.ValueOf(body)))
		}
	}
	return sets
}

// add appends a control, with what a refused form had in it.
func (f *fieldset) add(v *visit, c control) {
	c.Was = c.Value
	if value, changed := v.edited(c.Name); changed && v.refused != nil {
		c.Value, f.Folded = value, false
	}
	if v.refused != nil && v.form.Has("was."+c.Name) {
		for _, fault := range v.refused.Errors {
			if strings.HasSuffix(fault.Location, "."+c.Name) {
				c.Error, f.Folded = fault.Message, false
			}
		}
	}
	f.Controls = append(f.Controls, c)
}

// edited returns a control's value as it was posted, and whether the visitor changed it.
func (v *visit) edited(name string) (value string, changed bool) {
	lines := func(name string) []string { return splitList(strings.Join(v.form[name], "\n"), "\r\n") }
	now, was := lines(name), lines("was."+name)
	// A text field drops the line breaks of the value that it began with.
	same := slices.Equal(now, was) || len(now) == 1 && len(v.form[name]) == 1 && now[0] == strings.Join(was, "")
	return strings.Join(now, "\n"), v.form.Has("was."+name) && !same
}

// readEdits sets the fields of body that the visitor changed, but for those that
// were emptied, whose names it returns.
func readEdits[T any](v *visit, l layout, body *T) (emptied []string, err error) {
	for _, section := range l {
		for _, s := range section.fields {
			text, changed := v.edited(s.name)
			field, tag := fieldOf(reflect.ValueOf(body).Elem(), s.name)
			kind := baseType(field).Kind()
			isSet := kind == reflect.Slice && tag.Get("enum") != ""
			switch {
			case !changed:
			case text == "" && s.name == "services":
				return nil, faultAt(s, "choose at least one")
			case text == "" && kind != reflect.Bool && !isSet:
				emptied = append(emptied, s.name)
			case !setText(field, text):
				return nil, faultAt(s, "this is not a number that fits")
			}
		}
	}
	return emptied, nil
}

// readAllEdits is [readEdits] for a body in which nothing can be left unset: an
// emptied text or list is sent as such, and an emptied number is refused.
func readAllEdits[T any](v *visit, l layout, body *T) error {
	emptied, err := readEdits(v, l, body)
	for _, section := range l {
		for _, s := range section.fields {
			if field, _ := fieldOf(reflect.ValueOf(body).Elem(), s.name); slices.Contains(emptied, s.name) && !setText(field, "") {
				return faultAt(s, "this needs a number")
			}
		}
	}
	return err
}

func faultAt(s setting, message string) *api.Problem {
	p := invalid("%s: %s", s.label, message)
	p.Errors = []api.Fault{{Location: "body." + s.name, Message: message}}
	return p
}

func setText(field reflect.Value, text string) (ok bool) {
	if field.Kind() == reflect.Pointer {
		field.Set(reflect.New(field.Type().Elem()))
		field = field.Elem()
	}
	switch field.Kind() {
	case reflect.Bool:
		field.SetBool(text != "")
	case reflect.Int:
		n, err := strconv.Atoi(text)
		field.SetInt(int64(n))
		return err == nil
	case reflect.Float64:
		n, err := strconv.ParseFloat(text, 64)
		field.SetFloat(n)
		return err == nil && !math.IsNaN(n) && !math.IsInf(n, 0)
	case reflect.Slice:
		items := splitList(text, "\n")
		field.Set(reflect.MakeSlice(field.Type(), len(items), len(items)))
		for i, item := range items {
			field.Index(i).SetString(item)
		}
	default:
		field.SetString(text)
	}
	return true
}
