package cms

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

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

// documentEdit computes the next version of a document.
type documentEdit func(*xmltree.Document) (*xmltree.Document, error)

// rewrite edits the document at key or, where none is stored, base. That is
// then stored if the edit changes it, or always. base may be nil.
func (s *Service) rewrite(ctx context.Context, tx *db.Tx, key xcap.Key, base *xcap.View, always bool, edit documentEdit) error {
	_, err := s.store.Edit(ctx, tx, key, func(stored *xcap.View) (*xmltree.Document, error) {
		current := cmp.Or(stored, base)
		if current == nil {
			return nil, nil
		}
		next, err := edit(current.Doc)
		if err != nil || stored == nil && next == base.Doc && !always {
			return nil, err
		}
		return next, nil
	})
	return err
}

// amend edits a stored or built-in document, and passes over one that does not exist.
func (s *Service) amend(ctx context.Context, tx *db.Tx, key xcap.Key, edit documentEdit) error {
	return s.rewrite(ctx, tx, key, s.builtIn[key], false, edit)
}
