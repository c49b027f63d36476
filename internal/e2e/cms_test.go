package e2e

import (
	"bytes"
	"context"
	"encoding/xml"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/siptest"
	"github.com/mcx-csc/csc/internal/testenv"
)

const (
	cmsRadio = "urn:gsma:imei:35875810-123456-0"
	cmsPSI   = "sip:cms@" + csctest.Domain
)

func cmsAUID(service org.Service, family string) string {
	return "org.3gpp." + string(service) + "." + family
}

func cmsInitial(radio string) string {
	return "org.3gpp.mcptt.ue-init-config/users/sip:" + radio + "/" + radio
}

func cmsProfiles(service org.Service, user string) string {
	return cmsAUID(service, "user-profile") + "/users/" + csctest.ID(user) + "/"
}

func cmsServiceConfig(service org.Service) string {
	return cmsAUID(service, "service-config") + "/global/" + strings.TrimPrefix(string(service)+"-service-config.xml", "mcptt-")
}

// cmsEntries are the three documents that a radio subscribes to for one service.
func cmsEntries(service org.Service, user string) []string {
	return []string{cmsAUID(service, "ue-config") + "/users/" + csctest.ID(user) + "/" + cmsRadio, cmsProfiles(service, user), cmsServiceConfig(service)}
}

// cmsInitialConfig is what a radio needs of the initial configuration.
type cmsInitialConfig struct {
	Default struct {
		User  string `xml:"User-ID,attr"`
		Index int    `xml:"user-profile-index,attr"`
	} `xml:"Default-user-profile"`
	Authorize string `xml:"on-network>App-Server-Info>idms-auth-endpoint"`
	Token     string `xml:"on-network>App-Server-Info>idms-token-endpoint"`
	CMS       string `xml:"on-network>App-Server-Info>cms"`
	KMS       string `xml:"on-network>App-Server-Info>kms"`
	GMS       string `xml:"on-network>GMS-URI"`
	CMSRoot   string `xml:"on-network>CMS-XCAP-root-URI"`
	GMSRoot   string `xml:"on-network>GMS-XCAP-root-URI"`
}

// cmsDecode reads a document with no code of ours.
func cmsDecode[T any](t *testing.T, doc []byte) (value T) {
	t.Helper()
	if err := xml.Unmarshal(doc, &value); err != nil {
		t.Fatalf("%v:\n%s", err, doc)
	}
	return value
}

// cmsWatch is a subscriber that fetches each document it is told of.
type cmsWatch struct {
	*siptest.Dialog
	t *testing.T
	s *csctest.Server
	// credentials are the headers of its HTTP requests.
	credentials []string
}

func cmsSubscribe(t *testing.T, s *csctest.Server, uri, token string, entries []string, headers ...string) *cmsWatch {
	t.Helper()
	w := &cmsWatch{Dialog: siptest.UDP(t, s.SIPAddr).Connect(s.SIPAddr, nil).Dialog(), t: t, s: s}
	if w.URI = uri; token != "" {
		w.credentials = []string{"Authorization: Bearer " + token}
	}
	w.Subscribe(http.StatusOK, siptest.List(token, entries...), headers...)
	return w
}

// fetch awaits a NOTIFY of so many documents, and returns them: each valid, and at the version announced.
func (w *cmsWatch) fetch(count int) (docs []*csctest.Response) {
	w.t.Helper()
	report := w.Report()
	if len(report.Changes) != count {
		w.t.Fatalf("want %d documents, got %+v", count, report.Changes)
	}
	for _, c := range report.Changes {
		doc := w.s.Do(w.t, "", http.MethodGet, strings.TrimPrefix(report.XCAPRoot, w.s.URL)+c.Sel, "", w.credentials...).Want(http.StatusOK)
		if doc.ETag() != c.NewETag {
			w.t.Errorf("%s was announced as %s, and is %s", c.Sel, c.NewETag, doc.ETag())
		}
		auid, _, _ := strings.Cut(c.Sel, "/")
		name := strings.ReplaceAll(strings.TrimPrefix(auid, "org.3gpp."), ".", "-")
		if got := doc.Header.Get("Content-Type"); got != "application/vnd.3gpp."+name+"+xml" {
			w.t.Errorf("%s has the type %s", c.Sel, got)
		}
		if name != "mcdata-ue-config" { // whose schema is not public
			testenv.Valid(w.t, "cms/"+strings.Replace(name, "mcptt-ue-init", "ue-init", 1)+".xsd", doc.Body)
		}
		docs = append(docs, doc)
	}
	return docs
}

