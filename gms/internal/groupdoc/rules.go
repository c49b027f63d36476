package groupdoc

import (
	"iter"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

var nameAllowList = gi("on-network-allow-getting-member-list")

func (g *Group) rules() iter.Seq[*xmltree.Element] {
	return g.service.Child(cp("ruleset")).All(cp("rule"))
}

func conditions(rule *xmltree.Element) []*xmltree.Element {
	if c := rule.Child(cp("conditions")); c != nil {
		return c.Children
	}
	return nil
}

func grants(rule *xmltree.Element, action xmltree.Name) bool {
	return isTrue(rule.Child(cp("actions")).Child(action))
}

// isForMembers reports whether a rule applies to every member.
func isForMembers(rule *xmltree.Element) bool {
	c := conditions(rule)
	return len(c) == 0 || len(c) == 1 && c[0].Name == ls("is-list-member")
}

func (g *Group) membersMay(action xmltree.Name) bool {
	for rule := range g.rules() {
		if isForMembers(rule) && grants(rule, action) {
			return true
		}
	}
	return false
}

// ListIsOpen reports, at no cost, that [Group.ShowsListTo] holds for all members.
func (g *Group) ListIsOpen() bool { return g.listIsOpen }

// ShowsListTo reports whether a rule lets this member see the others. A
// condition that we cannot evaluate is false (RFC 4745 §7).
func (g *Group) ShowsListTo(member org.IDs) bool {
	named := false
	for rule := range g.rules() {
		named = named || slices.ContainsFunc(conditions(rule), func(c *xmltree.Element) bool { return matches(c, member) })
	}
	for rule := range g.rules() {
		if grants(rule, nameAllowList) && !slices.ContainsFunc(conditions(rule), func(c *xmltree.Element) bool {
			if c.Name == ocp("other-identity") {
				return named
			}
			return !matches(c, member)
		}) {
			return true
		}
	}
	return false
}

func matches(condition *xmltree.Element, member org.IDs) bool {
	if condition.Name != cp("identity") {
		return condition.Name == ls("is-list-member")
	}
	return slices.ContainsFunc(condition.Children, func(e *xmltree.Element) bool {
		if e.Name != cp("many") {
			return e.Name == cp("one") && names(e, member)
		}
		for except := range e.All(cp("except")) {
			if names(except, member) || inDomain(except, member) {
				return false
			}
		}
		return e.Value("domain") == "" || inDomain(e, member)
	})
}

func names(e *xmltree.Element, member org.IDs) bool {
	return member.Has(xmltree.TrimSpace(e.Value("id")))
}

func inDomain(e *xmltree.Element, member org.IDs) bool {
	domain := strings.ToLower(xmltree.TrimSpace(e.Value("domain")))
	return domain != "" && slices.ContainsFunc(member.Distinct(), func(id string) bool { return Domain(id) == domain })
}
