package cms_test

import (
	"net/http"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
)

func TestBuiltInDocumentsAreValidAndWritable(t *testing.T) {
	s := start(t, func(c *server.Config) { c.CMS.Organisation = "Fire & <Rescue>" })
	token := s.Token(t, "alice")
	for _, k := range kind.All {
		path := pathOf(k, alice)
		doc := s.valid(path)
		if got := s.getAs(token, path).Want(http.StatusOK); got.ETag() != doc.ETag() || got.Header.Get("Content-Type") != k.Application().MediaType {
			t.Errorf("%s: the owner gets %v", path, got.Header)
		}
		s.getAs(token, path, `If-None-Match: "`+doc.ETag()+`"`).Want(http.StatusNotModified)
		switch k.Family {
		case kind.UserProfile:
			for _, name := range []string{"responder", "supervisor", "dispatcher", "unauthenticated"} {
				s.valid(k.AUID + "/global/templates/" + name + ".xml")
			}
			s.valid(profileOf(k.Service, anonymous, 1))
			s.valid(pathOf(k, adminID)).Has("Fire &amp; &lt;Rescue")
		case kind.UEConfig:
			s.valid(k.AUID + "/users/" + adminID + "/" + k.DefaultName())
			s.valid(pathOf(k, adminID)) // who has no group
		}
	}
	s.valid(mainMaster).Has(s.Config.PublicURL + "/idms/token")
	for path, schema := range map[string]string{
		initialOf(imei): "ue-init-config.xsd", mcpttService: "Servconf.xsd",
		pathOf(kind.All[1], alice): "ue-config.xsd", pathOf(kind.All[2], alice): "mcptt-user-profile.xsd",
	} {
		testenv.Valid(t, "cms/rel13/"+schema, s.get(path).Body)
	}
	if n := s.writes(); n != 0 {
		t.Errorf("%d documents were stored for reading them", n)
	}

	for _, k := range kind.All {
		path := pathOf(k, alice)
		s.delete(path).Want(http.StatusConflict).Has("nothing stored")
		before := s.get(path)
		body := string(before.Body) + "<!-- mine -->"
		s.put(path, body, `If-Match: "other"`).Want(http.StatusPreconditionFailed)
		put := s.put(path, body, `If-Match: "`+before.ETag()+`"`).Want(http.StatusOK)
		if got := s.get(path); string(got.Body) != body || got.ETag() != put.ETag() {
			t.Errorf("%s: after PUT with ETag %s, GET has %s and\n%s", path, put.ETag(), got.ETag(), got.Body)
		}
		s.delete(path).Want(http.StatusOK)
		if got := s.get(path); got.ETag() != before.ETag() {
			t.Errorf("%s: deleting it did not bring back the derived one", path)
		}
	}
}