func cmsPatch(t *testing.T, s *csctest.Server, path, body string) {
	t.Helper()
	s.REST(t, s.Token(t, "admin"), http.MethodPatch, path, body).Want(http.StatusOK)
}

func cmsForEachService(t *testing.T, test func(*testing.T, *csctest.Server, org.Service), options ...csctest.Option) {
	t.Parallel()
	s := csctest.Start(t, append(options, func(c *server.Config) { c.SIP.NotifyInterval = time.Millisecond })...)
	for _, service := range org.Services {
		t.Run(string(service), func(t *testing.T) { test(t, s, service) })
	}
}

// The whole start-up, in the order of the conformance sequence of TS 37.579-1.
func TestETSI_104147_5_1(t *testing.T) {
	cmsForEachService(t, func(t *testing.T, s *csctest.Server, service org.Service) {
		initial := s.XCAP(t, "", http.MethodGet, cmsInitial(cmsRadio), "").Want(http.StatusOK)
		testenv.Valid(t, "cms/ue-init-config.xsd", initial.Body)
		config := cmsDecode[cmsInitialConfig](t, initial.Body)

		provider, token := idmsLogIn(t, s, "alice")
		if e := provider.Endpoint(); e.AuthURL != config.Authorize || e.TokenURL != config.Token {
			t.Errorf("the IdMS is at %+v, but radios are told %+v", e, config)
		}
		kms := kmsclient.Client{URL: config.KMS, HTTP: s.Client, Token: func(context.Context) (string, error) { return token.AccessToken, nil }}
		if _, err := kms.KeySet(t.Context(), csctest.ID("alice"), time.Now()); err != nil {
			t.Fatal(err)
		}

		docs := cmsSubscribe(t, s, config.CMS, token.AccessToken, cmsEntries(service, "alice"), "P-Asserted-Identity: <sip:+15550100@ims.example.org>",
			"P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt", "Expires: 4294967295").fetch(3)
		if !slices.ContainsFunc(docs, func(d *csctest.Response) bool {
			return bytes.Contains(d.Body, []byte("GroupInfo")) && bytes.Contains(d.Body, []byte(csctest.North))
		}) {
			t.Error("the profile does not name her group")
		}

		groups := cmsSubscribe(t, s, config.GMS, token.AccessToken, []string{gmsPath(csctest.North)}).Report()
		group := s.Do(t, token.AccessToken, http.MethodGet, strings.TrimPrefix(config.GMSRoot, s.URL)+"/"+groups.Changes[0].Sel, "").Want(http.StatusOK)
		testenv.Valid(t, "gms/group.xsd", group.Body)

		// The same by a radio that holds this service alone, down to the group key.
		radio := s.Radio(t, "alice", client.Options{Services: []client.Service{client.Service(service)}})
		if radio.AwaitKey(csctest.North, nil); radio.Profile(client.Service(service)) == nil {
			t.Error("the radio has no profile")
		}
	})
}

