package cms_test

import (
	"html"
	"net/http"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
)

// cut returns the first element of this name, as it is written.
func cut(t *testing.T, doc, name string) string {
	t.Helper()
	start, end := strings.Index(doc, "<"+name), strings.Index(doc, "</"+name+">")
	if start < 0 || end < 0 {
		t.Fatalf("no %s in\n%s", name, doc)
	}
	return doc[start : end+len(name)+3]
}

func (s site) refuses(path, body, condition, phrase string) {
	s.t.Helper()
	before := s.getAs(s.admin, path)
	r := s.put(path, body)
	if text := html.UnescapeString(string(r.Body)); r.Status != http.StatusConflict || !strings.Contains(text, "<"+condition+` phrase="`+phrase) {
		s.t.Errorf("%s: want %s %q, got %d\n%s", path, condition, phrase, r.Status, r.Body)
	}
	if after := s.getAs(s.admin, path); after.ETag() != before.ETag() {
		s.t.Errorf("%s changed although %q", path, phrase)
	}
}

type rule struct {
	phrase string
	oldNew []string
}

func (s site) checks(path string, rules ...rule) {
	s.t.Helper()
	doc := s.text(path)
	for _, r := range rules {
		s.refuses(path, replaced(s.t, doc, r.oldNew...), "constraint-failure", r.phrase)
	}
}

func when(phrase string, oldNew ...string) rule { return rule{phrase, oldNew} }

func domainRules() []rule {
	const domain = `domain="` + csctest.Domain
	return []rule{
		when("syntactically incorrect domain name", domain, `domain="no_such..domain`),
		when("unknown domain name", domain, `domain="elsewhere.example`),
	}
}

func TestServiceConfigurationRules(t *testing.T) {
	s := start(t)
	ptt, video, data := pathOf(kind.All[3], ""), pathOf(kind.All[6], ""), pathOf(kind.All[9], "")
	offNetwork := func(inner string) []string {
		return []string{"</on-network>", "</on-network><off-network>" + inner + "</off-network>"}
	}
	for path, flow := range map[string]string{ptt: "mcptt-private-call-media", video: "mcvideo-private-call-media", data: "mcdata-one-to-one-call-media"} {
		doc := s.text(path)
		params, on := cut(t, doc, "service-configuration-params"), cut(t, doc, "on-network")
		value := func(parent, n string) []string {
			return offNetwork("<" + parent + "><" + flow + ">" + n + "</" + flow + "></" + parent + ">")
		}
		s.checks(path, domainRules()...)
		s.checks(path,
			when("mandatory element is missing", params, ""),
			when("mandatory element is missing", params, `<service-configuration-params domain="mcx.example.org"/>`),
			when("semantic error", on, on+on),
			when("semantic error", "</on-network>", "</on-network><off-network/><off-network/>"),
			when("duplicate attribute or element received", "</signalling-protection>", "</signalling-protection><signalling-protection/>"),
			when("element value out of range", value("default-pqi", "27")...),
			when("element value out of range", value("default-prose-per-packet-priority", "9")...),
			when("element value out of range", value("default-prose-per-packet-priority", "0")...),
			when("invalid resource priority: the namespace", ">mcpttp<", ">mcptt<"),
			when("invalid resource priority: it must be", "priority>15<", "priority>16<"),
			when("invalid resource priority: an emergency", "priority>15<", "priority>7<"),
			when("invalid resource priority: an emergency", "priority>0<", "priority>9<"),
		)
		s.refuses(kindOf(path).AUID+"/users/"+alice+"/"+kindOf(path).DefaultName(), doc, "constraint-failure", "invalid XUI")
		s.refuses(path, replaced(t, doc, "<on-network>", "<on-network><bogus/>"), "schema-validation-error", "")
		s.refuses(path, replaced(t, doc, params, "<bogus/>"), "schema-validation-error", "")
		s.put(path, replaced(t, doc, value("default-pqi", "55")...)).Want(http.StatusOK)
		s.delete(path).Want(http.StatusOK)
	}
	s.refuses(ptt, s.text(video), "constraint-failure", "invalid application id used")
	s.refuses(data, s.text(ptt), "constraint-failure", "invalid application id used")
	for _, path := range []string{ptt, video} {
		s.checks(path,
			when("element value out of range", "alias>2<", "alias>256<"),
			when("semantic error", "alias>2<", "alias>0<"),
			when("semantic error", "</common>", "<broadcast-group><num-levels-user-hierarchy>0</num-levels-user-hierarchy></broadcast-group></common>"),
			when("invalid format for duration", "PT30S", "PT1M"),
			when("invalid format for duration", "PT1S", "PT1M30S"),
			when("invalid format for duration", "PT1S", "1"),
			when("invalid value for duration", "PT1S", "PT-1S"),
		)
	}
	s.checks(ptt, when("semantic error", "<depth>10", "<depth>0"), when("semantic error", "hierarchy>256", "hierarchy>3"))
	s.checks(video,
		when("syntactically incorrect timer value T100-transmission-request", "<T100-transmission-request>1", "<T100-transmission-request>256"),
		when("syntactically incorrect timer value C11-media-receivers", "receivers>4", "receivers>-1"),
		when("duplicate attribute or element received", "<anyExt>",
			"<anyExt>"+strings.Repeat("<max-simultaneous-authorizations>1</max-simultaneous-authorizations>", 2)),
	)
	s.checks(data,
		when("default file availability not provided", cut(t, s.text(data), "default-file-availability"), ""),
		when("default file availability not provided", cut(t, s.text(data), "file-availability"), ""),
		when("default file availability not provided", "default-file-availability", "max-file-availability"),
	)
	s.put(video, s.text(video, "accpeted", "accepted", "<anyExt>", "<anyExt><new/><new/>", "PT1S", "PT0.3S")).Want(http.StatusOK) //nolint:misspell // as the schema has it
}

