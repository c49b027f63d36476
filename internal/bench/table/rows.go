package main

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/mcx-csc/csc/internal/bench"
)

// row is what can be measured alone.
type row struct {
	name    string
	measure func(*table, context.Context) error
}

var rows = []row{
	{"view", (*table).view}, {"sakke", (*table).sakke}, {"fan-out", (*table).fanOut}, {"rekey", (*table).rekey},
	{"restart", (*table).restart}, {"idle", (*table).idle}, {"add-member", (*table).addMember},
}

func perSecond(rate float64) string { return bench.Count(int(rate+0.5)) + "/s" }

func (t *table) view(ctx context.Context) error {
	members := t.size(1000)
	filtered, plain, err := t.FilteredView(ctx, members, 10, 500*time.Millisecond/time.Duration(t.shrink))
	if err != nil {
		return err
	}
	ours, peer := float64(filtered.Count)/filtered.Took.Seconds(), float64(plain.Count)/plain.Took.Seconds()
	t.add(atLeast(0.8, ours/peer, line{
		work: "GET of a member's filtered view of a group of " + bench.Count(members), ours: perSecond(ours), peer: "plain GET " + perSecond(peer),
	}))
	t.note("view: the bodies have %s and %s bytes; the server spends %s on a filtered GET and %s on a plain one.",
		bench.Count(int(filtered.Size)), bench.Count(int(plain.Size)),
		bench.Time(filtered.CPU.Server/time.Duration(filtered.Count)), bench.Time(plain.CPU.Server/time.Duration(plain.Count)))
	return nil
}

// sakke runs the benchmark that lies beside the tests against wolfSSL, which build the peer.
func (t *table) sakke(ctx context.Context) error {
	t.Progress("measuring", 0, 0)
	output, err := exec.CommandContext(ctx, "go", "test", "-tags", "interop", "-run", "^$", "-bench", "SAKKE", "-benchtime", "5x",
		"github.com/mcx-csc/csc/internal/interop").CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return t.addSAKKE(string(output))
}

func (t *table) addSAKKE(output string) error {
	for _, operation := range []struct {
		name, work string
		goal       float64
	}{{"encapsulate", "SAKKE encapsulation to a new identity", 7}, {"issue", "RSK issue", 1.2}, {"open", "SAKKE opening", 1.2}} {
		rate := func(unit string) (value float64) {
			if m := regexp.MustCompile(`(?m)^BenchmarkSAKKE/` + operation.name + `.*\s([0-9.]+) ` + unit + `/s`).FindStringSubmatch(output); m != nil {
				value, _ = strconv.ParseFloat(m[1], 64) // 0 is refused below
			}
			return value
		}
		ours, peer := rate("csc"), rate("wolfSSL")
		if ours == 0 || peer == 0 {
			return fmt.Errorf("there is no result for %s in:\n%s", operation.name, output)
		}
		t.add(atLeast(operation.goal, ours/peer, line{work: operation.work + ", on one core", ours: perSecond(ours), peer: "wolfSSL " + perSecond(peer)}))
	}
	return nil
}

func (t *table) fanOut(ctx context.Context) error {
	return t.spread(ctx, t.FanOut, t.sizes(300, 1000, 3000, 10_000), 1.5,
		"fan-out", "One change acknowledged by %s subscribers", "bare sipgo transactions")
}

func (t *table) rekey(ctx context.Context) error {
	return t.spread(ctx, t.Rekey, t.sizes(30, 100, 300, 1000), 1.3,
		"rekey", "New key acknowledged by %s members", "encapsulations and signatures")
}

