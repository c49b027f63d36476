package groupdoc

import (
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// editor writes new elements with the prefixes and the indentation that the
// document already has.
type editor struct {
	*xmltree.Editor
	qnames map[scopedName]string
}

type scopedName struct {
	parent *xmltree.Element
	name   xmltree.Name
}

func newEditor(doc *xmltree.Document) *editor { return &editor{doc.Edit(), map[scopedName]string{}} }

var usualPrefixes = map[string]string{
	Namespace: "ls", InfoNamespace: "mcpttgi", listsNamespace: "rl", policyNamespace: "cp", extensionNamespace: "oxe",
}

// qname returns how to write a name anywhere in new markup below parent.
func (ed *editor) qname(parent *xmltree.Element, name xmltree.Name) string {
	qname, ok := ed.qnames[scopedName{parent, name}]
	if !ok {
		qname = ed.QName(parent, name, usualPrefixes[name.Space])
		ed.qnames[scopedName{parent, name}] = qname
	}
	return qname
}

func (ed *editor) element(parent *xmltree.Element, name xmltree.Name, content string) string {
	return element(ed.qname(parent, name), content)
}

func (ed *editor) elementWith(parent *xmltree.Element, name xmltree.Name, attr, value, content string) string {
	return element(ed.qname(parent, name)+" "+attr+`="`+xmltree.EscapeAttr(value)+`"`, content)
}

// element wraps markup in a tag, which may hold attributes.
func element(tag, content string) string {
	if content == "" {
		return "<" + tag + "/>"
	}
	qname, _, _ := strings.Cut(tag, " ")
	return "<" + tag + ">" + content + "</" + qname + ">"
}

// add makes markup the last child of parent.
func (ed *editor) add(parent *xmltree.Element, markup string) {
	if n := len(parent.Children); n > 0 {
		ed.InsertAfter(parent.Children[n-1], parent.Children[n-1].Indent()+markup)
	} else {
		ed.addFirst(parent, markup)
	}
}

// addFirst makes markup the first child of parent.
func (ed *editor) addFirst(parent *xmltree.Element, markup string) {
	indent := ""
	if len(parent.Children) > 0 {
		indent = parent.Children[0].Indent()
	} else if own := parent.Indent(); strings.Contains(own, "\n") && !parent.SelfClosing() {
		indent = own + "  "
	}
	ed.Prepend(parent, indent+markup)
}
