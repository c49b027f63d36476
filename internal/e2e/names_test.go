package e2e

import (
	"net/url"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsxml"
)

// The ID of such a user holds percent-escapes. MCOP and Streamwide put it into
// their paths as it is, and an administrator types the name.
func TestUserNamesThatAnIDMustEscape(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, alice := s.Token(t, "admin"), s.Token(t, "alice")
	for name, id := range map[string]string{
		"Zoë":            csctest.ID("Zo%C3%AB"),
		"j.doe@fire.org": csctest.ID("j.doe%40fire.org"),
		"unit 7":         csctest.ID("unit%207"),
	} {
		s.REST(t, admin, "POST", "/users", `{"username":"`+name+`"}`).Want(201).Has(id)
		token := s.Token(t, name)
		for _, inPath := range []string{id, url.PathEscape(id)} {
			profile, keys := "org.3gpp.mcptt.user-profile/users/"+inPath+"/", kmsxml.Path+"/keyprov/"+inPath
			s.XCAP(t, token, "GET", profile+"mcptt-user-profile.xml", "").Want(200).Has(`XUI-URI="` + id + `"`)
			s.XCAP(t, token, "GET", "org.3gpp.mcptt.ue-config/users/"+inPath+"/"+cmsRadio, "").Want(200)
			cmsSubscribe(t, s, cmsPSI, token, []string{profile}).fetch(1)[0].Has(id)
			s.Do(t, token, "POST", keys, "").Want(200).Has("<UserUri>" + id + "<")
			s.XCAP(t, alice, "GET", profile+"mcptt-user-profile.xml", "").Want(403)
			s.Do(t, alice, "POST", keys, "").Want(403)
		}
		for _, inPath := range []string{id, url.PathEscape(id), url.PathEscape(name)} {
			member := "/groups/north/members/" + inPath
			s.REST(t, admin, "PUT", member, "{}").Want(200).Has(id)
			s.REST(t, admin, "GET", member, "").Want(200).Has(id)
			s.XCAP(t, token, "GET", gmsPath(csctest.North), "").Want(200)
			s.REST(t, admin, "DELETE", member, "").Want(204)
			s.XCAP(t, token, "GET", gmsPath(csctest.North), "").Want(403)
		}
	}
}

func TestAMemberIsFoundByUserNameWhateverTheirID(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	admin, id := s.Token(t, "admin"), csctest.ID("unit-12")
	s.REST(t, admin, "PATCH", "/users/carol", `{"id":"`+id+`"}`).Want(200)
	s.REST(t, admin, "POST", "/groups", `{"id":"east","members":[{"id":"carol"},{"id":"Alice"},{"id":"stranger"}]}`).Want(201)
	s.REST(t, admin, "GET", "/groups/east/members", "").Want(200).Has(id, csctest.ID("alice"), csctest.ID("stranger")).Lacks("sip:carol", "sip:Alice")
	s.REST(t, admin, "GET", "/groups?member=carol", "").Want(200).Has(csctest.South, csctest.ID("east"))
	s.REST(t, admin, "PUT", "/key-formats/carol", `{"shortened":true}`).Want(200).Has(id)
	s.REST(t, admin, "DELETE", "/key-formats/carol", "").Want(204)
	if counts := csctest.JSON[api.MemberCounts](s.REST(t, admin, "PATCH", "/groups/east/members", `{"remove":["carol"]}`).Want(200)); counts.Removed != 1 {
		t.Errorf("removing her by name gave %+v", counts)
	}
}
