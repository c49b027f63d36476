package console

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/oauth2"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
)

const (
	sessionCookie = "session"
	// idleLimit ends a session of which no page has been open for this long.
	idleLimit = 12 * time.Hour
	// renewEvery bounds how far a session's last use may lie after its last renewal.
	renewEvery   = 30 * time.Minute
	renewTimeout = 20 * time.Second
)

var errNoSession = problem(http.StatusUnauthorized, "you are not logged in")

// ticket is the content of the session cookie. It never changes, so it does not
// matter in which order a browser's tabs get their answers.
type ticket struct{ Secret, CSRF string }

func (t ticket) id() []byte {
	id := sha256.Sum256([]byte(t.Secret))
	return id[:]
}

func (t ticket) label() string { return "console session " + hex.EncodeToString(t.id()) }

// session is a log-in at the IdMS.
type session struct {
	Access, Refresh string
	// Admin is whether the tokens have the scope csc:admin.
	Admin   bool
	RenewAt time.Time
}

func scopesOf(token *oauth2.Token) auth.Scopes {
	list, _ := token.Extra("scope").(string)
	return auth.ParseScopes(list)
}

func (c *Console) sessionOf(token *oauth2.Token) session {
	lifetime := time.Duration(token.ExpiresIn) * time.Second
	return session{
		Access: token.AccessToken, Refresh: token.RefreshToken, Admin: scopesOf(token).Any(auth.ScopeAdmin),
		RenewAt: c.config.Now().Add(min(lifetime/2, renewEvery)),
	}
}

func (v *visit) startSession(token *oauth2.Token) error {
	t := ticket{Secret: rand.Text(), CSRF: rand.Text()}
	if err := v.saveSession(v.ctx, v.config.DB, t, v.sessionOf(token)); err != nil {
		return err
	}
	setCookie(v, sessionCookie, "/", 0, t)
	return nil
}

func (c *Console) saveSession(ctx context.Context, q db.Querier, t ticket, s session) error {
	_, err := q.Exec(ctx, `INSERT INTO console_sessions VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET tokens = $2, expires = $3`,
		t.id(), c.config.Seal.Seal(t.label(), jsonOf(s)), c.config.Now().Add(idleLimit))
	return err
}

func (c *Console) loadSession(ctx context.Context, q db.Querier, t ticket, lock string) (s session, err error) {
	var sealed []byte
	err = q.QueryRow(ctx, `SELECT tokens FROM console_sessions WHERE id = $1 AND expires > $2 `+lock, t.id(), c.config.Now()).Scan(&sealed)
	if errors.Is(err, pgx.ErrNoRows) {
		return s, errNoSession
	}
	if err != nil {
		return s, err
	}
	plain, err := c.config.Seal.Open(t.label(), sealed)
	if err == nil {
		err = json.Unmarshal(plain, &s)
	}
	return s, err
}

func (v *visit) openSession() (err error) {
	t, ok := readCookie[ticket](v, sessionCookie)
	if !ok {
		return errNoSession
	}
	v.csrf = t.CSRF
	if v.session, err = v.loadSession(v.ctx, v.config.DB, t, ""); err != nil || v.config.Now().Before(v.session.RenewAt) {
		return err
	}
	return v.renewSession(t)
}

// renewSession gets new tokens. The IdMS ends a log-in whose refresh token is
// used again, so the row stays locked meanwhile: whoever comes second, on any
// node, finds the new tokens there.
func (v *visit) renewSession(t ticket) error {
	select {
	case v.renewing <- struct{}{}:
		defer func() { <-v.renewing }()
	case <-v.ctx.Done():
		return v.ctx.Err()
	}
	// A visitor who leaves the page must not make us lose the new refresh token.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(v.ctx), renewTimeout)
	defer cancel()
	return v.config.DB.Write(ctx, db.System, func(tx *db.Tx) (err error) {
		if v.session, err = v.loadSession(ctx, tx, t, "FOR UPDATE"); err != nil || v.config.Now().Before(v.session.RenewAt) {
			return err
		}
		token, err := v.oauth().TokenSource(v.towardsIdMS(ctx), &oauth2.Token{RefreshToken: v.session.Refresh}).Token()
		if err != nil {
			return tokenProblem(err, errNoSession)
		}
		v.session = v.sessionOf(token)
		return v.saveSession(ctx, tx, t, v.session)
	})
}

// endSession forgets the browser's session, if it has one, and revokes its log-in.
func (v *visit) endSession() error {
	t, ok := readCookie[ticket](v, sessionCookie)
	if !ok {
		return nil
	}
	s, err := v.loadSession(v.ctx, v.config.DB, t, "")
	if errors.Is(err, errNoSession) {
		return nil
	}
	if err == nil {
		err = v.revoke(s.Refresh)
	}
	if err == nil {
		_, err = v.config.DB.Exec(v.ctx, `DELETE FROM console_sessions WHERE id = $1`, t.id())
	}
	return err
}

// Job removes the sessions that have lapsed.
func (c *Console) Job() db.Job {
	return db.Job{Name: "console sessions", Every: time.Hour, Run: func(ctx context.Context) error {
		_, err := c.config.DB.Exec(ctx, `DELETE FROM console_sessions WHERE expires < $1`, c.config.Now())
		return err
	}}
}
