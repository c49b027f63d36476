package api

import "time"

// GroupSettings are the commonly used elements of a group document. In a
// request, a field that is left out changes nothing. In an answer every boolean
// is there, with the standard's default where the document is silent.
type GroupSettings struct {
	DisplayName *string  `json:"display_name,omitempty" maxLength:"256"`
	Services    []string `json:"services,omitempty" enum:"mcptt,mcvideo,mcdata" doc:"A new group has all three."`
	Owner       *string  `json:"owner,omitempty" maxLength:"256" doc:"The owning organisation. It grants no access."`

	Disabled          *bool `json:"disabled,omitempty" doc:"Calls are refused."`
	PreconfiguredOnly *bool `json:"preconfigured_only,omitempty" doc:"The group is only a template for regroups."`

	Prearranged            *bool    `json:"prearranged,omitempty" doc:"A call invites all members; otherwise it is a chat that they join. It needs max_duration_seconds."`
	Priority               *int     `json:"priority,omitempty" minimum:"0" maximum:"255" doc:"Larger is higher."`
	MaxParticipants        *int     `json:"max_participants,omitempty" minimum:"1"`
	MaxDurationSeconds     *int     `json:"max_duration_seconds,omitempty" minimum:"1" maximum:"31536000"`
	HangTimeSeconds        *int     `json:"hang_time_seconds,omitempty" minimum:"0" maximum:"31536000" doc:"The silence that ends a call."`
	MinToStart             *int     `json:"min_to_start,omitempty" minimum:"0" maximum:"65535" doc:"The answers that a call needs to start."`
	MinAffiliated          *int     `json:"min_affiliated,omitempty" minimum:"1"`
	RequiredTimeoutSeconds *int     `json:"required_timeout_seconds,omitempty" minimum:"0" maximum:"31536000" doc:"How long a call waits for required members."`
	RequiredTimeoutAction  *string  `json:"required_timeout_action,omitempty" enum:"proceed,abandon"`
	EmergencySeconds       *int     `json:"emergency_timeout_seconds,omitempty" minimum:"0" maximum:"31536000" doc:"When the emergency state ends by itself."`
	ImminentPerilSeconds   *int     `json:"imminent_peril_timeout_seconds,omitempty" minimum:"0" maximum:"31536000"`
	ProtectMedia           *bool    `json:"protect_media,omitempty" doc:"A group has a key unless all protection of all its services is off."`
	ProtectFloorControl    *bool    `json:"protect_floor_control,omitempty"`
	AudioCutIn             *bool    `json:"audio_cut_in,omitempty"`
	MultiTalker            *bool    `json:"multi_talker,omitempty"`
	MaxTalkers             *int     `json:"max_talkers,omitempty" minimum:"1"`
	VoiceEncodings         []string `json:"voice_encodings,omitempty" maxItems:"32" doc:"Codec names, best first."`

	AllowMemberList        *bool `json:"allow_member_list,omitempty" doc:"Members may see who else is a member."`
	AllowInitiate          *bool `json:"allow_initiate,omitempty" doc:"Members may start a call."`
	AllowJoin              *bool `json:"allow_join,omitempty"`
	AllowEmergencyCall     *bool `json:"allow_emergency_call,omitempty"`
	AllowImminentPerilCall *bool `json:"allow_imminent_peril_call,omitempty"`
	AllowEmergencyAlert    *bool `json:"allow_emergency_alert,omitempty"`
	AllowAffiliationList   *bool `json:"allow_affiliation_list,omitempty"`
	AllowConferenceState   *bool `json:"allow_conference_state,omitempty"`

	VideoPrearranged            *bool    `json:"video_prearranged,omitempty"`
	VideoPriority               *int     `json:"video_priority,omitempty" minimum:"0" maximum:"255"`
	VideoMaxDurationSeconds     *int     `json:"video_max_duration_seconds,omitempty" minimum:"1" maximum:"31536000"`
	VideoMaxTransmitters        *int     `json:"video_max_transmitters,omitempty" minimum:"0"`
	VideoProtectMedia           *bool    `json:"video_protect_media,omitempty"`
	VideoProtectControl         *bool    `json:"video_protect_control,omitempty"`
	VideoEncodings              []string `json:"video_encodings,omitempty" maxItems:"32"`
	VideoAudioEncodings         []string `json:"video_audio_encodings,omitempty" maxItems:"32"`
	VideoResolutions            *string  `json:"video_resolutions,omitempty" maxLength:"256" example:"1280x720,640x480"`
	VideoFrameRates             *string  `json:"video_frame_rates,omitempty" maxLength:"256" example:"30,15"`
	VideoAllowEmergencyCall     *bool    `json:"video_allow_emergency_call,omitempty"`
	VideoAllowImminentPerilCall *bool    `json:"video_allow_imminent_peril_call,omitempty"`
	VideoAllowEmergencyAlert    *bool    `json:"video_allow_emergency_alert,omitempty"`

	DataPriority            *int             `json:"data_priority,omitempty" minimum:"0" maximum:"255"`
	DataProtectMedia        *bool            `json:"data_protect_media,omitempty"`
	DataProtectControl      *bool            `json:"data_protect_control,omitempty"`
	DataAllowShortData      *bool            `json:"data_allow_short_data,omitempty"`
	DataAllowFiles          *bool            `json:"data_allow_files,omitempty"`
	DataAllowEnhancedStatus *bool            `json:"data_allow_enhanced_status,omitempty"`
	DataStatuses            []EnhancedStatus `json:"data_statuses,omitempty" maxItems:"1000" doc:"The values of enhanced status. A request replaces them all."`
	DataMaxShortDataBytes   *int             `json:"data_max_short_data_bytes,omitempty" minimum:"0" maximum:"4294967295"`
	DataMaxFileBytes        *int             `json:"data_max_file_bytes,omitempty" minimum:"0" maximum:"4294967295"`
	DataMaxAutoReceiveBytes *int             `json:"data_max_auto_receive_bytes,omitempty" minimum:"0" maximum:"4294967295"`
	DataAllowTransmit       *bool            `json:"data_allow_transmit,omitempty"`
	DataAllowEmergencyAlert *bool            `json:"data_allow_emergency_alert,omitempty"`
}

