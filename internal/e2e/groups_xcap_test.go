package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
)

const (
	gmsInfoNamespace = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	gmsBindInfo      = "?xmlns(mcpttgi=" + gmsInfoNamespace + ")"
)

// gmsGroup returns a group document that lets no member see the others.
func gmsGroup(id, settings string, members ...string) string {
	list := ""
	for _, member := range members {
		list += `<entry uri="` + member + `"/>`
	}
	return `<group xmlns="urn:oma:xml:poc:list-service" xmlns:gi="` + gmsInfoNamespace + `"><list-service uri="` + id + `">` +
		`<display-name>Test</display-name><list>` + list + `</list>` + settings + `</list-service></group>`
}

func gmsRequest(content string) string {
	return `<document xmlns="urn:3gpp:ns:mcpttGMOP:1.0" xmlns:gi="` + gmsInfoNamespace + `"><request>` + content + `</request></document>`
}

func gmsConstituents(ids ...string) string {
	return "<gi:constituent-MCPTT-group-IDs><gi:constituent-MCPTT-group-ID>" +
		strings.Join(ids, "</gi:constituent-MCPTT-group-ID><gi:constituent-MCPTT-group-ID>") +
		"</gi:constituent-MCPTT-group-ID></gi:constituent-MCPTT-group-IDs>"
}

func gmsTemporary(id string, constituents ...string) string {
	return gmsGroup(id, "<gi:protect-media>true</gi:protect-media><gi:on-network-temporary>"+gmsConstituents(constituents...)+"</gi:on-network-temporary>")
}

func gmsFormation(id string, constituents ...string) string {
	return gmsRequest("<group-regroup-creation>" + gmsTemporary(id, constituents...) + "</group-regroup-creation>")
}

func gmsMark(temporary string, constituents ...string) string {
	return `<gi:on-network-regrouped xmlns:gi="` + gmsInfoNamespace + `" temporary-MCPTT-group-ID="` + temporary +
		`" temporary-MCPTT-group-requestor="sip:someone@example.org">` + gmsConstituents(constituents...) + `</gi:on-network-regrouped>`
}

func gmsMarkPath(group, temporary string) string {
	return gmsPath(group) + "/~~/group/list-service/mcpttgi:on-network-regrouped%5B@temporary-MCPTT-group-ID=%22" + temporary + "%22%5D" + gmsBindInfo
}

var gmsWithoutMembers = gmsRequest("<get-excluding-memberlist/>")

