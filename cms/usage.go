package cms

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/rules"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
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

// presenter returns what a reader sees at some key, given what is stored there.
// Both are nil where there is nothing.
type presenter func(stored *xcap.View) (*xcap.View, error)

// editView applies an edit to what readers see, and stores the result, which
// then no longer follows what it was derived from. It returns the ETag that a
// GET would.
func (s *Service) editView(ctx context.Context, tx *db.Tx, key xcap.Key, present presenter, edit xcap.Edit) (string, error) {
	var next *xmltree.Document
	etag, err := s.store.Edit(ctx, tx, key, func(stored *xcap.View) (*xmltree.Document, error) {
		current, err := present(stored)
		if err != nil {
			return nil, err
		}
		if next, err = edit(current); err == nil && next == nil && stored == nil && current != nil {
			return nil, constraint("this document is built in or derived, so there is nothing stored to delete")
		}
		return next, err
	})
	if err != nil || next == nil {
		return "", err
	}
	view, err := present(&xcap.View{Doc: next, ETag: etag})
	if err != nil {
		return "", err
	}
	return view.ETag, nil
}

// asStored is the [presenter] of a document that is served as it is.
func (s *Service) asStored(key xcap.Key) presenter {
	return func(stored *xcap.View) (*xcap.View, error) {
		if stored == nil {
			return s.builtIn[key], nil
		}
		return stored, nil
	}
}

// stored returns a stored document, or nil.
func (s *Service) stored(ctx context.Context, key xcap.Key) (*xcap.View, error) {
	view, err := s.store.Get(ctx, key)
	if errors.Is(err, xcap.ErrNotFound) {
		return nil, nil
	}
	return view, err
}

// document returns a stored or built-in document, or nil.
func (s *Service) document(ctx context.Context, key xcap.Key) (*xcap.View, error) {
	view, err := s.stored(ctx, key)
	if view == nil && err == nil {
		return s.builtIn[key], nil
	}
	return view, err
}

// documents lists the stored and built-in documents of a collection.
func (s *Service) documents(ctx context.Context, in xcap.Collection) ([]xcap.Key, error) {
	keys, err := s.store.List(ctx, in)
	for key := range s.builtIn {
		if in.Contains(key) {
			keys = append(keys, key)
		}
	}
	return sorted(keys), err
}

func sorted(keys []xcap.Key) []xcap.Key {
	slices.SortFunc(keys, func(a, b xcap.Key) int {
		return cmp.Or(strings.Compare(a.XUI, b.XUI), strings.Compare(a.Dir, b.Dir), strings.Compare(a.Name, b.Name))
	})
	return slices.Compact(keys)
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
		return xui[len(xui)-len(rest)-len("sip:"):]
	case strings.Contains(xui, "@") && !rules.IsURI(xui):
		return "sip:" + xui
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
