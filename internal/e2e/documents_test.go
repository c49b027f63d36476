package e2e

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
)

const (
	documentsAsXML = "Content-Type: application/xml"
	documentsNorth = "org.openmobilealliance.groups/global/byGroupID/" + csctest.North
	documentsKeys  = "org.3gpp.MCPTT-GKTP/global/byGroupID/" + csctest.North
)

func documentsAt(path string) string { return "/document?path=" + url.QueryEscape(path) }

func documentsHistory(t *testing.T, s *csctest.Server, token, query string) []api.Event {
	t.Helper()
	return csctest.JSON[api.Page[api.Event]](s.REST(t, token, "GET", "/history?"+query, "").Want(200)).Items
}

func documentsOf(e api.Event, route string) string { return fmt.Sprintf("/history/%d%s", e.ID, route) }

func TestDocumentsByREST(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, at := s.Token(t, "admin"), documentsAt(xcapDoc)
	latin := strings.Replace(xcapTwoEntries, "crew", "Z\xFCrich", 1)

	s.REST(t, admin, "POST", "/document/validate?path="+xcapDoc, latin, documentsAsXML).Want(200).Has(`"all"`, "Windows-1252")
	s.REST(t, admin, "GET", at, "").Want(404)
	created := csctest.JSON[api.SavedDocument](s.REST(t, admin, "PUT", at, latin, documentsAsXML, "If-None-Match: *").Want(201))
	if !created.Created || !created.Changed || !strings.Contains(created.Note, "Windows-1252") {
		t.Errorf("%+v", created)
	}
	s.XCAP(t, s.Token(t, "alice"), "GET", xcapDoc, "", "If-Match: "+created.ETag).Want(200).Has("Zürich")
	got := s.REST(t, admin, "GET", documentsAt(s.Root.URL()+xcapDoc), "").Want(200).Has("Zürich")
	if got.ETag() != created.ETag || got.Header.Get("Content-Type") != "application/resource-lists+xml" {
		t.Errorf("the headers are %v", got.Header)
	}
	s.REST(t, admin, "PUT", at, string(got.Body)).Want(200).Has(`"changed":false`)
	s.REST(t, admin, "PUT", at, xcapTwoEntries, documentsAsXML, `If-Match: "old"`).Want(412)
	s.REST(t, admin, "PUT", at, xcapLists("\n<entry/>"), documentsAsXML).Want(422).Has("/resource-lists/list/entry, line 2")
	s.REST(t, admin, "PUT", documentsAt(xcapList), xcapTwoEntries, documentsAsXML).Want(422).Has("whole document")
	s.REST(t, admin, "GET", "/documents?in=resource-lists&search=ALICE", "").Want(200).Has(xcapDoc).Lacks("groups")
	s.REST(t, admin, "GET", "/documents?limit=1000", "").Want(200).Has(xcapDoc, documentsNorth)

	// Without a path only the schema is checked, which knows nothing of uniqueness.
	twice := xcapLists(`<entry uri="a"/><entry uri="a"/>`)
	s.REST(t, admin, "POST", "/document/validate", twice, documentsAsXML).Want(200).Has(`"schema"`)
	s.REST(t, admin, "POST", "/document/validate?path="+xcapDoc, twice, documentsAsXML).Want(409)
	s.REST(t, admin, "POST", "/document/validate", xcapLists("<entry/>"), documentsAsXML).Want(422).Has("line 1")
	s.REST(t, admin, "POST", "/document/validate", "<html/>", documentsAsXML).Want(422).Has("no schema")

	// A rehearsed removal of a member leaves no trace, not even a new key.
	before := documentsHistory(t, s, admin, "limit=1")
	north := string(s.REST(t, admin, "GET", documentsAt(documentsNorth), "").Want(200).Body)
	s.REST(t, admin, "POST", "/document/validate?path="+documentsNorth, strings.Replace(north, "sip:bob@", "sip:carol@", 1), documentsAsXML).Want(200)
	if after := documentsHistory(t, s, admin, "limit=1"); !slices.Equal(before, after) {
		t.Errorf("the history went from %v to %v", before, after)
	}
	s.REST(t, admin, "GET", documentsAt(documentsKeys), "").Want(403)
	s.REST(t, admin, "PUT", documentsAt(documentsKeys), north, documentsAsXML).Want(403)

	s.REST(t, admin, "DELETE", at, "", `If-Match: "old"`).Want(412)
	s.REST(t, admin, "DELETE", at, "", "If-Match: "+created.ETag).Want(204)
	s.REST(t, admin, "DELETE", at, "").Want(404)
}

