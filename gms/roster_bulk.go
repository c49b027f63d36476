package gms

import (
	"context"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Rename is a change of a user's display name.
type Rename struct {
	// ID is any of the user's MC service IDs.
	ID       string
	From, To string
}

// RenameMembers does for many members of one group what [Service.UserChanged]
// leaves to an import: a name that was the user's follows, and one that was
// given for this group stays.
func (s *Service) RenameMembers(ctx context.Context, tx *db.Tx, id string, renames []Rename) error {
	_, err := s.edit(ctx, tx, id, func(g *groupdoc.Group, _ string) (*xmltree.Document, error) {
		var changes api.MemberChanges
		for _, r := range renames {
			if e := g.Entry(r.ID); e != nil && e.DisplayName() == r.From {
				changes.Put = append(changes.Put, api.Member{ID: e.ID, MemberSettings: api.MemberSettings{DisplayName: &r.To}})
			}
		}
		doc, _, err := g.WithMembers(changes, nil)
		return doc, err
	})
	return err
}

type rekeyedKey struct{}

// InBulk returns a context for disabling many users in one attempt at a
// transaction. Each of their groups then gets one new key, not one for each of
// them: nobody can fetch that key before they are all disabled.
func InBulk(ctx context.Context) context.Context {
	return context.WithValue(ctx, rekeyedKey{}, map[string]bool{})
}

// rekeyed returns the groups that have been locked and given that key.
func rekeyed(ctx context.Context) map[string]bool {
	if groups, inBulk := ctx.Value(rekeyedKey{}).(map[string]bool); inBulk {
		return groups
	}
	return map[string]bool{}
}
