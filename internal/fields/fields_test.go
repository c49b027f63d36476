package fields

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
)

func TestSetSendsOnlyWhatIsNamed(t *testing.T) {
	var change api.UserProfileChange
	for _, assignment := range []string{"Template=", "aliases=Al, Ali", "other-templates=", "priority=0", "settings.max_calls=3",
		"permissions.allow-private-call=no", `contacts=[{"id":"sip:b@x"}]`, `inherit=["a,b"]`} {
		name, value, _ := strings.Cut(assignment, "=")
		if err := Set(&change, name, value); err != nil {
			t.Fatal(err)
		}
	}
	const want = `{"template":"","other_templates":[],"aliases":["Al","Ali"],"settings":{"priority":0,"max_calls":3,` +
		`"contacts":[{"id":"sip:b@x"}],"permissions":{"allow-private-call":false}},"inherit":["a,b"]}`
	if got, _ := json.Marshal(change); string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestSetRefuses(t *testing.T) {
	for assignment, want := range map[string]string{
		"colour=s3cret": "colour: there is no such field", "priority=s3cret": "whole number", "priority=1.5": "whole number",
		"priority=1 2": "whole number", "priority=": "whole number", "disabled=s3cret": "yes or no", "owner.name=x": "no such field",
		`data_statuses=[{"txt":1}]`: `unknown field "txt"`,
	} {
		name, value, _ := strings.Cut(assignment, "=")
		if err := Set(&api.GroupEdit{}, name, value); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: got %v, want %q", assignment, err, want)
		}
	}
}

func TestFlatten(t *testing.T) {
	got := Flatten(api.Group{ID: "g", GroupSettings: api.GroupSettings{Services: []string{"mcptt", "mcdata"}, Disabled: new(false)},
		Members: []api.Member{{ID: "a"}}})
	want := []Pair{{"id", "g"}, {"services", "mcptt, mcdata"}, {"disabled", "no"}, {"member_count", "0"}, {"members.1.id", "a"}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestDescribe(t *testing.T) {
	var usages []string
	for _, doc := range Describe[api.UserProfileChange]() {
		usages = append(usages, doc.Usage)
	}
	for _, want := range []string{"template=TEXT", "aliases=A,B", "priority=NUMBER", "contacts=JSON", "permissions.NAME=yes|no"} {
		if !slices.Contains(usages, want) {
			t.Errorf("%s is not among %q", want, usages)
		}
	}
}
