package idms

import (
	"context"
	"crypto/rand"
	"runtime"
	"strings"

	"github.com/mcx-csc/csc/idms/internal/throttle"
	"github.com/mcx-csc/csc/internal/auth"
)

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

// For each core, a few refreshes are worked on, which keeps it signing while some
// share a commit. Thousands that all signed at once would stand before
// every other request in the scheduler's queue, for seconds at each of its steps.
// Those that wait are some seconds' worth; the rest are told to come back then.
const (
	refreshesPerCore        = 16
	waitingRefreshesPerCore = 1024
	refreshRetrySeconds     = 5
)

func newRefreshQueue() *throttle.Queue {
	cores := runtime.GOMAXPROCS(0)
	return throttle.NewQueue(refreshesPerCore*cores, waitingRefreshesPerCore*cores)
}

// refresh is TS 33.180 B.5, with the rotation of RFC 9700 §4.14.2.
func (s *Service) refresh(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	if err := require(req.Values, "refresh_token"); err != nil {
		return nil, err
	}
	// Before the rotation, so that a radio which tires of waiting keeps its token.
	if err := s.refreshes.Enter(ctx); err != nil {
		return nil, err
	}
	defer s.refreshes.Leave()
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
	wanted &^= auth.ScopeOpenID
	beyond := wanted &^ l.scopes
	if a != nil && beyond.Any(a.scopes()) || beyond != 0 && beyond == wanted {
		return 0, badRequest("invalid_scope", "a refresh can only narrow the scope")
	}
	return wanted & l.scopes, nil
}
