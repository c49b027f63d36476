package groupdoc

import (
	"fmt"
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// What a new group has for each service: the actions that it grants, and its settings.
var defaults = [...]struct{ actions, settings []string }{
	{
		[]string{"allow-MCPTT-emergency-call", "allow-imminent-peril-call", "allow-MCPTT-emergency-alert",
			"on-network-allow-getting-affiliation-list", "on-network-allow-conference-state"},
		[]string{"on-network-invite-members=true", "on-network-maximum-duration=PT1H",
			"protect-media=true", "protect-floor-control-signalling=true"},
	}, {
		[]string{"mcvideo-allow-emergency-call", "mcvideo-allow-imminent-peril-call", "mcvideo-allow-emergency-alert"},
		[]string{"mcvideo-protect-media=true", "mcvideo-protect-transmission-control=true"},
	}, {
		[]string{"mcdata-allow-transmit-data-in-this-group", "mcdata-allow-emergency-alert"},
		[]string{"mcdata-protect-media=true", "mcdata-protect-transmission-control=true",
			"mcdata-allow-short-data-service=true", "mcdata-allow-file-distribution=true"},
	},
}

const templateText = `<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="` + Namespace + `" xmlns:rl="` + listsNamespace + `"
    xmlns:cp="` + policyNamespace + `" xmlns:oxe="` + extensionNamespace + `"
    xmlns:mcpttgi="` + InfoNamespace + `">
  <list-service uri="%s">
    <display-name>%s</display-name>
    <list>
    </list>
    <cp:ruleset>
      <cp:rule id="members">
        <cp:conditions><is-list-member/></cp:conditions>
        <cp:actions>
          <allow-initiate-conference>true</allow-initiate-conference>
          <join-handling>true</join-handling>
          <mcpttgi:on-network-allow-getting-member-list>true</mcpttgi:on-network-allow-getting-member-list>%s
        </cp:actions>
      </cp:rule>
    </cp:ruleset>
    <oxe:supported-services>%s
    </oxe:supported-services>%s
  </list-service>
</group>
`

func template(id string, services Services) []byte {
	var actions, supported, settings strings.Builder
	for i, d := range defaults {
		if services&(1<<i) == 0 {
			continue
		}
		for _, action := range d.actions {
			actions.WriteString("\n          " + element("mcpttgi:"+action, "true"))
		}
		for _, setting := range d.settings {
			name, value, _ := strings.Cut(setting, "=")
			settings.WriteString("\n    " + element("mcpttgi:"+name, value))
		}
	}
	for _, e := range enablers {
		media := ""
		if e.media != "" {
			media = element("oxe:group-media", element("mcpttgi:"+e.media, ""))
		}
		if services&e.service != 0 {
			supported.WriteString("\n      " + element(`oxe:service enabler="`+enablerPrefix+e.name+`"`, media))
		}
	}
	// Some radios fail on a group without a display name.
	name, _, _ := strings.Cut(id[strings.IndexByte(id, ':')+1:], "@")
	return fmt.Appendf(nil, templateText, xmltree.EscapeAttr(id), xmltree.EscapeText(name), &actions, &supported, &settings)
}
