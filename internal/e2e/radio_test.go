package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/server"
)

// radioCommand prepares `csc radio` against a server.
func radioCommand(t *testing.T, s *csctest.Server, args ...string) *exec.Cmd {
	t.Helper()
	return csctest.Command(t, append([]string{"radio", "--server", s.URL, "--sip", s.SIPAddr, "--timeout", csctest.Patience.String()}, args...)...)
}

func radioAs(user string, more ...string) []string {
	return append([]string{"--user", user, "--password", csctest.Password}, more...)
}

// radioRun runs a command, which must end with this code and print each text.
func radioRun(t *testing.T, cmd *exec.Cmd, code int, texts ...string) string {
	t.Helper()
	output, _ := cmd.CombinedOutput()
	if got := cmd.ProcessState.ExitCode(); got != code {
		t.Fatalf("%s: exit code %d, want %d\n%s", cmd, got, code, output)
	}
	for _, text := range texts {
		if !bytes.Contains(output, []byte(text)) {
			t.Errorf("%s did not print %q:\n%s", cmd, text, output)
		}
	}
	return string(output)
}

func radioEveryStep(t *testing.T, output, group string) {
	t.Helper()
	pattern := "^"
	for _, step := range []string{"initial configuration", "log-in", "identity keys", "CMS subscription", "configuration", "GMS subscription", "groups"} {
		pattern += `ok +` + step + ` +[\d.]+ ms .*\n`
	}
	pattern += `ok +group keys +[\d.]+ ms +GMK [0-9a-f]{8} for ` + group + `, opened and verified\n\n\S+ is ready after \d+ ms.\n$`
	if !regexp.MustCompile(pattern).MatchString(output) {
		t.Errorf("not every step succeeded:\n%s", output)
	}
}

// radioWatch is `csc radio --watch`, running.
type radioWatch struct {
	t     *testing.T
	cmd   *exec.Cmd
	lines chan string
}

func radioStartWatch(t *testing.T, cmd *exec.Cmd) radioWatch {
	t.Helper()
	w := radioWatch{t, cmd, make(chan string, 1024)}
	output, err := cmd.StdoutPipe()
	if cmd.Stderr = cmd.Stdout; err != nil || cmd.Start() != nil {
		t.Fatal("cannot start ", cmd)
	}
	t.Cleanup(func() { _ = cmd.Process.Kill() })
	go func() {
		defer close(w.lines)
		for scanner := bufio.NewScanner(output); scanner.Scan(); {
			w.lines <- scanner.Text()
		}
	}()
	return w
}

// await returns the next line that holds a text.
func (w radioWatch) await(text string) string {
	w.t.Helper()
	var seen []string
	for timeout := time.After(csctest.Patience); ; {
		select {
		case line, open := <-w.lines:
			if strings.Contains(line, text) {
				return line
			}
			if seen = append(seen, line); open {
				continue
			}
		case <-timeout:
		}
		w.t.Fatalf("no line holds %q:\n%s", text, strings.Join(seen, "\n"))
	}
}

func (w radioWatch) exitCode() int {
	for line := range w.lines {
		w.t.Log(line)
	}
	_ = w.cmd.Wait()
	return w.cmd.ProcessState.ExitCode()
}

const radioNorthPath = "org.openmobilealliance.groups/global/byGroupID/" + csctest.North

// The main job, with nothing but the installed binary.
func TestRadioStartsAgainstTheDemo(t *testing.T) {
	t.Parallel()
	storage := csctest.Config(t).Storage
	p := csctest.Serve(t, "--demo", "--demo-password", csctest.Password, "--database-url", storage.DatabaseURL, "--data-dir", storage.DataDir)
	radio := func(more ...string) *exec.Cmd {
		cmd := csctest.Command(t, append([]string{"radio", "--server", p.URL, "--sip", p.SIPAddr, "--user", "alice"}, more...)...)
		cmd.Env = append(cmd.Env, "CSC_PASSWORD="+csctest.Password, "CSC_TIMEOUT="+csctest.Patience.String())
		return cmd
	}
	radioEveryStep(t, radioRun(t, radio(), 0), csctest.North)

	watch := radioStartWatch(t, radio("--watch"))
	watch.await("Watching")
	for _, user := range []string{"admin", "dispatcher"} {
		token := p.Token(t, user)
		group := p.XCAP(t, token, "GET", radioNorthPath, "").Want(200)
		renamed := regexp.MustCompile(`(<display-name[^>]*>)[^<]*`)
		first := renamed.FindSubmatchIndex(group.Body)
		p.XCAP(t, token, "PUT", radioNorthPath, string(group.Body[:first[3]])+"Named by "+user+string(group.Body[first[1]:]),
			"Content-Type: application/vnd.oma.poc.groups+xml").Want(200)
		watch.await(`document changed  ` + csctest.North + `: now named "Named by ` + user + `"`)
		p.REST(t, token, "GET", "/groups/"+csctest.North, "").Want(200).Has("Named by " + user)
	}
	p.REST(t, p.Token(t, "alice"), "GET", "/groups/"+csctest.North, "").Want(403)
	if err := watch.cmd.Process.Signal(os.Interrupt); err != nil || watch.exitCode() != 0 {
		t.Errorf("an interrupt gave %v, %v", err, watch.cmd.ProcessState)
	}
}

