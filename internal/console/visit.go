package console

import (
	"context"
	"errors"
	"fmt"
	"html/template"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
)

// visit is one request. Templates use what it exports.
type visit struct {
	*Console
	w   http.ResponseWriter
	r   *http.Request
	ctx context.Context

	Query   url.Values
	Section string
	// Me is nil until the visitor is known.
	Me    *api.User
	Admin bool

	session session
	csrf    string
	api     *apiclient.Client
	form    url.Values
	// groupNames are those looked up so far, by ID.
	groupNames map[string]string
	// refused is why the posted action failed, and explained whether a form has said so.
	refused   *api.Problem
	explained bool
}

func newVisit(c *Console, w http.ResponseWriter, r *http.Request) *visit {
	return &visit{Console: c, w: w, r: r, ctx: admin.Via(r.Context(), db.RouteConsole), Query: r.URL.Query(), groupNames: map[string]string{}}
}

// identify opens the session, and asks the API whose it is now.
func (v *visit) identify() error {
	if err := v.openSession(); err != nil {
		return err
	}
	v.api = apiclient.New("", apiclient.InProcess(v.config.API), apiclient.Fixed(v.session.Access))
	me, err := get[api.User](v, "/me")
	if err != nil {
		return err
	}
	v.Me, v.Admin = &me, v.session.Admin && slices.Contains(me.Roles, org.Admin)
	return nil
}

// background reports whether our script asks, and not the visitor.
func (v *visit) background() bool { return v.r.Header.Get("X-Background") != "" }

func (v *visit) readForm(limit int64) error {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, limit)
	err := v.r.ParseForm()
	if err == nil {
		err = v.r.ParseMultipartForm(limit) // all of it stays in memory
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return problem(http.StatusRequestEntityTooLarge, "the form is larger than %d MiB; the command line takes more", limit>>20)
	}
	if err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return problem(http.StatusBadRequest, "the form did not arrive whole, so nothing was changed")
	}
	v.form = v.r.PostForm
	return nil
}

// field returns what was typed, without the spaces around it.
func (v *visit) field(name string) string { return strings.TrimSpace(v.form.Get(name)) }

// ifMatch makes a write conditional on the version that the form showed.
func (v *visit) ifMatch() apiclient.Option { return apiclient.IfMatch(v.form.Get("etag")) }

func get[T any](v *visit, path string, options ...apiclient.Option) (T, error) {
	return apiclient.Get[T](v.ctx, v.api, path, options...)
}

// first returns the start of a list.
func first[T any](v *visit, path string, most int, options ...apiclient.Option) (api.Page[T], error) {
	return get[api.Page[T]](v, path, append(options, apiclient.Query("limit", fmt.Sprint(most)))...)
}

const pageSize = 50

// listing is the part of a list that a page shows.
type listing[T any] struct {
	Items []T
	Pager pager
}

// pager has the addresses of other parts, where there are any.
type pager struct{ First, Next string }

// list returns the part that the visitor's search and cursor ask for.
func list[T any](v *visit, path string, options ...apiclient.Option) (listing[T], error) {
	cursor := v.Query.Get("cursor")
	part, err := first[T](v, path, pageSize, append(options, v.search(), apiclient.Query("cursor", cursor))...)
	l := listing[T]{Items: part.Items}
	if cursor != "" {
		l.Pager.First = v.Here("cursor", "")
	}
	if part.Next != "" {
		l.Pager.Next = v.Here("cursor", part.Next)
	}
	return l, err
}

func (v *visit) search() apiclient.Option {
	return apiclient.Query("search", strings.TrimSpace(v.Query.Get("search")))
}

// pass hands a query parameter on to the API.
func (v *visit) pass(name string) apiclient.Option { return apiclient.Query(name, v.Query.Get(name)) }

// link returns the address of a page, with a query of names and values.
func (c *Console) link(path string, pairs ...string) string {
	return c.linkWith(path, url.Values{}, pairs...)
}

func (c *Console) linkWith(path string, query url.Values, pairs ...string) string {
	for pair := range slices.Chunk(pairs, 2) {
		if query.Del(pair[0]); pair[1] != "" {
			query.Set(pair[0], pair[1])
		}
	}
	if len(query) > 0 {
		path += "?" + query.Encode()
	}
	return c.prefix + path
}

// Here returns this page's address, with some parameters changed.
func (v *visit) Here(pairs ...string) string {
	return v.linkWith(v.r.URL.Path, maps.Clone(v.Query), pairs...)
}

// At reports whether this is the page at path.
func (v *visit) At(path string) bool { return v.r.URL.Path == path }

// Token is the hidden field that every form needs.
func (v *visit) Token() template.HTML { return hidden("csrf", v.csrf) }

// Do is the hidden fields of a form with one action.
func (v *visit) Do(action string) template.HTML { return v.Token() + hidden("do", action) }

func hidden(name, value string) template.HTML {
	return template.HTML(`<input type="hidden" name="` + template.HTMLEscapeString(name) + `" value="` + template.HTMLEscapeString(value) + `">`)
}

func (v *visit) failed(action string) bool { return v.refused != nil && v.form.Get("do") == action }

// Trouble returns why one of these actions has just failed, for its form to show.
func (v *visit) Trouble(actions ...string) *api.Problem {
	if !slices.ContainsFunc(actions, v.failed) {
		return nil
	}
	v.explained = true
	return v.refused
}

// Unexplained returns the failure that no form on the page has shown.
func (v *visit) Unexplained() *api.Problem {
	if v.explained {
		return nil
	}
	return v.refused
}

// Kept returns what a field held when its form was sent.
func (v *visit) Kept(name string) string { return v.form.Get(name) }

// named returns the API's path of the thing in a collection that a query parameter names.
func (v *visit) named(collection, parameter string) string {
	return apiclient.Path(collection, v.Query.Get(parameter))
}
