package cms

import (
	"context"

	"github.com/mcx-csc/csc/cms/internal/derive"
	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func (p profiles) write(ctx context.Context, tx *db.Tx, key xcap.Key, edit xcap.Edit) (string, error) {
	if name, ok := templateName(key); ok {
		if !isPlainName(name) {
			return "", misplaced(edit, "%s", templateNameRule)
		}
		return p.editView(ctx, tx, key, p.asStored(key), edit)
	}
	index, ok := p.kind.ProfileIndex(key.Name)
	if !ok || key.XUI == "" || key.Dir != "" || key.XUI != userID(key.XUI) || key.XUI == "default" {
		return "", misplaced(edit, "a user profile is written at users/<user's ID>/%s-user-profile-<index>.xml, "+
			"with an index from 0 to 255, and a template at global/%s/<name>.xml", p.kind.Service, templateDirectory)
	}
	sh, err := p.shelfOf(ctx, key.XUI)
	if err != nil {
		return "", err
	}
	var given, taken []string
	present := func(stored *xcap.View) (view *xcap.View, err error) {
		if len(given)+len(taken) > 0 { // the edit is stored, and this is its result
			if sh.standing.Aliases, err = p.grantAliases(ctx, tx, p.kind.Service, sh.id, given, taken); err != nil {
				return nil, err
			}
		}
		sh.put(index, stored)
		view, _, err = p.view(ctx, sh, index)
		return view, err
	}
	return p.editView(ctx, tx, key, present, func(current *xcap.View) (*xmltree.Document, error) {
		next, err := edit(current)
		if err != nil || next == nil {
			return nil, err
		}
		var before []string
		if current != nil {
			before = derive.AliasesIn(current.Doc)
		}
		after := derive.AliasesIn(next)
		given, taken = without(after, before), without(before, after)
		if current != nil && sh.standing.Disabled {
			return keepStatus(next, sh.stored[index])
		}
		return next, nil
	})
}

// keepStatus keeps the Status that a disabled user is shown from being stored,
// where it would outlast their return.
func keepStatus(next *xmltree.Document, stored *xcap.View) (*xmltree.Document, error) {
	d, status := draft.New(next), "true"
	if stored != nil && draft.Find(stored.Doc.Root, "Status") != nil {
		status = draft.TextAt(stored.Doc.Root, "Status")
	}
	if e := d.Find("Status"); draft.Text(e) == "false" {
		d.SetText(e, status)
	}
	return d.Document()
}

func (p profiles) relate(ctx context.Context, tx *db.Tx, change *store.Change) error {
	key := change.Key
	if key.XUI == "" {
		return p.relateTemplate(ctx, tx, change)
	}
	if index, _ := p.kind.ProfileIndex(key.Name); change.New == nil {
		if err := p.checkNotDefault(ctx, tx, profileRef{key.XUI, index}); err != nil {
			return err
		}
	}
	var mark *xmltree.Element
	if change.New != nil {
		mark = draft.Find(change.New.Root, derive.PreSelection)
	}
	if mark == nil {
		tx.Queue(`DELETE FROM cms_preselected WHERE auid = $1 AND xui = $2 AND name = $3`, key.AUID, key.XUI, key.Name)
		return nil
	}
	var holder string
	err := tx.QueryRow(ctx, `INSERT INTO cms_preselected AS p VALUES ($1, $2, $3)
		ON CONFLICT (auid, xui) DO UPDATE SET name = p.name RETURNING name`, key.AUID, key.XUI, key.Name).Scan(&holder)
	if err == nil && holder != key.Name {
		return xcap.Conflict(xcap.ConstraintFailure, "the profile "+holder+" is pre-selected already; take its indication away first", mark)
	}
	return err
}
