package idms_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/server"
)

const withPassword = `"password":"` + csctest.Password + `"`

func user(r *csctest.Response) api.User { return csctest.JSON[api.User](r) }

func TestFirstStart(t *testing.T) {
	t.Parallel()
	s := start(t, csctest.NoDemo)
	if len(s.Passwords) != 1 {
		t.Fatalf("%d passwords are shown", len(s.Passwords))
	}
	password, token := s.Passwords[0].Secret, s.Token(t, "admin")
	s.Server = s.Restart(t, func(c *server.Config) { c.IdMS.AdminPassword, c.IdMS.PasswordPasses = "ignored", 3 })
	equal(t, "passwords shown at the second start", len(s.Passwords), 0)
	s.tryPassword(t, "admin", "ignored").Want(200)
	s.tryPassword(t, "admin", password).Want(302)
	equal(t, "hashes at the new cost", s.count(t, `users WHERE password_hash LIKE '$argon2id$v=19$m=8,t=3,p=1$%'`), 1)
	s.accepted(t, token)

	operator := db.Actor{Name: "operator", Route: db.RouteCommand}
	if err := s.IdMS.ResetPassword(t.Context(), operator, "admin", "a new one"); err != nil {
		t.Fatal(err)
	}
	s.tryPassword(t, "admin", password).Want(200)
	s.tryPassword(t, "admin", "a new one").Want(302)
	s.rejected(t, token, "log-in has ended")
	equal(t, "an unknown user", errors.Is(s.IdMS.ResetPassword(t.Context(), operator, "nobody", "x"), refusal.NotFound), true)
}

func TestCreateUsers(t *testing.T) {
	t.Parallel()
	s := start(t)
	made := s.admin(t, "POST", "/users", `{"username":" Jose\u0301 ","display_name":"José <&> Núñez","password":"cafe\u0301"}`).Want(201).Lacks("caf", "argon")
	equal(t, "IDs", user(made).IDs(), org.SameID("sip:Jos%C3%A9@mcx.example.org"))
	equal(t, "Location", made.Header.Get("Location"), s.URL+"/api/v1/users/Jos%C3%A9")
	equal(t, "ETag", s.admin(t, "GET", "/users/"+url.PathEscape("JOSÉ"), "").Want(200).ETag(), made.ETag())
	s.tryPassword(t, "josé", "café").Want(302)

	for _, name := range []string{"o'neil", "100%", "a%2Fb", "kim@example.org", "Engine 7", "消防", "a+b"} {
		s.admin(t, "POST", "/users", `{"username":"`+name+`"}`).Want(201)
		equal(t, "name", user(s.admin(t, "GET", "/users/"+url.PathEscape(name), "").Want(200)).Username, name)
	}
	s.tryPassword(t, "o'neil", "").Want(200)
	equal(t, "IDs", user(s.admin(t, "POST", "/users", `{"username":"eve","id":"sip:e@x.example","services":["mcptt","mcdata"],"mcdata_id":"tel:+1234"}`).Want(201)).IDs(),
		org.IDs{MCPTT: "sip:e@x.example", MCData: "tel:+1234"})

	before := s.count(t, "users")
	for _, c := range []struct {
		body   string
		status int
		says   string
	}{
		{`{"username":"ALICE"}`, 409, `there is a user \"alice\" already`},
		{`{"username":"ａlice"}`, 409, "already"},
		{`{"username":"x","mcvideo_id":"sip:bob@mcx.example.org"}`, 409, "body.mcvideo_id"},
		{`{"username":"gms"}`, 409, "belongs to this server"},
		{`{"username":" "}`, 422, "empty"},
		{`{"username":".."}`, 422, "dots"},
		{`{"username":"a/b"}`, 422, "cannot hold"},
		{`{"username":"a\u202eb"}`, 422, "cannot hold"},
		{`{"username":"a\u0000"}`, 422, "control character"},
		{`{"username":"` + strings.Repeat("é", 129) + `"}`, 422, "128"},
		{`{"username":"x","display_name":"a\nb"}`, 422, "control character"},
		{`{"username":"x","id":"x@example.org"}`, 422, "not a URI"},
		{`{"username":"x","id":"sip:<x>@example.org"}`, 422, "percent-encode"},
		{`{"username":"x","roles":["root"]}`, 422, "roles"},
		{`{"username":"x","password":"` + strings.Repeat("p", 1025) + `"}`, 422, "1024"},
	} {
		s.admin(t, "POST", "/users", c.body).Want(c.status).Has(c.says).Lacks("pppp")
	}
	equal(t, "users", s.count(t, "users"), before)

	s.admin(t, "GET", "/users?search=NUNEZ+jose", "").Want(200).Has("Jos").Lacks("alice")
	s.admin(t, "GET", "/users?search=0%25", "").Want(200).Has("100%").Lacks("alice", "kim")
	s.admin(t, "GET", "/users?role=dispatcher", "").Want(200).Has("Dispatcher").Lacks("alice")
	s.admin(t, "GET", "/users?id=tel:%2B1234", "").Want(200).Has("eve").Lacks("alice")
	s.admin(t, "GET", "/users?state=disabled", "").Want(200).Has(`"items":[]`)
	s.admin(t, "GET", "/user-counts", "").Want(200).Has(fmt.Sprintf(`"total":%d`, before))
	listed := map[string]bool{}
	for cursor := ""; ; {
		page := csctest.JSON[api.Page[api.User]](s.admin(t, "GET", "/users?limit=3&cursor="+cursor, "").Want(200))
		for _, u := range page.Items {
			equal(t, u.Username+" listed before", listed[u.Username], false)
			listed[u.Username] = true
		}
		if cursor = page.Next; cursor == "" {
			break
		}
	}
	equal(t, "users listed", len(listed), before)
}

