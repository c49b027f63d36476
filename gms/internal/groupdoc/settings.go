package groupdoc

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

type settings = api.GroupSettings

// groupFields are the children of list-service. The display name is first, so
// that it also comes first in an empty one.
var groupFields = []field[settings]{
	textField("display_name", ls("display-name"), func(s *settings) **string { return &s.DisplayName }),
	textField("owner", gi("owner"), func(s *settings) **string { return &s.Owner }),
	flag("disabled", "on-network-disabled", func(s *settings) **bool { return &s.Disabled }),
	boolean("preconfigured_only", "preconfigured-group-use-only", false, func(s *settings) **bool { return &s.PreconfiguredOnly }),

	boolean("prearranged", "on-network-invite-members", false, func(s *settings) **bool { return &s.Prearranged }),
	number("priority", "on-network-group-priority", func(s *settings) **int { return &s.Priority }),
	number("max_participants", "on-network-max-participant-count", func(s *settings) **int { return &s.MaxParticipants }),
	seconds("max_duration_seconds", "on-network-maximum-duration", func(s *settings) **int { return &s.MaxDurationSeconds }),
	seconds("hang_time_seconds", "on-network-hang-timer", func(s *settings) **int { return &s.HangTimeSeconds }),
	number("min_to_start", "on-network-minimum-number-to-start", func(s *settings) **int { return &s.MinToStart }),
	number("min_affiliated", "on-network-minimum-number-of-affiliated-members", func(s *settings) **int { return &s.MinAffiliated }),
	seconds("required_timeout_seconds", "on-network-timeout-for-acknowledgement-of-required-members",
		func(s *settings) **int { return &s.RequiredTimeoutSeconds }),
	textField("required_timeout_action", gi("on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members"),
		func(s *settings) **string { return &s.RequiredTimeoutAction }),
	seconds("emergency_timeout_seconds", "on-network-in-progress-emergency-state-cancellation-timeout",
		func(s *settings) **int { return &s.EmergencySeconds }),
	seconds("imminent_peril_timeout_seconds", "on-network-in-progress-imminent-peril-state-cancellation-timeout",
		func(s *settings) **int { return &s.ImminentPerilSeconds }),
	boolean("protect_media", "protect-media", true, func(s *settings) **bool { return &s.ProtectMedia }),
	boolean("protect_floor_control", "protect-floor-control-signalling", true, func(s *settings) **bool { return &s.ProtectFloorControl }),
	boolean("audio_cut_in", "mcptt-on-network-audio-cut-in", false, func(s *settings) **bool { return &s.AudioCutIn }),
	boolean("multi_talker", "multi-talker-control", false, func(s *settings) **bool { return &s.MultiTalker }),
	number("max_talkers", "max-number-simultaneous-talkers", func(s *settings) **int { return &s.MaxTalkers }),
	encodings("voice_encodings", "preferred-voice-encodings", func(s *settings) *[]string { return &s.VoiceEncodings }),

	boolean("video_prearranged", "mcvideo-on-network-invite-members", false, func(s *settings) **bool { return &s.VideoPrearranged }),
	number("video_priority", "mcvideo-on-network-group-priority", func(s *settings) **int { return &s.VideoPriority }),
	seconds("video_max_duration_seconds", "mcvideo-on-network-maximum-duration", func(s *settings) **int { return &s.VideoMaxDurationSeconds }),
	number("video_max_transmitters", "mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members",
		func(s *settings) **int { return &s.VideoMaxTransmitters }),
	boolean("video_protect_media", "mcvideo-protect-media", true, func(s *settings) **bool { return &s.VideoProtectMedia }),
	boolean("video_protect_control", "mcvideo-protect-transmission-control", true, func(s *settings) **bool { return &s.VideoProtectControl }),
	encodings("video_encodings", "mcvideo-preferred-video-encodings", func(s *settings) *[]string { return &s.VideoEncodings }),
	encodings("video_audio_encodings", "mcvideo-preferred-audio-encodings", func(s *settings) *[]string { return &s.VideoAudioEncodings }),
	textField("video_resolutions", gi("mcvideo-preferred-video-resolutions"), func(s *settings) **string { return &s.VideoResolutions }),
	textField("video_frame_rates", gi("mcvideo-preferred-video-frame-rate"), func(s *settings) **string { return &s.VideoFrameRates }),

	number("data_priority", "mcdata-on-network-group-priority", func(s *settings) **int { return &s.DataPriority }),
	boolean("data_protect_media", "mcdata-protect-media", true, func(s *settings) **bool { return &s.DataProtectMedia }),
	boolean("data_protect_control", "mcdata-protect-transmission-control", true, func(s *settings) **bool { return &s.DataProtectControl }),
	boolean("data_allow_short_data", "mcdata-allow-short-data-service", false, func(s *settings) **bool { return &s.DataAllowShortData }),
	boolean("data_allow_files", "mcdata-allow-file-distribution", false, func(s *settings) **bool { return &s.DataAllowFiles }),
	boolean("data_allow_enhanced_status", "mcdata-allow-enhanced-status", false, func(s *settings) **bool { return &s.DataAllowEnhancedStatus }),
	sequence("data_statuses", "mcdata-enhanced-status-operational-values", "status",
		func(s *settings) *[]api.EnhancedStatus { return &s.DataStatuses }, readStatus, writeStatus),
	number("data_max_short_data_bytes", "mcdata-on-network-max-data-size-for-SDS", func(s *settings) **int { return &s.DataMaxShortDataBytes }),
	number("data_max_file_bytes", "mcdata-on-network-max-data-size-for-FD", func(s *settings) **int { return &s.DataMaxFileBytes }),
	number("data_max_auto_receive_bytes", "mcdata-on-network-max-data-size-auto-recv", func(s *settings) **int { return &s.DataMaxAutoReceiveBytes }),
}

