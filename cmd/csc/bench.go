package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/mcx-csc/csc/internal/bench"
	"github.com/mcx-csc/csc/internal/terminal"
)

// The largest sizes keep within a server's default limits.
const (
	maxBenchRadios  = 100_000
	maxBenchMembers = 50_000
	maxBenchGroups  = 20
	maxBenchRounds  = 100
)

type benchCommand struct {
	Loads []string `arg:"" optional:"" name:"load" enum:"restart,fan-out,rekey" help:"Some of restart, fan-out and rekey. By default all."`

	Radios      int `group:"restart" default:"2000" placeholder:"N" help:"The radios that start (default: ${default})."`
	AtOnce      int `group:"restart" placeholder:"N" help:"How many are starting at any time; each takes a socket. By default all."`
	Groups      int `group:"restart" default:"1" placeholder:"N" help:"The groups of each radio (default: ${default})."`
	GroupSize   int `group:"restart" default:"50" placeholder:"N" help:"The members of each group (default: ${default})."`
	Subscribers int `group:"fan-out and rekey" default:"2000" placeholder:"N" help:"The members who are told of a change (default: ${default})."`
	Members     int `group:"fan-out and rekey" default:"1000" placeholder:"N" help:"The members who need a new key (default: ${default})."`
	Rounds      int `group:"fan-out and rekey" default:"5" placeholder:"N" help:"The changes that are timed (default: ${default})."`

	ScratchDir string `placeholder:"DIR" type:"existingdir" help:"Make the throw-away database here, on the disk to be tried. By default among the temporary files."`
}

func (benchCommand) Help() string {
	return `It starts a throw-away server and PostgreSQL of its own, with the default settings, and touches no other. The load runs on this machine too, so a server that has the machine to itself is somewhat quicker.

    restart   radios start at once, each from its refresh token to its group keys
    fan-out   a group is changed, and every member acknowledges the patch
    rekey     a member is expelled, and every other acknowledges the new key` + examples(
		"csc bench",
		"csc bench restart --radios 10000 --groups 4",
		"csc bench fan-out rekey --subscribers 10000 --members 5000")
}

func (c *benchCommand) Validate() error {
	for _, flag := range []struct {
		name               string
		value, least, most int
	}{
		{"radios", c.Radios, 1, maxBenchRadios}, {"at-once", c.AtOnce, 0, maxBenchRadios},
		{"groups", c.Groups, 1, maxBenchGroups}, {"group-size", c.GroupSize, 1, maxBenchMembers},
		{"subscribers", c.Subscribers, 1, maxBenchMembers}, {"members", c.Members, 1, maxBenchMembers},
		{"rounds", c.Rounds, 1, maxBenchRounds},
	} {
		if flag.value < flag.least || flag.value > flag.most {
			return fmt.Errorf("--%s must be from %d to %d", flag.name, flag.least, flag.most)
		}
	}
	return nil
}

func (c *benchCommand) Run(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	fmt.Printf("On %s/%s with %d cores, which the server, its database and the load share.\n", runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0))
	if len(c.Loads) == 0 {
		c.Loads = []string{"restart", "fan-out", "rekey"}
	}
	for _, load := range c.Loads {
		progress := terminal.NewProgress(os.Stderr, isTerminal(os.Stderr), time.Now)
		lab := &bench.Lab{Server: []string{self, "bench-server"}, Dir: c.ScratchDir,
			Progress: func(stage string, done, total int) { progress.Show(load+": "+stage, done, total) }}
		title, rows, err := c.measure(ctx, lab, load)
		progress.End()
		if rows != nil {
			fmt.Printf("\n%s: %s\n", load, title)
			for i := range rows {
				rows[i][0] = "  " + rows[i][0]
			}
			err = errors.Join(err, terminal.Table(os.Stdout, rows))
		}
		if ctx.Err() != nil {
			return errors.New("interrupted")
		} else if err != nil {
			return fmt.Errorf("%s: %w", load, err)
		}
	}
	return nil
}

func (c *benchCommand) measure(ctx context.Context, lab *bench.Lab, load string) (title string, rows [][]string, err error) {
	if load == "restart" {
		storm, err := lab.Restart(ctx, bench.Fleet{Radios: c.Radios, Groups: c.Groups, GroupSize: c.GroupSize, AtOnce: c.AtOnce})
		if err != nil {
			return "", nil, err
		}
		if storm.Failure != nil {
			err = fmt.Errorf("%d radios did not start; the first was %w", storm.Failed, storm.Failure)
		}
		return bench.Count(c.Radios) + " radios, from refresh token to group keys", stormRows(storm, c.Radios), err
	}
	measure, size, what, limit := lab.FanOut, c.Subscribers, "a change", "bare SIP transactions"
	if load == "rekey" {
		measure, size, what, limit = lab.Rekey, c.Members, "a new key", "the cryptography alone"
	}
	spread, err := measure(ctx, size, c.Rounds)
	if err != nil {
		return "", nil, err
	}
	return fmt.Sprintf("%s to %s members, %d times", what, bench.Count(size), c.Rounds), [][]string{
		{"all have acknowledged", bench.Time(spread.Rounds.Median()) + " (median), at most " + bench.Time(spread.Rounds.Percentile(100))},
		{"each member", percentiles(spread.Members)},
		{"processor time for each", spread.CPU.Each(len(spread.Members))},
		{limit, bench.Time(spread.Limits.Median()) + " (median)"},
	}, nil
}

func stormRows(s bench.Storm, radios int) [][]string {
	return [][]string{
		{"all have started", fmt.Sprintf("%s, %.0f a second", bench.Time(s.Took), float64(len(s.Radios))/s.Took.Seconds())},
		{"each radio", percentiles(s.Radios)},
		{"failed", bench.Count(s.Failed)},
		{"told to try again", bench.Count(s.Retries) + " times"},
		{"processor time for each", s.CPU.Each(radios)},
		{"the cryptography alone", bench.Time(s.Cryptography / time.Duration(radios))},
		{"the server's peak memory", bench.Count(int(s.Peak>>20)) + " MiB"},
	}
}

func percentiles(s bench.Samples) string {
	return fmt.Sprintf("p50 %s, p90 %s, p99 %s, max %s",
		bench.Time(s.Median()), bench.Time(s.Percentile(90)), bench.Time(s.Percentile(99)), bench.Time(s.Percentile(100)))
}

// benchServerCommand is the child process of `csc bench`.
type benchServerCommand struct{}

func (benchServerCommand) Run() error { return bench.Serve() }
