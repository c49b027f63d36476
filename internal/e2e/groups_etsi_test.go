package e2e

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/subscriber"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap/diff"
)

func gmsKeysPath(id string) string {
	return "org.3gpp.MCPTT-GKTP/global/byGroupID/" + id + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
}

func gmsQuickly(c *server.Config) { c.SIP.NotifyInterval = 10 * time.Millisecond }

func gmsAgent(t *testing.T, address string) *subscriber.Agent {
	t.Helper()
	agent, err := subscriber.New(subscriber.Config{Addresses: []string{address}, Timeout: csctest.Patience})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = agent.Close() })
	return agent
}

func gmsAs(token string, entries ...string) subscriber.Request {
	return subscriber.Request{URI: csctest.ID("gms"), Info: mcbody.Info{AccessToken: token}, Mode: subscriber.NoPatching, Entries: entries}
}

// gmsFetch returns the SIP status of a one-off subscription, and its NOTIFY's body.
func gmsFetch(t *testing.T, agent *subscriber.Agent, request subscriber.Request) (int, string) {
	t.Helper()
	n, err := agent.Fetch(t.Context(), request)
	if refusal, ok := errors.AsType[*subscriber.StatusError](err); ok {
		return refusal.Code, refusal.Error()
	} else if err != nil {
		t.Fatal(err)
	}
	return 200, string(n.Body)
}

// gmsWatch is a subscription, and all that it was told.
type gmsWatch struct {
	*subscriber.Subscription
	t       *testing.T
	mu      sync.Mutex
	bodies  string
	changes map[string][]diff.Change // by sel, until they are taken
}

func gmsSubscribe(t *testing.T, address string, request subscriber.Request) *gmsWatch {
	t.Helper()
	w := &gmsWatch{t: t, changes: map[string][]diff.Change{}}
	request.OnNotify = func(n subscriber.Notification) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.bodies += string(n.Body)
		if report, err := n.Report(); err == nil {
			for _, c := range report.Changes {
				w.changes[c.Sel] = append(w.changes[c.Sel], c)
			}
		}
	}
	var err error
	if w.Subscription, err = gmsAgent(t, address).Subscribe(t.Context(), request); err != nil {
		t.Fatal(err)
	}
	return w
}

// next waits for the next change to an entry.
func (w *gmsWatch) next(sel string) (c diff.Change) {
	w.t.Helper()
	csctest.Eventually(w.t, "a NOTIFY tells of "+sel, func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		if len(w.changes[sel]) == 0 {
			return false
		}
		c, w.changes[sel] = w.changes[sel][0], w.changes[sel][1:]
		return true
	})
	return c
}

func (w *gmsWatch) heard() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.bodies
}

// retrieve takes the next change to a document, and gets that version.
func (w *gmsWatch) retrieve(s *csctest.Server, token, sel string, headers ...string) *csctest.Response {
	w.t.Helper()
	c := w.next(sel)
	doc := s.XCAP(w.t, token, "GET", c.Sel, "", headers...).Want(200)
	if doc.ETag() != c.NewETag || c.Patch != nil || "Content-Type: "+doc.Header.Get("Content-Type") != gmsGroupType {
		w.t.Errorf("%s was notified as %+v, and served with %v", sel, c, doc.Header)
	}
	testenv.Valid(w.t, "gms/group.xsd", doc.Body)
	return doc
}

// gmsOpen verifies and opens the keys in a notification with a radio's identity
// keys. It returns them by the group that each message names.
func gmsOpen(t *testing.T, s *csctest.Server, radio *csctest.Radio, c diff.Change) map[string]*mikey.Key {
	t.Helper()
	testenv.Valid(t, "gms/group.xsd", c.Element.Standalone())
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	own, err := radio.KeySet(context.Background(), time.Now())
	check(err)
	keys := map[string]*mikey.Key{}
	for e := range c.Element.Walk() {
		if e.Name.Local != "GKTP" {
			continue
		}
		octets, err := hex.DecodeString(e.Text())
		check(err)
		message, err := mikey.Parse(octets, time.Now())
		check(err)
		verified, err := message.Verify(own.Domain, s.URL+"/xcap-root/org.openmobilealliance.groups")
		check(err)
		key, params, err := verified.Open(own)
		check(err)
		if temporary := e.Parent.Value("temporary-MCPTT-group-ID"); temporary != "" && temporary != params.Groups[0] {
			t.Errorf("the key of %s stands under %s", params.Groups[0], temporary)
		}
		keys[params.Groups[0]] = key
	}
	return keys
}

