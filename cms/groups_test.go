package cms_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/server"
)

func TestMembershipShowsWithoutAWrite(t *testing.T) {
	s := start(t)
	const east = "sip:east@" + csctest.Domain
	s.rest(http.MethodPost, "/groups", `{"id":"`+east+`","display_name":"East <& Co>","services":["mcptt"],"members":[{"id":"`+alice+`"}]}`).Want(http.StatusCreated)
	s.valid(profileOf(org.MCPTT, alice, 1)).Has(csctest.North, east, "East &lt;&amp; Co").Lacks(csctest.South)
	s.valid(pathOf(kind.All[1], alice)).Has(csctest.North, east).Lacks("no-group")
	s.valid(profileOf(org.MCVideo, alice, 1)).Has(csctest.North).Lacks(east)

	s.rest(http.MethodDelete, "/groups/"+east, "").Want(http.StatusNoContent)
	s.rest(http.MethodDelete, "/groups/"+csctest.North+"/members/"+alice, "").Want(http.StatusNoContent)
	for _, k := range kind.All {
		s.valid(pathOf(k, alice)).Lacks(csctest.North, east)
	}
	s.get(pathOf(kind.All[1], alice)).Has("sip:no-group@")
	if n := s.writes(); n != 0 {
		t.Errorf("%d configuration documents were written", n)
	}
}

func TestLeavingAGroupClearsEveryReference(t *testing.T) {
	s := start(t, func(c *server.Config) { c.GMS.OtherIDs = []string{"tel"} })
	const partners, short = "sip:joint@partner.example", "tel:+4911"
	s.rest(http.MethodPost, "/groups", `{"id":"`+short+`","members":[{"id":"`+alice+`"}]}`).Want(http.StatusCreated)
	s.patch("/profile-templates/responder", `{"settings":{"emergency_group":"`+csctest.North+`",`+
		`"implicit_affiliations":["`+csctest.North+`","`+csctest.South+`","sip:stranger@partner.example"]}}`)
	for _, k := range kind.All {
		if k.Family != kind.UserProfile && (k.Family != kind.UEConfig || k.Schema == nil) {
			continue
		}
		path := pathOf(k, alice)
		doc := s.valid(path).Has(csctest.North, short).Lacks(csctest.South, "stranger")
		if k.Family == kind.UserProfile {
			doc.Has(`entry-info="DedicatedGroup"`, "<ImplicitAffiliations>")
			s.get(pathOf(k, csctest.ID("carol"))).Lacks(csctest.North, "DedicatedGroup")
		}
		// Her own copy has a partner's group too, wherever it has ours.
		s.put(path, strings.ReplaceAll(string(doc.Body), csctest.North, partners)).Want(http.StatusOK)
		s.put(path, s.text(path)+"<!-- -->").Want(http.StatusOK)
		s.put(pathOf(k, bob), s.text(pathOf(k, bob))).Want(http.StatusOK)
	}
	for _, membership := range []string{csctest.North + "/members/" + alice, csctest.North + "/members/" + bob, short + "/members/" + alice} {
		s.rest(http.MethodDelete, "/groups/"+membership, "").Want(http.StatusNoContent)
	}
	for _, k := range kind.All {
		if doc := s.valid(pathOf(k, alice)).Lacks(csctest.North, short); k.Family == kind.UserProfile {
			doc.Has(partners, "<ImplicitAffiliations>")
		}
		s.valid(pathOf(k, bob)).Lacks(csctest.North, "ImplicitAffiliations", "DedicatedGroup")
	}
}

// The elements that ETSI TS 104 147-1 and TS 103 564 rely on, but for the
// functional aliases, which have tests of their own.
func TestElementsOfTheTestSpecifications(t *testing.T) {
	s := start(t)
	profile := profileOf(org.MCPTT, alice, 1)
	const actions = "/~~/*/cp:ruleset/cp:rule/cp:actions/"
	const bindings = "?xmlns(cp=urn:ietf:params:xml:ns:common-policy)"
	token := s.Token(t, "alice")
	set := func(path, element string) {
		t.Helper()
		if r := s.put(path, element); r.Status != http.StatusOK && r.Status != http.StatusCreated {
			t.Errorf("PUT %s: %d %s", path, r.Status, r.Body)
		}
		s.getAs(token, path).Want(http.StatusOK).Has(element)
	}
	for name := range strings.FieldsSeq(`allow-request-to-affiliate-other-users allow-recommend-to-affiliate-other-users
		allow-emergency-group-call allow-emergency-private-call allow-imminent-peril-call allow-automatic-commencement allow-force-auto-answer
		allow-activate-emergency-alert allow-cancel-emergency-alert anyExt/allow-location-info-when-talking
		anyExt/allow-request-remote-init-group-call anyExt/allow-takeover-functional-alias-other-user`) {
		for _, value := range []string{"true", "false"} {
			local := strings.TrimPrefix(name, "anyExt/")
			set(profile+actions+name+bindings, "<"+local+">"+value+"</"+local+">")
		}
	}
	entry := func(uri string) string { return `<entry index="1"><uri-entry>` + uri + "</uri-entry></entry>" }
	set(profile+"/~~/*/OnNetwork/ImplicitAffiliations", "<ImplicitAffiliations>"+entry(csctest.North)+"</ImplicitAffiliations>")
	set(profile+"/~~/*/OnNetwork/MaxAffiliationsN2", "<MaxAffiliationsN2>2</MaxAffiliationsN2>")
	set(profile+"/~~/*/OnNetwork/anyExt", "<anyExt><RemoteGroupSelectionURIList>"+entry(bob)+"</RemoteGroupSelectionURIList></anyExt>")
	set(profileOf(org.MCPTT, alice, 7), s.text(profile, `user-profile-index="1"`, `user-profile-index="7"`))
	s.valid(profile)

	const on = mcpttService + "/~~/*/*/on-network/"
	for name, n := range map[string]string{"emergency": "14", "imminent-peril": "9", "normal": "1"} {
		set(on+name+"-resource-priority/resource-priority-priority", "<resource-priority-priority>"+n+"</resource-priority-priority>")
	}
	set(on+"signalling-protection/integrity-protection", "<integrity-protection>true</integrity-protection>")
	set(on+"protection-between-mcptt-servers/allow-signalling-protection", "<allow-signalling-protection>true</allow-signalling-protection>")
	s.valid(mcpttService)
}

func TestAttributesOfEveryKindCanBeWritten(t *testing.T) {
	s := start(t)
	for _, k := range kind.All {
		path := pathOf(k, alice) + "/~~/*/@note"
		put := s.put(path, `"mine"`).Want(http.StatusCreated)
		if s.get(path).Has("mine").ETag() != put.ETag() {
			t.Errorf("%s: the PUT's ETag is not that of a GET", path)
		}
		s.delete(path).Want(http.StatusOK)
		s.getAs(s.admin, path).Want(http.StatusNotFound)
	}
}
