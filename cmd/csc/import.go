package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/terminal"
)

type importCommand struct {
	File string `arg:"" help:"A CSV or XLSX file; - is the standard input."`

	DryRun            bool       `short:"n" help:"Show what would change, and change nothing."`
	RemoveMemberships bool       `help:"Take the file's users out of the groups that it does not name for them."`
	Absent            api.Absent `enum:"keep,disable,delete" default:"keep" help:"What becomes of users who are not in the file: keep, disable or delete. Administrators are kept."`
	Encoding          string     `placeholder:"NAME" help:"That of a file which is neither Unicode nor Windows-1252, such as windows-1250."`
	Sheet             string     `placeholder:"NAME" help:"The sheet to read, if several have a roster."`
	Changes           uint       `default:"50" placeholder:"N" help:"List so many changes (default: ${default})."`
	consent
	remoteFlags
}

func (importCommand) Help() string {
	return `It adds and updates users, puts them in groups, and creates the groups that are missing. It is all or nothing, and repeating it changes nothing. An empty cell leaves a value as it is. Only the column username is needed:

    username       the name to log in with; a user may have several rows
    password       hashing them is the slow part
    display_name   or first_name and last_name
    groups         IDs or names, separated by ; or ,
    roles          admin, dispatcher, server, or none
    disabled       yes or no; or the opposite, as enabled
    template       a profile template, or none
    services       some of mcptt, mcvideo and mcdata
    id             the ID for all services; or mcptt_id, mcvideo_id and mcdata_id` + examples(
		"csc import roster.xlsx --dry-run",
		"csc import roster.csv --remove-memberships --absent disable")
}

func (c *importCommand) Run(ctx context.Context, r *remote) error {
	content, err := readInput(c.File)
	if err != nil {
		return err
	}
	if !c.DryRun && (c.RemoveMemberships || c.Absent != api.AbsentKeep) && c.asks() {
		preview, err := c.send(ctx, r, content, true)
		if err != nil {
			return err
		}
		if preview.UsersDeleted+preview.UsersDisabled+preview.MembershipsRemoved > 0 {
			err := c.confirm(ctx, "This deletes %d users, disables %d, and ends %d memberships. Go on?",
				preview.UsersDeleted, preview.UsersDisabled, preview.MembershipsRemoved)
			if err != nil {
				return err
			}
		}
	}
	report, err := c.send(ctx, r, content, c.DryRun)
	if problem, refused := errors.AsType[*api.Problem](err); refused && r.json {
		return errors.Join(err, terminal.JSON(os.Stdout, problem))
	} else if err != nil {
		return err
	}
	return showReport(r, report)
}

var stages = map[string]string{
	"reading": "Reading the file", "checking": "Checking it", "passwords": "Hashing passwords", "users": "Saving users",
	"groups": "Saving groups", "removing": "Removing users", "committing": "Committing",
}

func (c *importCommand) send(ctx context.Context, r *remote, content []byte, dryRun bool) (*api.ImportReport, error) {
	response, err := r.Send(ctx, http.MethodPost, "/import/stream", bytes.NewReader(content), apiclient.Header("Content-Type", "text/csv"),
		apiclient.Flag("dry_run", dryRun), apiclient.Flag("remove_memberships", c.RemoveMemberships), apiclient.Query("absent", string(c.Absent)),
		apiclient.Query("encoding", c.Encoding), apiclient.Query("sheet", c.Sheet), apiclient.Query("max_changes", fmt.Sprint(c.Changes)))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	progress := terminal.NewProgress(os.Stderr, isTerminal(os.Stderr), time.Now)
	defer progress.End()
	for events := json.NewDecoder(response.Body); ; {
		var event api.ImportEvent
		switch err := events.Decode(&event); {
		case err != nil:
			return nil, &exitError{exitUnavailable, fmt.Errorf("the answer broke off (%w); the import was made whole or not at all, and can safely be repeated", err)}
		case event.Problem != nil:
			return nil, event.Problem
		case event.Report != nil:
			return event.Report, nil
		case event.Progress != nil:
			progress.Show(stages[event.Progress.Stage], event.Progress.Done, event.Progress.Total)
		}
	}
}

func showReport(r *remote, report *api.ImportReport) error {
	if r.json {
		return terminal.JSON(os.Stdout, report)
	}
	rows := [][]string{{"ROW", "ACTION", "NAME", "DETAILS"}}
	for _, c := range report.Changes {
		row, details := "", c.Details
		if c.Row > 0 {
			row = fmt.Sprint(c.Row)
		}
		if len(c.Joins) > 0 {
			details = append(details, "joins "+strings.Join(c.Joins, ", "))
		}
		if len(c.Leaves) > 0 {
			details = append(details, "leaves "+strings.Join(c.Leaves, ", "))
		}
		rows = append(rows, []string{row, string(c.Action), c.Username, strings.Join(details, "; ")})
	}
	const groupsShown = 50
	for _, g := range report.NewGroups[:min(len(report.NewGroups), groupsShown)] {
		rows = append(rows, []string{"", "new group", g.DisplayName, g.ID})
	}
	if len(rows) > 1 {
		if err := terminal.Table(os.Stdout, rows); err != nil {
			return err
		}
		if more := report.MoreChanges + max(0, len(report.NewGroups)-groupsShown); more > 0 {
			r.say("... and %d more; raise --changes, or use --json.", more)
		}
		r.say("")
	}
	for _, note := range report.Notes {
		r.say("Note: %s", note)
	}
	r.say("Users: %d created, %d changed, %d unchanged, %d disabled, %d deleted.",
		report.UsersCreated, report.UsersChanged, report.UsersUnchanged, report.UsersDisabled, report.UsersDeleted)
	r.say("Groups: %d created. Memberships: %d added, %d removed.", report.GroupsCreated, report.MembershipsAdded, report.MembershipsRemoved)
	if report.DryRun {
		r.say("This was a dry run: nothing was changed.")
	}
	return nil
}

type exportCommand struct {
	File      string `arg:"" default:"-" help:"The CSV file to write (default: the standard output)."`
	Separator string `enum:"comma,semicolon,tab" default:"comma" help:"comma, semicolon or tab. Excel expects a semicolon where numbers have a decimal comma."`
	Force     bool   `env:"-" help:"Replace the file if it exists."`
	remoteFlags
}

func (exportCommand) Help() string {
	return `The file has no passwords, and imports to no change. A cell that a spreadsheet would take for a formula, or for a number that it would change, begins with an apostrophe, which an import removes.` +
		examples("csc export roster.csv --separator semicolon")
}

func (c *exportCommand) Run(ctx context.Context, r *remote) error {
	if strings.HasSuffix(strings.ToLower(c.File), ".xlsx") || r.json {
		return usageErrorf("an export is CSV, which every spreadsheet opens; for JSON there is csc user list --json")
	}
	if _, err := os.Stat(c.File); err == nil && c.File != "-" && !c.Force {
		return fmt.Errorf("%s exists; replace it with --force", c.File)
	}
	content, err := r.Bytes(ctx, http.MethodGet, "/export", nil, apiclient.Query("separator", c.Separator))
	if err != nil {
		return err
	}
	if c.File == "-" {
		return writeDocument(content)
	}
	if err = os.WriteFile(c.File, content, 0o600); err == nil {
		r.say("Wrote %d users to %s.", bytes.Count(content, []byte("\r\n"))-1, c.File)
	}
	return err
}
