package idms

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

const maxRedirectURIs = 32

// client is a registered OAuth client. One with a secret is confidential, and
// can get tokens in its own name, with its own service ID and roles.
type client struct {
	id, subject, name string
	secretHash        string
	redirectURIs      []string
	scopes            auth.Scopes
	serviceID         string
	roles             []org.Role
	legacyScopes      bool
	disabled          bool
	version           int64
}

func (c *client) confidential() bool { return c.secretHash != "" }

func (c *client) builtIn() bool { return c.id == radioClientID || c.id == consoleClientID }

func (c *client) holder() holder { return holder{subject: c.subject, ids: org.SameID(c.serviceID)} }

// ownScopes returns those that the client may be granted in its own name.
func (c *client) ownScopes() auth.Scopes {
	held := heldScopes(org.SameID(c.serviceID), c.roles)
	if slices.Contains(c.roles, org.Server) {
		held |= auth.ConfigScopes | auth.GroupScopes
	}
	return held & c.scopes
}

// redirectsTo matches exactly, except that a loopback address may have any
// port, which a native client does not know beforehand (RFC 8252 §7.3).
func (c *client) redirectsTo(uri string) bool {
	return slices.Contains(c.redirectURIs, uri) || slices.Contains(c.redirectURIs, withoutLoopbackPort(uri))
}

func withoutLoopbackPort(uri string) string {
	rest, ok := strings.CutPrefix(uri, "http://")
	authority, _, _ := strings.Cut(rest, "/")
	if addr, err := netip.ParseAddrPort(authority); ok && err == nil && addr.Addr().IsLoopback() {
		return "http://" + authority[:strings.LastIndexByte(authority, ':')] + rest[len(authority):]
	}
	return uri
}

func queryClients(ctx context.Context, q db.Querier, rest string, args ...any) ([]*client, error) {
	rows, err := q.Query(ctx, `SELECT id, subject, name, secret_hash, redirect_uris, scopes, service_id,
		roles, legacy_scopes, disabled, version FROM clients `+rest, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*client, error) {
		c := &client{}
		return c, row.Scan(&c.id, &c.subject, &c.name, &c.secretHash, &c.redirectURIs, &c.scopes, &c.serviceID,
			&c.roles, &c.legacyScopes, &c.disabled, &c.version)
	})
}

func findClient(ctx context.Context, q db.Querier, id, lock string) (*client, error) {
	if db.IsText(id) {
		found, err := queryClients(ctx, q, `WHERE id = $1 `+lock, id)
		if err != nil {
			return nil, err
		}
		if len(found) > 0 {
			return found[0], nil
		}
	}
	return nil, refusal.NotFound.Errorf("there is no client %q", id)
}

func lockClient(ctx context.Context, tx *db.Tx, id string) (*client, error) {
	return findClient(ctx, tx, id, `FOR UPDATE`)
}

func (s *Service) loadClient(ctx context.Context, id string) (*client, error) {
	c, err := findClient(ctx, s.db, id, "")
	if errors.Is(err, refusal.NotFound) {
		return nil, nil
	}
	return c, err
}

// activeClient returns a client that is registered and enabled, or nil.
func (s *Service) activeClient(ctx context.Context, id string) (*client, error) {
	if checkHandle("id", id) != nil {
		return nil, nil
	}
	c, err := s.clients.Get(ctx, id)
	if c == nil || c.disabled {
		return nil, err
	}
	return c, nil
}

// newClient also returns the secret, if it made one up.
func (s *Service) newClient(ctx context.Context, in api.NewClient) (c *client, generated string, err error) {
	c = &client{id: in.ID, subject: rand.Text(), name: in.Name, redirectURIs: in.RedirectURIs,
		serviceID: in.ServiceID, roles: in.Roles, legacyScopes: in.LegacyScopes}
	if c.scopes, err = parseScopeNames(in.Scopes, auth.ScopeOpenID|mcScopes|heldScopes(org.IDs{}, in.Roles)); err != nil {
		return nil, "", err
	}
	if in.Confidential || in.Secret != "" {
		c.secretHash, generated, err = s.hashSecret(ctx, in.Secret)
	}
	return c, generated, err
}

// hashSecret makes a secret up if none is given.
func (s *Service) hashSecret(ctx context.Context, given string) (hash, generated string, err error) {
	if given == "" {
		generated = newSecret()
	}
	hash, err = s.hashPassword(ctx, "secret", given+generated)
	return hash, generated, err
}

// newSecret returns 256 random bits as text.
func newSecret() string { return rand.Text() + rand.Text() }

