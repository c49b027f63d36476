package api

import "github.com/mcx-csc/csc/internal/org"

// In all settings below, a field that is absent from a request stays as it is,
// and one that is absent from an answer is not in the document.

// Permission is the name of an element in a profile's rule set, such as "allow-private-call".
type Permission string

// PermissionInfo describes a permission.
type PermissionInfo struct {
	Name        Permission    `json:"name" example:"allow-private-call"`
	Description string        `json:"description"`
	Services    []org.Service `json:"services" doc:"The services whose profiles have it"`
}

// ProfileSettings are what a profile template sets, and a user may differ in.
type ProfileSettings struct {
	ProfileName          *string             `json:"profile_name,omitempty" maxLength:"200" doc:"The name that the radio shows for the profile"`
	Organisation         *string             `json:"organisation,omitempty" minLength:"1" maxLength:"200"`
	ParticipantType      *string             `json:"participant_type,omitempty" maxLength:"200" example:"first responder"`
	Priority             *int                `json:"priority,omitempty" minimum:"0" maximum:"255" doc:"The user's priority in group calls; 255 is the highest"`
	MaxCalls             *int                `json:"max_calls,omitempty" minimum:"1" doc:"Group calls at once (N6)"`
	MaxAffiliations      *int                `json:"max_affiliations,omitempty" minimum:"0" doc:"Groups affiliated to at once (N2)"`
	MaxTransmissions     *int                `json:"max_transmissions,omitempty" minimum:"0" doc:"Talkers heard at once in a group call (N7)"`
	MaxVideoStreams      *int                `json:"max_video_streams,omitempty" minimum:"1"`
	MaxLogins            *int                `json:"max_logins,omitempty" minimum:"1" doc:"Radios on which the user may be authorised at once"`
	EmergencyGroup       *string             `json:"emergency_group,omitempty" maxLength:"512" doc:"The group that emergencies go to, for its members; empty for whichever is selected"`
	ImplicitAffiliations *[]string           `json:"implicit_affiliations,omitempty" maxItems:"1000" doc:"Groups affiliated to at log-in, where the user is a member"`
	Contacts             *[]Contact          `json:"contacts,omitempty" maxItems:"5000" doc:"Those whom the user may call privately"`
	RemoteGroupSelection *[]string           `json:"remote_group_selection,omitempty" maxItems:"5000" doc:"The IDs of the users whose selected group this one may change"`
	Permissions          map[Permission]bool `json:"permissions,omitempty" doc:"By name; GET /permissions lists them"`
}

// Contact is somebody in a profile's contact list.
type Contact struct {
	ID          string `json:"id" maxLength:"512" example:"sip:bob@mcx.example.org"`
	DisplayName string `json:"display_name,omitempty" maxLength:"200"`
}

// Template is a profile that many users share, for all three services.
type Template struct {
	Name      string          `json:"name" example:"responder"`
	BuiltIn   bool            `json:"built_in" doc:"Whether the server comes with it; deleting it then brings back its first settings"`
	Edited    bool            `json:"edited" doc:"Whether any of its documents is stored"`
	Users     int             `json:"users" doc:"How many users were put on it. The others are on responder, or with that role on dispatcher"`
	Settings  ProfileSettings `json:"settings"`
	Documents []string        `json:"documents" doc:"Its paths below the XCAP root"`
}

// NewTemplate creates a template.
type NewTemplate struct {
	Name     string          `json:"name" maxLength:"64" doc:"Lower-case letters, digits, - and _"`
	CopyOf   string          `json:"copy_of,omitempty" doc:"The template to start from; responder by default"`
	Settings ProfileSettings `json:"settings,omitzero" required:"false"`
}

// TemplateChange edits a template.
type TemplateChange struct {
	Settings ProfileSettings `json:"settings"`
}

// TemplateUsers names users to put on a template.
type TemplateUsers struct {
	Usernames []string `json:"usernames" minItems:"1" maxItems:"20000"`
}