// CSC-CMS/UECONF/UE/01: direct subscription to the UE configuration.
func TestETSI_103564_7_9_1(t *testing.T) {
	cmsForEachService(t, func(t *testing.T, s *csctest.Server, service org.Service) {
		auid := cmsAUID(service, "ue-config")
		w := cmsSubscribe(t, s, cmsPSI+";auid="+auid, s.Token(t, "alice"), nil)
		w.fetch(1)[0].Has(csctest.ID("alice"), "<IPv6Preferred>false")
		master := fmt.Sprintf("%s/users/%s/DEFAULT-%s-UE.xml", auid, csctest.ID("admin"), strings.ToUpper(string(service)))
		s.XCAP(t, s.Token(t, "admin"), http.MethodPut, master+"/~~/*/on-network/IPv6Preferred", "<IPv6Preferred>true</IPv6Preferred>",
			"Content-Type: application/xcap-el+xml").Want(http.StatusOK)
		w.fetch(1)[0].Has("<IPv6Preferred>true")
	})
}

// CSC-CMS/UPROCONF/UE/01: direct subscription to the default profile before
// log-in, which is a fetch here, and to the user's own after it.
func TestETSI_103564_7_9_2(t *testing.T) {
	cmsForEachService(t, func(t *testing.T, s *csctest.Server, service org.Service) {
		named := cmsDecode[cmsInitialConfig](t, s.XCAP(t, "", http.MethodGet, cmsInitial(cmsRadio), "").Want(http.StatusOK).Body).Default
		auid := cmsAUID(service, "user-profile")
		identity := fmt.Sprintf(`XUI-URI="%s" user-profile-index="%d"`, named.User, named.Index)
		cmsSubscribe(t, s, cmsPSI+";auid="+auid, "", nil, "Expires: 0").fetch(1)[0].Has(identity, "<allow-emergency-group-call>true")
		cmsSubscribe(t, s, cmsPSI, "", []string{auid + "/users/" + named.User + "/"}, "Expires: 0").fetch(1)[0].Has(identity)

		w := cmsSubscribe(t, s, cmsPSI+";auid="+auid, s.Token(t, "alice"), nil)
		w.fetch(1)[0].Has(`XUI-URI="` + csctest.ID("alice"))
		cmsPatch(t, s, "/profile-templates/responder?service="+string(service), `{"settings":{"max_affiliations":4}}`)
		w.fetch(1)[0].Has("<MaxAffiliationsN2>4<")
	})
}

// CSC-CMS/SERVCONF/UE/01: direct subscription to the service configuration.
func TestETSI_103564_7_9_3(t *testing.T) {
	cmsForEachService(t, func(t *testing.T, s *csctest.Server, service org.Service) {
		w := cmsSubscribe(t, s, cmsPSI+";auid="+cmsAUID(service, "service-config"), s.Token(t, "alice"), nil)
		w.fetch(1)[0].Has("<integrity-protection>false")
		cmsPatch(t, s, "/service-settings/"+string(service), `{"settings":{"integrity_protection":true}}`)
		w.fetch(1)[0].Has("<integrity-protection>true")
	})
}

// CSC-CMS/SERVCONF/MCSSERV/01: an MCX server, which has no token, subscribes to
// the service configuration of each organisation, directly and by the proxy.
func TestETSI_103564_7_9_4(t *testing.T) {
	const psi = "sip:participating@example.org"
	cmsForEachService(t, func(t *testing.T, s *csctest.Server, service org.Service) {
		asserted := "P-Asserted-Identity: <" + psi + ">"
		direct := cmsSubscribe(t, s, cmsPSI+";auid="+cmsAUID(service, "service-config"), "", nil, asserted)
		proxy := cmsSubscribe(t, s, cmsPSI, "", []string{cmsServiceConfig(service)}, asserted)
		for _, w := range []*cmsWatch{direct, proxy} {
			w.credentials = []string{`X-3GPP-Asserted-Identity: "` + psi + `"`}
			w.fetch(1)[0].Has("priority>15<")
		}
		cmsPatch(t, s, "/service-settings/"+string(service), `{"settings":{"emergency_priority":"mcpttp.14"}}`)
		direct.fetch(1)[0].Has("priority>14<")
		proxy.fetch(1)[0].Has("priority>14<")
		s.REST(t, s.Token(t, "admin"), http.MethodPost, "/service-settings/"+string(service)+"?organisation=police",
			`{"settings":{"emergency_priority":"mcpttp.13"}}`).Want(http.StatusCreated)
		direct.fetch(1)[0].Has("priority>13<")
	}, func(c *server.Config) { c.SIP.MCXServers = []string{psi + "=127.0.0.1"} })
}

