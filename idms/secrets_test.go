package idms_test

import (
	"bytes"
	"encoding/hex"
	"log/slog"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
)

func TestNoSecretIsStoredOrLogged(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer // the handler writes one line at a time, and Close waits for the last
	s := system{Server: csctest.StartWith(t, csctest.Config(t), slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})))}
	p := newProvider(t, s)
	s.trust(t, "county", api.IssuerUpstream, p.URL, `,"client_id":"csc","client_secret":"upstream-secret"`).Want(200)
	away := redirected(t, s.leave(t))
	s.Do(t, "", "GET", "/idms/upstream/county/callback?code=upstream-code&state="+away.Get("state"), "").Want(403)
	s.tryPassword(t, "typed-as-the-name", "a-wrong-password").Want(200)
	s.admin(t, "POST", "/users", `{"username":"dave","password":"first-password"}`).Want(201)
	s.REST(t, s.Token(t, "dave"), "POST", "/me/password", `{"password":"first-password","new_password":"second-password"}`).Want(204)
	code := s.code(t, "alice")
	first := granted(s.redeem(t, code))
	second := granted(s.refresh(t, first.Refresh))
	secrets := []string{csctest.Password, "upstream-secret", "upstream-code", "typed-as-the-name", "a-wrong-password", "first-password",
		"second-password", verifier, away.Get("state"), code, s.code(t, "bob"), first.Access, first.ID, first.Refresh, second.Refresh,
		strings.Split(first.Refresh, ".")[1], s.Token(t, csctest.MCXServer),
		csctest.JSON[api.ServerToken](s.admin(t, "POST", "/clients/mcx-server/tokens", `{}`).Want(201)).Token,
		csctest.JSON[api.Client](s.admin(t, "POST", "/clients", `{"id":"other","confidential":true}`).Want(201)).Secret,
		"\x02\x01\x00\x02\x82\x01\x01\x00", // how an RSA private key begins
	}
	s.Close()

	d := pgtest.Open(t, s.Config.Storage.DatabaseURL)
	column := func(sql string) []string {
		return must(pgx.CollectRows(must(d.Query(t.Context(), sql)), pgx.RowTo[string]))
	}
	var rows []string
	for _, table := range column(`SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = current_schema()`) {
		rows = append(rows, column(`SELECT t::text FROM `+table+` t`)...)
	}
	for where, text := range map[string]string{"database": strings.Join(rows, "\n"), "log": log.String()} {
		equal(t, "the "+where+" names the log-in", strings.Contains(text, part(t, first.Access, 1)["sid"].(string)), true)
		for _, secret := range secrets {
			secret = secret[strings.LastIndexByte(secret, '.')+1:] // a token's signature or random part
			if strings.Contains(text, secret) || strings.Contains(text, hex.EncodeToString([]byte(secret))) {
				t.Errorf("the %s holds %q", where, secret)
			}
		}
	}
}
