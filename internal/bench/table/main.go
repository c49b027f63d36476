// Command table measures the rows of docs/performance.md, and prints them in
// Markdown. `make bench` runs it.
//
//	table [-plot FILE] [-profile FILE] [-shrink N] [ROW...]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/mcx-csc/csc/internal/bench"
	"github.com/mcx-csc/csc/internal/terminal"
)

// asServer is the argument that makes this program the server's process.
const asServer = "serve"

func main() {
	plot := flag.String("plot", "", "also measure smaller sizes, and draw time against size in this SVG `file`")
	profile := flag.String("profile", "", "write the server's profile of the last row to this `file`")
	shrink := flag.Int("shrink", 1, "divide every size by `n`, for a quick look")
	flag.Parse()
	var err error
	if flag.Arg(0) == asServer {
		err = bench.Serve()
	} else {
		err = run(flag.Args(), *plot, *profile, max(1, *shrink))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "table:", err)
		os.Exit(1)
	}
}

func run(names []string, plot, profile string, shrink int) error {
	chosen, err := choose(names)
	if err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	info, err := os.Stderr.Stat()
	redraws := err == nil && info.Mode()&os.ModeCharDevice != 0

	t := &table{Lab: bench.Lab{Server: []string{self, asServer}, Profile: profile}, out: os.Stdout, shrink: shrink, plotted: plot != ""}
	t.begin()
	for _, r := range chosen {
		progress := terminal.NewProgress(os.Stderr, redraws, time.Now)
		t.Progress = func(stage string, done, total int) { progress.Show(r.name+": "+stage, done, total) }
		err := r.measure(t, ctx)
		if progress.End(); err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
		t.flush()
	}
	if t.end(); plot == "" {
		return nil
	}
	return os.WriteFile(plot, draw(t.panels), 0o644)
}

func choose(names []string) (chosen []row, err error) {
	if len(names) == 0 {
		return rows, nil
	}
	var known []string
	for _, r := range rows {
		known = append(known, r.name)
	}
	for _, name := range names {
		i := slices.Index(known, name)
		if i < 0 {
			return nil, fmt.Errorf("there is no row %q; there are %s", name, strings.Join(known, ", "))
		}
		chosen = append(chosen, rows[i])
	}
	return chosen, nil
}
