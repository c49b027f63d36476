// Package org names what the services of one organisation share: its users,
// their identities and their groups. The services meet through these types
// rather than by importing one another.
package org

import (
	"context"
	"slices"

	"github.com/mcx-csc/csc/internal/db"
)

// Service is one of the three mission-critical services.
type Service string

// The services, spelt as in AUIDs.
const (
	MCPTT   Service = "mcptt"
	MCVideo Service = "mcvideo"
	MCData  Service = "mcdata"
)

// Services lists them all.
var Services = []Service{MCPTT, MCVideo, MCData}

// IDs are somebody's MC service IDs. They are URIs, compared exactly, and may
// be equal. An empty one means that the service is not held.
type IDs struct {
	MCPTT   string `json:"mcptt_id,omitempty"`
	MCVideo string `json:"mcvideo_id,omitempty"`
	MCData  string `json:"mcdata_id,omitempty"`
}

// SameID returns the IDs of somebody who has one ID for all services.
func SameID(id string) IDs { return IDs{id, id, id} }

// For returns the ID for one service.
func (ids IDs) For(s Service) string {
	switch s {
	case MCPTT:
		return ids.MCPTT
	case MCVideo:
		return ids.MCVideo
	case MCData:
		return ids.MCData
	}
	return ""
}

// Has reports whether id is one of them.
func (ids IDs) Has(id string) bool {
	return id != "" && (id == ids.MCPTT || id == ids.MCVideo || id == ids.MCData)
}

// Distinct returns each ID once, the MCPTT ID first.
func (ids IDs) Distinct() []string {
	all := make([]string, 0, 3)
	for _, s := range Services {
		if id := ids.For(s); id != "" && !slices.Contains(all, id) {
			all = append(all, id)
		}
	}
	return all
}

// Role is a power given to a user or a client. Using it takes a scope as well.
type Role string

// The roles.
const (
	Admin      Role = "admin"
	Dispatcher Role = "dispatcher"
	Server     Role = "server" // an MCX server
)

// User is an account, without its credentials.
type User struct {
	// Subject is the token claim "sub". It is never given to anyone else.
	Subject     string
	Username    string
	DisplayName string
	IDs         IDs
	Roles       []Role
	Disabled    bool
}

// Users finds accounts. Its answers come from a [db.Cache], so they are cheap
// and whoever observes the context learns of changes.
type Users interface {
	// UserByID returns the user who has this MC service ID, or nil.
	UserByID(ctx context.Context, id string) (*User, error)
}

// UserHook does the work that depends on a change to an account, in the same
// transaction. before is nil on creation, and after on deletion.
type UserHook func(ctx context.Context, tx *db.Tx, before, after *User) error

// Membership is a group as one of its members' profiles shows it.
type Membership struct {
	GroupID     string
	DisplayName string
	// Services are those of the group in which this ID is a member.
	Services []Service
}

// Groups finds memberships, from a [db.Cache] as [Users] does.
type Groups interface {
	// Memberships returns the groups that list this MC service ID, in the order of their IDs.
	Memberships(ctx context.Context, id string) ([]Membership, error)
}
