//go:build unix && !linux

package postgres

import (
	"os/exec"
	"strconv"
	"strings"
	"syscall"
)

const canBypass = false

// confine has nothing to tie the server's life to ours with; the next start
// stops a server that was left behind.
func (h *host) confine(*syscall.SysProcAttr) {}

// inspect says whether a process is a live PostgreSQL, and gives its command line.
func inspect(pid int) (processState, string) {
	line, err := exec.Command("ps", "-ww", "-o", "command=", "-p", strconv.Itoa(pid)).Output()
	switch {
	case err != nil:
		return unknown, ""
	case strings.Contains(string(line), "postgres"):
		return running, string(line)
	}
	return notPostgres, ""
}