func TestChangeUser(t *testing.T) {
	t.Parallel()
	s := start(t)
	token := s.Token(t, "dispatcher")
	first := s.admin(t, "GET", "/users/dispatcher", "").Want(200)
	equal(t, "ETag after no change", s.admin(t, "PATCH", "/users/dispatcher", `{"disabled":false}`).Want(200).ETag(), first.ETag())
	condition := "If-Match: " + first.Header.Get("ETag")
	s.admin(t, "PATCH", "/users/dispatcher", `{"username":"control","roles":[]}`, condition).Want(200).Has(csctest.ID("dispatcher"), `"display_name":"Dispatcher"`)
	s.admin(t, "PATCH", "/users/control", `{"disabled":true}`, condition).Want(412)
	s.admin(t, "PATCH", "/users/dispatcher", `{}`).Want(404)
	s.admin(t, "PATCH", "/users/control", `{"username":"Bob"}`).Want(409)
	caller := s.accepted(t, token)
	equal(t, "the old token's name and roles", fmt.Sprint(caller.Name, caller.Roles), "control[]")
	equal(t, "audit events", s.count(t, `history WHERE subject = 'control' AND actor = 'admin' AND route = 'rest' AND detail LIKE '%roles from "dispatcher" to ""%'`), 1)
}

func TestAnAdministratorRemains(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.admin(t, "PATCH", "/users/admin", `{"disabled":true}`).Want(409)
	s.admin(t, "PATCH", "/users/admin", `{"roles":[]}`).Want(409)
	s.admin(t, "DELETE", "/users/admin", "").Want(409)

	// Two step down at once: the second begins before the first commits.
	s.admin(t, "PATCH", "/users/alice", `{"roles":["admin"]}`).Want(200)
	token, second := s.Token(t, "admin"), make(chan int, 1)
	err := s.DB.Write(t.Context(), db.System, func(tx *db.Tx) error {
		alice := must(s.IdMS.LockAccounts(t.Context(), tx, "alice"))[0]
		alice.Roles = nil
		err := s.IdMS.SaveAccounts(t.Context(), tx, alice)
		go func() { second <- s.REST(t, token, "PATCH", "/users/admin", `{"roles":[]}`).Status }()
		csctest.Eventually(t, "the second waits or ends", func() bool {
			return len(second) > 0 || s.count(t, `pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`) > 0
		})
		return err
	})
	equal(t, "the first", err, nil)
	equal(t, "the second", <-second, http.StatusConflict)
}

func TestDisablingRevivesNothing(t *testing.T) {
	t.Parallel()
	s := start(t)
	got, code := s.logIn(t, "alice"), s.code(t, "alice")
	s.accepted(t, got.Access)
	for _, disabled := range []string{"true", "false"} {
		s.admin(t, "PATCH", "/users/alice", `{"disabled":`+disabled+`}`).Want(200)
		s.rejected(t, got.Access, "log-in has ended")
		refused(s.refresh(t, got.Refresh), "invalid_grant")
		refused(s.redeem(t, code), "invalid_grant")
		equal(t, "logs in", s.tryPassword(t, "alice", csctest.Password).Status == http.StatusFound, disabled == "false")
	}

	// No log-in slips in beside the disabling.
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for s.tryPassword(t, "bob", csctest.Password).Status == http.StatusFound {
				continue
			}
		})
	}
	bobs := `logins JOIN users USING (subject) WHERE username = 'bob'`
	csctest.Eventually(t, "bob logs in", func() bool { return s.count(t, bobs) > 8 })
	s.admin(t, "PATCH", "/users/bob", `{"disabled":true}`).Want(200)
	wg.Wait()
	equal(t, "bob's log-ins", s.count(t, bobs), 0)
}