func (c *client) check() *refusal.Error {
	if err := checkHandle("id", c.id); err != nil {
		return err
	}
	c.name = tidy(c.name)
	if err := checkText("name", c.name, maxName); err != nil {
		return err
	}
	if len(c.redirectURIs) > maxRedirectURIs {
		return refusal.Invalid.Errorf("a client has at most %d redirect URIs", maxRedirectURIs).In("redirect_uris")
	}
	c.redirectURIs = append([]string{}, c.redirectURIs...)
	for _, uri := range c.redirectURIs {
		u, err := url.Parse(uri)
		if err != nil || len(uri) > maxURI || !u.IsAbs() || slices.Contains([]string{"javascript", "data", "vbscript"}, u.Scheme) ||
			strings.ContainsFunc(uri, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }) {
			return refusal.Invalid.Errorf("%q cannot be a redirect URI: it must be absolute and have no fragment", uri).In("redirect_uris")
		}
	}
	if !c.confidential() && (c.serviceID != "" || len(c.roles) > 0) {
		return refusal.Invalid.Errorf("only a confidential client can have roles or a service ID").In("confidential")
	}
	if !c.confidential() && len(c.redirectURIs) == 0 {
		return refusal.Invalid.Errorf("a public client needs a redirect URI").In("redirect_uris")
	}
	if c.serviceID != "" {
		if err := checkID("service_id", c.serviceID); err != nil {
			return err
		}
	}
	var err *refusal.Error
	c.roles, err = tidyRoles(c.roles)
	return err
}

func (c *client) changesFrom(old *client) (changes []string) {
	note := func(changed bool, text string) {
		if changed {
			changes = append(changes, text)
		}
	}
	note(c.disabled && !old.disabled, "disabled")
	note(old.disabled && !c.disabled, "enabled")
	note(c.name != old.name, "name: "+c.name)
	note(c.secretHash != old.secretHash, "new secret")
	note(!slices.Equal(c.redirectURIs, old.redirectURIs), "redirect URIs: "+strings.Join(c.redirectURIs, " "))
	note(c.scopes != old.scopes, "scopes: "+scopeList(c.scopes, false))
	note(c.serviceID != old.serviceID, "service ID: "+c.serviceID)
	note(!slices.Equal(c.roles, old.roles), "roles: "+roleList(c.roles))
	note(c.legacyScopes && !old.legacyScopes, "legacy scopes on")
	note(old.legacyScopes && !c.legacyScopes, "legacy scopes off")
	return changes
}

// saveClient stores c, which is new if old is nil.
func (s *Service) saveClient(ctx context.Context, tx *db.Tx, old, c *client) error {
	if err := c.check(); err != nil {
		return err
	}
	if c.id == consoleClientID && (c.disabled || c.confidential() || !c.scopes.Any(auth.ScopeAdmin)) {
		return refusal.Conflict.Errorf("the console's client must stay enabled and public, with the scope csc:admin")
	}
	action := "change"
	if old == nil {
		action, old = "create", &client{}
	} else {
		tx.Queue(`DELETE FROM service_ids WHERE id = $1`, old.serviceID)
	}
	changes := c.changesFrom(old)
	if c.version = old.version; len(changes) > 0 {
		c.version++
		tx.Audit(db.Event{Kind: db.KindClient, Subject: c.id, Action: action, Detail: strings.Join(changes, "; ")})
		s.clients.Touch(tx, c.id)
	}
	tag, err := tx.Exec(ctx, `INSERT INTO clients VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) ON CONFLICT (id) DO UPDATE SET
		(name, secret_hash, redirect_uris, scopes, service_id, roles, legacy_scopes, disabled, version) = ($3, $4, $5, $6, $7, $8, $9, $10, $11)
		WHERE clients.subject = $2`,
		c.id, c.subject, c.name, c.secretHash, c.redirectURIs, c.scopes, c.serviceID, c.roles, c.legacyScopes, c.disabled, c.version)
	if err != nil {
		return err
	}
	if tag.RowsAffected() == 0 {
		return refusal.Conflict.Errorf("there is a client %q already", c.id).In("id")
	}
	_, err = tx.Exec(ctx, `INSERT INTO service_ids SELECT $1, $2 WHERE $1::text <> ''`, c.serviceID, c.subject)
	switch {
	case db.Violates(err, "service_ids_key"):
		return refusal.Conflict.Errorf("the ID %s belongs to a user or to another client", c.serviceID).In("service_id")
	case err != nil || action == "create":
	case c.disabled:
		_, err = s.revoke(ctx, tx, `client_id = $1`, c.id)
	case c.secretHash != old.secretHash:
		_, err = s.revoke(ctx, tx, `subject = $1 AND kind = 'client'`, c.subject)
	}
	return err
}

func (s *Service) deleteClient(ctx context.Context, tx *db.Tx, c *client) error {
	if c.builtIn() {
		return refusal.Conflict.Errorf("the client %s is built in, and cannot be deleted", c.id)
	}
	tx.Queue(`DELETE FROM clients WHERE id = $1`, c.id)
	tx.Queue(`DELETE FROM service_ids WHERE id = $1`, c.serviceID)
	tx.Audit(db.Event{Kind: db.KindClient, Subject: c.id, Action: "delete"})
	s.clients.Touch(tx, c.id)
	_, err := s.revoke(ctx, tx, `client_id = $1`, c.id)
	return err
}

func (c *client) view(secret string) api.Client {
	return api.Client{ID: c.id, Name: c.name, Confidential: c.confidential(), Secret: secret, RedirectURIs: c.redirectURIs,
		Scopes: c.scopes.Names(), ServiceID: c.serviceID, Roles: c.roles, LegacyScopes: c.legacyScopes, Disabled: c.disabled, BuiltIn: c.builtIn()}
}
