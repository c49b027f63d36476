// Package pgtest gives each test a database of its own in a real PostgreSQL.
//
// It uses the server that CSC_TEST_DATABASE_URL names, whose user must be able
// to create databases. Otherwise the test binary starts one, and stops it in
// [Main], which every package that uses this one calls from TestMain.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/postgres"
	"github.com/mcx-csc/csc/internal/testenv"
)

// Main runs the tests and then stops the server, if one was started.
func Main(m *testing.M) {
	m.Run()
	Stop()
}

var atExit struct {
	sync.Mutex
	cleanups []func()
}

// AtExit has cleanup called at the end of [Main].
func AtExit(cleanup func()) {
	atExit.Lock()
	defer atExit.Unlock()
	atExit.cleanups = append(atExit.cleanups, cleanup)
}

// Stop is the end of [Main], for a TestMain that has more to do.
func Stop() {
	for _, cleanup := range atExit.cleanups {
		cleanup()
	}
}

var serverURL = sync.OnceValues(func() (string, error) {
	if u := os.Getenv("CSC_TEST_DATABASE_URL"); u != "" {
		return u, nil
	}
	dir, err := os.MkdirTemp("", "csc-test-")
	if err != nil {
		return "", err
	}
	server, err := postgres.Start(context.Background(), dir,
		"fsync=off", "full_page_writes=off", "max_connections=400")
	if err != nil {
		return "", errors.Join(err, os.RemoveAll(dir))
	}
	AtExit(func() {
		server.Stop()
		_ = os.RemoveAll(dir)
	})
	return server.URL, nil
})

// URL creates an empty database, which is dropped when the test ends.
func URL(t testing.TB) string {
	t.Helper()
	server, err := serverURL()
	if errors.Is(err, postgres.ErrNotInstalled) {
		testenv.Missing(t, err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
	u, err := url.Parse(server)
	if err != nil {
		t.Fatal(err)
	}
	name := "test_" + strings.ToLower(rand.Text())
	exec(t, server, `CREATE DATABASE `+name)
	t.Cleanup(func() { exec(t, server, `DROP DATABASE `+name+` WITH (FORCE)`) })
	u.Path = "/" + name
	return u.String()
}

func exec(t testing.TB, server, sql string) {
	t.Helper()
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, server)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, sql); err != nil {
		t.Fatal(err)
	}
}

// New returns a migrated, empty database.
func New(t testing.TB) *db.DB {
	t.Helper()
	return Open(t, URL(t))
}

// Open connects one more node to a database made by [URL].
func Open(t testing.TB, url string) *db.DB {
	t.Helper()
	d, err := db.Open(context.Background(), url, Log(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.Close)
	return d
}

// Log returns a logger that writes to the test's output.
func Log(t testing.TB) *slog.Logger { return slog.New(slog.NewTextHandler(t.Output(), nil)) }