func TestHistoryOfADocument(t *testing.T) {
	s, alice := xcapStart(t)
	admin := s.Token(t, "admin")
	s.XCAP(t, alice, "PUT", xcapList+"/entry%5B3%5D", `<entry uri="sip:c@example.org"/>`, xcapAsEl).Want(201)
	s.REST(t, admin, "PUT", documentsAt(xcapDoc), xcapLists(""), documentsAsXML).Want(200)
	s.REST(t, admin, "DELETE", documentsAt(xcapDoc), "").Want(204)

	var events []api.Event
	for cursor, more := "", true; more; more = cursor != "" {
		page := csctest.JSON[api.Page[api.Event]](s.REST(t, admin, "GET", "/history?limit=3&document="+xcapDoc+"&cursor="+cursor, "").Want(200))
		events, cursor = append(events, page.Items...), page.Next
	}
	var story []string
	for _, e := range events {
		story = append(story, e.Actor+" "+e.Route+" "+e.Action)
	}
	if want := []string{"admin rest delete", "admin rest change", "alice xcap change", "alice xcap create"}; !slices.Equal(story, want) {
		t.Fatalf("the history is %q", story)
	}
	deleted, emptied, added, created := events[0], events[1], events[2], events[3]
	at := func(e api.Event) string { return url.QueryEscape(e.At.Format(time.RFC3339Nano)) }
	for query, want := range map[string][]api.Event{
		"actor=alice&kind=document":                    {added, created},
		"route=rest&subject=" + xcapDoc:                {deleted, emptied},
		"search=RESOURCE-lists&limit=1":                {deleted},
		"search=resource_lists":                        {},
		"since=" + at(added) + "&until=" + at(deleted): {emptied, added},
	} {
		if got := documentsHistory(t, s, admin, query); !slices.Equal(got, want) {
			t.Errorf("%s: %v", query, got)
		}
	}
	s.REST(t, admin, "GET", "/history?cursor=YQ", "").Want(422)

	s.REST(t, admin, "GET", documentsOf(created, "/document"), "").Want(200).Has(xcapTwoEntries)
	s.REST(t, admin, "GET", documentsOf(created, "/document?side=before"), "").Want(404)
	for route, want := range map[string][2]int{
		documentsOf(added, "/difference"):                               {1, 0},
		documentsOf(created, "/difference"):                             {6, 0},
		documentsOf(deleted, "/difference"):                             {0, 3},
		documentsOf(created, fmt.Sprint("/difference?from=", added.ID)): {0, 1},
	} {
		if d := csctest.JSON[api.Difference](s.REST(t, admin, "GET", route, "").Want(200)); [2]int{d.Added, d.Removed} != want {
			t.Errorf("%s: %+v", route, d)
		}
	}

	s.REST(t, admin, "POST", documentsOf(deleted, "/restore"), "").Want(201)
	s.XCAP(t, alice, "GET", xcapDoc, "").Want(200).Has(xcapLists(""))
	s.REST(t, admin, "POST", documentsOf(added, "/restore"), "", "If-Match: "+emptied.ETag).Want(412)
	restored := s.REST(t, admin, "POST", documentsOf(added, "/restore?side=before"), "").Want(200)
	s.XCAP(t, alice, "GET", xcapDoc, "", "If-Match: "+restored.ETag()).Want(200).Has(xcapTwoEntries)
	if e := documentsHistory(t, s, admin, "limit=1")[0]; e.Detail != fmt.Sprint("restored the version before change ", added.ID) || e.ETag == created.ETag {
		t.Errorf("the restore is recorded as %+v", e)
	}
	s.REST(t, admin, "POST", documentsOf(documentsHistory(t, s, admin, "kind=key")[0], "/restore"), "").Want(422)
	s.REST(t, admin, "GET", "/history/999999", "").Want(404)
}

