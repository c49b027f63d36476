package idms

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/idms/internal/password"
	"github.com/mcx-csc/csc/idms/internal/throttle"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
)

const maxFormBytes = 64 << 10

// Handler serves the provider below /idms/. The caller syncs the database first.
func (s *Service) Handler() http.Handler {
	mux := http.NewServeMux()
	route := func(methods, path string, serve func(http.ResponseWriter, *http.Request) error, fail func(http.ResponseWriter, *oauthError)) {
		for method := range strings.FieldsSeq(methods) {
			mux.HandleFunc(method+" /idms"+path, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Cache-Control", "no-store")
				w.Header().Set("Pragma", "no-cache")
				w.Header().Set("X-Content-Type-Options", "nosniff")
				if err := serve(w, r); err != nil {
					fail(w, s.explain(r.Context(), err))
				}
			})
		}
	}
	route("GET", "/.well-known/openid-configuration", s.serveDiscovery, writeError)
	route("GET", "/jwks", s.serveJWKS, writeError)
	route("GET", "/keys.pem", s.servePEM, writeError)
	route("GET POST", "/authorize", s.serveAuthorize, writeErrorPage)
	route("POST", "/userauth", s.serveCredentials, writeErrorPage)
	route("GET", "/upstream/{name}", s.serveUpstreamStart, writeErrorPage)
	route("GET", "/upstream/{name}/callback", s.serveUpstreamCallback, writeErrorPage)
	route("GET POST", "/password", s.servePasswordPage, writeErrorPage)
	route("POST", "/token", s.serveToken, writeError)
	route("POST", "/revoke", s.serveRevoke, writeError)
	route("POST", "/introspect", s.serveIntrospect, writeError)
	route("GET POST", "/userinfo", s.serveUserInfo, writeError)
	return mux
}

// oauthError is the error of RFC 6749 §5.2. Its description never repeats the request.
type oauthError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`

	status     int
	challenge  string
	retryAfter int
}

func (e *oauthError) Error() string { return e.Code + ": " + e.Description }

func badRequest(code, description string) *oauthError {
	return &oauthError{Code: code, Description: description, status: http.StatusBadRequest}
}

func invalidRequest(why string) *oauthError { return badRequest("invalid_request", why) }

func invalidGrant(why string) *oauthError { return badRequest("invalid_grant", why) }

func invalidClient(why string) *oauthError {
	return &oauthError{Code: "invalid_client", Description: why, status: http.StatusUnauthorized, challenge: `Basic realm="csc"`}
}

// explain turns any error into one that the sender may see.
func (s *Service) explain(ctx context.Context, err error) *oauthError {
	if e, ok := errors.AsType[*oauthError](err); ok {
		return e
	}
	unavailable := func(status, seconds int, why string) *oauthError {
		return &oauthError{Code: "temporarily_unavailable", Description: why, status: status, retryAfter: seconds}
	}
	if e, ok := errors.AsType[*throttle.Error](err); ok {
		return unavailable(http.StatusTooManyRequests, e.Seconds(), e.Error())
	}
	switch {
	case errors.Is(err, throttle.ErrQueueFull):
		return unavailable(http.StatusServiceUnavailable, refreshRetrySeconds, "the server is busy; try again shortly")
	case errors.Is(err, errIssuerDown):
		return unavailable(http.StatusServiceUnavailable, 5, errIssuerDown.Error())
	case errors.Is(err, auth.ErrInvalidToken):
		return &oauthError{Code: "invalid_token", Description: err.Error(), status: http.StatusUnauthorized, challenge: auth.ChallengeInvalidToken}
	case errors.Is(err, password.ErrBusy), db.Unavailable(err), ctx.Err() != nil:
		return unavailable(http.StatusServiceUnavailable, 2, "the server is busy; try again shortly")
	}
	s.config.Log.ErrorContext(ctx, "an IdMS request failed", "error", err)
	return &oauthError{Code: "server_error", Description: "the server failed; its log says why", status: http.StatusInternalServerError}
}

func (e *oauthError) setHeaders(h http.Header) {
	if e.challenge != "" {
		h.Set("WWW-Authenticate", e.challenge)
	}
	if e.retryAfter > 0 {
		h.Set("Retry-After", strconv.Itoa(e.retryAfter))
	}
}

func writeError(w http.ResponseWriter, e *oauthError) {
	e.setHeaders(w.Header())
	_ = writeJSON(w, e.status, e) // two strings always marshal
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	w.Write(body)
	return nil
}

// readForm reads a POST's body, and never its query, where credentials would
// end up in proxies' logs.
func readForm(r *http.Request) (url.Values, error) {
	body, err := io.ReadAll(io.LimitReader(r.Body, maxFormBytes+1))
	if err != nil {
		return nil, invalidRequest("the body is incomplete")
	}
	if len(body) > maxFormBytes {
		return nil, &oauthError{Code: "invalid_request", Description: "the body is larger than 64 KiB", status: http.StatusRequestEntityTooLarge}
	}
	if given := r.Header.Get("Content-Type"); given != "" {
		if kind, _, _ := mime.ParseMediaType(given); kind != "application/x-www-form-urlencoded" {
			return nil, invalidRequest("the body must be application/x-www-form-urlencoded")
		}
	}
	// A body written by hand often ends in a line break, which is never part of a value.
	return parseForm(strings.TrimRight(string(body), "\r\n"))
}

func parseForm(encoded string) (url.Values, error) {
	form, err := url.ParseQuery(encoded)
	if err != nil {
		return nil, invalidRequest("the parameters are not properly percent-encoded")
	}
	for _, values := range form {
		if len(values) > 1 { // RFC 6749 §3.1
			return nil, invalidRequest("a parameter is given more than once")
		}
	}
	return form, nil
}

// require refuses a form that lacks one of the named parameters.
func require(form url.Values, names ...string) error {
	for _, name := range names {
		if form.Get(name) == "" {
			return invalidRequest(fmt.Sprintf("the parameter %s is missing", name))
		}
	}
	return nil
}

func (s *Service) source(r *http.Request) string {
	return throttle.Source(auth.Source(r, s.config.Proxies))
}
