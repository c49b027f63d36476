package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/terminal"
)

type docCommand struct {
	remoteFlags
	List     docListCommand     `cmd:"" help:"List the documents in a directory."`
	Get      docGetCommand      `cmd:"" help:"Print a document."`
	Put      docPutCommand      `cmd:"" help:"Create or replace a document."`
	Delete   docDeleteCommand   `cmd:"" help:"Delete a document."`
	Validate docValidateCommand `cmd:"" help:"Check a document without storing it."`
	History  docHistoryCommand  `cmd:"" help:"List the changes to a document."`
	Version  docVersionCommand  `cmd:"" help:"Print a document as it was."`
	Diff     docDiffCommand     `cmd:"" help:"Show what a change did, or compare two versions."`
	Restore  docRestoreCommand  `cmd:"" help:"Make a past version the present one."`
}

func (docCommand) Help() string {
	return "A document is named by its path below the XCAP root, and a version by the ID of the change that made it." + examples(
		"csc doc list org.openmobilealliance.groups/global",
		"csc doc get org.openmobilealliance.groups/global/byGroupID/sip:north@mcx.example.org > north.xml",
		"csc doc validate north.xml",
		"csc doc put org.openmobilealliance.groups/global/byGroupID/sip:north@mcx.example.org north.xml",
		"csc group history north",
		"csc doc diff 42",
		"csc doc restore 42 --before")
}

type atPath struct {
	Path string `arg:"" help:"The document's path below the XCAP root, or its URL."`
}

type docListCommand struct {
	In string `arg:"" optional:"" name:"directory" help:"Such as resource-lists/users (default: all)."`
	listing
}

func (c *docListCommand) Run(ctx context.Context, r *remote) error {
	return list[api.DocumentRef](ctx, r, c.listing, "/documents", "path", apiclient.Query("in", c.In))
}

func printDocument(ctx context.Context, r *remote, path string, options ...apiclient.Option) error {
	var etag string
	content, err := r.Bytes(ctx, http.MethodGet, path, nil, append(options, apiclient.ETag(&etag))...)
	if err != nil {
		return err
	}
	if !r.json {
		return writeDocument(content)
	}
	return terminal.JSON(os.Stdout, struct {
		ETag    string `json:"etag,omitempty"`
		Content string `json:"content"`
	}{unquoted(etag), string(content)})
}

func unquoted(etag string) string { return strings.Trim(etag, `"`) }

type docGetCommand struct{ atPath }

func (c *docGetCommand) Run(ctx context.Context, r *remote) error {
	return printDocument(ctx, r, "/document", apiclient.Query("path", c.Path))
}

// upload is embedded in a command that sends a file of XML.
type upload struct {
	File     string `arg:"" help:"The file, in any common encoding; - is the standard input."`
	Encoding string `placeholder:"NAME" help:"Its encoding, if it does not show or declares the wrong one."`
}

func sendFile[Out any](ctx context.Context, r *remote, method, path string, u upload, options ...apiclient.Option) (out Out, err error) {
	content, err := readInput(u.File)
	if err != nil {
		return out, err
	}
	answer, err := r.Bytes(ctx, method, path, bytes.NewReader(content),
		append(options, apiclient.Header("Content-Type", "application/xml"), apiclient.Query("encoding", u.Encoding))...)
	if err != nil {
		return out, err
	}
	err = json.Unmarshal(answer, &out)
	return out, err
}

func (r *remote) note(text string) {
	if text != "" {
		r.say("Note: %s", text)
	}
}

func tellSaved(r *remote, saved api.SavedDocument) error {
	outcome := "Nothing changed in"
	if saved.Created {
		outcome = "Created"
	} else if saved.Changed {
		outcome = "Replaced"
	}
	r.note(saved.Note)
	return tell(r, saved, "%s %s (ETag %s).", outcome, saved.Path, saved.ETag)
}

type docPutCommand struct {
	atPath
	upload
	IfMatch string `placeholder:"ETAG" help:"Replace only the version with this ETag, which csc doc get --json shows."`
}

func (c *docPutCommand) Run(ctx context.Context, r *remote) error {
	if c.IfMatch != "" {
		c.IfMatch = `"` + unquoted(c.IfMatch) + `"`
	}
	saved, err := sendFile[api.SavedDocument](ctx, r, http.MethodPut, "/document", c.upload, apiclient.Query("path", c.Path), apiclient.IfMatch(c.IfMatch))
	if err != nil {
		return err
	}
	return tellSaved(r, saved)
}

type docDeleteCommand struct {
	atPath
	consent
}

