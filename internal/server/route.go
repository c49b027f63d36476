package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
)

// route is one HTTP service. Each has its own bounds, so that a storm at one
// starves no other.
type route struct {
	// prefix matches itself and what lies below it. It is empty for the console.
	prefix  string
	handler http.Handler
	// offline routes answer without the database.
	offline bool

	busy        atomic.Int64
	largeBodies *semaphore.Weighted
	meter       *meter
}

// handle serves a prefix such as "/idms" and all below it. The handler sees the
// path without the public URL's own prefix, in both URL and RequestURI, and its
// caches are as new as the request. name labels the metrics.
func (s *Server) handle(name, prefix string, handler http.Handler) *route {
	r := &route{prefix: prefix, handler: handler, largeBodies: semaphore.NewWeighted(maxLargeBodies), meter: newMeter(s.Metrics, name)}
	s.routes = append(s.routes, r)
	return r
}

func below(target, prefix string) bool {
	rest, ok := strings.CutPrefix(target, prefix)
	return ok && (rest == "" || rest[0] == '/' || rest[0] == '?')
}

func (s *Server) routeOf(target string) (longest *route) {
	for _, r := range s.routes {
		if below(target, r.prefix) && (longest == nil || len(r.prefix) > len(longest.prefix)) {
			longest = r
		}
	}
	return longest
}

// localize drops from a request what only concerns the way here: the origin of
// the absolute form (we relay nothing), and the public URL's path if the reverse
// proxy has left it. It uses no ServeMux, whose cleaning would spoil a selector.
func (s *Server) localize(r *http.Request) {
	target := r.RequestURI
	if _, rest, absolute := strings.Cut(target, "://"); absolute && target[0] != '/' {
		_, path, _ := strings.Cut(rest, "/")
		target = "/" + path
	}
	if prefix := s.public.EscapedPath(); prefix != "" && below(target, prefix) {
		target = "/" + strings.TrimPrefix(target[len(prefix):], "/")
	}
	if target != r.RequestURI {
		if u, err := url.ParseRequestURI(target); err == nil {
			r.URL, r.RequestURI = u, target
		}
	}
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	began := time.Now()
	x := newExchange(w, r)
	r = r.WithContext(x)
	s.localize(r)
	route := s.routeOf(r.RequestURI)
	if route == nil {
		http.Error(w, "this node serves nothing at that path", http.StatusNotFound)
		return
	}
	defer func() {
		route.busy.Add(-1)
		cause := recover()
		route.meter.count(x.status, time.Since(began))
		if s.Log.Enabled(x, slog.LevelDebug) {
			// A query may hold a code or a token.
			s.Log.DebugContext(x, "request", "method", r.Method, "path", r.URL.Path, "status", x.status, "took", time.Since(began))
		}
		if err, _ := cause.(error); cause != nil && !errors.Is(err, http.ErrAbortHandler) {
			s.Log.ErrorContext(x, "a request panicked", "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
		if cause != nil {
			panic(http.ErrAbortHandler)
		}
	}()
	if route.busy.Add(1) > int64(s.Config.MaxRequests) {
		route.unavailable(x, "the server is busy")
		return
	}
	if !route.offline && s.DB.Sync(r.Context()) != nil {
		route.unavailable(x, db.ErrUnavailable.Error())
		return
	}
	if r.ContentLength < 0 || r.ContentLength > largeBody {
		body := &queuedBody{ReadCloser: r.Body, ctx: x, turns: route.largeBodies, needs: 1}
		if r.ContentLength > hugeBody {
			body.needs = maxLargeBodies
		}
		defer body.leave()
		r.Body = body
	}
	route.handler.ServeHTTP(x, r)
}

func (r *route) unavailable(w http.ResponseWriter, why string) {
	w.Header().Set("Retry-After", "1")
	if r.prefix == api.Prefix {
		admin.WriteProblem(w, http.StatusServiceUnavailable, why)
	} else {
		http.Error(w, why, http.StatusServiceUnavailable)
	}
}

// A body above largeBody is read only in its turn, which bounds the memory that
// bodies and their parsed forms take. The services read that far only for a
// caller whom they have admitted.
const (
	largeBody      = 512 << 10
	maxLargeBodies = 2
	// A body that is known to be above hugeBody takes all turns.
	hugeBody = 16 << 20
)

type queuedBody struct {
	io.ReadCloser
	ctx     context.Context
	turns   *semaphore.Weighted
	needs   int64
	read    int
	hasTurn bool
}

func (b *queuedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if b.read += n; b.read > largeBody && !b.hasTurn {
		if err := b.turns.Acquire(b.ctx, b.needs); err != nil {
			return 0, err
		}
		b.hasTurn = true
	}
	return n, err
}

func (b *queuedBody) leave() {
	if b.read > 2*hugeBody {
		// The next of its kind would outrun the collector. Only administrators get this far.
		debug.FreeOSMemory()
	}
	if b.hasTurn {
		b.turns.Release(b.needs)
	}
}
