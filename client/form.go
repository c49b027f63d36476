package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// authenticate plays the browser's part (TS 24.482 §6.2.1): it opens the
// authentication request, fills the form in, and returns the query of the
// redirect that ends the exchange, without following it.
func (c *Client) authenticate(ctx context.Context, authURL string, login *Login) (url.Values, error) {
	var outcome url.Values
	browser := *c.http
	browser.Jar, _ = cookiejar.New(nil) // it fails for no options
	browser.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		target, _, _ := strings.Cut(next.URL.String(), "?")
		switch registered, _, _ := strings.Cut(login.RedirectURI, "?"); {
		case target == registered:
			outcome = next.URL.Query()
			return http.ErrUseLastResponse
		case next.Method == http.MethodPost && !sameOrigin(next.URL, via[0].URL):
			return errors.New("the password is redirected to another site")
		case len(via) >= 10:
			return errors.New("too many redirects")
		}
		return nil
	}

	request, err := http.NewRequestWithContext(ctx, http.MethodGet, authURL, nil)
	if err != nil {
		return nil, err
	}
	a, err := send(&browser, request)
	if err != nil || outcome != nil {
		return outcome, err
	}
	if a.status != http.StatusOK {
		return nil, a.unexpected()
	}
	if request, err = readPage(a.body).submit(ctx, a.request.URL, login); err != nil {
		return nil, fmt.Errorf("%s: %w", describe(a.request), err)
	}
	if a, err = send(&browser, request); err != nil || outcome != nil {
		return outcome, err
	}
	if p := readPage(a.body); p.form() != nil && a.status < http.StatusTooManyRequests {
		return nil, fmt.Errorf("%w: %s", ErrCredentials, cmp.Or(p.alert(), "the form was shown again"))
	}
	return nil, a.unexpected()
}

func sameOrigin(a, b *url.URL) bool { return a.Scheme == b.Scheme && strings.EqualFold(a.Host, b.Host) }

// page is an HTML page of an identity server.
type page struct{ root *html.Node }

func readPage(body []byte) page {
	root, err := html.Parse(bytes.NewReader(body[:min(len(body), 1<<20)]))
	if err != nil {
		root = new(html.Node)
	}
	return page{root}
}

func attribute(n *html.Node, name string) string {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}

func firstIn(root *html.Node, matches func(*html.Node) bool) *html.Node {
	for n := range root.Descendants() {
		if matches(n) {
			return n
		}
	}
	return nil
}

func inputType(n *html.Node) string {
	if n.DataAtom != atom.Input {
		return ""
	}
	return strings.ToLower(cmp.Or(attribute(n, "type"), "text"))
}

// form returns the form that asks for a password. Its fields have no standard names.
func (p page) form() *html.Node {
	if password := firstIn(p.root, func(n *html.Node) bool { return inputType(n) == "password" }); password != nil {
		for n := range password.Ancestors() {
			if n.DataAtom == atom.Form {
				return n
			}
		}
	}
	return nil
}

func (p page) submit(ctx context.Context, location *url.URL, login *Login) (*http.Request, error) {
	form := p.form()
	if form == nil {
		return nil, fmt.Errorf("the page has no form with a password field: %s", p.message())
	}
	action, err := location.Parse(attribute(form, "action"))
	if err != nil || !sameOrigin(action, location) {
		return nil, errors.New("the form would send the password to another site")
	}
	values, named := url.Values{}, false
	for n := range form.Descendants() {
		switch name, kind := attribute(n, "name"), inputType(n); {
		case name == "":
		case kind == "password":
			values.Set(name, login.Password)
		case kind == "hidden":
			values.Add(name, attribute(n, "value"))
		case (kind == "text" || kind == "email") && !named:
			values.Set(name, login.User)
			named = true
		}
	}
	if !named {
		return nil, errors.New("the form has no field for the user's name")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, action.String(), strings.NewReader(values.Encode()))
	if err == nil {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	return request, err
}

// alert returns the page's error message, if it marks one.
func (p page) alert() string {
	return textIn(firstIn(p.root, func(n *html.Node) bool {
		return attribute(n, "role") == "alert" || strings.Contains(attribute(n, "class"), "error")
	}))
}

func (p page) message() string {
	return cmp.Or(p.alert(), textIn(firstIn(p.root, func(n *html.Node) bool { return n.DataAtom == atom.Body })))
}

func textIn(root *html.Node) string {
	if root == nil {
		return ""
	}
	var text strings.Builder
	for n := range root.Descendants() {
		if n.Type == html.TextNode && n.Parent.DataAtom != atom.Style && n.Parent.DataAtom != atom.Script {
			text.WriteString(n.Data + " ")
		}
	}
	return oneLine(text.String())
}
