package api

import "time"

// DocumentRef names an XML document.
type DocumentRef struct {
	Path string `json:"path" example:"resource-lists/users/sip:alice@mcx.example.org/index" doc:"Percent-encoded, relative to the XCAP root"`
}

// SavedDocument is the outcome of an upload or a restore.
type SavedDocument struct {
	Path    string `json:"path" doc:"Percent-encoded, relative to the XCAP root"`
	ETag    string `json:"etag" doc:"The new version, without quotes"`
	Created bool   `json:"created" doc:"Whether there was no document before"`
	Changed bool   `json:"changed" doc:"False if the document was the same already"`
	Note    string `json:"note,omitempty" doc:"What had to be assumed about the file's encoding; show it to the user"`
}

// ValidDocument says what a document has passed. An invalid one gets a problem instead.
type ValidDocument struct {
	Checked string `json:"checked" enum:"all,schema" doc:"With a path, all that an upload must pass; without one, the schema alone"`
	Note    string `json:"note,omitempty" doc:"What had to be assumed about the file's encoding; show it to the user"`
}

// Event is one entry of the audit trail.
type Event struct {
	ID      int64     `json:"id"`
	At      time.Time `json:"at"`
	Actor   string    `json:"actor" doc:"The user or client who made the change; csc for the server itself"`
	Route   string    `json:"route" example:"rest" doc:"xcap, gmop, rest, console, import, idms, kms, partner, command or system"`
	Kind    string    `json:"kind" example:"document" doc:"document, user, client, key, partner or setting. Only a document's events have versions"`
	Subject string    `json:"subject" doc:"A document's path, a user name, a group ID or the like"`
	Group   string    `json:"group,omitempty" doc:"The group's ID, if the subject is a group document"`
	Action  string    `json:"action" example:"change" doc:"For a document: create, change or delete"`
	Detail  string    `json:"detail,omitempty" doc:"What changed, in words"`
	ETag    string    `json:"etag,omitempty" doc:"The version of the document that the change made"`
}

// Difference compares two versions of a document. Both are laid out afresh, with
// one element on each line, so a change of indentation alone shows as none.
type Difference struct {
	Added     int              `json:"added" doc:"How many lines only the second version has"`
	Removed   int              `json:"removed" doc:"How many lines only the first version has"`
	Lines     []DifferenceLine `json:"lines" nullable:"false" doc:"The changed lines, with three unchanged ones around them"`
	Truncated bool             `json:"truncated,omitempty" doc:"There are more lines than the 5,000 shown; the counts are of all"`
}

// DifferenceLine is one line of a [Difference].
type DifferenceLine struct {
	Kind LineKind `json:"kind" enum:"same,added,removed,gap" doc:"A gap stands for unchanged lines that are left out"`
	Text string   `json:"text" doc:"Cut off after 2,000 bytes"`
}

// LineKind says in which versions a line is.
type LineKind string

// The kinds of line.
const (
	LineSame    LineKind = "same"
	LineAdded   LineKind = "added"
	LineRemoved LineKind = "removed"
	LineGap     LineKind = "gap"
)
