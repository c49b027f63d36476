//go:build interop

package interop

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/testenv"
)

// nginx is a reverse proxy on loopback. It has its address before it starts, so
// that the server behind it can be given its public URL.
type nginx struct {
	csctest.HTTP
	Addr     string
	listener *net.TCPListener
}

func newNginx(t *testing.T) *nginx {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	addr := listener.Addr().String()
	return &nginx{HTTP: csctest.NewHTTP(t, "http://"+addr), Addr: addr, listener: listener}
}

const nginxConfig = `daemon off;
pid nginx.pid;
error_log stderr warn;
events {}
http {
	access_log off;
	client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
	server {
		listen %s %s;
		%s
	}
}
`

// start runs nginx until the test ends. listen holds further parameters of that
// directive, such as "ssl", and directives the rest of the server block.
func (n *nginx) start(t *testing.T, listen, directives string) {
	t.Helper()
	dir := t.TempDir()
	config := filepath.Join(dir, "nginx.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, nginxConfig, n.Addr, listen, directives), 0o600); err != nil {
		t.Fatal(err)
	}
	socket, err := n.listener.File()
	if err != nil {
		t.Fatal(err)
	}
	// nginx takes over the listening socket as it would in an upgrade of its binary.
	// So nobody else can take the port, and a request may be sent at once.
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "nginx"), "-p", dir, "-c", config, "-e", "stderr")
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = []string{"NGINX=3;"}, []*os.File{socket}, t.Output()
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // which ends the worker too
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "-g", "user root;") // or the worker could not enter dir
	}
	err = cmd.Start()
	_, _ = socket.Close(), n.listener.Close()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test's context stops it
}
