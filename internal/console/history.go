package console

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// change is an event of the audit trail, in an administrator's words.
type change struct {
	api.Event
	// Noun says what kind of thing changed, Name which one, and Link where it is.
	Noun, Name, Link string
	Summary          string
	Page             string
	// Watch is set on the newest change in a list to a document or a group's key, and Superseded on the others.
	Watch      watch
	Superseded bool
}

const settingsChanged = "Settings changed"

var pastTense = map[string]string{
	"create": "Created", "change": "Changed", "delete": "Deleted", "disable": "Disabled", "enable": "Enabled", "configure": "Configured",
	"report": "Reported", "issue": "Issued", "revoke": "Revoked", "receive": "Received", "rekey": "Replaced",
}

func (v *visit) changeOf(e api.Event) change {
	c := change{Event: e, Noun: label(e.Kind), Name: v.short(e.Subject), Page: v.link("/change", "id", strconv.FormatInt(e.ID, 10))}
	c.Summary = v.summary(e)
	switch {
	case e.Group != "":
		c.Noun, c.Name, c.Link, c.Watch = "Group", v.GroupName(e.Group), v.link("/group", "id", e.Group), watchGroup(e.Group)
	case e.Kind == "key" && strings.HasPrefix(e.Detail, "group key "):
		c.Noun, c.Name, c.Link, c.Watch = "Group key", v.GroupName(e.Subject), v.link("/group/keys", "id", e.Subject), watchKeys(e.Subject)
	case e.Kind == "user":
		c.Link = v.link("/user", "name", e.Subject)
	case e.Kind == "document":
		v.nameDocument(&c)
	}
	if e.Action == "delete" {
		c.Link, c.Watch = "", ""
	}
	return c
}

// otherGroups finds where the detail of a group's event names groups, and not members.
var otherGroups = regexp.MustCompile(`(joins|part of) ([^;]+)`)

func (v *visit) summary(e api.Event) string {
	verb, detail := cmp.Or(pastTense[e.Action], label(e.Action)), e.Detail
	if at := otherGroups.FindStringSubmatchIndex(detail); at != nil && e.Group != "" {
		detail = detail[:at[4]] + strings.Join(v.GroupNames(strings.Split(detail[at[4]:at[5]], ", ")), ", ") + detail[at[5]:]
	}
	switch detail = v.short(detail); {
	case detail == "" && e.Action == "change":
		return settingsChanged
	case detail == "" || e.Action == "create" && detail == e.Subject:
		return verb
	case e.Action == "change" || strings.HasPrefix(capital(detail), verb):
		return strings.TrimSuffix(sentence(detail), ".")
	case e.Kind == "key" && strings.HasPrefix(detail, "group key "):
		return "New" + strings.TrimPrefix(detail, "group")
	}
	return verb + ": " + detail
}

// nameDocument words a path such as org.3gpp.mcptt.user-profile/global/templates/responder.xml.
func (v *visit) nameDocument(c *change) {
	uri, err := xcap.ParseURI(c.Subject)
	if err != nil {
		return
	}
	key, name := uri.Key, strings.TrimSuffix(uri.Key.Name, ".xml")
	service, kind, _ := strings.Cut(strings.TrimPrefix(key.AUID, "org.3gpp."), ".")
	switch {
	case kind == "service-config":
		c.Noun, c.Name, c.Watch = label(kind), label(service), watchDocument(c.Subject)
		if key.Dir == "" {
			if c.Action == "create" { // the built-in settings are first stored when they are edited
				c.Summary = settingsChanged
			}
			c.Link = v.link("/services", "service", service)
		}
	case kind == "user-profile" && key.XUI == "":
		// Radios subscribe to the profiles that are made from it, and not to it.
		c.Noun, c.Name, c.Link = label(service)+" template", name, v.link("/template", "name", name)
	case kind == "ue-config" || kind == "ue-init-config":
		c.Noun, c.Name, c.Link = label(kind), name, v.link("/devices")
	case kind == "":
		c.Noun, c.Name, c.Watch = label(service), v.short(key.XUI), watchDocument(c.Subject)
	default:
		c.Noun, c.Name = label(kind), cmp.Or(v.short(key.XUI), name)
	}
}

// changes words events, which come newest first.
func (v *visit) changes(events []api.Event) []change {
	changes, seen := make([]change, len(events)), map[string]bool{}
	for i, e := range events {
		c := v.changeOf(e)
		if thing := e.Kind + " " + e.Subject; e.Kind == "document" || c.Watch != "" {
			if c.Superseded = seen[thing]; c.Superseded {
				c.Watch = ""
			}
			seen[thing] = true
		}
		changes[i] = c
	}
	return changes
}

