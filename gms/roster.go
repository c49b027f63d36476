package gms

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// These work within the caller's transaction, for the import and the sample
// organisation. They take members as given, and look no user up. Each call on a
// group costs one pass over its document, so make one call for each group.

func noGroup(id string) error { return refusal.NotFound.Errorf("there is no group %.200s", id) }

// CreateGroup creates a group with its members, and returns its ID.
func (s *Service) CreateGroup(ctx context.Context, tx *db.Tx, group api.NewGroup) (id string, err error) {
	doc, err := s.newDocument(ctx, tx, group.ID, group.GroupSettings)
	if err == nil {
		doc, _, err = groupdoc.Read(doc).WithMembers(api.MemberChanges{Put: group.Members}, nil)
	}
	if err == nil {
		_, err = s.create(ctx, tx, doc, intent{})
	}
	if err != nil {
		return "", err
	}
	return groupdoc.ID(doc), nil
}

// newDocument makes a group's document under the ID that was asked for, or else
// under a free one that resembles its name.
func (s *Service) newDocument(ctx context.Context, q db.Querier, id string, settings api.GroupSettings) (*xmltree.Document, error) {
	if id = s.expand(id); id != "" {
		if !s.isOurs(id) {
			return nil, refusal.Invalid.Errorf("%.200q is no group ID of this system, which look like sip:NAME@%s", id, s.config.Domain).In("id")
		}
		if home, err := selectHome(ctx, q, id); err != nil {
			return nil, err
		} else if home.XUI != "" {
			return nil, refusal.Conflict.Errorf("the group %s exists already", id).In("id")
		}
		return groupdoc.New(id, settings)
	}
	var candidates []string
	if settings.DisplayName != nil && slug(*settings.DisplayName) != "" {
		name := slug(*settings.DisplayName)
		candidates = append(candidates, s.expand(name))
		for n := 2; n < 10; n++ {
			candidates = append(candidates, s.expand(name+"-"+strconv.Itoa(n)))
		}
	}
	free, err := collect(ctx, q, pgx.RowTo[string], `SELECT c.id FROM unnest($1::text[]) WITH ORDINALITY c (id, n)
		WHERE NOT EXISTS (SELECT FROM groups WHERE id = c.id) AND NOT EXISTS (SELECT FROM partner_requests WHERE temporary_id = c.id)
		ORDER BY n`, candidates)
	if err != nil {
		return nil, err
	}
	for _, id := range free { // a group with a user's ID would confuse the servers that route calls
		if user, err := s.config.Users.UserByID(ctx, id); err != nil {
			return nil, err
		} else if user == nil && id != s.config.PSI {
			return groupdoc.New(id, settings)
		}
	}
	return groupdoc.New(s.expand("g-"+randomName()), settings)
}

// ChangeMembers adds, changes and removes members of one group. What is already
// so is no change, and however many leave there is one new key.
func (s *Service) ChangeMembers(ctx context.Context, tx *db.Tx, id string, changes api.MemberChanges) (counts api.MemberCounts, err error) {
	_, err = s.edit(ctx, tx, id, func(g *groupdoc.Group, _ string) (doc *xmltree.Document, err error) {
		doc, counts, err = g.WithMembers(changes, nil)
		return doc, err
	})
	return counts, err
}

// AllGroups returns every group, in the order of their IDs.
func (s *Service) AllGroups(ctx context.Context, q db.Querier) ([]api.GroupSummary, error) {
	return collect(ctx, q, scanSummary, selectSummaries+` ORDER BY id`)
}

// GroupsOf returns, by member ID, the IDs of their groups in order. It covers
// the given members, and the members of the given groups in those groups.
func (s *Service) GroupsOf(ctx context.Context, q db.Querier, members, groups []string) (map[string][]string, error) {
	rows, err := q.Query(ctx, `SELECT member_id, group_id FROM group_members JOIN unnest($1::text[]) m (id) ON member_id = m.id
		UNION SELECT member_id, group_id FROM group_members JOIN unnest($2::text[]) g (id) ON group_id = g.id
		ORDER BY 1, 2`, members, groups)
	if err != nil {
		return nil, err
	}
	found := map[string][]string{}
	var member, group string
	_, err = pgx.ForEachRow(rows, []any{&member, &group}, func() error {
		found[member] = append(found[member], group)
		return nil
	})
	return found, err
}
