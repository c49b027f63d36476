package cms

import (
	"cmp"
	"context"
	"net/http"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/cms/internal/builtin"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const templatesPath = "/profile-templates"

func (s *Service) addTemplateRoutes(a *admin.API) {
	const tag, one = "Profile templates", templatesPath + "/{name}"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: templatesPath, ID: "list-templates", Tag: tag, Summary: "List profile templates"}, s.listTemplates)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: templatesPath, ID: "create-template", Tag: tag, Summary: "Create a profile template",
		Status: http.StatusCreated}, s.createTemplate)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-template", Tag: tag, Summary: "Read a profile template",
		Description: "Where the services differ, it shows the first of MCPTT, MCVideo and MCData that has the setting."}, s.getTemplate)
	admin.Handle(a, admin.Op{Method: http.MethodPatch, Path: one, ID: "change-template", Tag: tag, Summary: "Change a profile template",
		Description: "Every user on it changes at once, and keeps their own identity, groups, aliases and settings."}, s.patchTemplate)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-template", Tag: tag, Summary: "Delete a profile template",
		Description: "One that is in use is refused. A built-in one gets its first settings back."}, s.deleteTemplate)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one + "/users", ID: "list-template-users", Tag: tag,
		Summary: "List the names of the users who were put on a template"}, s.listTemplateUsers)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: one + "/users", ID: "add-template-users", Tag: tag, Summary: "Put users on a template",
		Description: "All of them, or none.", MaxBody: 4 << 20}, s.addTemplateUsers)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/permissions", ID: "list-permissions", Tag: tag,
		Summary: "List the permissions that a profile can give"}, listPermissions)
}

type templateRead struct {
	Name    string      `path:"name"`
	Service org.Service `query:"service" enum:"mcptt,mcvideo,mcdata" doc:"Only this service's document"`
}

// profileKinds returns the kind of profile of one service, or with none, of all.
func profileKinds(only org.Service) (kinds []*kind.Kind) {
	for _, service := range org.Services {
		if only == "" || only == service {
			kinds = append(kinds, kind.Of(service, kind.UserProfile))
		}
	}
	return kinds
}

func (s *Service) templateResource(name string, only org.Service) resource[api.Template] {
	r := resource[api.Template]{cms: s, path: below(templatesPath, name)}
	for _, k := range profileKinds("") {
		r.documents = append(r.documents, templateKey(k, name))
	}
	r.read = func(ctx context.Context) (t api.Template, err error) {
		if main, err := s.document(ctx, r.documents[0]); main == nil {
			return t, cmp.Or(err, error(refusal.NotFound.Errorf("there is no profile template %.80q", name)))
		}
		t = api.Template{Name: name, BuiltIn: s.builtIn[r.documents[0]] != nil}
		for _, k := range profileKinds(only) {
			view, source, err := profiles{s, k}.template(ctx, name)
			if err != nil {
				return t, err
			}
			settings.ReadProfile(k, view.Doc, &t.Settings)
			t.Documents = append(t.Documents, source.String())
			t.Edited = t.Edited || source == templateKey(k, name) && view != s.builtIn[source]
		}
		t.Users, err = countUsers(ctx, s.store.DB, name)
		return t, err
	}
	return r
}

func (s *Service) listTemplates(ctx context.Context, _ admin.Call, in *listing) (*admin.Body[api.Page[api.Template]], error) {
	names, err := s.Templates(ctx)
	if err != nil {
		return nil, err
	}
	return page(ctx, in.Paging, names, func(ctx context.Context, name string) (api.Template, error) {
		return s.templateResource(name, "").read(ctx)
	})
}

func (s *Service) getTemplate(ctx context.Context, _ admin.Call, in *templateRead) (*admin.Tagged[api.Template], error) {
	return s.templateResource(in.Name, in.Service).get(ctx)
}

