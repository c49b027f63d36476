package api

import "time"

// PartnerSettings say how to reach and recognise the group management server of
// another system. No other address is ever contacted for its groups.
type PartnerSettings struct {
	Domains     []string `json:"domains" minItems:"1" maxItems:"100" doc:"The domains of its group and user IDs." example:"[\"police.example.org\"]"`
	XCAPRoot    string   `json:"xcap_root" maxLength:"512" example:"https://csc.police.example.org/xcap-root/"`
	SIPAddress  string   `json:"sip_address" maxLength:"512" doc:"Where subscriptions go: HOST:PORT for TCP, or tls:HOST:PORT." example:"tls:csc.police.example.org:5061"`
	Peers       []string `json:"peers" minItems:"1" maxItems:"100" doc:"Where its requests come from: addresses, networks, or cert:NAME for a name in its client certificate."`
	KMSURI      string   `json:"kms_uri" maxLength:"512" doc:"Its key server, whose certificate our own must hold."`
	PSI         string   `json:"psi,omitempty" maxLength:"512" doc:"Its document-access PSI. The default is sip:gms@ and its first domain."`
	KeyIdentity string   `json:"key_identity,omitempty" maxLength:"512" doc:"The identity under which it signs and receives keys. The default is its XCAP root and org.openmobilealliance.groups."`
	Groups      []string `json:"groups,omitempty" maxItems:"10000" doc:"If given, the only groups of ours that it may patch into its temporary groups."`
}

// Partner is a partner system.
type Partner struct {
	Name string `json:"name,omitempty" readOnly:"true"`
	PartnerSettings
	Pending []PartnerRequest `json:"pending,omitempty" readOnly:"true" doc:"Requests that it has not yet answered. They are repeated until it does."`
}

// PartnerRequest is a request that is owed to a partner.
type PartnerRequest struct {
	Kind           string    `json:"kind" enum:"unmark,rekey"`
	TemporaryGroup string    `json:"temporary_group"`
	Constituent    string    `json:"constituent"`
	Attempts       int       `json:"attempts"`
	NextAttempt    time.Time `json:"next_attempt"`
	LastError      string    `json:"last_error,omitempty"`
}
