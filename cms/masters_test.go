package cms_test

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

func TestMasterSelection(t *testing.T) {
	s := start(t)
	span := func(low, high string) string {
		return "<IMEI-range><TAC>35875810</TAC><SNR-range><Low-SNR>" + low + "</Low-SNR><High-SNR>" + high + "</High-SNR></SNR-range></IMEI-range>"
	}
	// From the worst to the best, under names that sort the other way.
	masters := []string{
		"", "<IMEI-range><TAC>35875810</TAC></IMEI-range>", span("000000", "999999"), span("123000", "123456"),
		"<IMEI-range><TAC>35875810</TAC><SNR>000001</SNR><SNR>123456</SNR></IMEI-range>", "<Instance-ID-URN>" + imei + "</Instance-ID-URN>",
	}
	for _, k := range []*kind.Kind{kind.Initial, kind.All[1], kind.All[4], kind.All[7]} {
		dir, path := k.AUID+"/users/"+adminID+"/", pathOf(k, alice)
		base := s.text(dir + k.DefaultName())
		name := func(i int) string { return fmt.Sprint("master-", i) }
		for i, radios := range masters {
			if radios != "" {
				radios = "<" + k.UEIDElement() + ">" + radios + "</" + k.UEIDElement() + ">"
			}
			s.put(dir+name(i)+".xml", replaced(t, base, "<name>"+csctest.Domain, radios+"<name>"+name(i))).Want(http.StatusCreated)
			s.valid(path).Has(name(i), "<Instance-ID-URN>"+imei).Lacks("IMEI-range")
		}
		for id, want := range map[string]int{
			"35875810-123457-0": 2, "35875810-123000-0": 3, "35875810-000001-0": 4, "35875810-123456-0;svn=42": 5, "35875811-123456-0": 0,
		} {
			s.get(replaced(t, path, "35875810-123456-0", id)).Has(name(want))
		}
		for i := len(masters) - 1; i > 0; i-- {
			s.delete(dir + name(i) + ".xml").Want(http.StatusOK)
			s.get(path).Has(name(i - 1))
		}
		s.put(dir+k.DefaultName(), replaced(t, base, "<name>", "<name>standard ")).Want(http.StatusOK)
		s.get(path).Has("standard ")
	}
}

func TestOnlyAdministratorsDirectoriesHoldMasters(t *testing.T) {
	s := start(t)
	s.rest(http.MethodPost, "/users", `{"username":"root","roles":["admin"]}`).Want(http.StatusCreated)
	k, root := kind.All[1], csctest.ID("root")
	doc := s.text(k.AUID+"/users/"+adminID+"/"+k.DefaultName(), "N10>2<", "N10>4<")
	s.put(k.AUID+"/users/"+bob+"/mine.xml", doc).Want(http.StatusCreated)
	s.get(pathOf(k, alice)).Has("N10>2<")
	s.put(k.AUID+"/users/"+root+"/fleet.xml", doc).Want(http.StatusCreated)
	s.get(pathOf(k, alice)).Has("N10>4<")

	s.rest(http.MethodDelete, "/users/root", "").Want(http.StatusNoContent)
	s.get(pathOf(k, alice)).Has("N10>4<")
	s.rest(http.MethodGet, "/device-masters", "").Has(root + "/fleet.xml").Lacks("mine")
	s.patch("/device-masters/"+url.PathEscape(root+"/fleet.xml"), `{"mcptt":{"max_private_calls":3}}`)
	s.get(pathOf(k, alice)).Has("N10>3<")
}

func TestEditingOneRadioLeavesTheOthers(t *testing.T) {
	s := start(t)
	for _, id := range []string{imei, "mcptt_UE_id"} {
		path := initialOf(id)
		s.put(path+"/~~/*/on-network/HPLMN/@PLMN", `"26201"`).Want(http.StatusOK)
		s.put(path+"/~~/*/on-network/Timers/T100", "<T100>9</T100>").Want(http.StatusOK)
		s.delete(path + "/~~/*/name").Want(http.StatusOK)
		s.delete(path + "/~~/*/@domain").Want(http.StatusConflict)
		s.valid(path).Has("26201", "<T100>9").Lacks("<name>")
	}
	s.put(initialOf(imei)+".xml", s.text(initialOf(imei))).Want(http.StatusConflict)
	s.get(initialOf("another")).Has("00101", "<T100>2")
}

