package postgres

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// MinVersion is the oldest major version that csc runs on.
const MinVersion = 13

// Installation is one set of PostgreSQL's server programs.
type Installation struct {
	Dir     string
	Version int
}

// Where Debian, Red Hat, SUSE, Alpine, Homebrew and Postgres.app put them.
var usualDirs = []string{
	"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/lib/postgresql*/bin", "/usr/libexec/postgresql*",
	"/usr/local/pgsql/bin", "/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin", "/Applications/Postgres.app/Contents/Versions/*/bin",
}

var versionPattern = regexp.MustCompile(`PostgreSQL\) (\d+)`)

func installations() []Installation {
	var dirs []string
	if path, err := exec.LookPath("initdb"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			dirs = append(dirs, filepath.Dir(path))
		}
	}
	if out, err := exec.Command("pg_config", "--bindir").Output(); err == nil {
		dirs = append(dirs, strings.TrimSpace(string(out)))
	}
	for _, pattern := range usualDirs {
		matches, _ := filepath.Glob(pattern)
		dirs = append(dirs, matches...)
	}
	var found []Installation
	for i, dir := range dirs {
		if slices.Index(dirs, dir) != i {
			continue
		}
		out, _ := exec.Command(filepath.Join(dir, "postgres"), "--version").Output()
		if match := versionPattern.FindSubmatch(out); match != nil {
			if version, _ := strconv.Atoi(string(match[1])); version >= MinVersion {
				found = append(found, Installation{dir, version})
			}
		}
	}
	return found
}

// ErrNotInstalled is wrapped by the error of [Find] if there is no PostgreSQL at all.
var ErrNotInstalled = errors.New("PostgreSQL is not installed")

// Find returns the installation of a major version, or with 0 the newest.
func Find(version int) (Installation, error) { return choose(installations(), version) }

func choose(found []Installation, version int) (Installation, error) {
	if len(found) == 0 {
		return Installation{}, fmt.Errorf("%w (version %d or later). Install it with\n\n    %s\n\nor name a database with --database-url",
			ErrNotInstalled, MinVersion, installCommand())
	}
	newest := slices.MaxFunc(found, func(a, b Installation) int { return a.Version - b.Version })
	if version == 0 {
		return newest, nil
	}
	if i := slices.IndexFunc(found, func(in Installation) bool { return in.Version == version }); i >= 0 {
		return found[i], nil
	}
	return Installation{}, fmt.Errorf("the data was written by PostgreSQL %d, but %d is installed: install PostgreSQL %[1]d again "+
		"(then csc backup and csc restore can move the data to a newer version)", version, newest.Version)
}

func installCommand() string {
	if runtime.GOOS == "darwin" {
		return "brew install postgresql@17"
	}
	if _, err := os.Stat("/etc/redhat-release"); err == nil {
		return "sudo dnf install postgresql-server"
	}
	return "sudo apt-get install postgresql"
}
