package idms

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

const maxIssuers = 256

// issuer is another identity system that an administrator has told us to trust.
// Its settings are stored as the API's JSON, without the secret.
type issuer struct {
	api.Issuer
	scopes       auth.Scopes
	sealedSecret []byte
	version      string

	mu      sync.Mutex
	fetched *fetch
}

type issuers []*issuer

func (all issuers) find(match func(*issuer) bool) *issuer {
	if i := slices.IndexFunc(all, match); i >= 0 {
		return all[i]
	}
	return nil
}

func (all issuers) named(name string) *issuer {
	return all.find(func(i *issuer) bool { return i.Name == name })
}

func (all issuers) at(kind api.IssuerKind, url string) *issuer {
	return all.find(func(i *issuer) bool { return i.Kind == kind && i.URL == url })
}

func (i *issuer) secretLabel() string { return "client secret at " + i.URL }

// loadIssuers keeps the values that have not changed, and with them their keys.
func (s *Service) loadIssuers(ctx context.Context, _ string) (issuers, error) {
	all, err := s.queryIssuers(ctx, s.db)
	known := s.issuers.Last("")
	for n, i := range all {
		if old := known.named(i.Name); old != nil && old.version == i.version {
			all[n] = old
		}
	}
	return all, err
}

func (s *Service) queryIssuers(ctx context.Context, q db.Querier) (issuers, error) {
	rows, err := q.Query(ctx, `SELECT name, settings, client_secret, version FROM issuers ORDER BY name`)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*issuer, error) {
		i := &issuer{}
		err := row.Scan(&i.Name, &i.IssuerSettings, &i.sealedSecret, &i.version)
		s.complete(i)
		return i, err
	})
}

// complete fills in what follows from the settings.
func (s *Service) complete(i *issuer) {
	i.scopes = auth.ParseScopes(strings.Join(i.Scopes, " "))
	if i.Kind == api.IssuerUpstream {
		i.RedirectURI = s.issuer + "/upstream/" + i.Name + "/callback"
	}
}

func (s *Service) lockIssuers(ctx context.Context, tx *db.Tx) (issuers, error) {
	tx.Queue(`LOCK issuers IN EXCLUSIVE MODE`)
	return s.queryIssuers(ctx, tx)
}

// holdIssuer makes sure that a log-in is not stored after the change that should have ended it.
func holdIssuer(ctx context.Context, tx *db.Tx, i *issuer) error {
	tag, err := tx.Exec(ctx, `SELECT FROM issuers WHERE name = $1 AND version = $2 FOR SHARE`, i.Name, i.version)
	if err == nil && tag.RowsAffected() == 0 {
		return invalidGrant("the settings for that identity system have just changed; try again")
	}
	return err
}

// checkEndpoint refuses a URL over which keys or secrets would travel in clear.
func checkEndpoint(field, address string) *refusal.Error {
	u, err := url.Parse(address)
	if err != nil || len(address) > maxURI || u.Host == "" || u.User != nil || u.Fragment != "" ||
		u.Scheme != "https" && (u.Scheme != "http" || u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback()) {
		return refusal.Invalid.Errorf("the %s must be an https URL, or an http one on loopback", field).In(field)
	}
	return nil
}

