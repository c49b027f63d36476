package api

// Absent is what an import does to users who are not in its file.
// Administrators are always kept.
type Absent string

// The choices.
const (
	AbsentKeep    Absent = "keep"
	AbsentDisable Absent = "disable"
	AbsentDelete  Absent = "delete"
)

// ImportReport is the answer to POST /import.
type ImportReport struct {
	DryRun bool `json:"dry_run" doc:"Nothing was stored; the report says what would have been."`
	Rows   int  `json:"rows" doc:"The rows that were read below the header."`
	ImportCounts
	Columns     []ImportColumn `json:"columns" nullable:"false" doc:"What each column was taken for."`
	Notes       []string       `json:"notes" nullable:"false" doc:"What was assumed or passed over, and what deserves a second look."`
	NewGroups   []ImportGroup  `json:"new_groups" nullable:"false"`
	Changes     []ImportChange `json:"changes" nullable:"false" doc:"Users who are not in the file come first, then changed users, then new ones."`
	MoreChanges int            `json:"more_changes" doc:"How many changes were left out of the list."`
}

// ImportCounts sum up an import.
type ImportCounts struct {
	UsersCreated       int `json:"users_created"`
	UsersChanged       int `json:"users_changed" doc:"Users in the file whose account, template or groups changed."`
	UsersUnchanged     int `json:"users_unchanged"`
	UsersDisabled      int `json:"users_disabled" doc:"For not being in the file."`
	UsersDeleted       int `json:"users_deleted" doc:"For not being in the file."`
	GroupsCreated      int `json:"groups_created"`
	MembershipsAdded   int `json:"memberships_added"`
	MembershipsRemoved int `json:"memberships_removed" doc:"Those of deleted users are not counted."`
}

// ImportColumn is a column of the file.
type ImportColumn struct {
	Column string `json:"column" example:"C"`
	Header string `json:"header" example:"Full name"`
	Field  string `json:"field,omitempty" example:"display_name" doc:"Absent if the column was passed over."`
}

// ImportGroup is a group that an import creates.
type ImportGroup struct {
	ID          string `json:"id"`
	DisplayName string `json:"display_name"`
	Members     int    `json:"members"`
}

// ImportAction is what an import does to one user.
type ImportAction string

// The actions.
const (
	ImportCreate  ImportAction = "create"
	ImportUpdate  ImportAction = "change"
	ImportDisable ImportAction = "disable"
	ImportDelete  ImportAction = "delete"
)

// ImportChange is what an import does to one user. It never shows a password.
type ImportChange struct {
	Row      int          `json:"row,omitempty" doc:"Absent for a user who is not in the file."`
	Username string       `json:"username"`
	Action   ImportAction `json:"action" enum:"create,change,disable,delete"`
	Details  []string     `json:"details,omitempty" doc:"The changes to the account, in words."`
	Joins    []string     `json:"joins,omitempty" doc:"The IDs of the groups that the user is added to."`
	Leaves   []string     `json:"leaves,omitempty"`
}

// ImportProgress is how far an import has got.
type ImportProgress struct {
	Stage string `json:"stage" enum:"reading,checking,passwords,users,groups,removing,committing"`
	Done  int    `json:"done"`
	Total int    `json:"total" doc:"0 if the stage has no steps to count."`
}

// ImportEvent is a line of the answer to POST /import/stream. It has one of its
// fields, and the last line has a report or a problem.
type ImportEvent struct {
	Progress *ImportProgress `json:"progress,omitempty"`
	Report   *ImportReport   `json:"report,omitempty"`
	Problem  *Problem        `json:"problem,omitempty"`
}
