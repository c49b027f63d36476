package cms

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/rules"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const aliasesPath = "/functional-aliases"

func (s *Service) addAliasRoutes(a *admin.API) {
	const tag, one, manyUsers = "Functional aliases", aliasesPath + "/{id}", 4 << 20
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: aliasesPath, ID: "list-aliases", Tag: tag, Summary: "List functional aliases"}, s.listAliases)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: aliasesPath, ID: "create-alias", Tag: tag, Summary: "Create a functional alias",
		Description: "It appears in the service configurations and in its users' profiles at once.",
		Status:      http.StatusCreated, MaxBody: manyUsers}, s.createAlias)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-alias", Tag: tag, Summary: "Read a functional alias"}, s.getAlias)
	admin.Handle(a, admin.Op{Method: http.MethodPatch, Path: one, ID: "change-alias", Tag: tag, Summary: "Change a functional alias",
		MaxBody: manyUsers}, s.patchAlias)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-alias", Tag: tag, Summary: "Delete a functional alias"}, s.deleteAlias)
	admin.Handle(a, admin.Op{Method: http.MethodPut, Path: one + "/users/{user}", ID: "grant-alias", Tag: tag,
		Summary: "Let a user activate a functional alias"}, s.holdAlias(true))
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one + "/users/{user}", ID: "revoke-alias", Tag: tag,
		Summary: "Take a functional alias from a user"}, s.holdAlias(false))
}

// aliasID gives a bare name this server's domain.
func (s *Service) aliasID(text string) string {
	if text = strings.TrimSpace(text); text == "" || strings.Contains(text, ":") {
		return text
	} else if strings.Contains(text, "@") {
		return "sip:" + text
	}
	return "sip:" + text + "@" + s.site.Domain
}

// definition is an alias as one service defines it.
type definition struct {
	settings.Alias
	service org.Service
}

// definitions returns the aliases of this installation's own organisation, by ID.
func (s *Service) definitions(ctx context.Context) (map[string][]definition, error) {
	all := map[string][]definition{}
	for _, service := range org.Services {
		k := kind.Of(service, kind.ServiceConfig)
		view, err := s.document(ctx, serviceKey(k, ""))
		if err != nil {
			return nil, err
		}
		for _, a := range settings.Aliases(k, view.Doc) {
			all[a.ID] = append(all[a.ID], definition{a, service})
		}
	}
	return all, nil
}

// describeAlias has the settings of the first service, and the users of all.
func describeAlias(id string, definitions []definition) (api.FunctionalAlias, error) {
	if len(definitions) == 0 {
		return api.FunctionalAlias{}, refusal.NotFound.Errorf("there is no functional alias %.200q", id)
	}
	alias := api.FunctionalAlias{ID: id, FunctionalAliasChange: definitions[0].Settings()}
	services, users := []org.Service{}, []string{}
	for _, d := range definitions {
		services, users = append(services, d.service), append(users, d.Users()...)
	}
	slices.Sort(users)
	alias.Services, alias.Users = &services, new(slices.Compact(users))
	return alias, nil
}

func (s *Service) aliasResource(id string) resource[api.FunctionalAlias] {
	r := resource[api.FunctionalAlias]{cms: s, path: below(aliasesPath, id), read: func(ctx context.Context) (api.FunctionalAlias, error) {
		all, err := s.definitions(ctx)
		if err != nil {
			return api.FunctionalAlias{}, err
		}
		return describeAlias(id, all[id])
	}}
	for _, service := range org.Services {
		r.documents = append(r.documents, serviceKey(kind.Of(service, kind.ServiceConfig), ""))
	}
	return r
}

func (s *Service) listAliases(ctx context.Context, _ admin.Call, in *listing) (*admin.Body[api.Page[api.FunctionalAlias]], error) {
	all, err := s.definitions(ctx)
	if err != nil {
		return nil, err
	}
	return page(ctx, in.Paging, slices.Collect(maps.Keys(all)), func(_ context.Context, id string) (api.FunctionalAlias, error) {
		return describeAlias(id, all[id])
	})
}

func (s *Service) getAlias(ctx context.Context, _ admin.Call, in *struct {
	ID string `path:"id"`
}) (*admin.Tagged[api.FunctionalAlias], error) {
	return s.aliasResource(s.aliasID(in.ID)).get(ctx)
}

func (s *Service) createAlias(ctx context.Context, call admin.Call, in *admin.Body[api.FunctionalAlias]) (*created[api.FunctionalAlias], error) {
	id, change := s.aliasID(in.Body.ID), in.Body.FunctionalAliasChange
	return s.aliasResource(id).create(ctx, call, func(tx *db.Tx) error {
		return s.writeAlias(ctx, tx, id, *cmp.Or(change.Services, &org.Services), change)
	})
}