// UserProfile is how one user's profiles are made.
type UserProfile struct {
	Template          string          `json:"template" doc:"The template of profile 1"`
	OtherTemplates    []string        `json:"other_templates" nullable:"false" doc:"Those of profiles 2 and on, which the user can choose on the radio"`
	Aliases           []string        `json:"aliases" nullable:"false" doc:"The names that others see; with none, the display name"`
	FunctionalAliases []string        `json:"functional_aliases" nullable:"false" doc:"Those that the user may activate"`
	Settings          ProfileSettings `json:"settings" doc:"Where the user differs from the templates"`
	Effective         ProfileSettings `json:"effective" doc:"What the pre-selected profiles say"`
	OwnDocuments      []string        `json:"own_documents" nullable:"false" doc:"Profiles that were written for this user over XCAP, and follow no template"`
}

// UserProfileChange edits a [UserProfile].
type UserProfileChange struct {
	Template          *string         `json:"template,omitempty" doc:"Empty for the default"`
	OtherTemplates    *[]string       `json:"other_templates,omitempty" maxItems:"16"`
	Aliases           *[]string       `json:"aliases,omitempty" maxItems:"32"`
	FunctionalAliases *[]string       `json:"functional_aliases,omitempty" maxItems:"1000" doc:"They must be defined already"`
	Settings          ProfileSettings `json:"settings,omitzero" required:"false"`
	Inherit           []string        `json:"inherit,omitempty" maxItems:"200" doc:"Settings and permissions, by name, that follow the template again"`
}

// ServedDocument is a configuration document as one radio gets it.
type ServedDocument struct {
	Path    string      `json:"path" doc:"Below the XCAP root"`
	Kind    string      `json:"kind" enum:"ue-init-config,ue-config,user-profile,service-config"`
	Service org.Service `json:"service" enum:"mcptt,mcvideo,mcdata"`
	Source  string      `json:"source" doc:"The path of the document, master or template that it is made from"`
	ETag    string      `json:"etag"`
	Content string      `json:"content" doc:"The document, as it is sent"`
}

// FunctionalAlias is a role that users take on, such as the driver of a train.
type FunctionalAlias struct {
	ID string `json:"id" maxLength:"512" example:"sip:engine-7@mcx.example.org" doc:"A URI; a bare name gets this server's domain"`
	FunctionalAliasChange
}

// FunctionalAliasChange edits a [FunctionalAlias].
type FunctionalAliasChange struct {
	Services       *[]org.Service `json:"services,omitempty" minItems:"1" enum:"mcptt,mcvideo,mcdata" doc:"All three by default"`
	Users          *[]string      `json:"users,omitempty" maxItems:"20000" doc:"The IDs of those who may activate it; user names are taken too"`
	MaxActivations *int           `json:"max_activations,omitempty" minimum:"1" doc:"Users who may have it at once; 1 by default"`
	AllowTakeover  *bool          `json:"allow_takeover,omitempty"`
	Priority       *int           `json:"priority,omitempty" minimum:"1"`
	Activation     *Crossing      `json:"activation,omitempty" doc:"Where radios activate it by themselves"`
	Deactivation   *Crossing      `json:"deactivation,omitempty" doc:"Where radios deactivate it by themselves"`
	HeldInArea     *bool          `json:"held_in_area,omitempty" doc:"Whether users are kept from deactivating it where it activates"`
}

// Crossing is a radio's entering or leaving any of some areas.
type Crossing struct {
	Enter []Area `json:"enter,omitempty" maxItems:"100"`
	Exit  []Area `json:"exit,omitempty" maxItems:"100"`
}

// Area is a polygon.
type Area struct {
	Corners []Point `json:"corners" minItems:"3" maxItems:"15" nullable:"false"`
}

// Point is a place in degrees of WGS 84. It is kept to about two metres.
type Point struct {
	Latitude  float64 `json:"latitude" minimum:"-90" maximum:"90"`
	Longitude float64 `json:"longitude" minimum:"-180" maximum:"180"`
}

