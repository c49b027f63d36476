package idms

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
)

const (
	tokenTypeJWT    = "urn:ietf:params:oauth:token-type:jwt"
	tokenTypeAccess = "urn:ietf:params:oauth:token-type:access_token"
	// maxAssertionLifetime bounds how long a redeemed security token is remembered.
	maxAssertionLifetime = 24 * time.Hour
)

// asGrantError turns the refusal of a token into that of the grant that carried it.
func asGrantError(code string, err error) error {
	if errors.Is(err, auth.ErrInvalidToken) && !errors.Is(err, errIssuerDown) {
		return badRequest(code, err.Error())
	}
	return err
}

// exchange gives one of our users a security token for a partner's IdMS
// (TS 33.180 B.7.2; RFC 8693).
func (s *Service) exchange(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	if err := require(req.Values, "resource", "subject_token", "subject_token_type"); err != nil {
		return nil, err
	}
	if kind := req.Get("subject_token_type"); kind != tokenTypeJWT && kind != tokenTypeAccess {
		return nil, invalidRequest("the subject_token_type must be " + tokenTypeJWT)
	}
	if kind := req.Get("requested_token_type"); kind != "" && kind != tokenTypeJWT || req.Get("actor_token") != "" {
		return nil, invalidRequest("only a JWT for the subject itself can be had")
	}
	caller, err := s.Verify(ctx, req.Get("subject_token"))
	if err != nil {
		return nil, asGrantError("invalid_request", err) // RFC 8693 §2.2.2
	}
	// A visitor has no account here, and cannot travel on in our name.
	a, err := s.bySubject.Get(ctx, caller.Subject)
	if err != nil {
		return nil, err
	}
	if a == nil || !caller.Scopes.Any(mcScopes) {
		return nil, invalidRequest("the subject_token must be that of one of our users, with an MC scope")
	}
	if _, err := s.ownClient(ctx, req.client, caller.ClientID); err != nil {
		return nil, err
	}
	all, err := s.issuers.Get(ctx, "")
	if err != nil {
		return nil, err
	}
	resource := req.Get("resource")
	if all.find(func(i *issuer) bool {
		return i.Kind == api.IssuerPartner && (slices.Contains(namesOf(i.URL), resource) || slices.Contains(i.Resources, resource))
	}) == nil {
		return nil, badRequest("invalid_target", "the resource is not a partner of this system")
	}
	token, err := s.sign(ctx, s.newClaims(holder{a.Subject, caller.IDs}, securityTokenLifetime, caller.ClientID, resource))
	return &tokenReply{AccessToken: token, IssuedTokenType: tokenTypeJWT, TokenType: "Bearer", ExpiresIn: int64(securityTokenLifetime.Seconds())}, err
}

// namesOf returns what may stand for an IdMS as a resource or an audience.
func namesOf(issuerURL string) []string {
	return []string{issuerURL, strings.TrimSuffix(issuerURL, "/") + "/token"}
}

// redeemAssertion gives a partner's user an access token for our services
// (TS 33.180 B.7.4; RFC 7523). We cannot see their account, so there is no
// refresh token, and the log-in ends with the access token.
func (s *Service) redeemAssertion(ctx context.Context, req tokenRequest) (*tokenReply, error) {
	if req.client == nil {
		return nil, errNoClient
	}
	if err := require(req.Values, "assertion"); err != nil {
		return nil, err
	}
	assertion := req.Get("assertion")
	partner, c, err := s.checkAssertion(ctx, assertion, req.client)
	if err != nil {
		return nil, asGrantError("invalid_grant", err)
	}
	scopes, release13 := req.client.wanted(req.Get("scope"))
	if scopes &= partner.scopes & heldScopes(c.IDs, nil); scopes == 0 {
		return nil, badRequest("invalid_scope", "this partner's users can have none of these scopes")
	}
	// Our own subjects hold no colon.
	l := s.newLogin(loginPartner, partner.Name+":"+c.Subject, req.client.id, scopes, s.config.TokenLifetime+leeway)
	l.issuer, l.release13, l.source, l.label = partner.Name, release13, req.source, c.Distinct()[0]
	err = s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		if err := holdIssuer(ctx, tx, partner); err != nil {
			return err
		}
		// The signed content is what counts: one token can be spelt in several ways.
		tag, err := tx.Exec(ctx, `INSERT INTO spent_assertions VALUES ($1, $2) ON CONFLICT DO NOTHING`,
			digest(string(c.payload)), c.Expiry.Time().Add(2*leeway))
		if err == nil && tag.RowsAffected() == 0 {
			return invalidGrant("the assertion has been used already")
		}
		tx.Queue(insertLogin, l.fields()...)
		return err
	})
	if err != nil {
		return nil, err
	}
	return s.issue(ctx, l, holder{l.subject, c.IDs}, scopes, s.config.TokenLifetime)
}

func (s *Service) checkAssertion(ctx context.Context, assertion string, by *client) (*issuer, *foreignClaims, error) {
	_, issuerURL, err := parseToken(assertion)
	if err != nil {
		return nil, nil, err
	}
	all, err := s.issuers.Get(ctx, "")
	if err != nil {
		return nil, nil, err
	}
	partner := all.at(api.IssuerPartner, issuerURL)
	if partner == nil || len(partner.Domains) == 0 {
		return nil, nil, invalidToken("its issuer is not a partner whose users may visit")
	}
	c, err := s.foreignToken(ctx, partner, assertion)
	switch {
	case err != nil:
		return nil, nil, err
	case !c.Audience.Contains(by.id) || !slices.ContainsFunc(namesOf(s.issuer), c.Audience.Contains): // TS 33.180 B.8
		return nil, nil, invalidToken("its aud must hold both the client_id and this IdMS")
	case c.Expiry.Time().Sub(s.now()) > maxAssertionLifetime:
		return nil, nil, invalidToken("it lasts longer than a day")
	case c.Subject == "" || checkText("sub", c.Subject, maxName) != nil || len(c.Distinct()) == 0:
		return nil, nil, invalidToken("it must have a sub and an MC service ID")
	}
	for _, id := range c.Distinct() {
		if checkID("id", id) != nil || strings.Count(id, "@") != 1 || !slices.Contains(partner.Domains, idDomain(id)) {
			return nil, nil, invalidToken("it names an ID outside the partner's domains")
		}
	}
	var ours bool
	if err := s.db.QueryRow(ctx, `SELECT EXISTS (SELECT FROM service_ids WHERE id = ANY($1))`, c.Distinct()).Scan(&ours); err != nil {
		return nil, nil, err
	}
	if ours {
		return nil, nil, invalidToken("it names an ID that belongs to an account here")
	}
	return partner, c, nil
}
