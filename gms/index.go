package gms

import (
	"cmp"
	"context"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// The index answers what the documents could only answer all together: which
// group lies at a URI of the users tree (its home), and which groups list an ID.

func (s *Service) setUpIndex() {
	s.homeOf = db.NewCache(s.db, db.CacheConfig[xcap.Key]{Name: "group-home", MaxBytes: 8 << 20,
		Load: func(ctx context.Context, id string) (xcap.Key, error) { return selectHome(ctx, s.db, id) }})
	s.groupAt = db.NewCache(s.db, db.CacheConfig[string]{Name: "group-at", MaxBytes: 8 << 20,
		Load: func(ctx context.Context, id string) (string, error) {
			part := strings.Split(id, "\t")
			return selectGroupAt(ctx, s.db, xcap.Key{XUI: part[0], Dir: part[1], Name: part[2]})
		}})
	s.homes = db.NewCache(s.db, db.CacheConfig[[]xcap.Key]{Name: "group-homes",
		Load: func(ctx context.Context, _ string) ([]xcap.Key, error) {
			return collect(ctx, s.db, pgx.RowToStructByPos[xcap.Key],
				`SELECT $1::text, xui, dir, name FROM groups ORDER BY xui, dir, name`, groupAUID)
		}})
	s.memberships = db.NewCache(s.db, db.CacheConfig[[]listing]{Name: "memberships", MaxBytes: 96 << 20,
		Load: s.loadListings, Size: func(all []listing) int { return 128 * len(all) }})
	s.names = db.NewCache(s.db, db.CacheConfig[*string]{Name: "group-name", MaxBytes: 16 << 20, Load: s.loadName})
}

func collect[T any](ctx context.Context, q db.Querier, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	rows, err := q.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, scan)
}

func isHome(key xcap.Key) bool {
	for _, part := range [...]string{key.XUI, key.Dir, key.Name} {
		if len(part) > store.MaxKeyPart || !db.IsText(part) || strings.ContainsAny(part, "\t\r\n") {
			return false
		}
	}
	return key.XUI != "" && key.Name != ""
}

func homeID(key xcap.Key) string { return key.XUI + "\t" + key.Dir + "\t" + key.Name }

func selectHome(ctx context.Context, q db.Querier, id string) (xcap.Key, error) {
	home := xcap.Key{AUID: groupAUID}
	err := q.QueryRow(ctx, `SELECT xui, dir, name FROM groups WHERE id = $1`, id).Scan(&home.XUI, &home.Dir, &home.Name)
	return home, noRows(err)
}

func selectGroupAt(ctx context.Context, q db.Querier, home xcap.Key) (id string, err error) {
	err = q.QueryRow(ctx, `SELECT id FROM groups WHERE xui = $1 AND dir = $2 AND name = $3`, home.XUI, home.Dir, home.Name).Scan(&id)
	return id, noRows(err)
}

// Home returns a group's URI in the users tree, or fails with [xcap.ErrNotFound].
func (s *Service) Home(ctx context.Context, id string) (xcap.Key, error) {
	if !groupdoc.IsID(id) {
		return xcap.Key{}, xcap.ErrNotFound
	}
	home, err := s.homeOf.Get(ctx, id)
	if home.XUI == "" {
		return xcap.Key{}, cmp.Or(err, error(xcap.ErrNotFound))
	}
	return home, nil
}

// defaultHome is where a group lies whose creator chose no place.
func (s *Service) defaultHome(ctx context.Context, tx *db.Tx, id string) (xcap.Key, error) {
	home := xcap.Key{AUID: groupAUID, XUI: s.config.PSI, Name: id}
	there, err := selectGroupAt(ctx, tx, home)
	if there != "" {
		home.Name = randomName() + ".xml"
	}
	return home, err
}

func (s *Service) touchHome(tx *db.Tx, id string, home xcap.Key) {
	s.homeOf.Touch(tx, id)
	s.groupAt.Touch(tx, homeID(home))
	s.homes.Touch(tx, "")
}

// indexGroup keeps the group's row. old is nil on creation and g on deletion.
func (s *Service) indexGroup(ctx context.Context, tx *db.Tx, id string, old, g *groupdoc.Group) (err error) {
	if old == nil || g == nil || old.DisplayName != g.DisplayName {
		s.names.Touch(tx, id)
	}
	switch home := intentOf(ctx).home; {
	case g == nil:
		if home, err = selectHome(ctx, tx, id); err != nil {
			return err
		}
		s.touchHome(tx, id, home)
		tx.Queue(`DELETE FROM groups WHERE id = $1`, id)
	case old == nil:
		if home.XUI == "" {
			if home, err = s.defaultHome(ctx, tx, id); err != nil {
				return err
			}
		}
		s.touchHome(tx, id, home)
		_, err = tx.Exec(ctx, `INSERT INTO groups VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, NULL)`,
			id, home.XUI, home.Dir, home.Name, g.DisplayName, fold(g.DisplayName), int16(g.Services), len(g.Entries), g.Protected(), g.Constituents())
		if db.Violates(err, "groups_home") {
			return db.ErrRetry
		}
	case rowOf(old) != rowOf(g):
		tx.Queue(`UPDATE groups SET display_name = $2, folded_name = $3, services = $4, member_count = $5, protected = $6,
			regrouped_into = NULLIF($7, '') WHERE id = $1`,
			id, g.DisplayName, fold(g.DisplayName), int16(g.Services), len(g.Entries), g.Protected(), g.Mark().Temporary())
	}
	return err
}

