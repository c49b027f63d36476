package cms_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap"
)

func TestRights(t *testing.T) {
	s := start(t)
	tokens := map[string]string{
		"anonymous": "", "alice": s.Token(t, "alice"), "bob": s.Token(t, "bob"), "dispatcher": s.Token(t, "dispatcher"),
		"server": s.Token(t, csctest.MCXServer), "unscoped": s.ScopedToken(t, "alice", auth.ScopeOpenID|auth.ScopePTT),
		"admin's radio": s.ScopedToken(t, "admin", auth.ScopeOpenID|auth.ConfigScopes),
	}
	const users, everybody = "alice bob dispatcher server admin's radio", "anonymous unscoped alice bob dispatcher server admin's radio"
	readers := map[string]string{mainMaster: "server"}
	for _, k := range kind.All {
		switch path := pathOf(k, alice); k.Family {
		case kind.InitialConfig:
			readers[path] = everybody
		case kind.ServiceConfig:
			readers[path] = users
		case kind.UEConfig:
			readers[path], readers[k.AUID+"/users/"+adminID+"/"+k.DefaultName()] = "alice server", "server"
		case kind.UserProfile:
			readers[path], readers[k.AUID+"/global/templates/responder.xml"] = "alice server", "server"
			readers[pathOf(k, anonymous)] = everybody
		}
	}
	for path, allowed := range readers {
		body := s.text(path)
		for who, token := range tokens {
			want := http.StatusForbidden
			if strings.Contains(allowed, who) {
				want = http.StatusOK
			}
			if got := s.getAs(token, path).Status; got != want {
				t.Errorf("%s reads %s: %d, want %d", who, path, got, want)
			}
			s.XCAP(t, token, http.MethodPut, path, body, "Content-Type: "+kindOf(path).Application().MediaType).Want(http.StatusForbidden)
			s.XCAP(t, token, http.MethodDelete, path, "").Want(http.StatusForbidden)
		}
	}
	// Whether something exists shows only to those who may read it.
	for _, path := range []string{
		profileOf(org.MCPTT, "sip:nobody@"+csctest.Domain, 1), profileOf(org.MCPTT, anonymous, 2),
		pathOf(kind.All[1], "sip:nobody@"+csctest.Domain), initialRoot + adminID + "/other.xml",
	} {
		s.getAs("", path).Want(http.StatusForbidden)
		s.getAs(tokens["bob"], path).Want(http.StatusForbidden)
		s.getAs(tokens["server"], path).Want(http.StatusNotFound)
	}
	voice := s.ScopedToken(t, "alice", auth.ScopeOpenID|auth.ScopePTTConfig)
	s.getAs(voice, profileOf(org.MCPTT, alice, 1)).Want(http.StatusOK)
	s.getAs(voice, profileOf(org.MCVideo, alice, 1)).Want(http.StatusForbidden).Has("3gpp:mc:video_config_management_service")
	if n := s.writes(); n != 0 {
		t.Errorf("%d documents were stored", n)
	}
}

func TestAnonymousRadiosGetNoSecrets(t *testing.T) {
	s := start(t)
	secret := s.text(mainMaster, "false</mutual-authentication>", "true</mutual-authentication><!-- was s3cret-0 --><key>s3cret-1</key>",
		"<anyExt>", `<anyExt><SNSSAI SNSSAI="1"><credentials><ID>s3cret-2</ID></credentials></SNSSAI>`)
	s.put(mainMaster, secret).Want(http.StatusOK)
	s.put(initialOf(imei), secret).Want(http.StatusOK)
	for _, path := range []string{initialOf(imei), initialOf("another")} {
		full := s.getAs(s.Token(t, "alice"), path).Want(http.StatusOK).Has("s3cret-1", "s3cret-2")
		if public := s.getAs("", path).Want(http.StatusOK).Lacks("s3cret"); public.ETag() == full.ETag() {
			t.Errorf("%s has one ETag with and without its secrets", path)
		}
		s.getAs("", path+"/~~/*/on-network/App-Server-Info/tls-tunnel-auth-method/key").Want(http.StatusNotFound)
	}
}

