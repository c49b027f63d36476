package cms_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcx-csc/csc/cms"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/testenv"
)

const mark = "<Pre-selected-indication/>"

func TestPreSelection(t *testing.T) {
	s := start(t)
	path := func(index int) string { return profileOf(org.MCPTT, alice, index) }
	want := func(marked int, all ...int) {
		t.Helper()
		for _, index := range all {
			if has := strings.Contains(string(s.valid(path(index)).Body), mark); has != (index == marked) {
				t.Errorf("profile %d is marked: %v", index, has)
			}
		}
		s.get("org.3gpp.mcptt.user-profile/users/" + alice + "/user-profile").Has(fmt.Sprintf(`user-profile-index="%d"`, marked))
	}
	plain := s.text(path(1))
	s.patch("/users/alice/profile", `{"other_templates":["supervisor"]}`)
	want(1, 1, 2)
	s.get(path(2)).Has("<ProfileName>Supervisor")

	s.put(path(0), replaced(t, plain, `profile-index="1"`, `profile-index="0"`)).Want(http.StatusCreated)
	want(1, 0, 1, 2)
	s.get("org.3gpp.mcptt.user-profile/users/" + alice + "/mcptt-user-profile.xml").Has(`user-profile-index="0"`)
	s.put(path(0)+"/~~/*/Pre-selected-indication", mark).Want(http.StatusCreated)
	want(0, 0, 1, 2)
	s.put(path(2)+"/~~/*/Pre-selected-indication", mark).Want(http.StatusConflict)
	s.delete(path(0) + "/~~/*/Pre-selected-indication").Want(http.StatusOK)
	s.put(path(2)+"/~~/*/Pre-selected-indication", mark).Want(http.StatusCreated)
	want(2, 0, 1, 2)
	s.delete(path(2)).Want(http.StatusOK)
	want(1, 0, 1, 2)

	statuses := make([]int, 8)
	var all sync.WaitGroup
	for i := range statuses {
		doc := replaced(t, plain, `profile-index="1"`, fmt.Sprintf(`profile-index="%d"`, 10+i), "<Status>", mark+"<Status>")
		all.Go(func() { statuses[i] = s.put(path(10+i), doc).Status })
	}
	all.Wait()
	if slices.Sort(statuses); statuses[0] != http.StatusCreated || statuses[1] != http.StatusConflict || statuses[7] != http.StatusConflict {
		t.Errorf("pre-selecting eight at once: %v", statuses)
	}
}

func TestParallelEditsOfADerivedProfileAreAllKept(t *testing.T) {
	s := start(t)
	path := profileOf(org.MCPTT, alice, 1)
	var all sync.WaitGroup
	var contacts []string
	for i := range 8 {
		contact := fmt.Sprintf(`<PrivateCallURI index="%d"><uri-entry>sip:c%[1]d@example.org</uri-entry></PrivateCallURI>`, i)
		contacts = append(contacts, contact)
		all.Go(func() {
			s.put(fmt.Sprintf("%s/~~/*/Common/PrivateCall/PrivateCallList/PrivateCallURI%%5b@index=%%22%d%%22%%5d", path, i), contact)
		})
	}
	all.Wait()
	s.valid(path).Has(contacts...)
}

const allSettings = `{"profile_name":"Night \u0026 day","organisation":"Fire","participant_type":"medic","priority":7,"max_calls":8,"max_affiliations":9,` +
	`"max_transmissions":10,"max_video_streams":11,"max_logins":2,"emergency_group":"sip:sos@partner.example",` +
	`"implicit_affiliations":["sip:north@mcx.example.org"],"contacts":[{"id":"sip:bob@mcx.example.org","display_name":"\u003cBob\u003e"},{"id":"tel:+112"}],` +
	`"remote_group_selection":["sip:carol@mcx.example.org"]`

