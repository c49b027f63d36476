package console_test

import (
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
)

// crawl follows the links of the console, a few of each shape, and wants each to work.
func crawl(b *browser, check func(page), more ...string) (paths []string) {
	b.t.Helper()
	const perShape = 4
	queue, seen, shapes := []string{b.base + "/"}, map[string]bool{}, map[string]int{}
	for _, path := range more {
		queue = append(queue, b.base+path)
	}
	for ; len(queue) > 0; queue = queue[1:] {
		p := b.send("GET", queue[0], nil).want(200)
		paths = append(paths, p.Request.URL.Path)
		if !strings.HasPrefix(p.Header.Get("Content-Type"), "text/html") {
			continue
		}
		if check != nil {
			check(p)
		}
		for _, n := range elements(p.root, "a", "link", "script", "img", "form") {
			to := p.resolve(value(n, "href") + value(n, "src") + value(n, "action"))
			to.Fragment = ""
			if !strings.HasPrefix(to.String(), b.base+"/") {
				b.t.Fatalf("%s points outside, to %s", p.Request.URL, to)
			}
			shape := to.Path + strings.Join(slices.Sorted(maps.Keys(to.Query())), " ")
			if n.Data != "form" && !seen[to.String()] && shapes[shape] < perShape && !strings.Contains(to.Path, "/idms/") {
				seen[to.String()], queue = true, append(queue, to.String())
				shapes[shape]++
			}
		}
	}
	return paths
}

func groupOf(t *testing.T, s *csctest.Server, id string) api.Group {
	t.Helper()
	return csctest.JSON[api.Group](s.REST(t, s.Token(t, "admin"), "GET", "/groups/"+id, "").Want(200))
}

func TestUsersTextStaysText(t *testing.T) {
	t.Parallel()
	const hostile = `"'><blink onclick=x>{{.}}&amp;`
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	inert := func(p page) {
		t.Helper()
		if len(elements(p.root, "blink")) > 0 || strings.Contains(p.body, "ZgotmplZ") {
			t.Fatalf("%s took a user's text for markup", p.Request.URL)
		}
	}
	const name = `<blink>&a=b#?%41"`
	for _, p := range []page{
		b.open("/users/new").press("Create", "username", name, "display_name", hostile).want(200, hostile, "Created "+name),
		b.open("/groups/new").press("Create", "display_name", hostile, "id", "a", "members", name+"\nalice").want(200, hostile, "2 members"),
		b.open("/group?id=a").press("Add members", "members", hostile+"x").want(422, hostile).holds("Add members", "members", hostile+"x"),
		b.open("/group/settings?id=a").press("Delete").want(200, hostile),
		b.open("/import").press("Preview", "file", "username,<blink>\n<blink>x,y\n").want(200, "<blink>x"),
		b.open("/patches").press("Patch ticked", "group", csctest.ID("a"), "group", csctest.ID("south")).press("Patch together").want(200, hostile),
		b.open("/aliases").press("Create", "id", "engine-7").want(200),
		b.open("/user?name=" + url.QueryEscape(hostile)).want(404),
	} {
		inert(p)
	}
	paths := crawl(b, inert, "/find?search=blink", "/users?search="+url.QueryEscape(hostile), "/export")
	for _, want := range []string{"/group/member", "/group/keys", "/group/history", "/user/profile", "/user/radio", "/user/history", "/change", "/template", "/services", "/subscriptions", "/alias", "/device"} {
		if !slices.Contains(paths, want) {
			t.Errorf("no link led to %s", want)
		}
	}
}

