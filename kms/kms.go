// Package kms is the Key Management Server of TS 33.180 §5.3. It holds a security
// domain's master secrets, publishes its certificate and those of its partners,
// and issues each identity's keys for a key period to the holder of a token.
//
// [New] makes the [Service]. It takes internal types and serves csc's own wiring.
// Other programs reach the KMS over HTTP; see package client. The cryptography is
// in the packages sakke, eccsi and mikey, which any program can use alone.
package kms

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/seal"
)

// Config sets up a [Service].
type Config struct {
	DB *db.DB
	// Seal protects the master secrets and the transport keys.
	Seal *seal.Key
	Log  *slog.Logger
	Now  func() time.Time

	// URI names the security domain. It, Period and Offset are fixed at the first start.
	URI            string
	Period, Offset time.Duration
	// PeriodsBack is how many past key periods may be asked for, and Ahead how
	// long before it starts the next one may.
	PeriodsBack uint64
	Ahead       time.Duration

	// URL is the interface as clients see it, without a final slash.
	URL string
	// Domain is that of the users' IDs.
	Domain string
	// Identities are those of this system's own servers.
	Identities []string

	// Authenticate returns the holder of a request's token, or [auth.Anonymous].
	Authenticate func(*http.Request) (*auth.Caller, error)
	Users        org.Users
}

// Service is the KMS on one node.
type Service struct {
	config Config

	certificates *db.Cache[*certificates]
	transport    *db.Cache[*transportKeys]
	held         *keyring.Held
	recorder     recorder
	processors   *semaphore.Weighted
	// opened is a key period up to which the master secrets are known to be final.
	opened atomic.Uint64
}

// New returns the KMS. On the first start it makes the master secrets.
func New(ctx context.Context, config Config) (*Service, error) {
	s := &Service{config: config, recorder: recorder{db: config.DB}, processors: semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0)))}
	if err := s.install(ctx); err != nil {
		return nil, err
	}
	s.certificates = db.NewCache(config.DB, db.CacheConfig[*certificates]{Name: keyring.Cache, Load: s.loadCertificates, MaxBytes: 1 << 20})
	s.transport = db.NewCache(config.DB, db.CacheConfig[*transportKeys]{Name: transportCache, Load: s.loadTransportKeys, MaxBytes: 8 << 20})
	s.held = keyring.NewHeld(s.issueToServer)
	// Secrets that cannot be opened should stop the start, not the first radio.
	all, err := s.load(ctx)
	if err == nil {
		_, err = all.masterAt(config.Now()).secrets()
	}
	if err != nil {
		return nil, fmt.Errorf("reading the KMS's master secrets: %w", err)
	}
	return s, nil
}

// Jobs returns the scheduled work.
func (s *Service) Jobs() []db.Job {
	return []db.Job{{Name: "forget the holders of old key sets", Every: time.Hour, Run: s.forgetHolders}}
}
