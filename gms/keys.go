package gms

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/kms/mikey"
)

const (
	// maxKeys bounds the keys that one group sends: the current one, and the
	// latest of those that overlap or are revoked.
	maxKeys = 4
	// Some radios refuse a key whose activation time, in whole seconds, does not
	// advance. Dating keys back leaves room for a burst of changes, none of
	// whose keys then lies in the future, even by a slow clock.
	backdating = time.Hour
)

// groupKeyRecord is a GMK and its place in the group's life.
type groupKeyRecord struct {
	*mikey.Key
	Reason              string
	Created, Activation time.Time
	Revoked             bool
	// Until is zero for the current key.
	Until time.Time
}

// keyState is all that a group's GKTP document is made of, apart from who is a
// member. It does not change with the list, so adding a member wakes nobody else's keys.
type keyState struct {
	// exists is false for a partner's temporary group too.
	exists        bool
	keys          []groupKeyRecord // the newest first
	regroupedInto string
	// constituents are those of a temporary group; of a partner's, only ours.
	constituents []string
}

func keyLabel(group string, id mikey.KeyID) string { return "gmk " + id.String() + " " + group }

func (s *Service) loadKeys(ctx context.Context, id string) (*keyState, error) {
	state := &keyState{}
	if !groupdoc.IsID(id) {
		return state, nil
	}
	// One statement, so that a group is never seen without its key.
	rows, err := s.db.Query(ctx, `
		SELECT g.id IS NOT NULL, coalesce(g.regrouped_into, ''),
			coalesce(g.constituents, ARRAY(SELECT id FROM groups WHERE regrouped_into = $1 ORDER BY 1)),
			k.key_id, k.secret, coalesce(k.reason, ''), k.created, k.activation, coalesce(k.revoked, false), k.until
		FROM (SELECT) one LEFT JOIN groups g ON g.id = $1 LEFT JOIN group_keys k ON k.group_id = $1
		ORDER BY k.serial DESC`, id)
	if err != nil {
		return nil, err
	}
	var (
		k                          groupKeyRecord
		keyID                      *int32
		sealed                     []byte
		created, activation, until *time.Time
	)
	_, err = pgx.ForEachRow(rows, []any{&state.exists, &state.regroupedInto, &state.constituents,
		&keyID, &sealed, &k.Reason, &created, &activation, &k.Revoked, &until}, func() (err error) {
		if keyID == nil {
			return nil
		}
		if k.Created, k.Activation, k.Until = *created, *activation, (time.Time{}); until != nil {
			k.Until = *until
		}
		k.Key, err = s.openKey(id, mikey.KeyID(*keyID), sealed)
		state.keys = append(state.keys, k)
		return err
	})
	if err != nil {
		return nil, err
	}
	// Whoever gets these keys reads the rights afterwards. After this Sync, the
	// caches know of the removal that made a key necessary.
	return state, s.db.Sync(ctx)
}

func (s *Service) openKey(group string, id mikey.KeyID, sealed []byte) (*mikey.Key, error) {
	secret, err := s.config.Seal.Open(keyLabel(group, id), sealed)
	if err != nil {
		return nil, err
	}
	if len(secret) < mikey.KeySize {
		return nil, errors.New("a stored group key is too short")
	}
	return mikey.NewKey(id, secret[:mikey.KeySize], secret[mikey.KeySize:])
}

// insertKey reports false if the key's ID is in use.
func (s *Service) insertKey(ctx context.Context, tx *db.Tx, group string, k groupKeyRecord, received bool) (bool, error) {
	var until *time.Time
	if !k.Until.IsZero() {
		until = &k.Until
	}
	s.keys.Touch(tx, group)
	tag, err := tx.Exec(ctx, `INSERT INTO group_keys VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT DO NOTHING`,
		group, int32(k.ID()), s.config.Seal.Seal(keyLabel(group, k.ID()), append(k.Secret(), k.RAND()...)),
		received, k.Reason, k.Created, k.Activation, k.Revoked, until)
	return tag.RowsAffected() == 1, err
}

func (s *Service) dropKeys(tx *db.Tx, group string) {
	tx.Queue(`DELETE FROM group_keys WHERE group_id = $1`, group)
	s.keys.Touch(tx, group)
}

// cause is why a key is replaced.
type cause struct {
	reason string
	// compromised keys get no overlap.
	compromised bool
}

