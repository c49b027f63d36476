package kms

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/xcap"
)

const (
	// maxBody bounds a request. A signed one has about a kilobyte.
	maxBody = 64 << 10
	// maxSkew is how far from our clock a signed request's time may be.
	maxSkew = 5 * time.Minute
)

// exchange is one request of a known caller, and its answer so far.
type exchange struct {
	caller *auth.Caller
	// own are the caller's identities.
	own []string
	// path is below [kmsxml.Path], as it was received.
	path string
	// body is nil if the request has none.
	body *kmsxml.Request

	response kmsxml.Response
	// transport is what is stored for the caller, and keys are those of it that
	// protect the answer. Both are nil for most callers.
	transport *transportKeys
	keys      *kmsxml.TransportKeys
}

// refuse returns an error that the caller is told of.
func refuse(status int, format string, args ...any) *xcap.Error {
	return &xcap.Error{Status: status, Phrase: fmt.Sprintf(format, args...)}
}

// Handler serves the requests of TS 33.180 D.2, which begin with
// /keymanagement/identity/v1. It reads the path from RequestURI, since an
// identity may hold an escaped slash.
func (s *Service) Handler() http.Handler { return http.HandlerFunc(s.serve) }

func (s *Service) serve(w http.ResponseWriter, r *http.Request) {
	ctx := r.Context()
	w.Header().Set("Cache-Control", "no-store")
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "every request to the KMS is a POST", http.StatusMethodNotAllowed)
		return
	}
	x, err := s.admit(r)
	if err != nil {
		refusal := s.failure(ctx, w.Header(), err)
		http.Error(w, refusal.Phrase, refusal.Status)
		return
	}
	status := http.StatusOK
	if err = s.readBody(w, r, x); err == nil {
		err = s.answer(ctx, x)
	}
	if err != nil {
		// Some clients take any 200 for success.
		refusal := s.failure(ctx, w.Header(), err)
		status, x.response.ErrorCode, x.response.ErrorMessage = refusal.Status, refusal.Status, refusal.Phrase
	}
	// A client that sends a body expects the wrapper, even with no signature.
	body, err := x.response.Encode(x.keys, x.body != nil)
	if err != nil {
		refusal := s.failure(ctx, w.Header(), err)
		http.Error(w, refusal.Phrase, refusal.Status)
		return
	}
	w.Header().Set("Content-Type", kmsxml.MediaType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	w.Write(body)
}

// failure returns what the caller is told of err, and sets the headers for it.
func (s *Service) failure(ctx context.Context, header http.Header, err error) *xcap.Error {
	e, ok := errors.AsType[*xcap.Error](err)
	switch {
	case ok:
	case db.Unavailable(err) || ctx.Err() != nil:
		e = &xcap.Error{Status: http.StatusServiceUnavailable, Phrase: db.ErrUnavailable.Error(), RetryAfter: time.Second}
	default:
		s.config.Log.ErrorContext(ctx, "a KMS request failed", "error", err)
		e = refuse(http.StatusInternalServerError, "the server failed; its log has the cause")
	}
	e.SetHeaders(header)
	return e
}

// admit finds the caller and its transport keys. A caller who has any gets no
// answer without them, or leaving out the signature would be a downgrade.
func (s *Service) admit(r *http.Request) (*exchange, error) {
	caller, err := s.config.Authenticate(r)
	if err != nil {
		return nil, err
	}
	if caller.IsAnonymous() {
		return nil, &xcap.Error{Status: http.StatusUnauthorized, Phrase: "the request has no Bearer token", Challenge: auth.ChallengeNoToken}
	}
	target, _, _ := strings.Cut(r.RequestURI, "?")
	x := &exchange{caller: caller, own: s.ownIdentities(caller), path: strings.TrimPrefix(target, kmsxml.Path)}
	x.response = kmsxml.Response{
		UserURI: cmp.Or(caller.IDs.MCPTT, caller.IDs.MCVideo, caller.IDs.MCData, caller.Subject),
		KMSURI:  s.config.URI, Time: s.config.Now(), URL: s.config.URL + x.path,
	}
	if len(x.own) > 0 {
		x.response.UserURI = x.own[0]
	}
	t, err := s.transportKeysOf(r.Context(), caller)
	if t != nil {
		x.keys, x.response.Renewal, x.transport = t.keys, t.renewal, t
	}
	return x, err
}

func (s *Service) readBody(w http.ResponseWriter, r *http.Request, x *exchange) error {
	if !x.caller.Scopes.Any(auth.KeyScopes) {
		return &xcap.Error{Status: http.StatusForbidden, Phrase: "the token has no key management scope", Challenge: auth.ChallengeInsufficientScope}
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
		return refuse(http.StatusRequestEntityTooLarge, "the body is longer than %d bytes", maxBody)
	}
	if err != nil {
		return refuse(http.StatusBadRequest, "the body could not be read")
	}
	if strings.Trim(string(body), " \t\r\n\uFEFF") == "" {
		return nil
	}
	if x.body, err = kmsxml.ParseRequest(body); err != nil {
		return refuse(http.StatusBadRequest, "the body is no KMS request: %v", err)
	}
	x.response.URL = cmp.Or(x.body.URL, x.response.URL)
	if user := x.body.UserURI; user != "" {
		if !s.covers(x.own, user) {
			return notCovered(user)
		}
		x.response.UserURI = user
	}
	// Unsigned requests prove nothing, and real ones get every other field wrong.
	if !x.body.Signed() {
		return nil
	}
	return s.checkSigned(r.Context(), x)
}

func notCovered(id string) error {
	return refuse(http.StatusForbidden, "the token does not cover the identity %.300q", id)
}

// checkSigned is TS 33.180 D.2.2.
func (s *Service) checkSigned(ctx context.Context, x *exchange) error {
	if x.keys == nil {
		return refuse(http.StatusForbidden, "the request is signed, but the KMS has no transport key for this user")
	}
	err := x.body.Verify(x.keys)
	renewed := err != nil && x.transport.renewal != nil && x.body.Verify(x.transport.renewal) == nil
	if renewed {
		x.keys, x.response.Renewal = x.transport.renewal, nil
	} else if err != nil {
		return refuse(http.StatusForbidden, "%v", err)
	}
	// Proxies change what comes before the path, and KmsUri already names us.
	_, signedPath, _ := strings.Cut(x.body.URL, kmsxml.Path)
	signed, badSigned := parseRequest(signedPath, x.response.Time)
	asked, _ := parseRequest(x.path, x.response.Time)
	switch {
	case x.body.KMSURI != s.config.URI:
		return refuse(http.StatusForbidden, "the request is signed for the KMS %.300q, and this is %q", x.body.KMSURI, s.config.URI)
	case badSigned != nil || signed != asked:
		return refuse(http.StatusForbidden, "the request is signed for another URL than it was posted to")
	case x.response.Time.Sub(x.body.Time).Abs() > maxSkew:
		return refuse(http.StatusForbidden, "the request's time is more than %v from the KMS's", maxSkew)
	case renewed:
		return s.completeRenewal(ctx, x.caller.Actor(db.RouteKMS), x.transport)
	}
	return nil
}
