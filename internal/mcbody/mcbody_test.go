package mcbody_test

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/mcbody"
	"github.com/mcx-csc/csc/internal/testenv"
)

const (
	mixed    = "multipart/mixed;boundary=b"
	infoPart = "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-access-token type="Normal">` +
		"<mcpttString>t0k</mcpttString></mcptt-access-token></mcptt-Params></mcpttinfo>\r\n"
	listPart = "--b\r\nContent-Type: application/resource-lists+xml\r\n\r\n" +
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` +
		`<entry uri="a/global/x"/><entry uri="a/users/u/"/></list></resource-lists>` + "\r\n"
	clean = infoPart + listPart + "--b--\r\n"
)

func changed(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }

var accepted = map[string][2]string{
	"clean":               {mixed, clean},
	"list first":          {mixed, listPart + infoPart + "--b--"},
	"line feeds":          {mixed, changed("\r\n", "\n")},
	"no closing":          {mixed, infoPart + listPart},
	"preamble":            {mixed, "hello\r\n" + clean + "bye"},
	"quoted boundary":     {`Multipart/Mixed; charset=x; Boundary="b"`, clean},
	"special boundary":    {"multipart/mixed;boundary=[b=1]", changed("--b", "--[b=1]")},
	"folded header":       {mixed, changed("Content-Type: ", "content-type:\r\n\t", "+xml\r", "+XML; charset=UTF-8\r")},
	"no namespace":        {mixed, changed(` xmlns="urn:3gpp:ns:mcpttInfo:1.0"`, "")},
	"spaces round token":  {mixed, changed("t0k", "\r\n  t0k\r\n")},
	"bare token":          {mixed, changed("<mcpttString>", "", "</mcpttString>", "")},
	"late declaration":    {mixed, changed("\r\n<", "\r\n\r\n<?xml version=\"1.0\"?><")},
	"byte order mark":     {mixed, changed("\r\n<", "\r\n\ufeff<")},
	"unknown part":        {mixed, "--b\r\nContent-Type: text/plain\r\n\r\n--bb\r\n" + clean},
	"unknown list member": {mixed, changed("<list>", `<list><x:entry xmlns:x="urn:x" uri="no"/>`)},
}

func TestBodiesAsClientsWriteThem(t *testing.T) {
	want := mcbody.Subscribe{Entries: []string{"a/global/x", "a/users/u/"}, Info: mcbody.Info{AccessToken: "t0k"}}
	for name, in := range accepted {
		if got, err := mcbody.Decode(in[0], []byte(in[1])); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for cause, in := range map[string][2]string{
		"no boundary":         {"multipart/mixed", clean},
		"not in the body":     {"multipart/mixed;boundary=c", clean},
		"more than 16 parts":  {mixed, strings.Repeat(listPart, 17)},
		"no empty line":       {mixed, changed("\r\n\r\n", "\r\n")},
		"two such parts":      {mixed, infoPart + clean},
		"holds neither":       {"text/plain", "hello"},
		"has no uri":          {mixed, changed(` uri="a/global/x"`, "")},
		"is not <mcpttinfo>":  {mixed, changed("mcpttinfo", "other")},
		"is encrypted":        {mixed, changed("mcpttString", "EncryptedData")},
		"lists+xml: line 1: ": {mixed, changed("</list>", "")},
	} {
		if _, err := mcbody.Decode(in[0], []byte(in[1])); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestJoinAgreesWithSplitAndTheStandardLibrary(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		var parts []mcbody.Part
		for _, body := range rapid.SliceOfN(rapid.SliceOf(rapid.SampledFrom([]byte("\r\n-a\x00"))), 2, 5).Draw(t, "bodies") {
			parts = append(parts, mcbody.Part{Type: mcbody.TypeMIKEY, ID: "k@x", Body: body})
		}
		contentType, body := mcbody.Join(parts)
		ours, err := mcbody.Split(contentType, body)
		if err != nil || len(ours) != len(parts) {
			t.Fatal(ours, err)
		}
		_, params, _ := mime.ParseMediaType(contentType)
		reader := multipart.NewReader(bytes.NewReader(body), params["boundary"])
		for i, want := range parts {
			part, err := reader.NextRawPart()
			if err != nil {
				t.Fatal(err)
			}
			theirs, _ := io.ReadAll(part)
			if !bytes.Equal(theirs, want.Body) || !bytes.Equal(ours[i].Body, want.Body) || ours[i].ID != want.ID {
				t.Fatalf("wrote %q, read %q and %q", want.Body, ours[i].Body, theirs)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, in := range accepted {
		f.Add(in[0], []byte(in[1]))
	}
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		first, err := mcbody.Decode(contentType, body)
		if err != nil {
			return
		}
		if again, err := mcbody.Decode(first.Encode()); err != nil || !reflect.DeepEqual(first, again) {
			t.Fatalf("%+v came back as %+v, %v", first, again, err)
		}
	})
}
