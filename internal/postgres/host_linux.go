package postgres

import (
	"bytes"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

const canBypass = true

func (h *host) confine(attr *syscall.SysProcAttr) {
	attr.Pdeathsig = syscall.SIGINT
	if h.bypass {
		attr.AmbientCaps = []uintptr{unix.CAP_DAC_OVERRIDE}
	}
}

// inspect says whether a process is a live PostgreSQL, and gives its command line.
func inspect(pid int) (processState, string) {
	line, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/cmdline")
	switch {
	case err != nil:
		return unknown, ""
	case bytes.Contains(line, []byte("postgres")):
		return running, string(line)
	}
	return notPostgres, "" // a zombie's is empty
}
