package auth

import (
	"strings"

	"github.com/mcx-csc/csc/internal/org"
)

// Scopes is a set of OAuth scopes. Its bits are stored with subscriptions, so
// new scopes go at the end.
type Scopes uint32

// The scopes of TS 33.180 annex B, and our own.
const (
	ScopeOpenID Scopes = 1 << iota
	ScopeAdmin
	ScopeDispatch
	ScopePTT
	ScopePTTKeys
	ScopePTTConfig
	ScopePTTGroups
	ScopeVideo
	ScopeVideoKeys
	ScopeVideoConfig
	ScopeVideoGroups
	ScopeData
	ScopeDataKeys
	ScopeDataConfig
	ScopeDataGroups
	ScopeLocation
)

// The scopes of each server, for all three services.
const (
	KeyScopes    = ScopePTTKeys | ScopeVideoKeys | ScopeDataKeys
	ConfigScopes = ScopePTTConfig | ScopeVideoConfig | ScopeDataConfig
	GroupScopes  = ScopePTTGroups | ScopeVideoGroups | ScopeDataGroups
)

// ServiceScopes returns the four scopes of one service. Intersect it with
// [KeyScopes], [ConfigScopes] or [GroupScopes] to get one.
func ServiceScopes(s org.Service) Scopes {
	switch s {
	case org.MCPTT:
		return ScopePTT | ScopePTTKeys | ScopePTTConfig | ScopePTTGroups
	case org.MCVideo:
		return ScopeVideo | ScopeVideoKeys | ScopeVideoConfig | ScopeVideoGroups
	case org.MCData:
		return ScopeData | ScopeDataKeys | ScopeDataConfig | ScopeDataGroups
	}
	return 0
}

var scopeNames = []struct {
	scope           Scopes
	name, release13 string
}{
	{ScopeOpenID, "openid", ""},
	{ScopeAdmin, "csc:admin", ""},
	{ScopeDispatch, "csc:dispatch", ""},
	{ScopePTT, "3gpp:mc:ptt_service", "3gpp:mcptt:ptt_server"},
	{ScopePTTKeys, "3gpp:mc:ptt_key_management_service", "3gpp:mcptt:key_management_server"},
	{ScopePTTConfig, "3gpp:mc:ptt_config_management_service", "3gpp:mcptt:config_management_server"},
	{ScopePTTGroups, "3gpp:mc:ptt_group_management_service", "3gpp:mcptt:group_management_server"},
	{ScopeVideo, "3gpp:mc:video_service", ""},
	{ScopeVideoKeys, "3gpp:mc:video_key_management_service", ""},
	{ScopeVideoConfig, "3gpp:mc:video_config_management_service", ""},
	{ScopeVideoGroups, "3gpp:mc:video_group_management_service", ""},
	{ScopeData, "3gpp:mc:data_service", ""},
	{ScopeDataKeys, "3gpp:mc:data_key_management_service", ""},
	{ScopeDataConfig, "3gpp:mc:data_config_management_service", ""},
	{ScopeDataGroups, "3gpp:mc:data_group_management_service", ""},
	{ScopeLocation, "3gpp:mc:location_management_service", ""},
}

// ParseScopes reads a space-separated list. A Release 13 name counts as its
// later counterpart, and unknown names are dropped.
func ParseScopes(list string) Scopes {
	var set Scopes
	for name := range strings.FieldsSeq(list) {
		for _, known := range scopeNames {
			if name == known.name || name == known.release13 {
				set |= known.scope
			}
		}
	}
	return set
}

// Any reports whether s holds at least one of the wanted scopes.
func (s Scopes) Any(wanted Scopes) bool { return s&wanted != 0 }

// Names returns the scopes' present names.
func (s Scopes) Names() []string {
	var names []string
	for _, known := range scopeNames {
		if s.Any(known.scope) {
			names = append(names, known.name)
		}
	}
	return names
}

// Release13Names returns the old names of those scopes that have one.
func (s Scopes) Release13Names() []string {
	var names []string
	for _, known := range scopeNames {
		if s.Any(known.scope) && known.release13 != "" {
			names = append(names, known.release13)
		}
	}
	return names
}
