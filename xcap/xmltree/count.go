package xmltree

import "strings"

// pastMaxNodes returns the offset at which src gets more than [MaxNodes] nodes, or
// -1. It lets such input be refused before a tree of some 200 MB is built for it.
// The count is exact as far as src is well-formed, which is as far as it is parsed.
func pastMaxNodes(src string) int {
	if len(src) <= MaxNodes*len("<a/>") || strings.Count(src, "<")+strings.Count(src, "=") <= MaxNodes {
		return -1
	}
	nodes, inTag := 0, false
	for at := 0; at < len(src); at++ {
		until := "" // the end of what is passed over
		switch c := src[at]; {
		case inTag && (c == '"' || c == '\''):
			nodes, until = nodes+1, src[at:at+1]
		case c == '>':
			inTag = false
		case c != '<':
		case strings.HasPrefix(src[at:], "<!--"):
			at, until = at+len("<!-"), "-->"
		case strings.HasPrefix(src[at:], "<!"):
			until = "]]>"
		case strings.HasPrefix(src[at:], "<?"):
			until = "?>"
		case !strings.HasPrefix(src[at:], "</"):
			nodes, inTag = nodes+1, true
		}
		if nodes > MaxNodes {
			return at
		}
		if until != "" {
			length := strings.Index(src[at+1:], until)
			if length < 0 {
				break
			}
			at += length + len(until)
		}
	}
	return -1
}
