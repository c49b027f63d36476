package api

import (
	"time"

	"github.com/mcx-csc/csc/internal/org"
)

// User is an account. It never shows a password.
type User struct {
	Username    string     `json:"username" doc:"The name to log in with. Case does not matter."`
	DisplayName string     `json:"display_name"`
	Subject     string     `json:"sub" doc:"The tokens' sub claim. It is never given to anyone else."`
	MCPTTID     string     `json:"mcptt_id,omitempty" doc:"Absent if the user does not have the service."`
	MCVideoID   string     `json:"mcvideo_id,omitempty"`
	MCDataID    string     `json:"mcdata_id,omitempty"`
	Roles       []org.Role `json:"roles"`
	Disabled    bool       `json:"disabled"`
	HasPassword bool       `json:"has_password"`
	Exposure    *Exposure  `json:"exposure,omitempty" doc:"Present while a lost or former radio may still hold this user's identity keys. Lists leave it out."`
}

// IDs returns the user's MC service IDs.
func (u User) IDs() org.IDs {
	return org.IDs{MCPTT: u.MCPTTID, MCVideo: u.MCVideoID, MCData: u.MCDataID}
}

// Exposure warns that an ID's identity keys cannot be taken back before their period ends.
type Exposure struct {
	Warning     string    `json:"warning" doc:"The risk and the remedy, in words for an administrator."`
	IDs         []string  `json:"ids"`
	Until       time.Time `json:"until"`
	SuggestedID string    `json:"suggested_id" doc:"An ID that nobody has had. PATCH it as id to end the risk."`
}

// NewUser is the body of POST /users.
type NewUser struct {
	Username    string        `json:"username" example:"alice"`
	Password    string        `json:"password,omitempty" writeOnly:"true" doc:"Without one, the user can log in only through another identity system."`
	DisplayName string        `json:"display_name,omitempty"`
	ID          string        `json:"id,omitempty" doc:"The ID for all of the user's services. By default sip:<username>@<domain>."`
	Services    []org.Service `json:"services,omitempty" enum:"mcptt,mcvideo,mcdata" doc:"By default all three."`
	MCPTTID     *string       `json:"mcptt_id,omitempty" doc:"The ID for this one service. An empty one leaves the service out."`
	MCVideoID   *string       `json:"mcvideo_id,omitempty"`
	MCDataID    *string       `json:"mcdata_id,omitempty"`
	Roles       []org.Role    `json:"roles,omitempty" enum:"admin,dispatcher,server"`
	Disabled    bool          `json:"disabled,omitempty"`
}

// UserPatch is the body of PATCH /users/{username}. What it leaves out stays as it is.
type UserPatch struct {
	Username    *string        `json:"username,omitempty" doc:"A new name to log in with. The IDs stay."`
	Password    *string        `json:"password,omitempty" writeOnly:"true" doc:"A new password ends the user's log-ins. An empty one removes it."`
	DisplayName *string        `json:"display_name,omitempty"`
	ID          *string        `json:"id,omitempty" doc:"A new ID for all of the user's services."`
	Services    *[]org.Service `json:"services,omitempty" enum:"mcptt,mcvideo,mcdata"`
	MCPTTID     *string        `json:"mcptt_id,omitempty" doc:"The ID for this one service. An empty one takes the service away."`
	MCVideoID   *string        `json:"mcvideo_id,omitempty"`
	MCDataID    *string        `json:"mcdata_id,omitempty"`
	Roles       *[]org.Role    `json:"roles,omitempty" enum:"admin,dispatcher,server"`
	Disabled    *bool          `json:"disabled,omitempty" doc:"Disabling ends the user's log-ins and subscriptions, and gives their groups new keys."`
}

// UserCounts is the answer to GET /user-counts.
type UserCounts struct {
	Total    int `json:"total"`
	Disabled int `json:"disabled"`
	LoggedIn int `json:"logged_in" doc:"Users with at least one log-in."`
}

// PasswordChange is the body of POST /me/password.
type PasswordChange struct {
	Password    string `json:"password" writeOnly:"true" doc:"The present password."`
	NewPassword string `json:"new_password" writeOnly:"true" doc:"At least 8 characters."`
}

// Login is one device's log-in, or one of a client's own. Revoking it voids its tokens.
type Login struct {
	ID       string    `json:"id"`
	Kind     string    `json:"kind" enum:"password,upstream,client,server_token,partner"`
	ClientID string    `json:"client_id"`
	Issuer   string    `json:"issuer,omitempty" doc:"The upstream provider or the partner that vouched for the user."`
	Label    string    `json:"label,omitempty" doc:"The device's User-Agent, or what a server token is for."`
	Source   string    `json:"source,omitempty" doc:"The address that it last got a token from."`
	Scopes   []string  `json:"scopes" doc:"The most that its tokens may carry."`
	Created  time.Time `json:"created"`
	LastUsed time.Time `json:"last_used" doc:"When it last got a token."`
	Expires  time.Time `json:"expires" doc:"When it ends, unless it is refreshed."`
}