func TestTemplates(t *testing.T) {
	s := start(t)
	s.get(profileOf(org.MCPTT, csctest.ID("dispatcher"), 1)).Has("<allow-regroup>true")
	made := s.rest(http.MethodPost, "/profile-templates", `{"name":"medic","copy_of":"supervisor","settings":`+allSettings+`}}`).Want(http.StatusCreated)
	var want api.ProfileSettings
	if err := json.Unmarshal([]byte(allSettings+"}"), &want); err != nil {
		t.Fatal(err)
	}
	got := csctest.JSON[api.Template](made)
	if got.Settings.Permissions = nil; !reflect.DeepEqual(got.Settings, want) {
		t.Errorf("read back %s", made.Body)
	}
	s.rest(http.MethodPost, "/profile-templates/medic/users", `{"usernames":["alice","nobody"]}`).Want(http.StatusUnprocessableEntity).Has("nobody")
	s.rest(http.MethodPost, "/profile-templates/medic/users", `{"usernames":["alice","BOB"]}`).Want(http.StatusOK).Has(`"users":2`)
	s.patch("/users/bob/profile", `{"aliases":["Engine 7"],"settings":{"max_affiliations":3,"permissions":{"allow-regroup":false}}}`)

	template := "org.3gpp.mcptt.user-profile/global/templates/medic.xml"
	s.put(template+"/~~/*/anyExt", "<anyExt><!-- ours --><mine a='1'/></anyExt>").Want(http.StatusCreated)
	before, written := s.text(template), s.writes()
	s.patch("/profile-templates/medic", `{"settings":{"max_affiliations":20,"permissions":{"allow-regroup":true}}}`)
	if after := s.text(template); after != replaced(t, before, "N2>9<", "N2>20<", "<allow-regroup>false", "<allow-regroup>true") {
		t.Errorf("the edit changed more than it names:\n%s", after)
	}
	if n := s.writes() - written; n != 3 {
		t.Errorf("changing a template wrote %d documents", n)
	}
	for _, service := range org.Services {
		s.valid(profileOf(service, alice, 1)).Has("N2>20<", "<allow-regroup>true", "<Name>Alice<", "&lt;Bob", "sip:sos@partner.example", `"1">Alice</alias`)
		s.valid(profileOf(service, bob, 1)).Has("N2>3<", "<allow-regroup>false", "<Name>Bob<", "Engine 7", "Night &amp; day")
		s.get(profileOf(service, csctest.ID("carol"), 1)).Has("N2>10<")
	}
	s.patch("/users/bob/profile", `{"inherit":["max_affiliations","allow-regroup"]}`).Has(`"settings":{}`)
	s.patch("/profile-templates/medic?service=mcvideo", `{"settings":{"max_affiliations":5,"contacts":[]}}`)
	s.get(profileOf(org.MCPTT, bob, 1)).Has("N2>20<", "<allow-regroup>true", "Engine 7", "tel:+112")
	s.valid(profileOf(org.MCVideo, bob, 1)).Has("N2>5<").Lacks("tel:+112")

	s.rest(http.MethodPatch, "/profile-templates/medic", `{"settings":{}}`, "If-Match: "+made.Header.Get("ETag")).Want(http.StatusPreconditionFailed)
	s.rest(http.MethodDelete, "/profile-templates/medic", "").Want(http.StatusConflict).Has("in use")
	s.delete(template).Want(http.StatusConflict).Has("in use")
	s.rest(http.MethodGet, "/profile-templates/medic/users?limit=1", "").Has(`["alice"]`, `"next"`)
	s.patch("/users/alice/profile", `{"template":""}`).Has(`"template":"responder"`)
	s.rest(http.MethodDelete, "/users/bob", "").Want(http.StatusNoContent)
	s.rest(http.MethodDelete, "/profile-templates/medic", "").Want(http.StatusNoContent)
	s.rest(http.MethodGet, "/profile-templates/medic", "").Want(http.StatusNotFound)

	s.patch("/profile-templates/responder", `{"settings":{"priority":1}}`).Has(`"edited":true`)
	s.rest(http.MethodDelete, "/profile-templates/responder", "").Want(http.StatusNoContent)
	s.get(profileOf(org.MCPTT, alice, 1)).Has("<Priority>100<")

	var names []string
	for cursor, more := "", true; more; more = cursor != "" {
		page := csctest.JSON[api.Page[api.Template]](s.rest(http.MethodGet, "/profile-templates?limit=1&search=ER&cursor="+cursor, ""))
		names, cursor = append(names, page.Items[0].Name), page.Next
	}
	if want := []string{"dispatcher", "responder", "supervisor"}; !slices.Equal(names, want) {
		t.Errorf("paging gave %q", names)
	}
}

