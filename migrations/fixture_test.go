package migrations_test

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/backup"
	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// A fixture is a folder in testdata: a backup, its seal key, and what the
// version that made them answered. Its keys and tokens protect nothing.
const (
	backupFile   = "backup.zip"
	sealKeyFile  = "seal.key"
	expectedFile = "expected.json"
)

type expected struct {
	At time.Time
	// Credentials that were good at that time.
	AdminToken, AliceToken, AliceRefreshToken, ServerToken string
	// Secrets are what alice's radio got, in hexadecimal.
	Secrets []string
	// Records are the API's answers, and Documents the ETag and content, by path.
	Records   map[string]json.RawMessage
	Documents map[string]string
}

// asAt runs a server whose clock starts at a time.
func asAt(at time.Time) csctest.Option {
	return func(c *server.Config) {
		began := time.Now()
		c.Now = func() time.Time { return at.Add(time.Since(began)) }
		c.PublicURL, c.HistoryRetention = "https://csc.example.org", 0
		c.Services = []server.Service{server.ServeIdMS, server.ServeKMS, server.ServeXCAP, server.ServeAdmin}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestEveryFixtureOpensWhole(t *testing.T) {
	folders := must(filepath.Glob("testdata/*"))
	if len(folders) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) { checkFixture(t, folder) })
	}
}

func checkFixture(t *testing.T, folder string) {
	var want expected
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(folder, expectedFile))), &want); err != nil {
		t.Fatal(err)
	}
	config := csctest.Config(t, csctest.NoDemo, asAt(want.At))
	config.Storage.SealKeyFile = filepath.Join(folder, sealKeyFile)
	archive := must(backup.Open(filepath.Join(folder, backupFile)))
	defer archive.Close()
	if err := archive.Restore(t.Context(), config.Storage.DatabaseURL); err != nil {
		t.Fatal(err)
	}
	s := csctest.StartWith(t, config, pgtest.Log(t))

	for path, record := range want.Records {
		var before any
		_ = json.Unmarshal(record, &before)
		now := csctest.JSON[any](s.REST(t, want.AdminToken, "GET", path, "").Want(http.StatusOK))
		if lost := lostFrom(before, now); lost != "" {
			t.Errorf("%s: %s", path, lost)
		}
	}
	for path, document := range want.Documents {
		if got := readDocument(t, s, want.AdminToken, path); got != document {
			t.Errorf("%s is\n%s\nand was\n%s", path, got, document)
		}
	}
	if got := secretsOfAlice(t, s, want.AliceToken); !reflect.DeepEqual(got, want.Secrets) {
		t.Errorf("alice's keys are %q, and were %q", got, want.Secrets)
	}
	s.XCAP(t, want.ServerToken, "GET", northPath, "").Want(http.StatusOK)
	s.PostForm(t, "/idms/token", url.Values{"grant_type": {"refresh_token"}, "refresh_token": {want.AliceRefreshToken}}).Want(http.StatusOK)
	s.PostForm(t, "/idms/token", url.Values{
		"grant_type": {"client_credentials"}, "client_id": {csctest.MCXServer}, "client_secret": {csctest.Password},
	}).Want(http.StatusOK)
	// These take the stored password, and write to stored groups.
	s.REST(t, want.AliceToken, "POST", "/me/password", `{"password": "`+csctest.Password+`", "new_password": "another one"}`).Want(http.StatusNoContent)
	s.REST(t, want.AdminToken, "DELETE", "/groups/north/members/bob", "").Want(http.StatusNoContent)
	s.REST(t, want.AdminToken, "DELETE", "/temporary-groups/incident", "").Want(http.StatusNoContent)
}

// lostFrom says what a JSON value no longer holds. Objects may have gained fields.
func lostFrom(before, now any) string {
	switch before := before.(type) {
	case map[string]any:
		fields, _ := now.(map[string]any)
		for name, value := range before {
			if lost := lostFrom(value, fields[name]); lost != "" {
				return "." + name + lost
			}
		}
		return ""
	case []any:
		if items, _ := now.([]any); len(items) == len(before) {
			for i := range before {
				if lost := lostFrom(before[i], items[i]); lost != "" {
					return fmt.Sprintf("[%d]%s", i, lost)
				}
			}
			return ""
		}
	default:
		if before == now {
			return ""
		}
	}
	return fmt.Sprintf(" is %v, and was %v", now, before)
}

func readDocument(t *testing.T, s *csctest.Server, token, path string) string {
	r := s.REST(t, token, "GET", path, "").Want(http.StatusOK)
	return r.ETag() + "\n" + string(r.Body)
}

// secretsOfAlice returns the KMS's public key, and the keys of north and its temporary group.
func secretsOfAlice(t *testing.T, s *csctest.Server, token string) []string {
	ctx, now := t.Context(), s.Config.Now()
	kms := &kmsclient.Client{URL: s.URL, HTTP: s.Client, Now: s.Config.Now, Token: func(context.Context) (string, error) { return token, nil }}
	keySet := must(kms.KeySet(ctx, csctest.ID("alice"), now))
	secrets := []string{hex.EncodeToString(keySet.Domain.PubAuthKey.Bytes())}
	view := must(s.Root.Read(ctx, must(s.Verifier.Verify(ctx, token)), xcap.Key{AUID: "org.3gpp.MCPTT-GKTP", Dir: "byGroupID", Name: csctest.North}))
	for e := range view.Doc.Root.Walk() {
		if e.Name.Local != "GKTP" {
			continue
		}
		message := must(mikey.Parse(must(hex.DecodeString(xmltree.TrimSpace(e.Text()))), now))
		key, _, err := must(message.Verify(keySet.Domain, s.Root.URL()+"org.openmobilealliance.groups")).Open(keySet)
		secrets = append(secrets, hex.EncodeToString(must(key, err).Secret()))
	}
	return secrets
}
