package console

import (
	"cmp"
	"net/http"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

// watch names something whose acknowledgements the script keeps counting.
type watch string

func watchGroup(id string) watch      { return watch("group " + id) }
func watchKeys(id string) watch       { return watch("keys " + id) }
func watchDocument(path string) watch { return watch("document " + path) }

const (
	maxWatches     = 64
	watchesAtOnce  = 4
	maxSuggestions = 12
)

// progress is how far what is watched has spread.
type progress struct {
	api.Spread
	SilentNodes int `json:"silent_nodes"`
}

// showLive answers the script with the progress of each watch, or null for what
// is gone or not the visitor's to see.
func showLive(v *visit) error {
	watches := v.Query["watch"]
	if len(watches) > maxWatches {
		return invalid("at most %d things can be watched at once", maxWatches)
	}
	answers := make([]*progress, len(watches))
	var counting errgroup.Group
	counting.SetLimit(watchesAtOnce)
	for i, w := range watches {
		counting.Go(func() (err error) {
			answers[i], err = v.progressOf(watch(w))
			return err
		})
	}
	if err := counting.Wait(); err != nil {
		return err
	}
	return writeJSON(v, answers)
}

func (v *visit) progressOf(w watch) (*progress, error) {
	kind, name, _ := strings.Cut(string(w), " ")
	path, document := apiclient.Path("groups", name, "acknowledgements"), ""
	if kind == "document" {
		path, document = "/acknowledgements", name
	}
	counts, err := get[api.Acknowledgements](v, path, apiclient.Query("document", document))
	switch status := apiclient.Status(err); {
	case status == http.StatusNotFound || status == http.StatusForbidden || status == http.StatusUnprocessableEntity:
		return nil, nil
	case kind == "keys":
		counts.Spread = valueOf(counts.Keys)
	}
	return &progress{counts.Spread, counts.SilentNodes}, err
}

type suggestion struct {
	Value string `json:"value"`
	Label string `json:"label"`
}

// showSuggestions completes the name of a user or a group while it is typed.
func showSuggestions(v *visit) error {
	suggestions := []suggestion{}
	if v.Query.Get("of") == "users" {
		users, err := first[api.User](v, "/users", maxSuggestions, v.search())
		if err != nil {
			return err
		}
		for _, u := range users.Items {
			suggestions = append(suggestions, suggestion{u.Username, u.DisplayName})
		}
		return writeJSON(v, suggestions)
	}
	groups, err := first[api.GroupSummary](v, "/groups", maxSuggestions, v.search())
	if err != nil {
		return err
	}
	for _, g := range groups.Items {
		suggestions = append(suggestions, suggestion{v.short(g.ID), cmp.Or(g.DisplayName, g.ID)})
	}
	return writeJSON(v, suggestions)
}

func writeJSON[T any](v *visit, value T) error {
	v.w.Header().Set("Content-Type", "application/json")
	v.w.Write(jsonOf(value))
	return nil
}
