package throttle

import (
	"context"
	"errors"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

// ErrQueueFull means that so many are waiting that a newcomer would wait too long.
var ErrQueueFull = errors.New("too many requests are waiting")

// Queue admits a few at a time, in the order of their arrival.
type Queue struct {
	turns   *semaphore.Weighted
	present atomic.Int64
	most    int64
}

// NewQueue returns one that serves so many at once, and lets so many others wait.
func NewQueue(served, waiting int) *Queue {
	return &Queue{turns: semaphore.NewWeighted(int64(served)), most: int64(served + waiting)}
}

// Enter waits for a turn, which lasts until [Queue.Leave].
func (q *Queue) Enter(ctx context.Context) error {
	err := ErrQueueFull
	if q.present.Add(1) <= q.most {
		err = q.turns.Acquire(ctx, 1)
	}
	if err != nil {
		q.present.Add(-1)
	}
	return err
}

// Leave ends a turn.
func (q *Queue) Leave() {
	q.present.Add(-1)
	q.turns.Release(1)
}
