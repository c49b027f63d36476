package cms_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/testenv"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const (
	imei      = "urn:gsma:imei:35875810-123456-0"
	alice     = "sip:alice@" + csctest.Domain
	bob       = "sip:bob@" + csctest.Domain
	adminID   = "sip:admin@" + csctest.Domain
	anonymous = "sip:unauthenticated@" + csctest.Domain

	mcpttService = "org.3gpp.mcptt.service-config/global/service-config.xml"
	initialRoot  = "org.3gpp.mcptt.ue-init-config/users/"
	mainMaster   = initialRoot + adminID + "/DEFAULT-MCPTT-INITIAL-UE.xml"
)

func initialOf(id string) string { return initialRoot + "sip:" + id + "/" + id }

func profileOf(service org.Service, user string, index int) string {
	k := kind.Of(service, kind.UserProfile)
	return k.AUID + "/users/" + user + "/" + k.ProfileName(index)
}

// pathOf is where a user's radio finds its document of a kind.
func pathOf(k *kind.Kind, user string) string {
	switch k.Family {
	case kind.InitialConfig:
		return initialOf(imei)
	case kind.UEConfig:
		return k.AUID + "/users/" + user + "/" + imei
	case kind.UserProfile:
		return profileOf(k.Service, user, 1)
	}
	return k.AUID + "/global/" + k.DefaultName()
}

func kindOf(path string) *kind.Kind {
	for _, k := range kind.All {
		if strings.HasPrefix(path, k.AUID+"/") {
			return k
		}
	}
	return nil
}

// site is a server with the sample organisation, and its administrator.
type site struct {
	*csctest.Server
	t     *testing.T
	admin string
}

func start(t *testing.T, options ...csctest.Option) site {
	t.Helper()
	t.Parallel()
	s := csctest.Start(t, options...)
	return site{s, t, s.Token(t, "admin")}
}

func (s site) getAs(token, path string, headers ...string) *csctest.Response {
	s.t.Helper()
	return s.XCAP(s.t, token, http.MethodGet, path, "", headers...)
}

func (s site) get(path string) *csctest.Response {
	s.t.Helper()
	return s.getAs(s.admin, path).Want(http.StatusOK)
}

// text returns a document with each old text replaced by the new one that follows it.
func (s site) text(path string, oldNew ...string) string {
	s.t.Helper()
	return replaced(s.t, string(s.get(path).Body), oldNew...)
}

func replaced(t *testing.T, doc string, oldNew ...string) string {
	t.Helper()
	for i := 0; i < len(oldNew); i += 2 {
		if !strings.Contains(doc, oldNew[i]) {
			t.Fatalf("no %q in\n%s", oldNew[i], doc)
		}
		doc = strings.ReplaceAll(doc, oldNew[i], oldNew[i+1])
	}
	return doc
}

func (s site) put(path, body string, headers ...string) *csctest.Response {
	s.t.Helper()
	mediaType := kindOf(path).Application().MediaType
	if _, selector, ok := strings.Cut(path, "/~~/"); ok {
		if mediaType = "application/xcap-el+xml"; strings.Contains(selector, "/@") {
			mediaType = "application/xcap-att+xml"
		}
	}
	return s.XCAP(s.t, s.admin, http.MethodPut, path, body, append(headers, "Content-Type: "+mediaType)...)
}

func (s site) delete(path string) *csctest.Response {
	s.t.Helper()
	return s.XCAP(s.t, s.admin, http.MethodDelete, path, "")
}

func (s site) rest(method, path, body string, headers ...string) *csctest.Response {
	s.t.Helper()
	return s.REST(s.t, s.admin, method, path, body, headers...)
}

func (s site) patch(path, body string) *csctest.Response {
	s.t.Helper()
	return s.rest(http.MethodPatch, path, body).Want(http.StatusOK)
}

// valid reads a document, and checks it with xmllint against the standard's schema.
func (s site) valid(path string) *csctest.Response {
	s.t.Helper()
	r := s.get(path)
	if k := kindOf(path); k == kind.Initial {
		testenv.Valid(s.t, "cms/ue-init-config.xsd", r.Body)
	} else if k.Schema != nil {
		testenv.Valid(s.t, "cms/"+string(k.Service)+"-"+string(k.Family)+".xsd", r.Body)
	}
	return r
}

// writes counts the changes to documents so far.
func (s site) writes() (n int) {
	s.t.Helper()
	if err := s.DB.QueryRow(s.t.Context(), `SELECT count(*) FROM history WHERE subject LIKE 'org.3gpp.mc%' AND subject NOT LIKE '%GKTP%'`).Scan(&n); err != nil {
		s.t.Fatal(err)
	}
	return n
}