func TestGroupIDsAreOfferedAndBothURIsAreOneResource(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token, home := s.Token(t, "dispatcher"), gmsHome+"my%20group.xml"
	var id string
	for _, unusable := range []string{"", "dummy", "sip:g@elsewhere.example", "tel:1", csctest.North} {
		refused := s.XCAP(t, token, "PUT", home, gmsGroup(unusable, ""), gmsGroupType).Want(409).Has("uniqueness-failure", "group/list-service/@uri")
		id = string(regexp.MustCompile(`<alt-value>(.*?)<`).FindSubmatch(refused.Body)[1])
	}
	s.XCAP(t, token, "PUT", home, strings.Replace(gmsGroup("", ""), ` uri=""`, "", 1), gmsGroupType).Want(409).Has("alt-value")
	s.XCAP(t, token, "PUT", home, `<list xmlns="urn:oma:xml:poc:list-service"/>`, gmsGroupType).Want(409).Has("schema-validation-error")
	s.XCAP(t, token, "PUT", gmsPath(id), gmsGroup(id, ""), gmsGroupType).Want(404)
	s.XCAP(t, token, "PUT", "org.openmobilealliance.groups/users/"+csctest.ID("bob")+"/g", gmsGroup(id, ""), gmsGroupType).Want(403)
	s.XCAP(t, token, "GET", "org.openmobilealliance.groups/global/index", "").Want(404)

	etag := s.XCAP(t, token, "PUT", home, gmsGroup(id, ""), gmsGroupType).Want(201).ETag()
	uris := []string{home, gmsPath(id), gmsPath(url.QueryEscape(id)), "org.openmobilealliance.groups/global/byGroup/" + id}
	for i, through := range uris {
		member := csctest.ID(fmt.Sprint("unit", i))
		etag = s.XCAP(t, token, "PUT", through+"/~~/group/list-service/list/entry%5B@uri=%22"+member+"%22%5D", `<entry uri="`+member+`"/>`,
			gmsElementType, "If-Match: "+etag).Want(201).ETag()
		for _, uri := range uris {
			if got := s.XCAP(t, token, "GET", uri, "").Want(200).Has(member).ETag(); got != etag {
				t.Errorf("%s has the ETag %s, not %s", uri, got, etag)
			}
		}
	}
	s.XCAP(t, token, "PUT", home, gmsGroup(csctest.ID("other"), ""), gmsGroupType).Want(409).Has("constraint-failure", "cannot change")
	s.XCAP(t, token, "PUT", gmsEntryPath(id, "x"), `<entry uri="x"/>`, gmsElementType).Want(409).Has("URI syntax error")
	s.XCAP(t, token, "POST", home, gmsWithoutMembers, gmsGroupType).Want(415)
	s.XCAP(t, s.Token(t, "bob"), "POST", home, gmsRequest(strings.Repeat("<a/>", 40_000)), gmsGMOPType).Want(413)
	s.XCAP(t, token, "POST", home, gmsRequest("<unknown/>"), gmsGMOPType).Want(400)
	s.XCAP(t, token, "POST", home, gmsRequest("<group-regroup-check/>"), gmsGMOPType).Want(409).Has("schema-validation-error")
	s.XCAP(t, token, "DELETE", gmsPath(id), "", "If-Match: "+etag).Want(200)
	s.XCAP(t, token, "GET", home, "").Want(404)

	var wg sync.WaitGroup
	statuses := make(chan int, 8)
	for range cap(statuses) {
		wg.Go(func() {
			statuses <- s.XCAP(t, token, "PUT", home, gmsGroup(id, ""), gmsGroupType, "If-None-Match: *").Status
		})
	}
	wg.Wait()
	counts := map[int]int{}
	for range cap(statuses) {
		counts[<-statuses]++
	}
	if counts[http.StatusCreated] != 1 || counts[http.StatusPreconditionFailed] != 7 {
		t.Errorf("one creation sent eight times at once gave %v", counts)
	}
}

