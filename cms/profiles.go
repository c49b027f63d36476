package cms

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/cms/internal/builtin"
	"github.com/mcx-csc/csc/cms/internal/derive"
	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap"
)

// profiles are the user profiles of one service, and their templates.
type profiles struct {
	*Service
	kind *kind.Kind
}

func profileKey(k *kind.Kind, user string, index int) xcap.Key {
	return xcap.Key{AUID: k.AUID, XUI: user, Name: k.ProfileName(index)}
}

// shelf is all that one identity's profiles of one service are made of.
type shelf struct {
	id, displayName string
	// templates make the profiles from index 1 on, unless one is stored in their place.
	templates []string
	choice    choice
	stored    map[int]*xcap.View
	standing  derive.Standing
}

func (p profiles) shelfOf(ctx context.Context, id string) (*shelf, error) {
	sh := &shelf{id: id}
	u, err := p.user(ctx, p.kind, id)
	switch {
	case err != nil:
		return nil, err
	case u != nil:
		if sh.choice, err = p.choices.Get(ctx, u.Subject); err != nil {
			return nil, err
		}
		sh.displayName, sh.templates, sh.standing.Disabled = displayName(u), sh.choice.templatesOf(u), u.Disabled
	case id == p.site.DefaultUser():
		sh.displayName, sh.templates = "Not logged in", []string{builtin.Unauthenticated}
	}
	keys, err := p.store.List(ctx, xcap.Collection{AUID: p.kind.AUID, Tree: xcap.UsersTree, XUI: id})
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		view, err := p.stored(ctx, key)
		if err != nil {
			return nil, err
		}
		if index, ok := p.kind.ProfileIndex(key.Name); ok {
			sh.put(index, view)
		}
	}
	if sh.standing.Groups, err = p.config.Groups.Memberships(ctx, id); err != nil {
		return nil, err
	}
	sh.standing.Aliases, err = p.aliasesOf(ctx, p.kind.Service, id)
	return sh, err
}

func displayName(u *org.User) string { return cmp.Or(strings.TrimSpace(u.DisplayName), u.Username) }

// put sets the stored profile of an index; nil is none.
func (sh *shelf) put(index int, view *xcap.View) {
	if sh.stored == nil {
		sh.stored = map[int]*xcap.View{}
	}
	if sh.stored[index] = view; view == nil {
		delete(sh.stored, index)
	}
}

func (sh *shelf) has(index int) bool {
	return sh.stored[index] != nil || builtInIndex <= index && index < builtInIndex+len(sh.templates)
}

