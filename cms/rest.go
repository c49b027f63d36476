package cms

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// AddRoutes adds the CMS's part of the administration API.
func (s *Service) AddRoutes(a *admin.API) {
	s.addTemplateRoutes(a)
	s.addUserRoutes(a)
	s.addAliasRoutes(a)
	s.addMasterRoutes(a)
	s.addServiceRoutes(a)
}

// resource is something that the API shows as one body, whatever it is stored in.
type resource[T any] struct {
	cms *Service
	// path is below the API's prefix.
	path string
	// documents are those that it is made of, stored or not.
	documents []xcap.Key
	// read returns it from the caches, or fails with a refusal.NotFound.
	read func(context.Context) (T, error)
}

func (r resource[T]) get(ctx context.Context) (*admin.Tagged[T], error) {
	body, err := r.read(ctx)
	if err != nil {
		return nil, err
	}
	return admin.Tag(admin.ETagOf(body), body), nil
}

// write runs work while nobody else can change r, and while the caches show it as it is.
func (r resource[T]) write(ctx context.Context, call admin.Call, work func(*db.Tx) error) error {
	d := r.cms.store.DB
	err := d.Write(ctx, call.By, func(tx *db.Tx) error {
		// What is built in has no row to lock.
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtextextended($1, 0))`, r.path); err != nil {
			return err
		}
		for _, key := range r.documents {
			if _, err := r.cms.store.Lock(ctx, tx, key); err != nil {
				return err
			}
		}
		if err := d.Sync(ctx); err != nil {
			return err
		}
		return work(tx)
	})
	if err != nil {
		return err
	}
	return d.Sync(ctx)
}

// apply is write for an r that must exist, at the version that the request names.
func (r resource[T]) apply(ctx context.Context, call admin.Call, version admin.IfMatch, work func(tx *db.Tx, now T) error) error {
	return r.write(ctx, call, func(tx *db.Tx) error {
		now, err := r.read(ctx)
		if err != nil {
			return err
		}
		if err := version.Check(admin.ETagOf(now)); err != nil {
			return err
		}
		return work(tx, now)
	})
}

// change is apply, and returns the result.
func (r resource[T]) change(ctx context.Context, call admin.Call, version admin.IfMatch, work func(tx *db.Tx, now T) error) (*admin.Tagged[T], error) {
	if err := r.apply(ctx, call, version, work); err != nil {
		return nil, err
	}
	return r.get(ctx)
}

// deleteDocuments deletes those of r's documents that are stored.
func (r resource[T]) deleteDocuments(ctx context.Context, call admin.Call, version admin.IfMatch) (*admin.None, error) {
	return nil, r.apply(ctx, call, version, func(tx *db.Tx, _ T) error { return r.cms.deleteAll(ctx, tx, r.documents) })
}

func (s *Service) deleteAll(ctx context.Context, tx *db.Tx, keys []xcap.Key) error {
	for _, key := range keys {
		if _, err := s.store.Edit(ctx, tx, key, store.Put(nil)); err != nil {
			return err
		}
	}
	return nil
}

type created[T any] struct {
	Location string `header:"Location"`
	ETag     string `header:"ETag" doc:"The version, for If-Match"`
	Body     T
}

// create is write for an r that must not exist yet.
func (r resource[T]) create(ctx context.Context, call admin.Call, work func(*db.Tx) error) (*created[T], error) {
	err := r.write(ctx, call, func(tx *db.Tx) error {
		switch _, err := r.read(ctx); {
		case err == nil:
			return refusal.Conflict.Errorf("%s exists already", r.path)
		case !errors.Is(err, refusal.NotFound):
			return err
		}
		return work(tx)
	})
	if err != nil {
		return nil, err
	}
	out, err := r.get(ctx)
	if err != nil {
		return nil, err
	}
	return &created[T]{Location: r.cms.site.PublicURL + api.Prefix + r.path, ETag: out.ETag, Body: out.Body}, nil
}

func below(collection, name string) string { return collection + "/" + url.PathEscape(name) }

type listing struct{ admin.Paging }

// page reads one page of the things with these names.
func page[T any](ctx context.Context, p admin.Paging, names []string, read func(ctx context.Context, name string) (T, error)) (*admin.Body[api.Page[T]], error) {
	after, err := p.After()
	if err != nil {
		return nil, err
	}
	search := strings.ToLower(p.Search)
	names = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(names))), func(name string) bool {
		return p.Cursor != "" && name <= after || !strings.Contains(strings.ToLower(name), search)
	})
	chosen := admin.Page(p, names, func(name string) string { return name }).Body
	out := api.Page[T]{Items: []T{}, Next: chosen.Next}
	for _, name := range chosen.Items {
		if item, err := read(ctx, name); err == nil {
			out.Items = append(out.Items, item)
		} else if !errors.Is(err, refusal.NotFound) { // else deleted just now
			return nil, err
		}
	}
	return &admin.Body[api.Page[T]]{Body: out}, nil
}