func TestOtherProjectsGroupDocuments(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.GMS.OtherIDs = []string{"mcx.test", "tel"} })
	token, unread := s.Token(t, "dispatcher"), map[string]bool{}
	files, err := os.ReadDir(testenv.Shared(t, "reference/documents/gms"))
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		unread[file.Name()] = strings.HasSuffix(file.Name(), ".xml")
	}
	read := func(name string) string {
		unread[name] = false
		return string(testenv.ReadShared(t, "reference/documents/gms/"+name))
	}
	for _, name := range []string{"cims-group-three-services.xml", "openmcx-group-mcptt.xml", "openmcx-client-group-create.xml"} {
		sent := read(name)
		id := regexp.MustCompile(`list-service uri="(.*?)"`).FindStringSubmatch(sent)[1]
		s.XCAP(t, token, "PUT", gmsHome+name, sent, gmsGroupType).Want(201)
		s.REST(t, token, "PUT", "/groups/"+id+"/members/bob", `{"priority":1}`).Want(200)
		s.REST(t, token, "PATCH", "/groups/"+id, `{"owner":"Fire","allow_join":true}`).Want(200)
		edited := s.XCAP(t, token, "GET", gmsPath(id), "").Want(200).Has(">Fire<", csctest.ID("bob")).Body
		testenv.Valid(t, "gms/group.xsd", edited)
		// Only insertions: every tag and text that was sent is still there, in order.
		for rest, piece := edited, regexp.MustCompile(`[^<>]+`).FindAllString(sent, -1); len(piece) > 0; piece = piece[1:] {
			var found bool
			if _, rest, found = bytes.Cut(rest, []byte(piece[0])); !found {
				t.Fatalf("%s lost %q:\n%s", name, piece[0], edited)
			}
		}
		bare := s.XCAP(t, token, "POST", gmsPath(id), read("openmcx-gmop-get-excluding-memberlist.xml"), gmsGMOPType).Want(200).Has(">Fire<").Lacks("<list>", "<entry")
		testenv.Valid(t, "gms/group.xsd", bare.Body)
		s.XCAP(t, token, "DELETE", gmsHome+name, "").Want(200)
	}
	s.XCAP(t, token, "PUT", gmsHome+"invalid", read("vectorcore-group-invalid.xml"), gmsGroupType).Want(409).Has("schema-validation-error", "max-participant-count")

	s.REST(t, token, "POST", "/groups", `{"id":"team@mcx.test"}`).Want(201)
	s.REST(t, token, "POST", "/groups", `{"id":"ops@mcx.test"}`).Want(201)
	formed := s.XCAP(t, token, "POST", gmsHome+"t", read("openmcx-client-gmop-regroup-creation.xml"), gmsGMOPType).Want(200)
	testenv.Valid(t, "gms/group.xsd", formed.Body)
	s.REST(t, token, "PATCH", "/groups/temp-1@mcx.test", `{"display_name":"Patch"}`).Want(200)
	testenv.Valid(t, "gms/group.xsd", s.XCAP(t, token, "GET", gmsHome+"t", "").Want(200).Has(`>{"type":"chat"}</configuration>`, "Patch").Body)
	for name, left := range unread {
		if left {
			t.Errorf("%s was not tried", name)
		}
	}
}

func TestMarksAreSafeFromOrdinaryWrites(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token, patch, east := s.Token(t, "admin"), csctest.ID("patch"), csctest.ID("east")
	s.REST(t, token, "POST", "/groups", `{"id":"east"}`).Want(201)
	plain := string(s.XCAP(t, token, "GET", gmsPath(csctest.North), "").Body)
	s.XCAP(t, token, "PUT", gmsHome+"t", gmsTemporary(patch, csctest.North, csctest.South), gmsGroupType).Want(409).Has("on-network-temporary")
	s.XCAP(t, token, "POST", gmsHome+"t", gmsFormation("", csctest.North, csctest.South), gmsGMOPType).Want(409).Has("alt-value")
	s.XCAP(t, token, "POST", gmsHome+"t", gmsFormation(east, csctest.North, csctest.South), gmsGMOPType).Want(409).Has("alt-value")
	s.XCAP(t, token, "POST", gmsHome+"t", gmsFormation(patch, csctest.North, csctest.ID("unknown")), gmsGMOPType).Want(403)
	s.XCAP(t, token, "POST", gmsHome+east, gmsFormation(patch, csctest.North, csctest.South), gmsGMOPType).Want(409).Has("another name")
	s.XCAP(t, token, "POST", gmsHome+"t", gmsFormation(patch, csctest.North, csctest.South), gmsGMOPType).Want(200)

	marked := s.XCAP(t, token, "GET", gmsPath(csctest.North), "")
	temporary := s.XCAP(t, token, "GET", gmsPath(patch), "")
	for _, c := range []struct {
		method, path, body, contentType string
		status                          int
	}{
		{"PUT", gmsPath(csctest.North), plain, gmsGroupType, 409},
		{"PUT", gmsPath(csctest.North), strings.Replace(string(marked.Body), ">"+csctest.South, ">"+east, 1), gmsGroupType, 409},
		{"DELETE", gmsMarkPath(csctest.North, patch), "", gmsElementType, 409},
		{"DELETE", gmsPath(csctest.North), "", gmsGroupType, 409},
		{"PUT", gmsMarkPath(east, patch), gmsMark(patch, east), gmsElementType, 409},
		{"PUT", gmsPath(patch), gmsGroup(patch, ""), gmsGroupType, 409},
		{"PUT", gmsPath(patch), gmsTemporary(patch, csctest.North, east), gmsGroupType, 409},
		{"PUT", gmsPath(patch), strings.Replace(string(temporary.Body), ">true<", ">false<", 1), gmsGroupType, 409},
		{"POST", gmsHome + "u", gmsFormation(csctest.ID("second"), east, csctest.North), gmsGMOPType, 403},
		{"POST", gmsHome + "u", gmsFormation(csctest.ID("second"), east, patch), gmsGMOPType, 403},
	} {
		s.XCAP(t, token, c.method, c.path, c.body, c.contentType).Want(c.status)
	}
	s.REST(t, token, "DELETE", "/groups/north", "").Want(409)
	s.REST(t, token, "DELETE", "/groups/north/regrouping", "").Want(409)
	s.XCAP(t, token, "GET", gmsPath(east), "").Lacks("regrouped")
	s.XCAP(t, token, "PUT", gmsPath(csctest.North), string(marked.Body)+"\n", gmsGroupType, "If-Match: "+marked.ETag()).Want(200)
	if list := csctest.JSON[api.Page[api.GroupSummary]](s.REST(t, token, "GET", "/temporary-groups", "").Want(200)); len(list.Items) != 1 || len(list.Items[0].Constituents) != 2 {
		t.Errorf("the temporary groups are %+v", list)
	}
	s.REST(t, token, "DELETE", "/temporary-groups/patch", "", "If-Match: "+temporary.ETag()).Want(204)
	if after := s.XCAP(t, token, "GET", gmsPath(csctest.North), "").Body; string(after) != plain+"\n" {
		t.Errorf("the tear-down left\n%s", after)
	}
}

