package schemas

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func lists(content string) string {
	return `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists" xmlns:x="urn:x">` + "\n" + content + "</resource-lists>"
}

func TestErrorsNamePlaceAndCause(t *testing.T) {
	for doc, want := range map[string]string{
		`<resource-lists/>`:                                       `/resource-lists, line 1: found <resource-lists> in no namespace; expected <resource-lists> of namespace`,
		lists("<list/>\n<list><entry/></list>"):                   `/resource-lists/list[2]/entry, line 3: found <entry> without a required attribute; expected uri`,
		lists(`<entry uri="a"/>`):                                 `found <entry> in <resource-lists>; expected <list> or the end of <resource-lists>`,
		lists(`<list>alice</list>`):                               `found the text "alice" in <list>; expected only elements`,
		lists(`<list><entry uri="100%"/></list>`):                 `found "100%" in the attribute uri of <entry>; expected a URI`,
		lists(`<list xml:id="a"/>` + "\n" + `<list xml:id="a"/>`): `expected a unique ID, but line 2 has it too`,
		lists("<list>" + strings.Repeat("é", 1000) + "</list>"):   `"` + strings.Repeat("é", 30) + `..."`,
	} {
		if err := ResourceLists.Validate(parse(t, doc)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got  %v\nwant %s", err, want)
		}
	}
}

func TestUnknownNamesOfAKnownNamespace(t *testing.T) {
	for content, known := range map[string]bool{
		`<list x:a="1"><x:e><x:f/><display-name/></x:e></list>`: true,
		`<list><x:e><unknown/></x:e></list>`:                    false,
		`<list xml:unknown="1"/>`:                               false,
	} {
		root := parse(t, lists(content))
		if lax, strict := ResourceLists.Validate(root), ResourceLists.ValidateKnown(root); lax != nil || (strict == nil) != known {
			t.Errorf("%s: %v, and strictly %v", content, lax, strict)
		}
	}
}

func profile(content string) string {
	return `<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" XUI-URI="sip:a@b" user-profile-index="1">` + content + `</mcptt-user-profile>`
}

func TestAChoiceTakesOneBranch(t *testing.T) {
	const foreign, entry = `<e xmlns="urn:x"/>`, `<entry><uri-entry>sip:g@b</uri-entry></entry>`
	for content, valid := range map[string]bool{entry: true, foreign + foreign: true, foreign + entry: false, entry + foreign: false} {
		doc := profile(`<Common><MCPTT-group-call><EmergencyCall><MCPTTGroupInitiation>` + content +
			`</MCPTTGroupInitiation></EmergencyCall></MCPTT-group-call></Common>`)
		if err := MCPTTUserProfile.Validate(parse(t, doc)); (err == nil) != valid {
			t.Errorf("%s: %v", content, err)
		}
	}
}

func TestEitherEditionWillDo(t *testing.T) {
	const uri = `<uri-entry>sip:a@b</uri-entry>`
	for _, c := range []struct {
		value, kms string
		valid      bool
	}{{uri, "GroupKMSURI", true}, {"<entry>" + uri + "</entry>", "KMS-URI", true}, {uri, "KMS-URI", false}} {
		doc := profile(fmt.Sprintf(`<anyExt><GroupServerInfo><GMS-Serv-Id>%[1]s</GMS-Serv-Id>`+
			`<IDMS-token-endpoint>%[1]s</IDMS-token-endpoint><%[2]s>%[1]s</%[2]s></GroupServerInfo></anyExt>`, c.value, c.kms))
		if err := MCPTTUserProfile.Validate(parse(t, doc)); (err == nil) != c.valid {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestNamespaces(t *testing.T) {
	want := []string{"urn:3gpp:mcptt:user-profile:1.0", "urn:ietf:params:xml:ns:common-policy", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0"}
	if got := MCPTTUserProfile.Namespaces(); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
