package settings

import (
	"slices"
	"strconv"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
)

// Level is how far a built-in template is trusted. Each has the rights of those before it.
type Level int

// The levels. No built-in template is at the last.
const (
	Unauthenticated Level = iota
	Responder
	Supervisor
	Dispatcher
	nobody
)

// Permission is one boolean in a profile's rule set (TS 24.484 §8.3.2.7, §9.3.2.7 and §10.3.2.7).
type Permission struct {
	Name     api.Permission
	Services []org.Service
	// Extension is set for those that came after Release 13, and go in anyExt.
	Extension bool
	// From is the lowest level that has it.
	From        Level
	Description string
}

var (
	all   = org.Services
	calls = []org.Service{org.MCPTT, org.MCVideo}
	ptt   = []org.Service{org.MCPTT}
	video = []org.Service{org.MCVideo}
	data  = []org.Service{org.MCData}
)

const first, later = false, true

// Permissions lists those that can be set by name. The others need XCAP.
var Permissions = []Permission{
	{"allow-emergency-group-call", all, first, Unauthenticated, "Start an emergency group call"},
	{"allow-emergency-private-call", all, first, Responder, "Start an emergency private call"},
	{"allow-imminent-peril-call", all, first, Responder, "Start an imminent peril call"},
	{"allow-activate-emergency-alert", all, first, Unauthenticated, "Raise an emergency alert"},
	{"allow-cancel-emergency-alert", all, first, Responder, "Cancel an emergency alert"},
	{"allow-cancel-emergency-alert-any-user", data, first, Supervisor, "Cancel another user's emergency alert"},
	{"allow-cancel-group-emergency", calls, first, Supervisor, "End a group's emergency"},
	{"allow-cancel-private-emergency-call", all, first, Responder, "End the emergency of a private call"},
	{"allow-cancel-imminent-peril", all, first, Supervisor, "End a group's imminent peril"},
	{"allow-imminent-peril-change", calls, first, Responder, "Turn a call off the network into an imminent peril call"},
	{"allow-off-network-group-call-change-to-emergency", calls, first, Responder, "Turn a call off the network into an emergency call"},

	{"allow-private-call", calls, first, Responder, "Make private calls"},
	{"allow-private-call-to-any-user", calls, first, Responder, "Call users who are not contacts"},
	{"allow-private-call-participation", calls, first, Responder, "Take private calls"},
	{"allow-private-call-media-protection", calls, first, Responder, "Encrypt the media of private calls"},
	{"allow-private-call-floor-control-protection", ptt, first, Responder, "Encrypt the floor control of private calls"},
	{"allow-manual-commencement", calls, first, Responder, "Make private calls that ring"},
	{"allow-automatic-commencement", calls, first, Responder, "Make private calls that are answered automatically"},
	{"allow-force-auto-answer", calls, first, Dispatcher, "Force a radio to answer"},
	{"allow-failure-restriction", calls, first, nobody, "Withhold from callers why a private call failed"},
	{"allow-query-availability-for-private-calls", calls, first, Responder, "Ask whether a user can be called"},
	{"allow-to-receive-private-call-from-any-user", calls, later, Responder, "Be called by anybody"},
	{"allow-request-private-call-call-back", ptt, later, Responder, "Ask to be called back"},
	{"allow-cancel-private-call-call-back", ptt, later, Responder, "Withdraw a request to be called back"},
	{"allow-request-first-to-answer-call", ptt, later, Responder, "Call whoever answers first"},
	{"allow-call-transfer", ptt, later, Supervisor, "Transfer a private call"},
	{"allow-call-transfer-to-any-user", ptt, later, Dispatcher, "Transfer a private call to anybody"},
	{"allow-call-forwarding", ptt, later, Supervisor, "Have private calls forwarded"},
	{"allow-call-forward-manual-input", ptt, later, Supervisor, "Forward a ringing call by hand"},

	{"allow-override-of-transmission", ptt, first, Supervisor, "Talk over another user"},
	{"allow-transmit-during-override", ptt, first, nobody, "Go on talking when overridden"},
	{"allow-listen-both-overriding-and-overridden", ptt, first, Dispatcher, "Hear both talkers of an override"},
	{"allow-revoke-transmit", calls, first, Supervisor, "Take the floor from a talker"},
	{"allow-trigger-remote-floor-request", ptt, later, Dispatcher, "Make another radio ask for the floor"},
	{"allow-location-info-when-talking", ptt, later, Responder, "Send the radio's position when talking"},
	{"allow-to-receive-non-acknowledged-users-information", ptt, later, Supervisor, "Learn who has not joined a call"},
	{"allow-request-remote-init-group-call", ptt, later, Dispatcher, "Make another radio start a group call"},
	{"allow-request-remote-init-private-call", ptt, later, Dispatcher, "Make another radio start a private call"},
	{"allow-request-locally-initiated-ambient-listening", ptt, later, nobody, "Let another user listen to this radio's surroundings"},
	{"allow-request-remote-initiated-ambient-listening", ptt, later, nobody, "Listen to another radio's surroundings"},
	{"allow-request-locally-initiated-ambient-viewing", video, later, nobody, "Let another user watch this radio's surroundings"},
	{"allow-request-remote-initiated-ambient-viewing", video, later, nobody, "Watch another radio's surroundings"},

	{"allow-request-affiliated-groups", all, first, Supervisor, "See which groups another user is affiliated to"},
	{"allow-request-to-affiliate-other-users", all, first, Dispatcher, "Affiliate other users"},
	{"allow-recommend-to-affiliate-other-users", all, first, Supervisor, "Recommend groups to other users"},
	{"allow-regroup", all, first, Dispatcher, "Patch groups together"},
	{"allow-create-group-broadcast-group", all, first, Dispatcher, "Create a broadcast group of groups"},
	{"allow-create-user-broadcast-group", all, first, Dispatcher, "Create a broadcast group of users"},
	{"allow-presence-status", all, first, Responder, "Show presence to others"},
	{"allow-request-presence", all, first, Supervisor, "See the presence of others"},
	{"allow-enable-disable-user", all, first, Dispatcher, "Enable and disable users"},
	{"allow-enable-disable-UE", all, first, Dispatcher, "Enable and disable radios"},
	{"allow-create-delete-user-alias", []org.Service{org.MCPTT, org.MCData}, first, nobody, "Create and delete users' aliases"},
	{"allow-query-functional-alias-other-user", all, later, Supervisor, "See another user's functional aliases"},
	{"allow-takeover-functional-alias-other-user", all, later, Supervisor, "Take over a functional alias"},
	{"allow-functional-alias-binding-with-group", all, later, Responder, "Bind a functional alias to a group"},

	{"allow-offnetwork", calls, first, Responder, "Call off the network"},
	{"allow-manual-off-network-switch", calls, first, Responder, "Leave the network by hand, for calls"},
	{"allow-off-network", data, first, Responder, "Send data off the network"},
	{"allow-off-network-manual-switch", data, first, Responder, "Leave the network by hand, for data"},

	{"allow-transmit-data", data, first, Responder, "Send data"},
	{"allow-one-to-one-communication-from-any-user", data, later, Responder, "Receive data from anybody"},
	{"allow-store-comms-in-msgstore", data, later, nobody, "Keep data in the message store"},
	{"allow-store-private-comms-in-msgstore", data, later, nobody, "Keep private data in the message store"},

	{"allow-adhoc-group-call", calls, later, Supervisor, "Start an ad hoc group call"},
	{"allow-adhoc-group-call-participation", calls, later, Responder, "Join an ad hoc group call"},
	{"allow-emergency-adhoc-group-call", calls, later, Supervisor, "Start an emergency ad hoc group call"},
	{"allow-imminent-peril-adhoc-group-call", calls, later, Supervisor, "Start an imminent peril ad hoc group call"},
	{"allow-adhoc-group-data-comn", data, later, Supervisor, "Send data to an ad hoc group"},
	{"allow-adhoc-group-data-comn-participation", data, later, Responder, "Receive data in an ad hoc group"},
}

// In reports whether the profiles of a service have p.
func (p Permission) In(service org.Service) bool { return slices.Contains(p.Services, service) }

func isPermission(name api.Permission) bool {
	return slices.ContainsFunc(Permissions, func(p Permission) bool { return p.Name == name })
}

const actions = "cp:ruleset/cp:rule/cp:actions/"

func (b *binding) permissions(field *map[api.Permission]bool, service org.Service) {
	for name := range *field {
		if b.writing && !isPermission(name) {
			b.refuse("there is no permission %.80q; GET /permissions lists them", name)
		}
	}
	for _, p := range Permissions {
		value, set := (*field)[p.Name]
		if !p.In(service) || set != b.writing {
			continue
		}
		path, elsewhere := actions+string(p.Name), actions+"anyExt/"+string(p.Name)
		if p.Extension {
			path, elsewhere = elsewhere, path
		}
		if b.Find(elsewhere) != nil {
			path = elsewhere
		}
		if b.writing {
			b.Set(path, strconv.FormatBool(value))
		} else if e := b.Find(path); e != nil {
			if *field == nil {
				*field = map[api.Permission]bool{}
			}
			(*field)[p.Name] = draft.True(draft.Text(e))
		}
	}
	b.Flush()
}
