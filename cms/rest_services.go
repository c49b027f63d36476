package cms

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const servicesPath = "/service-settings"

func (s *Service) addServiceRoutes(a *admin.API) {
	const tag, one = "Service settings", servicesPath + "/{service}"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: servicesPath, ID: "list-service-settings", Tag: tag,
		Summary: "List the settings of each service and organisation"}, s.listServices)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-service-settings", Tag: tag, Summary: "Read a service's settings"}, s.getService)
	admin.Handle(a, admin.Op{Method: http.MethodPatch, Path: one, ID: "change-service-settings", Tag: tag, Summary: "Change a service's settings"}, s.patchService)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: one, ID: "create-service-settings", Tag: tag,
		Summary: "Give another organisation its own settings", Description: "They start from the built-in ones.", Status: http.StatusCreated}, s.createService)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "reset-service-settings", Tag: tag, Summary: "Bring back a service's first settings",
		Description: "Its functional aliases stay. Another organisation's configuration is deleted whole."}, s.resetService)
}

func (s *Service) serviceResource(service org.Service, organisation string) resource[api.ServiceConfiguration] {
	k := kind.Of(service, kind.ServiceConfig)
	key, path := serviceKey(k, organisation), below(servicesPath, string(service))
	if organisation != "" {
		path += "?organisation=" + url.QueryEscape(organisation)
	}
	return resource[api.ServiceConfiguration]{cms: s, path: path, documents: []xcap.Key{key}, read: func(ctx context.Context) (c api.ServiceConfiguration, err error) {
		view, err := s.document(ctx, key)
		if err != nil {
			return c, err
		} else if view == nil {
			return c, refusal.NotFound.Errorf("the organisation %q has no %s settings of its own", organisation, service)
		}
		return api.ServiceConfiguration{
			Service: service, Organisation: organisation, Edited: view != s.builtIn[key],
			Settings: settings.ReadService(k, view.Doc), Document: key.String(),
		}, nil
	}}
}

func (s *Service) listServices(ctx context.Context, _ admin.Call, in *listing) (*admin.Body[api.Page[api.ServiceConfiguration]], error) {
	var names []string
	for _, service := range org.Services {
		keys, err := s.documents(ctx, xcap.Collection{AUID: kind.Of(service, kind.ServiceConfig).AUID, Tree: xcap.GlobalTree})
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			names = append(names, key.Dir+"\t"+string(service)) // the own organisation sorts first
		}
	}
	return page(ctx, in.Paging, names, func(ctx context.Context, name string) (api.ServiceConfiguration, error) {
		organisation, service, _ := strings.Cut(name, "\t")
		return s.serviceResource(org.Service(service), organisation).read(ctx)
	})
}

func (s *Service) getService(ctx context.Context, _ admin.Call, in *api.ServiceRef) (*admin.Tagged[api.ServiceConfiguration], error) {
	return s.serviceResource(in.Service, in.Organisation).get(ctx)
}

type serviceWrite struct {
	api.ServiceRef
	admin.IfMatch
	Body api.ServiceChange
}

func (s *Service) writeService(ctx context.Context, tx *db.Tx, in *serviceWrite) error {
	k := kind.Of(in.Service, kind.ServiceConfig)
	return s.rewrite(ctx, tx, serviceKey(k, in.Organisation), s.builtIn[serviceKey(k, "")], in.Organisation != "",
		func(doc *xmltree.Document) (*xmltree.Document, error) {
			return settings.WriteService(k, doc, in.Body.Settings)
		})
}

func (s *Service) createService(ctx context.Context, call admin.Call, in *serviceWrite) (*created[api.ServiceConfiguration], error) {
	return s.serviceResource(in.Service, in.Organisation).create(ctx, call, func(tx *db.Tx) error { return s.writeService(ctx, tx, in) })
}

func (s *Service) patchService(ctx context.Context, call admin.Call, in *serviceWrite) (*admin.Tagged[api.ServiceConfiguration], error) {
	return s.serviceResource(in.Service, in.Organisation).change(ctx, call, in.IfMatch, func(tx *db.Tx, _ api.ServiceConfiguration) error {
		return s.writeService(ctx, tx, in)
	})
}

func (s *Service) resetService(ctx context.Context, call admin.Call, in *struct {
	api.ServiceRef
	admin.IfMatch
}) (*admin.None, error) {
	r, k := s.serviceResource(in.Service, in.Organisation), kind.Of(in.Service, kind.ServiceConfig)
	return nil, r.apply(ctx, call, in.IfMatch, func(tx *db.Tx, _ api.ServiceConfiguration) error {
		key := r.documents[0]
		_, err := s.store.Edit(ctx, tx, key, func(stored *xcap.View) (*xmltree.Document, error) {
			if stored == nil || s.builtIn[key] == nil || len(settings.Aliases(k, stored.Doc)) == 0 {
				return nil, nil
			}
			return settings.CopyAliases(stored.Doc, s.builtIn[key].Doc)
		})
		return err
	})
}
