package throttle

import (
	"context"
	"sync"
	"time"
)

// The attempts that may queue for one lane and for all of them, and for how
// long. The rest are refused, so that guessers cannot take up the whole server.
const (
	maxQueue     = 500
	maxQueued    = 1500
	maxQueueTime = 20 * time.Second
)

// lanes lets one holder at a time through for each key, on this node.
type lanes struct {
	mu     sync.Mutex
	byKey  map[string]*lane
	queued int
}

type lane struct {
	turn  chan struct{}
	users int
}

func (ls *lanes) enter(ctx context.Context, key []byte) (leave func(), err error) {
	ls.mu.Lock()
	l := ls.byKey[string(key)]
	if l == nil {
		if ls.byKey == nil {
			ls.byKey = map[string]*lane{}
		}
		l = &lane{turn: make(chan struct{}, 1)}
		ls.byKey[string(key)] = l
	}
	l.users++
	queues := l.users > 1
	if queues {
		ls.queued++
	}
	full := queues && (l.users > maxQueue || ls.queued > maxQueued)
	ls.mu.Unlock()

	forget := func() {
		ls.mu.Lock()
		defer ls.mu.Unlock()
		if queues {
			ls.queued--
		}
		if l.users--; l.users == 0 {
			delete(ls.byKey, string(key))
		}
	}
	err = &Error{RetryAfter: 5 * time.Second}
	if !full {
		select {
		case l.turn <- struct{}{}:
			return func() { <-l.turn; forget() }, nil
		case <-time.After(maxQueueTime):
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	forget()
	return nil, err
}
