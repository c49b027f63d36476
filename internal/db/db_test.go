package db_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var ctx = context.Background()

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// node is a database connection with a cache of counters.
type node struct {
	*db.DB
	counters *db.Cache[int]
	loads    atomic.Int64
	// loaded, if set, runs between a load's query and its end.
	loaded func()
}

func cluster(t *testing.T, size int) []*node {
	url := pgtest.URL(t)
	nodes := make([]*node, size)
	for i := range nodes {
		n := &node{DB: pgtest.Open(t, url)}
		n.counters = db.NewCache(n.DB, db.CacheConfig[int]{Name: "counter", MaxBytes: 4096,
			Load: func(ctx context.Context, name string) (value int, err error) {
				n.loads.Add(1)
				err = n.QueryRow(ctx, `SELECT coalesce(max(n), 0) FROM counters WHERE name = $1`, name).Scan(&value)
				if n.loaded != nil {
					n.loaded()
				}
				return value, err
			}})
		nodes[i] = n
	}
	_, err := nodes[0].Exec(ctx, `CREATE TABLE counters (name text PRIMARY KEY, n int)`)
	must(t, err)
	return nodes
}

func (n *node) raiseIn(tx *db.Tx, name string) (value int, err error) {
	n.counters.Touch(tx, name)
	err = tx.QueryRow(ctx, `INSERT INTO counters VALUES ($1, 1) ON CONFLICT (name) DO UPDATE SET n = counters.n + 1 RETURNING n`, name).Scan(&value)
	return value, err
}

func (n *node) raise(t *testing.T, name string) (value int) {
	if err := n.Write(ctx, db.System, func(tx *db.Tx) (err error) { value, err = n.raiseIn(tx, name); return err }); err != nil {
		t.Error(err)
	}
	return value
}

func (n *node) read(t *testing.T, name string) int {
	if err := n.Sync(ctx); err != nil {
		t.Error(err)
	}
	value, err := n.counters.Get(ctx, name)
	if err != nil {
		t.Error(err)
	}
	return value
}

func TestAReadSeesEveryEarlierWriteOfAnyNode(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, 2)
	var wg sync.WaitGroup
	for w := range 6 {
		wg.Go(func() {
			name := fmt.Sprint("c", w%3)
			for i := range 60 {
				written := nodes[(w+i)%2].raise(t, name)
				if got := nodes[(w+i+1)%2].read(t, name); got < written {
					t.Errorf("read %d after %d was written", got, written)
				}
			}
		})
	}
	wg.Wait()
}

func TestATransactionThatCommitsOutOfOrderIsSeen(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, 2)
	writer, reader := nodes[0], nodes[1]
	must(t, writer.Write(ctx, db.System, func(tx *db.Tx) error {
		_, err := writer.raiseIn(tx, "slow")
		writer.raise(t, "quick")
		if slow, quick := reader.read(t, "slow"), reader.read(t, "quick"); slow != 0 || quick != 1 {
			t.Errorf("before the commit, slow is %d and quick is %d", slow, quick)
		}
		return err
	}))
	if got := reader.read(t, "slow"); got != 1 {
		t.Errorf("slow is %d", got)
	}
}

func TestALoadThatAChangeOvertakesIsNotKept(t *testing.T) {
	t.Parallel()
	n := cluster(t, 1)[0]
	n.loaded = func() {
		n.loaded = nil
		n.raise(t, "a")
		must(t, n.Sync(ctx))
	}
	if first, second := n.read(t, "a"), n.read(t, "a"); first != 0 || second != 1 {
		t.Errorf("read %d and then %d", first, second)
	}
}

func TestTheCacheKeepsWhatFits(t *testing.T) {
	t.Parallel()
	n := cluster(t, 1)[0]
	n.read(t, "a")
	n.raise(t, "b")
	if n.read(t, "a"); n.loads.Load() != 1 {
		t.Errorf("%d loads of a value that did not change", n.loads.Load())
	}
	for i := range 30 {
		n.read(t, fmt.Sprint(i))
	}
	if n.read(t, "a"); n.loads.Load() != 32 {
		t.Errorf("%d loads, want 32: the oldest value should have gone", n.loads.Load())
	}
}

func TestAnObserverHearsOfWhatItRead(t *testing.T) {
	t.Parallel()
	nodes := cluster(t, 2)
	var topic string
	_, err := nodes[1].counters.Get(db.Observe(ctx, func(read string) { topic = read }), "a")
	must(t, err)
	changed := make(chan []string, 8)
	nodes[1].OnChange(func(topics []string) { changed <- topics })
	nodes[0].raise(t, "a")
	if got := <-changed; !slices.Equal(got, []string{topic}) {
		t.Errorf("heard of %q, having read %q", got, topic)
	}
}