// groupRow is what can change in a group's row.
type groupRow struct {
	name, regroupedInto string
	services            groupdoc.Services
	members             int
	protected           bool
}

func rowOf(g *groupdoc.Group) groupRow {
	return groupRow{g.DisplayName, g.Mark().Temporary(), g.Services, len(g.Entries), g.Protected()}
}

// indexMembers writes only the rows that differ, and reports whether an ID has left.
func (s *Service) indexMembers(tx *db.Tx, id string, old, g *groupdoc.Group) (somebodyLeft bool) {
	var left, added, put []string
	var services []int16
	for member := range old.Members() {
		if _, stays := g.Member(member); !stays {
			left = append(left, member)
			s.memberships.Touch(tx, member)
		}
	}
	for member, now := range g.Members() {
		before, known := old.Member(member)
		if !known {
			added = append(added, member)
		}
		if !known || before != now {
			put, services = append(put, member), append(services, int16(now))
			s.memberships.Touch(tx, member)
		}
	}
	if len(left) > 0 {
		tx.Queue(`DELETE FROM group_members WHERE group_id = $1 AND member_id = ANY($2)`, id, left)
	}
	if len(added) > 0 {
		lockMembers(tx, added)
	}
	if len(put) > 0 {
		tx.Queue(`INSERT INTO group_members SELECT unnest($2::text[]), $1, unnest($3::smallint[])
			ON CONFLICT (member_id, group_id) DO UPDATE SET services = excluded.services`, id, put, services)
	}
	return len(left) > 0
}

// lockMembers makes adding a member and disabling that user take turns. Were
// they to overlap, the user could get a key that nobody then replaces. The
// update changes no row, but locks each.
func lockMembers(tx *db.Tx, ids []string) {
	tx.Queue(`INSERT INTO group_member_locks SELECT DISTINCT unnest($1::text[]) ORDER BY 1
		ON CONFLICT (member_id) DO UPDATE SET member_id = excluded.member_id WHERE false`, ids)
}

// listing is one group that lists an ID. The group's name is cached apart, so
// that renaming it costs no query for each member.
type listing struct {
	group    string
	services []org.Service
}

func (s *Service) loadListings(ctx context.Context, id string) ([]listing, error) {
	return collect(ctx, s.db, func(row pgx.CollectableRow) (l listing, err error) {
		var services int16
		err = row.Scan(&l.group, &services)
		l.services = groupdoc.Services(services).List()
		return l, err
	}, `SELECT group_id, services FROM group_members WHERE member_id = $1 ORDER BY group_id`, id)
}

func (s *Service) listings(ctx context.Context, id string) ([]listing, error) {
	if !groupdoc.IsID(id) {
		return nil, nil
	}
	return s.memberships.Get(ctx, id)
}

// loadName returns nil if there is no such group.
func (s *Service) loadName(ctx context.Context, id string) (name *string, err error) {
	err = s.db.QueryRow(ctx, `SELECT display_name FROM groups WHERE id = $1`, id).Scan(&name)
	return name, noRows(err)
}

// Memberships returns the groups that list an MC service ID, in the order of their IDs.
func (s *Service) Memberships(ctx context.Context, id string) ([]org.Membership, error) {
	listings, err := s.listings(ctx, id)
	if err != nil {
		return nil, err
	}
	memberships := make([]org.Membership, 0, len(listings))
	for _, l := range listings {
		name, err := s.names.Get(ctx, l.group)
		if err != nil {
			return nil, err
		}
		if name != nil { // or else it is being deleted
			memberships = append(memberships, org.Membership{GroupID: l.group, DisplayName: *name, Services: l.services})
		}
	}
	return memberships, nil
}

// memberID returns the ID under which c is a member of one of the groups, or "".
// An ID that is used for one of the group's services comes first.
func (s *Service) memberID(ctx context.Context, c *auth.Caller, groups []string) (found string, err error) {
	for _, id := range c.IDs.Distinct() {
		listings, err := s.listings(ctx, id)
		if err != nil {
			return "", err
		}
		for _, l := range listings {
			for _, group := range groups {
				if l.group == group && len(l.services) > 0 {
					return id, nil
				} else if l.group == group && found == "" {
					found = id
				}
			}
		}
	}
	return found, nil
}
