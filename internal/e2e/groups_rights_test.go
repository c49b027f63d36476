package e2e

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/subscriber"
)

// gmsRulesFor lets one member see the list, and names another in a rule that grants nothing.
func gmsRulesFor(lister, named string) string {
	return `<ruleset xmlns="urn:ietf:params:xml:ns:common-policy">` +
		`<rule id="a"><conditions><identity><one id="` + lister + `"/></identity></conditions>` +
		`<actions><gi:on-network-allow-getting-member-list>true</gi:on-network-allow-getting-member-list></actions></rule>` +
		`<rule id="b"><conditions><identity><many><except id="` + named + `"/></many></identity></conditions></rule></ruleset>`
}

func TestEveryRoleAgainstEveryGroupOperation(t *testing.T) {
	t.Parallel()
	const partnerGMS, visitor, partnerPatch = "sip:gms@police.example", "sip:visitor@police.example", "sip:patch@police.example"
	s := csctest.Start(t, func(c *server.Config) { c.SIP.MCXServers = []string{csctest.ID("listed") + "=127.0.0.1"} })
	admin, agent := s.Token(t, "admin"), gmsAgent(t, s.SIPAddr)
	police := csctest.Start(t, func(c *server.Config) { c.Domain = "police.example" })
	gmsBefriend(t, gmsSystemOf(t, s), gmsSystemOf(t, police), police.URL)
	s.REST(t, admin, "POST", "/users", `{"username":"owner"}`).Want(201)
	s.REST(t, admin, "PUT", "/partners/distant", `{"domains":["distant.example"],"xcap_root":"`+police.URL+`","sip_address":"`+police.SIPAddr+
		`","kms_uri":"kms.distant.example","peers":["cert:distant.example"]}`).Want(200)

	g, second, patch, hidden := csctest.ID("g"), csctest.ID("second"), csctest.ID("patch"), csctest.ID("hidden")
	doc := gmsGroup(g, gmsRulesFor(csctest.ID("bob"), hidden), csctest.ID("alice"), csctest.ID("bob"), hidden, visitor)
	home := "org.openmobilealliance.groups/users/" + csctest.ID("owner") + "/g"
	form := func() { s.XCAP(t, admin, "POST", gmsHome+"t", gmsFormation(patch, g, second), gmsGMOPType).Want(200) }
	mark := func() {
		s.XCAP(t, "", "PUT", gmsMarkPath(g, partnerPatch), gmsMark(partnerPatch, g), gmsElementType, "X-3GPP-Asserted-Identity: "+partnerGMS).Want(201)
	}
	reset := func() {
		s.REST(t, admin, "DELETE", "/groups/g/regrouping", "")
		for _, id := range []string{patch, g, csctest.ID("new")} {
			s.XCAP(t, admin, "DELETE", gmsPath(id), "")
		}
		s.XCAP(t, admin, "PUT", home, doc, gmsGroupType).Want(201)
	}
	s.REST(t, admin, "POST", "/groups", `{"id":"second"}`).Want(201)

	type role struct{ token, asserted, user string }
	roles := map[string]role{
		"anonymous":    {},
		"impostor":     {asserted: "sip:gms@distant.example"},
		"stranger":     {token: s.Token(t, "carol")},
		"member":       {token: s.Token(t, "alice")},
		"unscoped":     {token: s.ScopedToken(t, "alice", auth.ConfigScopes|auth.KeyScopes)},
		"lister":       {token: s.Token(t, "bob")},
		"owner":        {token: s.Token(t, "owner")},
		"dispatcher":   {token: s.ScopedToken(t, "dispatcher", auth.ScopePTTGroups)},
		"console":      {token: s.ScopedToken(t, "dispatcher", auth.ScopeDispatch)},
		"admin":        {token: s.ScopedToken(t, "admin", auth.ScopeAdmin)},
		"admins-radio": {token: s.ScopedToken(t, "admin", auth.GroupScopes)},
		"server":       {token: s.Token(t, csctest.MCXServer)},
		"listed":       {asserted: csctest.ID("listed")},
		"partner":      {asserted: partnerGMS},
		"visitor":      {asserted: partnerGMS, user: visitor},
		"outsider":     {asserted: partnerGMS, user: "sip:outsider@police.example"},
		"stolen":       {asserted: "sip:unlisted@example.org", user: csctest.ID("bob")},
	}
	type operation func(role) (status int, body string)
	viaXCAP := func(method, path, body, contentType string) operation {
		return func(r role) (int, string) {
			headers := []string{contentType}
			if r.asserted != "" {
				headers = append(headers, `X-3GPP-Asserted-Identity: "`+cmp.Or(r.user, r.asserted)+`"`)
			}
			answer := s.XCAP(t, r.token, method, path, body, headers...)
			return answer.Status, string(answer.Body)
		}
	}
	viaSIP := func(entry string) operation {
		return func(r role) (int, string) {
			return gmsFetch(t, agent, subscriber.Request{URI: csctest.ID("gms"), Entries: []string{entry}, Asserted: r.asserted,
				Info: mcbody.Info{AccessToken: r.token, CallingUserID: r.user}})
		}
	}
	viaREST := func(method, path, body string) operation {
		return func(r role) (int, string) {
			answer := s.REST(t, r.token, method, path, body, "X-3GPP-Asserted-Identity: "+r.asserted)
			return answer.Status, string(answer.Body)
		}
	}
	const (
		managers = "admin dispatcher "
		writers  = managers + "owner "
		seers    = writers + "server listed lister "
		readers  = seers + "member visitor "
		keyed    = "member lister visitor"
	)
	regroup := func(operation string) string {
		return gmsRequest("<group-regroup-" + operation + ">" + gmsMark(partnerPatch, g) + "</group-regroup-" + operation + ">")
	}
	for _, c := range []struct {
		name    string
		prepare func()
		do      operation
		// allowed get 2xx with shows in the body, and all others 401 or 403.
		allowed, shows string
		reads          bool
	}{
		{"read", nil, viaXCAP("GET", gmsPath(g), "", gmsGroupType), readers, ">Test<", true},
		{"read in the users tree", nil, viaXCAP("GET", home, "", gmsGroupType), readers, ">Test<", true},
		{"read an attribute", nil, viaXCAP("GET", gmsPath(g)+"/~~/group/list-service/@uri", "", gmsGroupType), readers, g, true},
		{"read without members", nil, viaXCAP("POST", gmsPath(g), gmsWithoutMembers, gmsGMOPType), readers, ">Test<", true},
		{"subscribe", nil, viaSIP(gmsPath(g)), readers, "new-etag", true},
		{"subscribe by the alias", nil, viaSIP("org.openmobilealliance.groups/global/byGroup/" + g), readers, "new-etag", true},
		{"subscribe to the list", nil, viaSIP(gmsPath(g) + "/~~/group/list-service/list"), readers, "<entry", true},
		{"subscribe to keys", nil, viaSIP(gmsKeysPath(g)), keyed, ":GKTP ", true},
		{"get keys by HTTP", nil, viaXCAP("GET", gmsKeysPath(g), "", gmsGroupType), "", "", true},
		{"put keys", nil, viaXCAP("PUT", "org.3gpp.MCPTT-GKTP/global/byGroupID/"+g, doc, gmsGroupType), "", "", true},
		{"read a temporary group", form, viaXCAP("GET", gmsPath(patch), "", gmsGroupType), managers + "server listed " + keyed, second, true},
		{"subscribe to its keys", form, viaSIP(gmsKeysPath(patch)), keyed, ":GKTP ", true},
		{"create", nil, viaXCAP("PUT", gmsHome+"new", gmsGroup(csctest.ID("new"), ""), gmsGroupType), managers, "", false},
		{"create in the owner's directory", nil, viaXCAP("PUT", home+"2", gmsGroup(csctest.ID("new"), ""), gmsGroupType), "admin", "", false},
		{"replace", nil, viaXCAP("PUT", gmsPath(g), gmsGroup(g, ""), gmsGroupType), writers, "", false},
		{"rename", nil, viaXCAP("PUT", gmsPath(g)+"/~~/group/list-service/display-name", "<display-name>x</display-name>", gmsElementType), writers, "", false},
		{"delete", nil, viaXCAP("DELETE", gmsPath(g), "", gmsGroupType), writers, "", false},
		{"form", nil, viaXCAP("POST", gmsHome+"t", gmsFormation(patch, g, second), gmsGMOPType), managers, "ETag", false},
		{"tear down", form, viaXCAP("DELETE", gmsPath(patch), "", gmsGroupType), managers, "", false},
		{"check", nil, viaXCAP("POST", gmsMarkPath(g, partnerPatch), regroup("check"), gmsGMOPType), "partner", "", true},
		{"notify", nil, viaXCAP("POST", gmsMarkPath(g, partnerPatch), regroup("notification"), gmsGMOPType), "partner", "", false},
		{"read by REST", nil, viaREST("GET", "/groups/g", ""), "admin console", hidden, true},
		{"add by REST", nil, viaREST("PUT", "/groups/g/members/carol", "{}"), "admin console", "", false},
		{"form by REST", nil, viaREST("POST", "/temporary-groups", `{"id":"patch","constituents":["g","second"]}`), "admin console", "", false},
		{"leave by REST", mark, viaREST("DELETE", "/groups/g/regrouping", ""), "admin console", "", false},
		{"rekey by REST", nil, viaREST("POST", "/groups/g/rekey", ""), "admin console", "", true},
		{"read partners", nil, viaREST("GET", "/partners", ""), "admin", "police", true},
	} {
		changed, etag := true, ""
		for name, r := range roles {
			if changed {
				if reset(); c.prepare != nil {
					c.prepare()
				}
				etag = s.XCAP(t, admin, "GET", gmsPath(g), "").ETag()
			}
			status, body := c.do(r)
			allowed := slices.Contains(strings.Fields(c.allowed), name)
			if allowed && (status/100 != 2 || !strings.Contains(body, c.shows)) || !allowed && status != 403 && status != 401 {
				t.Errorf("%s by %s: %d %.300s", c.name, name, status, body)
			}
			sees := slices.Contains(strings.Fields(seers+"console"), name)
			if listed := strings.Contains(body, hidden); listed && !sees || !listed && sees && allowed && (c.name == "read" || c.name == "subscribe to the list") {
				t.Errorf("%s by %s shows the other members: %t", c.name, name, listed)
			}
			if changed = allowed && !c.reads; !changed && s.XCAP(t, admin, "GET", gmsPath(g), "").ETag() != etag {
				t.Fatalf("%s by %s changed the group", c.name, name)
			}
		}
	}

	// A partner speaks for its own users only, and has no rights outside the GMS.
	if status, _ := viaSIP(gmsPath(g))(role{asserted: partnerGMS, user: csctest.ID("bob")}); status != 403 {
		t.Errorf("a partner that names our user gets %d", status)
	}
	if status, _ := viaXCAP("GET", "org.3gpp.mcptt.user-profile/users/"+csctest.ID("bob")+"/mcptt-user-profile-1.xml", "", gmsGroupType)(roles["partner"]); status != 403 {
		t.Errorf("a partner that reads a profile gets %d", status)
	}
}

