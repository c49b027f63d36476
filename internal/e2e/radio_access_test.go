package e2e

import (
	"bytes"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/subscriber"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/diff"
)

const (
	radioKMS       = "/keymanagement/identity/v1"
	radioNorthKeys = "org.3gpp.MCPTT-GKTP/global/byGroupID/" + csctest.North +
		"/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
)

func radioToken(t *testing.T, r *csctest.Radio) string {
	t.Helper()
	token, err := r.AccessToken(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return token
}

// radioFetch returns the status of a SUBSCRIBE for one resource, and what its NOTIFY reports.
func radioFetch(t *testing.T, s *csctest.Server, token, entry string) (int, []diff.Change) {
	t.Helper()
	agent, err := subscriber.New(subscriber.Config{Addresses: []string{s.SIPAddr}, Timeout: csctest.Patience})
	if err != nil {
		t.Fatal(err)
	}
	defer agent.Close()
	n, err := agent.Fetch(t.Context(), subscriber.Request{URI: csctest.ID("gms"), Entries: []string{entry}, Info: mcbody.Info{AccessToken: token}})
	if refusal, ok := errors.AsType[*subscriber.StatusError](err); ok {
		return refusal.Code, nil
	}
	report, parseErr := n.Report()
	if err != nil || parseErr != nil {
		t.Fatal(err, parseErr)
	}
	return http.StatusOK, report.Changes
}

func TestRadiosGetOnlyWhatIsTheirs(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	alice, bob, carol := s.Radio(t, "alice"), s.Radio(t, "bob"), s.Radio(t, "carol")
	north := alice.AwaitKey(csctest.North, nil)
	if !bob.AwaitKey(csctest.North, nil).Equal(north) || bytes.Equal(carol.AwaitKey(csctest.South, nil).Secret(), north.Secret()) {
		t.Error("north does not have one key of its own")
	}
	if _, held := carol.Group(csctest.North); held {
		t.Error("carol holds north")
	}

	profile, identity := alice.Profile(client.MCPTT).Path, radioKMS+"/keyprov/"+url.PathEscape(alice.ID())
	for _, entry := range []string{radioNorthPath, radioNorthKeys, profile} {
		if status, changes := radioFetch(t, s, radioToken(t, alice), entry); status != 200 || len(changes) != 1 {
			t.Errorf("alice gets %d, %v for %s", status, changes, entry)
		}
		if status, changes := radioFetch(t, s, radioToken(t, carol), entry); status != 403 {
			t.Errorf("carol gets %d, %v for %s", status, changes, entry)
		}
		s.XCAP(t, radioToken(t, carol), "GET", entry, "").Want(403)
	}
	s.Do(t, radioToken(t, alice), "POST", identity, "").Want(200).Has("UserDecryptKey")
	for _, other := range []string{"bob", "carol", "dispatcher", "admin", csctest.MCXServer} {
		s.Do(t, s.Token(t, other), "POST", identity, "").Want(403).Lacks("UserDecryptKey")
	}
	for _, other := range []string{"bob", "dispatcher"} {
		s.XCAP(t, s.Token(t, other), "GET", profile, "").Want(403)
	}
	for _, outsider := range []string{"admin", csctest.MCXServer} { // no role gives group keys
		if status, changes := radioFetch(t, s, s.Token(t, outsider), radioNorthKeys); status != 403 {
			t.Errorf("%s gets %d, %v for north's keys", outsider, status, changes)
		}
	}
}

// radioSchema names the standard's schema for a document, or "" for the one that has none.
func radioSchema(path string) string {
	auid, _, _ := strings.Cut(path, "/")
	switch auid {
	case "org.openmobilealliance.groups":
		return "gms/group.xsd"
	case "org.3gpp.mcptt.ue-init-config":
		return "cms/ue-init-config.xsd"
	case "org.3gpp.mcdata.ue-config":
		return ""
	}
	return "cms/" + strings.ReplaceAll(strings.TrimPrefix(auid, "org.3gpp."), ".", "-") + ".xsd"
}

func TestEverythingThatARadioIsServedIsValid(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, tap := s.Token(t, "admin"), newRadioTap(t, s.SIPAddr, nil)
	alice := csctest.StartRadio(t, tap.config(s), csctest.Login("alice"))
	validate := func() {
		documents := alice.Documents()
		if len(documents) != 11 { // the ten of the CMS, and north
			t.Errorf("alice holds %d documents", len(documents))
		}
		for _, d := range documents {
			if schema := radioSchema(d.Path); schema != "" {
				testenv.Valid(t, schema, d.XML.Bytes())
			}
		}
	}
	validate()
	// Once more for the copies that patches and a hidden member list leave.
	s.REST(t, admin, "PUT", "/groups/"+csctest.North+"/members/"+csctest.ID("carol"), "{}")
	alice.AwaitGroup(csctest.North, func(g client.Group) bool { return len(g.Members()) == 4 })
	s.REST(t, admin, "PATCH", "/groups/"+csctest.North, `{"allow_member_list":false}`).Want(200)
	alice.AwaitGroup(csctest.North, func(g client.Group) bool { return len(g.Members()) == 1 })
	validate()

	initial := alice.Documents()[slices.IndexFunc(alice.Documents(), func(d *client.Document) bool { return strings.Contains(d.Path, "ue-init") })]
	testenv.Valid(t, "cms/ue-init-config.xsd", s.XCAP(t, "", "GET", initial.Path, "").Want(200).Body)
	for schema, path := range map[string]string{
		"xcap/xcap-caps.xsd":      "xcap-caps/global/index",
		"xcap/xcap-directory.xsd": "org.openmobilealliance.xcap-directory/users/" + alice.ID() + "/directory.xml",
	} {
		testenv.Valid(t, schema, s.XCAP(t, radioToken(t, alice), "GET", path, "").Want(200).Body)
	}
	for _, path := range []string{"/init", "/keyprov", "/certcache"} {
		testenv.Valid(t, "kms/kms-interface.xsd", s.Do(t, radioToken(t, alice), "POST", radioKMS+path, "").Want(200).Body)
	}
	_, down := tap.recorded()
	for _, notify := range radioRequests(t, down) {
		testenv.Valid(t, "xcap/xcap-diff.xsd", notify.Body())
	}
	_, keys := radioFetch(t, s, radioToken(t, alice), radioNorthKeys)
	testenv.Valid(t, "gms/mcpttGKTP.xsd", keys[0].Element.Standalone())
}

// radioShutOut checks that a log-in opens nothing at any service of a node.
func radioShutOut(t *testing.T, s *csctest.Server, r *csctest.Radio, token string) {
	t.Helper()
	profile := r.Profile(client.MCPTT).Path
	for _, path := range []string{radioNorthPath, profile, "xcap-caps/global/index"} {
		s.XCAP(t, token, "GET", path, "").Want(401)
	}
	s.Do(t, token, "POST", radioKMS+"/keyprov", "").Want(401)
	s.Do(t, token, "GET", "/idms/userinfo", "").Want(401)
	s.REST(t, token, "GET", "/me", "").Want(401)
	for _, entry := range []string{radioNorthKeys, profile} {
		if status, _ := radioFetch(t, s, token, entry); status != 401 && status != 403 {
			t.Errorf("a SUBSCRIBE to %s gets %d", entry, status)
		}
	}
	_, err := csctest.NewClient(t, s.ClientConfig()).LogIn(t.Context(), client.Login{RefreshToken: r.RefreshToken()})
	if !errors.Is(err, client.ErrRevoked) {
		t.Errorf("the refresh token gives %v", err)
	}
}

func TestALostRadio(t *testing.T) {
	t.Parallel()
	one := csctest.Start(t)
	two, admin := one.Node(t), one.Token(t, "admin")
	tap := newRadioTap(t, two.SIPAddr, nil)
	lost, alice := csctest.StartRadio(t, tap.config(two), csctest.Login("bob")), one.Radio(t, "alice")
	token, exposed := radioToken(t, lost), lost.AwaitKey(csctest.North, nil)
	_, before := tap.recorded()

	one.REST(t, admin, "PATCH", "/users/bob", `{"disabled":true}`).Want(200)
	radioShutOut(t, two, lost, token) // at once, and at another node
	radioShutOut(t, one, lost, token)
	if err := lost.AwaitStop(); !errors.Is(err, client.ErrRevoked) || !strings.Contains(err.Error(), "rejected") {
		t.Errorf("the radio stopped with %v", err)
	}
	fresh := alice.AwaitKey(csctest.North, exposed)
	if _, all := tap.recorded(); bytes.Contains(all[len(before):], []byte("GKTP id")) {
		t.Errorf("the lost radio was sent a key:\n%s", all[len(before):])
	}
	if _, err := csctest.NewClient(t, two.ClientConfig()).LogIn(t.Context(), csctest.Login("bob")); !errors.Is(err, client.ErrCredentials) {
		t.Errorf("the password gives %v", err)
	}

	one.REST(t, admin, "PATCH", "/users/bob", `{"disabled":false}`).Want(200)
	radioShutOut(t, two, lost, token)
	if !two.Radio(t, "bob").AwaitKey(csctest.North, nil).Equal(fresh) {
		t.Error("bob's new radio lacks the present key")
	}
}

// The lost radio keeps its identity keys, so its user comes back under a new ID.
func TestALostRadiosUserGetsANewID(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, alice, newID := s.Token(t, "admin"), s.Radio(t, "alice"), csctest.ID("bob.2")
	exposed := s.Radio(t, "bob").AwaitKey(csctest.North, nil)
	s.REST(t, admin, "PATCH", "/users/bob", `{"disabled":true}`).Want(200)
	s.REST(t, admin, "PATCH", "/users/bob", `{"disabled":false,"id":"`+newID+`"}`).Want(200)
	bob := s.Radio(t, "bob")
	key := bob.AwaitKey(csctest.North, exposed)
	alice.AwaitGroup(csctest.North, func(g client.Group) bool {
		held := g.Key(time.Now())
		return held != nil && held.Equal(key) && slices.Contains(g.Members(), newID) && !slices.Contains(g.Members(), csctest.ID("bob"))
	})
	if bob.ID() != newID {
		t.Errorf("bob is %s", bob.ID())
	}
}

func TestRevokingOneDeviceLeavesTheOther(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, revoked := s.Token(t, "admin"), s.Radio(t, "bob")
	token := radioToken(t, revoked)
	logins := csctest.JSON[struct{ Items []struct{ ID string } }](s.REST(t, admin, "GET", "/users/bob/logins", "").Want(200))
	kept := s.Radio(t, "bob")
	s.REST(t, admin, "DELETE", "/users/bob/logins/"+logins.Items[0].ID, "").Want(204)
	radioShutOut(t, s, revoked, token)
	if err := revoked.AwaitStop(); !errors.Is(err, client.ErrRevoked) {
		t.Errorf("the radio stopped with %v", err)
	}
	s.REST(t, admin, "PATCH", "/groups/"+csctest.North, `{"display_name":"Still here"}`).Want(200)
	kept.AwaitGroup(csctest.North, func(g client.Group) bool { return g.Name() == "Still here" })
}

func TestARadioGetsATemporaryGroupsKey(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, alice, carol, incident := s.Token(t, "admin"), s.Radio(t, "alice"), s.Radio(t, "carol"), csctest.ID("incident")
	s.REST(t, admin, "POST", "/temporary-groups", `{"id":"`+incident+`","constituents":["`+csctest.North+`","`+csctest.South+`"]}`).Want(201)
	await := func(r *csctest.Radio, constituent string, count int) []client.GroupKey {
		return r.AwaitGroup(constituent, func(g client.Group) bool { return len(g.Keys) == count }).Keys
	}
	hers, his := await(alice, csctest.North, 2)[0], await(carol, csctest.South, 2)[0]
	if hers.GroupID != incident || !hers.Key.Equal(his.Key) || alice.AwaitKey(csctest.North, nil).Equal(hers.Key) {
		t.Errorf("alice has %v and carol %v", hers, his)
	}
	s.REST(t, admin, "DELETE", "/temporary-groups/"+incident, "").Want(204)
	await(alice, csctest.North, 1)
}
