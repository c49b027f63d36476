package idms

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

// AccountError is the refusal of one account among several.
type AccountError struct {
	// Index is the account's place among the arguments.
	Index   int
	Refusal *refusal.Error
}

func (e *AccountError) Error() string { return e.Refusal.Error() }

func (e *AccountError) Unwrap() error { return e.Refusal }

// CheckAccounts tidies the accounts and returns every reason why
// [Service.SaveAccounts] would refuse them, at most one for each, in their order.
func (s *Service) CheckAccounts(ctx context.Context, q db.Querier, accounts ...*Account) ([]*AccountError, error) {
	faults := make([]*refusal.Error, len(accounts))
	saved := make(map[string]bool, len(accounts))
	names, ids := map[string]int{}, map[string]int{}
	var newNames, newIDs []string
	for i, a := range accounts {
		saved[a.Subject] = true
		if faults[i] = s.checkAccount(a); faults[i] != nil {
			continue
		}
		name := FoldUsername(a.Username)
		if _, twice := names[name]; twice {
			faults[i] = refusal.Conflict.Errorf("the user %q is given twice", a.Username).In("username")
			continue
		}
		names[name] = i
		if a.stored == nil || a.stored.Username != a.Username {
			newNames = append(newNames, name)
		}
		for _, id := range a.IDs.Distinct() {
			if other, twice := ids[id]; twice {
				faults[i] = a.idTaken(id, "the user "+accounts[other].Username)
				break
			}
			ids[id] = i
			if a.stored == nil || !a.stored.IDs.Has(id) {
				newIDs = append(newIDs, id)
			}
		}
	}

	// The names come last, as the plainer reason when both are taken.
	rows, err := q.Query(ctx, `SELECT 1, i.id, subject, coalesce('the user ' || u.username, 'the client ' || c.id)
		FROM service_ids i LEFT JOIN users u USING (subject) LEFT JOIN clients c USING (subject) WHERE i.id = ANY($1)
		UNION ALL SELECT 2, folded, subject, username FROM users WHERE folded = ANY($2) ORDER BY 1`, newIDs, newNames)
	if err != nil {
		return nil, err
	}
	var part int
	var key, subject, owner string
	_, err = pgx.ForEachRow(rows, []any{&part, &key, &subject, &owner}, func() error {
		switch {
		case part == 1 && !saved[subject]: // otherwise its owner is giving it up
			faults[ids[key]] = accounts[ids[key]].idTaken(key, owner)
		case part == 2 && subject != accounts[names[key]].Subject:
			faults[names[key]] = refusal.Conflict.Errorf("there is a user %q already", owner).In("username")
		}
		return nil
	})
	var all []*AccountError
	for i, fault := range faults {
		if fault != nil {
			all = append(all, &AccountError{Index: i, Refusal: fault})
		}
	}
	return all, err
}

func (a *Account) idTaken(id, owner string) *refusal.Error {
	service := org.Services[slices.IndexFunc(org.Services, func(s org.Service) bool { return a.IDs.For(s) == id })]
	return refusal.Conflict.Errorf("the ID %s belongs to %s", id, owner).In(idField(service))
}

func (s *Service) checkAccount(a *Account) *refusal.Error {
	a.Username, a.DisplayName = tidy(a.Username), tidy(a.DisplayName)
	if err := checkUsername(a.Username); err != nil {
		return err
	}
	if err := checkText("display_name", a.DisplayName, maxName); err != nil {
		return err
	}
	for _, id := range a.IDs.Distinct() {
		if a.stored != nil && a.stored.IDs.Has(id) {
			continue // an ID that was reserved later must not keep its user from being disabled
		}
		taken := a.idTaken(id, "this server")
		if slices.Contains(s.config.ReservedIDs, id) {
			return taken
		}
		if err := checkID(taken.Field, id); err != nil {
			return err
		}
	}
	roles, err := tidyRoles(a.Roles)
	if err == nil {
		a.Roles = roles
	}
	return err
}

// Changes says in words how a differs from the stored account. It is empty if
// saving a would change nothing.
func (a *Account) Changes() []string {
	old := a.stored
	if old == nil {
		return []string{"created"}
	}
	var changes []string
	note := func(what, from, to string) {
		if from != to {
			changes = append(changes, fmt.Sprintf("%s from %q to %q", what, from, to))
		}
	}
	if a.Disabled && !old.Disabled {
		changes = append(changes, "disabled")
	} else if old.Disabled && !a.Disabled {
		changes = append(changes, "enabled")
	}
	note("username", old.Username, a.Username)
	note("display name", old.DisplayName, a.DisplayName)
	note("MCPTT ID", old.IDs.MCPTT, a.IDs.MCPTT)
	note("MCVideo ID", old.IDs.MCVideo, a.IDs.MCVideo)
	note("MCData ID", old.IDs.MCData, a.IDs.MCData)
	note("roles", roleList(old.Roles), roleList(a.Roles))
	if a.passwordHash != old.passwordHash && a.HasPassword() {
		changes = append(changes, "new password")
	} else if a.passwordHash != old.passwordHash {
		changes = append(changes, "password removed")
	}
	return changes
}

