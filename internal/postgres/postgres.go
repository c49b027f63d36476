// Package postgres runs a private PostgreSQL server from the installed
// programs, on a Unix socket, for as long as this process lives.
//
// It never removes a data folder.
package postgres

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	role = "csc"
	// startTimeout leaves time for recovery after a crash.
	startTimeout = 5 * time.Minute
	// leftoverTimeout is how long the processes of a killed server may take to go.
	leftoverTimeout = 20 * time.Second
	maxLogSize      = 16 << 20
)

// Server is a running PostgreSQL.
type Server struct {
	// URL reaches its database.
	URL string

	host    *host
	process *process
	lock    *os.File
}

// ErrInUse means that another process runs a server in that folder.
var ErrInUse = errors.New("another csc is using it")

// Start runs a server whose files are below dir, which it creates if need be.
// settings are "name=value" pairs for postgresql.conf.
func Start(ctx context.Context, dir string, settings ...string) (_ *Server, err error) {
	if dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	s := &Server{}
	if s.lock, err = lockFile(filepath.Join(dir, "postgres.lock")); err != nil {
		return nil, fmt.Errorf("the data folder %s: %w", dir, err)
	}
	defer func() {
		if err != nil {
			s.Stop()
		}
	}()

	data := filepath.Join(dir, "postgres")
	stored, err := os.ReadFile(filepath.Join(data, "PG_VERSION"))
	fresh := errors.Is(err, os.ErrNotExist)
	if err != nil && !fresh {
		return nil, err
	}
	version, _ := strconv.Atoi(strings.TrimSpace(string(stored)))
	programs, err := Find(version)
	if err != nil {
		return nil, err
	}
	if s.host, err = newHost(dir, programs, lastSocketDir(dir)); err != nil {
		return nil, err
	}
	s.URL = socketURL(s.host.socketDir)
	if err := os.WriteFile(s.lock.Name(), []byte(s.host.socketDir), 0o600); err != nil {
		return nil, err
	}
	if fresh {
		if err := s.initialize(data); err != nil {
			return nil, err
		}
	}
	return s, s.run(ctx, data, filepath.Join(dir, "postgres.log"), settings)
}

// RunningURL returns the URL of the server that another process runs in dir.
// It suits the caller whom [Start] has refused with [ErrInUse].
func RunningURL(dir string) string { return socketURL(lastSocketDir(dir)) }

func lastSocketDir(dir string) string {
	content, _ := os.ReadFile(filepath.Join(dir, "postgres.lock"))
	return string(content)
}

func socketURL(dir string) string {
	host := strings.ReplaceAll(url.QueryEscape(dir), "+", "%20")
	return "postgres:///postgres?port=5432&user=" + role + "&host=" + host
}

// initialize makes the data folder under another name first, so that an
// interrupted attempt is never taken for a database.
func (s *Server) initialize(data string) error {
	if entries, _ := os.ReadDir(data); len(entries) > 0 {
		return fmt.Errorf("%s is not empty, yet holds no PostgreSQL data; move it away", data)
	}
	draft, err := os.MkdirTemp(filepath.Dir(data), "postgres.new-")
	if err != nil {
		return err
	}
	if err := s.host.own(draft); err != nil {
		return err
	}
	// The socket's folder admits only this user, so the server asks for no password.
	cmd := s.host.command("initdb", "--pgdata", draft, "--username", role, "--auth", "trust",
		"--encoding", "UTF8", "--locale", "C", "--data-checksums")
	if out, err := cmd.CombinedOutput(); err != nil {
		_ = os.Remove(draft) // initdb has emptied it
		return fmt.Errorf("initdb: %w\n%s", err, out)
	}
	_ = os.Remove(data) // only an empty folder
	return os.Rename(draft, data)
}

func (s *Server) run(ctx context.Context, data, logPath string, settings []string) error {
	if err := s.host.own(data); err != nil {
		return err
	}
	if info, err := os.Stat(logPath); err == nil && info.Size() > maxLogSize {
		_ = os.Rename(logPath, logPath+".old")
	}
	args := []string{"-D", data, "-p", "5432", "-c", "listen_addresses=", "-c", `unix_socket_directories="` + s.host.socketDir + `"`,
		// A failed statement's parameters and rows are users' data.
		"-c", "log_error_verbosity=terse", "-c", "log_checkpoints=off"}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for deadline := time.Now().Add(leftoverTimeout); ; time.Sleep(100 * time.Millisecond) {
		output, err := s.launch(ctx, logPath, args)
		if err == nil {
			return nil
		}
		leftover := bytes.Contains(output, []byte("lock file")) || bytes.Contains(output, []byte("shared memory block"))
		if !leftover || time.Now().After(deadline) || ctx.Err() != nil {
			return fmt.Errorf("starting PostgreSQL: %w\n%s", err, output)
		}
		removeStaleLocks(filepath.Join(data, "postmaster.pid"), filepath.Join(s.host.socketDir, ".s.PGSQL.5432.lock"))
	}
}

// launch starts the server once and waits until it answers. On failure it
// returns what the server wrote.
func (s *Server) launch(ctx context.Context, logPath string, args []string) ([]byte, error) {
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	info, err := log.Stat()
	if err != nil {
		return nil, err
	}
	cmd := s.host.command("postgres", args...)
	cmd.Stdout, cmd.Stderr = log, log
	if s.process, err = startProcess(cmd); err != nil {
		return nil, err
	}
	for {
		if conn, err := pgconn.Connect(ctx, s.URL); err == nil {
			// A server left by a killed csc may still answer while it shuts down.
			_ = conn.Close(ctx)
			if firstLine(filepath.Join(args[1], "postmaster.pid")) == strconv.Itoa(cmd.Process.Pid) {
				return nil, nil
			}
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-s.process.done:
			output, _ := os.ReadFile(logPath)
			return output[min(int(info.Size()), len(output)):], errors.New("it exited")
		}
	}
}

func firstLine(path string) string {
	content, _ := os.ReadFile(path)
	line, _, _ := strings.Cut(string(content), "\n")
	return line
}

// Exited is closed when the server's process has ended, for whatever reason.
func (s *Server) Exited() <-chan struct{} { return s.process.done }

// Stop shuts the server down cleanly and waits for it.
func (s *Server) Stop() {
	if s.process != nil {
		_ = s.process.cmd.Process.Signal(os.Interrupt) // "fast" shutdown
		<-s.process.done
	}
	if s.host != nil {
		_ = os.RemoveAll(s.host.socketDir)
	}
	_ = s.lock.Close()
}
