package console

// The forms of settings, in an administrator's words.

var newGroupLayout = layout{{fields: []setting{
	{"display_name", "Name", "As radios show it."},
	{"id", "ID", "Leave it empty to have one made from the name."},
	{"services", "Services", ""},
}}}

var groupLayout = layout{
	{title: "General", fields: []setting{
		{"display_name", "Name", ""},
		{"owner", "Owning organisation", ""},
		{"services", "Services", ""},
		{"disabled", "Out of service", "Calls are refused."},
		{"preconfigured_only", "Only a pattern for regroups", ""},
		{"allow_member_list", "Members see each other", ""},
	}},
	{title: "Voice calls", fields: []setting{
		{"priority", "Priority", "0 to 255; larger is higher."},
		{"max_participants", "Most participants", ""},
		{"max_duration_seconds", "Longest call (s)", ""},
		{"hang_time_seconds", "Hang time (s)", "The silence that ends a call."},
		{"prearranged", "Calls invite all members", "Otherwise members join by themselves. Needs a longest call."},
		{"allow_initiate", "Members may start a call", ""},
		{"allow_join", "Members may join a call", ""},
		{"protect_media", "Encrypt speech", ""},
		{"protect_floor_control", "Encrypt floor control", ""},
	}},
	{title: "Emergencies", fields: []setting{
		{"emergency_timeout_seconds", "An emergency ends after (s)", ""},
		{"imminent_peril_timeout_seconds", "Imminent peril ends after (s)", ""},
		{"allow_emergency_call", "Emergency calls", ""},
		{"allow_imminent_peril_call", "Imminent-peril calls", ""},
		{"allow_emergency_alert", "Emergency alerts", ""},
	}},
	{title: "More on voice calls", folded: true, fields: []setting{
		{"min_to_start", "Answers needed to start", ""},
		{"min_affiliated", "Affiliated members needed", ""},
		{"required_timeout_seconds", "Wait for required members (s)", ""},
		{"required_timeout_action", "If they do not answer", ""},
		{"max_talkers", "Most talkers at once", ""},
		{"voice_encodings", "Codecs", "One on each line, best first."},
		{"multi_talker", "Several may talk at once", ""},
		{"audio_cut_in", "A new talker cuts in", ""},
		{"allow_affiliation_list", "Members see who is affiliated", ""},
		{"allow_conference_state", "Members see who is in a call", ""},
	}},
	{title: "Video", folded: true, fields: []setting{
		{"video_priority", "Priority", "0 to 255; larger is higher."},
		{"video_max_duration_seconds", "Longest call (s)", ""},
		{"video_max_transmitters", "Most senders at once", ""},
		{"video_resolutions", "Resolutions", ""},
		{"video_frame_rates", "Frame rates", ""},
		{"video_encodings", "Video codecs", "One on each line, best first."},
		{"video_audio_encodings", "Audio codecs", "One on each line, best first."},
		{"video_prearranged", "Calls invite all members", ""},
		{"video_protect_media", "Encrypt video", ""},
		{"video_protect_control", "Encrypt transmission control", ""},
		{"video_allow_emergency_call", "Emergency calls", ""},
		{"video_allow_imminent_peril_call", "Imminent-peril calls", ""},
		{"video_allow_emergency_alert", "Emergency alerts", ""},
	}},
	{title: "Data", folded: true, fields: []setting{
		{"data_priority", "Priority", "0 to 255; larger is higher."},
		{"data_max_short_data_bytes", "Largest message (bytes)", ""},
		{"data_max_file_bytes", "Largest file (bytes)", ""},
		{"data_max_auto_receive_bytes", "Largest automatic download (bytes)", ""},
		{"data_allow_transmit", "Members may send", ""},
		{"data_allow_short_data", "Messages", ""},
		{"data_allow_files", "Files", ""},
		{"data_allow_enhanced_status", "Status reports", ""},
		{"data_allow_emergency_alert", "Emergency alerts", ""},
		{"data_protect_media", "Encrypt data", ""},
		{"data_protect_control", "Encrypt transmission control", ""},
	}},
}

var memberLayout = layout{
	{title: "In this group", fields: []setting{
		{"display_name", "Name", "As other members see it."},
		{"participant_type", "Function", "Such as first responder or dispatcher."},
		{"priority", "Priority to talk", "0 to 255; larger is higher."},
		{"reception_priority", "Priority to be received", "0 to 255; larger is higher."},
		{"receive_only", "May only listen", ""},
		{"multi_talker", "May talk while others do", ""},
		{"required", "Voice calls wait for this member", ""},
		{"video_required", "Video calls wait for this member", ""},
		{"affiliation_required", "Must be affiliated for a call to start", ""},
	}},
	{title: "IDs for other services", folded: true, fields: []setting{
		{"mcvideo_id", "Video ID", ""},
		{"mcdata_id", "Data ID", ""},
	}},
}

var userLayout = layout{{fields: []setting{
	{"username", "User name", "To log in with."},
	{"display_name", "Name", "As others see it."},
	{"id", "Radio ID", "By default it is made from the user name."},
	{"services", "Services", ""},
	{"roles", "Roles", ""},
}}}