func TestDefaultProfile(t *testing.T) {
	s := start(t)
	const guest = "sip:guest@" + csctest.Domain
	builtIn, own, other := profileOf(org.MCPTT, anonymous, 1), profileOf(org.MCPTT, guest, 0), profileOf(org.MCPTT, guest, 1)
	s.getAs("", builtIn).Want(http.StatusOK).Has("<allow-emergency-group-call>true", "<allow-private-call>false")
	if r := s.rest(http.MethodPost, "/users", `{"username":"unauthenticated"}`); r.Status < 400 {
		t.Errorf("an account took the identity of the default profile")
	}

	s.put(own, s.text(builtIn, anonymous, guest, `profile-index="1"`, `profile-index="0"`)).Want(http.StatusCreated)
	s.put(other, s.text(builtIn, anonymous, guest)).Want(http.StatusCreated)
	s.getAs("", own).Want(http.StatusForbidden)
	s.put(mainMaster+"/~~/*/Default-user-profile", `<Default-user-profile User-ID="`+guest+`" user-profile-index="0"/>`).Want(http.StatusOK)
	s.getAs("", own).Want(http.StatusOK)
	s.getAs("", "org.3gpp.mcptt.user-profile/users/default/mcptt-user-profile.xml").Want(http.StatusOK).Has(guest)
	s.getAs("", other).Want(http.StatusForbidden)
	s.getAs("", builtIn).Want(http.StatusForbidden)
	s.delete(own).Want(http.StatusConflict).Has("default profile of")

	s.rest(http.MethodPost, "/users", `{"username":"guest"}`).Want(http.StatusCreated)
	s.getAs("", own).Want(http.StatusForbidden)
	s.delete(mainMaster).Want(http.StatusOK)
	s.delete(own).Want(http.StatusOK)
}

func TestURLShapes(t *testing.T) {
	s := start(t)
	token := s.Token(t, "alice")
	const (
		ue, profile = "org.3gpp.mcptt.ue-config/users/", "org.3gpp.mcptt.user-profile/users/"
		uuid        = "0a1b2c3d-0000-4000-8000-000000000001"
	)
	for standard, aliases := range map[string][]string{
		initialOf(imei):               {initialRoot + imei + "/" + imei, initialRoot + "sip:sip:" + imei + "/" + imei, initialOf("imei-35875810-123456-0")},
		initialOf("mcptt_UE_id"):      {initialRoot + "mcptt_UE_id/mcptt_UE_id"},
		initialOf("urn:uuid:" + uuid): {initialRoot + uuid + "/" + uuid, initialOf("urn:uuid:" + strings.ToUpper(uuid))},
		ue + alice + "/" + imei: {
			ue + imei + "/" + imei, ue + alice + "/" + imei + "/config.xml", ue + alice + "/imei-35875810-123456-0/mcptt-ue-configuration.xml",
		},
		ue + alice + "/mcptt_UE_id":                {ue + "mcptt_UE_id/mcptt_UE_id"},
		ue + alice + "/mcptt-ue-configuration.xml": {ue + "alice@" + csctest.Domain + "/mcptt-ue-configuration.xml"},
		profileOf(org.MCPTT, alice, 1): {
			profile + alice + "/mcptt-user-profile.xml", profile + alice + "/mcptt-user-profile",
			profile + alice + "/user-profile", profile + alice + "/user-profile.xml",
			profileOf(org.MCPTT, "sip:"+alice, 1), profileOf(org.MCPTT, "alice@"+csctest.Domain, 1), profileOf(org.MCPTT, "sip%3Aalice%40"+csctest.Domain, 1) + "?",
		},
		profileOf(org.MCPTT, anonymous, 1): {profileOf(org.MCPTT, "default", 1)},
		pathOf(kind.All[6], ""):            {"org.3gpp.mcvideo.service-config/global/service-config.xml"},
		pathOf(kind.All[9], ""):            {"org.3gpp.mcdata.service-config/global/service-config.xml"},
		mcpttService:                       {"org.3gpp.mcptt.service-config/users/" + alice + "/service-config"},
	} {
		want := s.valid(standard)
		for _, alias := range aliases {
			if got := s.getAs(token, alias).Want(http.StatusOK); got.ETag() != want.ETag() {
				t.Errorf("%s is not %s:\n%s", alias, standard, got.Body)
			}
			// Other spellings of the standard path itself may be written.
			if !strings.Contains(alias, "%") && !strings.HasPrefix(alias, initialRoot+"sip:urn") && !strings.HasPrefix(alias, initialRoot+"sip:imei") {
				s.put(alias, string(want.Body)).Want(http.StatusConflict)
			}
		}
	}
	s.valid(initialOf("a%20radio%25%23%23%3C%C3%A9")) // any text is an ID, and stays text
	s.getAs(token, profileOf(org.MCPTT, "sip%253Aalice%2540"+csctest.Domain, 1)).Want(http.StatusForbidden)

	const tel = "tel:+4915112345"
	s.rest(http.MethodPost, "/users", `{"username":"tom","mcptt_id":"`+tel+`"}`).Want(http.StatusCreated)
	for _, path := range []string{profileOf(org.MCPTT, tel, 1), profileOf(org.MCPTT, "sip:"+tel, 1), pathOf(kind.All[1], tel)} {
		s.getAs(s.Token(t, "tom"), path).Want(http.StatusOK).Has(`XUI-URI="` + tel)
		s.getAs(token, path).Want(http.StatusForbidden)
	}
	dotted := "Content-Type: application/vnd.3gpp.mcptt.user-profile+xml"
	s.XCAP(t, s.admin, http.MethodPut, profileOf(org.MCPTT, alice, 1), s.text(profileOf(org.MCPTT, alice, 1)), dotted).Want(http.StatusOK)
}

