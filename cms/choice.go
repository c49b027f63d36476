package cms

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/cms/internal/builtin"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap/xmltree"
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

const maxAliasLength = 255

// apply edits c, and says for the audit trail what that changed.
func (c *choice) apply(change api.UserProfileChange) (changed []string, err error) {
	first, others := "", []string{}
	if len(c.templates) > 0 {
		first, others = c.templates[0], c.templates[1:]
	}
	if change.Template != nil && *change.Template != first {
		first = *change.Template
		changed = append(changed, "template "+cmp.Or(first, "by default"))
	}
	if change.OtherTemplates != nil && !slices.Equal(*change.OtherTemplates, others) {
		others = *change.OtherTemplates
		changed = append(changed, "other templates ["+strings.Join(others, " ")+"]")
	}
	c.templates = append([]string{first}, others...)

	if change.Aliases != nil && !slices.Equal(trimmed(*change.Aliases), c.aliases) {
		c.aliases = trimmed(*change.Aliases)
		changed = append(changed, "aliases ["+strings.Join(c.aliases, "; ")+"]")
	}
	for _, alias := range c.aliases {
		if !xmltree.IsText(alias) || utf8.RuneCountInString(alias) > maxAliasLength {
			return nil, refusal.Invalid.Errorf("an alias is text of at most %d characters", maxAliasLength).In("aliases")
		}
	}

	before := admin.ETagOf(c.settings)
	touched, err := settings.Merge(&c.settings, change.Settings, change.Inherit)
	if admin.ETagOf(c.settings) != before {
		changed = append(changed, touched...)
	}
	return changed, err
}

// trimmed returns those texts that are not blank, without the space around them.
func trimmed(texts []string) (kept []string) {
	for _, text := range texts {
		if text = strings.TrimSpace(text); text != "" {
			kept = append(kept, text)
		}
	}
	return kept
}
