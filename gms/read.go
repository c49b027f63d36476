package gms

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
)

// groupUsage is the application usage of group documents (TS 24.481 §7.2).
type groupUsage struct{ *Service }

func (groupUsage) Application() xcap.Application {
	return xcap.Application{
		AUID: groupAUID, MediaType: groupMediaType,
		Namespace: groupdoc.Namespace, Namespaces: schemas.Group.Namespaces(),
	}
}

func (s groupUsage) Read(ctx context.Context, c *auth.Caller, key xcap.Key) (*xcap.View, error) {
	if err := admit(c); err != nil {
		return nil, err
	}
	id, err := s.resolve(ctx, key)
	if err != nil {
		return nil, err
	}
	view, err := s.store.Get(ctx, groupKey(id))
	switch {
	case errors.Is(err, xcap.ErrNotFound) && key.XUI == "":
		return s.readAtPartner(ctx, c, groupKey(id))
	case err != nil || readsAll(c):
		return view, err
	}
	g := s.model(id, view.Doc)
	isMember := g.HasMember(c.IDs)
	if isMember && g.ListIsOpen() {
		return view, nil
	}
	if home, err := s.homeOf.Get(ctx, id); err != nil {
		return nil, err
	} else if owns(c, home) {
		return view, nil
	}
	if !isMember {
		if err := s.mayReadTemporary(ctx, c, g); err != nil {
			return nil, err
		}
	}
	return s.filter(id, g, view, c.IDs)
}

// resolve returns the group ID that a key stands for.
func (s *Service) resolve(ctx context.Context, key xcap.Key) (id string, err error) {
	if id = idIn(key); key.XUI != "" && isHome(key) {
		id, err = s.groupAt.Get(ctx, homeID(key))
	}
	if id == "" && err == nil {
		return "", xcap.ErrNotFound
	}
	return id, err
}

// mayReadTemporary lets the members of a constituent read its temporary group.
// For a partner's constituent, that partner knows who they are.
func (s *Service) mayReadTemporary(ctx context.Context, c *auth.Caller, g *groupdoc.Group) error {
	constituents := g.Constituents()
	if len(constituents) == 0 {
		return errNoMember
	}
	if c.Partner != "" {
		all, err := s.partners.Get(ctx, "")
		if err != nil || slices.ContainsFunc(constituents, all.named(c.Partner).holds) {
			return err
		}
	}
	if id, err := s.memberID(ctx, c, constituents); err != nil || id != "" {
		return err
	}
	return errNoMember
}

type filterKey struct {
	group  string
	reader org.IDs
}

type filteredView struct {
	of   string     // the ETag of the stored document
	view *xcap.View // nil if the reader sees it whole
}

// filter returns a member's view. Its ETag is derived from its content, so that
// it does not even tell when others come and go.
func (s *Service) filter(id string, g *groupdoc.Group, whole *xcap.View, reader org.IDs) (*xcap.View, error) {
	f := s.filtered.Get(filterKey{id, reader})
	if f == nil || f.of != whole.ETag {
		last, size := f, 0
		f = &filteredView{of: whole.ETag}
		if !g.HasMember(reader) || !g.ShowsListTo(reader) {
			doc, err := g.For(reader)
			if err != nil {
				return nil, err
			}
			if doc != whole.Doc {
				f.view, size = &xcap.View{Doc: doc, ETag: digest(doc.Bytes())}, doc.Size()
			}
		}
		if f.view != nil && last != nil && last.view != nil && last.view.ETag == f.view.ETag {
			f.view = last.view
		}
		s.filtered.Put(filterKey{strings.Clone(id), reader}, f, size)
	}
	if f.view == nil {
		return whole, nil
	}
	return f.view, nil
}

func digest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:12])
}

// List names a group by its ID, and by its other URI only where the collection
// is in the users tree.
func (s groupUsage) List(ctx context.Context, c *auth.Caller, in xcap.Collection) ([]xcap.Key, error) {
	if err := admit(c); err != nil {
		return nil, err
	}
	if in.Tree == xcap.UsersTree || in.XUI != "" {
		all, err := s.homes.Get(ctx, "")
		return slices.DeleteFunc(slices.Clone(all), func(home xcap.Key) bool {
			return !in.Contains(home) || !readsAll(c) && !owns(c, home)
		}), err
	}
	if in.Dir != "" && idIn(xcap.Key{Dir: in.Dir, Name: "any"}) == "" {
		return nil, nil
	}
	ids, err := s.readable(ctx, c)
	keys := make([]xcap.Key, len(ids))
	for i, id := range ids {
		if keys[i] = groupKey(id); in.Dir != "" {
			keys[i].Dir = in.Dir
		}
	}
	return keys, err
}

// readable returns the IDs of those of our groups that c may read, in order.
func (s *Service) readable(ctx context.Context, c *auth.Caller) (ids []string, err error) {
	if readsAll(c) {
		keys, err := s.store.List(ctx, xcap.Collection{AUID: groupAUID, Tree: xcap.GlobalTree})
		for _, key := range keys {
			ids = append(ids, key.Name)
		}
		return ids, err
	}
	for _, id := range c.IDs.Distinct() {
		groups, err := s.Memberships(ctx, id)
		if err != nil {
			return nil, err
		}
		for _, m := range groups {
			state, err := s.keys.Get(ctx, m.GroupID)
			if err != nil {
				return nil, err
			}
			if ids = append(ids, m.GroupID); s.isOurs(state.regroupedInto) {
				ids = append(ids, state.regroupedInto)
			}
		}
	}
	homes, err := s.homes.Get(ctx, "")
	for _, home := range homes {
		if owns(c, home) {
			id, err := s.groupAt.Get(ctx, homeID(home))
			if err != nil {
				return nil, err
			}
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id string) bool { return id == "" }), err
}
