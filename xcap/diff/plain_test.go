package diff

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/beevik/etree"
)

// applyPlainly is a second applier, on another parser. Like the simplest of
// subscribers it knows positional selectors only, and rebinds no prefix.
func applyPlainly(t *testing.T, target string, report []byte) string {
	doc, diff := etree.NewDocument(), etree.NewDocument()
	if doc.ReadFromString(target) != nil || diff.ReadFromBytes(report) != nil {
		t.Fatalf("etree cannot read %q or %q", target, report)
	}
	for _, op := range diff.Root().SelectElement("document").ChildElements() {
		if op.Tag != "body-not-changed" {
			performPlainly(&doc.Element, op)
		}
	}
	doc.WriteSettings = etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true}
	out, err := doc.WriteToString()
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func performPlainly(document, op *etree.Element) {
	attribute := strings.NewReplacer("@", "", "namespace::", "xmlns:").Replace
	var at etree.Token = document
	for step := range strings.SplitSeq(op.SelectAttrValue("sel", ""), "/") {
		e := at.(*etree.Element)
		if name := attribute(step); name == step {
			at = nthChild(e, step)
			continue
		} else if op.Tag == "remove" {
			e.RemoveAttr(name)
		} else {
			e.CreateAttr(name, op.Text())
		}
		return
	}
	parent, i := at.Parent(), at.Index()
	switch pos := op.SelectAttrValue("pos", "append"); {
	case op.SelectAttr("type") != nil:
		at.(*etree.Element).CreateAttr(attribute(op.SelectAttrValue("type", "")), op.Text())
		return
	case op.Tag != "add":
		parent.RemoveChildAt(i)
	case pos == "after":
		i++
	case pos == "prepend":
		parent, i = at.(*etree.Element), 0
	case pos == "append":
		parent = at.(*etree.Element)
		i = len(parent.Child)
	}
	ws := op.SelectAttrValue("ws", "")
	if ws == "after" || ws == "both" {
		parent.RemoveChildAt(i)
	}
	if ws == "before" || ws == "both" {
		parent.RemoveChildAt(i - 1)
	}
	for n, content := range slices.Clone(op.Child) {
		parent.InsertChildAt(i+n, content)
	}
}

func nthChild(e *etree.Element, step string) etree.Token {
	// First the text nodes are made those of XPath: none is empty, and no two touch.
	for i := len(e.Child) - 1; i >= 0; i-- {
		if text, ok := e.Child[i].(*etree.CharData); !ok {
			continue
		} else if before, ok := e.Child[max(i-1, 0)].(*etree.CharData); ok && i > 0 {
			before.SetData(before.Data + text.Data)
		} else if text.Data != "" {
			continue
		}
		e.RemoveChildAt(i)
	}
	kinds := map[string][]etree.Token{}
	for _, c := range e.Child {
		kind := "*"
		switch c.(type) {
		case *etree.CharData:
			kind = "text()"
		case *etree.Comment:
			kind = "comment()"
		case *etree.ProcInst:
			kind = "processing-instruction()"
		}
		kinds[kind] = append(kinds[kind], c)
	}
	test, position, _ := strings.Cut(strings.TrimSuffix(step, "]"), "[")
	n, _ := strconv.Atoi(position)
	return kinds[test][max(n-1, 0)]
}