func TestDispatchersRestoreGroups(t *testing.T) {
	s, alice := xcapStart(t)
	admin, bob := s.Token(t, "admin"), s.Token(t, "bob")
	dispatcher := s.ScopedToken(t, "dispatcher", auth.ScopeDispatch)
	key := func() string {
		return csctest.JSON[api.GroupKeys](s.REST(t, admin, "GET", "/groups/"+csctest.North+"/keys", "").Want(200)).Keys[0].ID
	}
	latest := func() api.Event { return documentsHistory(t, s, dispatcher, "group="+csctest.North)[0] }

	keys := []string{key()}
	s.REST(t, dispatcher, "DELETE", "/groups/"+csctest.North+"/members/"+csctest.ID("bob"), "").Want(204)
	keys = append(keys, key())
	removal := latest()
	s.REST(t, dispatcher, "GET", documentsOf(removal, "/difference"), "").Want(200).Has(`"added":0`, csctest.ID("bob"))
	s.REST(t, dispatcher, "POST", documentsOf(removal, "/restore?side=before"), "").Want(200)
	s.XCAP(t, bob, "GET", documentsNorth, "").Want(200)
	if slices.Index(keys, key()) == 0 {
		t.Error("the old key came back with the old document")
	}
	s.REST(t, dispatcher, "POST", documentsOf(removal, "/restore"), "").Want(200)
	s.XCAP(t, bob, "GET", documentsNorth, "").Want(403)
	if keys = append(keys, key()); slices.Index(keys, keys[2]) != 2 {
		t.Error("a member left by a restore, and the key stayed")
	}

	s.REST(t, dispatcher, "DELETE", "/groups/"+csctest.North, "").Want(204)
	s.REST(t, dispatcher, "POST", documentsOf(latest(), "/restore"), "").Want(201)
	s.XCAP(t, alice, "GET", "org.3gpp.mcptt.user-profile/users/"+csctest.ID("alice")+"/mcptt-user-profile-1.xml", "").Want(200).Has(csctest.North)
	if slices.Contains(keys, key()) {
		t.Error("the old key came back with the deleted group")
	}
	home := "org.openmobilealliance.groups/users/" + csctest.ID("gms") + "/" + csctest.North
	if byHome := documentsHistory(t, s, admin, "document="+home); len(byHome) != 6 || byHome[0] != latest() {
		t.Errorf("by its other URI the group has the history %v", byHome)
	}

	for _, e := range documentsHistory(t, s, dispatcher, "") {
		if e.Group == "" {
			t.Errorf("a dispatcher sees %+v", e)
		}
	}
	private := documentsHistory(t, s, admin, "document="+xcapDoc)[0]
	for _, route := range []string{"", "/document", "/difference"} {
		s.REST(t, dispatcher, "GET", documentsOf(private, route), "").Want(404)
	}
	s.REST(t, dispatcher, "GET", documentsOf(removal, fmt.Sprint("/difference?from=", private.ID)), "").Want(404)
	s.REST(t, dispatcher, "POST", documentsOf(private, "/restore"), "").Want(404)
	s.REST(t, dispatcher, "GET", documentsAt(xcapDoc), "").Want(403)
	s.REST(t, alice, "GET", "/history", "").Want(403)
}

// A version from before or during a regrouping must neither undo nor redo half of it.
func TestRestoreLeavesRegroupingAlone(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, patch := s.Token(t, "admin"), csctest.ID("patch")
	latest := func(group string) api.Event { return documentsHistory(t, s, admin, "kind=document&group="+group)[0] }
	restore := func(e api.Event) *csctest.Response { return s.REST(t, admin, "POST", documentsOf(e, "/restore"), "") }
	north := func() *csctest.Response { return s.REST(t, admin, "GET", "/groups/"+csctest.North, "").Want(200) }

	alone := latest(csctest.North)
	s.REST(t, admin, "POST", "/temporary-groups", fmt.Sprintf(`{"id":%q,"constituents":[%q,%q]}`, patch, csctest.North, csctest.South)).Want(201)
	joined, formed := latest(csctest.North), latest(patch)
	restore(alone).Want(422).Has("temporary group")
	north().Has(patch)

	s.REST(t, admin, "DELETE", "/temporary-groups/"+patch, "").Want(204)
	restore(joined).Want(422).Has("temporary group")
	north().Lacks(patch)
	restore(formed).Want(422).Has("temporary group")
	s.REST(t, admin, "GET", "/groups/"+patch, "").Want(404)
}

func TestRestoreOfATemplateReachesItsUsers(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	const template = "org.3gpp.mcptt.user-profile/global/templates/responder.xml"
	admin, alice := s.Token(t, "admin"), s.Token(t, "alice")
	profile := func() *csctest.Response {
		return s.XCAP(t, alice, "GET", "org.3gpp.mcptt.user-profile/users/"+csctest.ID("alice")+"/mcptt-user-profile-1.xml", "").Want(200)
	}
	builtIn := string(s.REST(t, admin, "GET", documentsAt(template), "").Want(200).Body)
	for _, name := range []string{"first", "second"} {
		s.REST(t, admin, "PUT", documentsAt(template), strings.Replace(builtIn, "<Common", "<!--"+name+"--><Common", 1), documentsAsXML).Want(200)
	}
	profile().Has("<!--second-->")
	s.REST(t, admin, "POST", documentsOf(documentsHistory(t, s, admin, "document="+template)[1], "/restore"), "").Want(200)
	profile().Has("<!--first-->")
}
