package server

import (
	"io/fs"
	"os"
	"path"
	"runtime/debug"
	"strconv"
	"strings"
)

// limitMemory has the collector work harder as the process nears its cap. Left
// alone it lets the heap grow to twice what is live, and knows of no cap.
func (c *Config) limitMemory() {
	limit := c.MaxMemory
	if limit == 0 && os.Getenv("GOMEMLIMIT") == "" {
		limit = cgroupMemory(os.DirFS("/"))
	}
	if limit > 0 {
		// The rest is for the program itself, and for what comes faster than it is collected.
		debug.SetMemoryLimit(limit / 4 * 3)
	}
}

// cgroupMemory returns the lowest cap of the process's control groups and those
// above them, or 0.
func cgroupMemory(root fs.FS) (lowest int64) {
	const unlimited = 1 << 60 // version 1 has no word for it
	groups, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		controllers, group, _ := strings.Cut(rest, ":")
		mount, file := "sys/fs/cgroup", "memory.max"
		if controllers == "memory" {
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		} else if controllers != "" {
			continue
		}
		for dir := path.Join(mount, group); strings.HasPrefix(dir, mount); dir = path.Dir(dir) {
			text, _ := fs.ReadFile(root, path.Join(dir, file))
			limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
			if err == nil && limit < unlimited && (lowest == 0 || limit < lowest) {
				lowest = limit
			}
		}
	}
	return lowest
}
