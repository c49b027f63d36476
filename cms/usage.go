package cms

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/rules"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// family is what differs between radios' documents, profiles and service configurations.
type family interface {
	Read(ctx context.Context, caller *auth.Caller, key xcap.Key) (*xcap.View, error)
	List(ctx context.Context, caller *auth.Caller, in xcap.Collection) ([]xcap.Key, error)
	// write is an administrator's write over XCAP.
	write(ctx context.Context, tx *db.Tx, key xcap.Key, edit xcap.Edit) (etag string, err error)
	// relate checks a change against other documents, and keeps the indexes (RFC 4825 §5.6).
	relate(ctx context.Context, tx *db.Tx, change *store.Change) error
}

func (s *Service) family(k *kind.Kind) family {
	switch k.Family {
	case kind.UserProfile:
		return profiles{s, k}
	case kind.ServiceConfig:
		return services{s, k}
	}
	return radios{s, k}
}

type usage struct {
	cms  *Service
	kind *kind.Kind
	family
}

func (u usage) Application() xcap.Application { return u.kind.Application() }

// Write is for administrators alone: owners who could write their own profile,
// as OMA's default policy has it, could give themselves any permission.
func (u usage) Write(ctx context.Context, caller *auth.Caller, key xcap.Key, edit xcap.Edit) (etag string, err error) {
	if !caller.IsAdmin() {
		return "", xcap.Forbidden("writing configuration takes the role admin and the scope csc:admin")
	}
	err = u.cms.store.DB.Write(ctx, caller.Actor(db.RouteXCAP), func(tx *db.Tx) error {
		etag, err = u.write(ctx, tx, key, edit)
		return err
	})
	return etag, err
}

func (u usage) check(ctx context.Context, tx *db.Tx, change *store.Change) error {
	if change.New != nil {
		if err := rules.Check(u.kind, change.Key, change.New, u.cms.domains); err != nil {
			return err
		}
	}
	return u.relate(ctx, tx, change)
}

func found(view *xcap.View, err error) (*xcap.View, error) {
	if view == nil && err == nil {
		return nil, xcap.ErrNotFound
	}
	return view, err
}

func constraint(format string, args ...any) error {
	return xcap.Conflict(xcap.ConstraintFailure, fmt.Sprintf(format, args...), nil)
}

// misplaced refuses a write to a path that is only read, or to none at all.
// An edit hears first that nothing is there, so that a DELETE gets its 404.
func misplaced(edit xcap.Edit, format string, args ...any) error {
	if _, err := edit(nil); errors.Is(err, xcap.ErrNotFound) {
		return &xcap.Error{Status: http.StatusNotFound, Phrase: "nothing is stored here: " + fmt.Sprintf(format, args...)}
	}
	return constraint(format, args...)
}

// configScope returns the scopes that open documents of this kind.
func configScope(k *kind.Kind) auth.Scopes {
	if k == kind.Initial {
		return auth.ConfigScopes
	}
	return auth.ServiceScopes(k.Service) & auth.ConfigScopes
}

// admit refuses a caller who may read no document of this kind but the public ones.
func admit(k *kind.Kind, caller *auth.Caller) error {
	switch {
	case caller.IsAnonymous() || caller.Partner != "":
		return xcap.Forbidden("this document takes an access token")
	case caller.IsAdmin() || caller.Scopes.Any(configScope(k)):
		return nil
	}
	refusal := xcap.Forbidden("this document takes the scope " + configScope(k).Names()[0])
	refusal.Challenge = auth.ChallengeInsufficientScope
	return refusal
}

// readsAll reports whether an admitted caller may read everybody's documents.
func readsAll(caller *auth.Caller) bool { return caller.IsAdmin() || caller.HasRole(org.Server) }

// admitTo refuses a caller who may not read the documents in a user's directory.
// Masters and templates are in nobody's, which is the empty one.
func admitTo(k *kind.Kind, caller *auth.Caller, user string) error {
	if err := admit(k, caller); err != nil {
		return err
	}
	if readsAll(caller) || user != "" && user == caller.IDs.For(k.Service) {
		return nil
	}
	return xcap.Forbidden("users may read only their own configuration")
}

// userID returns the ID that an XUI stands for. Radios leave out the "sip:", or
// add one too many, because the standard writes the XUI as sip:MCPTTID.
func userID(xui string) string {
	rest := xui
	for strings.HasPrefix(rest, "sip:") {
		rest = rest[len("sip:"):]
	}
	switch {
	case strings.HasPrefix(rest, "tel:"), strings.HasPrefix(rest, "sips:"):
		return rest
	case rest != xui:
		return org.Reescape(xui[len(xui)-len(rest)-len("sip:"):])
	case strings.Contains(xui, "@") && !rules.IsURI(xui):
		return org.Reescape("sip:" + xui)
	}
	return xui
}

// user returns the user who has this ID for the service of k, or nil.
func (s *Service) user(ctx context.Context, k *kind.Kind, id string) (*org.User, error) {
	u, err := s.config.Users.UserByID(ctx, id)
	if err != nil || u == nil || u.IDs.For(k.Service) != id {
		return nil, err
	}
	return u, nil
}

func (in inputs) groups(groups []org.Membership) inputs {
	in = in.count(len(groups))
	for _, g := range groups {
		in = in.add(g.GroupID, g.DisplayName).count(len(g.Services))
		for _, service := range g.Services {
			in = in.add(string(service))
		}
	}
	return in
}
