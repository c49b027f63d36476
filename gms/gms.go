// Package gms is the group management server (TS 24.481): group documents and
// their rights, group keys, temporary groups, and partner systems.
//
// A group is stored once, under global/byGroupID. Its constraints, its index and
// its keys are hooks of the document store, so every route gets them.
//
// [New] makes the [Service]. It takes internal types and serves csc's own wiring.
// Other programs reach the GMS over XCAP, SIP and REST; see package client.
package gms

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcx-csc/csc/gms/internal/groupdoc"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/auth"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/memo"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/seal"
	"github.com/mcx-csc/csc/internal/store"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/xcap"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	groupAUID      = "org.openmobilealliance.groups"
	keysAUID       = "org.3gpp.MCPTT-GKTP"
	groupMediaType = "application/vnd.oma.poc.groups+xml"
	byGroupID      = "byGroupID"
)

// Config sets up a [Service].
type Config struct {
	Store   *store.Store
	Seal    *seal.Key
	Users   org.Users
	Keyring keyring.Keyring
	Log     *slog.Logger
	Now     func() time.Time

	// FindUsers returns the users of these names, with nil where there is none.
	FindUsers func(ctx context.Context, usernames ...string) ([]*org.User, error)

	// Domain is that of the group IDs that we allocate.
	Domain string
	// OtherIDs are further domains, and "tel", that group IDs may have.
	OtherIDs []string
	// PSI is our SIP identity, and the group-creation-XUI.
	PSI string
	// Identity signs key messages, and receives those of partners.
	Identity string

	// KeyAge is when a key is replaced. A replaced key stays valid for KeyOverlap,
	// and is then sent as revoked for KeyRevocation. Zero turns each off.
	KeyAge, KeyOverlap, KeyRevocation time.Duration
	// KeyFormat holds for every member who has no other.
	KeyFormat api.KeyFormat

	// PartnerTLS is for connections to partners; nil trusts the system's authorities.
	PartnerTLS *tls.Config
	// PartnerTimeout bounds one request to a partner. Zero means five seconds.
	PartnerTimeout time.Duration
	// Insecure allows clear text to partners off loopback.
	Insecure bool
}

// Service is the GMS of one node.
type Service struct {
	config Config
	db     *db.DB
	store  *store.Store
	http   *http.Client

	homeOf      *db.Cache[xcap.Key] // by group ID
	groupAt     *db.Cache[string]   // by homeID
	homes       *db.Cache[[]xcap.Key]
	memberships *db.Cache[[]listing] // by member
	names       *db.Cache[*string]   // by group ID
	keys        *db.Cache[*keyState]
	formats     *db.Cache[map[string]api.KeyFormat]
	partners    *db.Cache[partners]

	models    *memo.Table[string, *groupdoc.Group]
	filtered  *memo.Table[filterKey, *filteredView]
	envelopes *memo.Table[envelopeKey, *mikey.Envelope]
	messages  *memo.Table[messageKey, *keyView]

	periods      periods
	agents       agents
	relays       relays
	leases       leases
	marksChanged atomic.Bool

	// life ends when Run does, and with it all that runs in the background.
	life       context.Context
	end        context.CancelFunc
	background sync.WaitGroup
}

// New returns the service, and registers its hooks with the store.
func New(config Config) (*Service, error) {
	if err := checkFormat(config.KeyFormat); err != nil {
		return nil, err
	}
	config.PartnerTimeout = cmp.Or(config.PartnerTimeout, 5*time.Second)
	s := &Service{
		config: config, db: config.Store.DB, store: config.Store, http: newPartnerClient(config),
		relays:    relays{all: map[onward]*relay{}, perUser: map[string]int{}, silent: map[string]bool{}},
		leases:    leases{holder: randomName()},
		models:    memo.New[string, *groupdoc.Group](192 << 20),
		filtered:  memo.New[filterKey, *filteredView](64 << 20),
		envelopes: memo.New[envelopeKey, *mikey.Envelope](64 << 20),
		messages:  memo.New[messageKey, *keyView](16 << 20),
	}
	s.life, s.end = context.WithCancel(context.Background())
	s.db.OnChange(func(topics []string) {
		if slices.Contains(topics, regroupingsTopic) {
			s.marksChanged.Store(true)
		}
	})
	s.setUpIndex()
	s.keys = db.NewCache(s.db, db.CacheConfig[*keyState]{Name: "group-keys", Load: s.loadKeys, MaxBytes: 16 << 20})
	s.formats = db.NewCache(s.db, db.CacheConfig[map[string]api.KeyFormat]{Name: "key-formats", Load: s.loadFormats})
	s.partners = db.NewCache(s.db, db.CacheConfig[partners]{Name: "partners",
		Load: func(ctx context.Context, _ string) (partners, error) { return loadPartners(ctx, s.db) }})
	s.store.Check(groupAUID, s.check)
	s.store.Follow(groupAUID, s.follow)
	return s, nil
}

