package groupdoc

import (
	"regexp"
	"slices"
	"strconv"

	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// field ties a field of the settings S to a child element.
type field[S any] struct {
	json string
	name xmltree.Name
	// read sets the field from the element, which may be nil.
	read func(s *S, e *xmltree.Element)
	// write returns what the field makes of the element e, which may be nil. Names
	// in new markup are written for use below parent.
	write func(s *S, ed *editor, parent, e *xmltree.Element) (markup string, err error)
}

// scalar is a field whose element holds text. A value that the element already
// means is no change, however it is spelt there.
func scalar[S any, V comparable](json string, name xmltree.Name, at func(*S) **V,
	parse func(*xmltree.Element) *V, format func(V) string) field[S] {
	return field[S]{json, name,
		func(s *S, e *xmltree.Element) { *at(s) = parse(e) },
		func(s *S, ed *editor, parent, e *xmltree.Element) (string, error) {
			want, have := *at(s), parse(e)
			if want == nil || have != nil && *have == *want {
				return "", nil
			}
			value := format(*want)
			if err := checkText(json, value); err != nil {
				return "", err
			}
			if e != nil {
				ed.SetText(e, value)
				return "", nil
			}
			return ed.element(parent, name, xmltree.EscapeText(value)), nil
		}}
}

func checkText(json string, values ...string) error {
	if slices.ContainsFunc(values, func(s string) bool { return !xmltree.IsText(s) }) {
		return refusal.Invalid.Errorf("%s holds a control character, which a document cannot carry", json).In(json)
	}
	return nil
}

func textField[S any](json string, name xmltree.Name, at func(*S) **string) field[S] {
	return scalar(json, name, at, func(e *xmltree.Element) *string {
		if e == nil {
			return nil
		}
		return new(text(e))
	}, func(s string) string { return s })
}

func number[S any](json, local string, at func(*S) **int) field[S] {
	return scalar(json, gi(local), at, func(e *xmltree.Element) *int {
		if n, err := strconv.Atoi(text(e)); err == nil {
			return &n
		}
		return nil
	}, strconv.Itoa)
}

func boolean[S any](json, local string, absent bool, at func(*S) **bool) field[S] {
	return scalar(json, gi(local), at,
		func(e *xmltree.Element) *bool { return new(e == nil && absent || isTrue(e)) }, strconv.FormatBool)
}

func seconds[S any](json, local string, at func(*S) **int) field[S] {
	return scalar(json, gi(local), at, parseSeconds, func(n int) string { return "PT" + strconv.Itoa(n) + "S" })
}

var durationSyntax = regexp.MustCompile(`^P(?:(\d{1,9})Y)?(?:(\d{1,9})M)?(?:(\d{1,9})D)?(?:T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9})(?:\.\d*)?S)?)?$`)

// parseSeconds reads an xs:duration, with 30 days to a month and no fraction.
func parseSeconds(e *xmltree.Element) *int {
	parts := durationSyntax.FindStringSubmatch(text(e))
	if parts == nil {
		return nil
	}
	total := 0
	for i, unit := range []int{365 * 86400, 30 * 86400, 86400, 3600, 60, 1} {
		n, _ := strconv.Atoi(parts[i+1]) // a part that is absent counts as 0
		total += n * unit
	}
	return &total
}

// flag is a field whose element says yes by being there.
func flag[S any](json, local string, at func(*S) **bool) field[S] {
	return field[S]{json, gi(local),
		func(s *S, e *xmltree.Element) { *at(s) = new(e != nil) },
		func(s *S, ed *editor, parent, e *xmltree.Element) (string, error) {
			switch want := *at(s); {
			case want != nil && *want && e == nil:
				return ed.element(parent, gi(local), ""), nil
			case want != nil && !*want && e != nil:
				ed.RemoveLine(e)
			}
			return "", nil
		}}
}

// sequence is a field whose element holds one child for each value.
func sequence[S any, V comparable](json, local, child string, at func(*S) *[]V,
	parse func(*xmltree.Element) V, format func(*editor, *xmltree.Element, V) (string, error)) field[S] {
	values := func(e *xmltree.Element) (all []V) {
		for c := range e.All(gi(child)) {
			all = append(all, parse(c))
		}
		return all
	}
	return field[S]{json, gi(local),
		func(s *S, e *xmltree.Element) { *at(s) = values(e) },
		func(s *S, ed *editor, parent, e *xmltree.Element) (string, error) {
			want := *at(s)
			if want == nil || slices.Equal(want, values(e)) {
				return "", nil
			}
			if len(want) == 0 {
				ed.RemoveLine(e)
				return "", nil
			}
			if e != nil {
				parent = e
			}
			content := ""
			for _, v := range want {
				markup, err := format(ed, parent, v)
				if err != nil {
					return "", err
				}
				content += markup
			}
			if e == nil {
				return ed.element(parent, gi(local), content), nil
			}
			for c := range e.All(gi(child)) {
				ed.RemoveLine(c)
			}
			ed.addFirst(e, content)
			return "", nil
		}}
}

func readFields[S any](fields []field[S], parent *xmltree.Element) (s S) {
	for _, f := range fields {
		f.read(&s, parent.Child(f.name))
	}
	return s
}

// writeFields changes the children of parent that s or unset name. Only a
// display name has a place of its own, which is the first.
func writeFields[S any](fields []field[S], ed *editor, parent *xmltree.Element, s *S, unset []string) error {
	for _, f := range fields {
		e := parent.Child(f.name)
		if slices.Contains(unset, f.json) {
			if e != nil {
				ed.RemoveLine(e)
			}
			continue
		}
		markup, err := f.write(s, ed, parent, e)
		switch {
		case err != nil:
			return err
		case markup != "" && f.name.Local == "display-name":
			ed.addFirst(parent, markup)
		case markup != "":
			ed.add(parent, markup)
		}
	}
	return nil
}

func checkUnset[S any](unset []string, tables ...[]field[S]) error {
	fields := slices.Concat(tables...)
	for _, name := range unset {
		if !slices.ContainsFunc(fields, func(f field[S]) bool { return f.json == name }) {
			return refusal.Invalid.Errorf("%.80q is no field that can be unset", name).In("unset")
		}
	}
	return nil
}
