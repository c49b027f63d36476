package e2e

import (
	"crypto/tls"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	sipGroups        = "org.openmobilealliance.groups/global/byGroupID/"
	sipNorth         = sipGroups + csctest.North
	sipSouth         = sipGroups + csctest.South
	sipServiceConfig = "org.3gpp.mcptt.service-config/global/service-config.xml"
	sipAggregate     = "Event: xcap-diff;diff-processing=aggregate"
)

var sipNoBody siptest.Body

func sipKeys(group string) string {
	return "org.3gpp.MCPTT-GKTP/global/byGroupID/" + group + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
}

func sipProfiles(user string) string {
	return "org.3gpp.mcptt.user-profile/users/" + csctest.ID(user) + "/"
}

func sipAtOnce(c *server.Config) { c.SIP.NotifyInterval = 0 }

func sipUDP(t *testing.T, s *csctest.Server) *siptest.Dialog {
	return siptest.UDP(t, s.SIPAddr).Dialog()
}

func sipTCP(t *testing.T, s *csctest.Server) *siptest.Dialog {
	return siptest.UDP(t, s.SIPAddr).Connect(s.SIPAddr, nil).Dialog()
}

// sipRename changes the group north, and returns its new ETag.
func sipRename(t *testing.T, h csctest.HTTP, token, name string) string {
	t.Helper()
	return h.XCAP(t, token, "PUT", sipNorth+"/~~/group/list-service/display-name", "<display-name>"+name+"</display-name>",
		"Content-Type: application/xcap-el+xml").Want(200).ETag()
}

// sipTold waits for a NOTIFY about north alone.
func sipTold(t *testing.T, d *siptest.Dialog, previous, now string) {
	t.Helper()
	if c := d.Report().Changes; len(c) != 1 || c[0].Sel != sipNorth || c[0].PreviousETag != previous || c[0].NewETag != now {
		t.Fatalf("told %+v, want %q to %q", c, previous, now)
	}
}

func sipRefused(t *testing.T, m *siptest.Message, why string) {
	t.Helper()
	if !strings.Contains(m.Get("Warning"), why) {
		t.Errorf("want the warning %q in\n%s", why, m.Text)
	}
}

func sipList(t *testing.T, h csctest.HTTP, token, query string) api.Page[api.Subscription] {
	t.Helper()
	return csctest.JSON[api.Page[api.Subscription]](h.REST(t, token, "GET", "/subscriptions?"+query, "").Want(200))
}

func TestSIPShowsWhatAGETWould(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, sipAtOnce)
	alice, admin := s.Token(t, "alice"), s.Token(t, "admin")
	d := sipUDP(t, s)
	d.Subscribe(200, siptest.List(alice, sipProfiles("alice"), sipProfiles("bob"), sipServiceConfig, sipNorth, sipKeys(csctest.North), sipGroups+"sip:later@"+csctest.Domain))
	first := d.Next().Answer(200)
	testenv.Valid(t, "xcap/xcap-diff.xsd", first.Body())
	if got := first.Get("P-Asserted-Identity"); got != "<sip:gms@"+csctest.Domain+">" {
		t.Errorf("P-Asserted-Identity: %s", got)
	}
	report, err := diff.Parse(first.Body())
	if err != nil || len(report.Changes) != 4 || report.Changes[3].Element == nil || report.XCAPRoot != s.Config.PublicURL+"/xcap-root/" {
		t.Fatalf("%v\n%s", err, first.Text)
	}
	for _, c := range report.Changes[:3] {
		if got := s.XCAP(t, alice, "GET", c.Sel, "").Want(200).ETag(); got != c.NewETag {
			t.Errorf("%s: told %s, but a GET has %s", c.Sel, c.NewETag, got)
		}
	}

	// until gathers changes, since one commit may reach the reader in two steps.
	until := func(done func(map[string]diff.Change) bool) {
		t.Helper()
		for told := map[string]diff.Change{}; !done(told); {
			for _, c := range d.Report().Changes {
				told[c.Sel] = c
			}
		}
	}
	profile := report.Changes[0].Sel
	s.REST(t, admin, "POST", "/groups", `{"id":"later","members":[{"id":"alice"}]}`).Want(201)
	until(func(told map[string]diff.Change) bool {
		return told[sipGroups+"sip:later@"+csctest.Domain].NewETag != "" && told[profile].NewETag != ""
	})
	s.REST(t, admin, "DELETE", "/groups/"+csctest.North+"/members/"+csctest.ID("alice"), "")
	until(func(told map[string]diff.Change) bool {
		if told[sipKeys(csctest.North)].Element != nil {
			t.Fatal("a member who was removed got a new key")
		}
		return told[sipKeys(csctest.North)].Gone && told[sipNorth].PreviousETag != "" && told[sipNorth].NewETag == "" && told[profile].NewETag != ""
	})
	d.Subscribe(200, sipNoBody) // what is lost is no reason to refuse a refresh
}

