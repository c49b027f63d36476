package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
)

// maxFaults bounds the wrong inputs that one answer lists.
const maxFaults = 20

// huma's own errors repeat the offending input, passwords included.
func init() {
	huma.NewError = func(status int, message string, causes ...error) huma.StatusError {
		p := newProblem(status, message)
		var said []string
		for _, cause := range causes[:min(len(causes), maxFaults)] {
			if detail, ok := errors.AsType[*huma.ErrorDetail](cause); ok {
				p.Errors = append(p.Errors, api.Fault{Location: detail.Location, Message: detail.Message})
				said = append(said, strings.TrimPrefix(detail.Location, "body.")+": "+detail.Message)
			}
		}
		if len(said) > 0 {
			p.Detail = strings.Join(said, "; ")
		}
		return p
	}
}

func newProblem(status int, detail string) *api.Problem {
	return &api.Problem{Status: status, Title: http.StatusText(status), Detail: detail}
}

// WriteProblem answers with an error in the API's form.
func WriteProblem(w http.ResponseWriter, status int, detail string) {
	p := newProblem(status, detail)
	w.Header().Set("Content-Type", p.ContentType(""))
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(p) // the caller has gone
}

func (a *API) fail(w http.ResponseWriter, r *http.Request, err error) {
	p, header := a.problem(r.Context(), err)
	for name, values := range header {
		w.Header()[name] = values
	}
	WriteProblem(w, p.Status, p.Detail)
}

var statusOf = map[refusal.Kind]int{
	refusal.Invalid:   http.StatusUnprocessableEntity,
	refusal.NotFound:  http.StatusNotFound,
	refusal.Conflict:  http.StatusConflict,
	refusal.Forbidden: http.StatusForbidden,
	refusal.Stale:     http.StatusPreconditionFailed,
	refusal.Busy:      http.StatusServiceUnavailable,
}

// Problem returns an error as a caller may see it, for a route whose answer has begun.
func (a *API) Problem(ctx context.Context, err error) *api.Problem {
	p, _ := a.problem(ctx, err)
	return p
}

func (a *API) problem(ctx context.Context, err error) (*api.Problem, http.Header) {
	header := http.Header{}
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return p, header
	}
	if e, ok := errors.AsType[*refusal.Error](err); ok {
		p := newProblem(statusOf[e.Kind], e.Detail)
		if e.Field != "" {
			p.Errors = []api.Fault{{Location: "body." + e.Field, Message: e.Detail}}
		}
		if e.Kind == refusal.Busy {
			header.Set("Retry-After", "1")
		}
		return p, header
	}
	if e, ok := errors.AsType[*xcap.Error](err); ok {
		status := e.Status
		if status == http.StatusConflict && e.Condition != xcap.UniquenessFailure {
			status = http.StatusUnprocessableEntity // XCAP says 409 for an invalid document too
		}
		e.SetHeaders(header)
		return newProblem(status, e.Error()), header
	}
	if db.Unavailable(err) || ctx.Err() != nil {
		header.Set("Retry-After", "1")
		return newProblem(http.StatusServiceUnavailable, db.ErrUnavailable.Error()), header
	}
	if db.NotText(err) {
		return newProblem(http.StatusUnprocessableEntity, "text must be UTF-8 and hold no NUL character"), header
	}
	a.config.Log.ErrorContext(ctx, "an API request failed", "error", err)
	return newProblem(http.StatusInternalServerError, "the server failed; its log has the cause"), header
}
