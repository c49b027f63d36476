package roster

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/sheet"
)

const importDescription = `The body is CSV in any common encoding and with any common separator, or XLSX, ` +
	`sent as it is or as the one file of a form. Its format is told from its content. The columns are username, ` +
	`password, display_name (or first_name and last_name), groups (IDs or names, separated by ";" or ","), roles, ` +
	`disabled (or enabled), template, services, id, mcptt_id, mcvideo_id and mcdata_id. Only username is required. ` +
	`An empty cell changes nothing, and "none" takes roles, a template or a service away. Missing groups are created. ` +
	`The import is all or nothing: a 422 lists each wrong cell by row and column. Repeating it changes nothing.`

// AddRoutes adds import and export to the administration API.
func (s *Service) AddRoutes(a *admin.API) {
	const tag = "Import and export"
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/import", ID: "import", Tag: tag, MaxBody: sheet.MaxBytes,
		Summary: "Import users and memberships", Description: importDescription}, s.postImport)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/import/stream", ID: "import-with-progress", Tag: tag, MaxBody: sheet.MaxBytes,
		Summary: "Import, and follow the progress", Status: http.StatusOK,
		Description: `As /import, but the answer is application/x-ndjson: twice a second a line {"progress": {"stage", "done", "total"}}, ` +
			`and last {"report": ...} or {"problem": ...}. It keeps proxies from giving up on a file with many passwords. ` +
			`Closing the connection before the commit cancels the import.`},
		func(ctx context.Context, call admin.Call, in *importInput) (*huma.StreamResponse, error) {
			return s.streamImport(ctx, a, call, in)
		})
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/export", ID: "export", Tag: tag, Produces: "text/csv", Summary: "Export users and memberships",
		Description: "The answer is text/csv in UTF-8 with a byte-order mark, and has no passwords. A cell that a spreadsheet would take " +
			"for a formula, or for a number that it would change, begins with an apostrophe, which an import removes."}, s.getExport)
}

type importInput struct {
	DryRun            bool       `query:"dry_run" doc:"Report what would change, and store nothing"`
	RemoveMemberships bool       `query:"remove_memberships" doc:"Take the file's users out of the groups that it does not name for them"`
	Absent            api.Absent `query:"absent" enum:"keep,disable,delete" default:"keep" doc:"What becomes of users who are not in the file, administrators aside"`
	Encoding          string     `query:"encoding" maxLength:"40" doc:"That of a CSV file which is neither Unicode nor Windows-1252, such as windows-1250"`
	Sheet             string     `query:"sheet" maxLength:"100" doc:"The sheet to read, if several have a roster"`
	MaxChanges        int        `query:"max_changes" minimum:"0" maximum:"1000000" default:"1000" doc:"The most changes that the report lists"`
	RawBody           []byte     `contentType:"text/csv"`

	contentType string
}

// Resolve lifts the server's limit on the time to answer, which thousands of passwords can exceed.
func (in *importInput) Resolve(c huma.Context) []error {
	_, w := humachi.Unwrap(c)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(maxImportTime)) // there is none in process
	in.contentType = c.Header("Content-Type")
	return nil
}

const (
	maxImportTime    = 6 * time.Hour
	progressInterval = 500 * time.Millisecond
)

// file returns the file in the body, and the options for it.
func (in *importInput) file() (content []byte, options Options, err error) {
	content = in.RawBody
	kind, parameters, _ := mime.ParseMediaType(in.contentType)
	if kind == "multipart/form-data" {
		if content, err = formFile(content, parameters["boundary"]); err != nil {
			return nil, options, refusal.Invalid.Errorf("the form holds no file that can be read")
		}
	}
	options = Options{DryRun: in.DryRun, RemoveMemberships: in.RemoveMemberships, Absent: in.Absent,
		Encoding: in.Encoding, Sheet: in.Sheet, MaxChanges: in.MaxChanges}
	// Programs call every text UTF-8, or else Latin-1, without having looked at it.
	if charset := parameters["charset"]; !strings.EqualFold(charset, "utf-8") && !strings.EqualFold(charset, "iso-8859-1") {
		options.Encoding = cmp.Or(options.Encoding, charset)
	}
	return content, options, nil
}

func formFile(body []byte, boundary string) ([]byte, error) {
	form := multipart.NewReader(bytes.NewReader(body), boundary)
	for {
		part, err := form.NextPart()
		if err != nil {
			return nil, err
		}
		if part.FileName() != "" {
			return io.ReadAll(part)
		}
	}
}

func (s *Service) postImport(ctx context.Context, call admin.Call, in *importInput) (*admin.Body[*api.ImportReport], error) {
	content, options, err := in.file()
	if err != nil {
		return nil, err
	}
	report, err := s.Import(ctx, call.By, content, options)
	return &admin.Body[*api.ImportReport]{Body: report}, err
}

func (s *Service) streamImport(ctx context.Context, a *admin.API, call admin.Call, in *importInput) (*huma.StreamResponse, error) {
	content, options, err := in.file()
	if err != nil {
		return nil, err
	}
	content = bytes.Clone(content) // the stream outlives the handler
	return &huma.StreamResponse{Body: func(c huma.Context) {
		_, w := humachi.Unwrap(c)
		w.Header().Set("Content-Type", "application/x-ndjson")
		w.Header().Set("X-Accel-Buffering", "no") // for nginx
		send := func(event api.ImportEvent) {
			// A caller who has gone is noticed through ctx.
			_ = json.NewEncoder(w).Encode(event)
			_ = http.NewResponseController(w).Flush()
		}
		// Another goroutine writes, so that a slow reader holds no lock.
		var latest atomic.Pointer[api.ImportProgress]
		latest.Store(&api.ImportProgress{Stage: "reading"})
		options.Progress = func(p api.ImportProgress) { latest.Store(&p) }
		stop := every(progressInterval, func() { send(api.ImportEvent{Progress: latest.Load()}) })
		var last api.ImportEvent
		func() {
			defer stop()
			if last.Report, err = s.Import(ctx, call.By, content, options); err != nil {
				last.Problem = a.Problem(ctx, err)
			}
		}()
		send(last)
	}}, nil
}

// every calls tick at once and then at intervals, until stop returns.
func every(interval time.Duration, tick func()) (stop func()) {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			tick()
			select {
			case <-stopping:
				return
			case <-time.After(interval):
			}
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}

type exportInput struct {
	Separator string `query:"separator" enum:"comma,semicolon,tab" default:"comma" doc:"Excel expects a semicolon where numbers have a decimal comma"`
}

type exportOutput struct {
	ContentType        string `header:"Content-Type"`
	ContentDisposition string `header:"Content-Disposition"`
	Body               []byte `contentType:"text/csv"`
}

func (s *Service) getExport(ctx context.Context, call admin.Call, in *exportInput) (*exportOutput, error) {
	content, err := s.Export(ctx, call.By, map[string]byte{"comma": ',', "semicolon": ';', "tab": '\t'}[in.Separator])
	return &exportOutput{"text/csv; charset=utf-8", `attachment; filename="roster.csv"`, content}, err
}
