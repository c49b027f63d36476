package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/mcx-csc/csc/internal/apiclient"
	"github.com/mcx-csc/csc/internal/fields"
)

// The API's collections all work alike, so their commands are made of the
// generic ones below. K says which collection, In is a request's body and Out an item.

// collection is implemented by the parent command of a collection's commands.
type collection interface{ about() about }

type about struct {
	path, noun string
	// key is the field that names an item, and columns are those of a list.
	key, columns string
	// removal says what else goes with an item.
	removal string
}

func aboutOf[K collection]() about {
	var k K
	return k.about()
}

func (a about) item(name string, below ...string) string {
	return a.path + apiclient.Path(name) + apiclient.Path(below...)
}

func examples(lines ...string) string {
	return "\n\nExamples:\n\n    " + strings.Join(lines, "\n    ")
}

// fetch prints the body at a path.
func fetch[Out any](ctx context.Context, r *remote, path string, options ...apiclient.Option) error {
	return send[Out](ctx, r, http.MethodGet, path, apiclient.None{}, options...)
}

// send prints the answer to a request.
func send[Out, In any](ctx context.Context, r *remote, method, path string, in In, options ...apiclient.Option) error {
	out, err := apiclient.Do[Out](ctx, r.Client, method, path, in, options...)
	if err != nil {
		return err
	}
	return show(r, out)
}

// remove deletes what is at a path, and says so.
func remove(ctx context.Context, r *remote, path, done string, options ...apiclient.Option) error {
	err := apiclient.Delete(ctx, r.Client, path, options...)
	if err == nil {
		r.say("%s.", done)
	}
	return err
}

// listing is embedded in a command that prints a list.
type listing struct {
	Search string `placeholder:"TEXT" help:"Only what holds this text."`
	Limit  uint   `placeholder:"N" help:"Stop after so many."`
}

// maxPage is the most that the API puts on a page.
const maxPage = 1000

func list[Out any](ctx context.Context, r *remote, l listing, path, columns string, options ...apiclient.Option) error {
	size, most := uint(maxPage), 0
	if l.Limit > 0 {
		size, most = min(l.Limit+1, size), int(l.Limit)+1
	}
	items, err := apiclient.List[Out](ctx, r.Client, path, most,
		append(options, apiclient.Query("search", l.Search), apiclient.Query("limit", fmt.Sprint(size)))...)
	if err != nil {
		return err
	}
	if most > 0 && len(items) == most {
		items = items[:most-1]
		defer fmt.Fprintln(os.Stderr, "There are more; raise --limit.")
	}
	return showTable(r, items, columns)
}

// assignments is embedded last in a command that sends a body.
type assignments[In any] struct {
	Fields []string `arg:"" optional:"" sep:"none" name:"field=value" help:"The fields to set."`
	From   string   `placeholder:"FILE" env:"-" help:"Read the fields from a JSON file first; - is the standard input."`
}

var (
	assignment = regexp.MustCompile(`^[A-Za-z][\w.-]*=`)
	secretName = regexp.MustCompile(`(?i)(password|secret)$`)
)

// Help lists the fields.
func (assignments[In]) Help() string {
	var text strings.Builder
	text.WriteString("Fields (a password or a secret given as - is asked for, or read from the standard input):\n")
	for _, doc := range fields.Describe[In]() {
		text.WriteString(strings.TrimRight(fmt.Sprintf("\n    %-38s %s", doc.Usage, doc.Text), " "))
	}
	return text.String()
}

func (a assignments[In]) isEmpty() bool { return len(a.Fields) == 0 && a.From == "" }

