package cms

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/cms/internal/builtin"
	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// choice is what an administrator has chosen for one user. For most it is empty.
type choice struct {
	// templates are those of profiles 1 and on. The first may be empty, for the default.
	templates []string
	aliases   []string
	settings  api.ProfileSettings
	// version differs whenever aliases or settings do.
	version string
}

func (c choice) templatesOf(u *org.User) []string {
	if len(c.templates) > 0 && c.templates[0] != "" {
		return c.templates
	}
	first := builtin.Responder
	if slices.Contains(u.Roles, org.Dispatcher) {
		first = builtin.Dispatcher
	}
	return append([]string{first}, c.templates[min(1, len(c.templates)):]...)
}

const indexCacheBytes = 64 << 20

func (s *Service) openCaches() {
	d := s.store.DB
	s.choices = db.NewCache(d, db.CacheConfig[choice]{
		Name: "profile-choice", MaxBytes: indexCacheBytes,
		Load: func(ctx context.Context, subject string) (choice, error) { return loadChoice(ctx, d, subject) },
		Size: func(c choice) int { return 200 + 3*len(c.version) },
	})
	s.masters = db.NewCache(d, db.CacheConfig[*device.Index]{
		Name: "masters", MaxBytes: 4 * indexCacheBytes, Load: s.loadMasters, Size: (*device.Index).Size,
	})
	s.defaultProfiles = db.NewCache(d, db.CacheConfig[[]profileRef]{
		Name: "default-profiles", MaxBytes: indexCacheBytes, Load: s.loadDefaultProfiles,
	})
}

func loadChoice(ctx context.Context, q db.Querier, subject string) (c choice, err error) {
	var raw []byte
	err = q.QueryRow(ctx, `SELECT templates, aliases, settings FROM cms_users WHERE subject = $1`, subject).Scan(&c.templates, &c.aliases, &raw)
	if errors.Is(err, pgx.ErrNoRows) {
		return c, nil
	} else if err != nil {
		return c, err
	}
	c.version = string(inputs(raw).add("").count(len(c.aliases)).add(c.aliases...))
	return c, json.Unmarshal(raw, &c.settings)
}

func (s *Service) saveChoice(tx *db.Tx, u *org.User, c choice) {
	tx.Queue(`INSERT INTO cms_users VALUES ($1, $2, coalesce($3::text[], '{}'), coalesce($4::text[], '{}'), $5)
		ON CONFLICT (subject) DO UPDATE SET templates = excluded.templates, aliases = excluded.aliases, settings = excluded.settings`,
		u.Subject, u.Username, c.templates, c.aliases, c.settings)
	s.choices.Touch(tx, u.Subject)
}

// Assignment puts a user on a profile template. An empty Template is the
// default: responder, or dispatcher for those with that role.
type Assignment struct {
	User     *org.User
	Template string
}

// Assign puts users, whom tx has locked or created, on templates, and returns
// how many that changed. It writes no profile, and the number of its statements
// does not grow with the users, audit events aside. An unknown template is a
// [refusal.Invalid]; if a user comes twice, the last counts.
func (s *Service) Assign(ctx context.Context, tx *db.Tx, assignments ...Assignment) (changed int, err error) {
	bySubject, used := map[string]Assignment{}, map[string]bool{}
	for _, a := range assignments {
		bySubject[a.User.Subject] = a
		if a.Template != "" {
			used[a.Template] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(used)) {
		if err := s.lockTemplate(ctx, tx, name); err != nil {
			return 0, err
		}
	}
	subjects := slices.Sorted(maps.Keys(bySubject))
	before, err := s.Assigned(ctx, tx, subjects...)
	if err != nil {
		return 0, err
	}
	subjects = slices.DeleteFunc(subjects, func(subject string) bool { return before[subject] == bySubject[subject].Template })
	var usernames, templates []string
	for _, subject := range subjects {
		a := bySubject[subject]
		usernames, templates = append(usernames, a.User.Username), append(templates, a.Template)
		s.choices.Touch(tx, subject)
		tx.Audit(db.Event{Kind: db.KindUser, Subject: a.User.Username, Action: "configure", Detail: "template " + cmp.Or(a.Template, "by default")})
	}
	if len(subjects) > 0 {
		tx.Queue(`INSERT INTO cms_users AS u (subject, username, templates)
			SELECT subject, username, ARRAY[template] FROM unnest($1::text[], $2::text[], $3::text[]) AS a (subject, username, template)
			ON CONFLICT (subject) DO UPDATE SET templates = excluded.templates || u.templates[2:]`, subjects, usernames, templates)
	}
	return len(subjects), nil
}

// Assigned returns the templates that users were put on, by their subjects.
// Those who have the default are left out.
func (s *Service) Assigned(ctx context.Context, q db.Querier, subjects ...string) (map[string]string, error) {
	rows, err := q.Query(ctx, `SELECT subject, templates[1] FROM cms_users WHERE subject = ANY($1) AND templates[1] <> ''`, subjects)
	if err != nil {
		return nil, err
	}
	assigned := map[string]string{}
	var subject, template string
	_, err = pgx.ForEachRow(rows, []any{&subject, &template}, func() error {
		assigned[subject] = template
		return nil
	})
	return assigned, err
}
