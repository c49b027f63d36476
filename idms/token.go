package idms

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

const (
	grantCode      = "authorization_code"
	grantRefresh   = "refresh_token"
	grantClient    = "client_credentials"
	grantExchange  = "urn:ietf:params:oauth:grant-type:token-exchange"
	grantAssertion = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

// tokenRequest is a request to the token endpoint.
type tokenRequest struct {
	url.Values
	// client is nil if the request names none.
	client *client
	source string
}

var errNoClient = invalidClient("the parameter client_id is missing")

func (s *Service) serveToken(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(r)
	if err == nil {
		err = require(form, "grant_type")
	}
	if err != nil {
		return err
	}
	var grant func(context.Context, tokenRequest) (*tokenReply, error)
	switch form.Get("grant_type") {
	case grantCode:
		grant = s.redeemCode
	case grantRefresh:
		grant = s.refresh
	case grantClient:
		grant = s.clientCredentials
	case grantExchange:
		grant = s.exchange
	case grantAssertion:
		grant = s.redeemAssertion
	default:
		return badRequest("unsupported_grant_type", "this grant_type is not supported")
	}
	c, err := s.requestClient(r, form)
	if err != nil {
		return err
	}
	reply, err := grant(r.Context(), tokenRequest{Values: form, client: c, source: s.source(r)})
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, reply)
}

func matches(stored []byte, secret string) bool {
	return subtle.ConstantTimeCompare(stored, digest(secret)) == 1
}

// redeemCode is TS 33.180 B.4.2.4.
func (s *Service) redeemCode(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	if req.client == nil {
		return nil, errNoClient
	}
	if err := require(req.Values, "code", "redirect_uri", "code_verifier"); err != nil {
		return nil, err
	}
	l, err := s.loginOf(ctx, req.Get("code"))
	if err != nil {
		return nil, err
	}
	if l == nil || !matches(l.code, req.Get("code")) || l.clientID != req.client.id {
		return nil, invalidGrant("the code is unknown or has expired")
	}
	if l.redirectURI != req.Get("redirect_uri") {
		return nil, invalidGrant("the redirect_uri is not that of the authentication request")
	}
	verifier := req.Get("code_verifier")
	if challenge, _ := base64.RawURLEncoding.DecodeString(l.challenge); !matches(challenge, verifier) {
		return nil, invalidGrant("the code_verifier does not match the code_challenge")
	}

	refreshToken, now := l.firstRefreshToken(), s.now()
	tag, err := s.db.Exec(ctx, `WITH finished AS (DELETE FROM login_requests WHERE handle = $6)
		UPDATE logins SET family = $2, refresh = $3, used = $4, expires = $5 WHERE id = $1 AND family IS NULL`,
		l.id, l.family, l.refresh, now, now.Add(s.config.LoginLifetime), l.request)
	if err != nil {
		return nil, err
	}
	if tag.RowsAffected() == 0 {
		// RFC 6749 §4.1.2. It takes the verifier to get here, so somebody who only
		// saw the code cannot log its owner out.
		return nil, s.endStolenLogin(ctx, l, req.source, "the code was used twice")
	}
	reply, err := s.issueForUser(ctx, l, l.scopes)
	if err == nil {
		reply.RefreshToken = refreshToken
	}
	return reply, err
}

func (s *Service) endStolenLogin(ctx context.Context, l *login, source, why string) error {
	s.config.Log.WarnContext(ctx, "ending a log-in", "why", why, "login", l.id, "source", source)
	if err := s.endLogin(ctx, db.Actor{Name: l.clientID, Route: db.RouteIdMS}, l, why); err != nil {
		return err
	}
	return invalidGrant(why + ", so its log-in has been ended")
}

// A refresh token is <log-in>.<family>.<random>. Only the log-in's real tokens
// have ever held the family, so one that has it and is not the next in line is
// an old token used again, however old, and no list of those is needed.

func (l *login) firstRefreshToken() string {
	family := l.id + "." + rand.Text()
	token := family + "." + newSecret()
	l.family, l.refresh = digest(family), digest(token)
	return token
}

func familyOf(refreshToken string) string {
	return refreshToken[:max(0, strings.LastIndexByte(refreshToken, '.'))]
}

// loginOfRefreshToken returns the log-in that once issued this token, or nil.
func (s *Service) loginOfRefreshToken(ctx context.Context, token string) (*login, error) {
	l, err := s.loginOf(ctx, token)
	if l == nil || !matches(l.family, familyOf(token)) {
		return nil, err
	}
	return l, nil
}

// ownClient returns the client that a token was issued to, if the request comes
// from it. Radios leave their client_id out, which only a public client may.
func (s *Service) ownClient(ctx context.Context, named *client, id string) (*client, error) {
	c, err := s.activeClient(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case c == nil || named != nil && named.id != id:
		return nil, invalidGrant("the token was issued to another client")
	case named == nil && c.confidential():
		return nil, errNoClient
	}
	return c, nil
}

