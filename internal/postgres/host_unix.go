//go:build unix

package postgres

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// host runs PostgreSQL's programs as a user whom they accept.
type host struct {
	programs  Installation
	socketDir string
	// account is set if we are root, whom PostgreSQL refuses.
	account *syscall.Credential
	// bypass is set if that account cannot enter the folders above the data.
	bypass bool
}

func newHost(dir string, programs Installation, lastSocketDir string) (h *host, err error) {
	h = &host{programs: programs}
	if os.Geteuid() == 0 {
		if h.account, err = unprivileged(); err != nil {
			return nil, err
		}
		// Our own folder may be opened for passing through; what is in it has its own modes.
		info, err := os.Stat(dir)
		if err == nil && info.Mode()&0o001 == 0 {
			err = os.Chmod(dir, info.Mode()|0o011)
		}
		if err != nil {
			return nil, err
		}
		if closed := closedAncestor(dir); closed != "" {
			if h.bypass = true; !canBypass {
				return nil, fmt.Errorf("PostgreSQL does not run as root, and no other user can enter %s: choose another --data-dir", closed)
			}
		}
	}
	if strings.HasPrefix(filepath.Base(lastSocketDir), socketPrefix) {
		_ = os.Remove(lastSocketDir) // what a killed csc left, if it is empty
	}
	// Not below dir: a socket's path has about 100 bytes at most.
	if h.socketDir, err = os.MkdirTemp("/tmp", socketPrefix); err != nil {
		return nil, err
	}
	return h, h.own(h.socketDir)
}

const socketPrefix = "csc-postgres-"

func unprivileged() (*syscall.Credential, error) {
	for _, name := range []string{"postgres", "_postgres", "nobody"} {
		if u, err := user.Lookup(name); err == nil {
			uid, uidErr := strconv.ParseUint(u.Uid, 10, 32)
			gid, gidErr := strconv.ParseUint(u.Gid, 10, 32)
			if uidErr == nil && gidErr == nil {
				return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
			}
		}
	}
	return nil, errors.New("PostgreSQL does not run as root, and there is no user postgres or nobody: run csc as an ordinary user")
}

// closedAncestor returns a folder above dir that other users cannot enter, or "".
func closedAncestor(dir string) string {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil && resolved != dir {
		if closed := closedAncestor(resolved); closed != "" {
			return closed
		}
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if info, err := os.Stat(dir); err == nil && info.Mode()&0o001 == 0 {
			return dir
		}
	}
	return ""
}

// own gives a tree to the account that the server runs as.
func (h *host) own(root string) error {
	if h.account == nil {
		return nil
	}
	if info, err := os.Stat(root); err != nil || info.Sys().(*syscall.Stat_t).Uid == h.account.Uid {
		return err
	}
	return filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return os.Lchown(path, int(h.account.Uid), int(h.account.Gid))
	})
}

func (h *host) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(h.programs.Dir, program), args...)
	cmd.Dir = "/"
	cmd.Env = []string{"LC_ALL=C", "PATH=" + os.Getenv("PATH")} // ours may hold passwords
	// A group of its own, so that Ctrl-C reaches us first and we stop it last.
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: h.account, Setpgid: true}
	h.confine(cmd.SysProcAttr)
	return cmd
}

func lockFile(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = f.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, ErrInUse
		}
		return nil, err
	}
	return f, nil
}

// removeStaleLocks deals with the lock files of a server whose csc was killed;
// we hold the folder's lock, so no other csc has one running. A server that is
// still there is told to stop. PostgreSQL takes a zombie, or another process
// that got the same ID, for a running server, so then the file is removed. Its
// own check for processes attached to the old shared memory does not need it.
func removeStaleLocks(paths ...string) {
	for _, path := range paths {
		pid, err := strconv.Atoi(firstLine(path))
		if err != nil || pid <= 1 {
			continue
		}
		switch state, dir := inspect(pid); {
		case state == running && strings.Contains(dir, filepath.Dir(paths[0])):
			_ = syscall.Kill(pid, syscall.SIGINT)
		case state == notPostgres:
			_ = os.Remove(path)
		}
	}
}

type processState int

const (
	unknown processState = iota
	running
	notPostgres
)
