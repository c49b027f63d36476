package roster_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"mime/multipart"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
)

const sample = `username,password,display_name,groups,roles,template
dora,pw of dora,Dora Müller,north;Feuerwehr Süd,,
007,,"Núñez, José","sip:south@mcx.example.org, feuerwehr  SÜD",dispatcher,supervisor
ALICE,,Alice Smith,north;south,,
bob,,,,,
`

var sampleCounts = api.ImportCounts{UsersCreated: 2, UsersChanged: 1, UsersUnchanged: 1, GroupsCreated: 1, MembershipsAdded: 5}

func (s site) canLogIn(user, password string) bool {
	s.t.Helper()
	c, err := client.New(client.Config{Server: s.URL})
	if err != nil {
		s.t.Fatal(err)
	}
	defer c.Close()
	_, err = c.LogIn(s.t.Context(), client.Login{User: user, Password: password})
	return err == nil
}

func TestADryRunThenAnImportThenARepeat(t *testing.T) {
	s := start(t)
	events := s.events()
	preview := s.imports("?dry_run=true", sample, sampleCounts)
	if s.events() != events || !preview.DryRun {
		t.Fatal("a dry run has changed something")
	}
	report := s.imports("", sample, sampleCounts)
	if preview.DryRun = false; !reflect.DeepEqual(preview, report) {
		t.Errorf("the dry run said\n%+v\nbut the import\n%+v", preview, report)
	}
	want := api.ImportChange{Row: 4, Username: "alice", Action: api.ImportUpdate,
		Details: []string{`display name from "Alice" to "Alice Smith"`}, Joins: []string{csctest.South}}
	if !reflect.DeepEqual(report.Changes[0], want) || report.NewGroups[0] != (api.ImportGroup{ID: csctest.ID("feuerwehr-sud"), DisplayName: "Feuerwehr Süd", Members: 2}) {
		t.Errorf("got %+v", report)
	}
	s.hasMembers("north", "alice=Alice Smith bob=Bob dispatcher=Dispatcher dora=Dora Müller")
	s.hasMembers("feuerwehr-sud", "007=Núñez, José dora=Dora Müller")
	if !slices.Equal(s.user("007").Roles, []org.Role{org.Dispatcher}) || !s.canLogIn("dora", "pw of dora") || !s.canLogIn("alice", csctest.Password) {
		t.Error("the accounts are not as the file says")
	}

	events, token := s.events(), s.Token(t, "dora")
	s.imports("?dry_run=true", sample, api.ImportCounts{UsersUnchanged: 4})
	s.imports("", sample, api.ImportCounts{UsersUnchanged: 4})
	if s.REST(t, token, http.MethodGet, "/me", "").Want(http.StatusOK); s.events() != events {
		t.Error("a repeated import has changed something")
	}

	const passwords = "username,password\ndora,s3cret\n007,s3cret"
	s.post("?dry_run=true", passwords).Has(`"users_changed":2`, "new password").Lacks("s3cret")
	s.imports("", passwords, api.ImportCounts{UsersChanged: 2})
	if s.REST(t, token, http.MethodGet, "/me", "").Want(http.StatusUnauthorized); !s.canLogIn("007", "s3cret") {
		t.Error("the new password does not work")
	}
}

func TestEveryFaultIsNamedAndNothingIsStored(t *testing.T) {
	s := start(t)
	s.refuses("", "Roster\n\nUser name;Password;Groups;Roles;Disabled;Template;MCPTT ID\n"+
		"fine;s3cret;east\n"+
		"a/b;;;chief;maybe;hero\n"+
		";s3cret\n"+
		"eve;;#N/A;;;;sip:alice@mcx.example.org\n"+
		"FINE;other s3cret\n"+
		"4,91701E+12;********\n"+
		"gus;;north;;;;;south\n"+
		"Total: 6\n",
		"row 5, column A (User name): a username cannot hold '/'",
		`row 5, column D (Roles): there is no role "chief"`,
		`row 5, column E (Disabled): "maybe" is neither`,
		`row 5, column F (Template): there is no profile template "hero"`,
		"row 6, column A (User name): the username is empty",
		"row 7, column C (Groups): the cell shows a spreadsheet's error",
		"row 7, column G (MCPTT ID): the ID sip:alice@mcx.example.org belongs to the user alice",
		`row 8, column B (Password): the user "FINE" is also in row 4`,
		"row 9, column A (User name): a spreadsheet has rounded",
		"row 9, column B (Password): this is a mask",
		"row 10, column H: the row has more cells than the header",
		`row 11, column A (User name): "Total: 6" looks like a total`)
	s.refuses("", "dora,s3cret\n", "file: there is no header")
	s.refuses("", "username\ndora;s3cret\n", "row 2, column B: the row has more cells")
	s.refuses("", "username,name,full name\ndora,a,b", "row 1, column C (full name): column B also holds the display_name")
	s.refuses("", "username,services,groups\ndora,none,north", "row 2, column C (groups): a user without any service")
	s.refuses("?remove_memberships=true", "username\nalice", "file: there is no column named groups")
	s.refuses("?absent=delete", "username\n", "file: there is no row below the header")
	// These are found only after the users have been written.
	for _, query := range []string{"", "?dry_run=true"} {
		s.refuses(query, "username,groups\ndora,east\neve,sip:x@elsewhere.example", `row 3, column B (groups): "sip:x@elsewhere.example" is no group ID`)
		s.refuses(query, "username,roles\ndora,\nadmin,none", "file: this would leave no enabled administrator")
	}
}

