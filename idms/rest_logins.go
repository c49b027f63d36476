package idms

import (
	"context"
	"net/http"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/refusal"
)

type loginPage = admin.Body[api.Page[api.Login]]

// loginOwner is something that has log-ins: it finds the value of the column that marks them.
type loginOwner struct {
	column string
	find   func(ctx context.Context, name string) (string, error)
}

func (s *Service) addLoginRoutes(a *admin.API) {
	users := loginOwner{"subject", func(ctx context.Context, username string) (string, error) {
		a, err := findAccount(ctx, s.db, username)
		if err != nil {
			return "", err
		}
		return a.Subject, nil
	}}
	clients := loginOwner{"subject", func(ctx context.Context, id string) (string, error) {
		c, err := findClient(ctx, s.db, id, "")
		if err != nil {
			return "", err
		}
		return c.subject, nil
	}}
	issuers := loginOwner{"issuer", func(ctx context.Context, name string) (string, error) {
		_, err := s.findIssuer(ctx, name)
		return name, err
	}}

	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/users/{username}/logins", ID: "list-logins", Tag: "Users", Summary: "List a user's log-ins"},
		func(ctx context.Context, _ admin.Call, in *struct {
			Username string `path:"username"`
			admin.Paging
		}) (*loginPage, error) {
			return s.listLogins(ctx, users, in.Username, in.Paging)
		})
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: "/users/{username}/logins/{login}", ID: "revoke-login", Tag: "Users",
		Summary: "Revoke one device's log-in", Description: "Its tokens fail and its subscriptions end. It keeps the keys that it has."},
		func(ctx context.Context, call admin.Call, in *struct {
			Username string `path:"username"`
			Login    string `path:"login"`
		}) (*admin.None, error) {
			return nil, s.revokeLogin(ctx, call, users, in.Username, in.Login)
		})
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/clients/{id}/tokens", ID: "list-server-tokens", Tag: "Clients",
		Summary: "List a client's own tokens", Description: "Those that it got with its secret are one entry, of the kind client."},
		func(ctx context.Context, _ admin.Call, in *struct {
			ID string `path:"id"`
			admin.Paging
		}) (*loginPage, error) {
			return s.listLogins(ctx, clients, in.ID, in.Paging)
		})
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: "/clients/{id}/tokens/{login}", ID: "revoke-server-token", Tag: "Clients", Summary: "Revoke a client's token"},
		func(ctx context.Context, call admin.Call, in *struct {
			ID    string `path:"id"`
			Login string `path:"login"`
		}) (*admin.None, error) {
			return nil, s.revokeLogin(ctx, call, clients, in.ID, in.Login)
		})
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/issuers/{name}/logins", ID: "list-issuer-logins", Tag: issuersTag,
		Summary: "List the log-ins that an issuer vouched for", Description: "A partner's visitors have their ID as the label."},
		func(ctx context.Context, _ admin.Call, in *struct {
			Name string `path:"name"`
			admin.Paging
		}) (*loginPage, error) {
			return s.listLogins(ctx, issuers, in.Name, in.Paging)
		})
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: "/issuers/{name}/logins/{login}", ID: "revoke-issuer-login", Tag: issuersTag, Summary: "Revoke one of those log-ins"},
		func(ctx context.Context, call admin.Call, in *struct {
			Name  string `path:"name"`
			Login string `path:"login"`
		}) (*admin.None, error) {
			return nil, s.revokeLogin(ctx, call, issuers, in.Name, in.Login)
		})
}

// listLogins has the newest first. It leaves out those whose code is not redeemed yet.
func (s *Service) listLogins(ctx context.Context, owner loginOwner, name string, paging admin.Paging) (*loginPage, error) {
	key, err := owner.find(ctx, name)
	if err != nil {
		return nil, err
	}
	after, err := paging.After()
	if err != nil {
		return nil, err
	}
	found, err := queryLogins(ctx, s.db, `WHERE `+owner.column+` = $1 AND ($2 = '' OR id < $2) AND expires > $3
		AND (code IS NULL OR family IS NOT NULL) AND concat_ws(' ', label, source, client_id) ILIKE $4 ORDER BY id DESC LIMIT $5`,
		key, after, s.now(), paging.Like(), paging.Limit+1)
	return admin.Page(paging, views(found, (*login).view), func(l api.Login) string { return l.ID }), err
}

func (s *Service) revokeLogin(ctx context.Context, call admin.Call, owner loginOwner, name, id string) error {
	key, err := owner.find(ctx, name)
	if err != nil {
		return err
	}
	found, err := queryLogins(ctx, s.db, `WHERE `+owner.column+` = $1 AND id = $2`, key, id)
	if err != nil {
		return err
	}
	if len(found) == 0 {
		return refusal.NotFound.Errorf("%s has no log-in %q", name, id)
	}
	return s.endLogin(ctx, call.By, found[0], "revoked")
}
