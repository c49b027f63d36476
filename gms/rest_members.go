package gms

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// A member's ETag is that of the group.
func (s *Service) addMemberRoutes(a *admin.API) {
	const members, member = "/groups/{id}/members", "/groups/{id}/members/{member}"
	admin.Handle(a, groupOp(http.MethodGet, members, "list-members", "List a group's members"), s.listMembers)
	admin.Handle(a, groupOp(http.MethodPatch, members, "change-members", "Add, change and remove many members"), s.patchMembers)
	admin.Handle(a, groupOp(http.MethodGet, member, "get-member", "Show a member"), s.getMember)
	admin.Handle(a, groupOp(http.MethodPut, member, "put-member", "Add a member, or change the fields given"), s.putMember)
	admin.Handle(a, groupOp(http.MethodDelete, member, "remove-member", "Remove a member, which replaces the group's key"), s.deleteMember)
}

// memberNamed returns the ID that an administrator means by an ID, the name before
// its @, or a user name. It prefers one that g lists; g may be nil. What names no
// user is taken as written, since members need not be this system's.
func (s *Service) memberNamed(ctx context.Context, g *groupdoc.Group, name string) (string, error) {
	written := s.expand(name)
	for _, id := range slices.Compact([]string{written, org.Reescape(written)}) {
		if _, listed := g.Member(id); listed {
			return id, nil
		}
		if user, err := s.config.Users.UserByID(ctx, id); err != nil || user != nil {
			return id, err
		}
	}
	if written == "" || strings.Contains(name, ":") {
		return written, nil
	}
	users, err := s.config.FindUsers(ctx, name)
	if err != nil || users[0] == nil {
		return written, err
	}
	ids := users[0].IDs.Distinct()
	if len(ids) == 0 {
		return "", refusal.Invalid.Errorf("the user %s has no MC service ID", users[0].Username)
	}
	return ids[max(0, slices.IndexFunc(ids, func(id string) bool { _, listed := g.Member(id); return listed }))], nil
}

// complete expands the IDs of members, and gives those who are users and are new
// to g their names and their IDs for the other services. g may be nil.
func (s *Service) complete(ctx context.Context, g *groupdoc.Group, members []api.Member) (err error) {
	for i := range members {
		m := &members[i]
		if m.ID, err = s.memberNamed(ctx, g, m.ID); err != nil {
			return err
		}
		if _, listed := g.Member(m.ID); listed || !groupdoc.IsID(m.ID) {
			continue
		}
		user, err := s.config.Users.UserByID(ctx, m.ID)
		if err != nil {
			return err
		}
		if user == nil {
			continue
		}
		if m.ID = user.IDs.Distinct()[0]; user.DisplayName != "" {
			m.DisplayName = cmp.Or(m.DisplayName, &user.DisplayName)
		}
		if user.IDs.MCVideo != "" {
			m.MCVideoID = cmp.Or(m.MCVideoID, &user.IDs.MCVideo)
		}
		if user.IDs.MCData != "" {
			m.MCDataID = cmp.Or(m.MCDataID, &user.IDs.MCData)
		}
	}
	return nil
}

// withServiceIDs gives the members the IDs for the services that a group has gained.
func (s *Service) withServiceIDs(ctx context.Context, g *groupdoc.Group) (*xmltree.Document, error) {
	members := make([]api.Member, len(g.Entries))
	for i := range g.Entries {
		members[i].ID = g.Entries[i].ID
	}
	if err := s.complete(ctx, nil, members); err != nil {
		return nil, err
	}
	for i, e := range g.Entries {
		m := &members[i]
		if m.ID, m.DisplayName = e.ID, nil; e.VideoID != "" {
			m.MCVideoID = nil
		}
		if e.DataID != "" {
			m.MCDataID = nil
		}
	}
	doc, _, err := g.WithMembers(api.MemberChanges{Put: members}, nil)
	return doc, err
}

func (s *Service) listMembers(ctx context.Context, _ admin.Call, in *struct {
	ID string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	admin.Paging
}) (*admin.Tagged[api.Page[api.Member]], error) {
	g, view, err := s.find(ctx, s.expand(in.ID))
	if err != nil {
		return nil, err
	}
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	search := fold(in.Search)
	var found []*groupdoc.Entry
	for i := range g.Entries {
		e := &g.Entries[i]
		if e.ID > after && (search == "" || strings.Contains(fold(e.ID), search) || strings.Contains(fold(e.DisplayName()), search)) {
			found = append(found, e)
		}
	}
	slices.SortFunc(found, func(a, b *groupdoc.Entry) int { return strings.Compare(a.ID, b.ID) })
	var members []api.Member
	for _, e := range found[:min(len(found), in.Limit+1)] {
		members = append(members, e.Member())
	}
	return admin.Tag(view.ETag, admin.Page(in.Paging, members, func(m api.Member) string { return m.ID }).Body), nil
}

