package roster_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/testenv"
)

func TestExport(t *testing.T) {
	s := start(t)
	s.imports("", sample, sampleCounts)
	s.rest(http.MethodPatch, "/users/bob", `{"display_name":"=HYPERLINK(\"x\")","disabled":true,"services":["mcptt"]}`).Want(http.StatusOK)
	s.rest(http.MethodPost, "/groups", `{"id":"sip:odd@mcx.example.org;x=1","members":[{"id":"bob"}]}`).Want(http.StatusCreated)
	file := s.export()
	for _, want := range []string{
		"\uFEFFusername,display_name,groups,roles,disabled,template,mcptt_id,mcvideo_id,mcdata_id\r\n",
		`'007,"Núñez, José","sip:feuerwehr-sud@D; sip:south@D",dispatcher,,supervisor,sip:007@D,sip:007@D,sip:007@D` + "\r\n",
		`bob,"'=HYPERLINK(""x"")","sip:north@D; ""sip:odd@D;x=1""",,yes,,sip:bob@D,none,none` + "\r\n",
	} {
		if !strings.Contains(file, strings.ReplaceAll(want, "@D", "@"+csctest.Domain)) {
			t.Errorf("there is no %q in\n%s", want, file)
		}
	}
	other := start(t, csctest.NoDemo)
	other.imports("", file, api.ImportCounts{UsersCreated: 6, UsersUnchanged: 1, GroupsCreated: 4, MembershipsAdded: 11})
	if got := other.export(); got != file {
		t.Errorf("another installation exports\n%s", got)
	}
}

func TestAnyExportImportsToNoChange(t *testing.T) {
	s := start(t)
	text := rapid.StringOfN(rapid.RuneFrom([]rune("=+-@'\",;|#:E07 \u00A0\u200Fé山a")), 1, 8, -1)
	testenv.Check(t, func(t *rapid.T) {
		name := text.Draw(t, "username")
		body, _ := json.Marshal(api.NewUser{Username: name, DisplayName: text.Draw(t, "name"), Disabled: rapid.Bool().Draw(t, "disabled")})
		if s.rest(http.MethodPost, "/users", string(body)).Status != http.StatusCreated {
			return
		}
		defer s.rest(http.MethodDelete, apiclient.Path("users", name), "")
		file := s.rest(http.MethodGet, "/export?separator="+rapid.SampledFrom([]string{"comma", "semicolon", "tab"}).Draw(t, "separator"), "").Body
		answer := s.post("?remove_memberships=true&absent=delete&dry_run=true", string(file))
		if csctest.JSON[api.ImportReport](answer).ImportCounts != (api.ImportCounts{UsersUnchanged: 6}) {
			t.Fatalf("%s\n%s", file, answer.Body)
		}
	})
}
