package rules

import (
	"regexp"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// serviceConfig follows TS 24.484 §8.4.2.6, §9.4.2.6 and §10.4.2.6.
func (c *checker) serviceConfig() {
	if space := c.root.Name.Space; space != c.kind.Namespace {
		for _, other := range kind.All {
			if other.Namespace == space {
				c.fail(c.root, "invalid application id used: this document belongs under %s", other.AUID)
			}
		}
		return
	}
	params := draft.Find(c.root, "service-configuration-params")
	if params == nil {
		c.failIfValid(c.root, "mandatory element is missing: service-configuration-params")
		return
	}
	if len(children(params)) == 0 {
		c.failIfValid(params, "mandatory element is missing: one of common, on-network and off-network")
	}
	c.once(params, "common", "on-network", "off-network")
	c.serviceElement(c.root)
	on := draft.Find(params, "on-network")
	if c.kind.Service == org.MCData {
		c.fileAvailability(on)
		c.resourcePriorities(draft.Find(on, "anyExt"))
	} else {
		c.resourcePriorities(on)
	}
	c.functionalAliases(on)
	c.domain(params)
}

var (
	// knownExtensions are what the schemas define for anyExt. Others are ignored.
	knownExtensions = strings.Fields(`functional-alias-list functional-alias-priority max-simultaneous-authorizations
		R18-fc-timers-counters tc-timers-counters-R14 tc-timers-counters-R15 tc-timers-counters-R18
		adhoc-group-call adhoc-group-data-comn adhoc-multi-talker-control adhoc-multi-talker-max-talkers
		max-immediate-forwardings notificationserver-hostname-list
		emergency-resource-priority imminent-peril-resource-priority normal-resource-priority`)
	repeatable = []string{"entry", "functional-alias-entry", "ns-entry", "anyExt"}
	// durations are the elements of that type that are not named like a timer.
	durations = strings.Fields(`private-cancel-timeout group-time-limit hang-time max-duration-with-floor-control
		max-duration-without-floor-control time-limit time-warning hang-time-warning max-user-request-time
		max-duration-of-call broadcast-hang-time mcvideo-max-duration private-call-hang-timer reception-hang-time
		time-temp-data-waiting time-periodic-announcement max-duration-of-data-comn`)

	timer        = regexp.MustCompile(`^T\d+-`)
	integerTimer = regexp.MustCompile(`^(T10\d|C\d+)-`)
	seconds      = regexp.MustCompile(`^\d+(\.\d+)?$`)
)

func (c *checker) serviceElement(e *xmltree.Element) {
	c.serviceValue(e)
	seen := map[string]bool{}
	for _, child := range e.Children {
		name := child.Name.Local
		if child.Name.Space != e.Name.Space || e.Name.Local == "anyExt" && !slices.Contains(knownExtensions, name) {
			continue
		}
		if seen[name] && !slices.Contains(repeatable, name) {
			c.fail(child, "duplicate attribute or element received: %s", name)
		}
		seen[name] = true
		c.serviceElement(child)
	}
}

func (c *checker) serviceValue(e *xmltree.Element) {
	if e.Parent == nil {
		return
	}
	name, parent := e.Name.Local, e.Parent.Name.Local
	n, isInteger := draft.Int(draft.Text(e))
	switch {
	case parent == "tc-timers-counters-R14" && integerTimer.MatchString(name):
		if !isInteger || n < 0 || n > 255 {
			c.fail(e, "syntactically incorrect timer value %s: it must be from 0 to 255", name)
		}
	case timer.MatchString(name) || slices.Contains(durations, name):
		c.duration(e)
	case !isInteger:
	case name == "min-length-alias" && n != 0:
		c.within(e, 1, 255, outOfRange)
	case name == "min-length-alias", name == "num-levels-group-hierarchy", name == "num-levels-user-hierarchy", name == "depth":
		if n == 0 {
			c.fail(e, "semantic error: %s means nothing if it is 0", name)
		}
	case name == "num-levels-priority-hierarchy":
		c.within(e, 4, 256, "semantic error")
	case parent == "default-prose-per-packet-priority":
		c.within(e, 1, 8, outOfRange)
	case parent == "default-pqi" && !isPQI(n):
		c.fail(e, "%s: %s must be from 21 to 26, 55 to 61 or 90 to 93", outOfRange, name)
	}
}

func isPQI(n int) bool { return 21 <= n && n <= 26 || 55 <= n && n <= 61 || 90 <= n && n <= 93 }

func (c *checker) duration(e *xmltree.Element) {
	text := draft.Text(e)
	n, begins := strings.CutPrefix(text, "PT")
	n, ends := strings.CutSuffix(n, "S")
	switch {
	case !begins || !ends || strings.ContainsAny(n, "HM"):
		c.fail(e, "invalid format for duration: %s is %.40q, not seconds such as PT30S", e.Name.Local, text)
	case !seconds.MatchString(n):
		c.fail(e, "invalid value for duration: %.40q in %s is no number of seconds", n, e.Name.Local)
	}
}

func (c *checker) fileAvailability(on *xmltree.Element) {
	if on == nil || draft.Find(on, "file-availability/default-file-availability") != nil {
		return
	}
	// The schema misses it too, at whatever stands in its place.
	for _, at := range []*xmltree.Element{
		on, draft.Find(on, "anyExt"), draft.Find(on, "file-availability"), draft.Find(on, "file-availability/max-file-availability"),
	} {
		if at != nil {
			c.fail(at, "default file availability not provided")
		}
	}
}

// resourcePriorities checks the values of Resource-Priority (RFC 8101 §3).
func (c *checker) resourcePriorities(parent *xmltree.Element) {
	ceilings := map[string]int{"mcpttp": 15, "mcpttq": 15}
	for _, name := range []string{"emergency-resource-priority", "imminent-peril-resource-priority", "normal-resource-priority"} {
		e := draft.Find(parent, name)
		if e == nil {
			continue
		}
		namespace := strings.ToLower(draft.TextAt(e, "resource-priority-namespace"))
		ceiling, known := ceilings[namespace]
		switch n, ok := draft.Int(draft.TextAt(e, "resource-priority-priority")); {
		case !known:
			c.failIfValid(e, "invalid resource priority: the namespace is %.40q, not mcpttp or mcpttq", namespace)
		case !ok || n < 0 || n > 15:
			c.failIfValid(e, "invalid resource priority: it must be from 0 to 15")
		case n > ceiling:
			c.failIfValid(e, "invalid resource priority: an emergency must rank no lower than an imminent peril, and that no lower than a normal call")
		default:
			ceilings[namespace] = n
		}
	}
}

func (c *checker) functionalAliases(on *xmltree.Element) {
	seen := map[string]bool{}
	for _, e := range draft.All(on, "anyExt/functional-alias-list/functional-alias-entry/functional-alias") {
		alias := draft.Text(e)
		if c.aliasURI(e); seen[alias] {
			c.fail(e, "duplicate attribute or element received: the functional alias %.200s", alias)
		}
		seen[alias] = true
	}
}

func (c *checker) aliasURI(e *xmltree.Element) {
	if alias := draft.Text(e); !IsURI(alias) {
		c.fail(e, "syntactically incorrect functional alias: %.80q is not a URI", alias)
	}
}
