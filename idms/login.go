package idms

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
)

// loginKind is how a log-in came about. The values are stored.
type loginKind string

const (
	loginPassword loginKind = "password"
	loginUpstream loginKind = "upstream"
	// A client's tokens from the client credentials grant share one log-in.
	loginClient      loginKind = "client"
	loginServerToken loginKind = "server_token"
	loginPartner     loginKind = "partner"
)

// login is a row of the table "logins".
type login struct {
	id                        string
	kind                      loginKind
	subject, clientID, issuer string
	// scopes are the most that its tokens may have.
	scopes                 auth.Scopes
	release13              bool
	label, source, keyID   string
	created, used, expires time.Time

	code, request                 []byte
	redirectURI, challenge, nonce string
	family, refresh, retryable    []byte
}

func (s *Service) newLogin(kind loginKind, subject, clientID string, scopes auth.Scopes, lifetime time.Duration) *login {
	now := s.now()
	// The time comes first, so that the order of IDs is that of creation.
	id := fmt.Sprintf("%011X%s", now.UnixMilli(), rand.Text()[:15])
	return &login{id: id, kind: kind, subject: subject, clientID: clientID, scopes: scopes, created: now, used: now, expires: now.Add(lifetime)}
}

const loginColumns = `id, kind, subject, client_id, issuer, scopes, release13, label, source, key_id, created, used, expires,
	code, request, redirect_uri, challenge, nonce, family, refresh, retryable`

// fields follows loginColumns.
func (l *login) fields() []any {
	return []any{&l.id, &l.kind, &l.subject, &l.clientID, &l.issuer, &l.scopes, &l.release13, &l.label, &l.source, &l.keyID,
		&l.created, &l.used, &l.expires, &l.code, &l.request, &l.redirectURI, &l.challenge, &l.nonce, &l.family, &l.refresh, &l.retryable}
}

const insertLogin = `INSERT INTO logins (` + loginColumns + `)
	VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21)`

// errOvertaken means that an account or a client changed while its credentials were being checked.
var errOvertaken = errors.New("the account is disabled, or its password has just changed")

// insertUserLogin stores a log-in unless the account has been disabled or its
// password changed since a was read. The lock makes a change that comes later
// wait, so that it finds the log-in and ends it.
func insertUserLogin(ctx context.Context, tx *db.Tx, l *login, a *Account) error {
	tag, err := tx.Exec(ctx, `SELECT FROM users WHERE subject = $1 AND NOT disabled AND (password_hash = $2 OR version = $3) FOR SHARE`,
		a.Subject, a.passwordHash, a.version)
	if err == nil && tag.RowsAffected() == 0 {
		return errOvertaken
	}
	tx.Queue(insertLogin, l.fields()...)
	return err
}

func queryLogins(ctx context.Context, q db.Querier, rest string, args ...any) ([]*login, error) {
	rows, err := q.Query(ctx, `SELECT `+loginColumns+` FROM logins `+rest, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*login, error) {
		l := &login{}
		return l, row.Scan(l.fields()...)
	})
}

// loginOf returns the unexpired log-in that a code or a refresh token begins by
// naming, or nil. The caller checks the rest.
func (s *Service) loginOf(ctx context.Context, credential string) (*login, error) {
	id, _, _ := strings.Cut(credential, ".")
	if !db.IsText(id) {
		return nil, nil
	}
	found, err := queryLogins(ctx, s.db, `WHERE id = $1 AND expires > $2`, id, s.now())
	if len(found) == 0 {
		return nil, err
	}
	return found[0], err
}

// loginState is what checking a token needs to know of its log-in. It never
// changes, except to the zero value when the log-in ends. Nobody can ask for an
// ID before its row is committed, so making a log-in touches no cache.
type loginState struct {
	kind    loginKind
	subject string
}

func (s *Service) loadLogin(ctx context.Context, id string) (state loginState, err error) {
	err = s.db.QueryRow(ctx, `SELECT kind, subject FROM logins WHERE id = $1`, id).Scan(&state.kind, &state.subject)
	if errors.Is(err, pgx.ErrNoRows) {
		return loginState{}, nil
	}
	return state, err
}

// revoke ends the log-ins that match a condition, and counts them.
func (s *Service) revoke(ctx context.Context, tx *db.Tx, where string, args ...any) (int64, error) {
	rows, err := tx.Query(ctx, `DELETE FROM logins WHERE `+where+` RETURNING id`, args...)
	if err != nil {
		return 0, err
	}
	var id string
	tag, err := pgx.ForEachRow(rows, []any{&id}, func() error {
		s.logins.Touch(tx, id)
		return nil
	})
	return tag.RowsAffected(), err
}

// endLogin revokes one log-in and records why, under its user or else its client.
func (s *Service) endLogin(ctx context.Context, actor db.Actor, l *login, why string) error {
	event := db.Event{Kind: db.KindClient, Subject: l.clientID, Action: "revoke", Detail: "log-in " + l.id + ": " + why}
	if a, err := s.bySubject.Get(ctx, l.subject); err != nil {
		return err
	} else if a != nil {
		event.Kind, event.Subject = db.KindUser, a.Username
	}
	return s.db.Write(ctx, actor, func(tx *db.Tx) error {
		n, err := s.revoke(ctx, tx, `id = $1`, l.id)
		if n > 0 {
			tx.Audit(event)
		}
		return err
	})
}

func (l *login) view() api.Login {
	return api.Login{ID: l.id, Kind: string(l.kind), ClientID: l.clientID, Issuer: l.issuer, Label: l.label, Source: l.source,
		Scopes: l.scopes.Names(), Created: l.created.UTC(), LastUsed: l.used.UTC(), Expires: l.expires.UTC()}
}
