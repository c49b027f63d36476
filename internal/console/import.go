package console

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

const (
	maxImportFile = 16 << 20
	// maxImportForm has room for a new file beside the sealed one that it replaces.
	maxImportForm = 40 << 20
	shownChanges  = 200
)

// upload is a roster and how to read it. Between the preview and the import the
// page holds it, sealed since it may have passwords, so any node can go on.
type upload struct {
	Name    string
	Options importOptions
	Content []byte
}

type importOptions struct {
	Absent            api.Absent
	RemoveMemberships bool
	Encoding, Sheet   string
}

func (v *visit) importOptions() importOptions {
	return importOptions{api.Absent(v.field("absent")), v.form.Has("remove_memberships"), v.field("encoding"), v.field("sheet")}
}

func (v *visit) uploadLabel() string { return "upload " + v.Me.Subject }

func (v *visit) sealUpload(u upload) string {
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, flate.BestSpeed) // the level is valid, and a buffer takes all
	_, _ = w.Write(jsonOf(u))
	_ = w.Close()
	return v.sealText(v.uploadLabel(), packed.Bytes())
}

// readUpload returns the file that was chosen, or else the one that the page held.
func (v *visit) readUpload() (u upload, fresh bool, err error) {
	if file, header, err := v.r.FormFile("file"); err == nil {
		defer file.Close()
		if header.Size > maxImportFile {
			return u, true, problem(http.StatusRequestEntityTooLarge, "the file is larger than %d MiB; csc import takes larger ones", maxImportFile>>20)
		}
		u.Name = header.Filename
		u.Content, err = io.ReadAll(file)
		return u, true, err
	}
	packed, ok := v.openText(v.uploadLabel(), v.form.Get("upload"))
	if !ok {
		return u, false, invalid("choose a file")
	}
	err = json.NewDecoder(flate.NewReader(bytes.NewReader(packed))).Decode(&u)
	return u, false, err
}

type importPage struct {
	Name, Sealed string
	Options      importOptions
	Report       *api.ImportReport
	// Again says that the import was asked for, but not as it was previewed.
	Again bool
}

// Removes reports whether the import takes anything away.
func (p importPage) Removes() bool {
	return p.Report.UsersDisabled+p.Report.UsersDeleted+p.Report.MembershipsRemoved > 0
}

func showImport(v *visit) error {
	if err := v.needAdmin(); err != nil {
		return err
	}
	return render(v, "import", "Import and export", importPage{Options: v.importOptions()})
}

func previewImport(v *visit) error { return v.importRoster(false) }

func runImport(v *visit) error { return v.importRoster(true) }

// importRoster imports only the file and the options that were previewed.
func (v *visit) importRoster(wanted bool) error {
	u, fresh, err := v.readUpload()
	if err != nil {
		return err
	}
	store := wanted && !fresh && u.Options == v.importOptions()
	u.Options = v.importOptions()
	answer, err := v.api.Bytes(v.ctx, http.MethodPost, "/import", bytes.NewReader(u.Content),
		apiclient.Flag("dry_run", !store), apiclient.Query("max_changes", strconv.Itoa(shownChanges)),
		apiclient.Query("absent", string(u.Options.Absent)), apiclient.Flag("remove_memberships", u.Options.RemoveMemberships),
		apiclient.Query("encoding", u.Options.Encoding), apiclient.Query("sheet", u.Options.Sheet))
	p := importPage{Name: u.Name, Options: u.Options, Again: wanted && !store}
	if refused, ok := errors.AsType[*api.Problem](err); ok && refused.Status == http.StatusUnprocessableEntity {
		v.refused = refused // the page keeps the file, for another encoding or sheet
	} else if err != nil {
		return err
	} else if err := json.Unmarshal(answer, &p.Report); err != nil {
		return err
	}
	if r := p.Report; store && r != nil {
		return v.done(v.link("/users"), "", "Imported %s: %s created, %s changed, %s disabled and %s deleted; %s created; %s added and %s removed.", u.Name,
			count(r.UsersCreated, "user"), number(r.UsersChanged), number(r.UsersDisabled), number(r.UsersDeleted),
			count(r.GroupsCreated, "group"), count(r.MembershipsAdded, "membership"), number(r.MembershipsRemoved))
	}
	p.Sealed = v.sealUpload(u)
	return render(v, "import", "Import and export", p)
}

func export(v *visit) error {
	answer, err := v.api.Send(v.ctx, http.MethodGet, "/export", nil, v.pass("separator"))
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	for _, name := range []string{"Content-Type", "Content-Disposition"} {
		v.w.Header().Set(name, answer.Header.Get(name))
	}
	_, _ = io.Copy(v.w, answer.Body) // the visitor has gone
	return nil
}