func TestEveryPermissionCanBeSet(t *testing.T) {
	s := start(t)
	permissions := csctest.JSON[api.Page[api.PermissionInfo]](s.rest(http.MethodGet, "/permissions", "")).Items
	for _, value := range []string{"true", "false"} {
		var set []string
		for _, p := range permissions {
			set = append(set, fmt.Sprintf("%q:%s", p.Name, value))
		}
		s.patch("/users/alice/profile", `{"settings":{"permissions":{`+strings.Join(set, ",")+`}}}`)
		for _, service := range org.Services {
			doc := s.valid(profileOf(service, alice, 1))
			schema := string(testenv.ReadShared(t, "reference/xsd/cms/"+string(service)+"-user-profile.xsd"))
			for _, p := range permissions {
				if !slices.Contains(p.Services, service) {
					doc.Lacks("<" + string(p.Name) + ">")
				} else if doc.Has("<" + string(p.Name) + ">" + value); !strings.Contains(schema, `"`+string(p.Name)+`"`) {
					t.Errorf("the standard's %s schema has no %s", service, p.Name)
				}
			}
		}
	}
}

func TestBadProfileChangesAreRefused(t *testing.T) {
	s := start(t)
	before := s.rest(http.MethodGet, "/users/alice/profile", "").Want(http.StatusOK).ETag()
	for body, cause := range map[string]string{
		`{"template":"nothing"}`:                               "no profile template",
		`{"other_templates":[""]}`:                             "no profile template",
		`{"settings":{"permissions":{"allow-all":true}}}`:      "allow-all",
		`{"settings":{"priority":256}}`:                        "priority",
		`{"settings":{"organisation":" "}}`:                    "cannot be empty",
		`{"settings":{"profile_name":"a\u0000"}}`:              "control character",
		`{"settings":{"contacts":[{"id":"bob"}]}}`:             "not an ID",
		`{"settings":{"emergency_group":"sip:%zz"}}`:           "sip:%zz",
		`{"aliases":["a\u0001"]}`:                              "alias",
		`{"inherit":["colour"]}`:                               "colour",
		`{"template":"supervisor","functional_aliases":["x"]}`: "create it first",
	} {
		s.rest(http.MethodPatch, "/users/alice/profile", body).Want(http.StatusUnprocessableEntity).Has(cause)
	}
	if s.rest(http.MethodGet, "/users/alice/profile", "").ETag() != before || s.writes() != 0 {
		t.Error("a refused request changed something")
	}
	s.rest(http.MethodPatch, "/users/nobody/profile", "{}").Want(http.StatusNotFound)
}

func TestOwnProfiles(t *testing.T) {
	s := start(t)
	path := profileOf(org.MCPTT, alice, 1)
	bare := `<p:mcptt-user-profile xmlns:p="urn:3gpp:mcptt:user-profile:1.0" XUI-URI="` + alice + `" user-profile-index="1"/>`
	s.put(path, bare).Want(http.StatusOK)
	s.patch("/profile-templates/responder", `{"settings":{"participant_type":"changed"}}`)
	s.get(path).Lacks("changed")
	s.patch("/users/alice/profile", `{"aliases":["A"],"settings":`+allSettings+`,"permissions":{"allow-regroup":true,"allow-call-transfer":true}}}`).Has(path)
	s.valid(path).Has("<p:Priority>7<", "<p:allow-regroup>true", ">A</p:alias-entry>")
	s.rest(http.MethodPatch, "/users/alice/profile", `{"template":"supervisor"}`).Want(http.StatusConflict)
	s.rest(http.MethodDelete, "/users/alice/profile", "").Want(http.StatusNoContent)
	s.get(path).Has("changed", "<Priority>100<")
}

