package xcap

import (
	"fmt"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// selectorParser reads the grammar of RFC 4825 §6.3. It scans from left to
// right, because a quoted value may hold "/" and "]".
type selectorParser struct {
	rest     string
	bindings []xmltree.Binding
	unbound  string // the first prefix that the query does not bind
}

// parseSelector takes the selector decoded and the query as it was sent.
func parseSelector(selector, query string) (*Selector, error) {
	bindings, err := parseBindings(query)
	if err != nil {
		return nil, err
	}
	p := selectorParser{rest: selector, bindings: bindings}
	s := &Selector{steps: make([]step, 0, min(strings.Count(selector, "/")+1, xmltree.MaxDepth))}
	for more := true; more; {
		at, ok := p.rest, true
		switch {
		case len(s.steps) > 0 && p.skip("@"):
			s.kind = AttributeSelector
			s.attr, ok = p.name()
		case len(s.steps) > 0 && p.skip("namespace::*"):
			s.kind = NamespaceSelector
		default:
			var st step
			st, ok = p.step()
			s.steps = append(s.steps, st)
		}
		if more = s.kind == ElementSelector && p.skip("/"); !ok || !more && p.rest != "" {
			// Whatever the grammar lacks counts as an unknown extension (RFC 4825 §8).
			return nil, notFound(fmt.Sprintf(
				`the node selector is not understood from %.80q on; a step is name, name[2], name[@a="v"] or name[2][@a="v"]`, at))
		}
	}
	if p.unbound != "" {
		return nil, badRequest(fmt.Sprintf("the prefix %.80[1]s is not bound; add ?xmlns(%.80[1]s=namespace) to the URI", p.unbound))
	}
	return s, nil
}

func (p *selectorParser) skip(s string) (ok bool) {
	p.rest, ok = strings.CutPrefix(p.rest, s)
	return ok
}

func (p *selectorParser) step() (st step, ok bool) {
	st.position = anyPosition
	if p.skip("*") {
		st.name.Local = "*"
	} else if st.name, ok = p.name(); !ok {
		return st, false
	}
	if !strings.HasPrefix(p.rest, "[@") && p.skip("[") {
		if st.position, ok = p.number(); !ok || !p.skip("]") {
			return st, false
		}
	}
	if !p.skip("[@") {
		return st, true
	}
	if st.attr, ok = p.name(); !ok || !p.skip("=") {
		return st, false
	}
	st.value, ok = p.attValue()
	return st, ok && p.skip("]")
}

// number saturates at a position that no document can have.
func (p *selectorParser) number() (n int, ok bool) {
	for ; p.rest != "" && p.rest[0] >= '0' && p.rest[0] <= '9'; p.rest = p.rest[1:] {
		n, ok = min(n*10+int(p.rest[0]-'0'), 10*xmltree.MaxNodes), true
	}
	return n, ok
}

func (p *selectorParser) attValue() (string, bool) {
	if p.rest == "" || p.rest[0] != '"' && p.rest[0] != '\'' {
		return "", false
	}
	end := strings.IndexByte(p.rest[1:], p.rest[0]) + 2
	value, err := xmltree.ParseAttValue(p.rest[:end])
	p.rest = p.rest[end:]
	return value, err == nil
}

func (p *selectorParser) name() (xmltree.Name, bool) {
	end := 0
	for end < len(p.rest) && p.rest[end] != '/' && p.rest[end] != '[' && p.rest[end] != '=' {
		end++
	}
	prefix, local, prefixed := strings.Cut(p.rest[:end], ":")
	p.rest = p.rest[end:]
	if !prefixed {
		return xmltree.Name{Local: prefix}, xmltree.IsNCName(prefix)
	}
	return xmltree.Name{Space: p.lookup(prefix), Local: local}, xmltree.IsNCName(prefix) && xmltree.IsNCName(local)
}

func (p *selectorParser) lookup(prefix string) string {
	if prefix == "xml" {
		return xmltree.XMLNamespace
	}
	for i := len(p.bindings) - 1; i >= 0; i-- {
		if p.bindings[i].Prefix == prefix {
			return p.bindings[i].URI
		}
	}
	if p.unbound == "" {
		p.unbound = prefix
	}
	return ""
}

// parseBindings reads the xmlns() parts of an XPointer and skips those of other
// schemes (RFC 4825 §6.4). It stops at what is no part at all, so that a query
// of another kind does no harm to a selector without prefixes.
func parseBindings(query string) (bindings []xmltree.Binding, err error) {
	if query, err = decode(query); err != nil {
		return nil, err
	}
	for {
		scheme, rest, _ := strings.Cut(query, "(")
		data, rest, ok := cutSchemeData(rest)
		if !ok {
			return bindings, nil
		}
		query = rest
		prefix, uri, _ := strings.Cut(data, "=")
		b := xmltree.Binding{Prefix: xmltree.TrimSpace(prefix), URI: xmltree.TrimSpace(uri)}
		if strings.Trim(scheme, " \t\r\n&") == "xmlns" && b.Prefix != "xmlns" && b.URI != "" {
			bindings = append(bindings, b)
		}
	}
}

// cutSchemeData reads up to the parenthesis that closes a part. Parentheses
// within it are balanced or escaped by a circumflex.
func cutSchemeData(s string) (data, rest string, ok bool) {
	depth := 0
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '^':
			i++
		case '(':
			depth++
		case ')':
			if depth--; depth >= 0 {
				continue
			}
			if data = s[:i]; strings.Contains(data, "^") {
				data = pointerUnescapes.Replace(data)
			}
			return data, s[i+1:], true
		}
	}
	return "", "", false
}

var pointerUnescapes = strings.NewReplacer("^^", "^", "^(", "(", "^)", ")")
