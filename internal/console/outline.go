package console

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Documents are shown as names and values, and not as XML. Nothing here knows a
// schema, so what an operator has added to a document is shown too.

const (
	// maxRows bounds an outline and a comparison. The XML is there for the rest.
	maxRows = 1000
	// maxSummary is the most values by which an added or removed part is described.
	maxSummary = 6
)

// wrappers only group other elements, and would lengthen every name.
var wrappers = []string{"list-service", "anyExt", "ruleset", "actions", "list"}

// identifiers are the attributes that tell an element from its siblings.
var identifiers = []string{"uri", "id", "index", "name", "enabler"}

var plainNames = map[string]string{
	"uri-entry": "ID", "uri": "ID", "display-name": "Name", "XUI-URI": "User ID", "join-handling": "Allow join",
	"mcvideo-mcvideo-id": "Video ID", "mcdata-mcdata-id": "Data ID",
}

// The schemas join words by hyphens or by capitals, as in MaxSimultaneousCallsN6 and MCPTTGroupInfo.
var (
	afterAbbreviation = regexp.MustCompile(`([A-Z]{3,}|MCVideo|MCData)([A-Z][a-z]{2})`)
	afterWord         = regexp.MustCompile(`[a-z][A-Z]([a-z]|[A-Z0-9])`)
	capitalised       = regexp.MustCompile(` [A-Z][a-z]`)
)

func nameOf(local string) string {
	if strings.ToLower(local) == local {
		return cmp.Or(plainNames[local], label(local))
	}
	words := afterAbbreviation.ReplaceAllString(label(local), "$1 $2")
	words = afterWord.ReplaceAllStringFunc(words, func(joint string) string { return joint[:1] + " " + joint[1:] })
	return cmp.Or(plainNames[local], capitalised.ReplaceAllStringFunc(words, strings.ToLower))
}

// part is an element or an attribute.
type part struct {
	// key tells it from its siblings, in any version of the document.
	key         string
	name, value string
	element     *xmltree.Element
}

// partsOf returns what is in an element, without wrappers, and without the attribute that names it.
func partsOf(e *xmltree.Element) (parts []part) {
	if e == nil {
		return nil
	}
	seen := map[string]int{}
	add := func(p part) {
		seen[p.key]++
		p.key += " " + strconv.Itoa(seen[p.key])
		parts = append(parts, p)
	}
	var walk func(e *xmltree.Element, named string)
	walk = func(e *xmltree.Element, named string) {
		for _, a := range e.Attrs {
			if a.Name.Local != named && a.Name.Local != "schemaLocation" && a.Name.Local != "lang" {
				add(part{key: "@" + a.Name.Local, name: nameOf(a.Name.Local), value: a.Value})
			}
		}
		for _, child := range e.Children {
			if slices.Contains(wrappers, child.Name.Local) {
				walk(child, "")
			} else {
				add(partOf(child))
			}
		}
	}
	walk(e, identifierOf(e))
	return parts
}

func identifierOf(e *xmltree.Element) string {
	for _, name := range identifiers {
		if e.Parent != nil && e.Value(name) != "" {
			return name
		}
	}
	return ""
}

func partOf(e *xmltree.Element) part {
	p := part{name: nameOf(e.Name.Local), element: e}
	if e.Name.Local == "entry" && e.Value("uri") != "" {
		p.name = "Member"
	}
	if identifier := identifierOf(e); identifier != "" {
		p.name += " " + e.Value(identifier)
	}
	p.key = e.Name.Space + " " + p.name
	if len(e.Children) == 0 {
		p.value = xmltree.TrimSpace(e.Text())
	}
	switch p.value {
	case "true":
		p.value = "yes"
	case "false":
		p.value = "no"
	}
	return p
}

// summary describes a part in a line.
func (p part) summary() string {
	values := []string{}
	if p.value != "" {
		values = append(values, p.value)
	}
	inside := partsOf(p.element)
	if len(values) == 0 && len(inside) == 1 && inside[0].element != nil && len(inside[0].element.Children) > 0 && inside[0].element.Value("uri") == "" {
		return inside[0].summary() // its name would add little
	}
	for _, inner := range inside {
		if len(values) == maxSummary {
			return strings.Join(values, "; ") + "; …"
		}
		values = append(values, strings.TrimSuffix(inner.name+": "+inner.summary(), ": "))
	}
	return strings.Join(values, "; ")
}

// outlineRow is a line of a document's outline.
type outlineRow struct {
	Depth       int
	Name, Value string
	Heading     bool
}

// outlineDepth is how deep an outline nests before it sums up.
const outlineDepth = 2

func outline(root *xmltree.Element) (rows []outlineRow) {
	var walk func(e *xmltree.Element, depth int)
	walk = func(e *xmltree.Element, depth int) {
		for _, p := range partsOf(e) {
			switch {
			case len(rows) > maxRows:
			case len(rows) == maxRows:
				rows = append(rows, outlineRow{Name: "…", Value: "The rest is in the XML."})
			case p.element != nil && len(p.element.Children) > 0 && (depth < outlineDepth || len(p.element.Children) > maxSummary):
				rows = append(rows, outlineRow{Depth: min(depth, outlineDepth+1), Name: p.name, Heading: true})
				walk(p.element, depth+1)
			default:
				rows = append(rows, outlineRow{Depth: min(depth, outlineDepth+1), Name: p.name, Value: p.summary()})
			}
		}
	}
	walk(root, 0)
	return rows
}

// comparison is how two versions of a document differ.
type comparison struct {
	Rows []difference
	// More counts the differences beyond [maxRows].
	More int
}

type difference struct {
	// Kind is added, removed or changed.
	Kind          string
	Within, Name  string
	Before, After string
}

// compare takes nil for a document that does not exist. Order is no difference.
func compare(before, after *xmltree.Element) (c comparison) {
	c.walk(before, after, "")
	return c
}

func (c *comparison) walk(before, after *xmltree.Element, within string) {
	olds := partsOf(before)
	left := make(map[string]part, len(olds))
	for _, old := range olds {
		left[old.key] = old
	}
	for _, now := range partsOf(after) {
		old, existed := left[now.key]
		delete(left, now.key)
		if !existed {
			c.add(difference{Kind: "added", Within: within, Name: now.name, After: now.summary()})
			continue
		}
		if old.value != now.value {
			c.add(difference{Kind: "changed", Within: within, Name: now.name, Before: old.value, After: now.value})
		}
		c.walk(old.element, now.element, strings.TrimPrefix(within+" › "+now.name, " › "))
	}
	for _, old := range olds {
		if _, gone := left[old.key]; gone {
			c.add(difference{Kind: "removed", Within: within, Name: old.name, Before: old.summary()})
		}
	}
}

func (c *comparison) add(d difference) {
	if len(c.Rows) == maxRows {
		c.More++
	} else {
		c.Rows = append(c.Rows, d)
	}
}
