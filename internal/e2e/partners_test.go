package e2e

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/subscriber"
)

// The partner system has the sample organisation too.
const (
	gmsPolice      = "police.example"
	gmsPoliceNorth = "sip:north@" + gmsPolice
	gmsPatch       = "sip:patch@" + csctest.Domain
)

// gmsSystem is one organisation's installation, as its administrator reaches it.
type gmsSystem struct {
	csctest.HTTP
	domain, sip, admin string
}

func gmsSystemOf(t *testing.T, s *csctest.Server) gmsSystem {
	return gmsSystem{s.HTTP, s.Config.Domain, s.SIPAddr, s.Token(t, "admin")}
}

// gmsBefriend has one system trust another, whose XCAP it reaches at a base URL.
func gmsBefriend(t *testing.T, ours, theirs gmsSystem, base string, change ...func(*api.PartnerSettings)) {
	t.Helper()
	certificate := theirs.REST(t, theirs.admin, "GET", "/kms/certificate", "").Want(200)
	if added := ours.REST(t, ours.admin, "POST", "/kms/partners", string(certificate.Body)); added.Status/100 != 2 {
		added.Want(201)
	}
	settings := api.PartnerSettings{
		Domains: []string{theirs.domain}, XCAPRoot: base + "/xcap-root", SIPAddress: theirs.sip, Peers: []string{"127.0.0.1"},
		KMSURI: "kms." + theirs.domain, KeyIdentity: theirs.URL + "/xcap-root/org.openmobilealliance.groups",
	}
	for _, f := range change {
		f(&settings)
	}
	body, _ := json.Marshal(settings)
	ours.REST(t, ours.admin, "PUT", "/partners/"+theirs.domain, string(body)).Want(200)
}

func (s gmsSystem) regroupedInto(t *testing.T, group string) string {
	t.Helper()
	return csctest.JSON[api.Group](s.REST(t, s.admin, "GET", "/groups/"+group, "").Want(200)).RegroupedInto
}

func (s gmsSystem) pending(t *testing.T, partner gmsSystem) []api.PartnerRequest {
	t.Helper()
	return csctest.JSON[api.Partner](s.REST(t, s.admin, "GET", "/partners/"+partner.domain, "").Want(200)).Pending
}

// gmsLink carries one system's HTTP requests to the other, and lets a test step in.
type gmsLink struct {
	URL string
	// at is told of "before check", "after check" and so on. If it returns false the connection is cut.
	at atomic.Pointer[func(step string) bool]
}

func gmsNewLink(t *testing.T, target string) *gmsLink {
	link := &gmsLink{}
	transport := &http.Transport{DisableKeepAlives: true}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		step := r.Method
		for _, name := range []string{"check", "notification", "rekey"} {
			if bytes.Contains(body, []byte(name)) {
				step = name
			}
		}
		pass := func(when string) {
			if at := link.at.Load(); at != nil && !(*at)(when+step) {
				panic(http.ErrAbortHandler)
			}
		}
		pass("before ")
		onward, _ := http.NewRequest(r.Method, target+r.RequestURI, bytes.NewReader(body))
		onward.Header = r.Header
		answer, err := transport.RoundTrip(onward)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		defer answer.Body.Close()
		body, _ = io.ReadAll(answer.Body)
		pass("after ")
		w.Header().Set("ETag", answer.Header.Get("ETag"))
		w.WriteHeader(answer.StatusCode)
		w.Write(body)
	}))
	t.Cleanup(proxy.Close)
	link.URL = proxy.URL
	return link
}

func (l *gmsLink) cut(step string) { l.at.Store(new(func(at string) bool { return at != step })) }

func gmsPatient(c *server.Config) { c.GMS.PartnerTimeout = csctest.Patience }

func gmsTwoSystems(t *testing.T) (fire, police *csctest.Server) {
	return csctest.Start(t, gmsQuickly, gmsPatient),
		csctest.Start(t, gmsQuickly, gmsPatient, func(c *server.Config) { c.Domain, c.KMS.Period = gmsPolice, 7*24*time.Hour })
}

