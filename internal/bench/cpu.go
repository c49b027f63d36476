package bench

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// CPU is processor time, in user and system mode together.
type CPU struct {
	// Database is zero on systems other than Linux.
	Server, Database, Load time.Duration
}

func (c CPU) since(before CPU) CPU {
	return CPU{c.Server - before.Server, c.Database - before.Database, c.Load - before.Load}
}

func (c CPU) plus(more CPU) CPU {
	return CPU{c.Server + more.Server, c.Database + more.Database, c.Load + more.Load}
}

// familyTime returns the processor time of a process and its children, living
// and ended, from the fields of proc_pid_stat(5).
func familyTime(pid string) (total time.Duration) {
	const tick = 10 * time.Millisecond // USER_HZ
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		stat, _ := os.ReadFile(file) // the process may have ended
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) < 15 || fields[1] != pid && file != "/proc/"+pid+"/stat" {
			continue
		}
		for _, field := range fields[11:15] {
			ticks, _ := strconv.Atoi(field)
			total += time.Duration(ticks) * tick
		}
	}
	return total
}
