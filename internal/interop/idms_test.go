//go:build interop

package interop

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

func TestChromiumLogsIn(t *testing.T) {
	s := csctest.Start(t)
	county := csctest.Start(t, func(c *server.Config) { c.Domain = "county.example.org" })
	ours := csctest.JSON[api.Issuer](s.REST(t, s.Token(t, "admin"), "PUT", "/issuers/county", `{"kind":"upstream","url":"`+county.URL+
		`/idms","display_name":"County staff account","client_id":"csc","username_claim":"preferred_username"}`).Want(200))
	county.REST(t, county.Token(t, "admin"), "POST", "/clients", `{"id":"csc","redirect_uris":["`+ours.RedirectURI+`"]}`).Want(201)

	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Write([]byte(`<p id="app">back</p>`)) }))
	defer app.Close()
	provider, err := oidc.NewProvider(t.Context(), s.URL+"/idms")
	if err != nil {
		t.Fatal(err)
	}
	config := oauth2.Config{ClientID: "mcptt_client", Endpoint: provider.Endpoint(), RedirectURL: app.URL + "/cb", Scopes: []string{"openid", "3gpp:mc:ptt_service"}}
	verifier := oauth2.GenerateVerifier()
	begin := chromedp.Navigate(config.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier)))

	b := newBrowser(t)
	arrivesAs := func(name string) {
		t.Helper()
		b.do(chromedp.WaitVisible(chromedp.CSS("#app")))
		at, err := url.Parse(fromBrowser(b, chromedp.Location()))
		if err != nil {
			t.Fatal(err)
		}
		token, err := config.Exchange(t.Context(), at.Query().Get("code"), oauth2.VerifierOption(verifier))
		if err != nil {
			t.Fatal(err)
		}
		s.Do(t, token.AccessToken, "GET", "/idms/userinfo", "").Want(200).Has(csctest.ID(name))
	}
	enter := func(id, text string) chromedp.Action[chromedp.Void] {
		return chromedp.SendKeys(chromedp.CSS("#"+id), text)
	}
	submit := chromedp.Click(chromedp.CSS("[type=submit]"))

	b.do(chromedp.EmulateViewport(900, 760), begin)
	if radius := fromBrowser(b, chromedp.Evaluate[string](`getComputedStyle(document.querySelector("main")).borderRadius`)); radius == "0px" {
		t.Error("the content security policy blocks the page's own style")
	}
	b.do(enter("j_username", "alice"), enter("j_password", "a slip"), submit)
	if text := fromBrowser(b, chromedp.Text(chromedp.CSS("[role=alert]"))); !strings.Contains(text, "wrong") {
		t.Errorf("after a wrong password the page says %q", text)
	}
	b.screenshot("login")
	b.do(enter("j_password", csctest.Password+"\r"))
	arrivesAs("alice")

	b.do(begin, chromedp.Click(chromedp.CSS(".provider")), chromedp.WaitVisible(chromedp.CSS("form + .aside")),
		enter("j_username", "bob"), enter("j_password", csctest.Password), submit)
	arrivesAs("bob")

	const chosen = "naïve & 長い phrase"
	b.do(chromedp.EmulateViewport(320, 560), begin, chromedp.Click(chromedp.CSS(".aside a")), chromedp.WaitVisible(chromedp.CSS("#again")),
		enter("j_username", "carol"), enter("j_password", csctest.Password), enter("new_password", chosen), enter("again", chosen))
	b.screenshot("password")
	b.do(submit, chromedp.WaitVisible(chromedp.CSS(".lead:last-child")), begin, enter("j_username", "carol"), enter("j_password", chosen), submit)
	arrivesAs("carol")
}