func TestETSI_103564_7_14_3(t *testing.T) {
	t.Parallel()
	fire, police := gmsTwoSystems(t)
	a, b := gmsSystemOf(t, fire), gmsSystemOf(t, police)
	toFire := gmsNewLink(t, a.URL)
	gmsBefriend(t, a, b, b.URL)
	gmsBefriend(t, b, a, toFire.URL)
	firefighter, officer, dispatcher := fire.Radio(t, "alice"), police.Radio(t, "alice"), fire.Token(t, "dispatcher")

	fire.XCAP(t, dispatcher, "POST", gmsHome+"t", gmsFormation(gmsPatch, csctest.North, gmsPoliceNorth), gmsGMOPType).Want(200)
	police.XCAP(t, police.Token(t, "alice"), "GET", gmsMarkPath(gmsPoliceNorth, gmsPatch), "").Want(200).Has(csctest.North, csctest.ID("dispatcher"))
	key := gmsPatchKey(firefighter, csctest.North, gmsPatch, nil)
	agree := func(when string) {
		t.Helper()
		officer.Await("has the other side's key "+when, func() bool { return gmsPatchKey(officer, gmsPoliceNorth, gmsPatch, nil).Equal(key) })
	}
	agree("at first")

	// The partner's members and MCX server read the temporary group through their own GMS.
	police.XCAP(t, police.Token(t, "alice"), "GET", gmsPath(gmsPatch), "").Want(200).Has("on-network-temporary")
	police.XCAP(t, police.Token(t, csctest.MCXServer), "GET", gmsPath(gmsPatch), "").Want(200)
	police.XCAP(t, police.Token(t, "carol"), "GET", gmsPath(gmsPatch), "").Want(403)
	for group, calling := range map[string]string{gmsPatch: "sip:south@" + gmsPolice, csctest.North: gmsPoliceNorth} {
		if status, _ := gmsFetch(t, gmsAgent(t, a.sip), subscriber.Request{URI: csctest.ID("gms"), Asserted: "sip:gms@" + gmsPolice,
			Info: mcbody.Info{CallingGroupID: calling}, Entries: []string{gmsKeysPath(group)}}); status != 403 {
			t.Errorf("the partner's GMS, acting for %s, gets %d for the keys of %s", calling, status, group)
		}
	}
	a.REST(t, a.admin, "DELETE", "/partners/"+gmsPolice, "").Want(409)
	b.REST(t, b.admin, "DELETE", "/partners/"+csctest.Domain, "").Want(409)

	a.REST(t, a.admin, "DELETE", "/groups/north/members/bob", "").Want(204)
	key = gmsPatchKey(firefighter, csctest.North, gmsPatch, key)
	agree("after a member left there")

	// A radio is lost here while the other side cannot be told, and this side restarts.
	toFire.cut("before rekey")
	b.REST(t, b.admin, "PATCH", "/users/bob", `{"disabled":true}`).Want(200)
	csctest.Eventually(t, "the request has failed", func() bool { p := b.pending(t, a); return len(p) == 1 && p[0].LastError != "" })
	police.Restart(t)
	toFire.cut("")
	key = gmsPatchKey(firefighter, csctest.North, gmsPatch, key)
	officer = police.Radio(t, "alice")
	agree("after a radio was lost here")

	fire.XCAP(t, dispatcher, "DELETE", gmsHome+"t", "").Want(200)
	officer.AwaitGroup(gmsPoliceNorth, func(g client.Group) bool {
		return len(g.Keys) == 1 && !bytes.Contains(g.Document.XML.Bytes(), []byte("regrouped"))
	})
	b.REST(t, b.admin, "GET", "/groups/"+gmsPatch+"/keys", "").Want(404)
	a.REST(t, a.admin, "DELETE", "/partners/"+gmsPolice, "").Want(204)
}