func roleList(roles []org.Role) string {
	names := make([]string, len(roles))
	for i, role := range roles {
		names[i] = string(role)
	}
	return strings.Join(names, " ")
}

// SaveAccounts stores new accounts and changed ones, with their audit events and
// the work of [Config.OnUserChange]. Disabling an account or changing its password ends its
// log-ins. A refusal is an [*AccountError]. The number of statements does not
// grow with the number of accounts, audit events and that work aside.
func (s *Service) SaveAccounts(ctx context.Context, tx *db.Tx, accounts ...*Account) error {
	faults, err := s.CheckAccounts(ctx, tx, accounts...)
	if err != nil {
		return err
	}
	if len(faults) > 0 {
		return faults[0]
	}
	var w accountWrite
	for _, a := range accounts {
		if changes := a.Changes(); len(changes) > 0 {
			s.prepare(tx, &w, a, changes)
		}
	}
	if len(w.accounts) == 0 {
		return nil
	}
	if err := s.store(ctx, tx, &w); err != nil {
		if db.Violates(err, "users_by_name") || db.Violates(err, "service_ids_key") {
			return db.ErrRetry // the next attempt will see the other party, and name it
		}
		return err
	}
	for _, a := range w.accounts {
		var before *org.User
		if a.stored != nil {
			before = &a.stored.User
		}
		if err := s.config.OnUserChange(ctx, tx, before, &a.User); err != nil {
			return err
		}
	}
	return nil
}

// accountWrite gathers what a set of changes does to each table.
type accountWrite struct {
	accounts []*Account
	// IDs given up, IDs taken and by whom, and IDs whose keys are no longer safe.
	freed, taken, takers, exposed []string
	// The subjects whose log-ins end, and the log-ins that stay all the same.
	loggedOut, spared []string
	adminLeft         bool
}

func (a *Account) isActiveAdmin() bool { return !a.Disabled && slices.Contains(a.Roles, org.Admin) }

func (s *Service) prepare(tx *db.Tx, w *accountWrite, a *Account, changes []string) {
	w.accounts = append(w.accounts, a)
	event := db.Event{Kind: db.KindUser, Subject: a.Username, Action: "change", Detail: strings.Join(changes, "; ")}
	old := a.stored
	if old == nil {
		old = &Account{}
		event.Action, event.Detail = "create", strings.TrimSpace(strings.Join(a.IDs.Distinct(), " ")+" "+roleList(a.Roles))
	} else if a.Disabled != old.Disabled {
		a.cutoff = s.now().Unix()
		if event.Action = "enable"; a.Disabled {
			event.Action = "disable"
		}
	}
	tx.Audit(event)
	a.version = old.version + 1
	s.touchAccount(tx, a)
	s.touchAccount(tx, old)

	disabling := a.stored != nil && a.Disabled && !old.Disabled
	if disabling {
		w.loggedOut = append(w.loggedOut, a.Subject)
	} else if a.stored != nil && a.passwordHash != old.passwordHash {
		w.loggedOut, w.spared = append(w.loggedOut, a.Subject), append(w.spared, a.spared)
	}
	w.adminLeft = w.adminLeft || old.isActiveAdmin() && !a.isActiveAdmin()
	for _, id := range old.IDs.Distinct() {
		if !a.IDs.Has(id) {
			w.freed = append(w.freed, id)
		}
		if !old.Disabled && (disabling || !a.IDs.Has(id)) {
			w.exposed = append(w.exposed, id)
		}
	}
	for _, id := range a.IDs.Distinct() {
		if !old.IDs.Has(id) {
			w.taken, w.takers = append(w.taken, id), append(w.takers, a.Subject)
		}
	}
}

func (s *Service) touchAccount(tx *db.Tx, a *Account) {
	if a.Subject != "" {
		s.bySubject.Touch(tx, a.Subject)
	}
	for _, id := range a.IDs.Distinct() {
		s.byID.Touch(tx, id)
	}
}