func TestCollections(t *testing.T) {
	s := start(t)
	caller, err := s.Verifier.Verify(t.Context(), s.Token(t, "alice"))
	if err != nil {
		t.Fatal(err)
	}
	s.put(pathOf(kind.All[1], bob), s.text(pathOf(kind.All[1], bob))).Want(http.StatusOK)
	s.put(profileOf(org.MCPTT, bob, 1), s.text(profileOf(org.MCPTT, bob, 1))).Want(http.StatusOK)
	s.get(mainMaster)
	const ue, profile = "org.3gpp.mcptt.ue-config/", "org.3gpp.mcptt.user-profile/"
	for collection, want := range map[string][]string{
		initialRoot + "sip:" + imei + "/":        {initialOf(imei)},
		"org.3gpp.mcptt.ue-init-config/":         nil,
		ue:                                       {ue + "users/" + alice + "/mcptt-ue-configuration.xml"},
		ue + "users/" + alice + "/":              {ue + "users/" + alice + "/mcptt-ue-configuration.xml"},
		ue + "users/" + alice + "/" + imei + "/": {ue + "users/" + alice + "/" + imei + "/mcptt-ue-configuration.xml"},
		ue + "users/mcptt_UE_id/":                {ue + "users/mcptt_UE_id/mcptt_UE_id"},
		ue + "users/" + bob + "/":                nil,
		profile:                                  {profileOf(org.MCPTT, alice, 1)},
		profile + "global/":                      nil,
		profile + "users/" + alice + "/":         {profileOf(org.MCPTT, alice, 1)},
		profile + "users/" + anonymous + "/":     {profileOf(org.MCPTT, anonymous, 1)},
		profile + "users/" + bob + "/":           nil,
		"org.3gpp.mcptt.service-config/":         {mcpttService},
	} {
		uri, err := xcap.ParseURI(collection)
		if err != nil {
			t.Fatal(err)
		}
		keys, err := s.Root.List(t.Context(), caller, *uri.Collection)
		var got []string
		for _, key := range keys {
			got = append(got, key.String())
		}
		if !slices.Equal(got, want) || err != nil && !strings.Contains(collection, bob) {
			t.Errorf("%s lists %q, %v; want %q", collection, got, err, want)
		}
	}
}

func TestSeveralOrganisations(t *testing.T) {
	s := start(t)
	const global, file = "org.3gpp.mcptt.service-config/global/", "/service-config.xml"
	token := s.Token(t, "alice")
	s.getAs(token, global+"police"+file).Want(http.StatusNotFound)
	s.put(global+"police"+file, s.text(mcpttService, "<depth>10", "<depth>21")).Want(http.StatusCreated)
	s.rest(http.MethodPost, "/service-settings/mcptt?organisation=fire", `{"settings":{"queue_depth":22}}`).Want(http.StatusCreated)
	for dir, depth := range map[string]string{"police": "21", "fire": "22", csctest.Domain: "10"} {
		s.getAs(token, global+dir+file).Want(http.StatusOK).Has("<depth>" + depth)
	}
	s.get(mcpttService).Has("<depth>10")
	s.rest(http.MethodGet, "/service-settings?search=POLICE", "").Has(`"queue_depth":21`).Lacks("fire")
	s.rest(http.MethodDelete, "/service-settings/mcptt?organisation=fire", "").Want(http.StatusNoContent)
	s.getAs(token, global+"fire"+file).Want(http.StatusNotFound)
}
