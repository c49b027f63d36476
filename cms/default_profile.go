package cms

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// A default profile is one that an initial configuration names for use before
// log-in (TS 24.484 §7.2.2.7). Anybody may read it, so it is never an account's.

type profileRef struct {
	User  string
	Index int
}

// builtInIndex is that of the profile which a user's first template makes.
const builtInIndex = 1

func (s *Service) builtInDefault() profileRef { return profileRef{s.site.DefaultUser(), builtInIndex} }

func defaultProfileIn(doc *xmltree.Document) (ref profileRef, at *xmltree.Element) {
	if doc != nil {
		at = draft.Find(doc.Root, "Default-user-profile")
	}
	index, _ := draft.Int(draft.Attr(at, "user-profile-index"))
	return profileRef{draft.Attr(at, "User-ID"), index}, at
}

func (s *Service) loadDefaultProfiles(ctx context.Context, _ string) ([]profileRef, error) {
	rows, err := s.store.DB.Query(ctx, `SELECT DISTINCT user_id, profile_index FROM cms_default_profiles ORDER BY 1, 2`)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[profileRef])
}

// mainDefaultProfile returns the one that radios with no master of their own are told of.
func (s *Service) mainDefaultProfile(ctx context.Context) (profileRef, error) {
	master, _, err := radios{s, kind.Initial}.masterFor(ctx, "")
	if err != nil {
		return profileRef{}, err
	}
	ref, _ := defaultProfileIn(master.Doc)
	return ref, nil
}

// publicProfiles returns the indexes of a user's profiles that anybody may read.
func (s *Service) publicProfiles(ctx context.Context, user string) (indexes []int, err error) {
	refs, err := s.defaultProfiles.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	main, err := s.mainDefaultProfile(ctx)
	if err != nil {
		return nil, err
	}
	for _, ref := range append(slices.Clip(refs), main) {
		if ref.User == user && user != "" {
			indexes = append(indexes, ref.Index)
		}
	}
	if indexes == nil {
		return nil, nil
	}
	// An account may have taken the ID since.
	if account, err := s.config.Users.UserByID(ctx, user); account != nil || err != nil {
		return nil, err
	}
	return indexes, nil
}

func (s *Service) relateDefaultProfile(ctx context.Context, tx *db.Tx, change *store.Change) error {
	old, _ := defaultProfileIn(change.Old)
	ref, at := defaultProfileIn(change.New)
	if ref == old {
		return nil
	}
	s.defaultProfiles.Touch(tx, "")
	if at == nil {
		tx.Queue(`DELETE FROM cms_default_profiles WHERE xui = $1 AND name = $2`, change.Key.XUI, change.Key.Name)
		return nil
	}
	tx.Queue(`INSERT INTO cms_default_profiles VALUES ($1, $2, $3, $4)
		ON CONFLICT (xui, name) DO UPDATE SET user_id = $3, profile_index = $4`, change.Key.XUI, change.Key.Name, ref.User, ref.Index)
	phrase, err := s.faultOf(ctx, tx, ref)
	if phrase != "" {
		return xcap.Conflict(xcap.ConstraintFailure, phrase, at)
	}
	return err
}

// faultOf says why a profile cannot be a default one. If it can, its documents
// are locked, so that they cannot be deleted unseen meanwhile.
func (s *Service) faultOf(ctx context.Context, tx *db.Tx, ref profileRef) (phrase string, err error) {
	account, err := s.config.Users.UserByID(ctx, ref.User)
	if err != nil {
		return "", err
	}
	templated := account != nil || ref.User == s.site.DefaultUser()
	some, exists := templated, templated && ref.Index == builtInIndex
	for _, service := range org.Services {
		k := kind.Of(service, kind.UserProfile)
		keys, err := store.Directory(ctx, tx, k.AUID, ref.User)
		if err != nil {
			return "", err
		}
		profile, err := s.store.Lock(ctx, tx, profileKey(k, ref.User, ref.Index))
		if err != nil {
			return "", err
		}
		some, exists = some || len(keys) > 0, exists || profile != nil
	}
	switch {
	case !some:
		return "No MCS User Profile configuration document exists for the user identified by the User-ID attribute", nil
	case !exists:
		return "The user profile index does not identify an MCS User Profile configuration document of that user", nil
	case account != nil:
		return "anybody may read the default profile, so it cannot be that of a user who logs in; name an identity such as " + s.site.DefaultUser(), nil
	}
	return "", nil
}

// checkNotDefault refuses to delete a profile that radios are told to use.
func (s *Service) checkNotDefault(ctx context.Context, tx *db.Tx, ref profileRef) error {
	if ref == s.builtInDefault() {
		return nil // the template takes its place again
	}
	rows, err := tx.Query(ctx, `SELECT $3::text, xui, '', name FROM cms_default_profiles WHERE user_id = $1 AND profile_index = $2 LIMIT 1`,
		ref.User, ref.Index, kind.Initial.AUID)
	if err != nil {
		return err
	}
	namers, err := pgx.CollectRows(rows, pgx.RowToStructByPos[xcap.Key])
	if len(namers) > 0 {
		return constraint("this is the default profile of %s; change that first", namers[0])
	}
	return err
}
