package groupdoc

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Validate checks an element against a schema, and refuses as XCAP does.
func Validate(schema *schemas.Schema, root *xmltree.Element) error {
	err := schema.Validate(root)
	if bad, ok := errors.AsType[*schemas.Error](err); ok {
		return xcap.Conflict(xcap.SchemaValidationError, bad.Message, bad.Element)
	}
	return err
}

func violation(at *xmltree.Element, format string, args ...any) error {
	return xcap.Conflict(xcap.ConstraintFailure, fmt.Sprintf(format, args...), at)
}

// Check applies the schema, and then the constraints of OMA Group XDM §5.1.6 and
// TS 24.481 §7.2.7. A phrase begins with OMA's words where OMA has some.
func (g *Group) Check() error {
	if err := Validate(schemas.Group, g.Doc.Root); err != nil {
		return err
	}
	if all := g.Doc.Root.Children; len(all) > 1 {
		return violation(all[1], "No more than one list-service element allowed")
	}
	for _, check := range []func() error{g.checkEntries, g.checkRules, g.checkSettings, g.checkMarks} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) checkEntries() error {
	for i := range g.Entries {
		e := &g.Entries[i]
		for id := range e.ids() {
			if !IsID(id) {
				return violation(e.element, "URI syntax error: %.80q is not a SIP or tel URI of at most %d bytes", id, MaxID)
			}
		}
		if err := checkRepeats(e.element); err != nil {
			return err
		}
	}
	if g.duplicate != nil {
		return violation(g.duplicate, "Duplicate entry: an earlier one has an ID of %s", g.duplicate.Value("uri"))
	}
	if external := g.list.Child(ls("external")); external != nil {
		return refuseList(external, external.Value("anchor"))
	}
	return nil
}

// refuseList turns down a reference to a list. Members who could be changed
// outside the group document would keep its key when they left.
func refuseList(at *xmltree.Element, anchor string) error {
	if !strings.Contains("/"+anchor, "/resource-lists/users/") {
		return violation(at, "Wrong type of list")
	}
	return violation(at, "Access denied to list: a group's members and rules must stand in its own document")
}

var identityConditions = []xmltree.Name{
	cp("identity"), ls("is-list-member"), ocp("external-list"), ocp("other-identity"), ocp("anonymous-request"),
}

func (g *Group) checkRules() error {
	for rule := range g.rules() {
		found := false
		for _, c := range conditions(rule) {
			if slices.Contains(identityConditions, c.Name) {
				if found {
					return violation(c, "Complex rules are not allowed")
				}
				found = true
			}
		}
		if list := rule.Child(cp("conditions")).Child(ocp("external-list")); list.Child(ocp("entry")) != nil {
			return refuseList(list, list.Child(ocp("entry")).Value("anc"))
		}
		if err := checkRepeats(rule.Child(cp("actions"))); err != nil {
			return err
		}
	}
	return nil
}

func (g *Group) checkSettings() error {
	if err := checkRepeats(g.service); err != nil {
		return err
	}
	for e := range g.service.All(oxe("automatic-group-advertisement")) {
		if isTrue(e) {
			return violation(e, "Automatic group advertisement not supported")
		}
	}
	for e := range g.service.All(oxe("searchable")) {
		if isTrue(e) {
			return violation(e, "Search not supported")
		}
	}
	if e := g.service.Child(gi("on-network-invite-members")); isTrue(e) && g.service.Child(gi("on-network-maximum-duration")) == nil {
		return violation(e, "a prearranged group (on-network-invite-members) needs a maximum duration (on-network-maximum-duration)")
	}
	return nil
}

func checkRepeats(parent *xmltree.Element) error {
	if parent == nil || len(parent.Children) < 2 {
		return nil
	}
	// There are few single names, so seen stays short however many children there are.
	seen := make([]xmltree.Name, 0, 32)
	for _, e := range parent.Children {
		if isSingle(e.Name) {
			if slices.Contains(seen, e.Name) {
				return violation(e, "%s may stand only once in %s", e.Name.Local, parent.Name.Local)
			}
			seen = append(seen, e.Name)
		}
	}
	return nil
}