func TestOneDevice(t *testing.T) {
	t.Parallel()
	s := start(t)
	lost := granted(s.redeem(t, redirected(t, s.tryPassword(t, "alice", csctest.Password, "User-Agent: Handheld/7", "X-Forwarded-For: 192.0.2.7")).Get("code")))
	s.wait(time.Second)
	kept := s.logIn(t, "alice")
	s.code(t, "alice")
	logins := csctest.JSON[api.Page[api.Login]](s.admin(t, "GET", "/users/alice/logins", "").Want(200)).Items
	if len(logins) != 2 || logins[1].Label != "Handheld/7" || logins[1].Source != "192.0.2.7" {
		t.Fatalf("%+v", logins)
	}
	s.admin(t, "DELETE", "/users/bob/logins/"+logins[1].ID, "").Want(404)
	s.admin(t, "DELETE", "/users/alice/logins/"+logins[1].ID, "").Want(204)
	s.rejected(t, lost.Access, "log-in has ended")
	s.accepted(t, kept.Access)
}

func TestLostRadio(t *testing.T) {
	t.Parallel()
	s := start(t)
	token := s.Token(t, "alice")
	s.admin(t, "POST", "/users", `{"username":"alice-2"}`).Want(201).Lacks("exposure")
	lost := user(s.admin(t, "POST", "/users/alice/lost-radio", "").Want(200))
	if !lost.Disabled || lost.HasPassword || lost.Exposure == nil || !lost.Exposure.Until.After(s.Config.Now()) {
		t.Fatalf("%+v", lost)
	}
	s.rejected(t, token, "log-in has ended")
	equal(t, "the suggested ID", lost.Exposure.SuggestedID, csctest.ID("alice-3"))
	s.admin(t, "PATCH", "/users/alice", `{"disabled":false}`).Want(200).Has("may hold the identity keys")
	s.tryPassword(t, "alice", csctest.Password).Want(200)
	s.admin(t, "PATCH", "/users/alice", `{"id":"`+lost.Exposure.SuggestedID+`",`+withPassword+`}`).Want(200).Lacks("exposure")
	equal(t, "IDs", s.accepted(t, s.logIn(t, "alice").Access).IDs, org.SameID(csctest.ID("alice-3")))

	// The warning belongs to the ID, whoever takes it.
	s.admin(t, "POST", "/users", `{"username":"dave","id":"`+csctest.ID("alice")+`"}`).Want(201).Has("exposure")
	s.wait(lost.Exposure.Until.Sub(s.Config.Now()) + time.Second)
	s.admin(t, "GET", "/users/dave", "").Want(200).Lacks("exposure")
}

func TestDeleteUser(t *testing.T) {
	t.Parallel()
	s := start(t)
	token, old := s.Token(t, "bob"), s.admin(t, "GET", "/users/bob", "")
	equal(t, "found by ID", must(s.Users.UserByID(t.Context(), csctest.ID("bob"))).Username, "bob")
	s.admin(t, "DELETE", "/users/bob", "").Want(204)
	s.admin(t, "GET", "/users/bob", "").Want(404)
	equal(t, "found by ID", must(s.Users.UserByID(t.Context(), csctest.ID("bob"))), nil)
	namesake := s.admin(t, "POST", "/users", `{"username":"bob"}`).Want(201).Has("exposure").Lacks(user(old).Subject)
	equal(t, "the same ETag", namesake.ETag() == old.ETag(), false)
	s.rejected(t, token, "log-in has ended")
}

func TestChangeOwnPassword(t *testing.T) {
	t.Parallel()
	s := start(t)
	here, elsewhere := s.Token(t, "alice"), s.Token(t, "alice")
	s.REST(t, here, "GET", "/me", "").Want(200).Has(`"username":"alice"`)
	s.REST(t, s.Token(t, csctest.MCXServer), "GET", "/me", "").Want(404)
	s.REST(t, here, "POST", "/me/password", `{"password":"wrong","new_password":"long enough"}`).Want(403)
	s.REST(t, here, "POST", "/me/password", `{`+withPassword+`,"new_password":"short"}`).Want(422)
	s.REST(t, here, "POST", "/me/password", `{`+withPassword+`,"new_password":"long enough"}`).Want(204)
	s.accepted(t, here)
	s.rejected(t, elsewhere, "log-in has ended")
	s.tryPassword(t, "alice", csctest.Password).Want(200)

	target := action(t, s.Do(t, "", "GET", "/idms/password", "").Want(200))
	change := func(changes ...string) *csctest.Response {
		return s.PostForm(t, target, with(form("user", "alice", "password", "long enough", "new_password", "yet another", "again", "yet another"), changes...))
	}
	change("again", "a slip").Want(400).Has("differ").Lacks("long enough")
	change("password", "wrong").Want(200).Has("is wrong")
	change().Want(200).Has("Password changed")
	s.rejected(t, here, "log-in has ended")
	s.tryPassword(t, "alice", "yet another").Want(302)
}