func noMember(g *groupdoc.Group, id string) error {
	return refusal.NotFound.Errorf("%.200s is not a member of %s", id, g.ID)
}

func (s *Service) getMember(ctx context.Context, _ admin.Call, in *struct {
	ID     string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	Member string `path:"member" maxLength:"512" doc:"An MC service ID, the name before its @, or a user name"`
}) (*admin.Tagged[api.Member], error) {
	g, view, err := s.find(ctx, s.expand(in.ID))
	if err != nil {
		return nil, err
	}
	id, err := s.memberNamed(ctx, g, in.Member)
	e := g.Entry(id)
	if e == nil {
		return nil, cmp.Or(err, noMember(g, id))
	}
	return admin.Tag(view.ETag, e.Member()), nil
}

// changeMembers is [Service.ChangeMembers] for the API. It completes changes.Put in place.
func (s *Service) changeMembers(ctx context.Context, call admin.Call, id string, condition admin.IfMatch,
	changes api.MemberChanges, unset []string) (g *groupdoc.Group, etag string, counts api.MemberCounts, err error) {
	// Users are looked up before the group is locked.
	if g, _, err = s.find(ctx, id); err == nil {
		err = s.complete(ctx, g, changes.Put)
	}
	for i := 0; i < len(changes.Remove) && err == nil; i++ {
		changes.Remove[i], err = s.memberNamed(ctx, g, changes.Remove[i])
	}
	if err != nil {
		return nil, "", counts, err
	}
	g, etag, err = s.write(ctx, call, id, condition, func(g *groupdoc.Group) (doc *xmltree.Document, err error) {
		doc, counts, err = g.WithMembers(changes, unset)
		return doc, err
	})
	return g, etag, counts, err
}

func (s *Service) patchMembers(ctx context.Context, call admin.Call, in *struct {
	ID string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	admin.IfMatch
	Body api.MemberChanges
}) (*admin.Tagged[api.MemberCounts], error) {
	_, etag, counts, err := s.changeMembers(ctx, call, s.expand(in.ID), in.IfMatch, in.Body, nil)
	return admin.Tag(etag, counts), err
}

func (s *Service) putMember(ctx context.Context, call admin.Call, in *struct {
	ID     string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	Member string `path:"member" maxLength:"512" doc:"An MC service ID, the name before its @, or a user name"`
	admin.IfMatch
	Body *api.MemberEdit
}) (*admin.Tagged[api.Member], error) {
	edit := cmp.Or(in.Body, &api.MemberEdit{})
	if edit.ID != "" {
		inBody, err := s.memberNamed(ctx, nil, edit.ID)
		if err != nil {
			return nil, err
		}
		if inPath, err := s.memberNamed(ctx, nil, in.Member); inPath != inBody {
			return nil, cmp.Or(err, error(refusal.Invalid.Errorf("the body names another member than the path").In("id")))
		}
	}
	put := []api.Member{{ID: in.Member, MemberSettings: edit.MemberSettings}}
	g, etag, _, err := s.changeMembers(ctx, call, s.expand(in.ID), in.IfMatch, api.MemberChanges{Put: put}, edit.Unset)
	if err != nil {
		return nil, err
	}
	if e := g.Entry(put[0].ID); e != nil { // it is not found by an ID that the request has cleared
		put[0] = e.Member()
	}
	return admin.Tag(etag, put[0]), nil
}

type newVersion struct {
	ETag string `header:"ETag" doc:"The group's version, for If-Match"`
}

func (s *Service) deleteMember(ctx context.Context, call admin.Call, in *struct {
	ID     string `path:"id" maxLength:"512" doc:"The group ID, or the name before its @"`
	Member string `path:"member" maxLength:"512" doc:"An MC service ID, the name before its @, or a user name"`
	admin.IfMatch
}) (*newVersion, error) {
	g, _, err := s.find(ctx, s.expand(in.ID))
	if err != nil {
		return nil, err
	}
	id, err := s.memberNamed(ctx, g, in.Member)
	if err != nil {
		return nil, err
	}
	_, etag, err := s.write(ctx, call, s.expand(in.ID), in.IfMatch, func(g *groupdoc.Group) (*xmltree.Document, error) {
		if g.Entry(id) == nil {
			return nil, noMember(g, id)
		}
		doc, _, err := g.WithMembers(api.MemberChanges{Remove: []string{id}}, nil)
		return doc, err
	})
	return &newVersion{`"` + etag + `"`}, err
}
