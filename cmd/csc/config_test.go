package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func parseServe(t *testing.T, file string, args ...string) (*serveCommand, error) {
	path := filepath.Join(t.TempDir(), "csc.toml")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("CSC_CONFIG", path)
	parsed, err := newParser().Parse(append([]string{"serve"}, args...))
	if err != nil {
		return nil, err
	}
	return parsed.Selected().Target.Addr().Interface().(*serveCommand), nil
}

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	t.Setenv("CSC_DOMAIN", "environment")
	t.Setenv("CSC_HTTP", "environment")
	const file = "# Zürich\nhttp = 'file'\ndomain = 'file'\npublic_url = 'file'\ndemo = true\nmax-body = 7\nrate-limit = 0.5\n" +
		"drain-delay = '3s'\nhttp-proxies = ['a,b', 'c']\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(file)
	for _, saved := range []string{file, "\uFEFF" + strings.ReplaceAll(file, "\n", "\r\n"), utf16} {
		c, err := parseServe(t, saved, "--http", "flag")
		if err != nil {
			t.Fatal(err)
		}
		if c.HTTP != "flag" || c.Domain != "environment" || c.PublicURL != "file" || !c.Demo || c.MaxBody != 7 || c.RateLimit != 0.5 ||
			c.DrainDelay != 3*time.Second || !slices.Equal(c.HTTPProxies, []string{"a,b", "c"}) {
			t.Errorf("got %+v", c)
		}
	}
}

func TestABadConfigurationFileIsNamed(t *testing.T) {
	for file, want := range map[string]string{
		"htpp = 'x'":                    `csc.toml: unknown key "htpp"`,
		"\ndemo-password = hunter2":     "csc.toml: line 2",
		"[http]\nport = 1":              "not a table",
		"max-body = 'many'":             "--max-body",
		"data-dir = ''\ndata_dir = 'b'": "set twice",
	} {
		if _, err := parseServe(t, file); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
	}
}