func (v *visit) history(filters ...apiclient.Option) (listing[change], error) {
	events, err := list[api.Event](v, "/history", filters...)
	return listing[change]{v.changes(events.Items), events.Pager}, err
}

func showHistory(v *visit) error {
	var since string
	if hours, err := strconv.Atoi(v.Query.Get("hours")); err == nil {
		since = v.config.Now().Add(-time.Duration(hours) * time.Hour).UTC().Format(time.RFC3339)
	}
	changes, err := v.history(v.pass("kind"), v.pass("actor"), v.pass("document"), apiclient.Query("since", since))
	if err != nil {
		return err
	}
	return render(v, "history", "History", changes)
}

func eventPath(id int64, below ...string) string {
	return apiclient.Path(append([]string{"history", strconv.FormatInt(id, 10)}, below...)...)
}

// thisEvent returns the page's event and, if it is a document's, that document's newest one.
func (v *visit) thisEvent() (e, newest api.Event, err error) {
	id, err := strconv.ParseInt(v.Query.Get("id"), 10, 64)
	if err != nil {
		return e, e, problem(http.StatusNotFound, "no change is named")
	}
	if e, err = get[api.Event](v, eventPath(id)); err != nil || e.Kind != "document" {
		return e, e, err
	}
	versions, err := first[api.Event](v, "/history", 1, apiclient.Query("kind", e.Kind), apiclient.Query("subject", e.Subject))
	if len(versions.Items) == 0 {
		return e, e, err
	}
	return e, versions.Items[0], err
}

// version returns a document as it was before or after an event, or nil if there was none.
func (v *visit) version(e api.Event, side string) (*xmltree.Element, error) {
	if side == "before" && e.Action == "create" || side == "after" && e.Action == "delete" {
		return nil, nil
	}
	content, err := v.api.Bytes(v.ctx, http.MethodGet, eventPath(e.ID, "document"), nil, apiclient.Query("side", side))
	if err != nil {
		return nil, err
	}
	doc, err := xmltree.Parse(content)
	if err != nil {
		return nil, err
	}
	return doc.Root, nil
}

func (v *visit) compareVersions(from api.Event, fromSide string, to api.Event, toSide string) (comparison, error) {
	before, err := v.version(from, fromSide)
	if err != nil {
		return comparison{}, err
	}
	after, err := v.version(to, toSide)
	return compare(before, after), err
}

type changePage struct {
	change
	// Present is the ETag of the document's newest version, with its quotes.
	Present  string
	Versions string
	Words    comparison
	XML      *api.Difference
}

func showChange(v *visit) error {
	e, newest, err := v.thisEvent()
	if err != nil {
		return err
	}
	p := changePage{change: v.changeOf(e)}
	if p.Superseded = newest.ID != e.ID; newest.Action != "delete" {
		p.Present = `"` + newest.ETag + `"`
	}
	if e.Kind == "document" {
		p.Versions = v.linkWith("/history", url.Values{"document": {e.Subject}})
		if v.Query.Has("xml") {
			p.XML, err = get[*api.Difference](v, eventPath(e.ID, "difference"))
		} else {
			p.Words, err = v.compareVersions(e, "before", e, "after")
		}
	}
	if err != nil {
		return err
	}
	return render(v, "change", "Change to "+p.Name, p)
}

func restore(v *visit) error {
	e, newest, err := v.thisEvent()
	if err != nil {
		return err
	}
	c, side := v.changeOf(e), v.form.Get("side")
	if !v.confirmed() {
		changes, err := v.compareVersions(newest, "after", e, side)
		if err != nil {
			return err
		}
		return v.ask(question{Title: "Restore " + c.Name + " as it was " + side + " this change?", Button: "Restore", Changes: changes,
			Text: "This is what would change from the present version. It is recorded as a new change, and no old key comes back."})
	}
	_, err = apiclient.Post[apiclient.None](v.ctx, v.api, eventPath(e.ID, "restore"), apiclient.None{}, apiclient.Query("side", side), v.ifMatch())
	if err != nil {
		return err
	}
	e.Action = "change"
	c = v.changeOf(e) // which now has a page again, even if it was deleted
	return v.done(cmp.Or(c.Link, v.link("/history")), c.Watch, "Restored %s.", c.Name)
}
