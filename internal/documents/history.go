package documents

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// groupKey is where the GMS stores a group, whichever of its URIs it is written by.
func groupKey(id string) xcap.Key {
	return xcap.Key{AUID: "org.openmobilealliance.groups", Dir: "byGroupID", Name: id}
}

var groupPrefix = groupKey("").String()

func (s *Service) registerHistory(a *admin.API) {
	op := func(method, path, id, summary, description string) admin.Op {
		return admin.Op{Method: method, Path: path, ID: id, Tag: "History", Access: admin.Dispatchers,
			Summary: summary, Description: strings.TrimSpace(description + " Dispatchers see the history of group documents only.")}
	}
	admin.Handle(a, op(http.MethodGet, "/history", "list-history", "List the audit trail, newest first",
		"With the parameter document, these are that document's versions."), s.listEvents)
	admin.Handle(a, op(http.MethodGet, "/history/{id}", "get-event", "Get one entry of the audit trail", ""), s.getEvent)
	version := op(http.MethodGet, "/history/{id}/document", "get-version", "Get a past version of a document", "")
	version.Produces = "application/xml"
	admin.Handle(a, version, s.getVersion)
	admin.Handle(a, op(http.MethodGet, "/history/{id}/difference", "get-difference", "Compare two versions of a document",
		"By default these are the versions before and after the change."), s.getDifference)
	admin.Handle(a, op(http.MethodPost, "/history/{id}/restore", "restore-version", "Make a past version the present one",
		"This is a new change like any other: it must pass today's rules, members who lose the group cause a new key, "+
			"and no old key comes back."), s.restore)
}

// filter is the WHERE clause of a query on the history. It has only the terms
// that were asked for, so that the planner can use the index on subjects.
type filter struct {
	terms []string
	args  pgx.NamedArgs
}

// visibleTo returns the filter for all that a caller may see.
func visibleTo(call admin.Call) *filter {
	f := &filter{terms: []string{"true"}, args: pgx.NamedArgs{}}
	if !call.IsAdmin() {
		f.add(`kind = 'document' AND subject LIKE @groups`, "groups", groupPrefix+"%")
	}
	return f
}

// add narrows f by a term with one parameter, unless its value is empty.
func (f *filter) add(term, name, value string) {
	if value != "" {
		f.terms, f.args[name] = append(f.terms, "("+term+")"), value
	}
}

func (f *filter) addTime(term, name string, at time.Time) {
	if !at.IsZero() {
		f.add(term, name, at.Format(time.RFC3339Nano))
	}
}

func (s *Service) events(ctx context.Context, f *filter, limit int) ([]api.Event, error) {
	rows, err := s.Store.DB.Query(ctx, `SELECT id, at, actor, route, kind, subject, action, detail, coalesce(etag, '') FROM history
		WHERE `+strings.Join(f.terms, " AND ")+` ORDER BY id DESC LIMIT `+strconv.Itoa(limit), pgx.QueryExecModeExec, f.args)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (e api.Event, err error) {
		err = row.Scan(&e.ID, &e.At, &e.Actor, &e.Route, &e.Kind, &e.Subject, &e.Action, &e.Detail, &e.ETag)
		if e.At = e.At.UTC(); e.Kind == string(db.KindDocument) && strings.HasPrefix(e.Subject, groupPrefix) {
			uri, _ := xcap.ParseURI(e.Subject) // the store wrote it
			e.Group = uri.Key.Name
		}
		return e, err
	})
}

func (s *Service) listEvents(ctx context.Context, call admin.Call, in *struct {
	admin.Paging
	Kind     string    `query:"kind" enum:"document,user,client,key,partner,setting"`
	Subject  string    `query:"subject" maxLength:"8192" doc:"Exactly as an event has it"`
	Actor    string    `query:"actor" maxLength:"1024"`
	Route    string    `query:"route" enum:"xcap,gmop,rest,console,import,idms,kms,partner,command,system"`
	Document string    `query:"document" maxLength:"8192" doc:"Only the versions of the document with this XCAP path or URL"`
	Group    string    `query:"group" maxLength:"1024" doc:"Only the changes to the group with this ID: to its document and, for administrators, its keys"`
	Since    time.Time `query:"since" doc:"Only from this time on"`
	Until    time.Time `query:"until" doc:"Only before this time"`
}) (*admin.Body[api.Page[api.Event]], error) {
	cursor, err := in.After()
	if _, bad := strconv.ParseInt(cursor, 10, 64); err != nil || cursor != "" && bad != nil {
		return nil, refusal.Invalid.Errorf("the cursor is not one that this route gave")
	}
	f := visibleTo(call)
	f.add(`id < @cursor::bigint`, "cursor", cursor)
	f.add(`kind = @kind`, "kind", in.Kind)
	f.add(`subject = @subject`, "subject", in.Subject)
	f.add(`actor = @actor`, "actor", in.Actor)
	f.add(`route = @route`, "route", in.Route)
	f.addTime(`at >= @since::timestamptz`, "since", in.Since)
	f.addTime(`at < @until::timestamptz`, "until", in.Until)
	if in.Search != "" {
		f.add(`subject COLLATE "default" ILIKE @like OR detail ILIKE @like OR actor ILIKE @like`, "like", in.Like())
	}
	if in.Group != "" {
		f.add(`subject = @path OR subject = @group AND kind <> 'user'`, "group", in.Group)
		f.args["path"] = groupKey(in.Group).String()
	}
	if in.Document != "" {
		key, err := s.storedKey(ctx, call, in.Document)
		if err != nil {
			return nil, err
		}
		f.add(`kind = 'document' AND subject = @document`, "document", key.String())
	}
	events, err := s.events(ctx, f, in.Limit+1)
	return admin.Page(in.Paging, events, func(e api.Event) string { return strconv.FormatInt(e.ID, 10) }), err
}

// storedKey returns the key under which the history has a document. It differs
// from the path where a usage serves one document at several, as the GMS does.
func (s *Service) storedKey(ctx context.Context, call admin.Call, path string) (xcap.Key, error) {
	key, err := s.key(path)
	if err != nil || key.AUID != groupKey("").AUID || key == groupKey(key.Name) {
		return key, err
	}
	view, err := s.Root.Read(ctx, call.Caller, key)
	if err != nil {
		return key, err
	}
	return groupKey(view.Doc.Root.Child(xmltree.Name{Space: view.Doc.Root.Name.Space, Local: "list-service"}).Value("uri")), nil
}

// OfEvent is embedded in the input of a route that names an event.
type OfEvent struct {
	ID int64 `path:"id" minimum:"1" doc:"The event's ID"`
}

var errNoEvent = refusal.NotFound.Errorf("the history has no such change; it may be older than the history is kept")

func (s *Service) event(ctx context.Context, call admin.Call, id int64) (api.Event, error) {
	f := visibleTo(call)
	f.add(`id = @id::bigint`, "id", strconv.FormatInt(id, 10))
	events, err := s.events(ctx, f, 1)
	if len(events) == 0 {
		return api.Event{}, cmp.Or[error](err, errNoEvent)
	}
	return events[0], nil
}

func (s *Service) getEvent(ctx context.Context, call admin.Call, in *OfEvent) (*admin.Body[api.Event], error) {
	e, err := s.event(ctx, call, in.ID)
	return &admin.Body[api.Event]{Body: e}, err
}
