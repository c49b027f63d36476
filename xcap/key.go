package xcap

import "strings"

// String returns the document's path relative to the XCAP root, percent-encoded.
func (k Key) String() string {
	var b strings.Builder
	b.Grow(len(k.AUID) + len(k.XUI) + len(k.Dir) + len(k.Name) + len("/users///"))
	writeSegment(&b, k.AUID)
	if k.XUI == "" {
		b.WriteString("/global/")
	} else {
		b.WriteString("/users/")
		writeSegment(&b, k.XUI)
		b.WriteByte('/')
	}
	if k.Dir != "" {
		for dir := range strings.SplitSeq(k.Dir, "/") {
			writeSegment(&b, dir)
			b.WriteByte('/')
		}
	}
	writeSegment(&b, k.Name)
	return b.String()
}

// String returns the collection's path relative to the XCAP root,
// percent-encoded. It ends in a slash, unless it is the root itself and empty.
func (c Collection) String() string {
	if c.AUID == "" {
		return ""
	}
	if c.XUI != "" || c.Tree == GlobalTree {
		return Key{AUID: c.AUID, XUI: c.XUI, Dir: c.Dir}.String()
	}
	var b strings.Builder
	writeSegment(&b, c.AUID)
	if c.Tree == UsersTree {
		b.WriteString("/users")
	}
	return b.String() + "/"
}

// Contains reports whether the document lies in c, at any depth.
func (c Collection) Contains(k Key) bool {
	switch {
	case c.AUID != "" && c.AUID != k.AUID,
		c.Tree == UsersTree && k.XUI == "",
		c.Tree == GlobalTree && k.XUI != "",
		c.XUI != "" && c.XUI != k.XUI:
		return false
	}
	return c.Dir == "" || c.Dir == k.Dir || strings.HasPrefix(k.Dir, c.Dir+"/")
}

// writeSegment encodes what is not a pchar (RFC 3986 §3.3), so ":" and "@" stay.
func writeSegment(b *strings.Builder, s string) {
	const hex = "0123456789ABCDEF"
	for i := range len(s) {
		c := s[i]
		if c|0x20 >= 'a' && c|0x20 <= 'z' || c >= '0' && c <= '9' || strings.IndexByte("-._~:@!$&'()*+,;=", c) >= 0 {
			b.WriteByte(c)
		} else {
			b.Write([]byte{'%', hex[c>>4], hex[c&15]})
		}
	}
}