// DeviceMaster configures a set of radios. For each section that it lacks, they
// get that of the next master that covers them.
type DeviceMaster struct {
	Name string `json:"name" maxLength:"1100" doc:"The master named default covers all radios that no other does"`
	DeviceMasterChange
	Edited    bool     `json:"edited" readOnly:"true" required:"false" doc:"Whether any of its documents is stored"`
	Documents []string `json:"documents" readOnly:"true" required:"false" doc:"Its paths below the XCAP root"`
}

// DeviceMasterChange edits a [DeviceMaster].
type DeviceMasterChange struct {
	Radios  *[]Radios        `json:"radios,omitempty" maxItems:"20000" doc:"The radios that it covers"`
	Initial *InitialSettings `json:"initial,omitempty" doc:"What radios read before log-in"`
	MCPTT   *RadioSettings   `json:"mcptt,omitempty"`
	MCVideo *RadioSettings   `json:"mcvideo,omitempty"`
}

// Radios names one radio by its instance ID, or several by their IMEI.
type Radios struct {
	InstanceID  string `json:"instance_id,omitempty" maxLength:"500" example:"urn:gsma:imei:35875810-123456-0"`
	TAC         string `json:"tac,omitempty" pattern:"^[0-9]{8}$" doc:"The model: the first 8 digits of the IMEI"`
	FirstSerial string `json:"first_serial,omitempty" pattern:"^[0-9]{6}$" doc:"The next 6 digits; without it, the whole model"`
	LastSerial  string `json:"last_serial,omitempty" pattern:"^[0-9]{6}$" doc:"Without it, only first_serial"`
}

// InitialSettings are those of the initial configuration. An address that is
// empty stands for this server, and follows its public URL.
type InitialSettings struct {
	PLMN                      *string `json:"plmn,omitempty" example:"00101" doc:"The home network's country and network code"`
	APN                       *string `json:"apn,omitempty" doc:"The access point for calls"`
	CoreAPN                   *string `json:"core_apn,omitempty" doc:"The access point for this server"`
	IdentityAPN               *string `json:"identity_apn,omitempty" doc:"The access point for log-in"`
	AuthorizationEndpoint     *string `json:"authorization_endpoint,omitempty"`
	TokenEndpoint             *string `json:"token_endpoint,omitempty"`
	HTTPProxy                 *string `json:"http_proxy,omitempty" doc:"Empty for none"`
	GMS                       *string `json:"gms,omitempty" doc:"A SIP URI for most radios; some want a URL"`
	CMS                       *string `json:"cms,omitempty" doc:"A SIP URI for most radios; some want a URL"`
	KMS                       *string `json:"kms,omitempty"`
	GMSSubscriptionURI        *string `json:"gms_subscription_uri,omitempty"`
	GMSRoot                   *string `json:"gms_xcap_root,omitempty"`
	CMSRoot                   *string `json:"cms_xcap_root,omitempty"`
	MCPTTServer               *string `json:"mcptt_server,omitempty" doc:"The participating server's SIP URI"`
	MCVideoServer             *string `json:"mcvideo_server,omitempty"`
	MCDataServer              *string `json:"mcdata_server,omitempty"`
	IntegrityProtection       *bool   `json:"integrity_protection,omitempty" doc:"Whether radios sign the XML in their SIP requests"`
	ConfidentialityProtection *bool   `json:"confidentiality_protection,omitempty" doc:"Whether radios encrypt it"`
	T100                      *int    `json:"t100,omitempty" minimum:"1" maximum:"255" doc:"Floor release, in seconds"`
	T101                      *int    `json:"t101,omitempty" minimum:"1" maximum:"255" doc:"Floor request, in seconds"`
	T103                      *int    `json:"t103,omitempty" minimum:"1" maximum:"255" doc:"End of media, in seconds"`
	T104                      *int    `json:"t104,omitempty" minimum:"1" maximum:"255" doc:"Queue position request, in seconds"`
	T132                      *int    `json:"t132,omitempty" minimum:"1" maximum:"255" doc:"Queued and granted, in seconds"`
}