// gmsPatchKey waits until a radio has, through its own group, a key of a
// temporary group that is not old.
func gmsPatchKey(r *csctest.Radio, group, temporary string, old *mikey.Key) (key *mikey.Key) {
	r.AwaitGroup(group, func(g client.Group) bool {
		g.ID = temporary
		key = g.Key(time.Now())
		return key != nil && (old == nil || !key.Equal(old))
	})
	return key
}

func TestETSI_104147_1_5_2_3_2(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	token, radio := s.Token(t, "dispatcher"), s.Radio(t, "dispatcher")
	a, b, patch := csctest.North, csctest.ID("b"), csctest.ID("t")
	w := gmsSubscribe(t, s.SIPAddr, gmsAs(token, gmsPath(a), gmsKeysPath(a)))
	before := w.retrieve(s, token, gmsPath(a))
	own := gmsOpen(t, s, radio, w.next(gmsKeysPath(a)))[a]

	// Steps 1 and 2: group B, then the temporary group.
	s.XCAP(t, token, "PUT", gmsHome+"b.xml", gmsGroup(b, "", csctest.ID("carol")), gmsGroupType).Want(201)
	formed := s.XCAP(t, token, "POST", gmsHome+"t.xml", gmsFormation(patch, a, b), gmsGMOPType).Want(200)
	etag := s.XCAP(t, token, "GET", gmsPath(patch), "").Want(200).ETag()
	testenv.Valid(t, "gms/group.xsd", formed.Has(`<temporary-group-document-ETag>"`+etag+`"<`).Body)

	// Step 3: group A's document, and the temporary group's key.
	w.retrieve(s, token, gmsPath(a)).Has(`temporary-MCPTT-group-ID="`+patch+`"`, `requestor="`+csctest.ID("dispatcher")+`"`)
	keys := gmsOpen(t, s, radio, w.next(gmsKeysPath(a)))
	if len(keys) != 2 || !keys[a].Equal(own) || keys[patch].Equal(own) || !keys[patch].Equal(gmsPatchKey(s.Radio(t, "carol"), b, patch, nil)) {
		t.Errorf("group A's member has the keys %v", keys)
	}

	// Steps 4 and 5: the tear-down reaches both of A's documents.
	s.XCAP(t, token, "DELETE", gmsHome+"t.xml", "").Want(200)
	if after := w.retrieve(s, token, gmsPath(a)); string(after.Body) != string(before.Body) {
		t.Errorf("group A is now\n%s", after.Body)
	}
	if keys := gmsOpen(t, s, radio, w.next(gmsKeysPath(a))); len(keys) != 1 || !keys[a].Equal(own) {
		t.Errorf("after the tear-down the keys are %v", keys)
	}
	s.XCAP(t, token, "GET", gmsPath(patch), "").Want(404)
}

func TestETSI_103564_7_9_5(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	token, sel := s.Token(t, "alice"), gmsPath(csctest.North)
	w := gmsSubscribe(t, s.SIPAddr, gmsAs(token, sel))
	w.retrieve(s, token, sel).Has(">North<", csctest.ID("bob"))
	s.REST(t, s.Token(t, "dispatcher"), "PATCH", "/groups/north", `{"display_name":"Far North"}`).Want(200)
	doc := w.retrieve(s, token, sel).Has(">Far North<")
	if bare := s.XCAP(t, token, "POST", sel, gmsWithoutMembers, gmsGMOPType).Want(200).Has(">Far North<").Lacks("<list>", "bob"); bare.ETag() != doc.ETag() {
		t.Error("the document without members has another ETag than was notified")
	}
}

