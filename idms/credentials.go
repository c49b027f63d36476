package idms

import (
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"unicode/utf8"

	"github.com/mcx-csc/csc/idms/internal/throttle"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

const (
	// minChosenPassword binds users who choose their own. An administrator may set
	// a shorter one, for a radio that has only a keypad.
	minChosenPassword = 8
	// unguessableSecret is the length from which a client's secret is taken to be random.
	unguessableSecret = 32
)

// errWrongPassword is also the answer for an unknown or a disabled account. Its
// status is that of the form, which is shown again.
var errWrongPassword = &oauthError{Code: "access_denied", Description: "the user name or the password is wrong", status: http.StatusOK}

// try runs a check of credentials under the throttle. subject is empty for an
// account that cannot log in, which then takes the same steps.
func (s *Service) try(ctx context.Context, account, source, subject string, check func() (bool, error)) (bool, error) {
	key, err := s.signingKey(ctx)
	if err != nil {
		return false, err
	}
	private, err := key.open()
	if err != nil {
		return false, err
	}
	attempt := throttle.Attempt{Account: account, Source: source, Secret: private.macKey}
	err = s.db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM logins WHERE subject = $1 AND source = $2)`, subject, source).Scan(&attempt.Familiar)
	if err != nil {
		return false, err
	}
	return s.throttle.Try(ctx, attempt, check)
}

// checkPassword returns the enabled account that has this name and password.
func (s *Service) checkPassword(ctx context.Context, username, password, source string) (*Account, error) {
	if len(username) > utf8.UTFMax*maxName || len(password) > maxPasswordBytes {
		return nil, errWrongPassword
	}
	a, err := accountByName(ctx, s.db, username)
	if err != nil {
		return nil, err
	}
	if a == nil || a.Disabled {
		a = &Account{}
	}
	right, err := s.try(ctx, "user "+FoldUsername(username), source, a.Subject, func() (bool, error) {
		return s.hasher.Matches(ctx, a.passwordHash, password)
	})
	if err != nil {
		return nil, err
	}
	if !right {
		// An unknown name may be a password typed into the wrong field, and is not logged.
		s.config.Log.InfoContext(ctx, "refused a log-in", "user", a.Username, "source", source)
		return nil, errWrongPassword
	}
	if s.hasher.Outdated(a.passwordHash) {
		return a, s.rehash(ctx, a, password)
	}
	return a, nil
}

// rehash brings a hash to the present cost. It is the same password, so the
// account's version stays.
func (s *Service) rehash(ctx context.Context, a *Account, password string) error {
	hash, err := s.hasher.Hash(ctx, password)
	if err == nil {
		_, err = s.db.Exec(ctx, `UPDATE users SET password_hash = $3 WHERE subject = $1 AND password_hash = $2`, a.Subject, a.passwordHash, hash)
	}
	return err
}

// changePassword is a user's change of their own password. It ends all their
// log-ins but the spared one.
func (s *Service) changePassword(ctx context.Context, route db.Route, username, old, chosen, source, spared string) error {
	if utf8.RuneCountInString(chosen) < minChosenPassword {
		return refusal.Invalid.Errorf("the new password must have at least %d characters", minChosenPassword).In("new_password")
	}
	if chosen == old {
		return refusal.Invalid.Errorf("the new password is the same as the present one").In("new_password")
	}
	checked, err := s.checkPassword(ctx, username, old, source)
	if err != nil {
		return err
	}
	hash, err := s.hashPassword(ctx, "new_password", chosen)
	if err != nil {
		return err
	}
	return s.db.Write(ctx, db.Actor{Name: checked.Username, Route: route}, func(tx *db.Tx) error {
		a, err := lockAccount(ctx, tx, username)
		if errors.Is(err, refusal.NotFound) || err == nil && (a.Subject != checked.Subject || a.version != checked.version) {
			return refusal.Conflict.Errorf("the account has just been changed; try again")
		}
		if err != nil {
			return err
		}
		a.passwordHash, a.spared = hash, spared
		return s.SaveAccounts(ctx, tx, a)
	})
}

// requestClient returns the client that a request names, or nil if it names
// none. A confidential one must give its secret (RFC 6749 §2.3.1).
func (s *Service) requestClient(r *http.Request, form url.Values) (*client, error) {
	id, secrets := form.Get("client_id"), []string{form.Get("client_secret")}
	if rawID, raw, ok := r.BasicAuth(); ok {
		basicID := formDecoded(rawID)
		if id != "" && id != basicID || secrets[0] != "" && secrets[0] != raw && secrets[0] != formDecoded(raw) {
			return nil, invalidRequest("the Authorization header and the body name different clients or secrets")
		}
		// The secret should be form-encoded here, but curl -u and many others send it as it is.
		if id, secrets = basicID, []string{formDecoded(raw)}; secrets[0] != raw {
			secrets = append(secrets, raw)
		}
	}
	if id == "" {
		return nil, nil
	}
	ctx := r.Context()
	c, err := s.activeClient(ctx, id)
	if err != nil || c != nil && !c.confidential() {
		return c, err
	}
	if c != nil && secrets[0] != "" {
		if right, err := s.checkSecret(ctx, c, secrets, s.source(r)); right || err != nil {
			return c, err
		}
	}
	return nil, invalidClient("the client is unknown, or its secret is wrong")
}

func formDecoded(s string) string {
	if decoded, err := url.QueryUnescape(s); err == nil {
		return decoded
	}
	return s
}

// checkSecret remembers a right secret, since a server may introspect every token
// that it sees. One too long to guess then skips the throttle, so that no
// stranger can hold its owner up.
func (s *Service) checkSecret(ctx context.Context, c *client, spellings []string, source string) (bool, error) {
	key := func(secret string) [sha256.Size]byte {
		return sha256.Sum256([]byte(s.salt + c.secretHash + " " + secret))
	}
	known := slices.ContainsFunc(spellings, func(secret string) bool { return s.knownSecrets.Contains(key(secret)) })
	if known && len(spellings[0]) >= unguessableSecret {
		return true, nil
	}
	return s.try(ctx, "client "+c.id, source, c.subject, func() (bool, error) {
		if known {
			return true, nil
		}
		for _, secret := range spellings {
			right, err := s.hasher.Matches(ctx, c.secretHash, secret)
			if right {
				s.knownSecrets.Add(key(secret), struct{}{})
			}
			if right || err != nil {
				return right, err
			}
		}
		return false, nil
	})
}