var profileLayout = layout{
	{title: "Profile", fields: []setting{
		{"profile_name", "Profile name", "As the radio shows it."},
		{"organisation", "Organisation", ""},
		{"participant_type", "Function", ""},
		{"priority", "Priority", "0 to 255; larger is higher."},
		{"emergency_group", "Emergency group", "Its ID. Without one, whichever is selected."},
		{"implicit_affiliations", "Groups joined at log-in", "One ID on each line."},
	}},
	{title: "Limits", folded: true, fields: []setting{
		{"max_calls", "Group calls at once", ""},
		{"max_affiliations", "Groups affiliated to at once", ""},
		{"max_transmissions", "Talkers heard at once", ""},
		{"max_video_streams", "Video streams at once", ""},
		{"max_logins", "Radios at once", ""},
		{"remote_group_selection", "May select the group of", "One user's ID on each line."},
	}},
}

var userProfileLayout = layout{{title: "Template and aliases", fields: []setting{
	{"template", "Template", ""},
	{"other_templates", "Further profiles", "Templates to choose from on the radio, one on each line."},
	{"aliases", "Aliases", "Names that others see, one on each line."},
	{"functional_aliases", "Functional aliases", "Those that may be activated, one on each line."},
}}}

var commonServiceSections = layout{
	{title: "Priorities", fields: []setting{
		{"emergency_priority", "Emergency", "As in Resource-Priority."},
		{"imminent_peril_priority", "Imminent peril", ""},
		{"normal_priority", "Normal", ""},
		{"max_logins", "Radios for each user at once", ""},
	}},
	{title: "Protection of signalling", fields: []setting{
		{"integrity_protection", "Sign it", ""},
		{"confidentiality_protection", "Encrypt it", ""},
		{"server_protection", "Protect it between servers", ""},
	}},
}

var serviceLayouts = map[string]layout{
	"mcptt": append(layout{{title: "Calls", fields: []setting{
		{"talk_limit", "Longest transmission (s)", ""},
		{"talk_warning", "Warning before that (s)", ""},
		{"private_hang_time", "Private hang time (s)", "The silence that ends a private call."},
		{"emergency_time_limit", "An emergency ends after (s)", ""},
		{"queue_depth", "Requests to talk that may wait", ""},
		{"min_alias_length", "Shortest alias", ""},
	}}}, commonServiceSections...),
	"mcvideo": append(layout{{title: "Calls", fields: []setting{
		{"min_alias_length", "Shortest alias", ""},
	}}}, commonServiceSections...),
	"mcdata": append(layout{{title: "Messages and files", fields: []setting{
		{"max_message_bytes", "Largest message (bytes)", ""},
		{"max_file_bytes", "Largest file (bytes)", ""},
		{"file_availability", "Files are kept for (s)", ""},
	}}}, commonServiceSections...),
}

var aliasLayout = layout{{fields: []setting{
	{"max_activations", "Users at once", ""},
	{"priority", "Priority", ""},
	{"allow_takeover", "Another user may take it over", ""},
	{"services", "Services", ""},
	{"users", "Who may activate it", "One user name or ID on each line."},
}}}

var initialLayout = layout{
	{title: "Network", fields: []setting{
		{"plmn", "Home network", "Its country and network code."},
		{"apn", "Access point for calls", ""},
		{"core_apn", "Access point for this server", ""},
		{"identity_apn", "Access point for log-in", ""},
		{"mcptt_server", "Voice server", "Its SIP URI."},
		{"mcvideo_server", "Video server", ""},
		{"mcdata_server", "Data server", ""},
		{"http_proxy", "HTTP proxy", ""},
		{"integrity_protection", "Radios sign their signalling", ""},
		{"confidentiality_protection", "Radios encrypt it", ""},
	}},
	{title: "Addresses (an empty one is this server’s)", folded: true, fields: []setting{
		{"authorization_endpoint", "Log-in", ""},
		{"token_endpoint", "Tokens", ""},
		{"gms", "Group server", ""},
		{"gms_subscription_uri", "Group subscriptions", ""},
		{"gms_xcap_root", "Group documents", ""},
		{"cms", "Configuration server", ""},
		{"cms_xcap_root", "Configuration documents", ""},
		{"kms", "Key server", ""},
	}},
	{title: "Timers", folded: true, fields: []setting{
		{"t100", "Floor release (s)", "T100"},
		{"t101", "Floor request (s)", "T101"},
		{"t103", "End of media (s)", "T103"},
		{"t104", "Queue position request (s)", "T104"},
		{"t132", "Queued and granted (s)", "T132"},
	}},
}

var radioLayout = layout{{title: "Calls", fields: []setting{
	{"max_private_calls", "Private calls at once", ""},
	{"max_group_calls", "Group calls at once", ""},
	{"max_transmissions", "Senders received at once", ""},
	{"prefer_ipv6", "Prefer IPv6", ""},
	{"relay", "May relay for other radios", ""},
}}}
