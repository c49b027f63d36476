// Package documents is the part of the administration API that deals in raw XML
// and in the past: documents by their XCAP paths, the audit trail, and versions.
package documents

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/internal/upload"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// Service serves the routes.
type Service struct {
	Root  *xcap.Root[*auth.Caller]
	Store *store.Store
	// MaxDocument is the store's limit on a document.
	MaxDocument int
}

// Register adds the routes to a.
func (s *Service) Register(a *admin.API) {
	const tag, encodings = "Documents", "The file may be in any common encoding, and is stored as UTF-8."
	maxUpload := 2*int64(s.MaxDocument) + 2 // UTF-16 and its byte order mark
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/documents", ID: "list-documents", Tag: tag,
		Summary: "List the XML documents in a directory"}, s.list)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/document", ID: "get-document", Tag: tag, Produces: "application/xml",
		Summary: "Get an XML document, as XCAP serves it"}, s.get)
	admin.Handle(a, admin.Op{Method: http.MethodPut, Path: "/document", ID: "put-document", Tag: tag, MaxBody: maxUpload,
		Summary: "Create or replace an XML document", Description: encodings}, s.put)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: "/document", ID: "delete-document", Tag: tag,
		Summary: "Delete an XML document"}, s.delete)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/document/validate", ID: "validate-document", Tag: tag, MaxBody: maxUpload,
		Summary:     "Check an XML document without storing it",
		Description: "With a path, the answer is the one that an upload would get. Without one, the root element chooses a schema."}, s.validate)
	s.registerHistory(a)
}

// AtPath is embedded in the input of a route that names a document.
type AtPath struct {
	Path string `query:"path" required:"true" maxLength:"8192" doc:"The document's XCAP path or URL, itself percent-encoded as in XCAP"`
}

func (s *Service) key(path string) (xcap.Key, error) {
	uri, err := s.Root.Resolve(path)
	switch {
	case err != nil:
		return xcap.Key{}, refusal.Invalid.Errorf("%s", err)
	case uri.Collection != nil || uri.Selector != nil:
		return xcap.Key{}, refusal.Invalid.Errorf("the path must name one whole document")
	}
	return uri.Key, nil
}

func (s *Service) list(ctx context.Context, call admin.Call, in *struct {
	admin.Paging
	In string `query:"in" maxLength:"8192" doc:"A directory such as resource-lists/users/, with all below it; by default the XCAP root"`
}) (*admin.Body[api.Page[api.DocumentRef]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	uri, err := s.Root.Resolve(strings.TrimSuffix(in.In, "/") + "/")
	if err != nil || uri.Collection == nil {
		return nil, refusal.Invalid.Errorf("a directory looks like AUID/, AUID/global/ or AUID/users/XUI/")
	}
	keys, err := s.Root.List(ctx, call.Caller, *uri.Collection)
	if err != nil {
		return nil, err
	}
	var refs []api.DocumentRef
	search := strings.ToLower(in.Search)
	for _, k := range keys {
		words := strings.ToLower(k.AUID + "/" + k.XUI + "/" + k.Dir + "/" + k.Name)
		if path := k.String(); path > after && (strings.Contains(words, search) || strings.Contains(strings.ToLower(path), search)) {
			refs = append(refs, api.DocumentRef{Path: path})
		}
	}
	slices.SortFunc(refs, func(a, b api.DocumentRef) int { return strings.Compare(a.Path, b.Path) })
	return admin.Page(in.Paging, refs, func(r api.DocumentRef) string { return r.Path }), nil
}

// rawXML is the output that is a document.
type rawXML struct {
	ContentType string `header:"Content-Type"`
	ETag        string `header:"ETag" doc:"The version, for If-Match"`
	Body        []byte
}

func (s *Service) get(ctx context.Context, call admin.Call, in *AtPath) (*rawXML, error) {
	key, err := s.key(in.Path)
	if err != nil {
		return nil, err
	}
	view, err := s.Root.Read(ctx, call.Caller, key)
	if err != nil {
		return nil, err
	}
	app, _ := s.Root.Application(key.AUID)
	return &rawXML{ContentType: app.MediaType, ETag: `"` + view.ETag + `"`, Body: view.Doc.Bytes()}, nil
}

// saved is the output of a write.
type saved struct {
	Status int
	ETag   string `header:"ETag" doc:"The version, for If-Match"`
	Body   api.SavedDocument
}

// replace has write put doc at key, if the conditions hold.
func replace(key xcap.Key, doc *xmltree.Document, conditions xcap.Conditions, write func(xcap.Edit) (string, error)) (*saved, error) {
	var old string
	etag, err := write(func(current *xcap.View) (*xmltree.Document, error) {
		if old = ""; current != nil {
			old = current.ETag
		}
		return doc, conditions.Check(old)
	})
	if err != nil {
		return nil, err
	}
	out := &saved{http.StatusOK, `"` + etag + `"`, api.SavedDocument{Path: key.String(), ETag: etag, Created: old == "", Changed: old != etag}}
	if old == "" {
		out.Status = http.StatusCreated
	}
	return out, nil
}

func (s *Service) put(ctx context.Context, call admin.Call, in *struct {
	AtPath
	admin.IfMatch
	IfNoneMatch string `header:"If-None-Match" doc:"With *, only create"`
	upload.XML
}) (*saved, error) {
	key, err := s.key(in.Path)
	if err != nil {
		return nil, err
	}
	doc, note, err := in.Document()
	if err != nil {
		return nil, err
	}
	out, err := replace(key, doc, xcap.Conditions{IfMatch: in.IfMatch.IfMatch, IfNoneMatch: in.IfNoneMatch}, func(edit xcap.Edit) (string, error) {
		return s.Root.Write(db.As(ctx, call.By), call.Caller, key, edit)
	})
	if err == nil {
		out.Body.Note = note
	}
	return out, err
}

func (s *Service) delete(ctx context.Context, call admin.Call, in *struct {
	AtPath
	admin.IfMatch
}) (*admin.None, error) {
	key, err := s.key(in.Path)
	if err == nil {
		_, err = s.Root.Write(db.As(ctx, call.By), call.Caller, key, func(current *xcap.View) (*xmltree.Document, error) {
			if current == nil {
				return nil, xcap.ErrNotFound
			}
			return nil, in.Check(current.ETag)
		})
	}
	return nil, err
}

func (s *Service) validate(ctx context.Context, call admin.Call, in *struct {
	Path string `query:"path" maxLength:"8192" doc:"Where the document would be put"`
	upload.XML
}) (*admin.Body[api.ValidDocument], error) {
	doc, note, err := in.Document()
	if err != nil {
		return nil, err
	}
	if in.Path == "" {
		return &admin.Body[api.ValidDocument]{Body: api.ValidDocument{Checked: "schema", Note: note}}, checkSchema(doc.Root)
	}
	key, err := s.key(in.Path)
	if err != nil {
		return nil, err
	}
	if _, err := s.Root.Write(db.DryRun(ctx), call.Caller, key, store.Put(doc)); err != nil && !errors.Is(err, db.ErrDryRun) {
		return nil, err
	}
	return &admin.Body[api.ValidDocument]{Body: api.ValidDocument{Checked: "all", Note: note}}, nil
}

func checkSchema(root *xmltree.Element) error {
	schema := schemas.For(root.Name)
	if schema == nil {
		return refusal.Invalid.Errorf("no schema has the root element <%.100s> of namespace %.200q; give the path that the document is meant for",
			root.Name.Local, root.Name.Space)
	}
	if err := schema.Validate(root); err != nil {
		return refusal.Invalid.Errorf("%s", err)
	}
	return nil
}
