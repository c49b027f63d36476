package seal_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/seal"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func refused(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestOnlyTheSameKeyLabelAndBytesOpen(t *testing.T) {
	key := seal.Generate()
	sealed := key.Seal("gmk north", []byte("secret"))
	if got, err := key.Open("gmk north", sealed); err != nil || string(got) != "secret" || bytes.Contains(sealed, got) {
		t.Fatalf("%q: %v", got, err)
	}
	_, err := key.Open("gmk south", sealed)
	refused(t, err, "gmk north")
	_, err = seal.Generate().Open("gmk north", sealed)
	refused(t, err, "another key")
	for i := range sealed {
		flipped := bytes.Clone(sealed)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, sealed[:i]} {
			if _, err := key.Open("gmk north", damaged); err == nil {
				t.Errorf("damage at byte %d went unnoticed", i)
			}
		}
	}
}

func TestTheKeyFileBelongsToItsDatabase(t *testing.T) {
	d, dir := pgtest.New(t), t.TempDir()
	path, other := filepath.Join(dir, "new", "seal.key"), filepath.Join(dir, "other.key")
	if _, err := seal.Load(t.Context(), d, seal.Main, path); err != nil {
		t.Fatal(err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Error(info, err)
	}
	_, err := seal.Load(t.Context(), d, seal.Main, other)
	refused(t, err, "is missing")

	content, _ := os.ReadFile(path)
	for text, want := range map[string]string{
		"\uFEFF" + strings.ReplaceAll(string(content), "\n", " \r\n"): "",
		strings.Repeat("A", 43) + "=":                                 "not this database's seal key",
		"hunter2":                                                     "is not a seal key",
		"":                                                            "holds no seal key",
	} {
		if err := os.WriteFile(other, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := seal.Load(t.Context(), d, seal.Main, other); want != "" {
			refused(t, err, want)
		} else if err != nil {
			t.Error(err)
		}
	}
}

func TestChangeSealsOnlyItsOwnSecretsAnew(t *testing.T) {
	ctx, url, path := t.Context(), pgtest.URL(t), filepath.Join(t.TempDir(), "seal.key")
	d := pgtest.Open(t, url)
	old, err := seal.Load(ctx, d, seal.Main, path)
	if err != nil {
		t.Fatal(err)
	}
	foreign := seal.Generate().Seal("b", []byte("theirs"))
	if _, err := d.Exec(ctx, `CREATE TABLE "Odd name" (ours sealed, "their's" sealed)`); err != nil {
		t.Fatal(err)
	}
	if _, err := d.Exec(ctx, `INSERT INTO "Odd name" VALUES ($1, $2), (NULL, NULL)`, old.Seal("a", []byte("ours")), foreign); err != nil {
		t.Fatal(err)
	}
	changed, err := seal.Change(ctx, d, seal.Main, path)
	if err != nil || changed.Values != 2 { // ours, and the check
		t.Fatal(changed, err)
	}
	next, err := seal.Load(ctx, d, seal.Main, path)
	if err != nil {
		t.Fatal(err)
	}
	var ours, theirs []byte
	if err := d.QueryRow(ctx, `SELECT * FROM "Odd name" WHERE ours IS NOT NULL`).Scan(&ours, &theirs); err != nil {
		t.Fatal(err)
	}
	if got, err := next.Open("a", ours); string(got) != "ours" || !bytes.Equal(theirs, foreign) {
		t.Errorf("%q: %v", got, err)
	}
	_, err = next.Open("a", old.Seal("a", nil))
	refused(t, err, "another key")
	_, err = seal.Load(ctx, d, seal.Main, changed.OldFile)
	refused(t, err, "not this database's seal key")

	pgtest.Open(t, url)
	_, err = seal.Change(ctx, d, seal.Main, path)
	refused(t, err, "stop every node")
}
