// Package throttle slows the guessing of passwords without locking their owners out.
//
// Wrong passwords fill three leaky buckets, which all nodes share: one for the
// account, one for the source address, and one for the pair. Only the pair's
// bucket ever refuses an attempt outright, so a stranger cannot shut out
// somebody at another address, and one radio cannot shut out the others behind
// its NAT. When an account's or a source's bucket is full, its attempts go
// through a lane, one at a time, and each wrong one holds the lane for a while.
// Right passwords hold up nobody. Nothing here knows which accounts exist.
package throttle

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/mcx-csc/csc/internal/db"
)

// rule is the shape of one kind of bucket.
type rule struct {
	size int           // wrong passwords that fill it
	leak time.Duration // the time in which one drains away
	hold time.Duration // how long a wrong password holds its lane once it is full
}

var (
	pairRule    = rule{size: 5, leak: time.Minute}
	accountRule = rule{size: 20, leak: time.Minute, hold: time.Second}
	sourceRule  = rule{size: 50, leak: 5 * time.Second, hold: 250 * time.Millisecond}
)

// A pair waits a second after the wrong password that fills its bucket, and
// twice as long after each further one, up to maxBlock.
const maxBlock = 30 * time.Second

// Error is the refusal of an attempt.
type Error struct{ RetryAfter time.Duration }

// Seconds is the wait as a Retry-After header gives it.
func (e *Error) Seconds() int { return int(math.Ceil(e.RetryAfter.Seconds())) }

func (e *Error) Error() string {
	return fmt.Sprintf("too many wrong attempts; try again in %d s", e.Seconds())
}

// Throttle judges attempts.
type Throttle struct {
	db    *db.DB
	now   func() time.Time
	lanes lanes
}

// New returns a Throttle that keeps its counts in d.
func New(d *db.DB, now func() time.Time) *Throttle { return &Throttle{db: d, now: now} }

// Attempt is one try at a password.
type Attempt struct {
	Account string
	// Source is from [Source].
	Source string
	// Familiar is set if the account has logged in from this source. It then
	// need not queue behind a guesser.
	Familiar bool
	// Secret hides the account's name in the database. All nodes use the same.
	Secret []byte
}

// Source names the origin of an attempt. An IPv6 subscriber has a whole /64.
func Source(addr netip.Addr) string {
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return addr.String()
}

type bucket struct {
	rule
	key    []byte
	level  int
	latest time.Time
}

func (a Attempt) bucket(r rule, account, source string) *bucket {
	mac := hmac.New(sha256.New, a.Secret)
	mac.Write([]byte(source + " " + account))
	return &bucket{rule: r, key: mac.Sum(nil)[:16]}
}

// Try calls check unless the attempt must wait, and counts a wrong password.
// It returns an [*Error] if the sender should wait before the next attempt.
func (t *Throttle) Try(ctx context.Context, a Attempt, check func() (bool, error)) (right bool, err error) {
	pair := a.bucket(pairRule, "="+a.Account, a.Source)
	account := a.bucket(accountRule, "="+a.Account, "")
	source := a.bucket(sourceRule, "", a.Source)

	// A pair's attempts take turns, or a burst of them would all find the bucket empty.
	leave, err := t.lanes.enter(ctx, pair.key)
	if err != nil {
		return false, err
	}
	defer leave()
	if err := t.read(ctx, pair, account, source); err != nil {
		return false, err
	}
	if over := pair.level - pair.size; over >= 0 {
		if wait := pair.latest.Add(min(time.Second<<over, maxBlock)).Sub(t.now()); wait > 0 {
			return false, &Error{RetryAfter: wait}
		}
	}

	var slowed, checked bool
	for _, b := range []*bucket{source, account} {
		if b.level < b.size {
			continue
		}
		if slowed = true; a.Familiar {
			continue
		}
		leave, err := t.lanes.enter(ctx, b.key)
		if err != nil {
			return false, err
		}
		defer func() {
			if checked && !right {
				time.AfterFunc(b.hold, leave)
			} else {
				leave()
			}
		}()
	}

	if right, err = check(); err != nil {
		return false, err
	}
	checked = true
	// A sender who hangs up is counted all the same.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), maxQueueTime)
	defer cancel()
	switch {
	case !right:
		if err = t.fill(ctx, pair, account, source); err == nil && slowed {
			err = &Error{RetryAfter: time.Second}
		}
	case pair.level > 0:
		_, err = t.db.Exec(ctx, `DELETE FROM guesses WHERE key = $1`, pair.key)
	}
	return right && err == nil, err
}

func (t *Throttle) read(ctx context.Context, buckets ...*bucket) error {
	var keys [][]byte
	for _, b := range buckets {
		keys = append(keys, b.key)
	}
	now := t.now()
	rows, err := t.db.Query(ctx, `SELECT n, latest, empty_at
		FROM unnest($1::bytea[]) WITH ORDINALITY AS k (key, n) JOIN guesses USING (key) WHERE empty_at > $2`, keys, now)
	if err != nil {
		return err
	}
	var n int
	var latest, emptyAt time.Time
	_, err = pgx.ForEachRow(rows, []any{&n, &latest, &emptyAt}, func() error {
		b := buckets[n-1]
		b.latest, b.level = latest, int((emptyAt.Sub(now)+b.leak-1)/b.leak)
		return nil
	})
	return err
}

// fill adds one to each bucket. None holds more than twice its size, so an
// attack is forgotten soon after it ends.
func (t *Throttle) fill(ctx context.Context, buckets ...*bucket) error {
	return t.db.Write(ctx, db.System, func(tx *db.Tx) error {
		for _, b := range buckets {
			tx.Queue(`INSERT INTO guesses AS g VALUES ($1, $2, $2::timestamptz + $3::interval) ON CONFLICT (key)
				DO UPDATE SET latest = $2, empty_at = least(greatest(g.empty_at, $2) + $3, $2 + $4::interval)`,
				b.key, t.now(), b.leak, b.leak*time.Duration(2*b.size))
		}
		return nil
	})
}

// DropEmpty forgets the buckets that have drained.
func (t *Throttle) DropEmpty(ctx context.Context) error {
	_, err := t.db.Exec(ctx, `DELETE FROM guesses WHERE empty_at < $1`, t.now())
	return err
}
