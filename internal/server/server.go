// Package server joins the services into one node.
//
// [Start] opens the database and then sets up each service in turn. A service
// has one file here, with its flags, its set-up and its part of the sample
// organisation; it fills in the fields of [Server] that later ones build on.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/postgres"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/xcap"
)

// drainTimeout is how long a planned stop waits for work in progress.
const drainTimeout = 15 * time.Second

// Server is a running node.
type Server struct {
	// Config has its defaults filled in: PublicURL is set, and has no final slash.
	Config Config
	// HTTPAddr is where this machine reaches the node.
	HTTPAddr string
	// Passwords are those that this start made up. They are shown once, and never logged.
	Passwords []Password

	Log     *slog.Logger
	Metrics *prometheus.Registry
	DB      *db.DB
	Store   *store.Store
	// SealKey is nil on a node that is only a KMS.
	SealKey *seal.Key
	Root    *xcap.Root[*auth.Caller]
	API     *admin.API
	Limiter *auth.Limiter

	// The IdMS sets Verifier and Users, the KMS Keyring, and the GMS Groups.
	Verifier auth.Verifier
	Users    org.Users
	Keyring  keyring.Keyring
	Groups   org.Groups
	// Asserters judge, in turn, the identities that peers claim without a token.
	Asserters []auth.Asserter

	idmsParts
	kmsParts
	gmsParts
	cmsParts
	sipParts

	public  *url.URL
	tls     *tls.Config // nil without a certificate
	proxies auth.PeerList
	routes  []*route

	// The services add to these while they are set up.
	userHooks []org.UserHook
	jobs      []db.Job
	// workers run from when all is set up until their context ends.
	workers []func(context.Context)
	// drains run first at a planned stop, while all else still works.
	drains []func(context.Context)
	// closers run last, in reverse order, also if the start fails.
	closers []func()

	madeUpDemoPassword bool

	draining    atomic.Bool
	failed      chan error
	stopWorkers context.CancelFunc
	working     sync.WaitGroup
	closeOnce   sync.Once
}

// Password is one that the server made up.
type Password struct {
	// For is whose it is, such as "admin".
	For, Secret string
}

// Start runs a node until [Server.Close]. ctx bounds only the start.
func Start(ctx context.Context, config Config, log *slog.Logger) (*Server, error) {
	s := &Server{Config: config, Log: slog.New(requestIDs{log.Handler()}), failed: make(chan error, 1)}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stopWorkers = stop
	steps := []func(context.Context) error{s.prepare, s.listenHTTP, s.openStorage, s.setUpFrame, s.setUpIdMS, s.setUpKMS}
	if !config.kmsOnly() {
		steps = append(steps, s.setUpGMS, s.setUpCMS, s.setUpLists, s.setUpSIP, s.setUpAdministration, s.loadDemo)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			s.release()
			return nil, err
		}
	}
	for _, worker := range s.workers {
		s.working.Go(func() { worker(life) })
	}
	s.working.Go(func() { s.DB.RunJobs(life, s.jobs...) })
	return s, nil
}

func (s *Server) prepare(context.Context) (err error) {
	c := &s.Config
	if err := c.check(); err != nil {
		return err
	}
	c.limitMemory()
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Demo && c.DemoPassword == "" {
		c.DemoPassword, s.madeUpDemoPassword = NewPassword(), true
	}
	if c.Storage, err = c.Storage.WithDefaults(); err != nil {
		return err
	}
	if s.proxies, err = auth.ParsePeers(c.HTTPProxies); err != nil {
		return fmt.Errorf("--http-proxies: %w", err)
	}
	s.Metrics = newRegistry()
	s.Limiter = auth.NewLimiter(auth.Rates{User: c.RateLimit, Privileged: c.RateLimitPrivileged, Anonymous: c.RateLimitAnonymous}, time.Now)
	s.tls, err = c.tlsConfig(s.Log)
	return err
}

func (s *Server) openStorage(ctx context.Context) (err error) {
	c := &s.Config
	databaseURL := c.Storage.DatabaseURL
	if databaseURL == "" {
		embedded, err := postgres.Start(ctx, c.Storage.DataDir)
		if err != nil {
			return err
		}
		databaseURL = embedded.URL
		s.closers = append(s.closers, embedded.Stop)
		s.workers = append(s.workers, func(ctx context.Context) {
			select {
			case <-embedded.Exited():
				s.fail(errors.New("the embedded PostgreSQL has stopped; see postgres.log in " + c.Storage.DataDir))
			case <-ctx.Done():
			}
		})
	}
	if s.DB, err = db.Open(ctx, databaseURL, s.Log); err != nil {
		return err
	}
	s.closers = append(s.closers, s.DB.Close)
	s.jobs = s.DB.Jobs(c.HistoryRetention)
	s.Store = store.New(s.DB, store.Limits{MaxDocument: c.MaxBody, CacheBytes: c.CacheBytes})
	if !c.kmsOnly() {
		if s.SealKey, err = seal.Load(ctx, s.DB, seal.Main, c.Storage.SealKeyFile); err != nil {
			return err
		}
	}
	// IDs, keys and documents are all made from the domain.
	domain, _, err := db.Fact(ctx, s.DB, "domain", c.Domain)
	if err == nil && domain != c.Domain {
		return fmt.Errorf("this database belongs to the domain %s, not %s: start with --domain %[1]s", domain, c.Domain)
	}
	return err
}

// runUserHooks is the [org.UserHook] that runs those of all services.
func (s *Server) runUserHooks(ctx context.Context, tx *db.Tx, before, after *org.User) error {
	for _, hook := range s.userHooks {
		if err := hook(ctx, tx, before, after); err != nil {
			return err
		}
	}
	return nil
}

// Failed yields an error if the node can no longer serve and should be closed.
func (s *Server) Failed() <-chan error { return s.failed }

func (s *Server) fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}

// Close is a planned stop: /readyz fails, work in progress ends, dialogs are
// handed over, and everything is released.
func (s *Server) Close() {
	s.closeOnce.Do(func() {
		s.draining.Store(true)
		time.Sleep(s.Config.DrainDelay)
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		for _, drain := range slices.Backward(s.drains) {
			drain(ctx)
		}
		s.release()
	})
}

func (s *Server) release() {
	s.stopWorkers()
	s.working.Wait()
	for _, closer := range slices.Backward(s.closers) {
		closer()
	}
}
