// Package testenv finds what tests need from outside the repository: the
// reference material in ../shared, and other projects' programs. A test that
// lacks one is skipped with the reason, except under CI=true, where it fails.
package testenv

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

// Missing ends a test that cannot run here.
func Missing(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// The package's folder, taken before any test changes the working directory.
var startDir, _ = os.Getwd()

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("no go.mod above %q", startDir)
	return ""
}

// Shared returns the path of a file or folder of the reference material, such
// as "reference/vectors/sakke.json".
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(t, "needs ../shared/"+name+", which may not be redistributed")
	}
	return path
}

// ReadShared returns the content of a file of the reference material.
func ReadShared(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(Shared(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Program returns the path of an installed program.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, "needs "+name+", which is not installed")
	return ""
}

// Valid fails the test unless xmllint finds doc valid under one of the
// standards bodies' schemas, such as "gms/group.xsd".
func Valid(t testing.TB, schema string, doc []byte) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "doc.xml")
	if err := os.WriteFile(file, doc, 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(Program(t, "xmllint"), "--nonet", "--noout", "--nowarning",
		"--schema", Shared(t, "reference/xsd/"+schema), file)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("not valid under %s: %s\n%s", schema, out, doc)
	}
}

var seed = sync.OnceValue(func() error {
	if flag.Lookup("rapid.seed").Value.String() != "0" {
		return nil
	}
	return flag.Set("rapid.seed", "20260101")
})

// Check runs a property test from a fixed seed; -rapid.seed chooses another.
func Check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if err := seed(); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, property)
}
