package auth

import (
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/mcx-csc/csc/internal/org"
)

const (
	// burst is for how long a caller may save up unused requests.
	burst = 10 * time.Second
	// maxLimited is how many callers are remembered. One who is forgotten has
	// been quiet for longer than all of those.
	maxLimited = 50_000
)

// Rates are requests a second on one node. Zero means no limit.
type Rates struct {
	// User holds for each user or client, and Privileged instead for those with
	// the role admin or server, and for partner systems.
	User, Privileged float64
	// Anonymous holds for each source address, which a whole fleet may share.
	Anonymous float64
}

// Limiter bounds the rate of each caller's requests. A nil Limiter allows all.
type Limiter struct {
	rates   Rates
	now     func() time.Time
	buckets *lru.Cache[limited, *rate.Limiter]
}

type limited struct {
	issuer, subject string
	source          netip.Prefix
	privileged      bool
}

// NewLimiter returns a limiter that has seen no request.
func NewLimiter(rates Rates, now func() time.Time) *Limiter {
	buckets, _ := lru.New[limited, *rate.Limiter](maxLimited) // only a size below 1 fails
	return &Limiter{rates: rates, now: now, buckets: buckets}
}

// Wait counts one request. It returns zero if the request may go ahead, or else
// after how long the next one may.
func (l *Limiter) Wait(caller *Caller, source netip.Addr) time.Duration {
	if l == nil {
		return 0
	}
	who, perSecond := limited{issuer: caller.Issuer, subject: caller.Subject}, l.rates.User
	switch {
	case caller.IsAnonymous():
		// An IPv6 host has a whole /64 to choose from.
		who.source, _ = source.Prefix(min(source.BitLen(), 64))
		perSecond = l.rates.Anonymous
	case caller.HasRole(org.Admin) || caller.HasRole(org.Server) || caller.Partner != "":
		who.privileged, perSecond = true, l.rates.Privileged
	}
	if perSecond <= 0 {
		return 0
	}
	bucket, known := l.buckets.Get(who)
	if !known {
		bucket = rate.NewLimiter(rate.Limit(perSecond), max(1, int(perSecond*burst.Seconds())))
		if earlier, raced, _ := l.buckets.PeekOrAdd(who, bucket); raced {
			bucket = earlier
		}
	}
	if bucket.AllowN(l.now(), 1) {
		return 0
	}
	return max(time.Second, time.Duration(float64(time.Second)/perSecond))
}