// RadioSettings are those of a UE configuration.
type RadioSettings struct {
	MaxPrivateCalls  *int  `json:"max_private_calls,omitempty" minimum:"1" doc:"At once (N10); at most 4 for MCPTT"`
	MaxGroupCalls    *int  `json:"max_group_calls,omitempty" minimum:"1" doc:"At once (N4)"`
	MaxTransmissions *int  `json:"max_transmissions,omitempty" minimum:"1" doc:"Received at once in a group call (N5)"`
	PreferIPv6       *bool `json:"prefer_ipv6,omitempty"`
	Relay            *bool `json:"relay,omitempty" doc:"Whether the radio may relay for others"`
}

// ServiceConfiguration is what holds for all users of one service.
type ServiceConfiguration struct {
	Service      org.Service     `json:"service" enum:"mcptt,mcvideo,mcdata"`
	Organisation string          `json:"organisation,omitempty" doc:"Absent for this installation's own"`
	Edited       bool            `json:"edited" doc:"Whether its document is stored"`
	Settings     ServiceSettings `json:"settings"`
	Document     string          `json:"document" doc:"Its path below the XCAP root"`
}

// ServiceRef holds the parameters that name a [ServiceConfiguration].
type ServiceRef struct {
	Service      org.Service `path:"service" enum:"mcptt,mcvideo,mcdata"`
	Organisation string      `query:"organisation" maxLength:"200" pattern:"^[^/.][^/]*$" doc:"Another organisation that shares this server"`
}

// ServiceChange edits a [ServiceConfiguration].
type ServiceChange struct {
	Settings ServiceSettings `json:"settings"`
}

// ServiceSettings are those of a service configuration.
type ServiceSettings struct {
	IntegrityProtection       *bool    `json:"integrity_protection,omitempty" doc:"Whether XML in SIP bodies is signed"`
	ConfidentialityProtection *bool    `json:"confidentiality_protection,omitempty" doc:"Whether it is encrypted"`
	ServerProtection          *bool    `json:"server_protection,omitempty" doc:"Whether signalling between MCX servers is protected"`
	EmergencyPriority         *string  `json:"emergency_priority,omitempty" pattern:"^[^.]+[.][0-9]+$" example:"mcpttp.15" doc:"As in Resource-Priority"`
	ImminentPerilPriority     *string  `json:"imminent_peril_priority,omitempty" pattern:"^[^.]+[.][0-9]+$" example:"mcpttp.8"`
	NormalPriority            *string  `json:"normal_priority,omitempty" pattern:"^[^.]+[.][0-9]+$" example:"mcpttp.0"`
	MaxLogins                 *int     `json:"max_logins,omitempty" minimum:"1" doc:"Radios on which a user may be authorised at once"`
	MinAliasLength            *int     `json:"min_alias_length,omitempty" minimum:"1" maximum:"255" doc:"MCPTT and MCVideo"`
	TalkLimit                 *float64 `json:"talk_limit,omitempty" minimum:"0" doc:"MCPTT: the longest transmission, in seconds"`
	TalkWarning               *float64 `json:"talk_warning,omitempty" minimum:"0" doc:"MCPTT: the warning before that limit, in seconds"`
	PrivateHangTime           *float64 `json:"private_hang_time,omitempty" minimum:"0" doc:"MCPTT: the silence that ends a private call, in seconds"`
	EmergencyTimeLimit        *float64 `json:"emergency_time_limit,omitempty" minimum:"0" doc:"MCPTT: how long a group stays in emergency, in seconds"`
	QueueDepth                *int     `json:"queue_depth,omitempty" minimum:"1" maximum:"65535" doc:"MCPTT: floor requests that may wait"`
	MaxMessageBytes           *int     `json:"max_message_bytes,omitempty" minimum:"0" doc:"MCData"`
	MaxFileBytes              *int     `json:"max_file_bytes,omitempty" minimum:"0" doc:"MCData"`
	FileAvailability          *int     `json:"file_availability,omitempty" minimum:"0" doc:"MCData: how long a file is kept, in seconds"`
}