// newKey gives a locked group a new key, if it is protected.
func (s *Service) newKey(ctx context.Context, tx *db.Tx, g *groupdoc.Group, why cause) error {
	if !g.Protected() {
		return nil
	}
	now := s.config.Now()
	k := groupKeyRecord{Reason: why.reason, Created: now, Activation: now.Add(-backdating).Truncate(time.Second)}
	var last *time.Time
	if err := tx.QueryRow(ctx, `SELECT max(activation) FROM group_keys WHERE group_id = $1`, g.ID).Scan(&last); err != nil {
		return err
	}
	if last != nil {
		if !k.Activation.After(*last) {
			if k.Activation = last.Add(time.Second); k.Activation.After(now) {
				k.Activation = *last
			}
		}
		if s.config.KeyOverlap > 0 && !why.compromised {
			tx.Queue(`UPDATE group_keys SET until = $2 WHERE group_id = $1 AND until IS NULL`, g.ID, now.Add(s.config.KeyOverlap))
		} else {
			s.withdraw(tx, g.ID, now, true)
		}
		tx.Queue(`DELETE FROM group_keys WHERE group_id = $1 AND serial IN
			(SELECT serial FROM group_keys WHERE group_id = $1 ORDER BY serial DESC OFFSET $2)`, g.ID, maxKeys-1)
	}
	for stored := false; !stored; { // a radio finds a key by its ID alone
		var err error
		k.Key = mikey.GenerateKey(mikey.GMK)
		if stored, err = s.insertKey(ctx, tx, g.ID, k, false); err != nil {
			return err
		}
	}
	action := "rekey"
	if last == nil {
		action = "create"
	}
	tx.Audit(db.Event{Kind: db.KindKey, Subject: g.ID, Action: action, Detail: "group key " + k.ID().String() + ": " + why.reason})
	return nil
}

// withdraw ends all of a group's keys, or only those whose time is up.
func (s *Service) withdraw(tx *db.Tx, group string, now time.Time, all bool) {
	if s.config.KeyRevocation > 0 {
		tx.Queue(`UPDATE group_keys SET revoked = true, until = $4 WHERE group_id = $1 AND NOT revoked AND ($3 OR until <= $2)`,
			group, now, all, now.Add(s.config.KeyRevocation))
		all = false
	}
	tx.Queue(`DELETE FROM group_keys WHERE group_id = $1 AND ($3 OR until <= $2)`, group, now, all)
	s.keys.Touch(tx, group)
}

// rekey replaces the key of a locked group, and that of its temporary group,
// which the same people know.
func (s *Service) rekey(ctx context.Context, tx *db.Tx, g *groupdoc.Group, why cause) error {
	if err := s.newKey(ctx, tx, g, why); err != nil {
		return err
	}
	id := g.Mark().Temporary()
	if id == "" {
		return nil
	}
	temporary, err := s.lock(ctx, tx, id)
	switch {
	case err != nil:
		return err
	case temporary == nil:
		return s.owe(ctx, tx, request{kind: requestRekey, temporary: id, constituent: g.ID}, 0)
	}
	why.reason += " (" + g.ID + ")"
	return s.newKey(ctx, tx, temporary, why)
}

func (s *Service) rekeyByID(ctx context.Context, tx *db.Tx, id string, why cause) error {
	g, err := s.lock(ctx, tx, id)
	switch {
	case err != nil:
		return err
	case g == nil:
		return noGroup(id)
	}
	return s.rekey(ctx, tx, g, why)
}

// ageKeys replaces the keys that are too old, and ends overlaps and revocations.
func (s *Service) ageKeys(ctx context.Context) error {
	now, tooOld := s.config.Now(), time.Time{}
	if s.config.KeyAge > 0 {
		tooOld = now.Add(-s.config.KeyAge)
	}
	due, err := collect(ctx, s.db, pgx.RowTo[string],
		`SELECT DISTINCT group_id FROM group_keys WHERE NOT received AND (until <= $1 OR until IS NULL AND created <= $2)`, now, tooOld)
	for _, id := range due {
		err = errors.Join(err, s.db.Write(ctx, db.System, func(tx *db.Tx) error {
			g, err := s.lock(ctx, tx, id)
			if g == nil {
				return err
			}
			s.withdraw(tx, id, now, false)
			var old bool // another run may have been here first
			if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM group_keys WHERE group_id = $1 AND until IS NULL AND created <= $2)`,
				id, tooOld).Scan(&old); err != nil || !old {
				return err
			}
			return s.rekey(ctx, tx, g, cause{reason: "the key reached its greatest age"})
		}))
	}
	return err
}