func TestColumnsAndValuesAsPeopleWriteThem(t *testing.T) {
	s := start(t)
	report := s.imports("", "ID,Login *,First Name,Surname,Talk group 1,Talk group 2,Role,Active,Services,Shoe size\n"+
		"17,dora,Dora,\"van\nDam\",North,n/a,Dispatcher.,WAHR,MCPTT + MCData,39\n"+
		"17,Dora,,,south,-,,,,\n"+
		",,,,,,,,,a remark\n"+
		"18,=\"007\",,Bond,,,,No,,\n",
		api.ImportCounts{UsersCreated: 2, MembershipsAdded: 2})
	dora, id := s.user("dora"), csctest.ID("dora")
	if dora.DisplayName != "Dora van Dam" || dora.Disabled || dora.IDs() != (org.IDs{MCPTT: id, MCData: id}) || len(dora.Roles) != 1 || !s.user("007").Disabled {
		t.Errorf("got %+v", dora)
	}
	if want := "Passed over, as no field has that name: column A (ID), column J (Shoe size)."; !slices.Equal(report.Notes, []string{want}) {
		t.Errorf("got %q", report.Notes)
	}

	report = s.imports("", "username,id,disabled\ndora,dora2@mcx.example.org,\n007,,no", api.ImportCounts{UsersChanged: 2})
	s.hasMembers("south", "carol=Carol dispatcher=Dispatcher dora2=Dora van Dam")
	if len(report.Notes) != 2 || !strings.Contains(report.Notes[0], "lost radio: 007.") || s.user("dora").MCVideoID != "" {
		t.Errorf("got %q", report.Notes)
	}
}

func TestHowGroupsAreNamed(t *testing.T) {
	s := start(t)
	for _, group := range []string{`{"id":"b","display_name":"Station 4, B shift"}`, `{"id":"t1","display_name":"Twin"}`, `{"id":"t2","display_name":"twin"}`,
		`{"id":"x","display_name":"O'Hare"}`} {
		s.rest(http.MethodPost, "/groups", group).Want(http.StatusCreated)
	}
	s.rest(http.MethodPost, "/temporary-groups", `{"id":"patch","constituents":["t1","t2"]}`).Want(http.StatusCreated)
	s.refuses("", "username,groups\nbob,Twin;patch", `row 2, column B (groups): "Twin" may mean sip:t1@`, "row 2, column B (groups): sip:patch@mcx.example.org is a temporary group")

	const file = "username\tgroups\n" +
		"bob\tO’Hare,station 4,B Shift, T1\n" +
		"carol\teast; \"\"; \"Fire, West\"; unit_7; Пожарные\n" +
		"alice\t\"sip:east@mcx.example.org\nEast\nb@mcx.example.org\"\n"
	s.imports("", file, api.ImportCounts{UsersChanged: 3, GroupsCreated: 4, MembershipsAdded: 9})
	for group, want := range map[string]string{"b": "alice=Alice bob=Bob", "x": "bob=Bob", "t1": "bob=Bob",
		"east": "alice=Alice carol=Carol", "fire-west": "carol=Carol", "unit_7": "carol=Carol"} {
		s.hasMembers(group, want)
	}
	s.imports("", file, api.ImportCounts{UsersUnchanged: 3})
}

func TestWhatAFileDoesNotSayStays(t *testing.T) {
	s := start(t)
	s.rest(http.MethodPut, "/groups/north/members/dispatcher", `{"display_name":"Control","priority":9}`)
	s.imports("", "username,display_name,groups,roles\ndispatcher,Dee,north,", api.ImportCounts{UsersChanged: 1})
	s.hasMembers("north", "alice=Alice bob=Bob dispatcher=Control")
	s.hasMembers("south", "carol=Carol dispatcher=Dee")
	s.rest(http.MethodGet, "/groups/north/members/dispatcher", "").Has(`"priority":9`)
	if u := s.user("dispatcher"); len(u.Roles) != 1 || !u.HasPassword {
		t.Errorf("got %+v", u)
	}
}