// A right is an action in the rules that apply to all members.
type right struct {
	json string
	name xmltree.Name
	at   func(*settings) **bool
}

var rights = []right{
	{"allow_initiate", ls("allow-initiate-conference"), func(s *settings) **bool { return &s.AllowInitiate }},
	{"allow_join", ls("join-handling"), func(s *settings) **bool { return &s.AllowJoin }},
	{"allow_member_list", nameAllowList, func(s *settings) **bool { return &s.AllowMemberList }},
	{"allow_emergency_call", gi("allow-MCPTT-emergency-call"), func(s *settings) **bool { return &s.AllowEmergencyCall }},
	{"allow_imminent_peril_call", gi("allow-imminent-peril-call"), func(s *settings) **bool { return &s.AllowImminentPerilCall }},
	{"allow_emergency_alert", gi("allow-MCPTT-emergency-alert"), func(s *settings) **bool { return &s.AllowEmergencyAlert }},
	{"allow_affiliation_list", gi("on-network-allow-getting-affiliation-list"), func(s *settings) **bool { return &s.AllowAffiliationList }},
	{"allow_conference_state", gi("on-network-allow-conference-state"), func(s *settings) **bool { return &s.AllowConferenceState }},
	{"video_allow_emergency_call", gi("mcvideo-allow-emergency-call"), func(s *settings) **bool { return &s.VideoAllowEmergencyCall }},
	{"video_allow_imminent_peril_call", gi("mcvideo-allow-imminent-peril-call"), func(s *settings) **bool { return &s.VideoAllowImminentPerilCall }},
	{"video_allow_emergency_alert", gi("mcvideo-allow-emergency-alert"), func(s *settings) **bool { return &s.VideoAllowEmergencyAlert }},
	{"data_allow_transmit", gi("mcdata-allow-transmit-data-in-this-group"), func(s *settings) **bool { return &s.DataAllowTransmit }},
	{"data_allow_emergency_alert", gi("mcdata-allow-emergency-alert"), func(s *settings) **bool { return &s.DataAllowEmergencyAlert }},
}

func encodings(json, local string, at func(*settings) *[]string) field[settings] {
	return sequence(json, local, "encoding", at,
		func(e *xmltree.Element) string { return e.Value("name") },
		func(ed *editor, parent *xmltree.Element, name string) (string, error) {
			return ed.elementWith(parent, gi("encoding"), "name", name, ""), checkText(json, name)
		})
}

func readStatus(e *xmltree.Element) api.EnhancedStatus {
	id, _ := strconv.Atoi(text(e.Child(gi("id")))) // the schema has passed it
	short := e.Child(gi("shortText"))
	return api.EnhancedStatus{
		ID: id, Language: text(short.Child(gi("langType"))), Text: text(short.Child(gi("langText"))),
		Description: text(e.Child(gi("description")).Child(gi("langText"))),
	}
}

func writeStatus(ed *editor, parent *xmltree.Element, s api.EnhancedStatus) (string, error) {
	tag := func(local, content string) string { return ed.element(parent, gi(local), content) }
	language := tag("langType", xmltree.EscapeText(cmp.Or(s.Language, "en")))
	return tag("status", tag("id", strconv.Itoa(s.ID))+
		tag("shortText", language+tag("langText", xmltree.EscapeText(s.Text)))+
		tag("description", language+tag("langText", xmltree.EscapeText(s.Description))),
	), checkText("data_statuses", s.Language, s.Text, s.Description)
}

// Settings returns what the document says of the commonly used settings.
func (g *Group) Settings() api.GroupSettings {
	s := readFields(groupFields, g.service)
	s.Services = g.Services.Names()
	for _, r := range rights {
		*r.at(&s) = new(g.membersMay(r.name))
	}
	return s
}