func TestDispatchersSeeOnlyWhatTheyMayUse(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "dispatcher")
	crawl(b, nil, "/find?search=a") // so no link leads to a refusal
	for _, path := range []string{"/users", "/users/new", "/user?name=alice", "/user/radio?name=alice", "/import", "/export", "/subscriptions", "/templates", "/aliases", "/devices", "/services", "/suggest?of=users"} {
		b.open(path).want(403).lacks("Alice")
	}
	_, _, fields := b.open("/").form("Log out")
	for _, action := range []string{"lost", "disable", "enable", "delete", "save"} {
		b.post(s.URL+"/user?name=alice", url.Values{"csrf": fields["csrf"], "do": {action}, "confirmed": {"yes"}, "password": {"taken over"}}).want(403)
	}
	s.REST(t, s.Token(t, "admin"), "GET", "/users/alice", "").Want(200).Has(`"disabled":false`)
	b.open("/group?id=north").press("Add members", "members", "carol").want(200, "Added carol", "Carol")
	b.open("/history").want(200, "dispatcher · Console")
}

func TestGroupSettings(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	const settings = "/group/settings?id=north"
	before := s.REST(t, s.Token(t, "admin"), "GET", "/groups/north", "").ETag()
	b.open(settings).press("Save").want(200, "Saved")
	if after := s.REST(t, s.Token(t, "admin"), "GET", "/groups/north", "").ETag(); after != before {
		t.Error("saving an untouched form changed the group")
	}
	b.open(settings).press("Save", "priority", "999", "owner", "Fire").want(422, "255").holds("Save", "priority", "999").holds("Save", "owner", "Fire")
	b.open(settings).press("Save", "priority", "many").want(422, "not a number")
	b.open(settings).press("Save", "services", "").want(422, "at least one")

	mine, theirs := b.open(settings), logIn(t, s, "dispatcher").open(settings)
	theirs.press("Save", "hang_time_seconds", "7", "allow_join", "", "voice_encodings", "EVS\r\nAMR-WB\r\n").want(200, "Saved")
	mine = mine.press("Save", "priority", "42").want(412, "Somebody else").holds("Save", "priority", "42").holds("Save", "hang_time_seconds", "7")
	mine = mine.press("Save").want(200, "Saved")
	if g := groupOf(t, s, "north"); *g.Priority != 42 || *g.HangTimeSeconds != 7 || *g.AllowJoin || !slices.Equal(g.VoiceEncodings, []string{"EVS", "AMR-WB"}) {
		t.Errorf("the two edits did not both hold: %+v", g)
	}
	mine.press("Save", "priority", "").want(200)
	if g := groupOf(t, s, "north"); g.Priority != nil {
		t.Errorf("the emptied priority is %d", *g.Priority)
	}
}

func TestMembersKeysAndRestore(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	north := b.open("/group?id=north")
	north.press("Add members", "members", "carol, karol").want(422, "no user “karol”").lacks("Carol")
	north.press("Search", "search", "ALI").want(200, "Alice").lacks("Bob")
	north.follow("Edit").press("Save", "receive_only", "on").want(200, "Listens only")

	question := north.press("Remove ticked", "member", csctest.ID("bob")).want(200, "Remove bob from")
	question.follow("Cancel").want(200, "Bob")
	question.press("Remove").want(200, "Removed bob").lacks("Bob")
	b.open("/group/keys?id=north").press("Replace", "compromised", "on").want(200, "withdrawn now").press("Replace").want(200, "has a new key", "admin asked for it")

	removal := b.open("/group/history?id=north").follow("Removed bob").want(200, "Member bob").lacks("<entry")
	removal.follow("Show XML").want(200, "<entry")
	stale := removal.press("Undo").want(200, "Added", "Member bob")
	north.press("Add members", "members", "Carol").want(200, "Added carol")
	stale.press("Restore").want(412).press("Restore the version before").want(200, "Member carol").press("Restore").want(200, "Restored North", "Bob").lacks("Carol")

	b.open("/group/settings?id=north").press("Delete").press("Delete").want(200, "Deleted")
	b.open("/").follow("Deleted").press("Undo").press("Restore").want(200, "Restored north", "Alice")
}

