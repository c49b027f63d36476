package cms_test

import (
	"net/http"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
)

func serviceOf(service org.Service) string { return pathOf(kind.Of(service, kind.ServiceConfig), "") }

func TestServiceSettings(t *testing.T) {
	s := start(t)
	const shared = `{"integrity_protection":true,"confidentiality_protection":true,"server_protection":true,` +
		`"emergency_priority":"mcpttq.14","imminent_peril_priority":"mcpttq.9","normal_priority":"mcpttq.1","max_logins":3,`
	for service, own := range map[org.Service]string{
		org.MCPTT:   `"min_alias_length":4,"talk_limit":90,"talk_warning":2.5,"private_hang_time":12,"emergency_time_limit":600,"queue_depth":3}`,
		org.MCVideo: `"min_alias_length":4}`,
		org.MCData:  `"max_message_bytes":100,"max_file_bytes":200,"file_availability":300}`,
	} {
		path := "/service-settings/" + string(service)
		s.patch(path, `{"settings":{}}`).Has(`"edited":false`)
		s.patch(path, `{"settings":`+shared+own+`}`).Has(shared+own, `"edited":true`)
		s.valid(serviceOf(service)).Has("<integrity-protection>true", "<allow-signalling-protection>true", ">mcpttq<", "priority>14<")
		s.rest(http.MethodPatch, path, `{"settings":{"normal_priority":"mcpttq.15"}}`).Want(http.StatusUnprocessableEntity).Has("rank")
	}
	s.get(mcpttService).Has("<time-warning>PT2.5S<")
	s.rest(http.MethodPatch, "/service-settings/mcdata", `{"settings":{"talk_limit":1}}`).Want(http.StatusUnprocessableEntity).Has("mcptt alone")

	s.rest(http.MethodPost, "/functional-aliases", `{"id":"chief","users":["alice"],"held_in_area":true}`).Want(http.StatusCreated)
	s.rest(http.MethodDelete, "/service-settings/mcptt", "").Want(http.StatusNoContent)
	s.valid(mcpttService).Has("<integrity-protection>false", "sip:chief@", alice)
	s.valid(profileOf(org.MCPTT, alice, 1)).Has("sip:chief@", "criteria-met>true")
}

func TestFunctionalAliasesByREST(t *testing.T) {
	s := start(t)
	const alias, path = "sip:engine-7@" + csctest.Domain, "/functional-aliases/engine-7"
	const area = `[{"corners":[{"latitude":45,"longitude":-90},{"latitude":-45,"longitude":90},{"latitude":52.52,"longitude":13.405}]}]`
	s.rest(http.MethodPost, "/functional-aliases", `{"id":"engine-7","services":["mcptt","mcdata"],"users":["alice","sip:v@partner.example"],`+
		`"max_activations":2,"allow_takeover":true,"priority":5,"activation":{"enter":`+area+`},"deactivation":{"exit":`+area+`},"held_in_area":true}`).
		Want(http.StatusCreated).Has(alias, `"priority":5`, `"latitude":52.52`)
	s.get(profileOf(org.MCVideo, alice, 1)).Lacks(alias)
	s.patch(path, `{"services":["mcptt","mcvideo","mcdata"]}`)
	for _, service := range org.Services {
		s.valid(serviceOf(service)).Has("<functional-alias>"+alias, "<allow-takeover>true", "activations>2<", "<functional-alias-priority>5<", alice, "sip:v@partner")
		s.valid(profileOf(service, alice, 1)).Has("<FunctionalAliasList>", alias, "<LocationCriteriaForActivation>", "<ExitSpecificArea>",
			"<Longitude>12582912<", "<Latitude>4194304<", "<Latitude>12582912<", "<manual-deactivation-not-allowed-if-location-criteria-met>true")
		s.get(profileOf(service, bob, 1)).Lacks("FunctionalAlias")
	}

	s.rest(http.MethodPut, path+"/users/bob", "").Want(http.StatusNoContent)
	s.rest(http.MethodDelete, path+"/users/"+alice, "").Want(http.StatusNoContent)
	s.get(profileOf(org.MCVideo, alice, 1)).Lacks(alias)
	s.patch(path, `{"activation":{},"held_in_area":false}`)
	s.valid(profileOf(org.MCVideo, bob, 1)).Has(alias, "ForDeactivation").Lacks("ForActivation", "criteria-met")
	s.patch("/users/carol/profile", `{"functional_aliases":["engine-7"]}`).Has(alias)
	s.patch("/users/bob/profile", `{"functional_aliases":[]}`)
	s.rest(http.MethodGet, "/functional-aliases?search=ENGINE", "").Has("sip:carol@").Lacks(bob)

	s.rest(http.MethodPost, "/functional-aliases", `{"id":"`+alias+`"}`).Want(http.StatusConflict)
	s.rest(http.MethodPost, "/functional-aliases", `{"id":"a b"}`).Want(http.StatusUnprocessableEntity)
	s.rest(http.MethodPatch, path, `{"users":["nobody"]}`).Want(http.StatusUnprocessableEntity).Has("nobody")
	s.rest(http.MethodDelete, path, "").Want(http.StatusNoContent)
	for _, service := range org.Services {
		s.valid(serviceOf(service)).Lacks(alias)
		s.get(profileOf(service, csctest.ID("carol"), 1)).Lacks(alias)
	}
}

func TestFunctionalAliasesAgreeWhicheverDocumentIsWritten(t *testing.T) {
	s := start(t)
	const alias = "sip:driver@" + csctest.Domain
	const entry = `<entry index="1"><uri-entry>` + alias + `</uri-entry><anyExt><LocationCriteriaForActivation/></anyExt></entry>`
	for _, service := range org.Services {
		profile, ext := profileOf(service, alice, 1), "/~~/*/OnNetwork/anyExt"
		put := s.put(profile+ext, "<anyExt><FunctionalAliasList>"+entry+"</FunctionalAliasList></anyExt>").Want(http.StatusCreated)
		if s.valid(profile).Has(entry).ETag() != put.ETag() {
			t.Error("the PUT's ETag is not that of a GET")
		}
		s.valid(serviceOf(service)).Has(alias, alice)

		user := "/~~/*/*/on-network/anyExt/functional-alias-list/*/" + string(service) + "-user-list/entry/uri-entry"
		s.put(serviceOf(service)+user, "<uri-entry>"+bob+"</uri-entry>").Want(http.StatusOK)
		s.valid(profile).Lacks(alias)
		s.valid(profileOf(service, bob, 1)).Has(alias)

		s.delete(profileOf(service, bob, 1) + ext).Want(http.StatusOK)
		s.get(profileOf(service, bob, 1)).Lacks(alias)
		s.valid(serviceOf(service)).Has(alias).Lacks(bob)
	}
}
