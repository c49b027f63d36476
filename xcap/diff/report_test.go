package diff

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/testenv"
)

func TestReport(t *testing.T) {
	element := parse(t, `<r xmlns:d="urn:d"><d:e xmlns:own="urn:own"><f/></d:e></r>`).Root.Children[0]
	report := Report{XCAPRoot: "https://example.org/xcap-root/", Changes: []Change{
		{Sel: "a&b", NewETag: "1"},
		{Sel: "changed", PreviousETag: "1", NewETag: "2"},
		{Sel: "same", PreviousETag: "1", NewETag: "2", Patch: new(Patch)},
		{Sel: "deleted", PreviousETag: "2"},
		{Kind: Attribute, Sel: "a", Value: "\"<\r"},
		{Kind: Attribute, Sel: "a", Gone: true},
		{Kind: Element, Sel: "gone", Gone: true},
		{Kind: Element, Sel: "large"},
		{Kind: Element, Sel: "e", Element: element},
	}}
	const want = `<?xml version="1.0" encoding="UTF-8"?>
<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://example.org/xcap-root/">
<document sel="a&amp;b" new-etag="1"/>
<document sel="changed" previous-etag="1" new-etag="2"/>
<document sel="same" previous-etag="1" new-etag="2"><body-not-changed/></document>
<document sel="deleted" previous-etag="2"/>
<attribute sel="a" exists="true">"&lt;&#xD;</attribute>
<attribute sel="a" exists="false"/>
<element sel="gone" exists="false"/>
<element sel="large" exists="true"/>
<element sel="e" exists="true"><d:e xmlns:d="urn:d" xmlns="" xmlns:own="urn:own"><f/></d:e></element>
</xcap-diff>
`
	body := report.Append(nil)
	if string(body) != want {
		t.Errorf("got\n%s\nwant\n%s", body, want)
	}
	read, err := Parse(body)
	if err != nil {
		t.Fatal(err)
	}
	last := &read.Changes[len(read.Changes)-1]
	if last.Element.Name != element.Name || last.Element.Children[0].Name != element.Children[0].Name {
		t.Errorf("the element reads back as %s", last.Element.Standalone())
	}
	if last.Element = element; !reflect.DeepEqual(*read, report) {
		t.Errorf("it reads back as %+v", read)
	}
	testenv.Valid(t, "xcap/xcap-diff.xsd", body)
}

func TestParseRefusesWhatItCannotTrust(t *testing.T) {
	const start, end = `<xcap-diff xmlns="` + Namespace + `" xcap-root="r">`, "</xcap-diff>"
	for body, want := range map[string]string{
		`<xcap-diff xcap-root="r"/>`:                        "root element",
		`<xcap-diff xmlns="` + Namespace + `"/>`:            "no xcap-root",
		start + `<document new-etag="1"/>` + end:            "no sel",
		start + `<element sel="s" exists="no"/>` + end:      "neither true nor false",
		start + `<element sel="s"><a/><b/></element>` + end: "more than one",
	} {
		_, err := Parse([]byte(body))
		if e, ok := errors.AsType[*Error](err); !ok || e.Condition != InvalidDiffFormat || !strings.Contains(e.Phrase, want) {
			t.Errorf("%s: %v, want %q", body, err, want)
		}
	}
	report, err := Parse([]byte(start + `<document xmlns="urn:x"/><document sel="s" new-etag="1"><add xmlns="urn:x"/></document>` + end))
	if err != nil || !reflect.DeepEqual(report.Changes, []Change{{Sel: "s", NewETag: "1"}}) {
		t.Errorf("with extensions: %+v, %v", report, err)
	}
}