func TestOurUsersReadAndFollowAPartnersGroup(t *testing.T) {
	t.Parallel()
	fire, police := gmsTwoSystems(t)
	a, b := gmsSystemOf(t, fire), gmsSystemOf(t, police)
	gmsBefriend(t, a, b, b.URL)
	gmsBefriend(t, b, a, a.URL)
	token, alice, path := fire.Token(t, "alice"), csctest.ID("alice"), gmsPath(gmsPoliceNorth)
	fire.XCAP(t, token, "GET", path, "").Want(403)
	fire.XCAP(t, token, "GET", gmsPath("sip:none@"+gmsPolice), "").Want(404)
	fire.XCAP(t, token, "GET", gmsPath("sip:north@unknown.example"), "").Want(404)
	fire.XCAP(t, a.admin, "DELETE", path, "").Want(403)

	b.REST(t, b.admin, "PATCH", "/groups/north", `{"allow_member_list":false}`).Want(200)
	b.REST(t, b.admin, "PUT", "/groups/north/members/"+alice, `{}`).Want(200)
	fire.XCAP(t, token, "GET", path, "").Want(200).Has(alice).Lacks("bob")
	fire.XCAP(t, token, "GET", path+"/~~/group/list-service/display-name", "").Want(200).Has(">North<")
	fire.XCAP(t, token, "POST", path, gmsWithoutMembers, gmsGMOPType).Want(200).Lacks(alice)

	visitor, officer := fire.Radio(t, "alice", client.Options{Groups: []string{gmsPoliceNorth}}), police.Radio(t, "alice")
	key := visitor.AwaitKey(gmsPoliceNorth, nil)
	if !key.Equal(officer.AwaitKey(gmsPoliceNorth, nil)) {
		t.Fatal("the visitor has another key")
	}
	b.REST(t, b.admin, "PATCH", "/groups/north", `{"display_name":"Cordon"}`).Want(200)
	b.REST(t, b.admin, "POST", "/groups/north/rekey", "").Want(200)
	visitor.AwaitGroup(gmsPoliceNorth, func(g client.Group) bool { return g.Name() == "Cordon" })
	if !visitor.AwaitKey(gmsPoliceNorth, key).Equal(officer.AwaitKey(gmsPoliceNorth, key)) {
		t.Error("the visitor has another new key")
	}
	b.REST(t, b.admin, "DELETE", "/groups/north/members/"+alice, "").Want(204)
	visitor.Await("has lost the group", func() bool { g, _ := visitor.Group(gmsPoliceNorth); return g.Document == nil && len(g.Keys) == 0 })

	// A partner that is away keeps nobody from their own groups.
	police.Close()
	fire.XCAP(t, token, "GET", path, "").Want(502).Has("cannot be reached")
	if status, body := gmsFetch(t, gmsAgent(t, a.sip), gmsAs(fire.Token(t, "bob"), path, gmsPath(csctest.North))); status != 200 || !strings.Contains(body, csctest.North) {
		t.Errorf("with the partner away: %d %s", status, body)
	}
}

func TestGroupsAreRekeyedWhenTheirMembersSystemIsNoLongerAPartner(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, gmsQuickly)
	admin, alice, carol := s.Token(t, "admin"), s.Radio(t, "alice"), s.Radio(t, "carol")
	put := func(domains string) {
		s.REST(t, admin, "PUT", "/partners/police",
			`{"domains":[`+domains+`],"xcap_root":"`+s.URL+`/police","sip_address":"`+s.SIPAddr+`","peers":["127.0.0.1"],"kms_uri":"kms.police.example"}`).Want(200)
	}
	put(`"police.example","traffic.police.example"`)
	s.REST(t, admin, "PUT", "/groups/north/members/sip:a@Traffic.Police.Example", "{}").Want(200)
	s.REST(t, admin, "PUT", "/groups/south/members/sip:b@police.example", "{}").Want(200)
	north, south := alice.AwaitKey(csctest.North, nil), carol.AwaitKey(csctest.South, nil)

	put(`"police.example"`)
	north = alice.AwaitKey(csctest.North, north)
	s.REST(t, admin, "GET", "/groups/south/keys", "").Want(200).Has(south.ID().String())

	s.REST(t, admin, "DELETE", "/partners/police", "").Want(204)
	carol.AwaitKey(csctest.South, south)
	s.REST(t, admin, "GET", "/groups/north/keys", "").Want(200).Has(north.ID().String(), "no longer the partner police")
}