func TestAChangeDuringALostConnectionIsSeen(t *testing.T) {
	t.Parallel()
	n := cluster(t, 1)[0]
	n.read(t, "a")
	// No topic is touched, as if the server had been replaced.
	_, err := n.Exec(ctx, `INSERT INTO counters VALUES ('a', 7); SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE datname = current_database() AND application_name = 'csc node'`)
	must(t, err)
	for deadline := time.Now().Add(time.Minute); n.read(t, "a") != 7; {
		if time.Now().After(deadline) {
			t.Fatal("the cache outlived the connection")
		}
	}
}

func TestAFailedTransactionLeavesNothing(t *testing.T) {
	t.Parallel()
	n := cluster(t, 1)[0]
	refused := errors.New("refused")
	for name, end := range map[string]func(*db.Tx) error{
		"an error":           func(*db.Tx) error { return refused },
		"a queued statement": func(tx *db.Tx) error { tx.Queue(`SELECT 1/0`); return nil },
		"an ignored error":   func(tx *db.Tx) error { _, _ = tx.Exec(ctx, `SELECT 1/0`); return nil },
	} {
		err := n.Write(ctx, db.System, func(tx *db.Tx) error {
			tx.AfterCommit(func() { t.Errorf("%s: AfterCommit ran", name) })
			_, err := n.raiseIn(tx, "a")
			return errors.Join(err, end(tx))
		})
		if got := n.read(t, "a"); err == nil || got != 0 {
			t.Errorf("%s: the error is %v and the counter %d", name, err, got)
		}
	}
}

func TestADeadlockIsTriedAgain(t *testing.T) {
	t.Parallel()
	n := cluster(t, 1)[0]
	var holding, done sync.WaitGroup
	holding.Add(2)
	for _, order := range [][2]string{{"a", "b"}, {"b", "a"}} {
		meet := sync.OnceFunc(func() { holding.Done(); holding.Wait() })
		done.Go(func() {
			if err := n.Write(ctx, db.System, func(tx *db.Tx) error {
				if _, err := n.raiseIn(tx, order[0]); err != nil {
					return err
				}
				meet()
				_, err := n.raiseIn(tx, order[1])
				return err
			}); err != nil {
				t.Error(err)
			}
		})
	}
	done.Wait()
	if a, b := n.read(t, "a"), n.read(t, "b"); a != 2 || b != 2 {
		t.Errorf("the counters are %d and %d", a, b)
	}
}

func TestAJobRunsOnOneNode(t *testing.T) {
	t.Parallel()
	var runs atomic.Int64
	running, stop := context.WithCancel(ctx)
	var wg, asked sync.WaitGroup
	for i, n := range cluster(t, 3) {
		asked.Add(1)
		own := sync.OnceFunc(asked.Done)
		wg.Go(func() {
			n.RunJobs(running,
				db.Job{Name: "shared", Every: time.Hour, Run: func(context.Context) error { runs.Add(1); return nil }},
				db.Job{Name: fmt.Sprint("own ", i), Every: 50 * time.Millisecond, Run: func(context.Context) error {
					if runs.Load() > 0 {
						own()
					}
					return nil
				}})
		})
	}
	asked.Wait()
	stop()
	wg.Wait()
	if runs.Load() != 1 {
		t.Errorf("the job ran %d times", runs.Load())
	}
}

func TestOldHistoryIsDropped(t *testing.T) {
	t.Parallel()
	d := pgtest.New(t)
	_, err := d.Exec(ctx, `INSERT INTO history (at, actor, route, kind, subject, action, detail)
		SELECT now() - age * interval '1 day', '', '', '', '', '', '' FROM unnest(ARRAY[9, 8, 1]) age`)
	must(t, err)
	for _, job := range d.Jobs(7 * 24 * time.Hour) {
		must(t, job.Run(ctx))
	}
	var left int
	if must(t, d.QueryRow(ctx, `SELECT count(*) FROM history`).Scan(&left)); left != 1 {
		t.Errorf("%d rows are left", left)
	}
}

func TestOpenRefuses(t *testing.T) {
	t.Parallel()
	newer := pgtest.URL(t)
	_, err := pgtest.Open(t, newer).Exec(ctx, `INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, true)`)
	must(t, err)
	for url, want := range map[string]string{newer: "run a newer csc", "postgres://u:hunter2@:x/": "malformed"} {
		_, err := db.Open(ctx, url, pgtest.Log(t))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestADryRunStoresNothing(t *testing.T) {
	t.Parallel()
	n := cluster(t, 1)[0]
	err := n.Write(db.DryRun(ctx), db.System, func(tx *db.Tx) error { _, err := n.raiseIn(tx, "a"); return err })
	if got := n.read(t, "a"); !errors.Is(err, db.ErrDryRun) || got != 0 {
		t.Errorf("the error is %v and the counter %d", err, got)
	}
}