// Usages returns the application usages: group documents, and their keys.
func (s *Service) Usages() []xcap.Usage[*auth.Caller] {
	return []xcap.Usage[*auth.Caller]{groupUsage{s}, keysUsage{s}}
}

// Jobs returns the scheduled work that one node does for all.
func (s *Service) Jobs() []db.Job {
	every := time.Minute
	for _, d := range []time.Duration{s.config.KeyAge, s.config.KeyOverlap, s.config.KeyRevocation} {
		if d > 0 {
			every = min(every, max(d/4, tick))
		}
	}
	return []db.Job{{Name: "age group keys", Every: every, Run: s.ageKeys}}
}

// tick is how often a node looks at the clock and at what it owes to partners.
const tick = 250 * time.Millisecond

// Run does each node's own background work until ctx ends.
func (s *Service) Run(ctx context.Context) {
	s.background.Go(func() { s.repeat(s.life, "watching key periods", s.turnPeriods) })
	s.background.Go(func() { s.repeat(s.life, "repeating requests to partners", s.repeatRequests) })
	s.background.Go(func() { s.repeat(s.life, "following partners' temporary groups", s.renewLeases) })
	<-ctx.Done()
	s.relays.mu.Lock() // no relay starts from here on
	s.end()
	s.relays.mu.Unlock()
	s.background.Wait()
	s.releaseLeases(ctx)
	s.agents.close()
	s.http.CloseIdleConnections()
}

func (s *Service) repeat(ctx context.Context, what string, work func(context.Context) error) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		if err := work(ctx); err != nil && ctx.Err() == nil && !db.Unavailable(err) {
			s.config.Log.Error(what+" failed", "error", err)
		}
	}
}

func groupKey(id string) xcap.Key { return xcap.Key{AUID: groupAUID, Dir: byGroupID, Name: id} }

// idIn returns the group ID in a key of the global tree, or "". The MCOP client
// asks for "byGroup".
func idIn(key xcap.Key) string {
	if key.XUI == "" && (key.Dir == byGroupID || key.Dir == "byGroup") && len(key.Name) <= groupdoc.MaxID {
		return key.Name
	}
	return ""
}

// model returns what a stored version of a group says, or nil for no document.
func (s *Service) model(id string, doc *xmltree.Document) *groupdoc.Group {
	if doc == nil {
		return nil
	}
	g := s.models.Get(id)
	if g == nil || g.Doc != doc {
		g = groupdoc.Read(doc)
		s.models.Put(strings.Clone(id), g, g.Size())
	}
	return g
}

// group returns a group of ours from the cache, or fails with [xcap.ErrNotFound].
func (s *Service) group(ctx context.Context, id string) (*groupdoc.Group, *xcap.View, error) {
	view, err := s.store.Get(ctx, groupKey(id))
	if err != nil {
		return nil, nil, err
	}
	return s.model(id, view.Doc), view, nil
}

// lock returns a group of ours, or nil, and holds it until tx ends.
func (s *Service) lock(ctx context.Context, tx *db.Tx, id string) (*groupdoc.Group, error) {
	view, err := s.store.Lock(ctx, tx, groupKey(id))
	if view == nil {
		return nil, err
	}
	return s.model(id, view.Doc), nil
}