func TestProfilesFollowTheAccount(t *testing.T) {
	s := start(t)
	const renewed = "sip:alice-2@" + csctest.Domain
	own, radio := profileOf(org.MCPTT, alice, 1), pathOf(kind.All[1], alice)
	s.rest(http.MethodPost, "/functional-aliases", `{"id":"chief","users":["alice"]}`).Want(http.StatusCreated)
	s.patch("/users/alice/profile", `{"template":"supervisor"}`)
	s.put(radio, s.text(radio, "N10>2<", "N10>4<")).Want(http.StatusOK)

	s.patch("/users/alice", `{"disabled":true}`)
	s.get(own).Has("<Status>false")
	s.put(own+"/~~/*/ProfileName", "<ProfileName>Hers</ProfileName>").Want(http.StatusOK)
	s.get(own).Has("<Status>false")
	s.patch("/users/alice", `{"disabled":false,"id":"`+renewed+`","display_name":"Alice <Smith>"}`)
	s.valid(profileOf(org.MCPTT, renewed, 1)).Has("<Status>true", "Hers", "<Name>Alice &lt;Smith", "sip:chief@").Lacks(alice, ">Alice<")
	s.valid(profileOf(org.MCData, renewed, 1)).Has("Supervisor", "<Name>Alice &lt;Smith", "sip:chief@")
	s.valid(pathOf(kind.All[1], renewed)).Has("N10>4<").Lacks(alice)
	s.getAs(s.admin, own).Want(http.StatusNotFound)
	s.get(mcpttService).Has(renewed).Lacks(alice)

	s.rest(http.MethodDelete, "/users/alice", "").Want(http.StatusNoContent)
	s.get(mcpttService).Lacks(renewed)
	s.getAs(s.admin, profileOf(org.MCPTT, renewed, 1)).Want(http.StatusNotFound)
	s.rest(http.MethodPost, "/users", `{"username":"alice","mcptt_id":"`+renewed+`"}`).Want(http.StatusCreated)
	s.get(profileOf(org.MCPTT, renewed, 1)).Has("Responder").Lacks("Hers", "chief")
	s.get(pathOf(kind.All[1], renewed)).Has("N10>2<")
}

// crowd creates users on a template.
func crowd(t testing.TB, s *csctest.Server, count int, template string) (accounts []*idms.Account) {
	t.Helper()
	err := s.DB.Write(t.Context(), db.System, func(tx *db.Tx) error {
		var assignments []cms.Assignment
		accounts = nil
		for i := range count {
			a := s.IdMS.NewAccount(fmt.Sprint("user", i))
			accounts, assignments = append(accounts, a), append(assignments, cms.Assignment{User: &a.User, Template: template})
		}
		if err := s.IdMS.SaveAccounts(t.Context(), tx, accounts...); err != nil {
			return err
		}
		for _, want := range []int{count, 0} { // the second time changes nothing
			if n, err := s.CMS.Assign(t.Context(), tx, assignments...); n != want || err != nil {
				return fmt.Errorf("Assign changed %d users, want %d: %w", n, want, err)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return accounts
}

func TestOneEditChangesACrowdOnEveryNode(t *testing.T) {
	s := start(t)
	other := site{s.Node(t), t, s.admin}
	accounts := crowd(t, s.Server, 1000, "supervisor")
	for _, a := range accounts[990:] {
		other.get(profileOf(org.MCPTT, a.IDs.MCPTT, 1)).Has("<Priority>150<")
	}
	s.patch("/profile-templates/supervisor", `{"settings":{"priority":151}}`).Has(`"users":1000`)
	for _, a := range accounts[980:] {
		path := profileOf(org.MCPTT, a.IDs.MCPTT, 1)
		if other.get(path).Has("<Priority>151<", "<Name>"+a.Username+"<").ETag() != s.get(path).ETag() {
			t.Errorf("the nodes differ in the ETag of %s", path)
		}
	}
	if n := s.writes(); n != 2 { // MCData has no priority
		t.Errorf("%d documents were written", n)
	}
}
