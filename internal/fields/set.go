package fields

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// settings is the nested body whose name may be left out.
const settings = "settings"

var errNoField = errors.New("there is no such field; --help lists them")

// Set gives one field of a body the value that a person typed. In a name, a
// hyphen may stand for an underscore. An error never repeats the value.
func Set[T any](body *T, name, value string) error {
	v := reflect.ValueOf(body).Elem()
	path := strings.Split(name, ".")
	if _, direct := find(v.Type(), path[0]); !direct {
		path = append([]string{settings}, path...)
	}
	if err := set(v, path, value); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func find(t reflect.Type, name string) (field, bool) {
	for _, f := range fieldsOf(t) {
		if strings.EqualFold(f.name, strings.ReplaceAll(name, "-", "_")) && !f.isReadOnly() {
			return f, true
		}
	}
	return field{}, false
}

func set(v reflect.Value, path []string, text string) error {
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		v = v.Elem()
	}
	switch {
	case len(path) == 0:
		return parse(v, text)
	case isObject(v.Type()):
		if f, found := find(v.Type(), path[0]); found {
			return set(v.FieldByIndex(f.Index), path[1:], text)
		}
	case v.Kind() == reflect.Map:
		if v.IsNil() {
			v.Set(reflect.MakeMap(v.Type()))
		}
		value := reflect.New(v.Type().Elem()).Elem()
		err := parse(value, text)
		v.SetMapIndex(reflect.ValueOf(strings.Join(path, ".")).Convert(v.Type().Key()), value)
		return err
	}
	return errNoField
}

var answers = map[string]bool{"yes": true, "true": true, "on": true, "1": true, "no": false, "false": false, "off": false, "0": false}

func parse(v reflect.Value, text string) error {
	switch t := v.Type(); {
	case t.Kind() == reflect.String:
		v.SetString(text)
	case t.Kind() == reflect.Bool:
		yes, known := answers[strings.ToLower(text)]
		if !known {
			return errors.New("write yes or no")
		}
		v.SetBool(yes)
	case t.Kind() == reflect.Slice && (text == "" || t.Elem().Kind() == reflect.String && text[0] != '['):
		v.Set(reflect.MakeSlice(t, 0, 0))
		for item := range strings.SplitSeq(text, ",") {
			if item = strings.TrimSpace(item); item != "" {
				v.Set(reflect.Append(v, reflect.ValueOf(item).Convert(t.Elem())))
			}
		}
	case t.Kind() == reflect.Slice || t.Kind() == reflect.Map || isObject(t):
		if err := decode(v, text); err != nil {
			return fmt.Errorf("write JSON: %w", err)
		}
	case t.Kind() == reflect.Struct:
		if decode(v, strconv.Quote(text)) != nil {
			return errors.New("write a time such as 2030-12-31T23:59:59Z")
		}
	case text == "null" || decode(v, text) != nil:
		if v.CanFloat() {
			return errors.New("write a number, such as 1.5")
		}
		return errors.New("write a whole number")
	}
	return nil
}
