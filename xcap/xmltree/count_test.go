package xmltree

import (
	"strings"
	"testing"
)

func TestNodesAreCountedExactlyBeforehand(t *testing.T) {
	// Four nodes, among much that only looks like one.
	const head = `<?xml version="1.0"?><r xmlns='u' a="'>='"><!--><a b=""/> --><?p <a b=""/>?><![CDATA[<a b=""/>]]>"x='y'<b></b>`
	if doc, err := Parse([]byte(head + "</r>")); err != nil || doc.nodes != 4 {
		t.Fatal(doc, err)
	}
	full := head + strings.Repeat("<a/>", MaxNodes-4)
	if at := pastMaxNodes(full + "</r>"); at != -1 {
		t.Errorf("a document at the limit is refused at %d", at)
	}
	if at := pastMaxNodes(full + "<a/></r>"); at != len(full) {
		t.Errorf("one node more is refused at %d, not %d", at, len(full))
	}
}