func column[T any](accounts []*Account, get func(*Account) T) []T {
	values := make([]T, len(accounts))
	for i, a := range accounts {
		values[i] = get(a)
	}
	return values
}

func (s *Service) store(ctx context.Context, tx *db.Tx, w *accountWrite) error {
	text := func(get func(*Account) string) []string { return column(w.accounts, get) }
	// An ID's new holder must not be let in by an outside token of its last one.
	tag, err := tx.Exec(ctx, `INSERT INTO users SELECT subject, username, folded, display_name, ptt, video, data,
			string_to_array(roles, ' '), disabled, password_hash,
			greatest(cutoff, (SELECT floor(extract(epoch FROM max(at))) FROM exposed_ids WHERE id IN (ptt, video, data))), search, version
		FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[], $6::text[], $7::text[],
			$8::text[], $9::boolean[], $10::text[], $11::bigint[], $12::text[], $13::bigint[])
			AS a (subject, username, folded, display_name, ptt, video, data, roles, disabled, password_hash, cutoff, search, version)
		ON CONFLICT (subject) DO UPDATE SET
			(username, folded, display_name, mcptt_id, mcvideo_id, mcdata_id, roles, disabled, password_hash, cutoff, search, version) =
			(excluded.username, excluded.folded, excluded.display_name, excluded.mcptt_id, excluded.mcvideo_id, excluded.mcdata_id,
			excluded.roles, excluded.disabled, excluded.password_hash, excluded.cutoff, excluded.search, excluded.version)
			WHERE users.version = excluded.version - 1`,
		text(func(a *Account) string { return a.Subject }),
		text(func(a *Account) string { return a.Username }),
		text(func(a *Account) string { return FoldUsername(a.Username) }),
		text(func(a *Account) string { return a.DisplayName }),
		text(func(a *Account) string { return a.IDs.MCPTT }),
		text(func(a *Account) string { return a.IDs.MCVideo }),
		text(func(a *Account) string { return a.IDs.MCData }),
		text(func(a *Account) string { return roleList(a.Roles) }),
		column(w.accounts, func(a *Account) bool { return a.Disabled }),
		text(func(a *Account) string { return a.passwordHash }),
		column(w.accounts, func(a *Account) int64 { return a.cutoff }),
		text((*Account).searchText),
		column(w.accounts, func(a *Account) int64 { return a.version }))
	if err != nil {
		return err
	}
	if int(tag.RowsAffected()) != len(w.accounts) {
		return errors.New("idms: an account was saved twice, or without being locked")
	}
	return s.storeEffects(ctx, tx, w)
}

func (s *Service) storeEffects(ctx context.Context, tx *db.Tx, w *accountWrite) error {
	tx.Queue(`DELETE FROM service_ids WHERE id = ANY($1)`, w.freed)
	tx.Queue(`INSERT INTO service_ids SELECT * FROM unnest($1::text[], $2::text[])`, w.taken, w.takers)
	tx.Queue(`INSERT INTO exposed_ids SELECT unnest($1::text[]), $2 ON CONFLICT (id) DO UPDATE SET at = excluded.at`, w.exposed, s.now())
	_, err := s.revoke(ctx, tx, `subject = ANY($1) AND id NOT IN (SELECT unnest($2::text[]))`, w.loggedOut, w.spared)
	if err != nil || !w.adminLeft {
		return err
	}
	// Two administrators who remove each other take turns here, and the second sees the first.
	tx.Queue(`SELECT FROM installation WHERE name = 'idms' FOR UPDATE`)
	var remains bool
	err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM users WHERE 'admin' = ANY (roles) AND NOT disabled)`).Scan(&remains)
	if err == nil && !remains {
		return refusal.Conflict.Errorf("this would leave no enabled administrator")
	}
	return err
}

// DeleteAccount removes an account from [Service.LockAccounts], with all that
// disabling it would do.
func (s *Service) DeleteAccount(ctx context.Context, tx *db.Tx, a *Account) error {
	old := a.stored
	w := accountWrite{freed: old.IDs.Distinct(), loggedOut: []string{old.Subject}, adminLeft: old.isActiveAdmin()}
	if !old.Disabled {
		w.exposed = w.freed
	}
	tx.Queue(`DELETE FROM users WHERE subject = $1`, old.Subject)
	tx.Audit(db.Event{Kind: db.KindUser, Subject: old.Username, Action: "delete", Detail: strings.Join(w.freed, " ")})
	s.touchAccount(tx, old)
	if err := s.storeEffects(ctx, tx, &w); err != nil {
		return err
	}
	return s.config.OnUserChange(ctx, tx, &old.User, nil)
}