func TestSIPAdmission(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	alice, bob := s.Token(t, "alice"), s.Token(t, "bob")
	const initial = "org.3gpp.mcptt.ue-init-config/users/sip:radio-7/radio-7"
	for why, body := range map[string]siptest.Body{
		"entry 2":         siptest.List(alice, sipNorth, sipSouth),
		"entry 3":         siptest.List(alice, sipServiceConfig, sipNorth, sipKeys(csctest.South)),
		"entry 1":         siptest.List(alice, sipProfiles("bob")+"mcptt-user-profile-1.xml"),
		"scope":           siptest.List(s.ScopedToken(t, "alice", auth.ScopeOpenID|auth.ScopePTT), sipNorth),
		"invalid token":   siptest.List(alice[:len(alice)-4]+"AAAA", sipNorth),
		"no access token": siptest.List("", initial),
	} {
		sipRefused(t, sipUDP(t, s).Subscribe(403, body), why)
	}
	sipUDP(t, s).Subscribe(403, siptest.List(s.Token(t, csctest.MCXServer), sipKeys(csctest.North)))
	sipUDP(t, s).Subscribe(415, siptest.Body{Type: "text/plain", Text: "hello"})
	sipRefused(t, sipUDP(t, s).Subscribe(400, siptest.Body{Type: "application/resource-lists+xml", Text: "<resource-lists>"}), "line 1")
	sipRefused(t, sipUDP(t, s).Subscribe(400, siptest.List(alice)), "no resource list")

	fetch := sipUDP(t, s)
	fetch.Subscribe(200, siptest.List("", initial, sipServiceConfig), "Expires: 0")
	if c := fetch.Report().Changes; len(c) != 1 || c[0].Sel != initial {
		t.Errorf("an anonymous fetch got %+v", c)
	}
	fetch = sipUDP(t, s)
	fetch.Subscribe(200, sipNoBody, "Expires: 0", "Event: xcap-diff;auid=org.3gpp.mcptt.user-profile")
	if c := fetch.Report().Changes; len(c) != 1 || !strings.HasPrefix(c[0].Sel, sipProfiles("unauthenticated")) {
		t.Errorf("an anonymous direct fetch got %+v", c)
	}
	for _, closed := range []string{initial + "/~~/*", sipServiceConfig, sipNorth, sipGroups + "sip:unknown@" + csctest.Domain, "xcap-caps/global/index"} {
		sipUDP(t, s).Subscribe(403, siptest.List("", closed), "Expires: 0")
	}
	if page := sipList(t, s.HTTP, s.Token(t, "admin"), "state=all"); len(page.Items) > 0 {
		t.Errorf("refusals and fetches stored %+v", page.Items)
	}

	d := sipUDP(t, s)
	d.Subscribe(200, siptest.List(alice, sipNorth))
	d.Report()
	sipRefused(t, d.Subscribe(403, siptest.List(bob, sipNorth)), "not that of the subscription's holder")
	d.Subscribe(200, siptest.List("no longer good", sipNorth, sipProfiles("bob")))
	if c := d.Report().Changes; len(c) != 1 {
		t.Errorf("alice was told %+v", c)
	}
}

func TestSIPLimitsForEachUser(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.SIP.MaxUserSubscriptions, c.RateLimit = 1, 0.2 })
	body := siptest.List(s.Token(t, "alice"), sipNorth)
	sipTCP(t, s).Subscribe(200, body)
	sipRefused(t, sipTCP(t, s).Subscribe(403, body), "may hold 1")
	for d := sipTCP(t, s); ; { // a slow machine has earned her another request
		d.Peer.Send(d.Text("SUBSCRIBE", body))
		if m := d.Response(); m.Status == 503 && m.Get("Retry-After") == "5" {
			break
		} else if d.CSeq > 10 {
			t.Fatal(m.Text)
		}
	}
	for range 3 {
		sipTCP(t, s).Subscribe(200, siptest.List(s.Token(t, csctest.MCXServer), sipNorth))
	}
}

