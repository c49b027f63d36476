// Package fields reaches the fields of the API's bodies by their JSON names, so
// that the command line sets, shows and documents each of them without a flag
// of its own. A name such as settings.priority goes down into a nested body.
package fields

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// field is a member of a JSON object.
type field struct {
	name string
	reflect.StructField
}

func fieldsOf(t reflect.Type) (all []field) {
	for _, f := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" && name != "-" && !f.Anonymous {
			all = append(all, field{name, f})
		}
	}
	return all
}

func (f field) isReadOnly() bool { return f.Tag.Get("readOnly") == "true" }

func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

func isObject(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t != reflect.TypeFor[time.Time]()
}

// Pair is a field's name and its value in words.
type Pair struct{ Name, Value string }

// Flatten lists what a body holds, in the order of its fields. What is absent or empty is left out.
func Flatten[T any](body T) []Pair { return flatten(nil, "", reflect.ValueOf(body)) }

func flatten(pairs []Pair, name string, v reflect.Value) []Pair {
	below := func(part string) string { return strings.TrimPrefix(name+"."+part, ".") }
	switch v = reflect.Indirect(v); {
	case !v.IsValid():
	case isObject(v.Type()):
		for _, f := range fieldsOf(v.Type()) {
			pairs = flatten(pairs, below(f.name), v.FieldByIndex(f.Index))
		}
	case v.Kind() == reflect.Map:
		byKey := map[string]reflect.Value{}
		for key, value := range v.Seq2() {
			byKey[key.String()] = value
		}
		for _, key := range slices.Sorted(maps.Keys(byKey)) {
			pairs = flatten(pairs, below(key), byKey[key])
		}
	case v.Kind() == reflect.Slice && isObject(v.Type().Elem()):
		for i := range v.Len() {
			pairs = flatten(pairs, below(strconv.Itoa(i+1)), v.Index(i))
		}
	default:
		if text := inWords(v); text != "" {
			pairs = append(pairs, Pair{name, text})
		}
	}
	return pairs
}

func inWords(v reflect.Value) string {
	if t, ok := reflect.TypeAssert[time.Time](v); ok && t.IsZero() {
		return ""
	} else if ok {
		return t.Local().Format(time.DateTime)
	}
	switch v.Kind() {
	case reflect.Bool:
		return map[bool]string{true: "yes", false: "no"}[v.Bool()]
	case reflect.Slice:
		items := make([]string, v.Len())
		for i := range items {
			items[i] = inWords(v.Index(i))
		}
		return strings.Join(items, ", ")
	}
	return fmt.Sprint(v)
}

// Pick returns the values of the named fields, as [Flatten] gives them.
func Pick[T any](body T, names ...string) []string {
	values := make([]string, len(names))
	for _, pair := range Flatten(body) {
		if i := slices.Index(names, pair.Name); i >= 0 {
			values[i] = pair.Value
		}
	}
	return values
}

// Doc describes a field that can be set.
type Doc struct {
	// Usage is like "priority=NUMBER".
	Usage, Text string
}

// Describe lists the fields of a request's body.
func Describe[T any]() []Doc { return describe(nil, "", reflect.TypeFor[T]()) }

func describe(docs []Doc, prefix string, t reflect.Type) []Doc {
	for _, f := range fieldsOf(t) {
		switch inner := pointee(f.Type); {
		case f.isReadOnly():
		case isObject(inner):
			docs = describe(docs, strings.TrimPrefix(prefix+f.name+".", settings+"."), inner)
		case inner.Kind() == reflect.Map:
			docs = append(docs, Doc{prefix + f.name + ".NAME=" + placeholder(inner.Elem(), ""), f.Tag.Get("doc")})
		default:
			docs = append(docs, Doc{prefix + f.name + "=" + placeholder(inner, f.Tag.Get("enum")), f.Tag.Get("doc")})
		}
	}
	return docs
}

func placeholder(t reflect.Type, enum string) string {
	switch {
	case t.Kind() == reflect.String:
		return cmp.Or(strings.ReplaceAll(enum, ",", "|"), "TEXT")
	case t.Kind() == reflect.Bool:
		return "yes|no"
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.String:
		return cmp.Or(enum, "A,B")
	case t.Kind() == reflect.Slice:
		return "JSON"
	case t.Kind() == reflect.Struct:
		return "TIME"
	}
	return "NUMBER"
}

// Decode reads JSON into a body, and refuses a field that the body does not have.
func Decode[T any](body *T, text string) error { return decode(reflect.ValueOf(body).Elem(), text) }

func decode(v reflect.Value, text string) error {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(v.Addr().Interface()); err != nil {
		return err
	}
	if decoder.More() {
		return fmt.Errorf("something follows the value at byte %d", decoder.InputOffset())
	}
	return nil
}
