package diff_test

import (
	"fmt"
	"log"

	"github.com/mcx-csc/csc/xcap/diff"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func crew(entries string) *xmltree.Document {
	doc, err := xmltree.Parse([]byte(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">` +
		`<list name="crew">` + entries + `</list></resource-lists>`))
	if err != nil {
		log.Fatal(err)
	}
	return doc
}

// A notifier reports a change, and a subscriber brings its copy up to date.
func Example() {
	before := crew(`<entry uri="sip:alice@example.org"/><entry uri="sip:bob@example.org"/>`)
	after := crew(`<entry uri="sip:bob@example.org"/>`)

	change := diff.Change{Sel: "resource-lists/global/index", PreviousETag: "v1", NewETag: "v2"}
	if patch, ok := diff.Compute(before, after); ok {
		change.Patch = patch
	}
	sent := diff.Report{XCAPRoot: "https://example.org/xcap-root/", Changes: []diff.Change{change}}
	body := sent.Append(nil)
	fmt.Printf("%s", body)

	received, err := diff.Parse(body)
	if err != nil {
		log.Fatal(err)
	}
	updated, err := diff.Apply(before, received.Changes[0].Patch)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", updated.Root.Children[0].Bytes())
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <d:xcap-diff xmlns:d="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://example.org/xcap-root/">
	// <d:document sel="resource-lists/global/index" previous-etag="v1" new-etag="v2"><d:remove sel="*/*[1]/*[1]"/></d:document>
	// </d:xcap-diff>
	// <list name="crew"><entry uri="sip:bob@example.org"/></list>
}
