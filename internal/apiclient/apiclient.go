// Package apiclient calls the administration API, over the network or in process.
//
//	c := apiclient.New(server, transport, apiclient.Fixed(token))
//	user, err := apiclient.Get[api.User](ctx, c, apiclient.Path("users", name), apiclient.ETag(&version))
//
// Every answer that is not a success becomes an [*api.Problem].
package apiclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
)

// maxProblem bounds what is read of an error's body.
const maxProblem = 1 << 20

// Token returns the access token for a request.
type Token func(context.Context) (string, error)

// Fixed is the Token that never changes.
func Fixed(token string) Token { return func(context.Context) (string, error) { return token, nil } }

// Client calls one server as one caller. It follows no redirect.
type Client struct {
	base  string
	http  *http.Client
	token Token
}

// New returns a client of the server with this public URL.
func New(server string, transport http.RoundTripper, token Token) *Client {
	return &Client{base: strings.TrimRight(server, "/") + api.Prefix, token: token, http: &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Path joins segments, each of which may be any text, into a path below the API's prefix.
func Path(segments ...string) string {
	var path strings.Builder
	for _, segment := range segments {
		path.WriteString("/" + url.PathEscape(segment))
	}
	return path.String()
}

// Option adds something to a request.
type Option func(*call)

type call struct {
	query  url.Values
	header http.Header
	etag   *string
}

// Query sets a query parameter, unless the value is empty.
func Query(name, value string) Option {
	return func(c *call) {
		if value != "" {
			c.query.Set(name, value)
		}
	}
}

// Flag sets a query parameter to true, if on is.
func Flag(name string, on bool) Option {
	if !on {
		return Query(name, "")
	}
	return Query(name, "true")
}

// Header sets a header, unless the value is empty.
func Header(name, value string) Option {
	return func(c *call) {
		if value != "" {
			c.header.Set(name, value)
		}
	}
}

// IfMatch makes a write conditional on what [ETag] gave. An empty etag sets no condition.
func IfMatch(etag string) Option { return Header("If-Match", etag) }

// ETag stores the answer's ETag, with its quotes.
func ETag(etag *string) Option { return func(c *call) { c.etag = etag } }

// Send makes a request with any kind of body, or none. The caller closes the answer's body.
func (c *Client) Send(ctx context.Context, method, path string, body io.Reader, options ...Option) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, body)
	if err != nil {
		return nil, err
	}
	call := call{query: request.URL.Query(), header: request.Header}
	for _, option := range options {
		option(&call)
	}
	request.URL.RawQuery = call.query.Encode()
	token, err := c.token(ctx)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode/100 != 2 {
		defer response.Body.Close()
		return nil, problemOf(response)
	}
	if call.etag != nil {
		*call.etag = response.Header.Get("ETag")
	}
	return response, nil
}

// problemOf also words an error that is not the API's own, such as a proxy's.
func problemOf(response *http.Response) *api.Problem {
	problem := &api.Problem{}
	if json.NewDecoder(io.LimitReader(response.Body, maxProblem)).Decode(problem) != nil || problem.Detail == "" {
		problem = &api.Problem{Title: http.StatusText(response.StatusCode)}
		problem.Detail = fmt.Sprintf("the server answered %d %s", response.StatusCode, problem.Title)
		if location := response.Header.Get("Location"); location != "" {
			problem.Detail += ", pointing to " + location
		}
	}
	problem.Status = response.StatusCode
	return problem
}

// Status returns the HTTP status that err stands for, or 0.
func Status(err error) int {
	if problem, ok := errors.AsType[*api.Problem](err); ok {
		return problem.Status
	}
	return 0
}

// Bytes is [Client.Send] for an answer that is read whole.
func (c *Client) Bytes(ctx context.Context, method, path string, body io.Reader, options ...Option) ([]byte, error) {
	response, err := c.Send(ctx, method, path, body, options...)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

// None is the body of a request that has none, or of an answer that is of no interest.
type None struct{}

// Do sends in as JSON and decodes the answer. An empty answer gives the zero Out.
func Do[Out, In any](ctx context.Context, c *Client, method, path string, in In, options ...Option) (out Out, err error) {
	var body io.Reader
	if _, none := any(in).(None); !none {
		encoded, err := json.Marshal(in)
		if err != nil {
			return out, err
		}
		body, options = bytes.NewReader(encoded), append(slices.Clip(options), Header("Content-Type", "application/json"))
	}
	answer, err := c.Bytes(ctx, method, path, body, options...)
	if _, none := any(out).(None); err != nil || none || len(answer) == 0 {
		return out, err
	}
	if err := json.Unmarshal(answer, &out); err != nil {
		return out, fmt.Errorf("the answer to %s %s is not the API's JSON: %w", method, path, err)
	}
	return out, nil
}

// Get reads a resource, or one [api.Page] of a list.
func Get[Out any](ctx context.Context, c *Client, path string, options ...Option) (Out, error) {
	return Do[Out](ctx, c, http.MethodGet, path, None{}, options...)
}

// Post creates a resource or asks for an action.
func Post[Out, In any](ctx context.Context, c *Client, path string, in In, options ...Option) (Out, error) {
	return Do[Out](ctx, c, http.MethodPost, path, in, options...)
}

// Put creates or replaces a resource.
func Put[Out, In any](ctx context.Context, c *Client, path string, in In, options ...Option) (Out, error) {
	return Do[Out](ctx, c, http.MethodPut, path, in, options...)
}

// Patch changes what in names.
func Patch[Out, In any](ctx context.Context, c *Client, path string, in In, options ...Option) (Out, error) {
	return Do[Out](ctx, c, http.MethodPatch, path, in, options...)
}

// Delete removes a resource.
func Delete(ctx context.Context, c *Client, path string, options ...Option) error {
	_, err := Do[None](ctx, c, http.MethodDelete, path, None{}, options...)
	return err
}

// All yields the items of a list, fetching its pages as they are needed. An error ends it.
func All[T any](ctx context.Context, c *Client, path string, options ...Option) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for cursor := ""; ; {
			page, err := Get[api.Page[T]](ctx, c, path, append(slices.Clip(options), Query("cursor", cursor))...)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if cursor = page.Next; cursor == "" {
				return
			}
		}
	}
}

// List returns the first most items of a list, or all of them if most is 0.
func List[T any](ctx context.Context, c *Client, path string, most int, options ...Option) ([]T, error) {
	items := []T{}
	for item, err := range All[T](ctx, c, path, options...) {
		if err != nil {
			return nil, err
		}
		if items = append(items, item); len(items) == most {
			break
		}
	}
	return items, nil
}
