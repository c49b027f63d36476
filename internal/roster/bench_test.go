package roster_test

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
)

// fleet is a roster without passwords, with a group for every 50 users and each user in three.
func fleet(users int) string {
	var file strings.Builder
	file.WriteString("username,display_name,groups\r\n")
	for i, groups := 0, users/50; i < users; i++ {
		fmt.Fprintf(&file, "user%06d,Responder Müller %d,Station %d; Station %d; Station %d\r\n",
			i, i, i/50, (i/50+1+i%7)%groups, (i/50+10+i%41)%groups)
	}
	return file.String()
}

// BenchmarkImport imports into a new server in a process of its own, and then
// times what an administrator does next. Run it with -benchtime 1x; -short
// leaves out the later imports. The peak is the server's resident memory over all of it, on Linux.
func BenchmarkImport(b *testing.B) {
	for _, users := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(users, "-users"), func(b *testing.B) {
			file := fleet(users)
			for range b.N {
				b.StopTimer()
				p := csctest.Serve(b, "--data-dir", b.TempDir(), "--admin-password", csctest.Password)
				token := p.Token(b, "admin")
				p.Client.Timeout = time.Hour
				do := func(method, path, body string) *csctest.Response {
					return p.Do(b, token, method, api.Prefix+path, body, "Content-Type: text/csv").Want(http.StatusOK)
				}
				timed := func(name, method, path, body string) *csctest.Response {
					began := time.Now()
					defer func() { b.ReportMetric(float64(time.Since(began).Microseconds())/1000, name+"-ms") }()
					return do(method, path, body)
				}
				b.StartTimer()
				report := csctest.JSON[api.ImportReport](do(http.MethodPost, "/import", file))
				b.StopTimer()
				if want := (api.ImportCounts{UsersCreated: users, GroupsCreated: users / 50, MembershipsAdded: 3 * users}); report.ImportCounts != want {
					b.Fatalf("got %+v", report.ImportCounts)
				}
				reportPeak(b, p, "import-peak-MiB")
				for _, page := range [][2]string{
					{"users", "/users"}, {"user-search", fmt.Sprintf("/users?search=muller+%d", users-1)}, {"groups", "/groups"},
					{"members", "/groups/station-7/members"}, {"history", "/history"}, {"counts", "/user-counts"}, {"export", "/export"},
				} {
					timed(page[0], http.MethodGet, page[1], "")
				}
				if testing.Short() {
					p.Stop()
					continue
				}
				timed("repeat", http.MethodPost, "/import", file).Has(fmt.Sprintf(`"users_unchanged":%d,`, users))
				timed("rename-all", http.MethodPost, "/import", strings.ReplaceAll(file, "Müller", "Meier")).Has(fmt.Sprintf(`"users_changed":%d,`, users))
				timed("disable-tenth", http.MethodPost, "/import?absent=disable", namesOf(file, users/10*9)).Has(fmt.Sprintf(`"users_disabled":%d,`, users/10))
				timed("delete-tenth", http.MethodPost, "/import?absent=delete", namesOf(file, users/10*9)).Has(fmt.Sprintf(`"users_deleted":%d,`, users/10))
				reportPeak(b, p, "peak-MiB")
				p.Stop()
			}
		})
	}
}

// namesOf returns the first column of a roster's header and first rows.
func namesOf(file string, rows int) string {
	var names strings.Builder
	for _, line := range strings.Split(file, "\n")[:rows+1] {
		name, _, _ := strings.Cut(line, ",")
		names.WriteString(name + "\n")
	}
	return names.String()
}

func reportPeak(b *testing.B, p *csctest.Process, unit string) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
	if match := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); match != nil {
		kB, _ := strconv.ParseFloat(string(match[1]), 64)
		b.ReportMetric(kB/1024, unit)
	}
}
