//go:build chaos && linux

package chaos

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	osuser "os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/postgres"
	"github.com/mcx-csc/csc/internal/testenv"
)

// database is a PostgreSQL server that one test may ruin. It listens on a Unix
// socket only; nodes reach it through a [relay].
type database struct {
	t        *testing.T
	programs string
	dir      string
	account  *syscall.Credential // if we are root, whom PostgreSQL refuses
	server   *exec.Cmd           // nil while it is down
}

func emptyDatabase(t *testing.T) *database {
	installation, err := postgres.Find(0)
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	d := &database{t: t, programs: installation.Dir}
	d.dir, err = os.MkdirTemp("/tmp", "csc-chaos-") // a socket's path must be short
	must(t, err)
	t.Cleanup(func() {
		d.stop()
		if log, err := os.ReadFile(filepath.Join(d.dir, "log")); err == nil && t.Failed() {
			t.Logf("PostgreSQL's log ends:\n%s", log[max(0, len(log)-2000):])
		}
		_ = os.RemoveAll(d.dir)
	})
	if os.Geteuid() == 0 {
		nobody, err := osuser.Lookup("nobody")
		must(t, err)
		uid, _ := strconv.Atoi(nobody.Uid)
		gid, _ := strconv.Atoi(nobody.Gid)
		d.account = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		must(t, os.Chown(d.dir, uid, gid))
	}
	return d
}

func newDatabase(t *testing.T) *database {
	d := emptyDatabase(t)
	d.run("initdb", "--pgdata", d.data(), "--username", "csc", "--auth", "trust", "--encoding", "UTF8", "--locale", "C", "--no-sync")
	d.start()
	return d
}

// standby returns a synchronous standby of d, and the link between the two.
func (d *database) standby() (*database, *relay) {
	s, link := emptyDatabase(d.t), newRelay(d.t, d.socket())
	s.run("pg_basebackup", "--pgdata", s.data(), "--dbname", databaseURL(link), "--write-recovery-conf", "--checkpoint", "fast", "--no-sync")
	s.start()
	d.exec(`ALTER SYSTEM SET synchronous_standby_names = '*'`)
	d.exec(`SELECT pg_reload_conf()`)
	d.await(`SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'`)
	return s, link
}

func (d *database) data() string   { return filepath.Join(d.dir, "data") }
func (d *database) socket() string { return filepath.Join(d.dir, ".s.PGSQL.5432") }

func (d *database) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(d.programs, program), args...)
	cmd.Dir, cmd.Env = d.dir, []string{"LC_ALL=C"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: d.account}
	return cmd
}

func (d *database) run(program string, args ...string) {
	d.t.Helper()
	if output, err := d.command(program, args...).CombinedOutput(); err != nil {
		d.t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func (d *database) start() {
	log, err := os.OpenFile(filepath.Join(d.dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(d.t, err)
	defer log.Close()
	// Processes die here, never the kernel, so fsync would only cost time.
	server := d.command("postgres", "-D", d.data(), "-k", d.dir, "-c", "listen_addresses=", "-c", "max_connections=200", "-c", "fsync=off")
	server.Stderr, server.SysProcAttr.Pdeathsig = log, syscall.SIGQUIT
	must(d.t, server.Start())
	d.server = server
	settle(d.t, func() error {
		conn, err := d.dial()
		if err != nil {
			return err
		}
		return conn.Close(context.Background())
	})
}

// stop is an immediate shutdown: the next start has to recover.
func (d *database) stop() {
	if d.server != nil {
		_ = d.server.Process.Signal(syscall.SIGQUIT)
		_ = d.server.Wait()
		d.server = nil
	}
}

// kill ends all of the server's processes as `kill -9` does.
func (d *database) kill() {
	conn := d.connect()
	rows, _ := conn.Query(d.t.Context(), `SELECT pid FROM pg_stat_activity`)
	children, err := pgx.CollectRows(rows, pgx.RowTo[int])
	must(d.t, err)
	// While it is stopped it reaps no child, so none of their IDs is given out again.
	must(d.t, d.server.Process.Signal(syscall.SIGSTOP))
	for _, pid := range children {
		if procStatus(pid, "PPid") == d.server.Process.Pid {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
	must(d.t, d.server.Process.Kill())
	_ = d.server.Wait()
	d.server = nil
	// A server that is killed leaves its System V segment, which its lock file names.
	if lock, err := os.ReadFile(filepath.Join(d.data(), "postmaster.pid")); err == nil {
		if lines := strings.Split(string(lock), "\n"); len(lines) > 6 && len(strings.Fields(lines[6])) == 2 {
			_ = exec.Command("ipcrm", "-m", strings.Fields(lines[6])[1]).Run()
		}
	}
}

// procStatus returns a number from /proc/PID/status, or 0.
func procStatus(pid int, field string) (n int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, value, _ := strings.Cut(string(status), "\n"+field+":")
	_, _ = fmt.Sscan(value, &n)
	return n
}

func (d *database) dial() (*pgx.Conn, error) {
	return pgx.Connect(d.t.Context(), "user=csc dbname=postgres port=5432 application_name=chaos host="+d.dir)
}

// connect returns a connection that is closed when the test ends, if not before.
func (d *database) connect() *pgx.Conn {
	d.t.Helper()
	conn, err := d.dial()
	must(d.t, err)
	d.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

func (d *database) exec(sql string) {
	d.t.Helper()
	conn := d.connect()
	defer conn.Close(d.t.Context())
	_, err := conn.Exec(d.t.Context(), sql)
	must(d.t, err)
}

func (d *database) number(sql string) (n int) {
	d.t.Helper()
	conn := d.connect()
	defer conn.Close(d.t.Context())
	must(d.t, conn.QueryRow(d.t.Context(), sql).Scan(&n))
	return n
}

// await waits until a query gives more than 0.
func (d *database) await(sql string) {
	d.t.Helper()
	settle(d.t, func() error {
		if d.number(sql) == 0 {
			return fmt.Errorf("0 from %s", sql)
		}
		return nil
	})
}

// databaseURL names the servers behind the relays, in that order.
func databaseURL(relays ...*relay) string {
	var hosts []string
	for _, r := range relays {
		hosts = append(hosts, r.listener.Addr().String())
	}
	return "postgres://csc@" + strings.Join(hosts, ",") + "/postgres?sslmode=disable"
}