func TestAFormationThatFailsAtAPartnerIsUndone(t *testing.T) {
	t.Parallel()
	fire, police := gmsTwoSystems(t)
	a, b := gmsSystemOf(t, fire), gmsSystemOf(t, police)
	link := gmsNewLink(t, b.URL)
	gmsBefriend(t, a, b, link.URL)
	form := func(theirs string) *csctest.Response {
		return a.REST(t, a.admin, "POST", "/temporary-groups", `{"id":"patch","constituents":["north","`+gmsPoliceNorth+`"`+theirs+`]}`)
	}
	clean := func() {
		t.Helper()
		csctest.Eventually(t, "nothing is owed", func() bool { return len(a.pending(t, b)) == 0 })
		a.REST(t, a.admin, "GET", "/groups/patch", "").Want(404)
		if marks := a.regroupedInto(t, "north") + b.regroupedInto(t, "north") + b.regroupedInto(t, "south"); marks != "" {
			t.Fatalf("marks are left: %s", marks)
		}
	}
	form("").Want(409).Has("403") // they do not know us yet
	clean()
	gmsBefriend(t, b, a, a.URL, func(p *api.PartnerSettings) { p.Groups = []string{"north"} })
	form(`,"south@` + gmsPolice + `"`).Want(409).Has("not open to regrouping")
	clean()
	form(`,"none@` + gmsPolice + `"`).Want(409).Has("404")
	clean()

	// Their mark is set, but the answer is lost, and so is every attempt to remove it.
	link.at.Store(new(func(step string) bool { return step != "after notification" && step != "before DELETE" }))
	form("").Want(409)
	if b.regroupedInto(t, "north") != gmsPatch || len(a.pending(t, b)) != 1 {
		t.Fatal("the mark and the request to remove it should both be there")
	}
	a.REST(t, a.admin, "POST", "/groups", `{"id":"patch"}`).Want(409).Has("may still know")
	link.cut("")
	clean()

	// Our own group is taken while the partner is being asked.
	link.at.Store(new(func(step string) bool {
		return step != "after notification" || a.REST(t, a.admin, "POST", "/temporary-groups", `{"id":"rival","constituents":["north","south"]}`).Status == 201
	}))
	form("").Want(409).Has("already part of")
	a.REST(t, a.admin, "DELETE", "/temporary-groups/rival", "").Want(204)
	clean()
}

func TestAMarkWhoseTemporaryGroupNeverComesIsRemoved(t *testing.T) {
	t.Parallel()
	fire := csctest.Start(t)
	police := csctest.Start(t, func(c *server.Config) { c.Domain, c.GMS.PartnerTimeout = gmsPolice, 500*time.Millisecond })
	a, b := gmsSystemOf(t, fire), gmsSystemOf(t, police)
	gmsBefriend(t, a, b, b.URL)
	gmsBefriend(t, b, a, a.URL)
	notify := func(temporary string) *csctest.Response {
		path, _, _ := strings.Cut(gmsMarkPath(gmsPoliceNorth, temporary), "?") // some senders bind no prefix
		return b.XCAP(t, "", "POST", path, gmsRequest("<group-regroup-notification>"+gmsMark(temporary, gmsPoliceNorth)+"</group-regroup-notification>"),
			gmsGMOPType, "X-3GPP-Asserted-Identity: "+csctest.ID("gms"))
	}
	notify("sip:patch@" + gmsPolice).Want(403).Has("not in one of your domains")
	notify(gmsPatch).Want(200)
	b.REST(t, b.admin, "GET", "/history?kind=document", "").Want(200).Has("now part of " + gmsPatch)
	csctest.Eventually(t, "the mark is gone", func() bool { return b.regroupedInto(t, "north") == "" })
}

