//go:build !unix

package postgres

import (
	"errors"
	"os"
	"os/exec"
)

var errUnsupported = errors.New("the embedded PostgreSQL needs a Unix system; name a database with --database-url")

// lockFile is the first step of a start, so nothing below it is ever reached.
func lockFile(string) (*os.File, error) { return nil, errUnsupported }

type host struct{ socketDir string }

func newHost(string, Installation, string) (*host, error) { return nil, errUnsupported }

func (*host) own(string) error { return errUnsupported }

func (*host) command(string, ...string) *exec.Cmd { return &exec.Cmd{Err: errUnsupported} }

func removeStaleLocks(...string) {}
