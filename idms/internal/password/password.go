// Package password hashes passwords with argon2id (RFC 9106), a bounded number at a time.
package password

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

const (
	saltSize = 16
	hashSize = 32
	// The hashes that may wait for a turn, and for how long.
	maxWaiting = 1000
	maxWait    = 20 * time.Second
)

// ErrBusy means that too many passwords are waiting to be hashed.
var ErrBusy = errors.New("too many passwords are being checked")

// Cost is the work that one hash takes.
type Cost struct{ MemoryKiB, Passes uint32 }

// DefaultCost is OWASP's first choice for one lane.
var DefaultCost = Cost{MemoryKiB: 19 << 10, Passes: 2}

// Hasher makes and checks hashes in the PHC string format.
type Hasher struct {
	cost    Cost
	slots   chan struct{}
	waiting atomic.Int32
}

// NewHasher returns a Hasher that runs at most concurrent hashes at once. Zero
// values choose [DefaultCost] and half the processors, which leaves the other
// half to documents and notifications in a log-in storm.
func NewHasher(cost Cost, concurrent int) *Hasher {
	if cost.MemoryKiB == 0 {
		cost.MemoryKiB = DefaultCost.MemoryKiB
	}
	if cost.Passes == 0 {
		cost.Passes = DefaultCost.Passes
	}
	if concurrent <= 0 {
		concurrent = max(1, runtime.GOMAXPROCS(0)/2)
	}
	return &Hasher{cost: cost, slots: make(chan struct{}, concurrent)}
}

// Hash returns a new hash of password.
func (h *Hasher) Hash(ctx context.Context, password string) (string, error) {
	salt := make([]byte, saltSize)
	rand.Read(salt)
	sum, err := h.derive(ctx, password, salt, h.cost)
	if err != nil {
		return "", err
	}
	return h.cost.prefix() + encoding.EncodeToString(salt) + "$" + encoding.EncodeToString(sum), nil
}

// Matches reports whether hash was made from password. An empty hash matches
// nothing, and takes as long to say so as any other.
func (h *Hasher) Matches(ctx context.Context, hash, password string) (bool, error) {
	cost, salt, want := h.cost, make([]byte, saltSize), []byte(nil)
	if hash != "" {
		var err error
		if cost, salt, want, err = parse(hash); err != nil {
			return false, err
		}
	}
	got, err := h.derive(ctx, password, salt, cost)
	return err == nil && subtle.ConstantTimeCompare(got, want) == 1, err
}

// Outdated reports whether hash was made at another cost than the present one.
func (h *Hasher) Outdated(hash string) bool { return !strings.HasPrefix(hash, h.cost.prefix()) }

func (h *Hasher) derive(ctx context.Context, password string, salt []byte, cost Cost) ([]byte, error) {
	defer h.waiting.Add(-1)
	if h.waiting.Add(1) > maxWaiting {
		return nil, ErrBusy
	}
	select {
	case h.slots <- struct{}{}:
		defer func() { <-h.slots }()
	case <-time.After(maxWait):
		return nil, ErrBusy
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	// Keyboards differ in how they encode an accent (RFC 8265 §4.2.2).
	return argon2.IDKey([]byte(norm.NFC.String(password)), salt, cost.Passes, cost.MemoryKiB, 1, hashSize), nil
}

const costFormat = "m=%d,t=%d,p=1"

var encoding = base64.RawStdEncoding

func (c Cost) prefix() string {
	return fmt.Sprintf("$argon2id$v=19$"+costFormat+"$", c.MemoryKiB, c.Passes)
}

func parse(hash string) (cost Cost, salt, sum []byte, err error) {
	if parts := strings.Split(hash, "$"); len(parts) == 6 {
		_, badCost := fmt.Sscanf(parts[3], costFormat, &cost.MemoryKiB, &cost.Passes)
		salt, badSalt := encoding.DecodeString(parts[4])
		sum, badSum := encoding.DecodeString(parts[5])
		if errors.Join(badCost, badSalt, badSum) == nil && cost.Passes > 0 && strings.HasPrefix(hash, cost.prefix()) {
			return cost, salt, sum, nil
		}
	}
	return Cost{}, nil, nil, errors.New("a stored password hash is damaged")
}