func (sh *shelf) indexes() []int {
	all := make([]int, 0, len(sh.templates)+len(sh.stored))
	for i := range sh.templates {
		all = append(all, builtInIndex+i)
	}
	for index := range sh.stored {
		all = append(all, index)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// preSelected returns the index that a radio starts with: that of the stored
// profile which says so, else of the first that a template makes, else the lowest.
func (sh *shelf) preSelected() int {
	indexes := sh.indexes()
	for _, index := range indexes {
		if view := sh.stored[index]; view != nil && draft.Find(view.Doc.Root, derive.PreSelection) != nil {
			return index
		}
	}
	for _, index := range indexes {
		if sh.stored[index] == nil {
			return index
		}
	}
	return append(indexes, builtInIndex)[0]
}

// view returns one profile, or nil, and the document that it is made from.
func (p profiles) view(ctx context.Context, sh *shelf, index int) (view *xcap.View, source xcap.Key, err error) {
	key := profileKey(p.kind, sh.id, index)
	if !sh.has(index) {
		return nil, key, nil
	}
	in := make(inputs, 0, 512).flag(sh.standing.Disabled).groups(sh.standing.Groups).aliases(sh.standing.Aliases)
	var who *derive.Identity
	base, source := sh.stored[index], key
	if base == nil {
		if base, source, err = p.template(ctx, sh.templates[index-builtInIndex]); err != nil {
			return nil, source, err
		}
		who = &derive.Identity{
			ID: sh.id, DisplayName: sh.displayName, UserAliases: sh.choice.aliases, Settings: sh.choice.settings, Index: index,
			// A lone profile is pre-selected without saying so (TS 24.484 §8.3.2.7).
			PreSelected: len(sh.indexes()) > 1 && index == sh.preSelected(),
		}
		in = in.add(who.DisplayName, sh.choice.version).flag(who.PreSelected)
	}
	view, err = p.views.get(memoKey{Key: key}, in.add(base.ETag), func() (*xcap.View, error) {
		doc, err := p.site.Profile(p.kind, base.Doc, who, sh.standing)
		if err != nil {
			return nil, err
		}
		return viewOf(doc, base), nil
	})
	return view, source, err
}

// open returns the profiles in a directory. public is nil if caller may read
// them all, and else has the indexes of the default profiles among them.
func (p profiles) open(ctx context.Context, caller *auth.Caller, xui string) (sh *shelf, public []int, err error) {
	id := userID(xui)
	if xui == "default" { // as VectorCore names it
		main, err := p.mainDefaultProfile(ctx)
		if err != nil {
			return nil, nil, err
		}
		id = cmp.Or(main.User, xui)
	}
	if refusal := admitTo(p.kind, caller, id); refusal != nil {
		if public, err = p.publicProfiles(ctx, id); public == nil {
			return nil, nil, cmp.Or(err, refusal)
		}
	}
	sh, err = p.shelfOf(ctx, id)
	return sh, public, err
}

func (p profiles) Read(ctx context.Context, caller *auth.Caller, key xcap.Key) (*xcap.View, error) {
	if key.XUI == "" {
		if err := admitTo(p.kind, caller, ""); err != nil {
			return nil, err
		}
		return found(p.document(ctx, key))
	}
	sh, public, err := p.open(ctx, caller, key.XUI)
	if err != nil {
		return nil, err
	}
	index, ok := p.indexOf(sh, key)
	if public != nil && (!ok || !slices.Contains(public, index)) {
		return nil, xcap.Forbidden("only the default profile is open to everybody")
	} else if !ok {
		return nil, xcap.ErrNotFound
	}
	view, _, err := p.view(ctx, sh, index)
	return found(view, err)
}

// indexOf returns the profile that a path means. Radios use other names than the standard's too.
func (p profiles) indexOf(sh *shelf, key xcap.Key) (index int, ok bool) {
	if key.Dir != "" {
		return 0, false
	}
	if index, ok = p.kind.ProfileIndex(key.Name); ok {
		return index, true
	}
	switch name := string(p.kind.Service) + "-user-profile"; key.Name {
	case name + ".xml": // MCOP gives index 0 no suffix
		if sh.has(0) {
			return 0, true
		}
		return sh.preSelected(), true
	case name, "user-profile", "user-profile.xml":
		return sh.preSelected(), true
	}
	return 0, false
}

// List gives, for the whole users tree, the caller's own profiles: before log-in
// the default one. Those who read all also get every stored one, but no derived
// ones: an MCX server subscribes to each user whom it serves.
func (p profiles) List(ctx context.Context, caller *auth.Caller, in xcap.Collection) (keys []xcap.Key, err error) {
	xui := in.XUI
	if xui == "" && caller.IsAnonymous() && in.Tree != xcap.GlobalTree {
		main, err := p.mainDefaultProfile(ctx)
		if err != nil {
			return nil, err
		}
		xui = main.User
	}
	if xui == "" {
		if err := admit(p.kind, caller); err != nil {
			return nil, err
		}
		if readsAll(caller) {
			if keys, err = p.documents(ctx, in); err != nil {
				return nil, err
			}
		}
		if xui = caller.IDs.For(p.kind.Service); xui == "" {
			return keys, nil
		}
	}
	sh, public, err := p.open(ctx, caller, xui)
	if err != nil {
		return nil, err
	}
	for _, index := range sh.indexes() {
		if key := profileKey(p.kind, xui, index); in.Contains(key) && (public == nil || slices.Contains(public, index)) {
			keys = append(keys, key)
		}
	}
	return sorted(keys), nil
}
