package xsd

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

func compile(definitions string) (*Set, error) {
	return Compile(fstest.MapFS{"s.xsd": {Data: []byte(
		`<xs:schema xmlns:xs="` + schemaNamespace + `" elementFormDefault="qualified">` + definitions + `</xs:schema>`)}}, "s.xsd")
}

func rootWith(model string) string {
	return `<xs:element name="r"><xs:complexType>` + model + `</xs:complexType></xs:element>`
}

func TestWhatIsNotSupportedDoesNotCompile(t *testing.T) {
	for definitions, want := range map[string]string{
		rootWith(`<xs:all/>`):                            "<xs:all> is not supported",
		`<xs:element name="r" fixed="1"/>`:               "fixed",
		`<xs:element name="r" type="missing"/>`:          "is not defined",
		`<xs:element name="r"/><xs:element name="r"/>`:   "defined twice",
		`<xs:include schemaLocation="missing.xsd"/>`:     "missing.xsd",
		rootWith(`<xs:sequence><xs:any/></xs:sequence>`): "only lax wildcards",

		`<xs:simpleType name="t"><xs:restriction base="t"/></xs:simpleType>`:                                                "defined by itself",
		`<xs:simpleType name="t"><xs:restriction base="xs:string"><xs:pattern value="a"/></xs:restriction></xs:simpleType>`: "pattern",
		rootWith(`<xs:sequence><xs:element name="a" minOccurs="0"/><xs:element name="a"/></xs:sequence>`):                   "ambiguous",
	} {
		if _, err := compile(definitions); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", definitions, err, want)
		}
	}
}

func TestLargeCounts(t *testing.T) {
	set, err := compile(rootWith(`<xs:choice minOccurs="2" maxOccurs="65536"><xs:element name="a"/><xs:element name="b"/></xs:choice>`))
	if err != nil {
		t.Fatal(err)
	}
	for count, valid := range map[int]bool{1: false, 2: true, 65536: true, 65537: false} {
		doc, err := xmltree.Parse([]byte("<r>" + strings.Repeat("<a/>", count) + "</r>"))
		if err != nil {
			t.Fatal(err)
		}
		if bad := set.Validate(doc.Root, doc.Root.Name, KeepUnknown); (bad == nil) != valid {
			t.Errorf("%d children: %v", count, bad)
		}
	}
}
