package cms

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// Masters live in administrators' directories (TS 24.484 §7.2.2.1).

// masterDirectory is that of the first administrator. It holds the built-in
// masters and those made by REST, whatever becomes of that account.
func (s *Service) masterDirectory() string { return "sip:admin@" + s.site.Domain }

func (s *Service) defaultMaster(k *kind.Kind) xcap.Key {
	return xcap.Key{AUID: k.AUID, XUI: s.masterDirectory(), Name: k.DefaultName()}
}

// loadMasters puts those with the standard's name for the default first.
func (s *Service) loadMasters(ctx context.Context, auid string) (*device.Index, error) {
	rows, err := s.store.DB.Query(ctx, `SELECT xui, name, selectors FROM cms_masters WHERE auid = $1
		ORDER BY name NOT LIKE 'DEFAULT-%', xui <> $2, xui, name`, auid, s.masterDirectory())
	if err != nil {
		return nil, err
	}
	masters, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (device.Master, error) {
		m := device.Master{Key: xcap.Key{AUID: auid}}
		err := row.Scan(&m.Key.XUI, &m.Key.Name, &m.Selectors)
		return m, err
	})
	return device.NewIndex(masters), err
}

// masterFor returns the best master for a radio.
func (r radios) masterFor(ctx context.Context, id string) (*xcap.View, xcap.Key, error) {
	fallback := r.defaultMaster(r.kind)
	index, err := r.masters.Get(ctx, r.kind.AUID)
	if err != nil {
		return nil, fallback, err
	}
	for _, key := range index.For(id) {
		if master, err := r.stored(ctx, key); master != nil || err != nil {
			return master, key, err
		}
	}
	return r.builtIn[fallback], fallback, nil
}

func (r radios) isMaster(ctx context.Context, key xcap.Key) (bool, error) {
	if key.XUI == r.masterDirectory() {
		return true, nil
	}
	index, err := r.masters.Get(ctx, r.kind.AUID)
	return err == nil && slices.ContainsFunc(index.Masters, func(m device.Master) bool { return m.Key == key }), err
}

func (r radios) relate(ctx context.Context, tx *db.Tx, change *store.Change) error {
	if r.kind == kind.Initial {
		if err := r.relateDefaultProfile(ctx, tx, change); err != nil {
			return err
		}
	}
	key := change.Key
	if _, ofRadio := r.radioOf(key); ofRadio {
		return nil
	}
	switch {
	case change.New == nil:
		tx.Queue(`DELETE FROM cms_masters WHERE auid = $1 AND xui = $2 AND name = $3`, key.AUID, key.XUI, key.Name)
	case change.Old == nil:
		// A file in an ordinary user's directory must not configure everybody's radios.
		u, err := r.config.Users.UserByID(ctx, key.XUI)
		if err != nil || u != nil && key.XUI != r.masterDirectory() && !slices.Contains(u.Roles, org.Admin) {
			return err
		}
		tx.Queue(`INSERT INTO cms_masters VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, // the store retries a lost race
			key.AUID, key.XUI, key.Name, device.Selectors(r.kind, change.New.Root))
	default:
		selectors := device.Selectors(r.kind, change.New.Root)
		if slices.Equal(selectors, device.Selectors(r.kind, change.Old.Root)) {
			return nil // so only the radios that it covers are woken
		}
		tx.Queue(`UPDATE cms_masters SET selectors = $4 WHERE auid = $1 AND xui = $2 AND name = $3`, key.AUID, key.XUI, key.Name, selectors)
	}
	r.masters.Touch(tx, key.AUID)
	return nil
}
