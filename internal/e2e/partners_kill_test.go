package e2e

import (
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
)

// gmsProcess is a system whose server can be killed.
type gmsProcess struct {
	gmsSystem
	process  *csctest.Process
	database *pgx.Conn
}

func gmsServe(t *testing.T, domain string) *gmsProcess {
	url := pgtest.URL(t)
	p := csctest.Serve(t, "--demo", "--demo-password", csctest.Password, "--domain", domain, "--database-url", url, "--data-dir", t.TempDir(),
		"--password-memory", "8", "--partner-timeout", csctest.Patience.String())
	database, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = database.Close(t.Context()) })
	return &gmsProcess{gmsSystem{p.HTTP, domain, p.SIPAddr, p.Token(t, "admin")}, p, database}
}

// restart lets the dead server's claims run out, instead of waiting for that.
func (p *gmsProcess) restart(t *testing.T) {
	if _, err := p.database.Exec(t.Context(), `UPDATE partner_requests SET due = now(); UPDATE partner_regroupings SET held_until = now()`); err != nil {
		t.Fatal(err)
	}
	p.Client.CloseIdleConnections()
	p.process = p.process.Again(t)
}

// try sends a request whose server may die before it answers.
func (p *gmsProcess) try(method, path, body string) (status int) {
	req, _ := http.NewRequest(method, p.URL+"/xcap-root/"+path, strings.NewReader(body))
	req.Header.Set("Authorization", "Bearer "+p.admin)
	req.Header.Set("Content-Type", "application/vnd.3gpp.GMOP+xml")
	answer, err := p.Client.Do(req)
	if err != nil {
		return 0
	}
	defer answer.Body.Close()
	return answer.StatusCode
}

func TestETSI_103564_7_14_3_KilledAtEachStep(t *testing.T) {
	t.Parallel()
	fire, police := gmsServe(t, csctest.Domain), gmsServe(t, gmsPolice)
	link := gmsNewLink(t, police.URL)
	gmsBefriend(t, fire.gmsSystem, police.gmsSystem, link.URL)
	gmsBefriend(t, police.gmsSystem, fire.gmsSystem, fire.URL)
	// settled waits until both sides agree on whether the temporary group exists.
	settled := func(when, want string) {
		t.Helper()
		csctest.Eventually(t, "both sides have settled "+when, func() bool {
			return len(fire.pending(t, police.gmsSystem)) == 0 && police.regroupedInto(t, "north") == want &&
				(want == "" || gmsCurrentKey(t, police.HTTP, police.admin, want) == gmsCurrentKey(t, fire.HTTP, fire.admin, want))
		})
		if exists := fire.REST(t, fire.admin, "GET", "/groups/patch", "").Status == 200; exists != (want != "") || fire.regroupedInto(t, "north") != want {
			t.Fatalf("%s: the temporary group exists: %t, and our mark is %q", when, exists, fire.regroupedInto(t, "north"))
		}
	}
	for _, victim := range []*gmsProcess{fire, police} {
		for _, step := range []string{"before check", "after check", "before notification", "after notification", "formed", "before DELETE", "after DELETE"} {
			when, killed := "after killing "+victim.domain+" "+step, make(chan struct{})
			process := victim.process
			kill := sync.OnceFunc(func() { process.Kill(); close(killed) })
			link.at.Store(new(func(at string) bool {
				if at == step {
					kill()
				}
				return at != step
			}))
			status := fire.try("POST", gmsHome+"t", gmsFormation(gmsPatch, csctest.North, gmsPoliceNorth))
			if forms := step == "formed" || strings.HasSuffix(step, "DELETE"); forms != (status == 200) {
				t.Fatalf("%s: the formation was answered %d", when, status)
			} else if step == "formed" {
				kill()
			} else if forms {
				fire.try("DELETE", gmsHome+"t", "")
			}
			<-killed
			link.cut("")
			victim.restart(t)
			if step == "formed" {
				fire.REST(t, fire.admin, "POST", "/groups/patch/rekey", "").Want(200)
				settled(when, gmsPatch)
				fire.XCAP(t, fire.admin, "DELETE", gmsHome+"t", "").Want(200)
			}
			settled(when, "")
		}
	}
}
