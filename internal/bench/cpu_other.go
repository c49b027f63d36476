//go:build !unix

package bench

import "time"

// ownUsage is never reached, since the private PostgreSQL needs Unix.
func ownUsage() (cpu time.Duration, peak int64) { return 0, 0 }
