package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/siptest"
)

// mcop replays the start-up of the MCOP Android client, as its source has it.
// Wherever that client would stall, the test fails.
type mcop struct {
	t     *testing.T
	s     *csctest.Server
	root  string
	token string
	// cache has the documents of earlier starts, by URL.
	cache       map[string]*csctest.Response
	notModified int
}

const mcopRadio = "mcptt_UE_id"

// mcopProfile has what MCOP reads of a profile, which is the first of each element.
type mcopProfile struct {
	PreSelected *struct{} `xml:"Pre-selected-indication"`
	Index       int       `xml:"user-profile-index,attr"`
	Common      []struct {
		ID           string `xml:"MCPTTUserID>uri-entry"`
		Organisation string `xml:"MissionCriticalOrganization"`
	}
	OnNetwork []struct {
		Info []struct {
			Groups []string `xml:"entry>uri-entry"`
		} `xml:"MCPTTGroupInfo"`
	}
	Rules []struct {
		Emergency bool `xml:"actions>allow-emergency-group-call"`
	} `xml:"ruleset>rule"`
}

// get joins root and path with a slash, sends no Accept, and misspells Content-Type.
func (m *mcop) get(path, mediaType string) []byte {
	m.t.Helper()
	target, headers := m.root+"/"+path, []string{"Contact-Type: application/vnd.3gpp." + mediaType + "+xml"}
	cached := m.cache[target]
	if cached != nil {
		headers = append(headers, "If-None-Match: "+cached.Header.Get("ETag"))
	}
	r := m.s.Do(m.t, m.token, http.MethodGet, strings.TrimPrefix(target, m.s.URL), "", headers...)
	if cached != nil && r.Status == http.StatusNotModified {
		m.notModified++
		return cached.Body
	}
	m.cache[target] = r.Want(http.StatusOK)
	return r.Body
}

// logIn asks for every scope and no acr_values, fills in the form by its element
// IDs, and takes the MCPTT ID from the access token.
func (m *mcop) logIn(config cmsInitialConfig) (id string) {
	t, s := m.t, m.s
	client := oauth2.Config{
		ClientID: "mcptt_client", RedirectURL: "mcptt://organization_mcptt/cb",
		Endpoint: oauth2.Endpoint{AuthURL: config.Authorize, TokenURL: config.Token, AuthStyle: oauth2.AuthStyleInParams},
		Scopes:   (auth.ScopeOpenID | auth.ServiceScopes(org.MCPTT) | auth.ServiceScopes(org.MCVideo) | auth.ServiceScopes(org.MCData)).Names(),
	}
	verifier := oauth2.GenerateVerifier()
	page := s.Do(t, "", http.MethodGet, strings.TrimPrefix(client.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier)), s.URL), "").Want(http.StatusOK)
	attribute := func(tagHolding, name string) string {
		tag := regexp.MustCompile(`<[^<>]*` + tagHolding + `[^<>]*>`).Find(page.Body)
		value := regexp.MustCompile(`\s` + name + `="([^"]*)"`).FindSubmatch(tag)
		if value == nil {
			t.Fatalf("no %s with %s in\n%s", name, tagHolding, page.Body)
		}
		return html.UnescapeString(string(value[1]))
	}
	attribute(`name="submit"`, "name")
	form := url.Values{attribute(`id="j_username"`, "name"): {"alice"}, attribute(`id="j_password"`, "name"): {csctest.Password}}
	back, err := url.Parse(s.PostForm(t, attribute("action=", "action"), form).Want(http.StatusFound).Header.Get("Location"))
	if err != nil {
		t.Fatal(err)
	}
	token, err := client.Exchange(t.Context(), back.Query().Get("code"), oauth2.VerifierOption(verifier))
	if err != nil || token.RefreshToken == "" || token.Expiry.IsZero() {
		t.Fatalf("MCOP needs a refresh token and expires_in: %v", err)
	}
	m.token = token.AccessToken
	var claims idmsClaims
	payload, _ := base64.RawURLEncoding.DecodeString(strings.Split(m.token, ".")[1])
	if err := json.Unmarshal(payload, &claims); err != nil {
		t.Fatal(err)
	}
	return claims.MCPTTID
}

// mcopBody has an mcptt-info part with no namespace, and white space around the token.
func mcopBody(token string, entries []string) siptest.Body {
	return siptest.Body{Type: "multipart/mixed;boundary=b", Text: strings.Join([]string{
		"--b", "Content-Type: application/vnd.3gpp.mcptt-info+xml", "",
		`<mcpttinfo><mcptt-Params><mcptt-access-token type="Normal"><mcpttString>`, token, `</mcpttString></mcptt-access-token></mcptt-Params></mcpttinfo>`,
		"--b", "Content-Type: application/resource-lists+xml", "",
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + strings.Join(entries, `"/><entry uri="`) + `"/></list></resource-lists>`,
		"--b--", "",
	}, "\r\n")}
}

