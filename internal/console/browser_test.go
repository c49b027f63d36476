package console_test

import (
	"bytes"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/mcx-csc/csc/internal/csctest"
)

// browser keeps cookies and fills in forms, but runs no script.
type browser struct {
	t      *testing.T
	base   string
	client *http.Client
}

// page is what a browser shows.
type page struct {
	*browser
	*http.Response
	body string
	root *html.Node
}

func newBrowser(t *testing.T, base string) *browser {
	jar, _ := cookiejar.New(nil)
	return &browser{t, base, &http.Client{Jar: jar, Timeout: csctest.Patience}}
}

func logIn(t *testing.T, s *csctest.Server, name string) *browser {
	t.Helper()
	b := newBrowser(t, s.URL)
	b.open("/").logIn(name).want(200, "Radios subscribed")
	return b
}

func (p page) logIn(name string) page {
	p.t.Helper()
	return p.press("Log in", "user", name, "password", csctest.Password)
}

func (b *browser) send(method, address string, body io.Reader, headers ...string) page {
	b.t.Helper()
	request, err := http.NewRequestWithContext(b.t.Context(), method, address, body)
	if err != nil {
		b.t.Fatal(err)
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := b.client.Do(request)
	if err != nil {
		b.t.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		b.t.Fatal(err)
	}
	root, err := html.Parse(bytes.NewReader(content))
	if err != nil {
		b.t.Fatal(err)
	}
	return page{b, response, string(content), root}
}

func (b *browser) open(path string, headers ...string) page {
	b.t.Helper()
	return b.send("GET", b.base+path, nil, headers...)
}

func (b *browser) post(address string, form url.Values, headers ...string) page {
	b.t.Helper()
	return b.send("POST", address, strings.NewReader(form.Encode()), append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

func attr(n *html.Node, name string) (string, bool) {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val, true
		}
	}
	return "", false
}

func value(n *html.Node, name string) string {
	v, _ := attr(n, name)
	return v
}

func rawText(n *html.Node) (text string) {
	var b strings.Builder
	for d := range n.Descendants() {
		if d.Type == html.TextNode {
			b.WriteString(d.Data)
		}
	}
	return b.String()
}

func text(n *html.Node) string { return strings.Join(strings.Fields(rawText(n)), " ") }

func elements(n *html.Node, tags ...string) (found []*html.Node) {
	for d := range n.Descendants() {
		if d.Type == html.ElementNode && slices.Contains(tags, d.Data) {
			found = append(found, d)
		}
	}
	return found
}

func (p page) want(status int, texts ...string) page {
	p.t.Helper()
	shown := text(p.root)
	if p.StatusCode != status {
		p.t.Fatalf("%s has status %d, want %d: %.1500s", p.Request.URL, p.StatusCode, status, shown)
	}
	for _, want := range texts {
		if !strings.Contains(shown, want) {
			p.t.Fatalf("%s lacks %q: %.3000s", p.Request.URL, want, shown)
		}
	}
	return p
}

func (p page) lacks(texts ...string) page {
	p.t.Helper()
	for _, unwanted := range texts {
		if strings.Contains(text(p.root), unwanted) {
			p.t.Fatalf("%s shows %q: %.3000s", p.Request.URL, unwanted, text(p.root))
		}
	}
	return p
}

func (p page) resolve(reference string) *url.URL {
	p.t.Helper()
	address, err := p.Request.URL.Parse(reference)
	if err != nil {
		p.t.Fatal(err)
	}
	return address
}

func (p page) first(tag, label string) *html.Node {
	p.t.Helper()
	for _, n := range elements(p.root, tag) {
		if strings.HasPrefix(text(n), label) {
			return n
		}
	}
	p.t.Fatalf("%s has no %s %q: %.3000s", p.Request.URL, tag, label, text(p.root))
	return nil
}

func (p page) follow(label string) page {
	p.t.Helper()
	return p.send("GET", p.resolve(value(p.first("a", label), "href")).String(), nil)
}

// form returns the form of a button, and what it would send. A field that is named
// in the pairs has only the values given there, and an empty one is left out.
func (p page) form(label string, pairs ...string) (form *html.Node, address *url.URL, fields url.Values) {
	p.t.Helper()
	button := p.first("button", label)
	for _, f := range elements(p.root, "form") {
		if id, named := attr(button, "form"); named && value(f, "id") == id || !named && slices.Contains(elements(f, "button"), button) {
			form = f
		}
	}
	fields, known := url.Values{}, map[string]bool{}
	for _, n := range elements(form, "input", "textarea", "select") {
		name := value(n, "name")
		known[name] = true
		_, ticked := attr(n, "checked")
		switch v, has := attr(n, "value"); {
		case n.Data == "textarea":
			fields.Add(name, strings.ReplaceAll(rawText(n), "\n", "\r\n"))
		case n.Data == "select":
			for i, option := range elements(n, "option") {
				if _, selected := attr(option, "selected"); selected || i == 0 {
					if v, has = attr(option, "value"); !has {
						v = text(option)
					}
					fields.Set(name, v)
				}
			}
		case value(n, "type") != "checkbox" || ticked && has:
			fields.Add(name, v)
		case ticked:
			fields.Add(name, "on")
		}
	}
	for pair := range slices.Chunk(pairs, 2) {
		if fields.Del(pair[0]); !known[pair[0]] {
			p.t.Fatalf("the form of %q has no field %s", label, pair[0])
		}
	}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			fields.Add(pair[0], pair[1])
		}
	}
	if name, named := attr(button, "name"); named {
		fields.Add(name, value(button, "value"))
	}
	action, own := attr(button, "formaction")
	if !own {
		action = value(form, "action")
	}
	return form, p.resolve(action), fields
}

// press submits a form by its button. The value of the field "file" is a file's content.
func (p page) press(label string, pairs ...string) page {
	p.t.Helper()
	form, address, fields := p.form(label, pairs...)
	if value(form, "method") != "post" {
		address.RawQuery = fields.Encode()
		return p.send("GET", address.String(), nil)
	}
	if value(form, "enctype") == "" {
		return p.post(address.String(), fields)
	}
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	for name := range fields {
		if name == "file" && fields.Get(name) != "" {
			file, _ := w.CreateFormFile(name, "roster.csv")
			_, _ = io.WriteString(file, fields.Get(name))
		} else {
			_ = w.WriteField(name, fields.Get(name))
		}
	}
	_ = w.Close()
	return p.send("POST", address.String(), &body, "Content-Type", w.FormDataContentType())
}

// holds checks what a field of a button's form would send.
func (p page) holds(label, name, want string) page {
	p.t.Helper()
	if _, _, fields := p.form(label); fields.Get(name) != want {
		p.t.Fatalf("the field %s holds %q, want %q", name, fields.Get(name), want)
	}
	return p
}
