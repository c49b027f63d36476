package session

import (
	"context"
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/oauth2"
)

// ErrCredentials means that the name and the password were not accepted.
var ErrCredentials = errors.New("the log-in was refused")

// What is read of the identity server's page.
var (
	requestHandle = regexp.MustCompile(`/userauth\?request=(\w+)`)
	pageProblem   = regexp.MustCompile(`role="alert">([^<]*)<`)
)

const maxPage = 1 << 20

func (s *Session) oauth() *oauth2.Config {
	return &oauth2.Config{
		ClientID: clientID, RedirectURL: "http://127.0.0.1/cb", // to which nothing is sent
		Scopes:   []string{"openid", "csc:admin", "csc:dispatch"},
		Endpoint: oauth2.Endpoint{AuthURL: s.Server + "/idms/authorize", TokenURL: s.Server + "/idms/token", AuthStyle: oauth2.AuthStyleInParams},
	}
}

// LogIn gets tokens for s.User by the code flow. Unlike a radio it talks to
// s.Server alone, so that it works whatever radios are told about where to log
// in, and it asks for no scope that would give it a radio's keys.
func (s *Session) LogIn(ctx context.Context, transport http.RoundTripper, password string) error {
	verifier := oauth2.GenerateVerifier()
	_, page, err := exchange(ctx, transport, http.MethodGet, s.oauth().AuthCodeURL("", oauth2.S256ChallengeOption(verifier)), nil)
	if err != nil {
		return err
	}
	handle := requestHandle.FindSubmatch(page)
	if handle == nil {
		return refusalIn(page, fmt.Errorf("%s/idms/authorize shows no log-in page of csc; check --server", s.Server))
	}
	response, page, err := exchange(ctx, transport, http.MethodPost, s.Server+"/idms/userauth?request="+string(handle[1]),
		url.Values{"user": {s.User}, "password": {password}})
	if err != nil {
		return err
	}
	redirect, err := response.Location()
	if err != nil || !redirect.Query().Has("code") {
		return refusalIn(page, fmt.Errorf("the server answered the log-in with %s", response.Status))
	}
	ctx = context.WithValue(ctx, oauth2.HTTPClient, httpClient(transport))
	token, err := s.oauth().Exchange(ctx, redirect.Query().Get("code"), oauth2.VerifierOption(verifier))
	if err == nil {
		s.keep(token)
	}
	return err
}

func (s *Session) keep(token *oauth2.Token) {
	s.AccessToken, s.RefreshToken, s.Expires = token.AccessToken, token.RefreshToken, token.Expiry
}

// refusalIn returns what a page says is wrong, or else otherwise.
func refusalIn(page []byte, otherwise error) error {
	if problem := pageProblem.FindSubmatch(page); problem != nil {
		return fmt.Errorf("%w: %.300s", ErrCredentials, html.UnescapeString(string(problem[1])))
	}
	return otherwise
}

// Revoke ends the log-in at the server (RFC 7009).
func (s *Session) Revoke(ctx context.Context, transport http.RoundTripper) error {
	response, _, err := exchange(ctx, transport, http.MethodPost, s.Server+"/idms/revoke", url.Values{"token": {s.RefreshToken}, "client_id": {clientID}})
	if err == nil && response.StatusCode != http.StatusOK {
		return fmt.Errorf("the server answered %s", response.Status)
	}
	return err
}

// exchange returns an answer with its body, which it has closed.
func exchange(ctx context.Context, transport http.RoundTripper, method, address string, form url.Values) (http.Response, []byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(form.Encode()))
	if err != nil {
		return http.Response{}, nil, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.Header.Set("User-Agent", "csc command line") // which labels the log-in in lists
	response, err := httpClient(transport).Do(request)
	if err != nil {
		return http.Response{}, nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxPage))
	return *response, body, err
}

func httpClient(transport http.RoundTripper) *http.Client {
	return &http.Client{Transport: transport, Timeout: timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}
