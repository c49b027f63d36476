package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/testenv"
)

const (
	gmsGroupType   = "Content-Type: application/vnd.oma.poc.groups+xml"
	gmsElementType = "Content-Type: application/xcap-el+xml"
	gmsGMOPType    = "Content-Type: application/vnd.3gpp.GMOP+xml"
	gmsHome        = "org.openmobilealliance.groups/users/sip:gms@" + csctest.Domain + "/"
)

func gmsPath(id string) string { return "org.openmobilealliance.groups/global/byGroupID/" + id }

func gmsEntryPath(group, member string) string {
	return gmsPath(group) + "/~~/group/list-service/list/entry%5B@uri=%22" + member + "%22%5D"
}

// gmsCurrentKey returns the ID of a group's newest key.
func gmsCurrentKey(t *testing.T, h csctest.HTTP, token, group string) string {
	t.Helper()
	keys := csctest.JSON[api.GroupKeys](h.REST(t, token, "GET", "/groups/"+group+"/keys", "").Want(200)).Keys
	if len(keys) == 0 {
		return ""
	}
	return keys[0].ID
}

func TestGroupRoutes(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token, east := s.ScopedToken(t, "dispatcher", auth.ScopeDispatch), csctest.ID("east")
	alice, bob := csctest.ID("alice"), csctest.ID("bob")

	created := s.REST(t, token, "POST", "/groups",
		`{"id":"`+east+`","display_name":"East <&> \"1\"","members":[{"id":"`+alice+`"}]}`).Want(http.StatusCreated)
	read := s.REST(t, token, "GET", "/groups/"+url.QueryEscape(east), "").Want(200)
	group := csctest.JSON[api.Group](read)
	if read.ETag() != created.ETag() || *group.DisplayName != `East <&> "1"` || len(group.Members) != 1 ||
		*group.Members[0].DisplayName != "Alice" || *group.Members[0].MCDataID != alice {
		t.Fatalf("read back %s", read.Body)
	}
	doc := s.XCAP(t, s.Token(t, "alice"), "GET", group.Document, "").Want(200)
	testenv.Valid(t, "gms/group.xsd", doc.Body)
	if doc.ETag() != read.ETag() {
		t.Errorf("XCAP has the ETag %s and REST %s", doc.ETag(), read.ETag())
	}

	key := gmsCurrentKey(t, s.HTTP, token, "east")
	added := s.REST(t, token, "PUT", "/groups/east/members/"+bob, `{"priority":7}`, "If-Match: "+read.ETag()).Want(200)
	if again := s.REST(t, token, "PUT", "/groups/east/members/bob", `{}`).Want(200).Has(`"priority":7`); again.ETag() != added.ETag() {
		t.Error("putting a member again changed the group")
	}
	if gmsCurrentKey(t, s.HTTP, token, "east") != key {
		t.Error("adding a member replaced the key")
	}
	s.REST(t, token, "PUT", "/groups/east/members/bob", `{"receive_only":true,"unset":["priority"]}`).Want(200).
		Has(`"receive_only":true`).Lacks("priority")
	s.REST(t, token, "GET", "/groups?member=bob", "").Want(200).Has(east, csctest.North).Lacks(csctest.South)
	s.REST(t, token, "DELETE", "/groups/east/members/bob", "").Want(204)
	s.REST(t, token, "GET", "/groups?member=bob", "").Want(200).Lacks(east)
	if gmsCurrentKey(t, s.HTTP, token, "east") == key {
		t.Error("the key outlived a member")
	}

	before := s.REST(t, token, "GET", "/groups/east", "").ETag()
	for _, bad := range []struct {
		method, path, body string
		status             int
		says               string
	}{
		{"POST", "/groups", `{"id":"east"}`, 409, "exists already"},
		{"POST", "/groups", `{"id":"sip:west@elsewhere.example"}`, 422, "sip:NAME@" + csctest.Domain},
		{"POST", "/groups", `{"id":"west","members":[{"id":"http://x"}]}`, 422, "not a SIP or tel URI"},
		{"POST", "/groups", `{"id":"west","display_name":"a\u0001"}`, 422, "control character"},
		{"PATCH", "/groups/east", `{"priority":256}`, 422, "priority"},
		{"PATCH", "/groups/east", `{"services":[]}`, 422, "at least one service"},
		{"PATCH", "/groups/east", `{"services":["fax"]}`, 422, "services"},
		{"PATCH", "/groups/east", `{"unset":["colour"]}`, 422, "colour"},
		{"PATCH", "/groups/east", `{"unset":["max_duration_seconds"]}`, 422, "needs a maximum duration"},
		{"PATCH", "/groups/west", `{}`, 404, "there is no group"},
		{"PUT", "/groups/east/members/a%20b", `{}`, 422, "not a SIP or tel URI"},
		{"PUT", "/groups/east/members/bob", `{"mcvideo_id":"` + alice + `"}`, 422, "Duplicate entry"},
		{"DELETE", "/groups/east/members/bob", "", 404, "not a member"},
		{"DELETE", "/temporary-groups/east", "", 404, "not a temporary group"},
		{"POST", "/temporary-groups", `{"constituents":["east","west"]}`, 409, "neither a group"},
		{"POST", "/temporary-groups", `{"constituents":["east","east"]}`, 422, "named twice"},
	} {
		s.REST(t, token, bad.method, bad.path, bad.body).Want(bad.status).Has(bad.says)
	}
	for _, stale := range [][2]string{{"PATCH", ""}, {"DELETE", ""}, {"PATCH", "/members"}, {"PUT", "/members/bob"}, {"DELETE", "/members/alice"}} {
		s.REST(t, token, stale[0], "/groups/east"+stale[1], `{}`, "If-Match: "+read.ETag()).Want(412)
	}
	if s.REST(t, token, "GET", "/groups/east", "").ETag() != before {
		t.Error("a refused request changed the group")
	}
	s.REST(t, token, "GET", "/groups/west", "").Want(404)
	s.REST(t, token, "GET", "/partners", "").Want(403)
	s.REST(t, token, "DELETE", "/groups/east", "").Want(204)
	s.REST(t, token, "GET", "/groups/east/keys", "").Want(404)
}

