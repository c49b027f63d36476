package bench

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// audience is the first members of one group, each logged in as themselves and
// subscribed to the group's document and keys.
type audience struct {
	*installation
	group  string
	tokens []Tokens

	mu      sync.Mutex
	began   time.Time
	bodies  [][]byte // of this round, by member
	delays  Samples
	allTold chan struct{}
}

func (in *installation) gather(ctx context.Context, group string, members int) (a *audience, err error) {
	a = &audience{installation: in, group: group}
	if err := in.showMembers(ctx, group, true); err != nil {
		return nil, err
	}
	if a.tokens, err = in.logIn(ctx, members); err != nil {
		return nil, err
	}
	return a, in.stage(ctx, "subscribing", members, 64, func(ctx context.Context, i int) error {
		_, err := in.core.subscribe(ctx, gmsPSI, a.tokens[i].Access, groupEntries(group), func(body []byte) { a.hear(i, body) })
		return err
	})
}

func (a *audience) hear(member int, body []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.bodies == nil || a.bodies[member] != nil || body == nil {
		return
	}
	a.bodies[member], a.delays = body, append(a.delays, time.Since(a.began))
	if len(a.delays) == len(a.bodies) {
		close(a.allTold)
	}
}

// tell makes a change. It returns the body of each member's next NOTIFY, and how
// long after the request each was answered.
func (a *audience) tell(ctx context.Context, change func() error) ([][]byte, Samples, error) {
	count, allTold := len(a.tokens), make(chan struct{})
	a.mu.Lock()
	a.bodies, a.delays, a.allTold, a.began = make([][]byte, count), make(Samples, 0, count), allTold, time.Now()
	a.mu.Unlock()
	if err := change(); err != nil {
		return nil, nil, err
	}
	select {
	case <-allTold:
		return a.bodies, a.delays, nil
	case <-time.After(patience):
		return nil, nil, fmt.Errorf("some members of %s were never told of a change", a.group)
	case <-ctx.Done():
		return nil, nil, context.Cause(ctx)
	}
}

// rest waits until the next change is again notified at once.
func rest(ctx context.Context) error {
	return sleep(ctx, defaults.SIP.NotifyInterval+50*time.Millisecond)
}
