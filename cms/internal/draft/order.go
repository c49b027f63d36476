package draft

import (
	"slices"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// sequences gives the order of children, by their parent's name, wherever a
// [Draft] may have to add one. Parents of one name share a list, since no two
// schemas disagree. The root's name is empty.
var sequences = map[string][]string{
	"": strings.Fields(`mcptt-UE-id mcvideo-UE-id mcdata-UE-id name Default-user-profile common on-network off-network
		Name Status ProfileName Pre-selected-indication Common OffNetwork OnNetwork`),

	// User profiles.
	"PrivateCall":     {"PrivateCallList", "EmergencyCall"},
	"TxRxControl":     {"MaxData1To1", "MaxTime1To1", "TxReleaseList"},
	"rule":            {"conditions", "actions", "transformations"},
	"PrivateCallList": {"PrivateCallOnNetwork", "PrivateCallOffNetwork"},
	"OnNetwork":       {"MCPTTGroupInfo", "MCVideoGroupInfo", "MCDataGroupInfo"},

	// Service configurations, and the radios' own.
	"service-configuration-params": {"common", "on-network", "off-network"},
	"common":                       {"min-length-alias", "broadcast-group"},
	"on-network": strings.Fields(`emergency-call private-call num-levels-priority-hierarchy transmit-time hang-time-warning
		floor-control-queue fc-timers-counters tx-and-rx-control signalling-protection protection-between-mcptt-servers
		protection-between-mcvideo-servers protection-between-mcdata-servers file-availability
		emergency-resource-priority imminent-peril-resource-priority normal-resource-priority`),
	"emergency-call":        {"private-cancel-timeout", "group-time-limit"},
	"private-call":          {"hang-time", "max-duration-with-floor-control", "max-duration-without-floor-control"},
	"transmit-time":         {"time-limit", "time-warning"},
	"floor-control-queue":   {"depth", "max-user-request-time"},
	"signalling-protection": {"confidentiality-protection", "integrity-protection"},
	"tx-and-rx-control": {
		"max-data-size-sds-bytes", "max-payload-size-sds-cplane-bytes", "max-data-size-fd-bytes", "max-data-size-auto-recv-bytes",
	},
	"file-availability":                  {"default-file-availability", "max-file-availability"},
	"protection-between-mcptt-servers":   {"allow-signalling-protection"},
	"protection-between-mcvideo-servers": {"allow-signalling-protection"},
}

// rank orders a child of parent: the listed names, other names, anyExt, and
// then those of other namespaces.
func rank(parent *xmltree.Element, child xmltree.Name) int {
	const unlisted = 100
	order := sequences[parent.Name.Local]
	if parent.Parent == nil {
		order = sequences[""]
	}
	switch i := slices.Index(order, child.Local); {
	case child.Space != parent.Document().Root.Name.Space && child.Space != parent.Name.Space:
		return unlisted + 2
	case child.Local == "anyExt":
		return unlisted + 1
	case child.Local == "uri-entry": // first in an entry, whatever that is called
		return 0
	case i >= 0:
		return i
	}
	return unlisted
}

// predecessor returns the child of parent after which a new one belongs, or nil if it comes first.
func predecessor(parent *xmltree.Element, name xmltree.Name) *xmltree.Element {
	for _, c := range slices.Backward(parent.Children) {
		if c.Name == name {
			return c
		}
	}
	own := rank(parent, name)
	for _, c := range slices.Backward(parent.Children) {
		if rank(parent, c.Name) <= own {
			return c
		}
	}
	return nil
}