// refresh is TS 33.180 B.5, with the rotation of RFC 9700 §4.14.2.
func (s *Service) refresh(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	if err := require(req.Values, "refresh_token"); err != nil {
		return nil, err
	}
	token := req.Get("refresh_token")
	l, err := s.loginOfRefreshToken(ctx, token)
	if err != nil {
		return nil, err
	}
	if l == nil {
		return nil, invalidGrant("the refresh token is unknown, expired or revoked")
	}
	c, err := s.ownClient(ctx, req.client, l.clientID)
	if err != nil {
		return nil, err
	}
	scopes, err := s.narrow(ctx, l, c, req.Get("scope"))
	if err != nil {
		return nil, err
	}

	// The token before the present one works once more, for a radio that lost our
	// reply. That voids the present one, so if it was a thief who retried, the
	// owner's next refresh ends the log-in.
	next, now := familyOf(token)+"."+newSecret(), s.now()
	tag, err := s.db.Exec(ctx, `UPDATE logins SET refresh = $3, retryable = CASE WHEN refresh = $2 THEN refresh END,
		used = $4, expires = $5, source = $6 WHERE id = $1 AND $2 IN (refresh, retryable)`,
		l.id, digest(token), digest(next), now, now.Add(s.config.LoginLifetime), req.source)
	if err != nil {
		return nil, err
	}
	if tag.RowsAffected() == 0 {
		return nil, s.endStolenLogin(ctx, l, req.source, "an old refresh token was used again")
	}
	l.nonce = "" // OpenID Connect Core §12.2
	reply, err := s.issueForUser(ctx, l, scopes)
	if err == nil {
		reply.RefreshToken = next
	}
	return reply, err
}

// narrow applies a refresh's scope parameter (RFC 6749 §6). A client may repeat
// what it first asked for, though its user did not hold all of it.
func (s *Service) narrow(ctx context.Context, l *login, c *client, list string) (auth.Scopes, error) {
	if list == "" {
		return l.scopes & c.scopes, nil
	}
	wanted, _ := c.wanted(list)
	a, err := s.bySubject.Get(ctx, l.subject)
	if err != nil {
		return 0, err
	}
	if beyond := wanted &^ l.scopes &^ auth.ScopeOpenID; a != nil && beyond != 0 && (beyond.Any(a.scopes()) || wanted&l.scopes&^auth.ScopeOpenID == 0) {
		return 0, badRequest("invalid_scope", "a refresh can only narrow the scope")
	}
	return wanted & l.scopes, nil
}

// clientCredentials is RFC 6749 §4.4, by which an MCX server gets its own token.
func (s *Service) clientCredentials(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	c := req.client
	if c == nil {
		return nil, errNoClient
	}
	if !c.confidential() {
		return nil, badRequest("unauthorized_client", "only a confidential client can get tokens of its own")
	}
	scopes, release13 := c.wanted(req.Get("scope"))
	if req.Get("scope") == "" {
		scopes = everyScope
	}
	if scopes &= c.ownScopes(); scopes == 0 {
		return nil, badRequest("invalid_scope", "the client holds none of these scopes")
	}
	l := s.newLogin(loginClient, c.subject, c.id, c.ownScopes(), s.config.LoginLifetime)
	l.source = req.source
	err := s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		// The lock does for a client what insertUserLogin's does for a user.
		now, err := findClient(ctx, tx, c.id, `FOR SHARE`)
		if err != nil && !errors.Is(err, refusal.NotFound) {
			return err
		}
		if now == nil || now.disabled || now.secretHash != c.secretHash {
			return invalidClient("the client has just been changed")
		}
		return tx.QueryRow(ctx, insertLogin+` ON CONFLICT (subject) WHERE kind = 'client'
			DO UPDATE SET scopes = $6, source = $9, used = $12, expires = $13 RETURNING id`, l.fields()...).Scan(&l.id)
	})
	if err != nil {
		return nil, err
	}
	l.release13 = release13
	return s.issue(ctx, l, c.holder(), scopes, s.config.TokenLifetime)
}

const (
	defaultServerTokenDays = 365
	maxServerTokenDays     = 3660
)

// mintServerToken makes a long-lived access token, for a server that can only
// be given a fixed string.
func (s *Service) mintServerToken(ctx context.Context, tx *db.Tx, c *client, in api.NewServerToken) (api.ServerToken, error) {
	var none api.ServerToken
	if c.disabled || !c.confidential() {
		return none, refusal.Conflict.Errorf("only an enabled, confidential client can have tokens of its own")
	}
	if in.Days == 0 {
		in.Days = defaultServerTokenDays
	}
	if in.Days < 0 || in.Days > maxServerTokenDays {
		return none, refusal.Invalid.Errorf("a token lasts from 1 to %d days", maxServerTokenDays).In("days")
	}
	if err := checkText("label", in.Label, maxName); err != nil {
		return none, err
	}
	scopes, err := parseScopeNames(in.Scopes, c.ownScopes())
	if err != nil {
		return none, err
	}
	if beyond := scopes &^ c.ownScopes(); beyond != 0 {
		return none, refusal.Invalid.Errorf("the client does not hold %s", scopeList(beyond, false)).In("scopes")
	}
	if scopes == 0 {
		return none, refusal.Conflict.Errorf("the client holds no scope; give it a role or a service ID")
	}
	keys, err := s.lockKeys(ctx, tx)
	if err != nil {
		return none, err
	}
	key, lifetime := keys.signing(s.now()), time.Duration(in.Days)*24*time.Hour
	l := s.newLogin(loginServerToken, c.subject, c.id, scopes, lifetime)
	l.label, l.keyID = in.Label, key.id
	tx.Queue(insertLogin, l.fields()...)
	tx.Audit(db.Event{Kind: db.KindClient, Subject: c.id, Action: "issue",
		Detail: "token " + l.id + " until " + l.expires.UTC().Format(time.DateOnly)})
	token, err := key.sign(s.accessClaims(l, c.holder(), scopes, lifetime))
	return api.ServerToken{Login: l.view(), Token: token}, err
}
