package api

import (
	"time"

	"github.com/mcx-csc/csc/internal/org"
)

// Client is a registered OAuth client.
type Client struct {
	ID           string     `json:"id"`
	Name         string     `json:"name" doc:"Shown on the log-in page."`
	Confidential bool       `json:"confidential" doc:"Whether it has a secret, and so can get tokens of its own."`
	Secret       string     `json:"secret,omitempty" doc:"Shown once, when the server has made it up."`
	RedirectURIs []string   `json:"redirect_uris"`
	Scopes       []string   `json:"scopes" doc:"The most that its tokens may carry."`
	ServiceID    string     `json:"service_id,omitempty" doc:"The MC service ID in its own tokens."`
	Roles        []org.Role `json:"roles" doc:"The roles of its own tokens."`
	LegacyScopes bool       `json:"legacy_scopes"`
	Disabled     bool       `json:"disabled"`
	BuiltIn      bool       `json:"built_in"`
}

// NewClient is the body of POST /clients.
type NewClient struct {
	ID           string     `json:"id" example:"mcx-server"`
	Name         string     `json:"name,omitempty"`
	Confidential bool       `json:"confidential,omitempty" doc:"Make up a secret, unless one is given."`
	Secret       string     `json:"secret,omitempty" writeOnly:"true"`
	RedirectURIs []string   `json:"redirect_uris,omitempty" doc:"Matched exactly. One at a loopback address and without a port matches any port."`
	Scopes       []string   `json:"scopes,omitempty" doc:"By default openid, the MC scopes, and those of its roles."`
	ServiceID    string     `json:"service_id,omitempty" example:"sip:mcptt@mcx.example.org"`
	Roles        []org.Role `json:"roles,omitempty" enum:"admin,dispatcher,server"`
	LegacyScopes bool       `json:"legacy_scopes,omitempty" doc:"Asking for the MCPTT service scope also grants its key, configuration and group scopes, as some old radios expect."`
}

// ClientPatch is the body of PATCH /clients/{id}. What it leaves out stays as it is.
type ClientPatch struct {
	Name         *string     `json:"name,omitempty"`
	Secret       *string     `json:"secret,omitempty" writeOnly:"true" doc:"A new secret voids the tokens got with the old one. An empty one has the server make it up."`
	RedirectURIs *[]string   `json:"redirect_uris,omitempty"`
	Scopes       []string    `json:"scopes,omitempty"`
	ServiceID    *string     `json:"service_id,omitempty"`
	Roles        *[]org.Role `json:"roles,omitempty" enum:"admin,dispatcher,server"`
	LegacyScopes *bool       `json:"legacy_scopes,omitempty"`
	Disabled     *bool       `json:"disabled,omitempty" doc:"Disabling ends every log-in made through the client."`
}

// NewServerToken is the body of POST /clients/{id}/tokens.
type NewServerToken struct {
	Label  string   `json:"label,omitempty" doc:"What it is for."`
	Days   int      `json:"days,omitempty" doc:"How long it lasts: 365 days by default, 3660 at most."`
	Scopes []string `json:"scopes,omitempty" doc:"By default all that the client holds."`
}

// ServerToken is a long-lived access token for a server that can only be given a fixed string.
type ServerToken struct {
	Login
	Token string `json:"token" doc:"Shown once."`
}

// IssuerKind is what another identity system is trusted for.
type IssuerKind string

// The kinds.
const (
	// IssuerOutside issues access tokens that we accept for our own users.
	IssuerOutside IssuerKind = "outside"
	// IssuerUpstream is an OpenID provider through which our users log in.
	IssuerUpstream IssuerKind = "upstream"
	// IssuerPartner is a partner domain's IdMS: our users may exchange their
	// tokens for its services, and its users for ours.
	IssuerPartner IssuerKind = "partner"
)

// IssuerSettings are what PUT /issuers/{name} sets.
type IssuerSettings struct {
	Kind        IssuerKind `json:"kind" enum:"outside,upstream,partner" doc:"outside: its access tokens are accepted for our users. upstream: our users log in through it. partner: tokens are exchanged with it."`
	URL         string     `json:"url" doc:"Its issuer identifier, exactly as in its tokens' iss." example:"https://id.example.org"`
	DisplayName string     `json:"display_name,omitempty" doc:"An upstream provider's name on the log-in page."`
	JWKSURL     string     `json:"jwks_url,omitempty" doc:"Where its keys are. By default they are found by discovery."`
	PublicKeys  string     `json:"public_keys,omitempty" doc:"Its keys as PEM or a JWK set, so that they are never fetched."`
	Scopes      []string   `json:"scopes,omitempty" doc:"The most that it can give. By default the MC scopes, without key management for a partner; csc:admin and csc:dispatch only if listed."`

	Audience      string `json:"audience,omitempty" doc:"outside: accept only tokens with this aud."`
	UsernameClaim string `json:"username_claim,omitempty" doc:"outside, upstream: the claim that holds our user name. By default the user is found by mcptt_id, mcvideo_id or mcdata_id, and for an upstream provider then by preferred_username."`

	ClientID       string   `json:"client_id,omitempty" doc:"upstream: our registration there."`
	ClientSecret   string   `json:"client_secret,omitempty" doc:"upstream: never shown. Left out, the stored one is kept."`
	UpstreamScopes []string `json:"upstream_scopes,omitempty" doc:"upstream: what to ask it for. By default openid, profile and email."`
	CreateUsers    bool     `json:"create_users,omitempty" doc:"upstream: make an account at a user's first log-in."`

	Domains   []string `json:"domains,omitempty" doc:"partner: the domains of its users' IDs. Without any, its users get no tokens here."`
	Resources []string `json:"resources,omitempty" doc:"partner: other values of the resource parameter that mean it, besides its URL and that with /token."`
}

// Issuer is another identity system that this one trusts.
type Issuer struct {
	Name string `json:"name,omitempty" readOnly:"true"`
	IssuerSettings
	RedirectURI string `json:"redirect_uri,omitempty" readOnly:"true" doc:"upstream: register this there."`
}

// SigningKey is a key that signs tokens.
type SigningKey struct {
	ID        string    `json:"id" doc:"The tokens' kid."`
	State     string    `json:"state" enum:"announced,signing,retired" doc:"A retired key is dropped when its last token has expired."`
	Created   time.Time `json:"created"`
	SignsFrom time.Time `json:"signs_from"`
}

// NewSigningKey is the body of POST /signing-keys.
type NewSigningKey struct {
	Immediately bool `json:"immediately,omitempty" doc:"Sign at once, not after the ten minutes in which other servers fetch the new key."`
}