// EnhancedStatus is a status that MCData members can send, in its first language.
type EnhancedStatus struct {
	ID          int    `json:"id" minimum:"0" maximum:"65535"`
	Language    string `json:"language,omitempty" maxLength:"35" doc:"The default is en."`
	Text        string `json:"text" maxLength:"256"`
	Description string `json:"description,omitempty" maxLength:"1024"`
}

// MemberSettings are the elements of a member's entry. In a request, a field
// that is left out changes nothing.
type MemberSettings struct {
	DisplayName         *string `json:"display_name,omitempty" maxLength:"256" doc:"A new member who is a user gets the user's."`
	MCVideoID           *string `json:"mcvideo_id,omitempty" maxLength:"512" doc:"A new member who is a user gets the user's."`
	MCDataID            *string `json:"mcdata_id,omitempty" maxLength:"512" doc:"A new member who is a user gets the user's."`
	Priority            *int    `json:"priority,omitempty" minimum:"0" maximum:"255" doc:"Larger is higher."`
	ReceptionPriority   *int    `json:"reception_priority,omitempty" minimum:"0" maximum:"255"`
	ParticipantType     *string `json:"participant_type,omitempty" maxLength:"256"`
	Required            *bool   `json:"required,omitempty" doc:"A call waits for this member."`
	ReceiveOnly         *bool   `json:"receive_only,omitempty"`
	MultiTalker         *bool   `json:"multi_talker,omitempty"`
	AffiliationRequired *bool   `json:"affiliation_required,omitempty"`
	VideoRequired       *bool   `json:"video_required,omitempty"`
}

// Member is an entry of a group's list.
type Member struct {
	ID string `json:"id" minLength:"1" maxLength:"512" doc:"The MCPTT ID. A bare name stands for sip:NAME@DOMAIN." example:"sip:alice@mcx.example.org"`
	MemberSettings
}

// MemberEdit adds a member or changes one.
type MemberEdit struct {
	ID string `json:"id,omitempty" doc:"If given, it must be the ID in the path."`
	MemberSettings
	Unset []string `json:"unset,omitempty" doc:"Fields whose elements are removed."`
}