func (s *Service) patchAlias(ctx context.Context, call admin.Call, in *struct {
	ID string `path:"id"`
	admin.IfMatch
	Body api.FunctionalAliasChange
}) (*admin.Tagged[api.FunctionalAlias], error) {
	return s.aliasResource(s.aliasID(in.ID)).change(ctx, call, in.IfMatch, func(tx *db.Tx, now api.FunctionalAlias) error {
		had, wanted := *now.Services, *cmp.Or(in.Body.Services, now.Services)
		// A service that gets the alias starts from how the others have it.
		if err := s.writeAlias(ctx, tx, now.ID, without(wanted, had), now.FunctionalAliasChange); err != nil {
			return err
		}
		if err := s.writeAlias(ctx, tx, now.ID, wanted, in.Body); err != nil {
			return err
		}
		return s.removeAlias(ctx, tx, now.ID, without(had, wanted))
	})
}

func (s *Service) deleteAlias(ctx context.Context, call admin.Call, in *struct {
	ID string `path:"id"`
	admin.IfMatch
}) (*admin.None, error) {
	return nil, s.aliasResource(s.aliasID(in.ID)).apply(ctx, call, in.IfMatch, func(tx *db.Tx, now api.FunctionalAlias) error {
		return s.removeAlias(ctx, tx, now.ID, *now.Services)
	})
}

type holderWrite struct {
	ID   string `path:"id"`
	User string `path:"user" doc:"An ID or a user name"`
	admin.IfMatch
}

func (s *Service) holdAlias(holds bool) func(context.Context, admin.Call, *holderWrite) (*admin.None, error) {
	return func(ctx context.Context, call admin.Call, in *holderWrite) (*admin.None, error) {
		return nil, s.aliasResource(s.aliasID(in.ID)).apply(ctx, call, in.IfMatch, func(tx *db.Tx, now api.FunctionalAlias) error {
			users, err := s.identities(ctx, []string{in.User})
			if err != nil {
				return err
			}
			return s.amendOwnServices(ctx, tx, *now.Services, func(k *kind.Kind, doc *xmltree.Document) (*xmltree.Document, error) {
				user := users[0].For(k.Service)
				if user == "" {
					return doc, nil
				}
				return settings.WriteHolder(k, doc, user, func(alias string, before bool) bool {
					return alias == now.ID && holds || alias != now.ID && before
				})
			})
		})
	}
}

func (s *Service) amendOwnServices(ctx context.Context, tx *db.Tx, services []org.Service, edit func(*kind.Kind, *xmltree.Document) (*xmltree.Document, error)) error {
	for _, service := range org.Services {
		if k := kind.Of(service, kind.ServiceConfig); slices.Contains(services, service) {
			if err := s.amend(ctx, tx, serviceKey(k, ""), func(doc *xmltree.Document) (*xmltree.Document, error) { return edit(k, doc) }); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Service) writeAlias(ctx context.Context, tx *db.Tx, id string, services []org.Service, change api.FunctionalAliasChange) (err error) {
	var users []org.IDs
	named := change.Users != nil && len(services) > 0
	if named {
		if users, err = s.identities(ctx, *change.Users); err != nil {
			return err
		}
	}
	return s.amendOwnServices(ctx, tx, services, func(k *kind.Kind, doc *xmltree.Document) (*xmltree.Document, error) {
		if ids := []string{}; named {
			for _, u := range users {
				if u.For(k.Service) != "" {
					ids = append(ids, u.For(k.Service))
				}
			}
			change.Users = &ids
		}
		return settings.WriteAlias(k, doc, id, change)
	})
}

func (s *Service) removeAlias(ctx context.Context, tx *db.Tx, id string, services []org.Service) error {
	return s.amendOwnServices(ctx, tx, services, func(k *kind.Kind, doc *xmltree.Document) (*xmltree.Document, error) {
		return settings.RemoveAlias(k, doc, id)
	})
}

// identities returns the IDs of users given by name or by one ID. An ID that no
// account has, such as a visitor's, counts for all services.
func (s *Service) identities(ctx context.Context, users []string) (all []org.IDs, err error) {
	var names []string
	for _, user := range users {
		if !strings.Contains(user, ":") {
			names = append(names, user)
		} else if !rules.IsURI(user) {
			return nil, refusal.Invalid.Errorf("%.80q is neither an ID nor a user name", user).In("users")
		} else if u, err := s.config.Users.UserByID(ctx, user); err != nil {
			return nil, err
		} else if u != nil {
			all = append(all, u.IDs)
		} else {
			all = append(all, org.SameID(user))
		}
	}
	if len(names) == 0 {
		return all, nil
	}
	named, err := s.config.FindUsers(ctx, names...)
	if err != nil {
		return nil, err
	}
	for i, u := range named {
		if u == nil {
			return nil, refusal.Invalid.Errorf("there is no user %.80q", names[i]).In("users")
		}
		all = append(all, u.IDs)
	}
	return all, nil
}
