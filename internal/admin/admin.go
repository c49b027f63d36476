// Package admin is the frame of the administration API: access, errors, paging
// and the OpenAPI document. Each service adds its own routes with [Handle].
package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"reflect"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/semaphore"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/version"
)

const (
	// DefaultMaxBody bounds a request's body, unless its [Op] has another limit.
	DefaultMaxBody = 1 << 20
	bodyTimeout    = 2 * time.Minute
)

// Config sets up an [API].
type Config struct {
	// PublicURL is the base that clients see, without a final slash.
	PublicURL string
	// Authenticate returns the holder of a request's token, or [auth.Anonymous].
	Authenticate func(*http.Request) (*auth.Caller, error)
	Log          *slog.Logger
}

// API serves the paths below [api.Prefix]. Routes are added before it serves.
type API struct {
	http.Handler
	config Config
	huma   huma.API
	values *semaphore.Weighted // see maxValues
}

// New returns an API that has only its OpenAPI document.
func New(config Config) *API {
	c := huma.DefaultConfig("csc administration", version.String())
	// No page from a CDN, no "$schema" in bodies, and the document is served below.
	c.DocsPath, c.SchemasPath, c.OpenAPIPath, c.CreateHooks = "", "", "", nil
	c.RejectUnknownQueryParameters = true
	c.Info.Description = "Users, groups, configuration and keys of one csc installation. IDs in paths may be percent-encoded."
	c.Servers = []*huma.Server{{URL: config.PublicURL + api.Prefix}}
	c.Components.SecuritySchemes = map[string]*huma.SecurityScheme{
		securityScheme: {Type: "openIdConnect", OpenIDConnectURL: config.PublicURL + "/idms/.well-known/openid-configuration"},
	}

	routes := chi.NewRouter()
	a := &API{Handler: http.StripPrefix(api.Prefix, routes), config: config, huma: humachi.New(routes, c), values: semaphore.NewWeighted(maxValues)}
	routes.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		WriteProblem(w, http.StatusNotFound, "there is no such route; "+api.Prefix+"/openapi.json lists them")
	})
	routes.MethodNotAllowed(func(w http.ResponseWriter, r *http.Request) {
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
			if routes.Match(chi.NewRouteContext(), method, cmp.Or(r.URL.RawPath, r.URL.Path)) {
				w.Header().Add("Allow", method)
			}
		}
		WriteProblem(w, http.StatusMethodNotAllowed, "this route does not take that method")
	})
	document := sync.OnceValues(func() ([]byte, error) { return json.Marshal(a.huma.OpenAPI()) })
	routes.Get("/openapi.json", func(w http.ResponseWriter, r *http.Request) {
		body, err := document()
		if err != nil {
			a.fail(w, r, err)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.Write(body)
	})
	return a
}

// Op describes a route.
type Op struct {
	// Path is below the prefix, such as "/groups/{id}".
	Method, Path string
	// ID is like "add-member", and Tag like "Groups".
	ID, Tag              string
	Summary, Description string
	// Access is [Admins] unless set.
	Access Access
	// Status is that of success: by default 200, or 204 if the output has no Body.
	Status int
	// MaxBody is [DefaultMaxBody] unless set.
	MaxBody int64
	// Produces is the media type of an output whose Body is bytes.
	Produces string
}

func (op Op) responses() map[string]*huma.Response {
	if op.Produces == "" {
		return nil
	}
	file := &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString}}
	return map[string]*huma.Response{"200": {Content: map[string]*huma.MediaType{op.Produces: file}}}
}

// Call is who sent a request.
type Call struct {
	*auth.Caller
	// By is the caller as the audit trail names them.
	By db.Actor
}

// Handle adds a route. In and Out follow huma's conventions; [Body], [Tagged],
// [Paging] and [IfMatch] cover most needs. A RawBody is valid only until handler
// returns. A [refusal.Error], an [xcap.Error] or an [api.Problem] from handler
// reaches the caller; any other error is logged and hidden.
func Handle[In, Out any](a *API, op Op, handler func(context.Context, Call, *In) (*Out, error)) {
	_, isFile := reflect.TypeFor[In]().FieldByName("RawBody")
	huma.Register(a.huma, huma.Operation{
		Method: op.Method, Path: op.Path, OperationID: op.ID, Tags: []string{op.Tag},
		Summary: op.Summary, Description: op.Description, DefaultStatus: op.Status,
		MaxBodyBytes: -1, BodyReadTimeout: bodyTimeout,
		Responses:   op.responses(),
		Security:    op.Access.requirements(),
		Middlewares: huma.Middlewares{a.admit(op.Access), a.takeBody(cmp.Or(op.MaxBody, DefaultMaxBody), !isFile)},
	}, func(ctx context.Context, in *In) (*Out, error) {
		out, err := handler(ctx, ctx.Value(callKey{}).(Call), in)
		if err != nil {
			problem, header := a.problem(ctx, err)
			return nil, huma.ErrorWithHeaders(problem, header)
		}
		return out, nil
	})
}