func (s *Service) createTemplate(ctx context.Context, call admin.Call, in *admin.Body[api.NewTemplate]) (*created[api.Template], error) {
	name, original := in.Body.Name, cmp.Or(in.Body.CopyOf, builtin.Responder)
	if !isPlainName(name) {
		return nil, refusal.Invalid.Errorf("%s", templateNameRule).In("name")
	}
	changes := in.Body.Settings
	changes.ProfileName = cmp.Or(changes.ProfileName, &name)
	return s.templateResource(name, "").create(ctx, call, func(tx *db.Tx) error {
		if view, err := s.document(ctx, templateKey(mainProfile, original)); view == nil {
			return cmp.Or(err, error(refusal.Invalid.Errorf("there is no profile template %.80q", original).In("copy_of")))
		}
		return s.writeTemplate(ctx, tx, name, original, "", changes)
	})
}

// writeTemplate stores a template as another, or itself, with these changes.
func (s *Service) writeTemplate(ctx context.Context, tx *db.Tx, name, original string, only org.Service, changes api.ProfileSettings) error {
	for _, k := range profileKinds(only) {
		base, _, err := profiles{s, k}.template(ctx, original)
		if err != nil {
			return err
		}
		if err := s.rewrite(ctx, tx, templateKey(k, name), base, name != original, func(doc *xmltree.Document) (*xmltree.Document, error) {
			return settings.WriteProfile(k, doc, changes)
		}); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) patchTemplate(ctx context.Context, call admin.Call, in *struct {
	Name    string      `path:"name"`
	Service org.Service `query:"service" enum:"mcptt,mcvideo,mcdata" doc:"Only this service's document"`
	admin.IfMatch
	Body api.TemplateChange
}) (*admin.Tagged[api.Template], error) {
	return s.templateResource(in.Name, in.Service).change(ctx, call, in.IfMatch, func(tx *db.Tx, _ api.Template) error {
		return s.writeTemplate(ctx, tx, in.Name, in.Name, in.Service, in.Body.Settings)
	})
}

type namedWrite struct {
	Name string `path:"name"`
	admin.IfMatch
}

func (s *Service) deleteTemplate(ctx context.Context, call admin.Call, in *namedWrite) (*admin.None, error) {
	r := s.templateResource(in.Name, "")
	return nil, r.apply(ctx, call, in.IfMatch, func(tx *db.Tx, now api.Template) error {
		if now.Users > 0 && !now.BuiltIn {
			return refusal.Conflict.Errorf(templateInUse, now.Name, now.Users)
		}
		return s.deleteAll(ctx, tx, r.documents)
	})
}

func (s *Service) listTemplateUsers(ctx context.Context, _ admin.Call, in *struct {
	Name string `path:"name"`
	admin.Paging
}) (*admin.Body[api.Page[string]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	if _, err := s.templateResource(in.Name, org.MCPTT).read(ctx); err != nil {
		return nil, err
	}
	rows, err := s.store.DB.Query(ctx, `SELECT username FROM cms_users
		WHERE templates @> ARRAY[$1::text] AND username > $2 AND username ILIKE $3 ORDER BY username LIMIT $4`, in.Name, after, in.Like(), in.Limit+1)
	if err != nil {
		return nil, err
	}
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return admin.Page(in.Paging, names, func(name string) string { return name }), err
}

func (s *Service) addTemplateUsers(ctx context.Context, call admin.Call, in *struct {
	Name string `path:"name"`
	Body api.TemplateUsers
}) (*admin.Tagged[api.Template], error) {
	return s.templateResource(in.Name, "").change(ctx, call, admin.IfMatch{}, func(tx *db.Tx, _ api.Template) error {
		users, err := s.config.LockUsers(ctx, tx, in.Body.Usernames...)
		if err != nil {
			return err
		}
		assignments := make([]Assignment, len(users))
		for i, u := range users {
			if u == nil {
				return refusal.Invalid.Errorf("there is no user %.80q", in.Body.Usernames[i]).In("usernames")
			}
			assignments[i] = Assignment{u, in.Name}
		}
		_, err = s.Assign(ctx, tx, assignments...)
		return err
	})
}

func listPermissions(context.Context, admin.Call, *admin.None) (*admin.Body[api.Page[api.PermissionInfo]], error) {
	var out admin.Body[api.Page[api.PermissionInfo]]
	for _, p := range settings.Permissions {
		out.Body.Items = append(out.Body.Items, api.PermissionInfo{Name: p.Name, Description: p.Description, Services: p.Services})
	}
	return &out, nil
}
