package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

var (
	// ErrCredentials means that the name and password, or the client's secret,
	// were not accepted.
	ErrCredentials = errors.New("the credentials were refused")
	// ErrRevoked means that the server has ended a log-in, as it does for a lost
	// radio. Only a new log-in can help.
	ErrRevoked = errors.New("the log-in was revoked or has expired")
)

// Login says who logs in, and how. The first of AccessToken, RefreshToken, User
// and ClientSecret that is set chooses the way.
type Login struct {
	// AccessToken is used as it is, as for a server that was given a long-lived one.
	AccessToken string
	// RefreshToken resumes an earlier log-in. If that has ended and there is a
	// Password, the user logs in anew.
	RefreshToken string
	// User and Password fill in the form of the authorization code flow.
	User, Password string
	// ClientID is "mcptt_client" by default. With a ClientSecret and no user, the
	// client itself logs in, as an MCX server does.
	ClientID, ClientSecret string

	// RedirectURI is one that the client registered: by default
	// mcptt://organization_mcptt/cb. Nothing is sent to it.
	RedirectURI string
	// Scopes are asked for beside those of the three services.
	Scopes []string
	// DeviceID is the UE's instance ID, such as urn:gsma:imei:35875810-123456-0,
	// which selects its configuration. By default it is a random urn:uuid.
	DeviceID string

	// OnRefreshToken gets each new refresh token. The one before may be void from
	// then on, so store it before returning. It must not call the session.
	OnRefreshToken func(string)
}

// Session is a log-in, which renews its access token by itself. It is safe for
// concurrent use.
type Session struct {
	client  *Client
	login   Login // without the password
	initial *initial
	oauth   oauth2.Config
	ids     map[Service]string

	renewing chan struct{} // held while the token is read or renewed
	mu       sync.Mutex
	token    *oauth2.Token
	renewAt  time.Time // zero for never
}

// LogIn reads the initial configuration and logs in. It fails with a [*StepError].
func (c *Client) LogIn(ctx context.Context, login Login) (*Session, error) {
	return c.logIn(ctx, login, nil)
}

func (c *Client) logIn(ctx context.Context, login Login, steps progress) (*Session, error) {
	login.ClientID = cmp.Or(login.ClientID, "mcptt_client")
	login.RedirectURI = cmp.Or(login.RedirectURI, "mcptt://organization_mcptt/cb")
	login.DeviceID = cmp.Or(login.DeviceID, randomDeviceID())
	s := &Session{client: c, login: login, renewing: make(chan struct{}, 1)}
	err := steps.run(StepInitialConfiguration, func() (_ string, err error) {
		s.initial, err = c.readInitial(ctx, login.DeviceID)
		return "for " + login.DeviceID, err
	})
	if err != nil {
		return nil, err
	}
	s.oauth = oauth2.Config{
		ClientID: login.ClientID, ClientSecret: login.ClientSecret, RedirectURL: login.RedirectURI,
		Scopes: slices.Concat([]string{oidc.ScopeOpenID}, serviceScopes, login.Scopes),
		// Left to guess the style, x/oauth2 would present a refused code twice.
		Endpoint: oauth2.Endpoint{AuthURL: s.initial.authURL, TokenURL: s.initial.tokenURL, AuthStyle: oauth2.AuthStyleInParams},
	}
	if login.ClientSecret != "" {
		s.oauth.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	}
	if err := steps.run(StepLogIn, func() (string, error) { return s.open(ctx) }); err != nil {
		return nil, err
	}
	s.login.Password = ""
	return s, nil
}

// serviceScopes are those of TS 33.180 annex B. The server grants what the user holds.
var serviceScopes = func() (scopes []string) {
	for _, service := range []string{"ptt", "video", "data"} {
		for _, server := range []string{"", "_key_management", "_config_management", "_group_management"} {
			scopes = append(scopes, "3gpp:mc:"+service+server+"_service")
		}
	}
	return scopes
}()

func randomDeviceID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80 // RFC 9562 §5.4
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

// open gets the first token, and learns from it who we are.
func (s *Session) open(ctx context.Context) (detail string, err error) {
	var token *oauth2.Token
	var how, nonce string
	switch l := &s.login; {
	case l.AccessToken != "":
		how, token = "access token", &oauth2.Token{AccessToken: l.AccessToken}
	case l.RefreshToken != "":
		how = "refresh token"
		if token, err = s.grant(ctx, l.RefreshToken); !errors.Is(err, ErrRevoked) || l.Password == "" {
			break
		}
		fallthrough
	case l.User != "":
		how, nonce = "password", rand.Text()
		token, err = s.codeFlow(ctx, nonce)
	case l.ClientSecret != "":
		how = "client credentials"
		token, err = s.grant(ctx, "")
	default:
		err = errors.New("there is no user, token or client secret to log in with")
	}
	if err != nil {
		return "", err
	}
	s.keep(token)
	var check string
	if s.ids, check, err = s.identify(ctx, token, nonce); err != nil {
		return "", err
	}
	return s.ID() + " by " + how + check, nil
}