func TestETSI_103564_7_9_6(t *testing.T) {
	t.Parallel()
	identity := csctest.ID("controlling")
	s := csctest.Start(t, gmsQuickly, func(c *server.Config) { c.SIP.MCXServers = []string{identity + "=127.0.0.1"} })
	sel, asserted := gmsPath(csctest.South), `X-3GPP-Asserted-Identity: "`+identity+`"`
	s.REST(t, s.Token(t, "dispatcher"), "PATCH", "/groups/south", `{"allow_member_list":false}`).Want(200)
	w := gmsSubscribe(t, s.SIPAddr, subscriber.Request{URI: csctest.ID("gms"), Asserted: identity, Entries: []string{sel}})
	w.retrieve(s, "", sel, asserted).Has(csctest.ID("carol"), csctest.ID("dispatcher"))
	s.REST(t, s.Token(t, "dispatcher"), "PUT", "/groups/south/members/bob", `{}`).Want(200)
	w.retrieve(s, "", sel, asserted).Has(csctest.ID("bob"))
}

func TestETSI_103564_7_9_8(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	token, dispatcher := s.Token(t, "alice"), s.Token(t, "dispatcher")
	north, south, east := gmsPath(csctest.North), gmsPath(csctest.South), gmsPath(csctest.ID("east"))
	if status, _ := gmsFetch(t, gmsAgent(t, s.SIPAddr), gmsAs(token, north, south)); status != 403 {
		t.Errorf("a list with one forbidden group got %d", status)
	}
	s.REST(t, dispatcher, "PUT", "/groups/south/members/alice", `{}`).Want(200)
	w := gmsSubscribe(t, s.SIPAddr, gmsAs(token, north, south, east))
	w.retrieve(s, token, north).Has(">North<")
	w.retrieve(s, token, south).Has(">South<")
	s.REST(t, dispatcher, "POST", "/groups", `{"id":"east","members":[{"id":"alice"}]}`).Want(201)
	w.retrieve(s, token, east).Has(">east<")
	s.REST(t, dispatcher, "DELETE", "/groups/south/members/alice", "").Want(204)
	if c := w.next(south); c.PreviousETag == "" || c.NewETag != "" {
		t.Errorf("losing a group was notified as %+v", c)
	}
}

func TestETSI_103564_7_10_8(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	sel := gmsKeysPath(csctest.North)
	watch := func(user string) (*gmsWatch, *mikey.Key) {
		request := gmsAs(s.Token(t, user), sel)
		request.Info.RequestURI = csctest.North
		w := gmsSubscribe(t, s.SIPAddr, request)
		return w, gmsOpen(t, s, s.Radio(t, user), w.next(sel))[csctest.North]
	}
	alice, first := watch("alice")
	bob, bobs := watch("bob")
	if !first.Equal(bobs) || first.ID().Purpose() != mikey.GMK {
		t.Fatalf("alice has %v and bob %v", first, bobs)
	}
	s.REST(t, s.Token(t, "dispatcher"), "DELETE", "/groups/north/members/bob", "").Want(204)
	second := gmsOpen(t, s, s.Radio(t, "alice"), alice.next(sel))[csctest.North]
	if c := bob.next(sel); second.Equal(first) || !c.Gone || strings.Contains(bob.heard(), second.ID().String()) {
		t.Errorf("after bob left, alice has %v and bob was told %+v", second, c)
	}
	s.REST(t, s.Token(t, "dispatcher"), "POST", "/groups/north/rekey", "").Want(200).Has("dispatcher asked for it")
	if gmsOpen(t, s, s.Radio(t, "alice"), alice.next(sel))[csctest.North].Equal(second) {
		t.Error("a rekey on demand kept the key")
	}
}

// What the controlling and the non-controlling function read to set up a call to a temporary group.
func TestETSI_103564_7_12(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	patch, mcx, radio := csctest.ID("patch"), s.Token(t, csctest.MCXServer), s.Radio(t, csctest.MCXServer)
	s.REST(t, s.Token(t, "dispatcher"), "POST", "/temporary-groups", `{"id":"patch","constituents":["north","south"],"priority":200}`).Want(201)
	radio.AwaitGroup(patch, func(client.Group) bool { return true })
	s.XCAP(t, mcx, "GET", gmsPath(patch)+"/~~/group/list-service/mcpttgi:on-network-temporary/mcpttgi:constituent-MCPTT-group-IDs"+gmsBindInfo, "").
		Want(200).Has("constituent-MCPTT-group-ID>"+csctest.North+"<", "constituent-MCPTT-group-ID>"+csctest.South+"<")
	for _, id := range []string{patch, csctest.North, csctest.South} {
		testenv.Valid(t, "gms/group.xsd", s.XCAP(t, mcx, "GET", gmsPath(id), "").Want(200).Body)
		if id != patch {
			s.XCAP(t, mcx, "GET", gmsMarkPath(id, patch), "").Want(200).Has(csctest.North, csctest.South, "priority>200<", "<protect-media>true<")
		}
	}
}

