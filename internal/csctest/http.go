package csctest

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
)

// HTTP sends requests to one server.
type HTTP struct {
	// URL is the node's own address, which may differ from the public URL.
	URL string
	// Client follows no redirect.
	Client *http.Client
}

// NewHTTP returns a sender with connections of its own.
func NewHTTP(t testing.TB, url string) HTTP {
	client := &http.Client{
		Transport:     &http.Transport{MaxIdleConnsPerHost: 64},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       2 * Patience,
	}
	t.Cleanup(client.CloseIdleConnections)
	return HTTP{URL: url, Client: client}
}

// Response is an answer that has been read.
type Response struct {
	Status int
	Header http.Header
	Body   []byte

	t       testing.TB
	request string
}

// Do sends a request for a percent-encoded path. token may be empty, and
// headers look like "If-Match: x".
func (h HTTP) Do(t testing.TB, token, method, path, body string, headers ...string) *Response {
	t.Helper()
	req, err := http.NewRequest(method, h.URL+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Set(name, value)
	}
	resp, err := h.Client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return &Response{Status: resp.StatusCode, Header: resp.Header, Body: answer, t: t, request: method + " " + path}
}

// XCAP is [HTTP.Do] for a path relative to the XCAP root.
func (h HTTP) XCAP(t testing.TB, token, method, path, body string, headers ...string) *Response {
	t.Helper()
	return h.Do(t, token, method, "/xcap-root/"+path, body, headers...)
}

// REST is [HTTP.Do] for a path of the API, such as "/users", and a JSON body.
func (h HTTP) REST(t testing.TB, token, method, path, body string, headers ...string) *Response {
	t.Helper()
	return h.Do(t, token, method, api.Prefix+path, body, append([]string{"Content-Type: application/json"}, headers...)...)
}

// Want ends the test unless the answer has this status.
func (r *Response) Want(status int) *Response {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("%s: status %d, want %d\n%.2000s", r.request, r.Status, status, r.Body)
	}
	return r
}

// Has fails the test unless the body holds each text.
func (r *Response) Has(texts ...string) *Response {
	r.t.Helper()
	for _, text := range texts {
		if !strings.Contains(string(r.Body), text) {
			r.t.Errorf("%s: the answer lacks %q\n%.4000s", r.request, text, r.Body)
		}
	}
	return r
}

// Lacks fails the test if the body holds any of the texts.
func (r *Response) Lacks(texts ...string) *Response {
	r.t.Helper()
	for _, text := range texts {
		if strings.Contains(string(r.Body), text) {
			r.t.Errorf("%s: the answer holds %q\n%.4000s", r.request, text, r.Body)
		}
	}
	return r
}

// ETag returns the answer's ETag without quotes.
func (r *Response) ETag() string { return strings.Trim(r.Header.Get("ETag"), `"`) }

// JSON decodes an answer's body.
func JSON[T any](r *Response) (value T) {
	r.t.Helper()
	if err := json.Unmarshal(r.Body, &value); err != nil {
		r.t.Fatalf("%s: %v\n%.2000s", r.request, err, r.Body)
	}
	return value
}