func TestRadioStartsInAnEmptyInstallation(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, csctest.NoDemo, func(c *server.Config) { c.IdMS.AdminPassword = csctest.Password })
	admin := strings.TrimSpace(csctest.Run(t, append([]string{"token", "--server", s.URL}, radioAs("admin")...)...))
	s.REST(t, admin, "POST", "/users", `{"username":"dana","password":"`+csctest.Password+`","display_name":"Dana"}`).Want(201)
	radioRun(t, radioCommand(t, s, radioAs("dana")...), 0, "names no group")

	east := csctest.ID("east")
	s.REST(t, admin, "POST", "/groups", `{"id":"`+east+`","display_name":"East","members":[{"id":"`+csctest.ID("dana")+`"}]}`).Want(201)
	radioEveryStep(t, radioRun(t, radioCommand(t, s, radioAs("dana")...), 0), east)
}

func TestRadioJSON(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	type key struct{ ID, Fingerprint string }
	type event struct {
		Event, Step, Error string
		Groups             []struct{ Keys []key }
		Keys               []key
		Removed            []string `json:"members_removed"`
	}
	decode := func(line string) (e event) {
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			t.Fatalf("%v: %s", err, line)
		}
		return e
	}
	var last event
	for line := range strings.Lines(radioRun(t, radioCommand(t, s, radioAs("bob", "--json")...), 0)) {
		last = decode(line)
	}
	alice := radioStartWatch(t, radioCommand(t, s, radioAs("alice", "--json", "--watch", "--udp")...))
	old := decode(alice.await(`"ready"`)).Groups[0].Keys[0]
	if last.Event != "ready" || last.Groups[0].Keys[0] != old || len(old.Fingerprint) != 16 {
		t.Errorf("bob has %+v and alice %+v", last, old)
	}
	admin := s.Token(t, "admin")
	s.REST(t, admin, "POST", "/groups/"+csctest.North+"/rekey", "{}").Want(200)
	if changed := decode(alice.await("keys changed")); len(changed.Keys) != 1 || changed.Keys[0].Fingerprint == old.Fingerprint {
		t.Errorf("after the rekey: %+v", changed)
	}
	s.REST(t, admin, "DELETE", "/groups/"+csctest.North+"/members/"+csctest.ID("bob"), "").Want(204)
	if changed := decode(alice.await("document changed")); len(changed.Removed) != 1 || changed.Removed[0] != csctest.ID("bob") {
		t.Errorf("after bob left: %+v", changed)
	}
	s.REST(t, admin, "PATCH", "/users/alice", `{"disabled":true}`).Want(200)
	if failure := decode(alice.await(`"event":"error"`)); !strings.Contains(failure.Error, "revoked") || alice.exitCode() != 1 {
		t.Errorf("the lost radio ended with %+v, %v", failure, alice.cmd.ProcessState)
	}
}

func TestRadioRestartsFromItsState(t *testing.T) {
	t.Parallel()
	s, state := csctest.Start(t), filepath.Join(t.TempDir(), "state.json")
	radioRun(t, radioCommand(t, s, radioAs("alice", "--state", state)...), 0, "by password")
	for range 2 {
		radioRun(t, radioCommand(t, s, "--state", state), 0, "alice@mcx.example.org by refresh token")
	}
	if info, err := os.Stat(state); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the state is %v, %v", info, err)
	}
	radioRun(t, radioCommand(t, s, "--state", state, "--user", "bob"), 1, "give --password")
	radioRun(t, radioCommand(t, s, "--client-id", csctest.MCXServer, "--client-secret", csctest.Password), 0, "by client credentials")
}

func TestRadioOverTLS(t *testing.T) {
	t.Parallel()
	certificate := csctest.NewCertificate(t, "localhost")
	s := csctest.Start(t, func(c *server.Config) {
		c.TLSCert, c.TLSKey, c.SIP.SIPS = certificate.CertFile, certificate.KeyFile, "127.0.0.1:0"
	})
	radioRun(t, radioCommand(t, s, radioAs("alice")...), 1, "FAIL  initial configuration", "--ca-file")
	radioRun(t, radioCommand(t, s, radioAs("alice", "--ca-file", certificate.CertFile, "--sips", s.SIPSAddr)...), 0, "over TLS", "opened and verified")
}

func TestRadioNamesTheStepThatFails(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	// The local port of a connection is ours, and nothing listens on it.
	held, err := net.Dial("tcp", s.HTTPAddr)
	if err != nil {
		t.Fatal(err)
	}
	defer held.Close()
	closed := held.LocalAddr().String()
	radio := func(url, sip string, args ...string) *exec.Cmd {
		return csctest.Command(t, append([]string{"radio", "--server", url, "--sip", sip}, args...)...)
	}
	radioRun(t, radio("http://"+closed, s.SIPAddr, radioAs("alice")...), 1, "FAIL  initial configuration", "Is the server running?")
	radioRun(t, radio("https://"+s.HTTPAddr, s.SIPAddr, radioAs("alice")...), 1, "does not speak TLS")
	radioRun(t, radio(s.URL, s.SIPAddr, "--user", "alice", "--password", "wrong"), 1, "FAIL  log-in", "Check the name and the password")
	radioRun(t, radio(s.URL, closed, radioAs("alice")...), 1, "ok    identity keys", "FAIL  CMS subscription", "--sip HOST:PORT")
	radioRun(t, radio(s.URL, s.SIPAddr, radioAs("carol", "--group", csctest.North)...), 1, "refuses the group", "has not got the group")
	radioRun(t, radio(s.URL, s.SIPAddr), 1, "--user NAME")
	radioRun(t, radio(s.HTTPAddr, s.SIPAddr, radioAs("alice")...), 1, "is not a URL")
}
