package migrations_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/backup"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

var newFixture = flag.String("fixture", "", "keep this version's fixture as testdata/`NAME`")

const (
	northPath   = "org.openmobilealliance.groups/global/byGroupID/" + csctest.North
	profilePath = "org.3gpp.mcptt.user-profile/users/sip:dispatcher@" + csctest.Domain + "/mcptt-user-profile-1.xml"
)

// The fixture of the present version is made and checked in every run, so that
// this code stays ready for the next release.
func TestThisVersionMakesAFixture(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "fixture")
	if *newFixture != "" {
		folder = filepath.Join("testdata", *newFixture)
	}
	if err := os.Mkdir(folder, 0o755); err != nil { // a fixture is never made again
		t.Fatal(err)
	}
	s := csctest.Start(t, asAt(time.Now()))
	want := expected{AdminToken: s.Token(t, "admin"), Records: map[string]json.RawMessage{}, Documents: map[string]string{}}
	var err error
	if want.AliceToken, want.AliceRefreshToken, err = s.IdMS.LogIn(t.Context(), "alice", ^auth.Scopes(0)); err != nil {
		t.Fatal(err)
	}
	storeEveryKind(t, s, &want)
	want.Secrets = secretsOfAlice(t, s, want.AliceToken)
	if len(want.Secrets) != 3 {
		t.Fatalf("alice has %d keys", len(want.Secrets))
	}
	note(t, s, &want)
	want.At = s.Config.Now()
	s.Close()

	var archive bytes.Buffer
	must(backup.Write(t.Context(), s.Config.Storage.DatabaseURL, &archive))
	if err := errors.Join(
		os.WriteFile(filepath.Join(folder, backupFile), archive.Bytes(), 0o644),
		os.WriteFile(filepath.Join(folder, sealKeyFile), must(os.ReadFile(s.Config.Storage.SealKeyFile)), 0o644),
		os.WriteFile(filepath.Join(folder, expectedFile), must(json.MarshalIndent(want, "", " ")), 0o644),
	); err != nil {
		t.Fatal(err)
	}
	checkFixture(t, folder)
}

func storeEveryKind(t *testing.T, s *csctest.Server, want *expected) {
	partner := csctest.Start(t, csctest.NoDemo, func(c *server.Config) { c.Domain = "police.example.org" })
	certificate := partner.REST(t, partner.Token(t, "admin"), "GET", "/kms/certificate", "").Want(http.StatusOK).Body
	list := "/document?path=" + url.QueryEscape("resource-lists/users/"+csctest.ID("alice")+"/index")
	const lists = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">%s</resource-lists>`
	for _, c := range [][3]string{
		{"POST", "/users", `{"username": "zoë", "display_name": "Zoë 山田", "services": ["mcptt"]}`},
		{"POST", "/users/carol/lost-radio", `{}`},
		{"POST", "/clients", `{"id": "tablet", "redirect_uris": ["mcptt://tablet/cb"], "legacy_scopes": true}`},
		{"PUT", "/issuers/staff", `{"kind": "upstream", "url": "https://id.invalid", "client_id": "csc", "client_secret": "theirs"}`},
		{"POST", "/signing-keys", `{}`},
		{"POST", "/kms/partners", string(certificate)},
		{"POST", "/kms/master-change", ``},
		{"PUT", "/kms/transport-keys/" + csctest.ID("bob"), `{}`},
		{"PUT", "/signalling-keys/" + csctest.ID("mcptt"), `{}`},
		{"PUT", "/partners/police", `{"domains": ["police.example.org"], "kms_uri": "kms.police.example.org", "peers": ["cert:police.invalid"],
			"xcap_root": "https://police.invalid/xcap-root/", "sip_address": "tls:police.invalid:5061"}`},
		{"PUT", "/key-formats/" + csctest.ID("bob"), `{"shortened": true}`},
		{"PUT", "/groups/north/members/zoë", `{"priority": 7}`},
		{"POST", "/groups/north/rekey", `{}`},
		{"POST", "/temporary-groups", `{"id": "incident", "constituents": ["north", "south"]}`},
		{"POST", "/groups", `{"id": "gone"}`},
		{"DELETE", "/groups/gone", ``},
		{"POST", "/profile-templates", `{"name": "medic", "settings": {"priority": 120}}`},
		{"PATCH", "/users/bob/profile", `{"template": "medic", "settings": {"priority": 9}}`},
		{"POST", "/functional-aliases", `{"id": "engine-7", "users": ["alice"]}`},
		{"POST", "/device-masters", `{"name": "handhelds", "radios": [{"tac": "35875810"}]}`},
		{"PATCH", "/device-masters/default", `{"initial": {"plmn": "26201"}}`},
		{"PUT", list, fmt.Sprintf(lists, `<list name="a"/>`)},
		{"PUT", list, fmt.Sprintf(lists, "\r\n<!-- é --><list name='b'/>")},
	} {
		if r := s.REST(t, want.AdminToken, c[0], c[1], c[2]); r.Status/100 != 2 {
			t.Errorf("%s %s: %s", c[0], c[1], r.Body)
		}
	}
	s.XCAP(t, want.AdminToken, "PUT", profilePath+"/~~/mcptt-user-profile/Pre-selected-indication", "<Pre-selected-indication/>",
		"Content-Type: application/xcap-el+xml").Want(http.StatusCreated)
	want.ServerToken = csctest.JSON[api.ServerToken](s.REST(t, want.AdminToken, "POST", "/clients/mcx-server/tokens", `{}`)).Token
}

// note records what is stored, and leaves out what a later version may derive differently.
func note(t *testing.T, s *csctest.Server, want *expected) {
	get := func(path string) *csctest.Response {
		return s.REST(t, want.AdminToken, "GET", path, "").Want(http.StatusOK)
	}
	for _, path := range []string{
		"/users", "/users/carol", "/users/alice/logins", "/users/bob/profile", "/clients", "/clients/mcx-server/tokens", "/issuers", "/signing-keys",
		"/kms", "/kms/partners", "/kms/transport-keys", "/signalling-keys", "/partners", "/key-formats",
		"/groups", "/groups/north", "/groups/north/keys", "/groups/incident/keys", "/groups?member=" + csctest.ID("alice"), "/temporary-groups",
		"/profile-templates/medic", "/profile-templates/medic/users", "/functional-aliases", "/device-masters/handhelds", "/device-masters/default",
	} {
		want.Records[path] = get(path).Body
	}
	for _, event := range csctest.JSON[api.Page[api.Event]](get("/history?limit=1000")).Items {
		path := fmt.Sprint("/history/", event.ID)
		want.Records[path] = get(path).Body
		if event.Kind == "document" {
			want.Documents[path+"/document"] = readDocument(t, s, want.AdminToken, path+"/document")
		}
	}
	for _, path := range []string{northPath, "resource-lists/users/" + csctest.ID("alice") + "/index"} {
		path = "/document?path=" + url.QueryEscape(path)
		want.Documents[path] = readDocument(t, s, want.AdminToken, path)
	}
}
