package idms

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/jackc/pgx/v5"
	"golang.org/x/time/rate"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
)

const (
	maxStateBytes = 2048
	maxNonceBytes = 512

	// An authentication request stores a row for anybody who asks, so each source
	// has an allowance: enough for a city's radios behind one address.
	requestBurst      = 20_000
	requestsPerSecond = 100
	maxLimitedSources = 10_000
)

// loginRequest is an authentication request (TS 33.180 B.4.2.2) that has been
// accepted and waits for credentials.
type loginRequest struct {
	handle           string
	client           *client
	redirectURI      string
	state            []byte
	nonce, challenge string
	scopes           auth.Scopes
	release13        bool
}

func (s *Service) serveAuthorize(w http.ResponseWriter, r *http.Request) error {
	form, err := parseForm(r.URL.RawQuery)
	if r.Method == http.MethodPost && !form.Has("client_id") {
		form, err = readForm(r)
	}
	if err == nil {
		err = require(form, "client_id", "redirect_uri")
	}
	if err != nil {
		return err
	}
	// Until both are known to be right, an error must not redirect (RFC 6749 §4.1.2.1).
	ctx := r.Context()
	c, err := s.activeClient(ctx, form.Get("client_id"))
	switch {
	case err != nil:
		return err
	case c == nil:
		return invalidRequest("the client_id is not registered here")
	case !c.redirectsTo(form.Get("redirect_uri")):
		return invalidRequest("the redirect_uri is not registered for this client")
	case len(form.Get("state")) > maxStateBytes:
		return invalidRequest("the state is longer than 2048 bytes")
	}
	req := &loginRequest{handle: rand.Text(), client: c, redirectURI: form.Get("redirect_uri"), state: []byte(form.Get("state")),
		nonce: form.Get("nonce"), challenge: strings.TrimRight(form.Get("code_challenge"), "=")}
	req.scopes, req.release13 = c.wanted(form.Get("scope"))
	if fault := req.check(form); fault != nil {
		req.redirect(w, url.Values{"error": {fault.Code}, "error_description": {fault.Description}})
		return nil
	}
	if !s.requests.allow(s.source(r), s.now()) {
		return &oauthError{Code: "temporarily_unavailable", Description: "too many log-ins have begun at this address; try again shortly",
			status: http.StatusTooManyRequests, retryAfter: 1}
	}
	_, err = s.db.Exec(ctx, `INSERT INTO login_requests VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)`, digest(req.handle),
		c.id, req.redirectURI, req.state, req.nonce, req.challenge, req.scopes, req.release13, s.now().Add(requestLifetime))
	if err != nil {
		return err
	}
	return s.writeLoginPage(ctx, w, req, clip(form.Get("login_hint"), maxUsername), nil)
}

// check does not ask for acr_values, which radios in the field leave out.
func (req *loginRequest) check(form url.Values) *oauthError {
	challenge, err := base64.RawURLEncoding.DecodeString(req.challenge)
	switch {
	case form.Get("response_type") == "":
		return invalidRequest("the parameter response_type is missing")
	case form.Get("response_type") != "code":
		return badRequest("unsupported_response_type", "the response_type must be code")
	case cmp.Or(form.Get("response_mode"), "query") != "query":
		return invalidRequest("the response_mode must be query")
	case form.Get("request") != "":
		return badRequest("request_not_supported", "request objects are not supported")
	case form.Get("request_uri") != "":
		return badRequest("request_uri_not_supported", "request objects are not supported")
	case req.challenge == "" || form.Get("code_challenge_method") != "S256":
		return invalidRequest("PKCE is required: send a code_challenge with the code_challenge_method S256")
	case err != nil || len(challenge) != sha256.Size:
		return invalidRequest("the code_challenge is not a SHA-256 digest in base64url")
	case len(req.nonce) > maxNonceBytes || !db.IsText(req.nonce):
		return invalidRequest("the nonce must be text of at most 512 bytes")
	case slices.Contains(strings.Fields(form.Get("prompt")), "none"):
		return badRequest("login_required", "every log-in here asks for credentials")
	}
	return nil
}

