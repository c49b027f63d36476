package kms

import (
	"context"
	"slices"

	"golang.org/x/text/unicode/norm"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

// ownIdentities returns the caller's MC service IDs whose keys its token opens.
//
// UIDs are made from the NFKC form, so an ID in another form would get the keys
// of whoever has that one. It is left out, as are our servers' identities
// unless the caller is a server.
func (s *Service) ownIdentities(c *auth.Caller) (ids []string) {
	for _, service := range org.Services {
		id := c.IDs.For(service)
		if id != "" && c.Scopes.Any(auth.ServiceScopes(service)&auth.KeyScopes) && !slices.Contains(ids, id) &&
			norm.NFKC.IsNormalString(id) && (!s.isServer(id) || c.HasRole(org.Server)) {
			ids = append(ids, id)
		}
	}
	return ids
}

func (s *Service) isServer(id string) bool { return slices.Contains(s.config.Identities, id) }

// covers reports whether the holder of own may have the keys of id. One node is
// the GMS and the CMS, so the token of one of our servers serves for all.
func (s *Service) covers(own []string, id string) bool {
	return slices.Contains(own, id) || s.isServer(id) && slices.ContainsFunc(own, s.isServer)
}

// UserHook refuses an MC service ID that could get no keys, and makes a user's
// transport keys follow their IDs. It needs no secret, so every node runs it.
func UserHook(_ context.Context, tx *db.Tx, before, after *org.User) error {
	var now org.IDs
	if after != nil {
		now = after.IDs
	}
	for _, id := range now.Distinct() {
		if !norm.NFKC.IsNormalString(id) {
			return refusal.Invalid.Errorf("the ID %+q would have the same keys as %+q: use that spelling (Unicode form NFKC)", id, norm.NFKC.String(id))
		}
	}
	if before == nil {
		return nil
	}
	for _, old := range before.IDs.Distinct() {
		if now.Has(old) {
			continue
		}
		// Any of a user's IDs carries the keys for all of them.
		if ids := now.Distinct(); len(ids) > 0 {
			tx.Queue(`INSERT INTO kms_transport_keys SELECT $2, keys, renewal FROM kms_transport_keys WHERE uri = $1 ON CONFLICT DO NOTHING`, old, ids[0])
			tx.Touch(transportCache + ":" + ids[0])
		}
		tx.Queue(`DELETE FROM kms_transport_keys WHERE uri = $1`, old)
		tx.Touch(transportCache + ":" + old)
	}
	return nil
}
