package console

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/auth"
)

const (
	clientID     = "csc-console"
	loginPath    = "/console/login"
	callbackPath = "/console/callback"
	goodbyePath  = "/console/goodbye"
	// attemptLifetime is that of the IdMS's log-in page.
	attemptLifetime = 15 * time.Minute
	maxNext         = 2000
)

// attempt is a log-in under way. Each has its own cookie, named by its state,
// so that tabs do not disturb each other and only this browser can finish it.
type attempt struct{ Verifier, Next string }

func attemptCookie(state string) string { return "login-" + state }

func (c *Console) oauth() *oauth2.Config {
	return &oauth2.Config{
		ClientID: clientID, RedirectURL: c.config.PublicURL + callbackPath,
		Scopes:   (auth.ScopeOpenID | auth.ScopeAdmin | auth.ScopeDispatch).Names(),
		Endpoint: oauth2.Endpoint{AuthURL: c.config.PublicURL + "/idms/authorize", TokenURL: "/idms/token", AuthStyle: oauth2.AuthStyleInParams},
	}
}

// idms calls the IdMS in process, from the visitor's address.
func (v *visit) idms() *http.Client {
	return &http.Client{Transport: apiclient.InProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr, r.TLS = v.r.RemoteAddr, v.r.TLS
		for _, name := range []string{"X-Forwarded-For", "User-Agent"} {
			r.Header[name] = v.r.Header[name]
		}
		v.config.IdMS.ServeHTTP(w, r)
	}))}
}

func (v *visit) towardsIdMS(ctx context.Context) context.Context {
	return context.WithValue(ctx, oauth2.HTTPClient, v.idms())
}

var errIdMSBusy = problem(http.StatusServiceUnavailable, "the identity server is busy; try again shortly")

// tokenProblem words a failure of the token endpoint, which is refused if trying again will not help.
func tokenProblem(err error, refused *api.Problem) error {
	answer, ok := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case !ok:
		return err
	case answer.Response.StatusCode == http.StatusBadRequest || answer.Response.StatusCode == http.StatusUnauthorized:
		return refused
	}
	return errIdMSBusy
}

// LoginURL leads through the log-in and back to this page. It is absolute,
// because the attempt's cookie must be set for the host
// that the IdMS will send the browser back to.
func (v *visit) LoginURL() string {
	return v.config.PublicURL + loginPath + "?" + url.Values{"next": {v.r.URL.RequestURI()}}.Encode()
}

func beginLogin(v *visit) error {
	a := attempt{Verifier: oauth2.GenerateVerifier(), Next: "/"}
	if next, err := url.ParseRequestURI(v.Query.Get("next")); err == nil && pages[next.Path].show != nil {
		if to := next.Path + "?" + next.Query().Encode(); len(jsonOf(to)) < maxNext {
			a.Next = strings.TrimSuffix(to, "?")
		}
	}
	state := rand.Text()
	setCookie(v, attemptCookie(state), callbackPath, attemptLifetime, a)
	v.redirect(v.oauth().AuthCodeURL(state, oauth2.S256ChallengeOption(a.Verifier)))
	return nil
}

func finishLogin(v *visit) error {
	lapsed := problem(http.StatusBadRequest, "this log-in has lapsed, or began in another browser. The console needs cookies")
	name := attemptCookie(v.Query.Get("state"))
	a, ok := readCookieAt[attempt](v, name, callbackPath)
	if !ok {
		return lapsed
	}
	v.dropCookie(name, callbackPath)
	if v.Query.Has("error") {
		return problem(http.StatusForbidden, "the identity server refused the log-in")
	}
	token, err := v.oauth().Exchange(v.towardsIdMS(v.ctx), v.Query.Get("code"), oauth2.VerifierOption(a.Verifier))
	if err != nil {
		return tokenProblem(err, lapsed)
	}
	if !scopesOf(token).Any(auth.ScopeAdmin | auth.ScopeDispatch) {
		if err := v.revoke(token.RefreshToken); err != nil {
			return err
		}
		return problem(http.StatusForbidden, "the console is for administrators and dispatchers, and this account is neither")
	}
	if err := v.endSession(); err != nil {
		return err
	}
	if err := v.startSession(token); err != nil {
		return err
	}
	v.redirect(v.prefix + a.Next)
	return nil
}

func (v *visit) revoke(token string) error {
	form := url.Values{"token": {token}, "client_id": {clientID}}
	request, err := http.NewRequestWithContext(v.ctx, http.MethodPost, "/idms/revoke", strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	answer, err := v.idms().Do(request)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusOK {
		return errIdMSBusy
	}
	return nil
}

func logOut(v *visit) error {
	if err := v.endSession(); err != nil {
		return err
	}
	v.dropCookie(sessionCookie, "/")
	v.redirect(v.link(goodbyePath))
	return nil
}

func showGoodbye(v *visit) error { return render(v, "goodbye", "Logged out", struct{}{}) }