// redirect answers with 302, which is what clients without a browser look for
// (TS 24.482 §6.3.1).
func (req *loginRequest) redirect(w http.ResponseWriter, params url.Values) {
	if len(req.state) > 0 {
		params.Set("state", string(req.state))
	}
	separator := "?"
	if strings.Contains(req.redirectURI, "?") {
		separator = "&"
	}
	// Android's URI parser does not read "+" as a space in every version.
	w.Header().Set("Location", req.redirectURI+separator+strings.ReplaceAll(params.Encode(), "+", "%20"))
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(http.StatusFound)
}

var errRequestGone = invalidRequest("this log-in has expired or is finished; go back to the application and start again")

func (s *Service) findRequest(ctx context.Context, handle string) (*loginRequest, error) {
	req := &loginRequest{handle: handle}
	var clientID string
	err := s.db.QueryRow(ctx, `SELECT client_id, redirect_uri, state, nonce, challenge, scopes, release13
		FROM login_requests WHERE handle = $1 AND expires > $2`, digest(handle), s.now()).
		Scan(&clientID, &req.redirectURI, &req.state, &req.nonce, &req.challenge, &req.scopes, &req.release13)
	if err == nil {
		req.client, err = s.activeClient(ctx, clientID)
	}
	if errors.Is(err, pgx.ErrNoRows) || err == nil && (req.client == nil || !req.client.redirectsTo(req.redirectURI)) {
		return nil, errRequestGone
	}
	return req, err
}

// serveCredentials takes the form. The handle is in its URL, so it survives a
// client that keeps neither cookies nor hidden fields.
func (s *Service) serveCredentials(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(r)
	if err != nil {
		return err
	}
	ctx := r.Context()
	req, err := s.findRequest(ctx, r.URL.Query().Get("request"))
	if err != nil {
		return err
	}
	// TS 24.482 does not name the fields, and clients differ.
	username := cmp.Or(form.Get("user"), form.Get("username"), form.Get("j_username"))
	a, err := s.checkPassword(ctx, username, cmp.Or(form.Get("password"), form.Get("j_password")), s.source(r))
	if err == nil {
		err = s.grantCode(w, r, req, a, nil)
	}
	if errors.Is(err, errOvertaken) {
		err = errWrongPassword
	}
	if err != nil {
		return s.writeLoginPage(ctx, w, req, clip(username, maxName), s.explain(ctx, err))
	}
	return nil
}

// grantCode begins the log-in of a user who has proved who they are, here or at
// an upstream provider. The request stays until a code is redeemed, so a radio
// that lost the redirect can send its credentials again.
func (s *Service) grantCode(w http.ResponseWriter, r *http.Request, req *loginRequest, a *Account, upstream *issuer) error {
	// A later refresh adds a service that the user has gained, but never a power.
	scopes := req.scopes & (a.scopes() | mcScopes)
	l := s.newLogin(loginPassword, a.Subject, req.client.id, scopes, codeLifetime)
	if upstream != nil {
		l.kind, l.issuer, l.scopes = loginUpstream, upstream.Name, scopes&upstream.scopes
	}
	code := l.id + "." + newSecret()
	l.code, l.request, l.redirectURI, l.challenge, l.nonce = digest(code), digest(req.handle), req.redirectURI, req.challenge, req.nonce
	l.release13, l.label, l.source = req.release13, clip(r.UserAgent(), maxName), s.source(r)
	ctx := r.Context()
	err := s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		if upstream != nil {
			if err := holdIssuer(ctx, tx, upstream); err != nil {
				return err
			}
		}
		return insertUserLogin(ctx, tx, l, a)
	})
	if err != nil {
		return err
	}
	s.config.Log.DebugContext(ctx, "logged in", "user", a.Username, "client", l.clientID, "source", l.source, "login", l.id)
	req.redirect(w, url.Values{"code": {code}})
	return nil
}

// requestLimiter holds each source's allowance of authentication requests, on this node.
type requestLimiter struct {
	bySource *lru.Cache[string, *rate.Limiter]
}

func newRequestLimiter() (*requestLimiter, error) {
	bySource, err := lru.New[string, *rate.Limiter](maxLimitedSources)
	return &requestLimiter{bySource}, err
}

func (l *requestLimiter) allow(source string, now time.Time) bool {
	limiter, ok := l.bySource.Get(source)
	if !ok {
		limiter = rate.NewLimiter(requestsPerSecond, requestBurst)
		l.bySource.Add(source, limiter)
	}
	return limiter.AllowN(now, 1)
}
