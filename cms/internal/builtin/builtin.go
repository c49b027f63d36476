// Package builtin makes the documents that an installation has until its
// administrator writes others. None of them is stored.
package builtin

import (
	"bytes"
	"embed"
	"text/template"

	"github.com/mcx-csc/csc/cms/internal/derive"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

//go:embed documents
var files embed.FS

var documents = template.Must(template.New("").Funcs(template.FuncMap{"xml": xmltree.EscapeText}).ParseFS(files, "documents/*.xml"))

// The names of the built-in profile templates.
const (
	Responder  = "responder"
	Supervisor = "supervisor"
	Dispatcher = "dispatcher"
	// Unauthenticated is that of the default profile, which anybody may read.
	Unauthenticated = "unauthenticated"
)

// Role is what a built-in profile template is made from.
type Role struct {
	Name, Title, Participant      string
	Level                         settings.Level
	Priority, Calls, Affiliations int
}

// Roles lists the built-in profile templates.
var Roles = []Role{
	{Responder, "Responder", "first responder", settings.Responder, 100, 3, 10},
	{Supervisor, "Supervisor", "supervisor", settings.Supervisor, 150, 5, 30},
	{Dispatcher, "Dispatcher", "dispatcher", settings.Dispatcher, 200, 16, 200},
	{Unauthenticated, "Emergency only", "unauthenticated user", settings.Unauthenticated, 0, 1, 1},
}

type values struct {
	*derive.Site
	*kind.Kind
	Role Role
}

// Permissions returns those of the service that are, or are not, extensions.
func (v values) Permissions(extension bool) (some []settings.Permission) {
	for _, p := range settings.Permissions {
		if p.In(v.Service) && p.Extension == extension {
			some = append(some, p)
		}
	}
	return some
}

// Document returns the default master, the service configuration, or for a user
// profile the template of a role. The initial configuration has this server's
// addresses left empty; see [derive.Site.Addressed].
func Document(site *derive.Site, k *kind.Kind, role Role) (*xmltree.Document, error) {
	file := string(k.Family) + ".xml"
	if k.Family == kind.ServiceConfig {
		file = string(k.Service) + "-" + file
	}
	var b bytes.Buffer
	if err := documents.ExecuteTemplate(&b, file, values{site, k, role}); err != nil {
		return nil, err
	}
	return xmltree.Parse(b.Bytes())
}
