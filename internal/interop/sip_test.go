//go:build interop

package interop

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/notify"
)

// sipFreePort returns a port that is free for UDP and TCP, for a peer that cannot choose one.
func sipFreePort(t *testing.T) string {
	t.Helper()
	udp, tcp, err := notify.Listen(t.Context(), "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer udp.Close()
	defer tcp.Close()
	_, port, _ := net.SplitHostPort(tcp.Addr().String())
	return port
}

// sipProxy starts Kamailio as a record-routing proxy in front of a notifier, which
// it reaches over the given transport, and returns its address.
func sipProxy(t *testing.T, notifier, transport string) string {
	t.Helper()
	dir, address := t.TempDir(), "127.0.0.1:"+sipFreePort(t)
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	config, _ := filepath.Abs("testdata/proxy.cfg")
	cmd := exec.Command(testenv.Program(t, "kamailio"), "-f", config, "-DD", "-E", "-Y", dir, "-w", dir,
		"-l", "udp:"+address, "-l", "tcp:"+address, "-A", `NOTIFIER="sip:`+notifier+`;transport=`+transport+`"`)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_, _ = cmd.Wait(), log.Close()
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("Kamailio wrote:\n%.5000s", text)
		}
	})
	csctest.Eventually(t, "Kamailio listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return address
}

// The scenario subscribes, is told of a change as a patch, refreshes and unsubscribes.
func TestSIPp(t *testing.T) {
	for _, c := range []struct{ name, transport, onward string }{
		{"UDP", "u1", ""}, {"TCP", "t1", ""},
		{"UDP through Kamailio", "u1", "udp"}, {"TCP through Kamailio", "t1", "tcp"}, {"UDP through Kamailio, onward by TCP", "u1", "tcp"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := csctest.Start(t, func(c *server.Config) { c.SIP.NotifyInterval = 0 })
			admin, target, lastHop := s.Token(t, "admin"), s.SIPAddr, s.SIPAddr
			if c.onward != "" {
				target = sipProxy(t, s.SIPAddr, c.onward)
				lastHop = target
			}
			dir := t.TempDir()
			scenario, err := os.ReadFile("testdata/subscriber.xml")
			if err != nil {
				t.Fatal(err)
			}
			scenario = []byte(strings.NewReplacer("TOKEN", s.Token(t, "alice"), "LAST_HOP", lastHop).Replace(string(scenario)))
			if err := os.WriteFile(filepath.Join(dir, "scenario.xml"), scenario, 0o600); err != nil {
				t.Fatal(err)
			}
			ctx, cancel := context.WithTimeout(t.Context(), csctest.Patience)
			defer cancel()
			sipp := exec.CommandContext(ctx, testenv.Program(t, "sipp"), target, "-sf", "scenario.xml", "-t", c.transport, "-m", "1",
				"-i", "127.0.0.1", "-p", sipFreePort(t), "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-nostdin", "-trace_err", "-trace_msg", "-error_file", "errors", "-message_file", "messages")
			sipp.Dir = dir
			exited := make(chan error, 1)
			go func() { exited <- sipp.Run() }()

			for changed := false; ; {
				select {
				case err := <-exited:
					if err != nil {
						problems, _ := os.ReadFile(filepath.Join(dir, "errors"))
						messages, _ := os.ReadFile(filepath.Join(dir, "messages"))
						t.Fatalf("sipp: %v\n%s\n%s", err, problems, messages)
					}
					s.REST(t, admin, "GET", "/subscriptions?state=ended", "").Has(`"end_cause":"unsubscribed"`)
					return
				case <-time.After(20 * time.Millisecond):
				}
				spread := csctest.JSON[api.Acknowledgements](s.REST(t, admin, "GET", "/groups/"+csctest.North+"/acknowledgements", "").Want(200))
				if !changed && spread.Acknowledged == 1 {
					changed = true
					s.REST(t, admin, "PATCH", "/groups/"+csctest.North, `{"display_name":"Flood response"}`).Want(200)
				}
			}
		})
	}
}