func (s *Session) codeFlow(ctx context.Context, nonce string) (*oauth2.Token, error) {
	state, verifier := rand.Text(), oauth2.GenerateVerifier()
	outcome, err := s.client.authenticate(ctx, s.oauth.AuthCodeURL(state, oauth2.S256ChallengeOption(verifier),
		oidc.Nonce(nonce), oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password")), &s.login)
	switch {
	case err != nil:
		return nil, err
	case outcome.Has("error"):
		return nil, fmt.Errorf("the authentication request was refused: %s", oneLine(outcome.Get("error")+" "+outcome.Get("error_description")))
	case outcome.Get("state") != state:
		return nil, errors.New("the redirect does not repeat our state")
	}
	token, err := s.oauth.Exchange(oidc.ClientContext(ctx, s.client.http), outcome.Get("code"), oauth2.VerifierOption(verifier))
	return token, explainGrant(err, false)
}

// grant uses a refresh token, or without one the client's credentials.
func (s *Session) grant(ctx context.Context, refreshToken string) (token *oauth2.Token, err error) {
	ctx = oidc.ClientContext(ctx, s.client.http)
	if refreshToken != "" {
		token, err = s.oauth.TokenSource(ctx, &oauth2.Token{RefreshToken: refreshToken}).Token()
	} else {
		token, err = (&clientcredentials.Config{
			ClientID: s.oauth.ClientID, ClientSecret: s.oauth.ClientSecret, Scopes: s.oauth.Scopes[1:],
			TokenURL: s.oauth.Endpoint.TokenURL, AuthStyle: s.oauth.Endpoint.AuthStyle,
		}).Token(ctx)
	}
	return token, explainGrant(err, refreshToken != "")
}

func explainGrant(err error, refreshing bool) error {
	refusal, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok {
		return err
	}
	r := refusal.Response
	why := oneLine(refusal.ErrorCode + " " + refusal.ErrorDescription)
	switch {
	case refusal.ErrorCode == "":
		return (&answer{r.Request, r.StatusCode, r.Header, refusal.Body}).unexpected()
	case refusal.ErrorCode == "invalid_grant" && refreshing:
		return fmt.Errorf("%w: %s", ErrRevoked, why)
	case refusal.ErrorCode == "invalid_client":
		return fmt.Errorf("%w: %s", ErrCredentials, why)
	}
	return fmt.Errorf("%s: %s", describe(r.Request), why)
}

func (s *Session) keep(token *oauth2.Token) {
	s.mu.Lock()
	s.token, s.renewAt = token, time.Time{}
	if !token.Expiry.IsZero() {
		s.renewAt = token.Expiry.Add(-time.Until(token.Expiry) / 4)
	}
	s.mu.Unlock()
	if token.RefreshToken != "" && s.login.OnRefreshToken != nil {
		s.login.OnRefreshToken(token.RefreshToken)
	}
}

// ID returns the MCPTT ID, or that of another service if there is none. It is
// empty for an account that holds no service.
func (s *Session) ID() string { return cmp.Or(s.ids[MCPTT], s.ids[MCVideo], s.ids[MCData]) }

// ServiceID returns the ID for one service, or "" if the account lacks it.
func (s *Session) ServiceID(service Service) string { return s.ids[service] }

// RefreshToken returns the present refresh token, for [Login.RefreshToken].
func (s *Session) RefreshToken() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.token.RefreshToken
}

// AccessToken returns an access token, which it renews once three quarters of
// its life are over.
func (s *Session) AccessToken(ctx context.Context) (string, error) { return s.tokenOtherThan(ctx, "") }

// tokenOtherThan also renews a token that a server has refused.
func (s *Session) tokenOtherThan(ctx context.Context, refused string) (string, error) {
	select {
	case s.renewing <- struct{}{}:
		defer func() { <-s.renewing }()
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
	old := s.token
	// By the wall clock, since the other one stops while a device sleeps.
	if now := time.Now().Round(0); old.AccessToken != refused && (s.renewAt.IsZero() || now.Before(s.renewAt)) {
		return old.AccessToken, nil
	}
	if old.RefreshToken == "" && (s.login.ClientSecret == "" || s.login.User != "") {
		return "", ErrRevoked
	}
	// Giving up half-way would lose a refresh token that has been rotated.
	token, err := s.grant(context.WithoutCancel(ctx), old.RefreshToken)
	switch {
	case err == nil:
		s.keep(token)
		return token.AccessToken, nil
	case errors.Is(err, ErrCredentials):
		return "", fmt.Errorf("%w: %w", ErrRevoked, err)
	case !errors.Is(err, ErrRevoked) && old.AccessToken != refused && old.Valid():
		return old.AccessToken, nil // the identity server is away, and there is time
	}
	return "", err
}

// renew replaces the present access token.
func (s *Session) renew(ctx context.Context) error {
	token, err := s.AccessToken(ctx)
	if err == nil {
		_, err = s.tokenOtherThan(ctx, token)
	}
	return err
}

// send sends a request without a body, and once more with a new token after a 401.
func (s *Session) send(request *http.Request) (a *answer, err error) {
	token := ""
	for range 2 {
		if token, err = s.tokenOtherThan(request.Context(), token); err != nil {
			return nil, err
		}
		request.Header.Set("Authorization", "Bearer "+token)
		if a, err = send(s.client.http, request); err != nil || a.status != http.StatusUnauthorized {
			break
		}
	}
	return a, err
}
