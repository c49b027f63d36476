package main

import (
	"fmt"
	"io"

	"github.com/mcx-csc/csc/internal/bench"
)

// table collects the results of a run.
type table struct {
	bench.Lab
	out     io.Writer
	shrink  int
	plotted bool

	lines  []line // those not yet printed
	notes  []string
	panels []panel
}

// line is one comparison.
type line struct {
	work, ours, peer string
	result, goal     string
	reached          bool
}

func atLeast(goal, ratio float64, l line) line {
	l.result, l.goal, l.reached = fmt.Sprintf("%.2f ×", ratio), fmt.Sprintf("at least %g ×", goal), ratio >= goal
	return l
}

func atMost(goal, ratio float64, l line) line {
	l.result, l.goal, l.reached = fmt.Sprintf("%.2f ×", ratio), fmt.Sprintf("at most %g ×", goal), ratio <= goal
	return l
}

func (t *table) add(l line) { t.lines = append(t.lines, l) }

func (t *table) note(format string, args ...any) {
	t.notes = append(t.notes, fmt.Sprintf(format, args...))
}

func (t *table) size(n int) int { return max(2, n/t.shrink) }

// sizes returns those to measure, of which the table shows the last.
func (t *table) sizes(all ...int) []int {
	for i := range all {
		all[i] = t.size(all[i])
	}
	if t.plotted {
		return all
	}
	return all[len(all)-1:]
}

func (t *table) begin() {
	fmt.Fprint(t.out, "| Work | csc | Peer or limit | Result | Goal | |\n|---|---|---|---|---|---|\n")
}

func (t *table) flush() {
	for _, l := range t.lines {
		verdict := "**missed**"
		if l.reached {
			verdict = "reached"
		}
		fmt.Fprintf(t.out, "| %s | %s | %s | %s | %s | %s |\n", l.work, l.ours, l.peer, l.result, l.goal, verdict)
	}
	t.lines = nil
}

func (t *table) end() {
	fmt.Fprintln(t.out)
	for _, note := range t.notes {
		fmt.Fprintln(t.out, "-", note)
	}
}
