package documents

import (
	"bytes"
	"strings"

	"github.com/rogpeppe/go-internal/diff"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The limits of an [api.Difference].
const (
	maxLines     = 5000
	maxLineBytes = 2000
	maxIndent    = 20 // levels
)

var lineKinds = map[byte]api.LineKind{' ': api.LineSame, '+': api.LineAdded, '-': api.LineRemoved, '@': api.LineGap}

// compare returns the difference between two versions, of which either may be nil.
func compare(from, to []byte) (d api.Difference, err error) {
	if from, err = layOut(from); err != nil {
		return d, err
	}
	if to, err = layOut(to); err != nil {
		return d, err
	}
	d.Lines = []api.DifferenceLine{}
	_, hunks, _ := bytes.Cut(diff.Diff("from", from, "to", to), []byte(" @@\n"))
	for line := range bytes.Lines(hunks) {
		kind, text := lineKinds[line[0]], line[1:len(line)-1]
		switch kind {
		case api.LineAdded:
			d.Added++
		case api.LineRemoved:
			d.Removed++
		case api.LineGap:
			text = nil
		}
		if d.Truncated = len(d.Lines) == maxLines; !d.Truncated {
			d.Lines = append(d.Lines, api.DifferenceLine{Kind: kind, Text: clip(text)})
		}
	}
	return d, nil
}

func clip(text []byte) string {
	if len(text) <= maxLineBytes {
		return string(text)
	}
	return strings.ToValidUTF8(string(text[:maxLineBytes]), "") + "…"
}

// layOut writes a document with one element on each line. XCAP adds no white
// space, so as stored a whole list of members may be one line.
func layOut(source []byte) ([]byte, error) {
	if source == nil {
		return nil, nil
	}
	doc, err := xmltree.Parse(source)
	if err != nil {
		return nil, err
	}
	out := make([]byte, 0, len(source)+len(source)/4)
	for n := range doc.Nodes() {
		out = appendNode(out, source, n, 0)
	}
	return out, nil
}

var oneLine = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ")

func appendNode(out, source []byte, n xmltree.Node, depth int) []byte {
	line := func(text string) {
		out = append(out, strings.Repeat("  ", min(depth, maxIndent))...)
		out = append(append(out, oneLine.Replace(text)...), '\n')
	}
	e := n.Element
	if e == nil {
		if text := xmltree.TrimSpace(string(source[n.Start:n.End])); text != "" {
			line(text)
		}
		return out
	}
	tag := []byte("<" + e.QName())
	for _, b := range e.Bindings {
		tag = b.Append(tag)
	}
	for _, a := range e.Attrs {
		tag = append(tag, " "+strings.TrimPrefix(a.Prefix+":", ":")+a.Name.Local+`="`+xmltree.EscapeAttr(a.Value)+`"`...)
	}
	switch content := source[e.ContentStart:e.ContentEnd]; {
	case len(bytes.Trim(content, " \t\r\n")) == 0:
		line(string(tag) + "/>")
	case len(e.Children) == 0:
		line(string(tag) + ">" + string(content) + "</" + e.QName() + ">")
	default:
		line(string(tag) + ">")
		for child := range e.Nodes() {
			out = appendNode(out, source, child, depth+1)
		}
		line("</" + e.QName() + ">")
	}
	return out
}