func (s *Service) checkIssuer(i *issuer) *refusal.Error {
	if err := checkHandle("name", i.Name); err != nil {
		return err
	}
	if err := checkText("display_name", i.DisplayName, maxName); err != nil {
		return err
	}
	if i.URL == "" || i.URL == s.issuer || len(i.URL) > maxURI {
		return refusal.Invalid.Errorf("the url must be the issuer identifier of another system").In("url")
	}
	if i.JWKSURL != "" && i.PublicKeys != "" {
		return refusal.Invalid.Errorf("give jwks_url or public_keys, not both").In("jwks_url")
	}
	if i.discovers() {
		if err := checkEndpoint("url", i.URL); err != nil {
			return err
		}
	}
	if i.JWKSURL != "" {
		if err := checkEndpoint("jwks_url", i.JWKSURL); err != nil {
			return err
		}
	}
	if i.PublicKeys != "" {
		if _, err := parseKeys([]byte(i.PublicKeys)); err != nil {
			return refusal.Invalid.Errorf("the public_keys: %v", err).In("public_keys")
		}
	}
	upstream, partner := i.Kind == api.IssuerUpstream, i.Kind == api.IssuerPartner
	for _, setting := range []struct {
		field          string
		given, applies bool
	}{
		{"audience", i.Audience != "", i.Kind == api.IssuerOutside},
		{"username_claim", i.UsernameClaim != "", !partner},
		{"client_id", i.ClientID != "", upstream},
		{"client_secret", i.ClientSecret != "", upstream},
		{"upstream_scopes", len(i.UpstreamScopes) > 0, upstream},
		{"create_users", i.CreateUsers, upstream},
		{"domains", len(i.Domains) > 0, partner},
		{"resources", len(i.Resources) > 0, partner},
	} {
		if setting.given && !setting.applies {
			return refusal.Invalid.Errorf("%s means nothing for the kind %s", setting.field, i.Kind).In(setting.field)
		}
	}
	if upstream && i.ClientID == "" {
		return refusal.Invalid.Errorf("an upstream provider needs our client_id there").In("client_id")
	}
	for n, domain := range i.Domains {
		i.Domains[n] = strings.ToLower(domain)
		if domain == "" || strings.ContainsAny(domain, "@:/ ") || strings.EqualFold(domain, s.config.Domain) {
			return refusal.Invalid.Errorf("%q is not the domain of another organisation", domain).In("domains")
		}
	}
	return nil
}

// saveIssuer stores i, among all that the transaction has locked.
func (s *Service) saveIssuer(ctx context.Context, tx *db.Tx, all issuers, i *issuer) (err error) {
	if err := s.checkIssuer(i); err != nil {
		return err
	}
	usual := mcScopes
	if i.Kind == api.IssuerPartner {
		usual &^= auth.KeyScopes // its users get their keys at home
	}
	if i.scopes, err = parseScopeNames(i.Scopes, usual); err != nil {
		return err
	}
	i.Scopes, i.version = i.scopes.Names(), rand.Text()
	s.complete(i)
	if twin := all.at(i.Kind, i.URL); twin != nil && twin.Name != i.Name {
		return refusal.Conflict.Errorf("%s has that kind and url already", twin.Name).In("url")
	}

	old, action := all.named(i.Name), "change"
	switch {
	case old == nil && len(all) >= maxIssuers:
		return refusal.Conflict.Errorf("there are %d issuers already, which is the limit", maxIssuers)
	case old == nil:
		action = "create"
	case old.Kind != i.Kind || old.URL != i.URL:
		// It is another system now, so nothing that the old one vouched for stays.
		err = s.forgetIssuer(ctx, tx, old)
	default:
		i.sealedSecret = old.sealedSecret
		if old.scopes&^i.scopes != 0 || slices.ContainsFunc(old.Domains, func(d string) bool { return !slices.Contains(i.Domains, d) }) {
			_, err = s.revoke(ctx, tx, `issuer = $1`, i.Name)
		}
	}
	if err != nil {
		return err
	}
	if i.ClientSecret != "" {
		i.sealedSecret, i.ClientSecret = s.config.Seal.Seal(i.secretLabel(), []byte(i.ClientSecret)), ""
	}
	settings, err := json.Marshal(i.IssuerSettings)
	if err != nil {
		return err
	}
	tx.Queue(`INSERT INTO issuers VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (name) DO UPDATE SET (settings, client_secret, version) = ($4, $5, $6)`,
		i.Name, i.Kind, i.URL, settings, i.sealedSecret, i.version)
	tx.Audit(db.Event{Kind: db.KindPartner, Subject: "issuer " + i.Name, Action: action, Detail: string(settings)})
	s.issuers.Touch(tx, "")
	return nil
}

func (s *Service) forgetIssuer(ctx context.Context, tx *db.Tx, i *issuer) error {
	tx.Queue(`DELETE FROM issuers WHERE name = $1`, i.Name)
	s.issuers.Touch(tx, "")
	_, err := s.revoke(ctx, tx, `issuer = $1`, i.Name)
	return err
}
