package diff

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

func parse(t failer, source string) *xmltree.Document {
	doc, err := xmltree.Parse([]byte(source))
	if err != nil {
		t.Fatalf("%v\n%q", err, source)
	}
	return doc
}

func applyText(t testing.TB, target, diff string) (string, error) {
	patch, err := parsePatch([]byte(diff))
	if err != nil {
		return "", err
	}
	result, err := Apply(parse(t, target), patch)
	if err != nil {
		return "", err
	}
	return string(result.Bytes()), nil
}

func wrap(operations string) string { return `<diff xmlns:x="urn:p">` + operations + "</diff>" }

var applied = []struct{ target, operations, want string }{
	{`<r><a/></r>`, `<add sel="r" pos="prepend"><b/></add><add sel="r/b" pos="after"><c/></add><add sel="/r/*[3]">t</add>`, `<r><b/><c/><a>t</a></r>`},
	{`<r>a<b/>c</r>`, `<remove sel="r/b"/><add sel="r">d</add><replace sel="r/text()">e</replace>`, `<r>e</r>`},
	{`<r>a</r>`, `<add sel="r/text()" pos="before">b<c/>d</add><remove sel="r/text()[2]"/>`, `<r>b<c/></r>`},
	{`<r>]]<b/>></r>`, `<remove sel="r/b"/>`, `<r>]]&gt;</r>`},
	{"<r>\r<b/>\n</r>", `<remove sel="r/b"/>`, "<r>\n\n</r>"},
	{`<r> <a/> <b/> </r>`, `<remove sel="r/a" ws="before"/><remove sel="r/b" ws="both"/>`, `<r></r>`},
	{`<r><a>1</a><a><n>2</n></a></r>`, `<remove sel="r/a[.='1']"/><add sel='r/a[n="2"][1]' type="@k">"</add>`, `<r><a k="&quot;"><n>2</n></a></r>`},
	{`<r><a xml:id="i"/></r>`, `<add sel="id('i')" type="@k"/>`, `<r><a xml:id="i" k=""/></r>`},
	{`<r/>`, `<add sel="r" pos="before"><!--c--></add><replace sel="r"><s/></replace>`, `<!--c--><s/>`},
	{`<r xmlns:p="urn:p"/>`, `<add sel="r"><x:a x:k="1"><x:b xmlns:x="urn:own"/></x:a></add>`, `<r xmlns:p="urn:p"><p:a p:k="1"><x:b xmlns:x="urn:own"/></p:a></r>`},
	{`<r xmlns="urn:p"/>`, `<add sel="x:r"><x:a></x:a></add>`, `<r xmlns="urn:p"><a></a></r>`},
	{`<r xmlns:z="urn:p" xmlns:b="urn:p" xmlns:a="urn:p"/>`, `<add sel="r" type="@x:k">1</add>`, `<r xmlns:z="urn:p" xmlns:b="urn:p" xmlns:a="urn:p" b:k="1"/>`},
	{`<p:r xmlns:p="urn:old"/>`, `<replace sel="*/namespace::p">urn:p</replace><add sel="x:r">t</add>`, `<p:r xmlns:p="urn:p">t</p:r>`},
}

func TestApply(t *testing.T) {
	for _, c := range applied {
		if got, err := applyText(t, c.target, wrap(c.operations)); got != c.want {
			t.Errorf("%s on %q\ngot  %q (%v)\nwant %q", c.operations, c.target, got, err, c.want)
		}
	}
}

const failureTarget = `<r xmlns:q="urn:q" k="1"><a/><a/><q:b>t</q:b></r>`

var failures = map[string]Condition{
	`<remove sel="r/a"/>`:                      UnlocatedNode,
	`<remove sel="r/a[3]"/>`:                   UnlocatedNode,
	`<remove sel="r/@m"/>`:                     UnlocatedNode,
	`<remove sel="r/a[1"/>`:                    InvalidAttributeValue,
	`<remove sel="r//a"/>`:                     InvalidAttributeValue,
	`<remove sel="r/q:b"/>`:                    InvalidNamespacePrefix,
	`<remove sel="r/namespace::q"/>`:           InvalidNamespacePrefix,
	`<remove sel="r"/>`:                        InvalidRootElementOperation,
	`<remove sel="r/a[1]" ws="after"/>`:        InvalidWhitespaceDirective,
	`<remove sel="id('i')"/>`:                  UnsupportedIDFunction,
	`<remove/>`:                                InvalidDiffFormat,
	`<add sel="r" pos="after"><s/></add>`:      InvalidRootElementOperation,
	`<add sel="r" pos="before">t</add>`:        InvalidXMLPrologOperation,
	`<add sel="r" pos="inside"/>`:              InvalidAttributeValue,
	`<add sel="r" type="@k">2</add>`:           InvalidAttributeValue,
	`<add sel="r"><x:a/></add>`:                InvalidNamespaceURI,
	`<add sel="r" type="namespace::n"/>`:       InvalidNamespaceURI,
	`<add sel="r">&nbsp;</add>`:                InvalidDiffFormat,
	"<add sel=\"r\">\xE9</add>":                InvalidCharacterSet,
	`<replace sel="r/a[1]">t</replace>`:        InvalidNodeTypes,
	`<replace sel="r/a[1]"><a/><a/></replace>`: InvalidNodeTypes,
	`<replace sel="r/@k"><a/></replace>`:       InvalidNodeTypes,
	`<move sel="r"/>`:                          InvalidPatchDirective,
}

func TestFailures(t *testing.T) {
	for operation, want := range failures {
		_, err := applyText(t, failureTarget, wrap(operation))
		if e, ok := errors.AsType[*Error](err); !ok || e.Condition != want {
			t.Errorf("%s: %v, want %s", operation, err, want)
		}
	}
	const again = `<replace sel="r/@k">2</replace>`
	if _, err := applyText(t, failureTarget, wrap(again+`<remove sel="r/c"/>`)); err == nil || !strings.Contains(err.Error(), `operation 2, sel "r/c"`) {
		t.Errorf("the error does not name the operation: %v", err)
	}
	if _, err := applyText(t, failureTarget, wrap(strings.Repeat(again, MaxOperations))); err != nil {
		t.Error(err)
	}
	if _, err := applyText(t, failureTarget, wrap(strings.Repeat(again, MaxOperations+1))); err == nil {
		t.Error("a patch past the limit was applied")
	}
}

// FuzzApply checks that any patch is refused with an [*Error] or applied, and
// that it has the same effect once it has travelled in a report.
func FuzzApply(f *testing.F) {
	for _, c := range applied {
		f.Add(c.target, c.operations)
	}
	for operation := range failures {
		f.Add(failureTarget, operation)
	}
	f.Fuzz(func(t *testing.T, target, operations string) {
		doc, err := xmltree.Parse([]byte(target))
		patch, patchErr := parsePatch([]byte(wrap(operations)))
		if err != nil || patchErr != nil {
			return
		}
		result, err := Apply(doc, patch)
		if _, typed := errors.AsType[*Error](err); typed {
			return
		} else if err != nil || string(doc.Bytes()) != target {
			t.Fatalf("the error is %#v, and the target %q", err, doc.Bytes())
		}
		if again, err := Apply(doc, travel(t, patch)); err != nil || string(again.Bytes()) != string(result.Bytes()) {
			t.Fatalf("as %s it fails or differs: %v", patch, err)
		}
	})
}

// parsePatch reads a document whose root element, of any name, holds the operations.
func parsePatch(data []byte) (*Patch, error) {
	doc, err := parseDiff(data)
	if err != nil {
		return nil, err
	}
	return patchIn(doc.Root), nil
}
