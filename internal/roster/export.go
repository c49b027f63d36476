package roster

import (
	"bytes"
	"cmp"
	"context"
	"strings"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/sheet"
)

// Export returns all users and their memberships, as of one moment, as CSV that
// imports to no change. It has no passwords. The cell "disabled" is empty for
// an enabled user, so that an old export does not bring a lost radio back.
func (s *Service) Export(ctx context.Context, by db.Actor, separator byte) ([]byte, error) {
	if err := s.running.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.running.Release(1)
	var out bytes.Buffer
	err := s.config.DB.Write(ctx, by, func(tx *db.Tx) error {
		tx.Queue(`SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY`)
		out.Reset()
		w := sheet.NewWriter(&out, separator)
		w.Write(string(fieldUsername), string(fieldDisplayName), string(fieldGroups), string(fieldRoles), string(fieldDisabled),
			string(fieldTemplate), string(fieldMCPTTID), string(fieldMCVideoID), string(fieldMCDataID))
		if err := s.eachPage(ctx, tx, func(accounts []*idms.Account) error { return s.exportPage(ctx, tx, w, accounts) }); err != nil {
			return err
		}
		return w.Flush()
	})
	return out.Bytes(), err
}

func (s *Service) exportPage(ctx context.Context, q db.Querier, w *sheet.Writer, accounts []*idms.Account) error {
	memberships, err := s.membershipsOf(ctx, q, idsOf(accounts))
	if err != nil {
		return err
	}
	subjects := make([]string, len(accounts))
	for i, a := range accounts {
		subjects[i] = a.Subject
	}
	templates, err := s.config.CMS.Assigned(ctx, q, subjects...)
	if err != nil {
		return err
	}
	for i, a := range accounts {
		groups := memberships[i]
		for j, id := range groups {
			if strings.ContainsAny(id, groupSeparators) {
				groups[j] = `"` + id + `"`
			}
		}
		disabled := ""
		if a.Disabled {
			disabled = "yes"
		}
		w.Write(a.Username, a.DisplayName, strings.Join(groups, "; "), join(a.Roles, "; "), disabled,
			templates[a.Subject], cmp.Or(a.IDs.MCPTT, none), cmp.Or(a.IDs.MCVideo, none), cmp.Or(a.IDs.MCData, none))
	}
	return nil
}