func TestPartnersKnowOneAnotherByCertificate(t *testing.T) {
	t.Parallel()
	domains := []string{csctest.Domain, gmsPolice}
	certificates := []*csctest.Certificate{csctest.NewCertificate(t, domains[0]), csctest.NewCertificate(t, domains[1])}
	var systems []gmsSystem
	for i, own := range certificates {
		pem, err := os.ReadFile(certificates[1-i].CertFile)
		trusted := filepath.Join(t.TempDir(), "partner.pem")
		if err != nil || os.WriteFile(trusted, pem, 0o600) != nil {
			t.Fatal("cannot copy the certificate", err)
		}
		s := csctest.Start(t, gmsPatient, func(c *server.Config) {
			c.Domain, c.TLSCert, c.TLSKey, c.SIP.SIPS = domains[i], own.CertFile, own.KeyFile, "127.0.0.1:0"
			c.TLSClientCA, c.GMS.PartnerCA = trusted, trusted
		})
		s.Client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: own.Pool}
		systems = append(systems, gmsSystem{s.HTTP, domains[i], "tls:" + s.SIPSAddr, s.Token(t, "admin")})
	}
	a, b := systems[0], systems[1]
	for i, ours := range systems {
		gmsBefriend(t, ours, systems[1-i], systems[1-i].URL, func(p *api.PartnerSettings) { p.Peers = []string{"cert:" + domains[1-i]} })
	}
	a.REST(t, a.admin, "POST", "/temporary-groups", `{"id":"patch","constituents":["north","`+gmsPoliceNorth+`"]}`).Want(201)
	csctest.Eventually(t, "the key has come", func() bool {
		return gmsCurrentKey(t, b.HTTP, b.admin, gmsPatch) == gmsCurrentKey(t, a.HTTP, a.admin, gmsPatch)
	})
	b.XCAP(t, "", "DELETE", gmsMarkPath(gmsPoliceNorth, gmsPatch), "", "X-3GPP-Asserted-Identity: "+csctest.ID("gms")).Want(403)
}

// Nothing here is ever contacted: the settings are refused.
func TestPartnerSettingsAreChecked(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	token := s.Token(t, "admin")
	good := []string{`"domains":["Police.Example"]`, `"xcap_root":"` + s.URL + `"`, `"sip_address":"` + s.SIPAddr + `"`, `"peers":["127.0.0.1"]`, `"kms_uri":"k"`}
	for bad, says := range map[string]string{
		`"domains":["` + csctest.Domain + `"]`:  "a domain of this system",
		`"domains":["a b"]`:                     "not a domain",
		`"domains":null`:                        "at least one domain",
		`"xcap_root":"file:///x"`:               "must look like",
		`"xcap_root":"http://partner.invalid/"`: "clear text",
		`"sip_address":"partner.invalid:5060"`:  "clear text",
		`"sip_address":"localhost"`:             "must look like",
		`"peers":["somewhere"]`:                 "neither an IP address",
		`"kms_uri":""`:                          "KMS URI",
	} {
		fields := slices.DeleteFunc(slices.Clone(good), func(field string) bool { return field[:5] == bad[:5] })
		s.REST(t, token, "PUT", "/partners/police", "{"+strings.Join(append(fields, bad), ",")+"}").Want(422).Has(says)
	}
	body := "{" + strings.Join(good, ",") + "}"
	stored := s.REST(t, token, "PUT", "/partners/police", body).Want(200).Has(`"psi":"sip:gms@police.example"`)
	s.REST(t, token, "PUT", "/partners/twin", body).Want(409)
	s.REST(t, token, "PUT", "/partners/police", string(stored.Body), "If-Match: "+stored.ETag()).Want(200)
	s.REST(t, token, "DELETE", "/partners/police", "", `If-Match: "old"`).Want(412)
	s.REST(t, token, "GET", "/partners?search=POLICE", "").Want(200).Has("police.example")

	s.REST(t, token, "PUT", "/key-formats/alice", `{"inner_identifier":3}`).Want(422).Has("inner identifier")
	s.REST(t, token, "PUT", "/key-formats/alice", `{"inner_identifier":121,"hide_identities":true,"shortened":true}`).Want(200)
	s.REST(t, token, "GET", "/key-formats", "").Want(200).Has(csctest.ID("alice"))
	if !s.Radio(t, "alice").AwaitKey(csctest.North, nil).Equal(s.Radio(t, "bob").AwaitKey(csctest.North, nil)) {
		t.Error("another form of message gave another key")
	}
	s.REST(t, token, "DELETE", "/key-formats/alice", "").Want(204)
	s.REST(t, token, "DELETE", "/key-formats/alice", "").Want(404)
}
