package rules

import (
	"regexp"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

var plmn = regexp.MustCompile(`^\d{5,6}$`)

// maxAPN is the length of an access point name (TS 23.003 §9.1).
const maxAPN = 100

// initialConfig follows TS 24.484 §7.2.2.6.
func (c *checker) initialConfig() {
	c.radios()
	c.once(c.root, "Default-user-profile", "on-network", "off-network")
	if e := draft.Find(c.root, "Default-user-profile"); e != nil && !IsURI(draft.Attr(e, "User-ID")) {
		c.failIfValid(e, "syntactically incorrect User ID URI: %.80q", e.Value("User-ID"))
	}
	on := draft.Find(c.root, "on-network")
	if on == nil && draft.Find(c.root, "off-network") == nil {
		c.failIfValid(c.root, "semantic error: there is neither on-network nor off-network")
	}
	if on != nil {
		c.onNetwork(on)
	}
	for _, e := range children(draft.Find(c.root, "off-network/Timers")) {
		c.within(e, 0, longestOffNetwork(e.Name.Local), "syntactically incorrect timer value")
	}
	for _, e := range children(draft.Find(c.root, "off-network/Counters")) {
		c.within(e, 0, 255, "syntactically incorrect counter value")
	}
	c.domain(c.root)
}

func longestOffNetwork(timer string) int {
	switch timer {
	case "TFG1", "TFG2", "TFG3", "TFG11", "TFG12", "TFP1", "TFP3", "TFP4", "TFP5", "TFP6", "TFB1", "T201", "TFE1":
		return 65535
	}
	return 255
}

// children returns those of e's own namespace, but for anyExt. e may be nil.
func children(e *xmltree.Element) (own []*xmltree.Element) {
	if e == nil {
		return nil
	}
	for _, child := range e.Children {
		if child.Name.Space == e.Name.Space && child.Name.Local != "anyExt" {
			own = append(own, child)
		}
	}
	return own
}

func (c *checker) onNetwork(on *xmltree.Element) {
	for _, e := range children(draft.Find(on, "Timers")) {
		c.within(e, 1, 255, "syntactically incorrect timer value")
	}
	for e := range draft.Own(on) {
		switch text := draft.Text(e); e.Name.Local {
		case "HPLMN", "VPLMN":
			if !plmn.MatchString(draft.Attr(e, "PLMN")) {
				c.failIfValid(e, "syntactically incorrect PLMN: %.80q is not a country and a network code, 5 or 6 digits in all", e.Value("PLMN"))
			}
		case "MCPTT-to-con-ref", "MC-common-core-to-con-ref", "MC-ID-to-con-ref":
			if len(text) > maxAPN || !labels.MatchString(text) {
				c.fail(e, "syntactically incorrect APN: %.80q is not a name such as mcx.example", text)
			}
		case "idms-auth-endpoint", "idms-token-endpoint", "http-proxy", "gms", "cms", "kms",
			"GMS-URI", "group-creation-XUI", "GMS-XCAP-root-URI", "CMS-XCAP-root-URI", "Server-URI":
			if text != "" && !IsURI(text) {
				c.fail(e, "syntactically incorrect server URI: %.80q in %s", text, e.Name.Local)
			}
		}
	}
	method := draft.Find(on, "App-Server-Info/tls-tunnel-auth-method")
	if !draft.True(draft.TextAt(method, "mutual-authentication")) {
		return
	}
	switch certificate, key := draft.TextAt(method, "x509") != "", draft.TextAt(method, "key") != ""; {
	case certificate && key:
		c.failIfValid(method, "mutual authentication enabled with both a X.509 certificate and a pre-shared key")
	case !certificate && !key:
		c.failIfValid(method, "mutual authentication enabled without a X.509 certificate or pre-shared key")
	}
}

// ueConfig follows TS 24.484 §8.2.2.6 and §9.2.2.6.
func (c *checker) ueConfig() {
	c.radios()
	for _, e := range draft.All(c.root, "common/private-call/Max-Simul-Call-N10") {
		c.within(e, 1, 4, outOfRange)
	}
	for _, e := range draft.All(c.root, "common/MCPTT-Group-Call/Prioritized-MCPTT-Group/MCPTT-Group-Priority/group-priority-hierarchy") {
		c.within(e, 0, 7, outOfRange)
	}
	c.domain(c.root)
}

func (c *checker) radios() {
	for _, id := range draft.All(c.root, c.kind.UEIDElement()) {
		for e := range draft.Own(id) {
			switch text := draft.Text(e); e.Name.Local {
			case "Instance-ID-URN":
				// A radio's own document bears the ID that the radio uses, whatever that is.
				if !device.IsURN(text) && text != device.URI(c.key.Name) {
					c.fail(e, "syntactically incorrect Instance ID URN: %.80q is not like urn:gsma:imei:35875810-123456-0 or urn:uuid:…", text)
				}
			case "TAC":
				c.digits(e, 8, "Type Allocation Code")
			case "SNR", "Low-SNR", "High-SNR":
				c.digits(e, 6, "Serial Number")
			}
		}
		for _, e := range draft.All(id, "IMEI-range/SNR-range") {
			if draft.TextAt(e, "Low-SNR") > draft.TextAt(e, "High-SNR") {
				c.failIfValid(e, "syntactically incorrect Serial Number range: it ends before it begins")
			}
		}
	}
}

func (c *checker) digits(e *xmltree.Element, count int, what string) {
	if text := draft.Text(e); len(text) != count || strings.Trim(text, "0123456789") != "" {
		c.fail(e, "syntactically incorrect %s: %.80q is not %d digits", what, text, count)
	}
}
