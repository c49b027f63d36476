package server

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"strconv"
)

// exchange is a request's context and its ResponseWriter in one allocation. It
// carries the request's ID and remembers the status.
type exchange struct {
	context.Context
	http.ResponseWriter
	id     [1]string
	status int
}

type requestIDKey struct{}

func newExchange(w http.ResponseWriter, r *http.Request) *exchange {
	x := &exchange{Context: r.Context(), ResponseWriter: w, status: http.StatusOK}
	x.id[0] = strconv.FormatUint(rand.Uint64(), 36)
	w.Header()["X-Request-Id"] = x.id[:]
	return x
}

func (x *exchange) Value(key any) any {
	if key == (requestIDKey{}) {
		return x.id[0]
	}
	return x.Context.Value(key)
}

func (x *exchange) WriteHeader(status int) {
	x.status = status
	x.ResponseWriter.WriteHeader(status)
}

// Unwrap serves [http.ResponseController].
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

// requestIDs adds the request's ID to what is logged with its context.
type requestIDs struct{ slog.Handler }

func (h requestIDs) Handle(ctx context.Context, record slog.Record) error {
	if id, ok := ctx.Value(requestIDKey{}).(string); ok {
		record = record.Clone()
		record.AddAttrs(slog.String("request", id))
	}
	return h.Handler.Handle(ctx, record)
}

func (h requestIDs) WithAttrs(attrs []slog.Attr) slog.Handler {
	return requestIDs{h.Handler.WithAttrs(attrs)}
}

func (h requestIDs) WithGroup(name string) slog.Handler { return requestIDs{h.Handler.WithGroup(name)} }