// WithSettings returns the document with the elements changed that edit names,
// and every other byte as it was.
func (g *Group) WithSettings(edit api.GroupEdit) (*xmltree.Document, error) {
	unset := edit.Unset
	for _, r := range rights { // a right that is not granted is withheld
		if slices.Contains(unset, r.json) {
			*r.at(&edit.GroupSettings) = new(false)
			unset = slices.DeleteFunc(slices.Clone(unset), func(name string) bool { return name == r.json })
		}
	}
	if err := checkUnset(unset, groupFields); err != nil {
		return nil, err
	}
	ed := newEditor(g.Doc)
	if err := writeFields(groupFields, ed, g.service, &edit.GroupSettings, unset); err != nil {
		return nil, err
	}
	g.writeRights(ed, &edit.GroupSettings)
	if edit.Services != nil {
		want, err := parseServices(edit.Services)
		if err != nil {
			return nil, err
		}
		g.writeServices(ed, want)
	}
	return ed.Document()
}

func (g *Group) writeRights(ed *editor, s *settings) {
	var actions *xmltree.Element // where a right is granted
	for rule := range g.rules() {
		if actions == nil && isForMembers(rule) {
			actions = rule.Child(cp("actions"))
		}
	}
	ruleset := g.service.Child(cp("ruleset"))
	parent, granted := cmp.Or(ruleset, g.service), ""
	for _, r := range rights {
		switch want := *r.at(s); {
		case want == nil || *want == g.membersMay(r.name):
		case !*want:
			for rule := range g.rules() {
				if isForMembers(rule) && grants(rule, r.name) {
					ed.SetText(rule.Child(cp("actions")).Child(r.name), "false")
				}
			}
		case actions == nil:
			granted += ed.element(parent, r.name, "true")
		case actions.Child(r.name) != nil:
			ed.SetText(actions.Child(r.name), "true")
		default:
			ed.add(actions, ed.element(actions, r.name, "true"))
		}
	}
	if granted == "" {
		return
	}
	id := "members"
	for n := 2; strings.Contains(string(g.Doc.Bytes()), id+`"`) || strings.Contains(string(g.Doc.Bytes()), id+`'`); n++ {
		id = "members-" + strconv.Itoa(n)
	}
	markup := ed.elementWith(parent, cp("rule"), "id", id,
		ed.element(parent, cp("conditions"), ed.element(parent, ls("is-list-member"), ""))+ed.element(parent, cp("actions"), granted))
	if ruleset == nil {
		markup = ed.element(parent, cp("ruleset"), markup)
	}
	ed.add(parent, markup)
}

func parseServices(names []string) (set Services, err error) {
	for _, name := range names {
		if serviceNamed(name) == 0 {
			return 0, refusal.Invalid.Errorf("%.40q is none of mcptt, mcvideo and mcdata", name).In("services")
		}
		set |= serviceNamed(name)
	}
	if set == 0 {
		return 0, refusal.Invalid.Errorf("a group needs at least one service").In("services")
	}
	return set, nil
}

// enablers are the service elements that we write, each with its child of group-media.
var enablers = []struct {
	service     Services
	name, media string
}{
	{MCPTT, "mcptt", "mcptt-speech"}, {MCVideo, "mcvideo", "mcvideo-video-media"},
	{MCData, "mcdata.sds", ""}, {MCData, "mcdata.fd", ""}, {MCData, "mcdata.es", ""},
}

func (g *Group) writeServices(ed *editor, want Services) {
	if want == g.Services {
		return
	}
	supported := g.service.Child(oxe("supported-services"))
	parent, markup := cmp.Or(supported, g.service), ""
	for e := range supported.All(oxe("all-services-except")) {
		ed.RemoveLine(e)
	}
	var have Services
	for e := range supported.All(oxe("service")) {
		if have |= serviceOf(e); serviceOf(e)&^want != 0 {
			ed.RemoveLine(e)
		}
	}
	for _, e := range enablers {
		if e.service&want&^have == 0 {
			continue
		}
		media := ""
		if e.media != "" {
			media = ed.element(parent, oxe("group-media"), ed.element(parent, gi(e.media), ""))
		}
		markup += ed.elementWith(parent, oxe("service"), "enabler", enablerPrefix+e.name, media)
	}
	if supported == nil {
		ed.add(parent, ed.element(parent, oxe("supported-services"), markup))
	} else if markup != "" {
		ed.addFirst(parent, markup)
	}
}

// New returns the document of a new group with no members. Where s is silent it
// is a prearranged, protected group of all three services, whose members may
// call, raise an emergency and see one another.
func New(id string, s api.GroupSettings) (*xmltree.Document, error) {
	services := MCPTT | MCVideo | MCData
	if s.Services != nil {
		var err error
		if services, err = parseServices(s.Services); err != nil {
			return nil, err
		}
	}
	doc, err := xmltree.Parse(template(id, services))
	if err != nil {
		return nil, fmt.Errorf("making the document of %s: %w", id, err)
	}
	return Read(doc).WithSettings(api.GroupEdit{GroupSettings: s})
}
