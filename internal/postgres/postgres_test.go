package postgres

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/testenv"
)

func query(t *testing.T, url, sql string) (result string) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err == nil {
		err = conn.QueryRow(t.Context(), sql).Scan(&result)
		_ = conn.Close(context.Background())
	}
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestLifeOfADataFolder(t *testing.T) {
	// Its parent is closed to other users, and its name needs quoting.
	parent := t.TempDir()
	if err := os.Chmod(parent, 0o700); err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(parent, "Data, 'é' 100%")
	s, err := Start(t.Context(), dir)
	if errors.Is(err, ErrNotInstalled) {
		testenv.Missing(t, err.Error())
	} else if err != nil {
		t.Fatal(err)
	}
	const identify = `SELECT system_identifier::text FROM pg_control_system()`
	identity := query(t, s.URL, identify)
	if got := query(t, s.URL, `SELECT current_setting('fsync') || current_setting('listen_addresses')`); got != "on" {
		t.Errorf("fsync and listen_addresses are %q", got)
	}
	if _, err := Start(t.Context(), dir); !errors.Is(err, ErrInUse) || query(t, RunningURL(dir), identify) != identity {
		t.Errorf("a second start: %v", err)
	}
	s.Stop()

	// After a reboot, the ID in a stale lock file may be another program's.
	data := filepath.Join(dir, "postgres")
	if err := os.WriteFile(filepath.Join(data, "postmaster.pid"), []byte(strconv.Itoa(os.Getpid())+"\n"+data+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if s, err = Start(t.Context(), dir); err != nil {
		t.Fatal(err)
	}
	if query(t, s.URL, identify) != identity {
		t.Error("the second start made a new database")
	}
	s.Stop()

	if err := os.WriteFile(filepath.Join(data, "PG_VERSION"), []byte("99\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Start(t.Context(), dir); err == nil || !strings.Contains(err.Error(), "written by PostgreSQL 99") {
		t.Errorf("another major version: %v", err)
	}
	if _, err := os.Stat(filepath.Join(data, "base")); err != nil {
		t.Error(err)
	}
}

func TestWithoutPostgreSQLTheErrorSaysHowToInstallIt(t *testing.T) {
	if _, err := choose(nil, 0); !errors.Is(err, ErrNotInstalled) || !strings.Contains(err.Error(), "install postgresql") {
		t.Error(err)
	}
}