func TestSaveInBulk(t *testing.T) {
	t.Parallel()
	s, ctx := start(t), t.Context()
	accounts := append(must(s.IdMS.Accounts(ctx, s.DB, "ALICE")), s.IdMS.NewAccount("new"), s.IdMS.NewAccount("NEW"), s.IdMS.NewAccount("bob"), s.IdMS.NewAccount("a/b"))
	equal(t, "error", s.IdMS.SetPassword(ctx, accounts[0], csctest.Password), nil)
	equal(t, "changes by the same password", len(accounts[0].Changes()), 0)
	var faults []int
	for _, fault := range must(s.IdMS.CheckAccounts(ctx, s.DB, accounts...)) {
		faults = append(faults, fault.Index)
	}
	equal(t, "faults", fmt.Sprint(faults), "[2 3 4]")
	err := s.DB.Write(ctx, db.System, func(tx *db.Tx) error { return s.IdMS.SaveAccounts(ctx, tx, accounts[1:]...) })
	if e, ok := errors.AsType[*idms.AccountError](err); !ok || e.Index != 1 || !errors.Is(err, refusal.Conflict) {
		t.Errorf("got %v", err)
	}

	// Two users swap their IDs.
	err = s.DB.Write(ctx, db.System, func(tx *db.Tx) error {
		pair := must(s.IdMS.LockAccounts(ctx, tx, "bob", "carol"))
		pair[0].IDs, pair[1].IDs = pair[1].IDs, pair[0].IDs
		return s.IdMS.SaveAccounts(ctx, tx, pair...)
	})
	equal(t, "error", errors.Join(err, s.DB.Sync(ctx)), nil)
	equal(t, "the ID's holder", must(s.Users.UserByID(ctx, csctest.ID("bob"))).Username, "carol")

	// Of several who create one user at once, all but one are told why not.
	token, statuses := s.Token(t, "admin"), make(chan int, 8)
	for range cap(statuses) {
		go func() { statuses <- s.REST(t, token, "POST", "/users", `{"username":"twin"}`).Status }()
	}
	counts := map[int]int{}
	for range cap(statuses) {
		counts[<-statuses]++
	}
	equal(t, "statuses", fmt.Sprint(counts), "map[201:1 409:7]")
}

func BenchmarkSave100000Accounts(b *testing.B) {
	s := start(b)
	for round := 0; b.Loop(); round++ {
		accounts := make([]*idms.Account, 100_000)
		for i := range accounts {
			accounts[i] = s.IdMS.NewAccount(fmt.Sprintf("user%d-%d", round, i))
		}
		if err := s.DB.Write(b.Context(), db.System, func(tx *db.Tx) error { return s.IdMS.SaveAccounts(b.Context(), tx, accounts...) }); err != nil {
			b.Fatal(err)
		}
	}
	token := s.Token(b, "admin")
	for _, query := range []string{"limit=100", "search=0-99999"} {
		began := time.Now()
		s.REST(b, token, "GET", "/users?"+query, "").Want(200)
		b.ReportMetric(float64(time.Since(began).Milliseconds()), "ms/"+query)
	}
}

func TestExposureCoversKeysFetchedAhead(t *testing.T) {
	t.Parallel()
	s := start(t)
	domain := must(s.Keyring.Domain(t.Context(), "", s.Config.Now()))
	period := domain.PeriodAt(s.Config.Now()) + 1
	until := func(name string, before time.Duration) time.Time {
		s.wait(domain.PeriodStart(period + 1).Add(-before).Sub(s.Config.Now()))
		return user(s.admin(t, "POST", "/users/"+name+"/lost-radio", "").Want(200)).Exposure.Until
	}
	equal(t, "lost two days before the period ends", until("alice", 48*time.Hour), domain.PeriodStart(period+1))
	equal(t, "lost in its last hour", until("bob", time.Hour), domain.PeriodStart(period+2))
}
