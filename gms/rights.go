package gms

import (
	"net/http"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap"
)

// The rights of TS 24.481 §7.2.12 that do not depend on the group.

var (
	errNoScope = &xcap.Error{Status: http.StatusForbidden, Challenge: auth.ChallengeInsufficientScope,
		Phrase: "the token has no group management scope"}
	errAnonymous = xcap.Forbidden("the request has no credentials")
	errNoMember  = xcap.Forbidden("you are not a member of this group")
	errNoWriter  = xcap.Forbidden("only a dispatcher, an administrator or the group's owner may change it")
	errNoCreator = xcap.Forbidden("only a dispatcher or an administrator may create or regroup groups")
)

// admit refuses those who have no business with the GMS at all.
func admit(c *auth.Caller) error {
	switch {
	case c.IsAnonymous():
		return errAnonymous
	case c.Scopes.Any(auth.GroupScopes) || c.Asserted || c.IsAdmin():
		return nil
	}
	return errNoScope
}

// manages reports whether c may create, change, delete and regroup any group.
func manages(c *auth.Caller) bool {
	return c.IsAdmin() || c.HasRole(org.Dispatcher) && c.Scopes.Any(auth.GroupScopes)
}

// readsAll reports whether c, once admitted, sees every group whole.
func readsAll(c *auth.Caller) bool { return manages(c) || c.HasRole(org.Server) }

// owns reports whether the document lies in c's own directory.
func owns(c *auth.Caller, home xcap.Key) bool {
	return c.Partner == "" && c.Scopes.Any(auth.GroupScopes) && c.IDs.Has(home.XUI)
}

// isPartnerGMS reports whether c is a partner's GMS that acts for no user.
func isPartnerGMS(c *auth.Caller) bool { return c.Partner != "" && c.IDs == org.IDs{} }

// mayCreate refuses unless c may put a new group at home.
func (s *Service) mayCreate(c *auth.Caller, home xcap.Key) error {
	switch {
	case !manages(c):
		return errNoCreator
	case !c.IsAdmin() && home.XUI != s.config.PSI && !c.IDs.Has(home.XUI):
		return xcap.Forbidden("groups are created in your own directory or in that of " + s.config.PSI)
	}
	return nil
}