func TestRadioConfigurationRules(t *testing.T) {
	s := start(t)
	on := cut(t, s.text(mainMaster), "on-network")
	const noMutual, mutual = "false</mutual-authentication>", "true</mutual-authentication>"
	s.checks(mainMaster, domainRules()...)
	s.checks(mainMaster,
		when("syntactically incorrect User ID URI", anonymous, "nobody"),
		when("No MCS User Profile configuration document exists", anonymous, "sip:nobody@"+csctest.Domain),
		when("The user profile index does not identify", `index="1"`, `index="2"`),
		when("anybody may read the default profile", anonymous, alice),
		when("mutual authentication enabled without a X.509 certificate or pre-shared key", noMutual, mutual),
		when("mutual authentication enabled with both a X.509 certificate and a pre-shared key", noMutual, mutual+"<x509>a</x509><key>b</key>"),
		when("semantic error", on, ""),
		when("semantic error", on, on+on),
		when("syntactically incorrect PLMN", "00101", "001-01"),
		when("syntactically incorrect APN", ">internet<", ">sip:a@b<"),
		when("syntactically incorrect server URI", ">sip:cms@", ">cms@"),
		when("syntactically incorrect timer value", "<T100>2", "<T100>0"),
		when("syntactically incorrect timer value", "<T132>3", "<T132>256"),
	)
	s.refuses(mainMaster, s.text(mainMaster, "<T100>2", "<T100>two"), "schema-validation-error", "")

	for _, k := range []*kind.Kind{kind.Initial, kind.All[1], kind.All[4]} {
		naming := func(radios string) []string {
			return []string{"<name>", "<" + k.UEIDElement() + ">" + radios + "</" + k.UEIDElement() + "><name>"}
		}
		path := k.AUID + "/users/" + adminID + "/" + k.DefaultName()
		s.checks(path, domainRules()...)
		s.checks(path,
			when("syntactically incorrect Instance ID URN", naming("<Instance-ID-URN>radio-7</Instance-ID-URN>")...),
			when("syntactically incorrect Instance ID URN", naming("<Instance-ID-URN>urn:gsma:imei:1-2-0</Instance-ID-URN>")...),
			when("syntactically incorrect Type Allocation Code", naming("<IMEI-range><TAC>1234567</TAC></IMEI-range>")...),
			when("syntactically incorrect Type Allocation Code", naming("<IMEI-range><TAC>123456789</TAC></IMEI-range>")...),
			when("syntactically incorrect Serial Number", naming("<IMEI-range><TAC>12345678</TAC><SNR>12345</SNR></IMEI-range>")...),
			when("syntactically incorrect Serial Number range", naming("<IMEI-range><TAC>12345678</TAC><SNR-range><Low-SNR>000002</Low-SNR><High-SNR>000001</High-SNR></SNR-range></IMEI-range>")...),
		)
	}
	s.checks(pathOf(kind.All[1], alice),
		when("element value out of range", "N10>2<", "N10>5<"),
		when("element value out of range", "N10>2<", "N10>0<"),
		when("element value out of range", "hierarchy>1<", "hierarchy>8<"),
	)

	// Nothing is known of the MCData one, so it need only be well-formed.
	data := pathOf(kind.All[7], alice)
	s.refuses(data, "<open>", "not-well-formed", "")
	s.put(data, "<anything/>").Want(http.StatusOK)
	s.get(data).Has("<anything/>")
}