func TestPublicURLIsFollowed(t *testing.T) {
	s := start(t)
	s.patch("/device-masters/default", `{"initial":{"plmn":"26201","kms":"https://kms.example.org/v1"}}`)
	s.rest(http.MethodPost, "/device-masters", `{"name":"cars","radios":[{"tac":"35875810"}]}`).Want(http.StatusCreated)
	old := s.Config.PublicURL
	s.Server = s.Restart(t, func(c *server.Config) { c.PublicURL = "https://csc.example.net" })
	for _, id := range []string{imei, "another"} {
		s.getAs("", initialOf(id)).Want(http.StatusOK).Lacks(old).Has("26201", "https://kms.example.org/v1",
			"https://csc.example.net/idms/authorize<", "https://csc.example.net/xcap-root<")
	}
}

func TestDeviceMastersByREST(t *testing.T) {
	s := start(t)
	const initial = `{"plmn":"310410","apn":"a","core_apn":"b","identity_apn":"c","authorization_endpoint":"https://x/a","token_endpoint":"https://x/t",` +
		`"http_proxy":"http://x:3128","gms":"https://x/g","cms":"https://x/c","kms":"https://x/k","gms_subscription_uri":"sip:g@x",` +
		`"gms_xcap_root":"https://x/gr","cms_xcap_root":"https://x/cr","mcptt_server":"sip:p@x","mcvideo_server":"sip:v@x","mcdata_server":"sip:d@x",` +
		`"integrity_protection":true,"confidentiality_protection":true,"t100":11,"t101":12,"t103":13,"t104":14,"t132":15}`
	const radio = `{"max_private_calls":4,"max_group_calls":7,"max_transmissions":8,"prefer_ipv6":true,"relay":true}`
	const radios = `[{"instance_id":"urn:uuid:0a1b2c3d-0000-4000-8000-000000000001"},{"tac":"35875810","first_serial":"100000","last_serial":"199999"},{"tac":"01234567"}]`
	made := s.rest(http.MethodPost, "/device-masters", `{"name":"cars","radios":`+radios+`,"initial":`+initial+`}`).
		Want(http.StatusCreated).Has(initial, radios).Lacks(`"mcptt":`)
	s.valid(initialOf(imei)).Has(`PLMN="310410"`, "<T132>15", "<MC-ID-to-con-ref>c<")

	s.rest(http.MethodPatch, "/device-masters/cars", `{"mcptt":`+radio+`,"mcvideo":`+radio+`}`, "If-Match: "+made.Header.Get("ETag")).
		Want(http.StatusOK).Has(`"mcptt":`+radio, `"mcvideo":`+radio)
	s.rest(http.MethodPatch, "/device-masters/cars", `{}`, "If-Match: "+made.Header.Get("ETag")).Want(http.StatusPreconditionFailed)
	s.valid(pathOf(kind.All[1], alice)).Has("N4>7<")
	s.valid(pathOf(kind.All[4], alice)).Has("Nc5>8<")
	served := csctest.JSON[api.Page[api.ServedDocument]](s.rest(http.MethodGet, "/users/alice/documents?device="+imei, "").Want(http.StatusOK)).Items
	if len(served) != len(kind.All) || served[0].Source != initialRoot+adminID+"/cars.xml" {
		t.Fatalf("served: %+v", served)
	}
	for _, d := range served {
		if got := s.getAs(s.Token(t, "alice"), d.Path); got.ETag() != d.ETag || string(got.Body) != d.Content {
			t.Errorf("%s is not what the radio gets", d.Path)
		}
	}

	s.patch("/device-masters/cars", `{"radios":[{"tac":"35875810","first_serial":"000001"}]}`)
	s.get(initialOf(imei)).Has("00101")
	s.get(pathOf(kind.All[4], alice)).Has("Nc5>2<")
	before := s.writes()
	for body, cause := range map[string]string{
		`{"name":"a"}`: "must name some", `{"name":"A b","radios":[{"tac":"35875810"}]}`: "name",
		`{"name":"mcptt-ue-configuration","radios":[{"tac":"35875810"}]}`:                         "name",
		`{"name":"a","radios":[{"first_serial":"000001"}]}`:                                       "radios[0]",
		`{"name":"a","radios":[{"instance_id":"radio 7"}]}`:                                       "Instance ID",
		`{"name":"a","radios":[{"tac":"35875810"}],"initial":{"plmn":"1"}}`:                       "PLMN",
		`{"name":"a","radios":[{"tac":"35875810"}],"initial":{},"mcptt":{"max_private_calls":5}}`: "from 1 to 4",
	} {
		s.rest(http.MethodPost, "/device-masters", body).Want(http.StatusUnprocessableEntity).Has(cause)
	}
	s.rest(http.MethodPost, "/device-masters", `{"name":"cars","radios":[{"tac":"35875810"}]}`).Want(http.StatusConflict)
	if s.writes() != before {
		t.Error("a refused request stored something")
	}
	s.rest(http.MethodDelete, "/device-masters/cars", "").Want(http.StatusNoContent)
	s.rest(http.MethodGet, "/device-masters/cars", "").Want(http.StatusNotFound)
}
