// Package lists holds the two application usages that belong to no 3GPP server:
// users' own resource lists (RFC 4826) and the OMA directory of their documents.
package lists

import (
	"context"
	"slices"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// The names of the resource-lists usage (RFC 4826 §3.4).
const (
	AUID      = "resource-lists"
	MediaType = "application/resource-lists+xml"
	Namespace = "urn:ietf:params:xml:ns:resource-lists"
)

// Usage is the resource-lists usage. Users have full access to their home
// directories and may read the global tree (RFC 4825 §5.7); administrators may
// do everything.
type Usage struct{ store *store.Store }

// New returns the usage, and registers its rules with s.
func New(s *store.Store) *Usage {
	s.Check(AUID, checkDocument)
	s.Check(AUID, checkQuota)
	return &Usage{s}
}

// Application implements [xcap.Usage].
func (*Usage) Application() xcap.Application {
	return xcap.Application{AUID: AUID, MediaType: MediaType, Namespace: Namespace, Namespaces: schemas.ResourceLists.Namespaces()}
}

// owns reports whether caller has full access to a user directory, or with an
// empty xui to the global tree. A partner system speaks for no user of ours.
func owns(caller *auth.Caller, xui string) bool {
	return caller.IsAdmin() || caller.Partner == "" && caller.IDs.Has(xui)
}

func mayRead(caller *auth.Caller, xui string) bool {
	return owns(caller, xui) || xui == "" && !caller.IsAnonymous() && caller.Partner == ""
}

var errNotOwner = xcap.Forbidden("the directory is not the caller's")

// Read implements [xcap.Usage].
func (u *Usage) Read(ctx context.Context, caller *auth.Caller, key xcap.Key) (*xcap.View, error) {
	if !mayRead(caller, key.XUI) {
		return nil, errNotOwner
	}
	return u.store.Get(ctx, key)
}

// List implements [xcap.Usage].
func (u *Usage) List(ctx context.Context, caller *auth.Caller, in xcap.Collection) ([]xcap.Key, error) {
	if caller.IsAdmin() {
		return u.store.List(ctx, in)
	}
	var all []xcap.Key
	for _, xui := range append(caller.IDs.Distinct(), "") {
		home := xcap.Collection{AUID: AUID, Tree: xcap.UsersTree, XUI: xui}
		if xui == "" {
			home.Tree = xcap.GlobalTree
		}
		if !mayRead(caller, xui) || !in.Contains(xcap.Key{AUID: AUID, XUI: xui}) {
			continue
		}
		keys, err := u.store.List(ctx, home)
		if err != nil {
			return nil, err
		}
		all = slices.Concat(all, keys)
	}
	return all, nil
}

// Write implements [xcap.Usage].
func (u *Usage) Write(ctx context.Context, caller *auth.Caller, key xcap.Key, edit xcap.Edit) (string, error) {
	if !owns(caller, key.XUI) {
		return "", errNotOwner
	}
	if key.Dir != "" {
		edit = inSubdirectory(key, edit)
	}
	return u.store.Write(ctx, caller.Actor(db.RouteXCAP), key, edit)
}

// inSubdirectory refuses to create a document, since no subdirectory exists and
// XCAP cannot make one (RFC 4825 §8.2.1).
func inSubdirectory(key xcap.Key, edit xcap.Edit) xcap.Edit {
	return func(current *xcap.View) (*xmltree.Document, error) {
		if doc, err := edit(current); doc == nil {
			return nil, err
		}
		err := xcap.Conflict(xcap.NoParent, "resource lists have no subdirectories", nil)
		err.Ancestor = xcap.Key{AUID: AUID, XUI: key.XUI}.String()
		return nil, err
	}
}