func TestUserProfileRules(t *testing.T) {
	s := start(t)
	for _, service := range org.Services {
		first, second, third := profileOf(service, alice, 1), profileOf(service, alice, 2), profileOf(service, alice, 3)
		doc := s.text(first)
		s.checks(first,
			when("Wrong User Profile URI", `XUI-URI="`+alice, `XUI-URI="`+bob),
			when("the name of a user profile is", `user-profile-index="1"`, `user-profile-index="2"`),
			when("Priority value out of range", "<MaxAff", "<anyExt><RelativePresentationPriority>256</RelativePresentationPriority></anyExt><MaxAff"),
		)
		s.checks(first, when("syntactically incorrect functional alias", "<MaxAff",
			"<anyExt><FunctionalAliasList><entry><uri-entry>chief</uri-entry></entry></FunctionalAliasList></anyExt><MaxAff"))
		if service != org.MCData {
			s.checks(first, when("Priority value out of range", "<Priority>100", "<Priority>256"))
		}
		for _, name := range []string{"mine.xml", string(service) + "-user-profile-01.xml", string(service) + "-user-profile-256.xml"} {
			s.refuses(kindOf(first).AUID+"/users/"+alice+"/"+name, doc, "constraint-failure", "a user profile is written at")
		}
		marked := replaced(t, doc, "<Status>", "<Pre-selected-indication/><Status>")
		s.put(second, replaced(t, marked, `profile-index="1"`, `profile-index="2"`)).Want(http.StatusCreated)
		s.refuses(third, replaced(t, marked, `profile-index="1"`, `profile-index="3"`), "constraint-failure", "the profile "+kindOf(first).ProfileName(2))
		s.refuses(first, replaced(t, doc, "<Status>true", "<Status>maybe"), "schema-validation-error", "")
	}
}

func TestOtherServersDocuments(t *testing.T) {
	s := start(t, func(c *server.Config) {
		c.CMS.OtherDomains = []string{"ptt.cims.example.kr", "ims.mnc01.mcc001.3gppnetwork.org"}
	})
	sample := func(name string) string { return string(testenv.ReadShared(t, "reference/documents/cms/"+name+".xml")) }
	const uuid = "urn:uuid:00000000-0000-4000-8000-000000000001"
	accept := func(path, doc string) {
		t.Helper()
		if r := s.put(path, doc); r.Status != http.StatusOK && r.Status != http.StatusCreated {
			t.Errorf("%s: %d %s", path, r.Status, r.Body)
		} else if got := s.get(path); string(got.Body) != doc || got.ETag() != r.ETag() {
			t.Errorf("%s is served as\n%s", path, got.Body)
		}
	}
	accept(mainMaster, sample("cims-ue-init-config"))
	accept("org.3gpp.mcvideo.ue-config/users/tel:+82510002001/"+imei, sample("cims-mcvideo-ue-config"))
	accept(profileOf(org.MCVideo, "tel:+82510002001", 1), sample("cims-mcvideo-user-profile"))
	accept(pathOf(kind.All[6], ""), sample("cims-mcvideo-service-config"))
	accept("org.3gpp.mcptt.ue-config/users/sip:user1@example.org/"+uuid, sample("vectorcore-mcptt-ue-config"))
	accept(profileOf(org.MCPTT, "sip:user1@example.org", 0), sample("vectorcore-mcptt-user-profile"))
	s.valid(initialOf(imei)).Has("csc.ptt.cims.example.kr:4430/idms/authreq")

	// Each fault of the other two is named in turn, and without them they pass.
	doc := sample("vectorcore-ue-init-config")
	for _, fault := range []rule{
		when("syntactically incorrect User ID URI", `User-ID="default"`, `User-ID="sip:user1@example.org"`),
		when("syntactically incorrect timer value", ">0</T", ">1</T"),
		when("syntactically incorrect APN", "ref>sip:mcptt-as@", "ref>"),
	} {
		s.refuses(initialOf(uuid), doc, "constraint-failure", fault.phrase)
		doc = replaced(t, doc, fault.oldNew...)
	}
	s.refuses(initialOf(uuid), replaced(t, doc, "<C205>3", "<C205>256"), "constraint-failure", "syntactically incorrect counter value")
	accept(initialOf(uuid), doc)

	doc = sample("vectorcore-mcptt-service-config")
	for _, fault := range []rule{
		when("invalid resource priority: the namespace", ">mcptt<", ">mcpttp<"),
		when("invalid resource priority: an emergency", "priority>0<", "priority>9<", "priority>1<", "priority>8<"),
	} {
		s.refuses(mcpttService, doc, "constraint-failure", fault.phrase)
		doc = replaced(t, doc, fault.oldNew...)
	}
	accept(mcpttService, doc)
	s.rest(http.MethodGet, "/service-settings/mcptt", "").Has(`"integrity_protection":true`)

	// The one form of the early releases that today's schema refuses.
	server := "<entry><uri-entry>sip:a@example.org</uri-entry></entry>"
	early := replaced(t, sample("vectorcore-mcptt-user-profile"), "</OnNetwork>", "<anyExt><GroupServerInfo><GMS-Serv-Id>"+server+
		"</GMS-Serv-Id><IDMS-token-endpoint>"+server+"</IDMS-token-endpoint><KMS-URI>"+server+"</KMS-URI></GroupServerInfo></anyExt></OnNetwork>")
	testenv.Valid(t, "cms/rel13/mcptt-user-profile.xsd", []byte(early))
	accept(profileOf(org.MCPTT, "sip:user1@example.org", 0), early)
}