// fill sets the fields that were given.
func (a assignments[In]) fill(ctx context.Context, body *In) error {
	if a.From != "" {
		content, err := readInput(a.From)
		if err != nil {
			return err
		}
		// Windows editors write a byte order mark, and PowerShell UTF-16.
		if content, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), content); err == nil {
			err = fields.Decode(body, string(content))
		}
		if err != nil {
			return usageErrorf("%s: %w", a.From, err)
		}
	}
	for _, given := range a.Fields {
		name, value, _ := strings.Cut(given, "=")
		if !assignment.MatchString(given) {
			return usageErrorf("%.40q is not FIELD=VALUE; quote a value that has spaces", given)
		}
		if value == "-" && secretName.MatchString(name) {
			var err error
			if value, err = readSecret(ctx, name, true); err != nil {
				return err
			}
		}
		if err := fields.Set(body, name, value); err != nil {
			return usageErrorf("%w", err)
		}
	}
	return nil
}

// submit sends body with the fields that were given, and prints the answer.
func submit[Out, In any](ctx context.Context, r *remote, method, path string, body In, a assignments[In], options ...apiclient.Option) error {
	if method == http.MethodPatch && a.isEmpty() {
		return usageErrorf("say what to change, as FIELD=VALUE; --help lists the fields")
	}
	if err := a.fill(ctx, &body); err != nil {
		return err
	}
	return send[Out](ctx, r, method, path, body, options...)
}

// named is embedded in a command on one item.
type named struct {
	Name string `arg:"" help:"Its name or ID."`
}

type listCommand[K collection, Out any] struct{ listing }

func (c *listCommand[K, Out]) Run(ctx context.Context, r *remote) error {
	return list[Out](ctx, r, c.listing, aboutOf[K]().path, aboutOf[K]().columns)
}

type showCommand[K collection, Out any] struct{ named }

func (c *showCommand[K, Out]) Run(ctx context.Context, r *remote) error {
	return fetch[Out](ctx, r, aboutOf[K]().item(c.Name))
}

// addCommand creates an item with POST.
type addCommand[K collection, In, Out any] struct {
	named
	assignments[In]
}

func (c *addCommand[K, In, Out]) Run(ctx context.Context, r *remote) error {
	if assignment.MatchString(c.Name) {
		return usageErrorf("the %s's name comes before the fields", aboutOf[K]().noun)
	}
	c.Fields = append(c.Fields, aboutOf[K]().key+"="+c.Name)
	return submit[Out](ctx, r, http.MethodPost, aboutOf[K]().path, *new(In), c.assignments)
}

// setCommand changes an item with PATCH.
type setCommand[K collection, In, Out any] struct {
	named
	assignments[In]
}

func (c *setCommand[K, In, Out]) Run(ctx context.Context, r *remote) error {
	return submit[Out](ctx, r, http.MethodPatch, aboutOf[K]().item(c.Name), *new(In), c.assignments)
}

// putCommand creates or replaces an item with PUT.
type putCommand[K collection, In, Out any] struct {
	named
	assignments[In]
}

func (c *putCommand[K, In, Out]) Run(ctx context.Context, r *remote) error {
	return submit[Out](ctx, r, http.MethodPut, aboutOf[K]().item(c.Name), *new(In), c.assignments)
}

// amendCommand is putCommand for an item whose other fields are read first, and kept.
type amendCommand[K collection, In, Out any] struct {
	named
	assignments[In]
}

func (c *amendCommand[K, In, Out]) Run(ctx context.Context, r *remote) error {
	path, etag := aboutOf[K]().item(c.Name), ""
	body, err := apiclient.Get[In](ctx, r.Client, path, apiclient.ETag(&etag))
	if err != nil && apiclient.Status(err) != http.StatusNotFound {
		return err
	}
	return submit[Out](ctx, r, http.MethodPut, path, body, c.assignments, apiclient.IfMatch(etag))
}

type deleteCommand[K collection] struct {
	named
	consent
}

func (c *deleteCommand[K]) Run(ctx context.Context, r *remote) error {
	a := aboutOf[K]()
	if err := c.confirm(ctx, "Delete the %s %s%s?", a.noun, c.Name, a.removal); err != nil {
		return err
	}
	return remove(ctx, r, a.item(c.Name), "Deleted the "+a.noun+" "+c.Name)
}
