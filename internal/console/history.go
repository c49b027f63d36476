package console

import (
	"cmp"
	"net/http"
	"net/url"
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
	// Watch is set on a document's newest change in a list, and Superseded on its others.
	Watch      watch
	Superseded bool
}

var pastTense = map[string]string{
	"create": "Created", "change": "Changed", "delete": "Deleted", "disable": "Disabled", "enable": "Enabled", "configure": "Configured",
	"report": "Reported", "issue": "Issued", "revoke": "Revoked", "receive": "Received", "rekey": "Replaced",
}

func (v *visit) changeOf(e api.Event) change {
	c := change{Event: e, Noun: label(e.Kind), Name: v.short(e.Subject), Page: v.link("/change", "id", strconv.FormatInt(e.ID, 10))}
	c.Summary = cmp.Or(pastTense[e.Action], label(e.Action))
	if detail := v.short(e.Detail); detail != "" && e.Action == "change" {
		c.Summary = sentence(detail)
		c.Summary = c.Summary[:len(c.Summary)-1]
	} else if detail != "" {
		c.Summary += ": " + detail
	}
	switch {
	case e.Group != "":
		c.Noun, c.Name, c.Link, c.Watch = "Group", v.short(e.Group), v.link("/group", "id", e.Group), watchGroup(e.Group)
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
			c.Link = v.link("/services", "service", service)
		}
	case kind == "user-profile" && key.XUI == "":
		// Radios subscribe to the profiles that are made from it, and not to it.
		c.Noun, c.Name, c.Link = label(service)+" template", name, v.link("/template", "name", name)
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
		if changes[i] = v.changeOf(e); e.Kind != "document" {
			continue
		}
		if seen[e.Subject] {
			changes[i].Watch, changes[i].Superseded = "", true
		}
		seen[e.Subject] = true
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