func TestSIPAssertedIdentities(t *testing.T) {
	t.Parallel()
	const near, far, certified = "sip:near@example.org", "sip:far@example.org", "sip:certified@example.org"
	own, theirs := csctest.NewCertificate(t, "csc.example.org"), csctest.NewCertificate(t, "mcptt.example.org")
	s := csctest.Start(t, func(c *server.Config) {
		c.SIP.MCXServers = []string{near + "=127.0.0.1", far + "=192.0.2.0/24", certified + "=cert:mcptt.example.org"}
		c.SIP.SIPS, c.TLSCert, c.TLSKey, c.TLSClientCA = "127.0.0.1:0", own.CertFile, own.KeyFile, theirs.CertFile
	})
	groups := siptest.List("", sipNorth, sipSouth)
	d := sipUDP(t, s)
	d.Subscribe(200, groups, `P-Asserted-Identity: <tel:+1234>, "MCPTT" <`+near+`>`)
	if c := d.Report().Changes; len(c) != 2 {
		t.Errorf("the server was told %+v", c)
	}
	for _, identity := range []string{far, certified, csctest.ID("admin")} {
		sipUDP(t, s).Subscribe(403, groups, "P-Asserted-Identity: <"+identity+">")
	}
	sipUDP(t, s).Subscribe(403, groups, "From: <"+near+">;tag=1", "P-Preferred-Identity: <"+near+">")
	sipUDP(t, s).Subscribe(403, siptest.List(s.Token(t, "alice"), sipSouth), "P-Asserted-Identity: <"+near+">") // the token wins

	for status, certificates := range map[int][]tls.Certificate{200: {theirs.Pair}, 403: nil} {
		secure := &tls.Config{RootCAs: own.Pool, ServerName: "csc.example.org", Certificates: certificates}
		siptest.UDP(t, "").Connect(s.SIPSAddr, secure).Dialog().Subscribe(status, groups, "P-Asserted-Identity: <"+certified+">")
	}

	direct := sipUDP(t, s)
	direct.URI = "sip:cms." + csctest.Domain + ";auid=org.3gpp.mcptt.service-config"
	direct.Subscribe(200, sipNoBody, "P-Asserted-Identity: <"+near+">")
	if c := direct.Report().Changes; len(c) != 1 || c[0].Sel != sipServiceConfig {
		t.Errorf("the direct form gave %+v", c)
	}
	direct = sipUDP(t, s)
	direct.Subscribe(200, siptest.List(s.Token(t, "bob")), "Event: xcap-diff;auid=org.3gpp.mcptt.user-profile")
	if c := direct.Report().Changes; len(c) != 1 || !strings.HasPrefix(c[0].Sel, sipProfiles("bob")) {
		t.Errorf("the direct form gave %+v", c)
	}
	sipUDP(t, s).Subscribe(404, siptest.List(s.Token(t, "bob")), "Event: xcap-diff;auid=unknown")
}

func TestSIPListedServersReadOverXCAPToo(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) {
		c.SIP.MCXServers = []string{"sip:near@example.org=127.0.0.0/8", "sip:far@example.org=192.0.2.7"}
	})
	s.XCAP(t, "", "GET", sipSouth, "", `X-3GPP-Asserted-Identity: "sip:near@example.org"`).Want(200)
	s.XCAP(t, "", "DELETE", sipSouth, "", `X-3GPP-Asserted-Identity: "sip:near@example.org"`).Want(403)
	s.XCAP(t, "", "GET", sipSouth, "", `X-3GPP-Asserted-Identity: "sip:far@example.org"`).Want(403)
}

func TestSIPFlagsAreChecked(t *testing.T) {
	t.Parallel()
	config := csctest.Config(t, csctest.NoDemo)
	for cause, change := range map[string]func(*server.SIPConfig){
		"clear text":            func(c *server.SIPConfig) { c.SIP = "0.0.0.0:0" },
		"needs --tls-cert":      func(c *server.SIPConfig) { c.SIPS = "127.0.0.1:0" },
		"--public-sip":          func(c *server.SIPConfig) { c.PublicSIP = "sip:host:5060" },
		"--mcx-servers":         func(c *server.SIPConfig) { c.MCXServers = []string{"192.0.2.7"} },
		"--sip-proxies":         func(c *server.SIPConfig) { c.SIPProxies = []string{"proxy.example.org"} },
		"must be at least 1s":   func(c *server.SIPConfig) { c.MaxExpires = 0 },
		"leave it out of --ser": func(c *server.SIPConfig) { c.SIP = "" },
	} {
		changed := config
		change(&changed.SIP)
		if s, err := server.Start(t.Context(), changed, pgtest.Log(t)); err == nil {
			s.Close()
			t.Errorf("it started; want %q", cause)
		} else if !strings.Contains(err.Error(), cause) {
			t.Errorf("%v; want %q", err, cause)
		}
	}
}

