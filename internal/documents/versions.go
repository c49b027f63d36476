package documents

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// change is a document around one event. Either side is nil where there was none.
type change struct {
	key           xcap.Key
	before, after []byte
}

func (s *Service) change(ctx context.Context, call admin.Call, id int64) (c change, err error) {
	e, err := s.event(ctx, call, id)
	if err != nil {
		return c, err
	}
	if e.Kind != string(db.KindDocument) {
		return c, refusal.Invalid.Errorf("only documents have versions, and this change was to a %s", e.Kind)
	}
	if c.key, err = s.key(e.Subject); err != nil {
		return c, err
	}
	if c.before, c.after, err = s.Store.Versions(ctx, c.key, id); errors.Is(err, xcap.ErrNotFound) {
		err = errNoEvent
	}
	return c, err
}

// OfVersion is embedded in the input of a route that names a past version.
type OfVersion struct {
	OfEvent
	Side string `query:"side" enum:"before,after" doc:"The version before or after the change: by default after it, but before a deletion"`
}

func (s *Service) version(ctx context.Context, call admin.Call, in OfVersion) (key xcap.Key, side string, body []byte, err error) {
	c, err := s.change(ctx, call, in.ID)
	if side, body = "after", c.after; in.Side == "before" || in.Side == "" && c.after == nil {
		side, body = "before", c.before
	}
	if err == nil && body == nil {
		err = refusal.NotFound.Errorf("there was no document %s this change", side)
	}
	return c.key, side, body, err
}

func (s *Service) getVersion(ctx context.Context, call admin.Call, in *OfVersion) (*rawXML, error) {
	key, _, body, err := s.version(ctx, call, *in)
	app, _ := s.Root.Application(key.AUID)
	return &rawXML{ContentType: app.MediaType, Body: body}, err
}

func (s *Service) getDifference(ctx context.Context, call admin.Call, in *struct {
	OfEvent
	From int64 `query:"from" minimum:"1" doc:"Start from the version after this other change to the same document"`
}) (*admin.Body[api.Difference], error) {
	c, err := s.change(ctx, call, in.ID)
	if err != nil {
		return nil, err
	}
	if in.From != 0 {
		other, err := s.change(ctx, call, in.From)
		if err != nil {
			return nil, err
		}
		if c.before = other.after; other.key != c.key {
			return nil, refusal.Invalid.Errorf("the two changes were to different documents")
		}
	}
	difference, err := compare(c.before, c.after)
	return &admin.Body[api.Difference]{Body: difference}, err
}

// restore writes to the store and not through the usage, because the history
// holds what was stored, which may differ from what XCAP shows; the usage's rules
// and dependent work run all the same. Keys are not stored as documents, so they
// have no version to come back from.
func (s *Service) restore(ctx context.Context, call admin.Call, in *struct {
	OfVersion
	admin.IfMatch
}) (*saved, error) {
	key, side, body, err := s.version(ctx, call, in.OfVersion)
	if err != nil {
		return nil, err
	}
	doc, err := xmltree.Parse(body)
	if err != nil {
		return nil, fmt.Errorf("the version %s change %d is damaged: %w", side, in.ID, err)
	}
	by := call.By
	by.Note = fmt.Sprintf("restored the version %s change %d", side, in.ID)
	return replace(key, doc, xcap.Conditions{IfMatch: in.IfMatch.IfMatch}, func(edit xcap.Edit) (string, error) {
		return s.Store.Write(ctx, by, key, edit)
	})
}