func TestPatches(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "dispatcher")
	// A tick outlives the next search.
	review := b.open("/patches").press("Search", "group", csctest.ID("north"), "search", "south").holds("Search", "group", csctest.ID("north")).press("Patch ticked")
	review.press("Patch together", "name", "Flood").want(422, "at least two").holds("Patch together", "name", "Flood")
	patches := review.press("Patch together", "name", "Flood", "partners", csctest.ID("south")).want(200, "Patched 2 groups together as Flood")
	if groupOf(t, s, "south").RegroupedInto == "" {
		t.Error("south is not patched")
	}
	crawl(b, nil)
	patches.press("Tear down").press("Tear down").want(200, "Tore down Flood", "No groups are patched")
}

func TestLiveCounts(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	s.Radio(t, "alice")
	for _, p := range []page{
		b.open("/group/settings?id=north").press("Save", "priority", "9"),
		b.open("/group/keys?id=north").press("Replace").press("Replace"),
		b.open("/user/profile?name=alice").press("Save", "priority", "9"),
		b.open("/services").press("Save", "queue_depth", "9"),
	} {
		var watch string
		for _, n := range elements(elements(p.want(200).root, "main")[0], "span") {
			if watch = value(n, "data-watch"); watch != "" {
				break
			}
		}
		csctest.Eventually(t, "an acknowledgement of "+watch, func() bool {
			var counts []*api.Spread
			if err := json.Unmarshal([]byte(b.open("/live?watch=group+gone&watch="+url.QueryEscape(watch)).want(200).body), &counts); err != nil || counts[0] != nil {
				t.Fatalf("the counts are %v: %v", counts, err)
			}
			return counts[1] != nil && *counts[1] == api.Spread{Subscribers: 1, Acknowledged: 1}
		})
	}
}

func TestUserFromLostRadioToDeletion(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	taken := b.open("/users/new").press("Create", "username", "alice", "display_name", "Another", "password", "a secret phrase").want(409).holds("Create", "display_name", "Another")
	if strings.Contains(taken.body, "a secret phrase") {
		t.Error("the password came back in the page")
	}
	radio := s.Radio(t, "alice")
	alice := b.open("/user?name=alice").press("Save", "roles", "dispatcher", "services", "mcptt").want(200, "Saved").holds("Save", "roles", "dispatcher")
	alice = alice.press("Save", "roles", "").want(200).holds("Save", "roles", "")
	alice = alice.press("Add to group", "group", "south").want(200, "Added Alice to")
	alice = alice.press("Radio lost").press("Shut").want(200, "shut out", "Disabled", "Not logged in anywhere", "Give them the new ID")
	if radio.AwaitStop() == nil {
		t.Error("the radio stopped without a reason")
	}
	alice = alice.press("Enable", "password", csctest.Password).want(200, "Enabled Alice", "South").lacks("Disabled", csctest.ID("alice"))
	alice.press("Remove").press("Remove").want(200, "Removed").press("Delete").press("Delete").want(200, "Deleted Alice")
	s.Token(t, "bob")
	b.open("/user?name=bob").press("End").press("End").want(200, "Not logged in anywhere")
	b.open("/user?name=admin").press("Disable").press("Disable").want(409, "admin")
}

func TestTemplatesReachTheRadiosPage(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	const permission, served = "allow-private-call", "Allow private call"
	medic := b.open("/templates").press("Create", "name", "medic").want(200, "Created")
	medic.press("Save", "priority", "").want(422, "needs a number")
	medic.press("Save", "participant_type", "paramedic", permission, "").want(200, "Saved")
	profile := b.open("/user/profile?name=bob").press("Save", "template", "medic").want(200, "Saved")
	profile.follow("What the radio gets").want(200, "paramedic", served+"no").lacks("</").follow("Show XML").want(200, "</")
	profile = profile.press("Save", "participant_type", "doctor", permission, "allowed").want(200)
	profile.follow("What the radio gets").want(200, "doctor", served+"yes")
	profile.press("Save", "participant_type", "", permission, "").want(200).follow("What the radio gets").want(200, "paramedic", served+"no")
	b.open("/user/profile?name=bob").press("Save", "template", "").want(200).holds("Save", "template", "responder")
	b.open("/template?name=medic").press("Delete").press("Delete").want(200, "Deleted the template medic")
}

