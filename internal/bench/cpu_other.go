//go:build !linux && !darwin && !freebsd

package bench

import "time"

// ownUsage measures nothing on this system.
func ownUsage() (cpu time.Duration, peak int64) { return 0, 0 }

var started = time.Now()

// threadTime falls back on the clock.
func threadTime() time.Duration { return time.Since(started) }
