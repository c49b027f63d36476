package roster

import (
	"context"
	"slices"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// page is how many accounts are read at a time.
const page = 5000

// eachPage calls visit with all accounts, in the order of their names.
func (s *Service) eachPage(ctx context.Context, q db.Querier, visit func([]*idms.Account) error) error {
	for after := ""; ; {
		accounts, err := s.config.IdMS.AccountsAfter(ctx, q, after, page)
		if err != nil || len(accounts) == 0 {
			return err
		}
		if err := visit(accounts); err != nil {
			return err
		}
		after = accounts[len(accounts)-1].Username
	}
}

func idsOf(accounts []*idms.Account) []org.IDs {
	ids := make([]org.IDs, len(accounts))
	for i, a := range accounts {
		ids[i] = a.IDs
	}
	return ids
}

// membershipsOf returns for each user the IDs of the groups that list any of their IDs, in order.
func (s *Service) membershipsOf(ctx context.Context, q db.Querier, users []org.IDs) ([][]string, error) {
	var ids []string
	for _, u := range users {
		ids = append(ids, u.Distinct()...)
	}
	byID, err := s.config.GMS.GroupsOf(ctx, q, ids, nil)
	groups := make([][]string, len(users))
	for i, u := range users {
		groups[i] = slices.Concat(byID[u.MCPTT], byID[u.MCVideo], byID[u.MCData])
		slices.Sort(groups[i])
		groups[i] = slices.Compact(groups[i])
	}
	return groups, err
}
