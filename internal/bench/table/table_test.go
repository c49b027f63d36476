package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/bench"
	"github.com/mcx-csc/csc/internal/postgres"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == asServer {
		main()
		return
	}
	m.Run()
}

// The other loads are run by the test of `csc bench`. No time is judged here.
func TestTinyRows(t *testing.T) {
	if _, err := postgres.Find(0); err != nil {
		testenv.Missing(t, err.Error())
	}
	for name, want := range map[string]string{
		"view":       "| GET of a member's filtered view of a group of 10 | ",
		"idle":       "| 1,000 idle subscriptions, ",
		"add-member": "| Add a member to a group of 100 | ",
	} {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			dir := t.TempDir()
			tab := &table{Lab: bench.Lab{Server: []string{os.Args[0], asServer}, Dir: dir}, out: &out, shrink: 100}
			chosen, err := choose([]string{name})
			if err == nil {
				err = chosen[0].measure(tab, t.Context())
			}
			if tab.flush(); err != nil || !strings.HasPrefix(out.String(), want) {
				t.Errorf("got %q, %v", &out, err)
			}
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("%s was left behind", left[0].Name())
			}
		})
	}
}

func TestAMissIsCalledOne(t *testing.T) {
	var out strings.Builder
	tab := &table{out: &out}
	const results = `BenchmarkSAKKE/encapsulate-2   5   600.0 csc/s   6.000 times   100.0 wolfSSL/s
BenchmarkSAKKE/issue-2   5   1886 csc/s   2.000 times   943.0 wolfSSL/s
`
	if err := tab.addSAKKE(results); err == nil || !strings.Contains(err.Error(), "no result for open") {
		t.Errorf("got %v for a missing result", err)
	}
	tab.add(atMost(1.5, 1.51, line{work: "a", ours: "b", peer: "c"}))
	tab.flush()
	const want = `| SAKKE encapsulation to a new identity, on one core | 600/s | wolfSSL 100/s | 6.00 × | at least 7 × | **missed** |
| RSK issue, on one core | 1,886/s | wolfSSL 943/s | 2.00 × | at least 1.2 × | reached |
| a | b | c | 1.51 × | at most 1.5 × | **missed** |
`
	if out.String() != want {
		t.Errorf("got\n%s", &out)
	}
}

func TestThePlotPutsDecadesAtTheEdges(t *testing.T) {
	svg := draw([]panel{{title: "t", unit: "u", points: []point{{size: 100, ours: time.Millisecond}, {size: 10_000, ours: time.Second}}}})
	if _, err := xmltree.Parse(svg); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"M64.0 232.0L410.0 58.0", ">1,000<", ">10 ms<", ">1 s<"} {
		if !strings.Contains(string(svg), want) {
			t.Errorf("there is no %s in\n%s", want, svg)
		}
	}
}
