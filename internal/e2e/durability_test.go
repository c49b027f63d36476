package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/csctest"
)

// These tests run the installed binary on its embedded PostgreSQL.

// holdings are what a server must still have after a crash or a restore.
type holdings struct {
	admin, alice string // tokens
	answers      map[string]string
}

func (h *holdings) read(t *testing.T, p *csctest.Process) map[string]string {
	answers := map[string]string{}
	for _, path := range []string{
		"/api/v1/users", "/api/v1/groups", "/api/v1/kms/certificate", "/idms/jwks",
		"/xcap-root/org.openmobilealliance.groups/global/byGroupID/" + csctest.North,
		"/xcap-root/resource-lists/users/" + csctest.ID("alice") + "/index",
	} {
		r := p.Do(t, h.admin, "GET", path, "").Want(http.StatusOK)
		answers[path] = r.ETag() + string(r.Body)
	}
	radio := p.Radio(t, "alice")
	defer radio.Close(t.Context())
	answers["the group's key"] = fmt.Sprintf("%x", radio.AwaitKey(csctest.North, nil).Secret())
	return answers
}

func provision(t *testing.T, p *csctest.Process) *holdings {
	h := &holdings{admin: p.Token(t, "admin"), alice: p.Token(t, "alice")}
	p.REST(t, h.admin, "POST", "/users", `{"username": "zoë", "password": "`+csctest.Password+`", "id": "`+csctest.ID("zoe")+`"}`).Want(http.StatusCreated)
	p.REST(t, h.admin, "PUT", "/groups/"+csctest.North+"/members/"+csctest.ID("zoe"), `{}`).Want(http.StatusOK)
	for i := range 20 {
		p.XCAP(t, h.alice, "PUT", "resource-lists/users/"+csctest.ID("alice")+"/index",
			fmt.Sprintf(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list name="%d\	"/></resource-lists>`, i),
			"Content-Type: application/resource-lists+xml")
	}
	p.XCAP(t, h.alice, "GET", "resource-lists/users/"+csctest.ID("alice")+"/index", "").Has(`name="19`)
	h.answers = h.read(t, p)
	return h
}

func (h *holdings) check(t *testing.T, p *csctest.Process) {
	t.Helper()
	for what, got := range h.read(t, p) {
		if got != h.answers[what] {
			t.Errorf("%s is\n%s\nand was\n%s", what, got, h.answers[what])
		}
	}
	radio := csctest.Run(t, "radio", "--server", p.URL, "--sip", p.SIPAddr, "--user", "zoë", "--password", csctest.Password)
	if !strings.Contains(radio, csctest.North) {
		t.Errorf("the new member's radio printed\n%s", radio)
	}
	p.REST(t, h.admin, "POST", "/users", `{"username": "later"}`).Want(http.StatusCreated)
}

func TestKillLosesNothing(t *testing.T) {
	t.Parallel()
	p := csctest.Serve(t, "--data-dir", t.TempDir(), "--demo", "--demo-password", csctest.Password)
	h := provision(t, p)
	p.Kill()
	h.check(t, p.Again(t))
}

func TestBackupWipeRestore(t *testing.T) {
	t.Parallel()
	dir, safe := filepath.Join(t.TempDir(), "data"), t.TempDir()
	file := filepath.Join(safe, "backup")
	p := csctest.Serve(t, "--data-dir", dir, "--demo", "--demo-password", csctest.Password)
	h := provision(t, p)
	if said := csctest.Run(t, "backup", file, "--data-dir", dir); !strings.Contains(said, "needs the seal key") {
		t.Errorf("backup said: %s", said)
	}
	refused := func(want string, args ...string) {
		t.Helper()
		if said, err := csctest.Command(t, append(args, "--data-dir", dir)...).CombinedOutput(); err == nil || !strings.Contains(string(said), want) {
			t.Errorf("csc %s: %v: %s", args[0], err, said)
		}
	}
	refused("already holds an installation", "restore", file)
	refused("file exists", "backup", file)
	refused("stop every node", "seal-key", "change")
	if code := p.Stop(); code != 0 {
		t.Errorf("a planned stop exits with %d", code)
	}

	key := filepath.Join(safe, "seal.key")
	if err := os.Rename(filepath.Join(dir, "seal.key"), key); err != nil {
		t.Fatal(err)
	}
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	damaged, _ := os.ReadFile(file)
	damaged[strings.Index(string(damaged), "tables/documents")+100] ^= 0xff
	if err := os.WriteFile(file+".damaged", damaged, 0o600); err != nil {
		t.Fatal(err)
	}
	refused("restoring documents", "restore", file+".damaged")
	refused("not a csc backup", "restore", key)
	if said := csctest.Run(t, "restore", file, "--data-dir", dir); !strings.Contains(said, "seal.key is missing") {
		t.Errorf("restore said: %s", said)
	}
	refused("seal.key is missing", "serve", "--http", "127.0.0.1:0", "--sip", "127.0.0.1:0")

	// Every kind of secret survives a change of the seal key, too.
	csctest.Run(t, "seal-key", "change", "--data-dir", dir, "--seal-key-file", key)
	h.check(t, p.Again(t, "--seal-key-file", key))
}

func TestTheAdminPasswordIsPrintedOnce(t *testing.T) {
	t.Parallel()
	p := csctest.Serve(t, "--data-dir", t.TempDir(), "--log-level", "debug")
	printed := regexp.MustCompile(`password of admin, shown only this once: +(\S+)`).FindStringSubmatch(p.Output())
	if printed == nil {
		t.Fatal("no password was printed")
	}
	p.Stop()
	again := p.Again(t)
	csctest.Run(t, "token", "--server", again.URL, "--user", "admin", "--password", printed[1])
	if n := strings.Count(p.Output()+again.Output(), printed[1]); n != 1 {
		t.Errorf("the password appears %d times", n)
	}
}
