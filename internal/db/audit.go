package db

import "strings"

// Route is the way by which a change arrived.
type Route string

// The routes.
const (
	RouteXCAP    Route = "xcap"
	RouteGMOP    Route = "gmop"
	RouteREST    Route = "rest"
	RouteConsole Route = "console"
	RouteImport  Route = "import"
	RouteIdMS    Route = "idms"
	RouteKMS     Route = "kms"
	RoutePartner Route = "partner"
	RouteCommand Route = "command" // a command run with the database at hand
	RouteSystem  Route = "system"  // first start and scheduled work
)

// Actor is who makes a change, and by which route.
type Actor struct {
	Name  string
	Route Route
	// Note says why, and comes before the detail of each event.
	Note string
}

// System is the server acting by itself.
var System = Actor{Name: "csc", Route: RouteSystem}

// Kind is the kind of thing that an [Event] is about.
type Kind string

// The kinds.
const (
	KindDocument Kind = "document"
	KindUser     Kind = "user"
	KindClient   Kind = "client"
	KindKey      Kind = "key"
	KindPartner  Kind = "partner"
	KindSetting  Kind = "setting"
)

// Event is one entry of the audit trail. It never holds a secret.
type Event struct {
	Kind Kind
	// Subject is a document's path, a user name, a group ID or the like.
	Subject string
	// Action is a short verb, such as "create", "change", "delete" or "rekey".
	Action string
	// Detail says what changed, in words for an administrator.
	Detail string
	// ETag and Delta belong to a document's history.
	ETag  string
	Delta []byte
}

// Audit records an event with the transaction.
func (tx *Tx) Audit(e Event) {
	if note := tx.Actor.Note; note != "" {
		e.Detail = strings.TrimSuffix(note+": "+e.Detail, ": ")
	}
	tx.Queue(`INSERT INTO history (actor, route, kind, subject, action, detail, etag, delta)
		VALUES ($1, $2, $3, $4, $5, $6, NULLIF($7, ''), $8)`,
		tx.Actor.Name, string(tx.Actor.Route), string(e.Kind), e.Subject, e.Action, e.Detail, e.ETag, e.Delta)
}