// The radios of a temporary group's constituents, and of a lost radio's groups, need new keys.
func TestAccountChangesReachTheGroups(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token := s.Token(t, "admin")
	s.REST(t, token, "POST", "/temporary-groups", `{"id":"patch","constituents":["north","south"]}`).Want(201)
	s.REST(t, token, "PUT", "/groups/north/members/bob", `{"priority":9}`).Want(200)
	bobs := "org.openmobilealliance.groups/users/" + csctest.ID("bob") + "/own"
	s.XCAP(t, token, "PUT", bobs, gmsGroup(csctest.ID("own"), ""), gmsGroupType).Want(201)
	rekeys := func(want, method, body string) {
		t.Helper()
		groups, keys, got := []string{"north", "south", "patch"}, map[string]string{}, ""
		for _, group := range groups {
			keys[group] = gmsCurrentKey(t, s.HTTP, token, group)
		}
		if answer := s.REST(t, token, method, "/users/bob", body); answer.Status/100 != 2 {
			answer.Want(200)
		}
		for _, group := range groups {
			if gmsCurrentKey(t, s.HTTP, token, group) != keys[group] {
				got += group + " "
			}
		}
		if got != want {
			t.Errorf("%s %s rekeyed %q, want %q", method, body, got, want)
		}
	}
	rekeys("", "PATCH", `{"display_name":"Robert"}`)
	rekeys("north patch ", "PATCH", `{"disabled":true}`)
	rekeys("north patch ", "PATCH", `{"disabled":false,"id":"`+csctest.ID("bob2")+`"}`)
	s.REST(t, token, "GET", "/groups/north/members/bob2", "").Want(200).Has("Robert", `"priority":9`).Lacks(csctest.ID("bob"))
	s.XCAP(t, token, "GET", bobs, "").Want(404)
	s.XCAP(t, token, "GET", gmsHome+csctest.ID("own"), "").Want(200)
	rekeys("north patch ", "DELETE", "")
	s.XCAP(t, token, "GET", gmsPath(csctest.North), "").Want(200).Lacks("bob")
}
