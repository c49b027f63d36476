package protect_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/protect"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var (
	secret  = bytes.Repeat([]byte{0x5A}, 16)
	ours    = must(protect.NewSPK(0x30000001, secret, "sip:a@example.org", "sip:b@example.org"))
	theirs  = must(protect.NewSPK(0x30000001, secret, "sip:b@example.org", "sip:a@example.org"))
	request = mcbody.Subscribe{Entries: []string{"groups/north", "groups/south"}, Info: mcbody.Info{AccessToken: "eyJ.token", CallingUserID: "sip:alice@example.org"}}
)

// sent passes parts through their MIME form.
func sent(parts []mcbody.Part) []mcbody.Part { return must(mcbody.Split(mcbody.Join(parts))) }

func wantWarning(t *testing.T, what string, err error, want int) {
	t.Helper()
	if code, _ := protect.Warning(err); code != want || (err == nil) != (want == 0) {
		t.Errorf("%s: warning %d, want %d: %v", what, code, want, err)
	}
}

func TestVectors(t *testing.T) {
	var v struct {
		CSK        struct{ XPK, User string }
		Element    struct{ Document string } `json:"encrypted_element"`
		Signatures struct{ Document string } `json:"signatures_body"`
	}
	if err := json.Unmarshal(testenv.ReadShared(t, "reference/vectors/xml-protection.json"), &v); err != nil {
		t.Fatal(err)
	}
	// This is also the form in which subscriptions store their key.
	xpk := must(json.Marshal(must(hex.DecodeString(v.CSK.XPK))))
	stored := fmt.Appendf(nil, `{"id":%d,"secret":%s,"local":%q,"peer":%[3]q,"kms":"kms.example.org"}`, 0x2ddd5bf0, xpk, v.CSK.User)
	key := must(protect.Unmarshal(stored))
	if !bytes.Equal(key.Marshal(), stored) {
		t.Errorf("it is stored as %s", key.Marshal())
	}
	got := must(mcbody.Read(must(key.Open([]mcbody.Part{
		{Type: mcbody.TypeSignatures, Body: []byte(v.Signatures.Document)},
		{Type: mcbody.TypeInfo, ID: "info@example.org", Body: []byte(v.Element.Document)},
	}))))
	if got.RequestURI != "sip:group@example.org" {
		t.Errorf("read %+v", got)
	}
}

func TestASubscribeIsHiddenAndComesBack(t *testing.T) {
	text := rapid.Map(rapid.String().Filter(xmltree.IsText), func(s string) string { return "secret-" + s + "." })
	testenv.Check(t, func(t *rapid.T) {
		want := mcbody.Subscribe{Entries: rapid.SliceOfN(text, 1, 5).Draw(t, "entries"),
			Info: mcbody.Info{AccessToken: text.Draw(t, "token"), CallingGroupID: text.Draw(t, "group")}}
		parts := must(ours.Protect(want.Parts()))
		if _, body := mcbody.Join(parts); bytes.Contains(body, []byte("secret-")) {
			t.Fatalf("it can be read: %s", body)
		}
		if got := must(mcbody.Read(must(theirs.Open(sent(parts))))); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v", got)
		}
	})
}

func TestANotifyShowsOnlyVersionsAndKeyMessages(t *testing.T) {
	const patch = `<d:add sel="group/list"><entry uri="sip:secret@example.org"/></d:add></d:document>`
	const diff = `<d:xcap-diff xmlns:d="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://secret.example/">` +
		`<d:document sel="secret/a" previous-etag="1" new-etag="2">` + patch +
		`<d:document sel="secret/b" previous-etag="1" new-etag="2"><d:body-not-changed/></d:document>` +
		`<d:element sel="secret/c" exists="true"><k:GKTPs xmlns:k="urn:3gpp:ns:mcpttGKTP:1.0">011A05</k:GKTPs></d:element>` +
		`<d:element sel="secret/d" exists="true"><entry xmlns="urn:x" uri="sip:secret@example.org"/></d:element>` +
		`<d:element sel="secret/e" exists="false"/><d:attribute sel="secret/f">secret &amp; more</d:attribute></d:xcap-diff>`
	parts := must(ours.Protect([]mcbody.Part{{Type: mcbody.TypeDiff, Body: []byte(diff)}}))
	if body := string(parts[0].Body); strings.Contains(body, "secret") || !strings.Contains(body, ">011A05<") {
		t.Errorf("sent %s", body)
	}
	if got, want := must(theirs.Open(sent(parts)))[0].Body, strings.Replace(diff, ">"+patch, "/>", 1); string(got) != want {
		t.Errorf("received\n%s, not\n%s", got, want)
	}
}

func TestTampering(t *testing.T) {
	const info, list, signatures = 0, 1, 2
	added := request.Parts()[list]
	for name, change := range map[string]func([]mcbody.Part) []mcbody.Part{
		"no signatures":          func(p []mcbody.Part) []mcbody.Part { return p[:signatures] },
		"a part taken away":      func(p []mcbody.Part) []mcbody.Part { return p[list:] },
		"an unsigned part":       func(p []mcbody.Part) []mcbody.Part { return append(p, added) },
		"a part twice":           func(p []mcbody.Part) []mcbody.Part { return append(p, p[list]) },
		"another part's ID":      func(p []mcbody.Part) []mcbody.Part { p[info].ID, p[list].ID = p[list].ID, p[info].ID; return p },
		"a part replaced":        func(p []mcbody.Part) []mcbody.Part { p[list].Body = added.Body; return p },
		"a part moved aside":     func(p []mcbody.Part) []mcbody.Part { p[list].Type = "text/plain"; return append(p, added) },
		"a line feed":            func(p []mcbody.Part) []mcbody.Part { p[info].Body = append(p[info].Body, '\n'); return p },
		"empty signatures":       func(p []mcbody.Part) []mcbody.Part { p[signatures].Body = []byte("<signatures/>"); return p },
		"unreadable signatures":  func(p []mcbody.Part) []mcbody.Part { p[signatures].Body = []byte("<"); return p },
		"sent back to its maker": func([]mcbody.Part) []mcbody.Part { return must(theirs.Protect(request.Parts())) },
	} {
		_, err := theirs.Open(change(must(ours.Protect(request.Parts()))))
		wantWarning(t, name, err, 139)
	}
}

func TestKeysDoNotPrint(t *testing.T) {
	if got := fmt.Sprintf("%v|%+v|%#v|%x", ours, *ours, ours, ours); got != strings.Repeat("|SPK 30000001", 4)[1:] {
		t.Error(got)
	}
}

// A peer that does not sign reaches the decryption with any input.
func FuzzOpen(f *testing.F) {
	unsigned := must(protect.Unmarshal(slices.Concat([]byte(`{"unsigned":true,`), theirs.Marshal()[1:])))
	parts := must(ours.Protect(request.Parts()))
	f.Add(parts[0].Body, []byte{})
	f.Add(parts[1].Body, parts[2].Body)
	f.Fuzz(func(t *testing.T, body, signatures []byte) {
		parts := []mcbody.Part{{Type: mcbody.TypeInfo, ID: parts[1].ID, Body: body}}
		if len(signatures) > 0 {
			parts = append(parts, mcbody.Part{Type: mcbody.TypeSignatures, Body: signatures})
		}
		if _, err := unsigned.Open(parts); err != nil {
			if code, _ := protect.Warning(err); code == 0 {
				t.Fatalf("no warning for %v", err)
			}
		}
	})
}