func (c *docDeleteCommand) Run(ctx context.Context, r *remote) error {
	if err := c.confirm(ctx, "Delete %s?", c.Path); err != nil {
		return err
	}
	return remove(ctx, r, "/document", "Deleted "+c.Path, apiclient.Query("path", c.Path))
}

type docValidateCommand struct {
	upload
	Path string `arg:"" optional:"" help:"Where it would be put. With a path every rule is checked, and without one only the schema."`
}

func (c *docValidateCommand) Run(ctx context.Context, r *remote) error {
	valid, err := sendFile[api.ValidDocument](ctx, r, http.MethodPost, "/document/validate", c.upload, apiclient.Query("path", c.Path))
	if err != nil {
		return err
	}
	if r.note(valid.Note); c.Path == "" {
		return tell(r, valid, "It is valid under its schema. Give its path to check the other rules too.")
	}
	return tell(r, valid, "It would be accepted.")
}

const versionColumns = "id at actor route action detail"

type docHistoryCommand struct {
	atPath
	Limit uint `default:"50" placeholder:"N" help:"Stop after so many (default: ${default}); 0 for all."`
}

func (c *docHistoryCommand) Run(ctx context.Context, r *remote) error {
	return list[api.Event](ctx, r, listing{Limit: c.Limit}, "/history", versionColumns, apiclient.Query("document", c.Path))
}

type oneChange struct {
	Change uint64 `arg:"" help:"The ID of a change in the history."`
}

func (c oneChange) path(below string) string { return fmt.Sprintf("/history/%d/%s", c.Change, below) }

type oneVersion struct {
	oneChange
	Before bool `help:"The version before that change, not after it."`
}

func (v oneVersion) side() apiclient.Option {
	return apiclient.Query("side", map[bool]string{true: "before"}[v.Before])
}

type docVersionCommand struct{ oneVersion }

func (c *docVersionCommand) Run(ctx context.Context, r *remote) error {
	return printDocument(ctx, r, c.path("document"), c.side())
}

type docDiffCommand struct {
	oneChange
	Later uint64 `arg:"" optional:"" help:"Another change to the same document. The versions after each are compared."`
}

var linePrefixes = map[api.LineKind]string{api.LineSame: "  ", api.LineAdded: "+ ", api.LineRemoved: "- ", api.LineGap: "  ..."}

func (c *docDiffCommand) Run(ctx context.Context, r *remote) error {
	to, from := c.oneChange, ""
	if c.Later != 0 {
		to, from = oneChange{c.Later}, fmt.Sprint(c.Change)
	}
	difference, err := apiclient.Get[api.Difference](ctx, r.Client, to.path("difference"), apiclient.Query("from", from))
	if err != nil {
		return err
	}
	for _, line := range difference.Lines {
		r.say("%s%s", linePrefixes[line.Kind], line.Text)
	}
	if difference.Truncated {
		r.say("  ... and more")
	}
	return tell(r, difference, "Lines: %d added, %d removed.", difference.Added, difference.Removed)
}

type docRestoreCommand struct{ oneVersion }

func (c *docRestoreCommand) Run(ctx context.Context, r *remote) error {
	saved, err := apiclient.Post[api.SavedDocument](ctx, r.Client, c.path("restore"), apiclient.None{}, c.side())
	if err != nil {
		return err
	}
	return tellSaved(r, saved)
}

type historyCommand struct {
	Search  string        `placeholder:"TEXT" help:"Only what holds this text."`
	Limit   uint          `default:"50" placeholder:"N" help:"Stop after so many (default: ${default}); 0 for all."`
	Kind    string        `placeholder:"KIND" help:"Only changes to a document, user, client, key, partner or setting."`
	Subject string        `placeholder:"NAME" help:"Only changes to this, as the list names it."`
	Actor   string        `placeholder:"NAME" help:"Only changes by this user or client."`
	Route   string        `placeholder:"ROUTE" help:"Only changes by this route, such as xcap, console or import."`
	Within  time.Duration `placeholder:"DURATION" help:"Only changes so recent, such as 2h."`
	remoteFlags
}

func (historyCommand) Help() string {
	return examples("csc history --within 2h --actor dana", "csc history --kind user --subject alice")
}

func (c *historyCommand) Run(ctx context.Context, r *remote) error {
	since := ""
	if c.Within > 0 {
		since = time.Now().Add(-c.Within).UTC().Format(time.RFC3339)
	}
	return list[api.Event](ctx, r, listing{c.Search, c.Limit}, "/history", "id at actor route action subject detail", apiclient.Query("since", since),
		apiclient.Query("kind", c.Kind), apiclient.Query("subject", c.Subject), apiclient.Query("actor", c.Actor), apiclient.Query("route", c.Route))
}