func TestGroupListsArePagedAndSearched(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token := s.Token(t, "dispatcher")
	for _, want := range []string{"equipe-nord", "equipe-nord-2"} {
		s.REST(t, token, "POST", "/groups", `{"display_name":"Équipe  Nord"}`).Want(201).Has(`"id":"` + csctest.ID(want))
	}
	s.REST(t, token, "POST", "/groups", `{"display_name":"현장"}`).Want(201).Has(`"id":"sip:g-`)
	s.REST(t, token, "POST", "/groups", `{"display_name":"Alice"}`).Want(201).Has(`"id":"` + csctest.ID("alice-2"))
	s.REST(t, token, "GET", "/groups?search="+url.QueryEscape("éQUIPE n"), "").Want(200).Has("equipe-nord-2").Lacks("north")
	s.REST(t, token, "GET", "/groups?search=%25", "").Want(200).Has(`"items":[]`)

	var put []string
	for i := range 25 {
		put = append(put, fmt.Sprintf(`{"id":"unit%02d","display_name":"Engine %d"}`, 24-i, i))
	}
	s.REST(t, token, "PATCH", "/groups/north/members", `{"put":[`+strings.Join(put, ",")+`],"remove":["bob","nobody"]}`).
		Want(200).Has(`"added":25`, `"removed":1`)
	var ids []string
	for cursor := ""; ; {
		page := csctest.JSON[api.Page[api.Member]](s.REST(t, token, "GET", "/groups/north/members?search=ENGINE&limit=10&cursor="+cursor, "").Want(200))
		for _, m := range page.Items {
			ids = append(ids, m.ID)
		}
		if cursor = page.Next; cursor == "" {
			break
		}
	}
	if len(ids) != 25 || !slices.IsSorted(ids) {
		t.Errorf("the pages hold %v", ids)
	}
	first := csctest.JSON[api.Page[api.GroupSummary]](s.REST(t, token, "GET", "/groups?limit=4", "").Want(200))
	s.REST(t, token, "GET", "/groups?cursor="+first.Next, "").Want(200).Has(`"member_count":27`, csctest.South).Lacks("equipe", `"next"`)
	of, err := s.GMS.GroupsOf(t.Context(), s.DB, []string{csctest.ID("alice")}, []string{csctest.South})
	if err != nil || len(of) != 3 || !slices.Equal(of[csctest.ID("dispatcher")], []string{csctest.South}) {
		t.Errorf("GroupsOf gives %v, %v", of, err)
	}
}

// Each field of the API's settings is set to something new, alone.
func TestEveryGroupSettingIsStoredAndServed(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token := s.Token(t, "dispatcher")
	want := csctest.JSON[api.Group](s.REST(t, token, "GET", "/groups/north", "")).GroupSettings
	for i, field := range slices.Collect(reflect.TypeFor[api.GroupSettings]().Fields()) {
		var edit api.GroupSettings
		value := reflect.ValueOf(&edit).Elem().Field(i)
		switch old := reflect.ValueOf(want).Field(i).Interface().(type) {
		case *bool:
			value.Set(reflect.ValueOf(new(!*old)))
		case *int:
			value.Set(reflect.ValueOf(new(i + 1)))
		case *string:
			value.Set(reflect.ValueOf(new("abandon")))
		case []api.EnhancedStatus:
			edit.DataStatuses = []api.EnhancedStatus{{ID: 1, Language: "de", Text: "Frei & klar", Description: "<auf Wache>"}}
		case []string:
			if value.Set(reflect.ValueOf([]string{"EVS", field.Name})); field.Name == "Services" {
				edit.Services = []string{"mcvideo", "mcdata"}
			}
		}
		reflect.ValueOf(&want).Elem().Field(i).Set(value)
		body, _ := json.Marshal(edit)
		if got := csctest.JSON[api.Group](s.REST(t, token, "PATCH", "/groups/north", string(body)).Want(200)); !reflect.DeepEqual(got.GroupSettings, want) {
			t.Fatalf("after %s the settings are not as before with that one changed", body)
		}
	}
	testenv.Valid(t, "gms/group.xsd", s.XCAP(t, token, "GET", gmsPath(csctest.North), "").Want(200).Body)
	if gmsCurrentKey(t, s.HTTP, token, "north") != "" {
		t.Error("a group without protection has a key")
	}
	s.REST(t, token, "POST", "/groups/north/rekey", "").Want(409)
	s.REST(t, token, "PATCH", "/groups/north", `{"unset":["data_protect_media"]}`).Want(200)
	if gmsCurrentKey(t, s.HTTP, token, "north") == "" {
		t.Error("a group that is silent on protection has no key")
	}
}