func TestAnIDAndTheLastAdministratorsRoleChangeHands(t *testing.T) {
	s := start(t)
	s.imports("", "username,roles,id\nnewcomer,,sip:bob@mcx.example.org\nbob,,sip:robert@mcx.example.org\nadmin,none,\nchief,admin,",
		api.ImportCounts{UsersCreated: 2, UsersChanged: 2})
	s.admin = s.Token(t, "chief")
	s.hasMembers("north", "alice=Alice dispatcher=Dispatcher robert=Bob")
}

func TestManyGroupsInOneImport(t *testing.T) {
	s := start(t)
	var groups []string
	for i := range 150 { // more than a transaction leaves in the caches
		groups = append(groups, fmt.Sprint("g", i))
	}
	s.imports("", "username,groups\nbob,"+strings.Join(groups, ";"), api.ImportCounts{UsersChanged: 1, GroupsCreated: 150, MembershipsAdded: 150})
	s.hasMembers("g99", "bob=Bob")
	s.imports("", "username,name\nbob,Robert", api.ImportCounts{UsersChanged: 1})
	s.hasMembers("g99", "bob=Robert")
}

func TestRemoval(t *testing.T) {
	s := start(t)
	key := s.keys("south")[0].ID
	s.imports("?remove_memberships=true", "username,groups\ndispatcher,north\ncarol,", api.ImportCounts{UsersChanged: 2, MembershipsRemoved: 2})
	if s.hasMembers("south", ""); s.keys("south")[0].ID == key {
		t.Error("members left, and the key stayed")
	}

	const file = "username\ndispatcher\ncarol"
	key = s.keys("north")[0].ID
	report := s.imports("?absent=disable&max_changes=1", file, api.ImportCounts{UsersUnchanged: 2, UsersDisabled: 2})
	if !s.user("bob").Disabled || s.user("admin").Disabled || s.keys("north")[0].ID == key || len(report.Changes) != 1 || report.MoreChanges != 1 {
		t.Errorf("got %+v", report)
	}
	var rekeys int
	if err := s.DB.QueryRow(t.Context(), `SELECT count(*) FROM history WHERE detail LIKE '%was disabled%'`).Scan(&rekeys); err != nil || rekeys != 1 {
		t.Errorf("disabling two members made %d keys, %v", rekeys, err)
	}
	s.imports("?absent=disable", file, api.ImportCounts{UsersUnchanged: 2})

	s.imports("?absent=delete", file, api.ImportCounts{UsersUnchanged: 2, UsersDeleted: 2})
	s.rest(http.MethodGet, "/users/alice", "").Want(http.StatusNotFound)
	if s.hasMembers("north", "dispatcher=Dispatcher"); s.keys("north")[0].Reason != "a member was deleted" {
		t.Errorf("got %+v", s.keys("north"))
	}
}

func TestImportsAtOnceAddUpToOne(t *testing.T) {
	s := start(t)
	var mu sync.Mutex
	var users, groups int
	var all sync.WaitGroup
	for _, node := range []*csctest.Server{s.Server, s.Server, s.Node(t)} {
		all.Go(func() {
			report := csctest.JSON[api.ImportReport](site{node, t, s.admin}.post("", sample))
			mu.Lock()
			defer mu.Unlock()
			users, groups = users+report.UsersCreated, groups+report.GroupsCreated
			if report.Rows != 4 {
				t.Errorf("got %+v", report)
			}
		})
	}
	if all.Wait(); users != 2 || groups != 1 {
		t.Errorf("they created %d users and %d groups", users, groups)
	}
}

func TestAWorkbookInAForm(t *testing.T) {
	book := excelize.NewFile()
	defer book.Close()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	part, err := form.CreateFormFile("file", "roster.xlsx")
	for _, err := range []error{err,
		book.SetSheetRow("Sheet1", "B2", &[]any{"Username", "Password", "Groups"}),
		book.SetSheetRow("Sheet1", "B3", &[]any{4711, 1234, "north", "a remark"}),
		book.Write(part), form.Close(),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	s := start(t)
	s.Do(t, s.admin, http.MethodPost, api.Prefix+"/import", body.String(), "Content-Type: "+form.FormDataContentType()).
		Want(http.StatusOK).Has(`"memberships_added":1`, "column E.")
	if !s.canLogIn("4711", "1234") {
		t.Error("4711 cannot log in")
	}
}

func TestTheStreamEndsInAReportOrAProblem(t *testing.T) {
	s := start(t)
	last := func(file string) (event api.ImportEvent) {
		lines := bytes.Split(bytes.TrimSpace(s.post("/stream", file).Want(http.StatusOK).Has(`{"progress":`).Body), []byte("\n"))
		if err := json.Unmarshal(lines[len(lines)-1], &event); err != nil {
			t.Fatal(err)
		}
		return event
	}
	if event := last(sample); event.Report == nil || event.Report.ImportCounts != sampleCounts {
		t.Errorf("got %+v", event)
	}
	if event := last("username\na/b"); event.Problem == nil || event.Problem.Errors[0].Location != "row 2, column A (username)" {
		t.Errorf("got %+v", event)
	}
}
