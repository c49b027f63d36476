package cms

import (
	"context"
	"slices"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/cms/internal/settings"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// UserChanged is the [org.UserHook] of the CMS. A deleted user's documents,
// settings and functional aliases go; with a new ID or name they follow. It
// costs nothing for a new user.
func (s *Service) UserChanged(ctx context.Context, tx *db.Tx, before, after *org.User) error {
	switch {
	case before == nil:
		return nil
	case after == nil:
		tx.Queue(`DELETE FROM cms_users WHERE subject = $1`, before.Subject)
		s.choices.Touch(tx, before.Subject)
		after = &org.User{}
	case after.Username != before.Username:
		tx.Queue(`UPDATE cms_users SET username = $2 WHERE subject = $1`, after.Subject, after.Username)
	}
	for _, k := range kind.All {
		from, to := before.IDs.For(k.Service), after.IDs.For(k.Service)
		var err error
		switch {
		case from == "" || k == kind.Initial:
		case k.Family == kind.ServiceConfig && from != to:
			err = s.moveAliases(ctx, tx, k, from, to)
		case from != to, k.Family == kind.UserProfile && displayName(before) != displayName(after):
			err = s.moveDocuments(ctx, tx, k, before, after)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) moveAliases(ctx context.Context, tx *db.Tx, k *kind.Kind, from, to string) error {
	return s.amendServices(ctx, tx, k, func(_ xcap.Key, doc *xmltree.Document) (*xmltree.Document, error) {
		held := map[string]bool{}
		doc, err := settings.WriteHolder(k, doc, from, func(alias string, now bool) bool {
			held[alias] = now
			return false
		})
		if err != nil || to == "" {
			return doc, err
		}
		return settings.WriteHolder(k, doc, to, func(alias string, now bool) bool { return now || held[alias] })
	})
}

// moveDocuments leaves masters where they are: radios depend on them, whoever wrote them.
func (s *Service) moveDocuments(ctx context.Context, tx *db.Tx, k *kind.Kind, before, after *org.User) error {
	from, to := before.IDs.For(k.Service), after.IDs.For(k.Service)
	keys, err := store.Directory(ctx, tx, k.AUID, from)
	if err != nil {
		return err
	}
	for _, key := range keys {
		var master bool
		err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM cms_masters WHERE auid = $1 AND xui = $2 AND name = $3)`, key.AUID, key.XUI, key.Name).Scan(&master)
		if err != nil {
			return err
		}
		view, err := s.store.Lock(ctx, tx, key)
		if err != nil {
			return err
		} else if master || view == nil {
			continue
		}
		if from != to {
			if _, err := s.store.Edit(ctx, tx, key, store.Put(nil)); err != nil {
				return err
			}
		}
		if key.XUI = to; to == "" {
			continue
		}
		doc, err := renamed(k, view.Doc, before, after)
		if err == nil {
			_, err = s.store.Edit(ctx, tx, key, store.Put(doc))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// renamed returns a user's document with their new ID and name wherever it had the old as its own.
func renamed(k *kind.Kind, doc *xmltree.Document, before, after *org.User) (*xmltree.Document, error) {
	d, id := draft.New(doc), after.IDs.For(k.Service)
	if draft.Attr(doc.Root, "XUI-URI") != "" {
		d.SetAttr(doc.Root, "XUI-URI", id)
	}
	self := "Common/" + k.Label() + "UserID"
	for _, e := range draft.All(doc.Root, self+"/uri-entry") {
		if draft.Text(e) == before.IDs.For(k.Service) {
			d.SetText(e, id)
		}
	}
	names := slices.Concat(draft.All(doc.Root, "Name"), draft.All(doc.Root, self+"/display-name"), draft.All(doc.Root, "Common/UserAlias/alias-entry"))
	for _, e := range names {
		if draft.Text(e) == displayName(before) {
			d.SetText(e, displayName(after))
		}
	}
	return d.Document()
}
