// Package idms is the Identity Management Server of 3GPP TS 24.482 and
// TS 33.180 annex B: the accounts, the OAuth clients, and an OpenID Connect
// provider whose tokens the other services accept.
//
// [New] returns the [Service]. Its [Service.Handler] is the provider,
// [Service.Verify] checks a token, and [Service.SaveAccounts] is the one way in
// which an account is made or changed.
//
// Every token that we issue names a log-in, a row in the database. Tokens are
// checked against cached log-ins and accounts, so deleting the row or disabling
// the account stops them at once on all nodes.
//
// New takes internal types and serves csc's own wiring. Other programs reach the
// IdMS over HTTP; see package client.
package idms

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcx-csc/csc/idms/internal/password"
	"github.com/mcx-csc/csc/idms/internal/throttle"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/seal"
)

const (
	requestLifetime       = 15 * time.Minute
	codeLifetime          = time.Minute
	securityTokenLifetime = 10 * time.Minute
	// leeway is how long a token outlives its "exp" (TS 33.180 B.2.1.2).
	leeway = 30 * time.Second

	cacheBytes        = 64 << 20
	maxVerifiedTokens = 200_000
	maxKnownSecrets   = 1024
)

// Config describes a [Service]. Zero numbers choose the defaults.
type Config struct {
	DB   *db.DB
	Seal *seal.Key
	Log  *slog.Logger
	Now  func() time.Time

	// PublicURL is the server's base, to which the issuer adds "/idms".
	PublicURL string
	// Domain is the domain of the default MC service IDs.
	Domain string
	// ReservedIDs are the identities of our own servers, which no user may take.
	ReservedIDs []string
	// Proxies are the reverse proxies whose X-Forwarded-For is believed.
	Proxies auth.PeerList
	// OnUserChange runs in the transaction of every change to an account.
	OnUserChange org.UserHook
	// KeysExpire returns when the identity keys handed out up to a time stop being of use.
	KeysExpire func(ctx context.Context, at time.Time) time.Time

	// TokenLifetime is that of access and ID tokens, and LoginLifetime how long a
	// log-in lasts without a refresh.
	TokenLifetime, LoginLifetime time.Duration
	// The cost of a password hash, and how many are computed at once.
	HashMemoryKiB, HashPasses uint32
	ConcurrentHashes          int
}

// Service is the IdMS on one node.
type Service struct {
	config Config
	db     *db.DB
	now    func() time.Time
	issuer string
	// path is the issuer's path as clients see it.
	path string

	hasher    *password.Hasher
	throttle  *throttle.Throttle
	outbound  *http.Client
	requests  *requestLimiter
	refreshes *throttle.Queue

	bySubject, byID *db.Cache[*Account]
	clients         *db.Cache[*client]
	logins          *db.Cache[loginState]
	keys            *db.Cache[signingKeys]
	issuers         *db.Cache[issuers]

	// verified holds the tokens whose signature has been checked, and
	// knownSecrets the client secrets whose hash has been.
	verified     *lru.Cache[[sha256.Size]byte, *verifiedToken]
	knownSecrets *lru.Cache[[sha256.Size]byte, struct{}]
	salt         string
}

// New returns a Service. It does not touch the database; see [Service.Install].
func New(config Config) (*Service, error) {
	config.PublicURL = strings.TrimRight(config.PublicURL, "/")
	base, err := url.Parse(config.PublicURL)
	if err != nil {
		return nil, fmt.Errorf("the public URL: %w", err)
	}
	config.TokenLifetime = cmp.Or(config.TokenLifetime, time.Hour)
	config.LoginLifetime = max(cmp.Or(config.LoginLifetime, 30*24*time.Hour), config.TokenLifetime+leeway)
	config.Log = cmp.Or(config.Log, slog.Default())
	if config.Now == nil {
		config.Now = time.Now
	}
	s := &Service{
		config: config, db: config.DB, now: config.Now,
		issuer: config.PublicURL + "/idms", path: base.EscapedPath() + "/idms",
		hasher:    password.NewHasher(password.Cost{MemoryKiB: config.HashMemoryKiB, Passes: config.HashPasses}, config.ConcurrentHashes),
		throttle:  throttle.New(config.DB, config.Now),
		outbound:  newOutboundClient(),
		salt:      rand.Text(),
		refreshes: newRefreshQueue(),
	}
	if s.requests, err = newRequestLimiter(); err != nil {
		return nil, err
	}
	if s.verified, err = lru.New[[sha256.Size]byte, *verifiedToken](maxVerifiedTokens); err != nil {
		return nil, err
	}
	if s.knownSecrets, err = lru.New[[sha256.Size]byte, struct{}](maxKnownSecrets); err != nil {
		return nil, err
	}
	accountSize := func(*Account) int { return 400 }
	s.bySubject = db.NewCache(s.db, db.CacheConfig[*Account]{Name: "user", Load: s.loadBySubject, MaxBytes: 2 * cacheBytes, Size: accountSize})
	s.byID = db.NewCache(s.db, db.CacheConfig[*Account]{Name: "user-id", Load: s.loadByID, MaxBytes: 2 * cacheBytes, Size: accountSize})
	s.clients = db.NewCache(s.db, db.CacheConfig[*client]{Name: "client", Load: s.loadClient, MaxBytes: 1 << 20})
	s.logins = db.NewCache(s.db, db.CacheConfig[loginState]{Name: "login", Load: s.loadLogin, MaxBytes: cacheBytes})
	s.keys = db.NewCache(s.db, db.CacheConfig[signingKeys]{Name: "signing-keys", Load: s.loadKeys})
	s.issuers = db.NewCache(s.db, db.CacheConfig[issuers]{Name: "issuers", Load: s.loadIssuers})
	return s, nil
}

// Jobs returns the scheduled work.
func (s *Service) Jobs() []db.Job {
	return []db.Job{{Name: "drop expired log-ins", Every: time.Minute, Run: s.dropExpired}}
}

func (s *Service) dropExpired(ctx context.Context) error {
	if err := s.throttle.DropEmpty(ctx); err != nil {
		return err
	}
	return s.db.Write(ctx, db.System, func(tx *db.Tx) error {
		now := s.now()
		tx.Queue(`DELETE FROM login_requests WHERE expires < $1`, now)
		tx.Queue(`DELETE FROM spent_assertions WHERE expires < $1`, now)
		if _, err := s.revoke(ctx, tx, `expires < $1`, now); err != nil {
			return err
		}
		return s.dropRetiredKeys(ctx, tx)
	})
}

func digest(secret string) []byte {
	sum := sha256.Sum256([]byte(secret))
	return sum[:]
}
