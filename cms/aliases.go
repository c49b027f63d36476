package cms

import (
	"context"
	"slices"

	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Who may activate a functional alias is written once, in the service
// configuration. Profiles show it, and writing it in a profile writes it there.

// holders are the aliases of each user in one service configuration.
type holders struct {
	byUser map[string][]settings.Alias
	bytes  int
}

func (h holders) size() int { return h.bytes }

// aliasesOf returns the functional aliases that a user may activate, in any organisation.
func (s *Service) aliasesOf(ctx context.Context, service org.Service, user string) (held []settings.Alias, err error) {
	k := kind.Of(service, kind.ServiceConfig)
	keys, err := s.store.List(ctx, xcap.Collection{AUID: k.AUID, Tree: xcap.GlobalTree})
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		view, err := s.stored(ctx, key)
		if err != nil {
			return nil, err
		} else if view == nil {
			continue
		}
		h, _ := s.holders.get(memoKey{Key: key}, inputs(view.ETag), func() (holders, error) { return holdersIn(k, view.Doc), nil })
		held = append(held, h.byUser[user]...)
	}
	return held, nil
}

// holdersIn does not count the document itself, which is the store's.
func holdersIn(k *kind.Kind, doc *xmltree.Document) holders {
	h := holders{byUser: map[string][]settings.Alias{}}
	for _, a := range settings.Aliases(k, doc) {
		for _, user := range a.Users() {
			h.byUser[user], h.bytes = append(h.byUser[user], a), h.bytes+100
		}
	}
	return h
}

func (in inputs) aliases(aliases []settings.Alias) inputs {
	in = in.count(len(aliases))
	for _, a := range aliases {
		in = in.add(a.ID)
		for _, e := range a.Criteria() {
			in = append(in, e.Bytes()...)
		}
		in = in.add("")
	}
	return in
}

// amendServices amends every organisation's configuration of a service, this installation's last.
func (s *Service) amendServices(ctx context.Context, tx *db.Tx, k *kind.Kind, edit func(key xcap.Key, doc *xmltree.Document) (*xmltree.Document, error)) error {
	keys, err := store.Directory(ctx, tx, k.AUID, "")
	if err != nil {
		return err
	}
	own := serviceKey(k, "")
	for _, key := range append(slices.DeleteFunc(keys, func(key xcap.Key) bool { return key == own }), own) {
		if err := s.amend(ctx, tx, key, func(doc *xmltree.Document) (*xmltree.Document, error) { return edit(key, doc) }); err != nil {
			return err
		}
	}
	return nil
}

// grantAliases gives a user some functional aliases and takes others away. It
// defines those that no organisation has. It returns all that the user then holds.
func (s *Service) grantAliases(ctx context.Context, tx *db.Tx, service org.Service, user string, given, taken []string) (held []settings.Alias, err error) {
	k, gives, takes := kind.Of(service, kind.ServiceConfig), setOf(given), setOf(taken)
	var defined []string
	var own []settings.Alias
	err = s.amendServices(ctx, tx, k, func(key xcap.Key, doc *xmltree.Document) (*xmltree.Document, error) {
		doc, err := settings.WriteHolder(k, doc, user, func(alias string, now bool) bool {
			defined = append(defined, alias)
			return gives[alias] || now && !takes[alias]
		})
		if undefined := without(given, defined); err == nil && key.Dir == "" && len(undefined) > 0 {
			doc, err = settings.DefineAliases(k, doc, undefined, user)
		}
		if err != nil {
			return nil, err
		}
		if here := holdersIn(k, doc).byUser[user]; key.Dir == "" {
			own = here
		} else {
			held = append(held, here...)
		}
		return doc, nil
	})
	return append(own, held...), err // in the order of aliasesOf
}

// without returns the items of a that b lacks.
func without[T comparable](a, b []T) []T {
	in := setOf(b)
	return slices.DeleteFunc(slices.Clone(a), func(item T) bool { return in[item] })
}

func setOf[T comparable](items []T) map[T]bool {
	set := make(map[T]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}
