package xmltree

import "testing"

func TestEditor(t *testing.T) {
	k, foreign := Name{Local: "k"}, Name{"urn:f", "k"}
	for _, c := range []struct {
		source, want string
		edit         func(ed *Editor, root *Element)
	}{
		{`<r />`, `<r  k="&lt;&quot;"><a/><b/></r>`, func(ed *Editor, r *Element) {
			ed.Append(r, "<a/>")
			ed.SetAttr(r, k, `<"`)
			ed.Append(r, "<b/>")
		}},
		{`<r></r>`, `<r k="1"><a/></r>`, func(ed *Editor, r *Element) {
			ed.Prepend(r, "<a/>")
			ed.SetAttr(r, k, "1")
		}},
		{`<r><a/></r>`, `<r><x/><b/><y/></r>`, func(ed *Editor, r *Element) {
			ed.InsertAfter(r.Children[0], "<y/>")
			ed.Replace(r.Children[0], "<b/>")
			ed.InsertBefore(r.Children[0], "<x/>")
		}},
		{"<r>\r\n <a/>\r\n <b/>\r\n</r>", "<r>\r\n \r\n</r>", func(ed *Editor, r *Element) {
			ed.RemoveLine(r.Children[0])
			ed.Remove(r.Children[1])
		}},
		{`<r k = '1' m='2'>old<a/></r>`, `<r k = "2">a&amp;b</r>`, func(ed *Editor, r *Element) {
			ed.SetAttr(r, k, "2")
			ed.RemoveAttr(r, Name{Local: "m"})
			ed.RemoveAttr(r, foreign)
			ed.SetText(r, "a&b")
		}},
		{`<r xmlns="urn:f" xmlns:ns="urn:x"/>`, `<r xmlns="urn:f" xmlns:ns="urn:x" xmlns:ns1="urn:f" ns1:k="1" xml:lang="en"/>`, func(ed *Editor, r *Element) {
			ed.SetAttr(r, foreign, "1")
			ed.SetAttr(r, Name{XMLNamespace, "lang"}, "en")
		}},
		{`<r xmlns="urn:f"/>`, `<r xmlns="urn:f" xmlns:g="urn:g"><k/><g:a/><g:b/></r>`, func(ed *Editor, r *Element) {
			for _, name := range []Name{foreign, {"urn:g", "a"}, {"urn:g", "b"}} {
				ed.Append(r, "<"+ed.QName(r, name, "g")+"/>")
			}
		}},
	} {
		doc := mustParse(t, c.source)
		ed := doc.Edit()
		c.edit(ed, doc.Root)
		if got, err := ed.Document(); err != nil || string(got.Bytes()) != c.want || string(doc.Bytes()) != c.source {
			edited, _ := ed.Bytes()
			t.Errorf("%s\ngot  %s (%v)\nwant %s", c.source, edited, err, c.want)
		}
	}
}

func TestOverlappingChangesAreRefused(t *testing.T) {
	doc := mustParse(t, "<r><a><b/></a></r>")
	ed := doc.Edit()
	if same, _ := ed.Document(); same != doc {
		t.Error("no change gave another document")
	}
	ed.Remove(doc.Root.Children[0])
	ed.SetText(doc.Root.Children[0].Children[0], "x")
	if got, err := ed.Bytes(); err == nil {
		t.Errorf("got %s", got)
	}
}
