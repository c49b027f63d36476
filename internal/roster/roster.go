// Package roster imports users and their memberships from a spreadsheet, and exports them.
//
// An import reads the file, compares it with what is stored, and hashes the
// passwords, all without a lock. Then one transaction compares again the rows
// that change something, and applies them. A dry run is the same transaction
// rolled back, so it is refused for whatever the import would be.
package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/mcx-csc/csc/cms"
	"github.com/mcx-csc/csc/gms"
	"github.com/mcx-csc/csc/idms"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

// maxRunning bounds the imports and exports that a node holds in memory. Others wait.
const maxRunning = 2

// Config sets up a [Service].
type Config struct {
	DB     *db.DB
	IdMS   *idms.Service
	GMS    *gms.Service
	CMS    *cms.Service
	Domain string
	// Hashes is how many passwords the IdMS hashes at once; 0 is half the processors.
	Hashes int
}

// Service imports and exports.
type Service struct {
	config  Config
	running *semaphore.Weighted
}

// New returns a Service.
func New(config Config) *Service {
	config.Hashes = cmp.Or(config.Hashes, max(1, runtime.GOMAXPROCS(0)/2))
	return &Service{config: config, running: semaphore.NewWeighted(maxRunning)}
}

// Options steer an import.
type Options struct {
	DryRun bool
	// RemoveMemberships takes the file's users out of the groups that it does not name for them.
	RemoveMemberships bool
	Absent            api.Absent
	// Encoding and Sheet are as in [sheet.Options].
	Encoding, Sheet string
	// MaxChanges bounds the report's list of changes.
	MaxChanges int
	// Progress, if set, is called by one goroutine at a time, and must not block.
	Progress func(api.ImportProgress)
}

func (o Options) removesUsers() bool {
	return o.Absent == api.AbsentDisable || o.Absent == api.AbsentDelete
}

func (o Options) tell(stage string, done, total int) {
	if o.Progress != nil {
		o.Progress(api.ImportProgress{Stage: stage, Done: done, Total: total})
	}
}

// Import applies a file whole or not at all. A fault in the file is an
// [*api.Problem] that lists every wrong cell.
func (s *Service) Import(ctx context.Context, by db.Actor, content []byte, options Options) (*api.ImportReport, error) {
	if err := s.running.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.running.Release(1)
	f, pending, err := s.prepare(ctx, content, options)
	if err != nil {
		return nil, err
	}
	var report *api.ImportReport
	if by.Route = db.RouteImport; options.DryRun {
		ctx = db.DryRun(ctx)
	}
	err = s.config.DB.Write(ctx, by, func(tx *db.Tx) error {
		// Two imports at once could each create a group of the same name.
		tx.Queue(`SELECT pg_advisory_xact_lock(hashtext('csc import'))`)
		p := &plan{Service: s, file: f, options: options}
		accounts, err := s.config.IdMS.LockAccounts(ctx, tx, usernames(pending)...)
		if err == nil {
			err = p.compare(ctx, tx, pending, accounts)
		}
		if err == nil {
			err = p.apply(ctx, tx)
		}
		if err != nil {
			return err
		}
		report = p.report()
		options.tell("committing", 0, 0)
		return nil
	})
	if err != nil && !errors.Is(err, db.ErrDryRun) {
		return nil, err
	}
	return report, nil
}

// prepare does the work that needs no lock, and returns the entries that may change something.
func (s *Service) prepare(ctx context.Context, content []byte, options Options) (f *file, pending []*entry, err error) {
	options.tell("reading", 0, 0)
	p := &plan{Service: s, options: options}
	if f = readFile(content, options, &p.faults); f == nil {
		return nil, nil, p.faults.err(columns{})
	}
	if options.RemoveMemberships && f.index(fieldGroups) < 0 {
		p.faults.add(0, wholeRow, "there is no column named groups, so every user would leave every group; add one, or do not ask to remove memberships")
	}
	if options.removesUsers() && f.report.Rows == 0 {
		p.faults.add(0, wholeRow, "there is no row below the header, so the import would %s every user", options.Absent)
	}
	options.tell("checking", 0, 0)
	p.file = f
	accounts, err := s.config.IdMS.Accounts(ctx, s.config.DB, usernames(f.entries)...)
	if err == nil {
		err = p.compare(ctx, s.config.DB, f.entries, accounts)
	}
	if err == nil {
		err = p.hashPasswords(ctx)
	}
	for _, u := range p.users {
		if u.password != "" || u.differs() {
			pending = append(pending, u.entry)
		}
	}
	return f, pending, err
}

func usernames(entries []*entry) []string {
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.username
	}
	return names
}

// hashPasswords keeps the hash of a password that is the same as before, so that
// a repeated import logs nobody out. It takes no more turns than the IdMS has,
// and so delays a radio's log-in by one hash at most.
func (p *plan) hashPasswords(ctx context.Context) error {
	users := slices.DeleteFunc(slices.Clone(p.users), func(u *user) bool {
		return u.password == "" || p.options.DryRun && !u.account.HasPassword()
	})
	var mu sync.Mutex
	done := 0
	work, ctx := errgroup.WithContext(ctx)
	work.SetLimit(p.config.Hashes)
	for _, u := range users {
		work.Go(func() error {
			err := error(refusal.Busy)
			for errors.Is(err, refusal.Busy) && ctx.Err() == nil { // it has waited its turn already
				err = p.config.IdMS.SetPassword(ctx, u.account, u.password)
			}
			if err != nil {
				return fmt.Errorf("hashing the password in row %d: %w", u.row, err)
			}
			u.hashed = u.account
			mu.Lock()
			defer mu.Unlock()
			done++
			p.options.tell("passwords", done, len(users))
			return nil
		})
	}
	return work.Wait()
}
