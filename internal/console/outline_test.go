package console

import (
	"slices"
	"testing"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

func TestElementsAreNamedInWords(t *testing.T) {
	for local, want := range map[string]string{
		"MaxSimultaneousCallsN6": "Max simultaneous calls N6", "MCPTTUserID": "MCPTT user ID", "MCVideoGroupInfo": "MCVideo group info",
		"allow-private-call": "Allow private call", "GMS-XCAP-root-URI": "GMS XCAP root URI",
	} {
		if got := nameOf(local); got != want {
			t.Errorf("%s is named %q, want %q", local, got, want)
		}
	}
}

func TestComparisonFollowsMembersAndNotPlaces(t *testing.T) {
	root := func(content string) *xmltree.Element {
		doc, err := xmltree.Parse([]byte(`<group><list-service uri="g">` + content + `</list-service></group>`))
		if err != nil {
			t.Fatal(err)
		}
		return doc.Root
	}
	before := root(`<list><entry uri="a"/><entry uri="b"><priority>1</priority></entry><entry uri="c"/></list><locked>true</locked>`)
	after := root(`<locked>false</locked><list><entry uri="d"><display-name>D</display-name></entry><entry uri="c"/><entry uri="b"><priority>2</priority></entry></list>`)
	want := []difference{
		{Kind: "changed", Name: "Locked", Before: "yes", After: "no"},
		{Kind: "added", Name: "Member d", After: "Name: D"},
		{Kind: "changed", Within: "Member b", Name: "Priority", Before: "1", After: "2"},
		{Kind: "removed", Name: "Member a"},
	}
	if got := compare(before, after).Rows; !slices.Equal(got, want) {
		t.Errorf("the differences are %+v", got)
	}
}