func (t *table) spread(ctx context.Context, measure func(ctx context.Context, members, rounds int) (bench.Spread, error),
	sizes []int, goal float64, name, work, limit string) (err error) {
	p := panel{title: name + ": until all have acknowledged", unit: "members", limit: limit}
	size, s := slices.Max(sizes), bench.Spread{}
	for _, n := range sizes {
		rounds := 5
		if n == size {
			rounds = 11
		}
		if s, err = measure(ctx, n, max(1, rounds/t.shrink)); err != nil {
			return err
		}
		p.points = append(p.points, point{n, s.Rounds.Median(), s.Limits.Median()})
	}
	t.panels = append(t.panels, p)
	t.add(atMost(goal, s.Rounds.Median().Seconds()/s.Limits.Median().Seconds(), line{
		work: fmt.Sprintf(work, bench.Count(size)), ours: bench.Time(s.Rounds.Median()), peer: limit + " " + bench.Time(s.Limits.Median()),
	}))
	t.note("%s: %d rounds took from %s to %s, and the limit from %s to %s. Processor time for each member: %s.", name, len(s.Rounds),
		bench.Time(slices.Min(s.Rounds)), bench.Time(slices.Max(s.Rounds)), bench.Time(slices.Min(s.Limits)), bench.Time(slices.Max(s.Limits)),
		s.CPU.Each(len(s.Members)))
	return nil
}

func fleet(radios int) bench.Fleet { return bench.Fleet{Radios: radios, Groups: 1, GroupSize: 50} }

func (t *table) restart(ctx context.Context) (err error) {
	p := panel{title: "restart: processor time", unit: "radios", limit: "the cryptography alone"}
	var s bench.Storm
	var last point
	for _, radios := range t.sizes(100, 1000, 10_000) {
		if s, err = t.Restart(ctx, fleet(radios)); err != nil {
			return err
		}
		last = point{radios, s.CPU.Server + s.CPU.Database, s.Cryptography}
		p.points = append(p.points, last)
	}
	t.panels = append(t.panels, p)
	l := atMost(2, last.ours.Seconds()/last.limit.Seconds(), line{
		work: bench.Count(last.size) + " radios restart: processor time of server and database",
		ours: fmt.Sprintf("%s, %s failed", bench.Time(last.ours), bench.Count(s.Failed)), peer: p.limit + " " + bench.Time(last.limit),
	})
	l.goal, l.reached = l.goal+", no failure", l.reached && s.Failed == 0
	t.add(l)
	t.note("restart: all had started after %s, half after %s. Radios were told %s times to try again. The server's peak was %s MiB. "+
		"Processor time for each radio: %s.", bench.Time(s.Took), bench.Time(s.Radios.Median()), bench.Count(s.Retries),
		bench.Count(int(s.Peak>>20)), s.CPU.Each(last.size))
	if s.Failure != nil {
		t.note("restart: the first failure was %v.", s.Failure)
	}
	return nil
}

func (t *table) idle(ctx context.Context) error {
	const goal = 4000
	steps, err := t.Idle(ctx, fleet(t.size(10_000)), 5)
	if err != nil {
		return err
	}
	first, last := steps[0], steps[len(steps)-1]
	add := func(work string, bytes int64, count int) {
		each := int(max(0, bytes)) / count
		t.add(line{work: work, ours: bench.Count(each) + " bytes each", result: bench.Count(int(max(0, bytes)>>20)) + " MiB",
			goal: "under 4 KB each", reached: each < goal})
	}
	further := last.Subscriptions - first.Subscriptions
	add(bench.Count(last.Subscriptions)+" idle subscriptions, with the caches that they fill", last.Bytes, last.Subscriptions)
	add("The last "+bench.Count(further)+" of them, once the caches are full", last.Bytes-first.Bytes, further)
	return nil
}

func (t *table) addMember(ctx context.Context) error {
	sizes := []int{t.size(100), t.size(1000), t.size(3000), t.size(10_000)}
	results, err := t.AddMember(ctx, sizes, max(1, 20/t.shrink))
	if err != nil {
		return err
	}
	p := panel{title: "add-member: until a subscriber has the patch", unit: "members"}
	for i, r := range results {
		p.points = append(p.points, point{size: sizes[i], ours: r.Times.Median()})
	}
	t.panels = append(t.panels, p)
	small, large := results[1], results[3]
	describe := func(a bench.Addition) string {
		return fmt.Sprintf("%s, a patch of %d bytes", bench.Time(a.Times.Median()), a.Patch)
	}
	l := atMost(12, large.Times.Median().Seconds()/small.Times.Median().Seconds(), line{
		work: "Add a member to a group of " + bench.Count(sizes[3]), ours: describe(large), peer: "of " + bench.Count(sizes[1]) + ": " + describe(small),
	})
	l.goal, l.reached = l.goal+", the same patch size", l.reached && large.Patch == small.Patch
	t.add(l)
	return nil
}