// MemberChanges are many changes to one group's list, made as one.
type MemberChanges struct {
	Put    []Member `json:"put,omitempty" doc:"Members to add, or to change in the fields given."`
	Remove []string `json:"remove,omitempty" doc:"IDs of members to remove. One who is no member is passed over."`
}

// MemberCounts says what [MemberChanges] did.
type MemberCounts struct {
	Added   int `json:"added"`
	Changed int `json:"changed"`
	Removed int `json:"removed"`
}

// NewGroup creates a group.
type NewGroup struct {
	ID string `json:"id,omitempty" maxLength:"512" doc:"A bare name stands for sip:NAME@DOMAIN. Without one, an ID is made from the display name." example:"sip:east@mcx.example.org"`
	GroupSettings
	Members []Member `json:"members,omitempty"`
}

// GroupEdit changes a group's settings.
type GroupEdit struct {
	GroupSettings
	Unset []string `json:"unset,omitempty" doc:"Fields whose elements are removed, so that the standard's default holds."`
}

// Group is a group in full.
type Group struct {
	ID string `json:"id"`
	GroupSettings
	Regrouping
	Document    string   `json:"document" doc:"The path of its document below the XCAP root."`
	MemberCount int      `json:"member_count"`
	Members     []Member `json:"members,omitzero" doc:"Left out if the request has members=false."`
}

// Regrouping is a group's part in a temporary group.
type Regrouping struct {
	Constituents  []string `json:"constituents,omitempty" doc:"For a temporary group, the groups that it joins."`
	RegroupedInto string   `json:"regrouped_into,omitempty" doc:"The temporary group that this one is part of."`
}

// GroupSummary is a group in a list.
type GroupSummary struct {
	ID          string   `json:"id"`
	DisplayName string   `json:"display_name"`
	Services    []string `json:"services"`
	MemberCount int      `json:"member_count"`
	Protected   bool     `json:"protected" doc:"It has a group key."`
	Regrouping
}

// NewTemporaryGroup patches groups together.
type NewTemporaryGroup struct {
	ID           string   `json:"id,omitempty" maxLength:"512" doc:"As for a group."`
	Constituents []string `json:"constituents" minItems:"2" maxItems:"100" doc:"Our groups and those of partners."`
	GroupSettings
}

// Rekey asks for a new group key.
type Rekey struct {
	Compromised bool `json:"compromised,omitempty" doc:"The old key is withdrawn at once, with no overlap."`
}

// GroupKeys is the state of a group's keys. It holds no secret.
type GroupKeys struct {
	Keys      []GroupKey `json:"keys" doc:"The newest first. A group without protection has none."`
	NextRekey *time.Time `json:"next_rekey,omitempty" doc:"When the newest key reaches its greatest age."`
}

// GroupKey describes one group master key.
type GroupKey struct {
	ID      string     `json:"id" doc:"The GMK-ID, in hexadecimal."`
	Status  string     `json:"status" enum:"current,overlapping,revoked"`
	Created time.Time  `json:"created"`
	Reason  string     `json:"reason" doc:"Why it was made."`
	Until   *time.Time `json:"until,omitempty" doc:"When a replaced key is no longer sent."`
}

// KeyFormat is the form of key messages that one member's radio needs. It takes
// the place of the server's settings.
type KeyFormat struct {
	Member          string `json:"member,omitempty" readOnly:"true"`
	Shortened       bool   `json:"shortened,omitempty" doc:"SAKKE drops leading zeros before hashing, as Streamwide's library needs."`
	HideIdentities  bool   `json:"hide_identities,omitempty" doc:"Messages carry UIDs in place of URIs."`
	MessageType     int    `json:"message_type,omitempty" minimum:"0" maximum:"255" doc:"The first octet of the key parameters; 0 means 0x43."`
	OuterIdentifier int    `json:"outer_identifier,omitempty" minimum:"0" maximum:"255" doc:"The element identifier before the encrypted parameters."`
	InnerIdentifier int    `json:"inner_identifier,omitempty" minimum:"0" maximum:"255" doc:"Unless 0, the identifier that wraps the parameters, as openMCX needs."`
}
