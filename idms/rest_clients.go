package idms

import (
	"context"
	"net/http"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
)

func (s *Service) addClientRoutes(a *admin.API) {
	const tag, one = "Clients", "/clients/{id}"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/clients", ID: "list-clients", Tag: tag, Summary: "List OAuth clients"}, s.listClients)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/clients", ID: "create-client", Tag: tag, Summary: "Register a client", Status: http.StatusCreated}, s.postClient)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-client", Tag: tag, Summary: "Read a client"}, s.getClient)
	admin.Handle(a, admin.Op{Method: http.MethodPatch, Path: one, ID: "change-client", Tag: tag, Summary: "Change a client"}, s.patchClient)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-client", Tag: tag, Summary: "Delete a client",
		Description: "Ends every log-in made through it."}, s.removeClient)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: one + "/tokens", ID: "create-server-token", Tag: tag, Status: http.StatusCreated,
		Summary: "Make a long-lived token", Description: "For a server that can only be given a fixed string. It can be revoked at any time."}, s.postServerToken)
}

func (c *client) output(secret string) *admin.Tagged[api.Client] {
	return admin.Tag(etag(c.subject, c.version), c.view(secret))
}

func (s *Service) listClients(ctx context.Context, _ admin.Call, in *admin.Paging) (*admin.Body[api.Page[api.Client]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	found, err := queryClients(ctx, s.db, `WHERE id > $1 AND concat_ws(' ', name, id COLLATE "default", service_id) ILIKE $2 ORDER BY id LIMIT $3`, after, in.Like(), in.Limit+1)
	return admin.Page(*in, views(found, func(c *client) api.Client { return c.view("") }), func(c api.Client) string { return c.ID }), err
}

func (s *Service) postClient(ctx context.Context, call admin.Call, in *admin.Body[api.NewClient]) (*created[api.Client], error) {
	c, secret, err := s.newClient(ctx, in.Body)
	if err == nil {
		err = s.db.Write(ctx, call.By, func(tx *db.Tx) error { return s.saveClient(ctx, tx, nil, c) })
	}
	if err != nil {
		return nil, err
	}
	return createdAt(s, "/clients/", c.id, c.output(secret)), nil
}

func (s *Service) getClient(ctx context.Context, _ admin.Call, in *struct {
	ID string `path:"id"`
}) (*admin.Tagged[api.Client], error) {
	c, err := findClient(ctx, s.db, in.ID, "")
	if err != nil {
		return nil, err
	}
	return c.output(""), nil
}

type clientWrite struct {
	ID string `path:"id"`
	admin.IfMatch
}

// writeClient runs work on a locked client that meets the request's condition.
func (s *Service) writeClient(ctx context.Context, call admin.Call, in clientWrite, work func(*db.Tx, *client) error) error {
	return s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		c, err := lockClient(ctx, tx, in.ID)
		if err != nil {
			return err
		}
		if err := in.Check(etag(c.subject, c.version)); err != nil {
			return err
		}
		return work(tx, c)
	})
}

func (s *Service) patchClient(ctx context.Context, call admin.Call, in *struct {
	ID string `path:"id"`
	admin.IfMatch
	Body api.ClientPatch
}) (_ *admin.Tagged[api.Client], err error) {
	p := in.Body
	var hash *string
	var generated string
	if p.Secret != nil {
		made, secret, err := s.hashSecret(ctx, *p.Secret)
		if err != nil {
			return nil, err
		}
		hash, generated = &made, secret
	}
	var c client
	err = s.writeClient(ctx, call, clientWrite{in.ID, in.IfMatch}, func(tx *db.Tx, old *client) (err error) {
		c = *old
		set(&c.name, p.Name)
		set(&c.secretHash, hash)
		set(&c.redirectURIs, p.RedirectURIs)
		set(&c.serviceID, p.ServiceID)
		set(&c.roles, p.Roles)
		set(&c.legacyScopes, p.LegacyScopes)
		set(&c.disabled, p.Disabled)
		if c.scopes, err = parseScopeNames(p.Scopes, c.scopes); err != nil {
			return err
		}
		return s.saveClient(ctx, tx, old, &c)
	})
	if err != nil {
		return nil, err
	}
	return c.output(generated), nil
}

func (s *Service) removeClient(ctx context.Context, call admin.Call, in *clientWrite) (*admin.None, error) {
	return nil, s.writeClient(ctx, call, *in, func(tx *db.Tx, c *client) error { return s.deleteClient(ctx, tx, c) })
}

func (s *Service) postServerToken(ctx context.Context, call admin.Call, in *struct {
	ID   string `path:"id"`
	Body api.NewServerToken
}) (*admin.Body[api.ServerToken], error) {
	out := &admin.Body[api.ServerToken]{}
	return out, s.writeClient(ctx, call, clientWrite{ID: in.ID}, func(tx *db.Tx, c *client) (err error) {
		out.Body, err = s.mintServerToken(ctx, tx, c, in.Body)
		return err
	})
}
