package bench

import (
	"fmt"

	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/xcap"
)

var defaults = server.Defaults()

const groupsAUID = "org.openmobilealliance.groups"

var gmsPSI, cmsPSI = sipID("gms"), sipID("cms")

func sipID(name string) string { return "sip:" + name + "@" + defaults.Domain }

// All names of a kind are equally long, so that messages are too.
func username(i int) string { return fmt.Sprintf("unit%07d", i) }
func userID(i int) string   { return sipID(username(i)) }
func groupID(i int) string  { return sipID(fmt.Sprintf("group%07d", i)) }
func deviceID(i int) string { return fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", i) }

func initialPath(device string) string {
	return xcap.Key{AUID: "org.3gpp.mcptt.ue-init-config", XUI: "sip:" + device, Name: device}.String()
}

func groupPath(id string) string {
	return xcap.Key{AUID: groupsAUID, Dir: "byGroupID", Name: id}.String()
}

// configurationEntries are what a radio with all three services subscribes to at the CMS.
func configurationEntries(user, device string) []string {
	entries := []string{initialPath(device)}
	for _, service := range [][2]string{{"mcptt", ""}, {"mcvideo", "mcvideo-"}, {"mcdata", "mcdata-"}} {
		auid := "org.3gpp." + service[0]
		entries = append(entries,
			xcap.Key{AUID: auid + ".ue-config", XUI: user, Name: device}.String(),
			xcap.Collection{AUID: auid + ".user-profile", Tree: xcap.UsersTree, XUI: user}.String(),
			auid+".service-config/global/"+service[1]+"service-config.xml")
	}
	return entries
}

// groupEntries are what it subscribes to at the GMS: each group's document and keys.
func groupEntries(ids ...string) (entries []string) {
	for _, id := range ids {
		entries = append(entries, groupPath(id), xcap.Key{AUID: "org.3gpp.MCPTT-GKTP", Dir: "byGroupID", Name: id}.String()+
			"/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)")
	}
	return entries
}