// CSC/MULTIPLESUBS/UE/01: one subscription to several documents, by the proxy.
func TestETSI_103564_7_9_7(t *testing.T) {
	cmsForEachService(t, func(t *testing.T, s *csctest.Server, service org.Service) {
		w := cmsSubscribe(t, s, cmsPSI, s.Token(t, "alice"), append(cmsEntries(service, "alice"), cmsInitial(cmsRadio), cmsProfiles(service, "bob")))
		for _, doc := range w.fetch(4) {
			doc.Lacks(csctest.ID("bob"))
		}
		cmsPatch(t, s, "/users/alice/profile", `{"aliases":["On `+string(service)+`"]}`)
		w.fetch(1)[0].Has("On " + string(service))
		cmsPatch(t, s, "/service-settings/"+string(service), `{"settings":{"max_logins":2}}`)
		w.fetch(1)[0].Has("authorizations>2<")
	})
}

// The functional alias cases run between a radio and its MCX server. This is what
// the two read beforehand: who may activate an alias, where, and whether it can be
// taken over.
func TestETSI_103564_7_13(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.SIP.NotifyInterval = time.Millisecond })
	radio := cmsSubscribe(t, s, cmsPSI, s.Token(t, "alice"), []string{cmsProfiles(org.MCPTT, "alice")})
	mcx := cmsSubscribe(t, s, cmsPSI, s.Token(t, csctest.MCXServer), []string{cmsServiceConfig(org.MCPTT)})
	radio.fetch(1)[0].Lacks("engine-7")
	mcx.fetch(1)[0].Lacks("engine-7")

	type profile struct {
		Aliases []struct {
			ID    string `xml:"uri-entry"`
			Enter []int  `xml:"anyExt>LocationCriteriaForActivation>EnterSpecificArea>PolygonArea>Corner>Latitude"`
			Exit  []int  `xml:"anyExt>LocationCriteriaForDeactivation>ExitSpecificArea>PolygonArea>Corner>Latitude"`
			Held  bool   `xml:"anyExt>manual-deactivation-not-allowed-if-location-criteria-met"`
		} `xml:"OnNetwork>anyExt>FunctionalAliasList>entry"`
		Takeover bool `xml:"ruleset>rule>actions>anyExt>allow-takeover-functional-alias-other-user"`
		Query    bool `xml:"ruleset>rule>actions>anyExt>allow-query-functional-alias-other-user"`
	}
	type service struct {
		Aliases []struct {
			ID       string   `xml:"functional-alias"`
			Takeover bool     `xml:"allow-takeover"`
			Users    []string `xml:"mcptt-user-list>entry>uri-entry"`
		} `xml:"service-configuration-params>on-network>anyExt>functional-alias-list>functional-alias-entry"`
	}
	const area = `[{"corners":[{"latitude":45,"longitude":7},{"latitude":46,"longitude":7},{"latitude":46,"longitude":8}]}]`
	alias := csctest.ID("engine-7")
	s.REST(t, s.Token(t, "admin"), http.MethodPost, "/functional-aliases", `{"id":"engine-7","users":["alice","bob"],"allow_takeover":true,
		"activation":{"enter":`+area+`},"deactivation":{"exit":`+area+`},"held_in_area":true}`).Want(http.StatusCreated)

	// 7.13.1 to 7.13.3, 7.13.5 and 7.13.6.
	p := cmsDecode[profile](t, radio.fetch(1)[0].Body)
	if len(p.Aliases) != 1 || p.Aliases[0].ID != alias || !p.Aliases[0].Held || len(p.Aliases[0].Enter) != 3 ||
		!slices.Equal(p.Aliases[0].Enter, p.Aliases[0].Exit) || p.Takeover {
		t.Errorf("the profile has %+v", p)
	}
	// 7.13.4, 7.13.7 and 7.13.8.
	if c := cmsDecode[service](t, mcx.fetch(1)[0].Body); len(c.Aliases) != 1 || c.Aliases[0].ID != alias || !c.Aliases[0].Takeover ||
		!slices.Equal(c.Aliases[0].Users, []string{csctest.ID("alice"), csctest.ID("bob")}) {
		t.Errorf("the service configuration has %+v", c)
	}
	cmsPatch(t, s, "/profile-templates/responder?service=mcptt",
		`{"settings":{"permissions":{"allow-takeover-functional-alias-other-user":true,"allow-query-functional-alias-other-user":true}}}`)
	if p := cmsDecode[profile](t, radio.fetch(1)[0].Body); !p.Takeover || !p.Query {
		t.Errorf("with the permissions, the profile has %+v", p)
	}
}