func TestSIPADisabledUserIsRejectedAndGetsNoNewKey(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin := s.Token(t, "admin")
	lost, kept := sipTCP(t, s), sipTCP(t, s)
	lost.Subscribe(200, siptest.List(s.Token(t, "alice"), sipKeys(csctest.North)))
	kept.Subscribe(200, siptest.List(s.Token(t, "bob"), sipKeys(csctest.North)))
	lost.Report()
	before := string(kept.Report().Changes[0].Element.Bytes())

	s.REST(t, admin, "PATCH", "/users/alice", `{"disabled":true}`).Want(200)
	last := lost.Next().Answer(200)
	if last.Get("Subscription-State") != "terminated;reason=rejected" || len(last.Body()) > 0 {
		t.Errorf("the lost radio was sent\n%s", last.Text)
	}
	if after := kept.Report().Changes[0].Element; after == nil || string(after.Bytes()) == before {
		t.Error("bob got no new key")
	}
	lost.Subscribe(481, sipNoBody)
	if ended := sipList(t, s.HTTP, admin, "state=ended").Items; len(ended) != 1 || ended[0].Subscriber != "alice" || ended[0].EndCause != "rejected" {
		t.Errorf("ended: %+v", ended)
	}
}

func TestSIPAMemberAddedToALargeGroupIsOneEntry(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, sipAtOnce)
	admin, large := s.Token(t, "admin"), "sip:large@"+csctest.Domain
	members := `{"id":"alice"}`
	for i := range 5000 {
		members += fmt.Sprintf(`,{"id":"sip:u%d@example.org"}`, i)
	}
	s.REST(t, admin, "POST", "/groups", `{"id":"large","allow_member_list":false,"members":[`+members+`]}`).Want(201)
	mcx, member := sipTCP(t, s), sipTCP(t, s)
	mcx.Subscribe(200, siptest.List(s.Token(t, csctest.MCXServer), sipGroups+large), sipAggregate)
	member.Subscribe(200, siptest.List(s.Token(t, "alice"), sipGroups+large, sipGroups+large+"/~~/group/list-service/list"), sipAggregate)
	mcx.Report()
	member.Report()

	s.REST(t, admin, "PUT", "/groups/"+large+"/members/sip:newcomer@example.org", `{}`)
	if m := mcx.Next().Answer(200); strings.Count(m.Text, "<entry") != 1 || !strings.Contains(m.Text, "newcomer") || len(m.Body()) > 1500 {
		t.Errorf("the server was sent\n%.3000s", m.Text)
	}
	// The next that the member hears of is a change that she may see.
	s.REST(t, admin, "PATCH", "/groups/"+large, `{"display_name":"Renamed"}`).Want(200)
	if m := member.Next().Answer(200); !strings.Contains(m.Text, "Renamed") || strings.Contains(string(m.Body()), "@example.org") {
		t.Errorf("a member who may not see the list was sent\n%.3000s", m.Text)
	}
}

func TestSIPACopyEqualsItsGETAfterAnyEdits(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, sipAtOnce)
	other := s.Node(t)
	admin := s.Token(t, "admin")
	d := sipTCP(t, other)
	d.Subscribe(200, siptest.List(admin, sipNorth), sipAggregate)
	etag := d.Report().Changes[0].NewETag
	held, err := xmltree.Parse(s.XCAP(t, admin, "GET", sipNorth, "").Body)
	if err != nil {
		t.Fatal(err)
	}
	testenv.Check(t, func(rt *rapid.T) {
		for range rapid.IntRange(1, 3).Draw(rt, "edits") {
			member := fmt.Sprintf("sip:u%d@example.org", rapid.IntRange(0, 4).Draw(rt, "member"))
			switch rapid.IntRange(0, 3).Draw(rt, "edit") {
			case 0:
				s.REST(t, admin, "PUT", "/groups/"+csctest.North+"/members/"+member, fmt.Sprintf(`{"priority":%d}`, rapid.IntRange(0, 9).Draw(rt, "priority")))
			case 1:
				s.XCAP(t, admin, "DELETE", sipNorth+"/~~/group/list-service/list/"+url.PathEscape(`entry[@uri="`+member+`"]`), "")
			case 2:
				sipRename(t, s.HTTP, admin, member)
			default:
				whole := strings.Replace(string(s.XCAP(t, admin, "GET", sipNorth, "").Body), "</display-name>", "+</display-name>", 1)
				s.XCAP(t, admin, "PUT", sipNorth, whole, "Content-Type: application/vnd.oma.poc.groups+xml").Want(200)
			}
		}
		want := other.XCAP(t, admin, "GET", sipNorth, "").Want(200)
		for etag != want.ETag() {
			c := d.Report().Changes[0]
			if c.PreviousETag != etag || c.Patch == nil {
				t.Fatalf("after %s came %+v", etag, c)
			}
			if held, err = diff.Apply(held, c.Patch); err != nil {
				t.Fatal(err)
			}
			etag = c.NewETag
		}
		if string(held.Bytes()) != string(want.Body) {
			t.Fatalf("the copy is\n%s\nwant\n%s", held.Bytes(), want.Body)
		}
	})
}
