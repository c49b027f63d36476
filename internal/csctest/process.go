package csctest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/testenv"
)

var built struct {
	sync.Once
	path   string
	output []byte
	err    error
}

// Binary returns the path of csc as users install it: static, and without the race detector.
func Binary(t testing.TB) string {
	t.Helper()
	root := testenv.Root(t)
	built.Do(func() {
		var dir string
		if dir, built.err = os.MkdirTemp("", "csc-bin-"); built.err != nil {
			return
		}
		pgtest.AtExit(func() { _ = os.RemoveAll(dir) })
		install := exec.Command("go", "install", "./cmd/csc")
		install.Dir, install.Env = root, append(os.Environ(), "CGO_ENABLED=0", "GOBIN="+dir)
		built.path = filepath.Join(dir, "csc")
		built.output, built.err = install.CombinedOutput()
	})
	if built.err != nil {
		t.Fatalf("%v\n%s", built.err, built.output)
	}
	return built.path
}

// Command prepares a run of csc in an empty folder, with a home of its own and
// none of the CSC_ variables of the test's environment.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Binary(t), args...)
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + cmd.Dir}
	return cmd
}

// Run runs csc to its end, which must be a success, and returns what it printed.
func Run(t testing.TB, args ...string) string {
	t.Helper()
	var errors bytes.Buffer
	cmd := Command(t, args...)
	cmd.Stderr = &errors
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("csc %s: %v\n%s%s", strings.Join(args, " "), err, output, &errors)
	}
	return string(output)
}

// Process is `csc serve` in a process of its own. It is stopped when its test ends.
type Process struct {
	HTTP
	HTTPAddr, SIPAddr string
	Cmd               *exec.Cmd

	args   []string
	output lockedBuffer
	exited chan struct{}
}

var serving = regexp.MustCompile(`msg=serving .* http=(\S+) sip=(\S+)\n(?s:.*)csc is ready`)

// Serve starts a server on free ports, unless args name others, and waits until it is ready.
func Serve(t testing.TB, args ...string) *Process {
	t.Helper()
	p := &Process{args: args, exited: make(chan struct{})}
	p.Cmd = Command(t, append([]string{"serve", "--http", "127.0.0.1:0", "--sip", "127.0.0.1:0"}, args...)...)
	p.Cmd.Stdout, p.Cmd.Stderr = &p.output, &p.output
	if err := p.Cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() { _ = p.Cmd.Wait(); close(p.exited) }()
	t.Cleanup(func() {
		// A planned stop waits for the embedded PostgreSQL, whose folder is removed next.
		_ = p.Cmd.Process.Signal(syscall.SIGTERM)
		<-p.exited
		if t.Failed() {
			t.Logf("the server at %s wrote:\n%.20000s", p.HTTPAddr, p.Output())
		}
	})
	Eventually(t, "the server is ready", func() bool {
		select {
		case <-p.exited:
			t.Fatal("the server did not start")
		default:
		}
		return serving.MatchString(p.Output())
	})
	match := serving.FindStringSubmatch(p.Output())
	p.HTTPAddr, p.SIPAddr = match[1], strings.Trim(match[2], `"`)
	p.HTTP = NewHTTP(t, "http://"+p.HTTPAddr)
	return p
}

// Output returns all that the server has printed and logged.
func (p *Process) Output() string { return p.output.String() }

// Kill ends the server as `kill -9` does.
func (p *Process) Kill() {
	_ = p.Cmd.Process.Kill()
	<-p.exited
}

// Stop ends the server as planned, and returns its exit code.
func (p *Process) Stop() int {
	_ = p.Cmd.Process.Signal(syscall.SIGTERM)
	<-p.exited
	return p.Cmd.ProcessState.ExitCode()
}

// Again starts a server that has ended once more, at the same addresses. args
// come last, so they override the earlier ones.
func (p *Process) Again(t testing.TB, args ...string) *Process {
	t.Helper()
	again := append(p.args[:len(p.args):len(p.args)], "--http", p.HTTPAddr)
	if p.SIPAddr != "" {
		again = append(again, "--sip", p.SIPAddr)
	}
	return Serve(t, append(again, args...)...)
}

// Token logs a sample user in with `csc token`.
func (p *Process) Token(t testing.TB, user string) string {
	t.Helper()
	return strings.TrimSpace(Run(t, "token", "--server", p.URL, "--user", user, "--password", Password))
}

type lockedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
