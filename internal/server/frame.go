package server

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/xcap"
)

const (
	xcapPath = "/xcap-root"
	// readyTimeout is how long /readyz waits for the database.
	readyTimeout = 2 * time.Second
)

// setUpFrame makes what the services are added to: the XCAP root and the API.
func (s *Server) setUpFrame(context.Context) error {
	c := &s.Config
	s.Root = xcap.NewRoot[*auth.Caller](c.PublicURL + xcapPath)
	s.Root.Anonymous = (*auth.Caller).IsAnonymous
	if c.serves(ServeXCAP) {
		s.handle("xcap", xcapPath, s.Root.Handler(xcap.HandlerConfig[*auth.Caller]{
			Authenticate: s.authenticate, Challenge: auth.ChallengeNoToken,
			MaxBody: int64(c.MaxBody), Prefixes: []string{xcapPath}, OnFailure: s.xcapFailure,
		}))
	}
	s.API = admin.New(admin.Config{PublicURL: c.PublicURL, Authenticate: s.authenticateToken, Log: s.Log})
	if c.serves(ServeAdmin) || c.kmsOnly() { // a KMS that stands apart has its own routes
		s.handle("api", api.Prefix, s.API)
	}
	s.handle("health", "/healthz", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Write([]byte("alive\n"))
	})).offline = true
	s.handle("readiness", "/readyz", http.HandlerFunc(s.serveReadiness)).offline = true
	metrics := http.NotFoundHandler()
	if c.Metrics == "" {
		metrics = s.metricsHandler()
	}
	s.handle("metrics", "/metrics", metrics).offline = true
	return nil
}

func (s *Server) serveReadiness(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), readyTimeout)
	defer cancel()
	switch {
	case s.draining.Load():
		http.Error(w, "stopping", http.StatusServiceUnavailable)
	case s.DB.Sync(ctx) != nil:
		http.Error(w, db.ErrUnavailable.Error(), http.StatusServiceUnavailable)
	default:
		w.Write([]byte("ready\n"))
	}
}

func (s *Server) xcapFailure(r *http.Request, err error) *xcap.Error {
	if db.Unavailable(err) || r.Context().Err() != nil {
		return &xcap.Error{Status: http.StatusServiceUnavailable, Phrase: db.ErrUnavailable.Error(), RetryAfter: time.Second}
	}
	s.Log.ErrorContext(r.Context(), "an XCAP request failed", "method", r.Method, "path", r.URL.Path, "error", err)
	return nil
}

// authenticateToken returns the holder of a request's token, or [auth.Anonymous].
// A bad token (401) or too high a rate (429) is refused with an [*xcap.Error].
func (s *Server) authenticateToken(r *http.Request) (*auth.Caller, error) {
	token, ok := auth.BearerToken(r.Header)
	if !ok {
		return s.limit(r, auth.Anonymous)
	}
	caller, err := s.Verifier.Verify(r.Context(), token)
	if errors.Is(err, auth.ErrInvalidToken) {
		return nil, &xcap.Error{Status: http.StatusUnauthorized, Phrase: err.Error(), Challenge: auth.ChallengeInvalidToken}
	}
	if err != nil {
		return nil, err
	}
	return s.limit(r, caller)
}

// authenticate also accepts the identity that a listed peer asserts in place of
// a token (TS 24.482 annex A; TS 24.109 §5.2).
func (s *Server) authenticate(r *http.Request) (*auth.Caller, error) {
	identity := r.Header["X-3gpp-Asserted-Identity"]
	if len(identity) == 0 || len(r.Header["Authorization"]) > 0 {
		return s.authenticateToken(r)
	}
	first, _, _ := strings.Cut(identity[0], ",")
	assertion := auth.Assertion{Peer: auth.PeerOf(r.RemoteAddr, r.TLS), Identity: strings.Trim(first, "\"<> \t")}
	for _, asserter := range s.Asserters {
		if caller, err := asserter.Asserted(r.Context(), assertion); err != nil {
			return nil, err
		} else if caller != nil {
			return s.limit(r, caller)
		}
	}
	return s.limit(r, auth.Anonymous)
}

func (s *Server) limit(r *http.Request, caller *auth.Caller) (*auth.Caller, error) {
	var wait time.Duration
	if caller.IsAnonymous() {
		wait = s.Limiter.Wait(caller, auth.Source(r, s.proxies))
	} else {
		wait = s.Limiter.Wait(caller, auth.Peer{}.Addr)
	}
	if wait > 0 {
		return nil, &xcap.Error{Status: http.StatusTooManyRequests, Phrase: "too many requests", RetryAfter: wait}
	}
	return caller, nil
}
