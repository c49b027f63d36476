package roster_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// site is a server with its administrator at the API.
type site struct {
	*csctest.Server
	t     testing.TB
	admin string
}

func start(t testing.TB, options ...csctest.Option) site {
	s := csctest.Start(t, options...)
	return site{s, t, s.Token(t, "admin")}
}

func (s site) rest(method, path, body string) *csctest.Response {
	s.t.Helper()
	return s.REST(s.t, s.admin, method, path, body)
}

func (s site) post(query, file string) *csctest.Response {
	s.t.Helper()
	return s.Do(s.t, s.admin, http.MethodPost, api.Prefix+"/import"+query, file, "Content-Type: text/csv")
}

// imports wants a file to be accepted with these counts.
func (s site) imports(query, file string, want api.ImportCounts) api.ImportReport {
	s.t.Helper()
	report := csctest.JSON[api.ImportReport](s.post(query, file).Want(http.StatusOK))
	if report.ImportCounts != want {
		s.t.Fatalf("got %+v\nwant %+v\n%+v", report.ImportCounts, want, report.Changes)
	}
	return report
}

// refuses wants exactly these faults, each given by how it begins, and nothing stored.
func (s site) refuses(query, file string, want ...string) {
	s.t.Helper()
	before := s.events()
	var got []string
	for _, fault := range csctest.JSON[api.Problem](s.post(query, file).Want(http.StatusUnprocessableEntity).Lacks("s3cret")).Errors {
		got = append(got, fault.Location+": "+fault.Message)
	}
	if !slices.EqualFunc(got, want, strings.HasPrefix) {
		s.t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	if s.events() != before {
		s.t.Error("a refused import has changed something")
	}
}

// events counts the audit trail, to which every change adds.
func (s site) events() (n int) {
	s.t.Helper()
	if err := s.DB.QueryRow(s.t.Context(), `SELECT count(*) FROM history`).Scan(&n); err != nil {
		s.t.Fatal(err)
	}
	return n
}

func (s site) export() string {
	s.t.Helper()
	return string(s.rest(http.MethodGet, "/export", "").Want(http.StatusOK).Body)
}

func (s site) user(name string) api.User {
	s.t.Helper()
	return csctest.JSON[api.User](s.rest(http.MethodGet, "/users/"+name, "").Want(http.StatusOK))
}

// hasMembers wants a group's entries as "name before the @=display name", in order.
func (s site) hasMembers(group, want string) {
	s.t.Helper()
	var got []string
	for _, m := range csctest.JSON[api.Group](s.rest(http.MethodGet, "/groups/"+group, "").Want(http.StatusOK)).Members {
		entry := strings.TrimSuffix(strings.TrimPrefix(m.ID, "sip:"), "@"+csctest.Domain)
		if m.DisplayName != nil {
			entry += "=" + *m.DisplayName
		}
		got = append(got, entry)
	}
	if slices.Sort(got); strings.Join(got, " ") != want {
		s.t.Errorf("%s has %q, want %q", group, got, want)
	}
}

func (s site) keys(group string) []api.GroupKey {
	s.t.Helper()
	return csctest.JSON[api.GroupKeys](s.rest(http.MethodGet, "/groups/"+group+"/keys", "").Want(http.StatusOK)).Keys
}
