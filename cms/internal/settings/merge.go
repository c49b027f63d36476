package settings

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/refusal"
)

// Merge clears in s the settings and permissions that inherit names, as JSON
// does, and then sets those that change has. It describes what it touched.
func Merge(s *api.ProfileSettings, change api.ProfileSettings, inherit []string) (touched []string, err error) {
	permissions := map[api.Permission]bool{}
	maps.Copy(permissions, s.Permissions)
	s.Permissions = permissions

	to, from := reflect.ValueOf(s).Elem(), reflect.ValueOf(change)
	names := make([]string, to.NumField())
	for i := range names {
		names[i], _, _ = strings.Cut(to.Type().Field(i).Tag.Get("json"), ",")
	}
	for _, name := range inherit {
		switch i := slices.Index(names, name); {
		case name == "permissions":
			clear(permissions)
		case i >= 0:
			to.Field(i).SetZero()
		case isPermission(api.Permission(name)):
			delete(permissions, api.Permission(name))
		default:
			return nil, refusal.Invalid.Errorf("there is no setting or permission %.80q", name).In("inherit")
		}
		touched = append(touched, name+" as in the template")
	}
	for i, name := range names {
		if value := from.Field(i); value.Kind() == reflect.Pointer && !value.IsNil() {
			to.Field(i).Set(value)
			touched = append(touched, fmt.Sprintf("%s %.200s", name, fmt.Sprint(value.Elem())))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(change.Permissions)) {
		permissions[name] = change.Permissions[name]
		touched = append(touched, fmt.Sprint(name, " ", permissions[name]))
	}
	return touched, nil
}
