package idms

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
)

// exposure warns if one of the account's IDs was disabled, deleted or replaced
// in a key period that is still running. Identity keys cannot be recalled, so
// the radio that had them can open whatever is encrypted to that ID until then.
func (s *Service) exposure(ctx context.Context, a *Account) (*api.Exposure, error) {
	rows, err := s.db.Query(ctx, `SELECT id, at FROM exposed_ids WHERE id = ANY($1) ORDER BY id`, a.IDs.Distinct())
	if err != nil {
		return nil, err
	}
	exposed, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
		ID string
		At time.Time
	}])
	if err != nil {
		return nil, err
	}
	var e api.Exposure
	for _, x := range exposed {
		until := s.config.KeysExpire(ctx, x.At)
		if until.After(s.now()) {
			e.IDs = append(e.IDs, x.ID)
		}
		if until.After(e.Until) {
			e.Until = until.UTC()
		}
	}
	if len(e.IDs) == 0 {
		return nil, nil
	}
	if e.SuggestedID, err = s.unusedID(ctx, a.Username); err != nil {
		return nil, err
	}
	e.Warning = fmt.Sprintf("A lost or former radio may hold the identity keys of %s until %s. "+
		"If the ID is used before then, that radio can open any key sent to it that it overhears. "+
		"To be safe, give the user a new ID, such as %s.", strings.Join(e.IDs, " and "), e.Until.Format("2006-01-02 15:04 MST"), e.SuggestedID)
	return &e, nil
}

// unusedID returns an ID that nobody has or had.
func (s *Service) unusedID(ctx context.Context, username string) (string, error) {
	for n := 2; ; n++ {
		id := org.DefaultID(username+"-"+strconv.Itoa(n), s.config.Domain)
		var used bool
		err := s.db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM service_ids WHERE id = $1) OR EXISTS (SELECT FROM exposed_ids WHERE id = $1)`, id).Scan(&used)
		if err != nil || !used && !slices.Contains(s.config.ReservedIDs, id) {
			return id, err
		}
	}
}
