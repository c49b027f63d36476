package gms

import (
	"context"
	"net/http"
	"slices"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/xcap"
)

const keysNamespace = "urn:3gpp:ns:mcpttGKTP:1.0"

// keysUsage is the application usage of GKTP documents (TS 24.481 §7.7).
type keysUsage struct{ *Service }

var errKeysBySIP = xcap.Forbidden("group keys are delivered only by a SIP subscription to the GKTPs element")

func (keysUsage) Application() xcap.Application {
	return xcap.Application{
		AUID: keysAUID, MediaType: groupMediaType,
		Namespace: groupdoc.Namespace, Namespaces: []string{groupdoc.Namespace, keysNamespace},
	}
}

func (keysUsage) List(context.Context, *auth.Caller, xcap.Collection) ([]xcap.Key, error) {
	return nil, errKeysBySIP
}

func (keysUsage) Write(context.Context, *auth.Caller, xcap.Key, xcap.Edit) (string, error) {
	return "", errKeysBySIP
}

func (keysUsage) Post(context.Context, *auth.Caller, *xcap.Post) (*xcap.Reply, error) {
	return nil, errKeysBySIP
}

func overHTTP(ctx context.Context) bool { return ctx.Value(http.ServerContextKey) != nil }

func keysKey(id string) xcap.Key { return xcap.Key{AUID: keysAUID, Dir: byGroupID, Name: id} }

// Read takes every key before it looks at the caller's rights. In the other
// order, a member who is being removed could pair the old list with the new key.
func (s keysUsage) Read(ctx context.Context, c *auth.Caller, key xcap.Key) (*xcap.View, error) {
	id := idIn(key)
	switch {
	case overHTTP(ctx):
		return nil, errKeysBySIP
	case c.IsAnonymous():
		return nil, errAnonymous
	case !c.Scopes.Any(auth.GroupScopes) && !c.Asserted:
		return nil, errNoScope
	case id == "":
		return nil, xcap.ErrNotFound
	}
	state, err := s.keys.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if !state.exists && len(state.constituents) == 0 {
		return s.readAtPartner(ctx, c, keysKey(id))
	}
	content := keyContent{group: id, keys: state.keys, temporary: state.regroupedInto}
	if content.temporary != "" {
		temporary, err := s.keys.Get(ctx, content.temporary)
		if err != nil {
			return nil, err
		}
		// The ID may already belong to a later temporary group, of other constituents.
		if slices.Contains(temporary.constituents, id) {
			content.temporaryKeys = temporary.keys
		}
	}
	to, err := s.recipient(ctx, c, id, state)
	if err != nil {
		return nil, err
	}
	return s.keyView(ctx, content, to, c.Hidden)
}

// recipient is whom a key is encrypted to.
type recipient struct {
	id string
	// kmsURI is empty for our own key server.
	kmsURI string
	// signer is our identity towards them.
	signer string
}

// recipient decides who gets a group's keys (TS 24.481 §7.7.12): its members,
// and for a temporary group those of its constituents and their GMSs. No role does.
func (s *Service) recipient(ctx context.Context, c *auth.Caller, group string, state *keyState) (recipient, error) {
	all, err := s.partners.Get(ctx, "")
	if err != nil {
		return recipient{}, err
	}
	if isPartnerGMS(c) {
		if p := all.named(c.Partner); state.exists && p.holds(c.CallingGroup) && slices.Contains(state.constituents, c.CallingGroup) {
			return recipient{p.KeyIdentity, p.KMSURI, s.config.Identity}, nil
		}
		return recipient{}, xcap.Forbidden("a partner's GMS gets only the keys of a temporary group that holds its calling group")
	}
	id, err := s.memberID(ctx, c, append([]string{group}, state.constituents...))
	if err != nil {
		return recipient{}, err
	}
	if id == "" {
		return recipient{}, errNoMember
	}
	user, err := s.config.Users.UserByID(ctx, id)
	switch p := all.holding(id); {
	case err != nil:
		return recipient{}, err
	case user != nil && user.Disabled:
		return recipient{}, xcap.Forbidden("the account is disabled")
	case user == nil && p != nil:
		// A partner's radio does not know our XCAP root, but can tell our PSI from the group ID.
		return recipient{id, p.KMSURI, s.config.PSI}, nil
	}
	return recipient{id: id, signer: s.config.Identity}, nil
}