func TestETSI_103564_7_14_4(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	token, carol := s.Token(t, "dispatcher"), s.Radio(t, "carol")
	profile := "org.3gpp.mcptt.user-profile/users/" + carol.ID() + "/mcptt-user-profile-1.xml"
	participating := gmsSubscribe(t, s.SIPAddr, gmsAs(s.Token(t, csctest.MCXServer), profile))
	participating.next(profile)

	doc := s.XCAP(t, token, "GET", gmsPath(csctest.North), "").Want(200)
	s.XCAP(t, token, "PUT", gmsPath(csctest.North), strings.Replace(string(doc.Body), "</list>", `<entry uri="`+carol.ID()+`"/></list>`, 1),
		gmsGroupType, "If-Match: "+doc.ETag()).Want(200)
	if c := participating.next(profile); c.NewETag != s.XCAP(t, s.Token(t, csctest.MCXServer), "GET", profile, "").Want(200).Has(csctest.North).ETag() {
		t.Errorf("the profile was notified as %+v", c)
	}
	carol.AwaitGroup(csctest.North, func(g client.Group) bool { return slices.Contains(g.Members(), carol.ID()) })
	if !carol.AwaitKey(csctest.North, nil).Equal(s.Radio(t, "alice").AwaitKey(csctest.North, nil)) {
		t.Error("the new member has another key")
	}
}

func TestMembershipReachesTheRadioByEveryRoute(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	other := s.Node(t)
	token, carols, carol, east := s.Token(t, "dispatcher"), s.Token(t, "carol"), other.Radio(t, "carol"), csctest.ID("east")
	entry := gmsEntryPath(east, carol.ID())
	for i, step := range []func(){
		func() { s.XCAP(t, token, "PUT", gmsHome+"e", gmsGroup(east, "", carol.ID()), gmsGroupType).Want(201) },
		func() { s.XCAP(t, token, "PUT", gmsHome+"e", gmsGroup(east, ""), gmsGroupType).Want(200) },
		func() { s.XCAP(t, token, "PUT", entry, `<entry uri="`+carol.ID()+`"/>`, gmsElementType).Want(201) },
		func() { s.XCAP(t, token, "DELETE", entry, "").Want(200) },
		func() { s.REST(t, token, "PUT", "/groups/east/members/carol", "").Want(200) },
		func() { s.REST(t, token, "DELETE", "/groups/east/members/carol", "").Want(204) },
		func() { s.REST(t, token, "PATCH", "/groups/east/members", `{"put":[{"id":"carol"}]}`).Want(200) },
		func() { s.XCAP(t, token, "DELETE", gmsPath(east), "").Want(200) },
	} {
		step()
		profile := other.XCAP(t, carols, "GET", "org.3gpp.mcptt.user-profile/users/"+carol.ID()+"/mcptt-user-profile-1.xml", "").Want(200)
		if i%2 == 0 {
			profile.Has(east)
			carol.AwaitKey(east, nil)
		} else {
			profile.Lacks(east)
			carol.Await("has left the group", func() bool { _, member := carol.Group(east); return !member })
		}
	}
}

func TestKeysAreNotifiedAtTheirAgeAndWhenThePeriodTurns(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		option  csctest.Option
		sameKey bool
	}{
		"age":    {func(c *server.Config) { c.GMS.KeyAge = time.Second }, false},
		"period": {func(c *server.Config) { c.KMS.Period = 2 * time.Second }, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, sel := csctest.Start(t, gmsQuickly, c.option), gmsKeysPath(csctest.North)
			w := gmsSubscribe(t, s.SIPAddr, gmsAs(s.Token(t, "alice"), sel))
			first, second := w.next(sel).Element.Children[0].Children[0], w.next(sel).Element.Children[0].Children[0]
			if (first.Value("id") == second.Value("id")) != c.sameKey || first.Text() == second.Text() {
				t.Errorf("the first NOTIFY has the key %s and the second %s", first.Value("id"), second.Value("id"))
			}
		})
	}
}
