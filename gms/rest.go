package gms

import (
	"context"
	"errors"
	"net/http"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// AddRoutes adds the GMS's part of the administration API.
func (s *Service) AddRoutes(a *admin.API) {
	admin.Handle(a, groupOp(http.MethodGet, "/groups", "list-groups", "List groups"), s.listGroups)
	admin.Handle(a, creating(groupOp(http.MethodPost, "/groups", "create-group", "Create a group")), s.postGroup)
	admin.Handle(a, groupOp(http.MethodGet, "/groups/{id}", "get-group", "Show a group"), s.getGroup)
	admin.Handle(a, groupOp(http.MethodPatch, "/groups/{id}", "change-group", "Change a group's settings"), s.patchGroup)
	admin.Handle(a, groupOp(http.MethodDelete, "/groups/{id}", "delete-group", "Delete a group"), s.deleteGroup)

	admin.Handle(a, groupOp(http.MethodGet, "/temporary-groups", "list-temporary-groups", "List our temporary groups"), s.listTemporary)
	admin.Handle(a, creating(groupOp(http.MethodPost, "/temporary-groups", "form-temporary-group", "Patch groups together")), s.postTemporary)
	admin.Handle(a, groupOp(http.MethodDelete, "/temporary-groups/{id}", "tear-down-temporary-group", "Tear a temporary group down"), s.deleteTemporary)
	admin.Handle(a, groupOp(http.MethodDelete, "/groups/{id}/regrouping", "leave-temporary-group",
		"Take a group out of a partner's temporary group"), s.deleteRegrouping)

	s.addMemberRoutes(a)
	s.addKeyRoutes(a)
	s.addPartnerRoutes(a)
}

func groupOp(method, path, id, summary string) admin.Op {
	return admin.Op{Method: method, Path: path, ID: id, Summary: summary, Tag: "Groups",
		Access: admin.Dispatchers, MaxBody: store.DefaultMaxDocument}
}

func creating(op admin.Op) admin.Op {
	op.Status = http.StatusCreated
	return op
}

type groupInput struct {
	ID string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
}

type groupWrite struct {
	ID string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	admin.IfMatch
}

// find is [Service.group] for the API.
func (s *Service) find(ctx context.Context, id string) (*groupdoc.Group, *xcap.View, error) {
	g, view, err := s.group(ctx, id)
	if errors.Is(err, xcap.ErrNotFound) {
		err = noGroup(id)
	}
	return g, view, err
}

// write edits a group if the request's condition holds, and returns the result.
func (s *Service) write(ctx context.Context, call admin.Call, id string, condition admin.IfMatch,
	edit func(*groupdoc.Group) (*xmltree.Document, error)) (g *groupdoc.Group, etag string, err error) {
	var doc *xmltree.Document
	err = s.db.Write(ctx, call.By, func(tx *db.Tx) (err error) {
		if err := s.lockConstituents(ctx, tx, id); err != nil {
			return err
		}
		etag, err = s.edit(ctx, tx, id, func(g *groupdoc.Group, etag string) (_ *xmltree.Document, err error) {
			if err := condition.Check(etag); err != nil {
				return nil, err
			}
			doc, err = edit(g)
			return doc, err
		})
		return err
	})
	if err != nil {
		return nil, "", err
	}
	return s.model(id, doc), etag, nil
}

func present(g *groupdoc.Group, etag string, withMembers bool) *admin.Tagged[api.Group] {
	out := api.Group{
		ID: g.ID, GroupSettings: g.Settings(), Document: groupKey(g.ID).String(), MemberCount: len(g.Entries),
		Regrouping: api.Regrouping{Constituents: g.Constituents(), RegroupedInto: g.Mark().Temporary()},
	}
	if withMembers {
		out.Members = make([]api.Member, len(g.Entries))
		for i := range g.Entries {
			out.Members[i] = g.Entries[i].Member()
		}
	}
	return admin.Tag(etag, out)
}

type summaries = admin.Body[api.Page[api.GroupSummary]]

func (s *Service) listGroups(ctx context.Context, _ admin.Call, in *struct {
	admin.Paging
	Member string `query:"member" maxLength:"512" doc:"Only the groups of this member: an MC service ID, the name before its @, or a user name"`
}) (*summaries, error) {
	if in.Member != "" {
		id, err := s.memberNamed(ctx, nil, in.Member)
		if err != nil {
			return nil, err
		}
		ids := []string{id}
		if user, err := s.config.Users.UserByID(ctx, id); err != nil {
			return nil, err
		} else if user != nil {
			ids = user.IDs.Distinct()
		}
		return s.summaries(ctx, in.Paging, `id IN (SELECT group_id FROM group_members WHERE member_id = ANY($4))`, ids)
	}
	return s.summaries(ctx, in.Paging, `true`)
}

func (s *Service) listTemporary(ctx context.Context, _ admin.Call, in *admin.Paging) (*summaries, error) {
	return s.summaries(ctx, *in, `constituents IS NOT NULL`)
}

const selectSummaries = `SELECT id, display_name, services, member_count, protected, constituents, coalesce(regrouped_into, '') FROM groups`

func scanSummary(row pgx.CollectableRow) (g api.GroupSummary, err error) {
	var services int16
	err = row.Scan(&g.ID, &g.DisplayName, &services, &g.MemberCount, &g.Protected, &g.Constituents, &g.RegroupedInto)
	g.Services = groupdoc.Services(services).Names()
	return g, err
}

func (s *Service) summaries(ctx context.Context, paging admin.Paging, where string, args ...any) (*summaries, error) {
	after, err := paging.After()
	if err != nil {
		return nil, err
	}
	groups, err := collect(ctx, s.db, scanSummary, selectSummaries+`
		WHERE id > $1 AND (strpos(lower(id), $2) > 0 OR strpos(folded_name, $2) > 0) AND `+where+` ORDER BY id LIMIT $3`,
		append([]any{after, fold(paging.Search), paging.Limit + 1}, args...)...)
	return admin.Page(paging, groups, func(g api.GroupSummary) string { return g.ID }), err
}

func (s *Service) postGroup(ctx context.Context, call admin.Call, in *admin.Body[api.NewGroup]) (out *admin.Tagged[api.Group], err error) {
	if err := s.complete(ctx, nil, in.Body.Members); err != nil {
		return nil, err
	}
	err = s.db.Write(ctx, call.By, func(tx *db.Tx) error {
		id, err := s.CreateGroup(ctx, tx, in.Body)
		if err != nil {
			return err
		}
		view, err := s.store.Lock(ctx, tx, groupKey(id))
		if err == nil {
			out = present(groupdoc.Read(view.Doc), view.ETag, true)
		}
		return err
	})
	return out, err
}

func (s *Service) getGroup(ctx context.Context, _ admin.Call, in *struct {
	ID      string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	Members bool   `query:"members" default:"true" doc:"Whether to list the members"`
}) (*admin.Tagged[api.Group], error) {
	g, view, err := s.find(ctx, s.expand(in.ID))
	if err != nil {
		return nil, err
	}
	return present(g, view.ETag, in.Members), nil
}

func (s *Service) patchGroup(ctx context.Context, call admin.Call, in *struct {
	ID string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	admin.IfMatch
	Body api.GroupEdit
}) (*admin.Tagged[api.Group], error) {
	g, etag, err := s.write(ctx, call, s.expand(in.ID), in.IfMatch, func(g *groupdoc.Group) (*xmltree.Document, error) {
		doc, err := g.WithSettings(in.Body)
		if err != nil || in.Body.Services == nil {
			return doc, err
		}
		if next := groupdoc.Read(doc); next.Services&^g.Services != 0 {
			return s.withServiceIDs(ctx, next)
		}
		return doc, nil
	})
	if err != nil {
		return nil, err
	}
	return present(g, etag, false), nil
}

func (s *Service) deleteGroup(ctx context.Context, call admin.Call, in *groupWrite) (*admin.None, error) {
	return nil, s.delete(ctx, call, in, func(g *groupdoc.Group) error {
		if into := g.Mark().Temporary(); into != "" {
			return refusal.Conflict.Errorf("%s is part of the temporary group %s; tear that down first", g.ID, into)
		}
		return nil
	})
}

func (s *Service) deleteTemporary(ctx context.Context, call admin.Call, in *groupWrite) (*admin.None, error) {
	return nil, s.delete(ctx, call, in, func(g *groupdoc.Group) error {
		if !g.IsTemporary() {
			return refusal.NotFound.Errorf("%s is not a temporary group", g.ID)
		}
		return nil
	})
}

func (s *Service) delete(ctx context.Context, call admin.Call, in *groupWrite, check func(*groupdoc.Group) error) error {
	id := s.expand(in.ID)
	_, _, err := s.write(ctx, call, id, in.IfMatch, func(g *groupdoc.Group) (*xmltree.Document, error) { return nil, check(g) })
	if err == nil {
		s.sendRequests(ctx, id)
	}
	return err
}

// deleteRegrouping is the way out when a partner is gone for good, or its patch is unwanted.
func (s *Service) deleteRegrouping(ctx context.Context, call admin.Call, in *groupWrite) (*admin.None, error) {
	_, _, err := s.write(intent{regrouping: true}.in(ctx), call, s.expand(in.ID), in.IfMatch, func(g *groupdoc.Group) (*xmltree.Document, error) {
		into := g.Mark().Temporary()
		if into == "" {
			return nil, refusal.NotFound.Errorf("%s is not part of a temporary group", g.ID)
		}
		if s.isOurs(into) {
			return nil, refusal.Conflict.Errorf("%s is a temporary group of this system; tear it down instead", into)
		}
		return g.WithoutMark()
	})
	return nil, err
}

func (s *Service) postTemporary(ctx context.Context, call admin.Call, in *admin.Body[api.NewTemporaryGroup]) (*admin.Tagged[api.Group], error) {
	for i, id := range in.Body.Constituents {
		in.Body.Constituents[i] = s.expand(id)
	}
	doc, err := s.newDocument(ctx, s.db, in.Body.ID, in.Body.GroupSettings)
	if err == nil {
		doc, err = groupdoc.Read(doc).AsTemporary(in.Body.Constituents)
	}
	if err != nil {
		return nil, err
	}
	etag, err := s.form(ctx, call.Caller, call.By, doc, xcap.Key{})
	if errors.Is(err, xcap.ErrForbidden) { // in GMOP that is the answer to whatever stands in the way
		return nil, refusal.Conflict.Errorf("%v", err).In("constituents")
	} else if err != nil {
		return nil, err
	}
	return present(groupdoc.Read(doc), etag, true), nil
}