// start runs to the end, and returns the profile that it picked. psi replaces
// the Request-URI of the initial configuration, if it is set.
func (m *mcop) start(psi string) mcopProfile {
	t := m.t
	holdsProfile := len(m.cache) > 0
	m.root, m.token = m.s.URL+"/xcap-root", ""
	config := cmsDecode[cmsInitialConfig](t, m.get("org.3gpp.mcptt.ue-init-config/users/"+mcopRadio+"/"+mcopRadio, "mcptt-ue-init-config"))
	if m.root = config.CMSRoot; config.Default.User == "" {
		t.Fatal("MCOP stalls without a Default-user-profile")
	}
	suffix := strings.TrimSuffix(fmt.Sprint("-", config.Default.Index), "-0")
	m.get("org.3gpp.mcptt.user-profile/users/"+config.Default.User+"/mcptt-user-profile"+suffix+".xml", "mcptt-user-profile")

	id := m.logIn(config)
	const service = "org.3gpp.mcptt.service-config/global/service-config.xml"
	entries := []string{"org.3gpp.mcptt.ue-config/users/" + mcopRadio + "/", "org.3gpp.mcptt.user-profile/users/" + id + "/"}
	if holdsProfile {
		entries = append(entries, service)
	}
	dialog := siptest.UDP(t, m.s.SIPAddr).Dialog()
	if dialog.URI = config.CMS; psi != "" {
		dialog.URI = psi
	}
	dialog.Subscribe(http.StatusOK, mcopBody(m.token, entries), "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt")

	// Only the first NOTIFY counts, and its xcap-root is ignored.
	first := cmsDecode[struct {
		Documents []struct {
			Sel  string `xml:"sel,attr"`
			ETag string `xml:"new-etag,attr"`
		} `xml:"document"`
	}](t, dialog.Next().Answer(http.StatusOK).Body())
	listed := func(auid string) (sels []string) {
		for _, d := range first.Documents {
			if d.ETag != "" && strings.HasPrefix(d.Sel, auid+"/") {
				sels = append(sels, d.Sel)
			}
		}
		return sels
	}
	radios, services := listed("org.3gpp.mcptt.ue-config"), listed("org.3gpp.mcptt.service-config")
	if len(radios) != 1 || (len(services) == 1) != holdsProfile {
		t.Fatalf("the first NOTIFY lists %+v", first.Documents)
	}
	m.get(radios[0], "mcptt-ue-config")
	var profiles []mcopProfile
	for _, sel := range listed("org.3gpp.mcptt.user-profile") {
		p := cmsDecode[mcopProfile](t, m.get(sel, "mcptt-user-profile"))
		if slices.ContainsFunc(profiles, func(other mcopProfile) bool { return other.Index == p.Index }) {
			t.Fatalf("a profile is listed twice: %+v", first.Documents)
		}
		profiles = append(profiles, p)
	}
	if len(profiles) == 0 {
		t.Fatalf("no profile is listed: %+v", first.Documents)
	}
	picked := profiles[max(0, slices.IndexFunc(profiles, func(p mcopProfile) bool { return p.PreSelected != nil }))]
	if picked.Common[0].Organisation == "" || picked.Common[0].ID != id {
		t.Fatalf("MCOP stalls on %+v", picked)
	}
	m.get(append(services, service)[0], "mcptt-service-config")
	dialog.Subscribe(http.StatusOK, siptest.Body{}, "Expires: 0") // with no body
	return picked
}

func TestMCOPStartUp(t *testing.T) {
	t.Parallel()
	m := &mcop{t: t, s: csctest.Start(t), cache: map[string]*csctest.Response{}}
	profile := m.start("")
	if groups := profile.OnNetwork[0].Info[0].Groups; !slices.Equal(groups, []string{csctest.North}) || !profile.Rules[0].Emergency {
		t.Errorf("MCOP reads %+v", profile)
	}
	if m.start("sip:mcptt@" + csctest.Domain); m.notModified != 5 {
		t.Errorf("on the second start, %d of 5 documents were not modified", m.notModified)
	}

	// With no group and several profiles, of which the second is pre-selected.
	s, admin := m.s, m.s.Token(t, "admin")
	s.REST(t, admin, http.MethodDelete, "/groups/north/members/"+csctest.ID("alice"), "").Want(http.StatusNoContent)
	cmsPatch(t, s, "/users/alice/profile", `{"other_templates":["supervisor"]}`)
	s.XCAP(t, admin, http.MethodPut, cmsProfiles(org.MCPTT, "alice")+"mcptt-user-profile-2.xml/~~/*/Pre-selected-indication",
		"<Pre-selected-indication/>", "Content-Type: application/xcap-el+xml").Want(http.StatusCreated)
	if profile = m.start(""); profile.Index != 2 || len(profile.OnNetwork[0].Info[0].Groups) != 0 {
		t.Errorf("MCOP reads %+v", profile)
	}
}