func TestImportStoresOnlyWhatWasPreviewed(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	exists := func(name string, status int) {
		t.Helper()
		s.REST(t, s.Token(t, "admin"), "GET", "/users/"+name, "").Want(status)
	}
	const roster = "Username;Full name;Groups;Password\r\nzoe;Zo\xeb Br\xfchl;Engine 7;a secret phrase\r\n"
	b.open("/import").press("Preview", "file", "username,roles\nzoe,king\n").want(422, "row 2, column B")
	preview := b.open("/import").press("Preview", "file", roster).want(200, "Engine 7", "Full name")
	if strings.Contains(preview.body, "secret phrase") {
		t.Error("the preview holds a password")
	}
	preview.press("Import", "absent", "delete").want(200, "nothing was imported yet", "deleted")
	preview.press("Import", "file", "username\nyan\n").want(200, "nothing was imported yet", "yan")
	preview.press("Import", "upload", "AAAA").want(422, "Choose a file")
	exists("zoe", 404)
	preview.press("Import").want(200, "1 user created", "Zoë Brühl")
	exists("alice", 200)
	exists("yan", 404)
	if file := b.open("/import").press("Download", "separator", "semicolon"); !strings.Contains(file.body, "zoe;") || !strings.HasPrefix(file.Header.Get("Content-Disposition"), "attachment") {
		t.Errorf("the export is %q", file.body)
	}
}

func TestAliasesAndDevices(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	alias := b.open("/aliases").press("Create", "id", "engine-7").press("Save", "users", "bob", "max_activations", "2").want(200, "Saved").holds("Save", "max_activations", "2")
	b.open("/user/radio?name=bob").want(200, "engine-7")
	b.open("/aliases").want(200, "engine-7")
	alias.press("Delete").press("Delete").want(200, "no aliases")

	const served = "/user/radio?name=bob&device=urn:gsma:imei:35875810-123456-0"
	b.open("/devices").press("Create", "name", "vans", "radios", "3587").want(422, "“3587” is no IMEI").holds("Create", "radios", "3587")
	vans := b.open("/devices").press("Create", "name", "vans", "radios", "35875810-100000-199999\r\n490154203237518\r\n").want(200, "Created")
	vans.holds("Save", "radios", "35875810-100000-199999\r\n49015420-323751").press("Save", "plmn", "26201").want(200, "Saved")
	b.open(served).follow("Initial").want(200, "26201")
	vans.follow("Voice").press("Save", "max_group_calls", "7").want(200, "Saved").holds("Save", "max_group_calls", "7")
	b.open("/devices").want(200, "2 listed").follow("vans").press("Delete").press("Delete").want(200, "Deleted the set vans")
	b.open(served).follow("Initial").want(200).lacks("26201")
}

// The forms name the API's fields as text, so each must be shown to save as it is.
func TestUntouchedFormsSave(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	b := logIn(t, s, "admin")
	for _, path := range []string{"/services", "/services?service=mcvideo", "/services?service=mcdata", "/template?name=dispatcher",
		"/device?name=default", "/device?name=default&service=mcvideo", "/user?name=bob", "/user/profile?name=bob", "/group/member?id=north&member=bob"} {
		b.open(path).press("Save").want(200, "Saved")
	}
	for _, path := range []string{"/group", "/user", "/change", "/change?id=0", "/template", "/alias", "/device", "/group/member?id=north", "/services?service=x", "/users?cursor=%00", "/history?hours=99999999999"} {
		if p := b.open(path); p.StatusCode >= 500 {
			t.Errorf("%s has status %d", path, p.StatusCode)
		}
	}
}
