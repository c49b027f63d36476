package idms

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/idms/internal/password"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

const maxPasswordBytes = 1024

// Account is a user with their credentials. Get one from [Service.NewAccount] or
// [Service.LockAccounts], edit it, and pass it to [Service.SaveAccounts].
type Account struct {
	org.User

	passwordHash string
	cutoff       int64
	version      int64
	// stored is the account as it was read, or nil for a new one.
	stored *Account
	// spared is the log-in that a change of password does not end.
	spared string
}

// NewAccount returns an account that is not stored yet. It has no password, and
// all three services under the ID sip:<username>@<domain>.
func (s *Service) NewAccount(username string) *Account {
	username = tidy(username)
	return &Account{User: org.User{Subject: rand.Text(), Username: username, IDs: org.SameID(org.DefaultID(username, s.config.Domain))}}
}

// HasPassword reports whether a password is set.
func (a *Account) HasPassword() bool { return a.passwordHash != "" }

// CopyPassword gives a the password of another Account value. Hashing is slow,
// so do it on a value of your own before the transaction, and copy it within.
func (a *Account) CopyPassword(from *Account) { a.passwordHash = from.passwordHash }

// SetPassword gives a a password, or none if it is empty. If a has that password
// already, nothing changes, and its log-ins will stay.
func (s *Service) SetPassword(ctx context.Context, a *Account, password string) error {
	if a.HasPassword() && password != "" {
		if same, err := s.hasher.Matches(ctx, a.passwordHash, password); same || err != nil {
			return busy(err)
		}
	}
	hash, err := s.hashPassword(ctx, "password", password)
	if err == nil {
		a.passwordHash = hash
	}
	return err
}

func (s *Service) hashPassword(ctx context.Context, field, password string) (string, error) {
	if password == "" {
		return "", nil
	}
	if len(password) > maxPasswordBytes {
		return "", refusal.Invalid.Errorf("the %s is longer than %d bytes", field, maxPasswordBytes).In(field)
	}
	hash, err := s.hasher.Hash(ctx, password)
	return hash, busy(err)
}

func busy(err error) error {
	if errors.Is(err, password.ErrBusy) {
		return refusal.Busy.Errorf("%v; try again shortly", err)
	}
	return err
}

// scopes returns those that the user may be granted.
func (a *Account) scopes() auth.Scopes { return auth.ScopeOpenID | heldScopes(a.IDs, a.Roles) }

func (a *Account) holder() holder { return holder{subject: a.Subject, ids: a.IDs} }

const selectAccounts = `SELECT subject, username, display_name, mcptt_id, mcvideo_id, mcdata_id,
	roles, disabled, password_hash, cutoff, version FROM users `

func queryAccounts(ctx context.Context, q db.Querier, rest string, args ...any) ([]*Account, error) {
	rows, err := q.Query(ctx, selectAccounts+rest, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*Account, error) {
		a := &Account{}
		return a, row.Scan(&a.Subject, &a.Username, &a.DisplayName, &a.IDs.MCPTT, &a.IDs.MCVideo, &a.IDs.MCData,
			&a.Roles, &a.Disabled, &a.passwordHash, &a.cutoff, &a.version)
	})
}

// queryAccount returns the account that matches key, or nil.
func queryAccount(ctx context.Context, q db.Querier, rest, key string) (*Account, error) {
	if !db.IsText(key) {
		return nil, nil
	}
	found, err := queryAccounts(ctx, q, rest, key)
	if len(found) == 0 {
		return nil, err
	}
	return found[0], err
}

func (s *Service) loadBySubject(ctx context.Context, subject string) (*Account, error) {
	return queryAccount(ctx, s.db, `WHERE subject = $1`, subject)
}

func (s *Service) loadByID(ctx context.Context, id string) (*Account, error) {
	return queryAccount(ctx, s.db, `WHERE subject = (SELECT subject FROM service_ids WHERE id = $1)`, id)
}

func accountByName(ctx context.Context, q db.Querier, username string) (*Account, error) {
	return queryAccount(ctx, q, `WHERE folded = $1`, FoldUsername(username))
}

// findAccount is accountByName for an administrator, who is told if there is none.
func findAccount(ctx context.Context, q db.Querier, username string) (*Account, error) {
	a, err := accountByName(ctx, q, username)
	if a == nil && err == nil {
		return nil, noSuchUser(username)
	}
	return a, err
}

func noSuchUser(username string) error {
	return refusal.NotFound.Errorf("there is no user %q", username)
}

// UserByID returns the user who has this MC service ID, or nil.
func (s *Service) UserByID(ctx context.Context, id string) (*org.User, error) {
	a, err := s.byID.Get(ctx, id)
	if a == nil {
		return nil, err
	}
	return &a.User, err
}

// Accounts returns the accounts of these user names, in their order, with nil
// where there is none. They may be edited and checked, as in a dry run, but not saved.
func (s *Service) Accounts(ctx context.Context, q db.Querier, usernames ...string) ([]*Account, error) {
	return accountsByName(ctx, q, usernames, "")
}

// AccountsAfter returns up to limit accounts in the order of their user names,
// beginning after the given one.
func (s *Service) AccountsAfter(ctx context.Context, q db.Querier, username string, limit int) ([]*Account, error) {
	return queryAccounts(ctx, q, `WHERE folded > $1 ORDER BY folded LIMIT $2`, FoldUsername(username), limit)
}

// LockAccounts is [Service.Accounts] for accounts that tx will change.
func (s *Service) LockAccounts(ctx context.Context, tx *db.Tx, usernames ...string) ([]*Account, error) {
	return lockAccounts(ctx, tx, usernames...)
}

func lockAccounts(ctx context.Context, tx *db.Tx, usernames ...string) ([]*Account, error) {
	return accountsByName(ctx, tx, usernames, ` ORDER BY subject FOR NO KEY UPDATE`)
}

func lockAccount(ctx context.Context, tx *db.Tx, username string) (*Account, error) {
	accounts, err := lockAccounts(ctx, tx, username)
	if err != nil {
		return nil, err
	}
	if accounts[0] == nil {
		return nil, noSuchUser(username)
	}
	return accounts[0], nil
}

func accountsByName(ctx context.Context, q db.Querier, usernames []string, lock string) ([]*Account, error) {
	names := make([]string, len(usernames))
	for i, name := range usernames {
		if db.IsText(name) {
			names[i] = FoldUsername(name)
		}
	}
	found, err := queryAccounts(ctx, q, `WHERE folded = ANY($1)`+lock, names)
	if err != nil {
		return nil, err
	}
	byName := make(map[string]*Account, len(found))
	for _, a := range found {
		stored := *a
		stored.Roles = slices.Clone(a.Roles)
		a.stored = &stored
		byName[FoldUsername(a.Username)] = a
	}
	accounts := make([]*Account, len(names))
	for i, name := range names {
		accounts[i] = byName[name]
	}
	return accounts, nil
}

func (a *Account) searchText() string {
	return searchable(strings.Join(append([]string{a.Username, a.DisplayName}, a.IDs.Distinct()...), "\n"))
}