func TestAMasterNotifiesTheRadiosItCovers(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.SIP.NotifyInterval = time.Millisecond })
	token, admin := s.Token(t, "alice"), s.Token(t, "admin")
	covered := cmsSubscribe(t, s, cmsPSI, token, []string{cmsInitial(cmsRadio)})
	other := cmsSubscribe(t, s, cmsPSI, token, []string{cmsInitial("urn:gsma:imei:01234567-123456-0")})
	covered.fetch(1)
	other.fetch(1)

	s.REST(t, admin, http.MethodPost, "/device-masters", `{"name":"cars","radios":[{"tac":"35875810"}],"initial":{"t100":7}}`).Want(http.StatusCreated)
	covered.fetch(1)[0].Has("<T100>7<")
	cmsPatch(t, s, "/device-masters/cars", `{"initial":{"t100":8}}`)
	covered.fetch(1)[0].Has("<T100>8<")
	// The other's next NOTIFY is that of this change, so it had none for those.
	cmsPatch(t, s, "/device-masters/default", `{"initial":{"t100":9}}`)
	other.fetch(1)[0].Has("<T100>9<")
	s.REST(t, admin, http.MethodDelete, "/device-masters/cars", "").Want(http.StatusNoContent)
	covered.fetch(1)[0].Has("<T100>9<")
}

func TestARunningRadioFollowsItsProfile(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.SIP.NotifyInterval = time.Millisecond })
	radio, admin := s.Radio(t, "alice"), s.Token(t, "admin")
	await := func(text string) {
		t.Helper()
		radio.Await("has "+text, func() bool {
			return !slices.ContainsFunc([]client.Service{client.MCPTT, client.MCVideo, client.MCData}, func(service client.Service) bool {
				profile := radio.Profile(service)
				return profile == nil || !bytes.Contains(profile.XML.Bytes(), []byte(text))
			})
		})
	}
	cmsPatch(t, s, "/users/alice/profile", `{"template":"supervisor","other_templates":["responder"]}`)
	await("<ProfileName>Supervisor")
	cmsPatch(t, s, "/profile-templates/supervisor", `{"settings":{"participant_type":"chief"}}`)
	await(">chief<")
	s.REST(t, admin, http.MethodPost, "/functional-aliases", `{"id":"engine-7","users":["alice"]}`).Want(http.StatusCreated)
	await("sip:engine-7@")
	cmsPatch(t, s, "/users/alice", `{"display_name":"Alice Smith"}`)
	await("Alice Smith")
	s.REST(t, admin, http.MethodPut, "/groups/south/members/"+csctest.ID("alice"), "{}")
	await(csctest.South)
}