// Whatever a member or a partner asks, the answer is the same with and without another member.
func TestAMemberCannotLearnOfAnother(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	admin, token, agent := s.Token(t, "admin"), s.Token(t, "alice"), gmsAgent(t, s.SIPAddr)
	g, alice, hidden := csctest.ID("g"), csctest.ID("alice"), csctest.ID("hidden")
	s.REST(t, admin, "PUT", "/partners/police", `{"domains":["police.example"],"xcap_root":"`+s.URL+`","sip_address":"`+s.SIPAddr+
		`","kms_uri":"kms.police.example","peers":["127.0.0.1"]}`).Want(200)
	uris := []string{gmsPath(g), gmsHome + "g"}
	for _, selector := range []string{
		"", "/list", "/list/entry", "/list/entry[1]", "/list/entry[2]", "/list/*[3]/@uri", "/list/entry/namespace::*", "/list/entry[1]/@uri",
		`/list/entry[@uri="` + hidden + `"]`, `/list/entry[@uri="` + hidden + `"]/x`, `/list/entry[@uri="` + alice + `"]`,
		"/*[3]", "/*[3]/*[1]", "/*[3]/*[2]", `/*[3]/*/*/*/*/*[@id="` + hidden + `"]`, `/*[3]/*[1]/*[1]/*/*[@id="` + hidden + `"]`,
	} {
		uris = append(uris, gmsPath(g)+"/~~/group/list-service"+url.PathEscape(selector))
	}
	answers := func() (all []string) {
		for _, uri := range uris {
			status, body := gmsFetch(t, agent, gmsAs(token, uri))
			all = append(all, fmt.Sprint("SUBSCRIBE ", uri, status, body))
			for _, method := range []string{"GET", "PUT", "DELETE", "POST"} {
				body, contentType := `<entry uri="`+hidden+`"/>`, gmsElementType
				if method == "POST" {
					body, contentType = gmsWithoutMembers, gmsGMOPType
				}
				for _, sender := range []string{"Authorization: Bearer " + token, "X-3GPP-Asserted-Identity: sip:gms@police.example"} {
					for _, condition := range []string{"Accept: */*", "If-None-Match: *", `If-Match: "x"`} {
						a := s.XCAP(t, "", method, uri, body, contentType, sender, condition)
						all = append(all, fmt.Sprint(method, uri, condition, a.Status, a.ETag(), string(a.Body)))
					}
				}
			}
		}
		return all
	}
	s.XCAP(t, admin, "PUT", gmsHome+"g", gmsGroup(g, gmsRulesFor("sip:x@y", "sip:x@y"), alice), gmsGroupType).Want(201)
	alone := answers()
	request := gmsAs(token, "org.openmobilealliance.groups/users/")
	request.Entries = append(request.Entries, slices.DeleteFunc(slices.Clone(uris), func(uri string) bool { return strings.Contains(uri, "namespace") })...)
	request.Mode = subscriber.XCAPPatching
	w := gmsSubscribe(t, s.SIPAddr, request)
	first := w.next(gmsPath(g))

	s.XCAP(t, admin, "PUT", gmsHome+"g", gmsGroup(g, gmsRulesFor(hidden, hidden), hidden, alice, csctest.ID("hidden2")), gmsGroupType).Want(200)
	for i, answer := range answers() {
		if answer != alone[i] {
			t.Errorf("alone:\n%s\nwith others:\n%s", alone[i], answer)
		}
	}
	s.REST(t, admin, "PATCH", "/groups/g", `{"display_name":"Renamed"}`).Want(200)
	if c := w.next(gmsPath(g)); c.PreviousETag != first.NewETag || c.NewETag != s.XCAP(t, token, "GET", gmsPath(g), "").Has("Renamed").ETag() {
		t.Errorf("the member was told of something other than the new name: %+v", c)
	}
	if strings.Contains(w.heard(), "hidden") {
		t.Errorf("a NOTIFY names another member:\n%s", w.heard())
	}

	// Having had the right once gives nothing later.
	s.REST(t, admin, "PATCH", "/groups/g", `{"allow_member_list":true}`).Want(200)
	w.next(gmsPath(g))
	s.REST(t, admin, "PATCH", "/groups/g", `{"allow_member_list":false}`).Want(200)
	s.REST(t, admin, "PUT", "/groups/g/members/late", `{}`).Want(200)
	last := s.REST(t, admin, "PATCH", "/groups/g", `{"display_name":"Last"}`).Want(200)
	for want := s.XCAP(t, token, "GET", gmsPath(g), "").ETag(); w.next(gmsPath(g)).NewETag != want; {
		t.Log("a version before the last")
	}
	if strings.Contains(w.heard(), "late@") || strings.Contains(w.heard(), last.ETag()) {
		t.Errorf("a NOTIFY tells of the whole document:\n%s", w.heard())
	}
}
