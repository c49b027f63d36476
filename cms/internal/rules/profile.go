package rules

import "github.com/mcx-csc/csc/cms/internal/draft"

// userProfile follows TS 24.484 §8.3.2.6. A template, in the global tree, is nobody's.
func (c *checker) userProfile() {
	if c.key.XUI != "" {
		if xui := draft.Attr(c.root, "XUI-URI"); xui != c.key.XUI {
			c.failIfValid(c.root, "Wrong User Profile URI: XUI-URI is %.200q, but the directory is that of %s", xui, c.key.XUI)
		}
		index, _ := draft.Int(draft.Attr(c.root, "user-profile-index"))
		if name := c.kind.ProfileName(index); name != c.key.Name {
			c.failIfValid(c.root, "the name of a user profile is %s-user-profile-<index>.xml, so this one must be %s", c.kind.Service, name)
		}
	}
	for _, e := range draft.All(c.root, "OnNetwork/anyExt/FunctionalAliasList/entry/uri-entry") {
		c.aliasURI(e)
	}
	for e := range draft.Own(c.root) {
		if e.Name.Local == "Priority" || e.Name.Local == "RelativePresentationPriority" {
			c.within(e, 0, 255, "Priority value out of range")
		}
	}
}
