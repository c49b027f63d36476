package cms

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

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
