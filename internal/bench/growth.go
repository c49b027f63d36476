package bench

import (
	"context"
	"slices"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

// Addition is what it cost to add members to a group of one size.
type Addition struct {
	// Times are from the request until it was answered and a subscriber had the patch.
	Times Samples
	// Patch is the size of the largest patch, in bytes.
	Patch int
}

// AddMember adds a user to a group of each size in turn, so many times.
func (l *Lab) AddMember(ctx context.Context, sizes []int, rounds int) ([]Addition, error) {
	largest := slices.Max(sizes)
	in, err := l.install(ctx, largest+rounds, func(user int) (groups []string) {
		for g, size := range sizes {
			if user < size {
				groups = append(groups, groupID(g))
			}
		}
		return groups
	})
	if err != nil {
		return nil, err
	}
	defer in.remove()
	audiences, results := make([]*audience, len(sizes)), make([]Addition, len(sizes))
	for g := range sizes {
		if audiences[g], err = in.gather(ctx, groupID(g), 1); err != nil {
			return nil, err
		}
	}
	return results, in.profiled(ctx, func() error {
		for round := range rounds {
			l.show("measuring", round, rounds)
			if err := rest(ctx); err != nil {
				return err
			}
			for turn := range sizes {
				g := (round + turn) % len(sizes) // the first after a rest is slower
				if err := audiences[g].add(ctx, userID(largest+round), &results[g]); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (a *audience) add(ctx context.Context, member string, result *Addition) error {
	began := time.Now()
	bodies, _, err := a.tell(ctx, func() error {
		_, err := apiclient.Put[apiclient.None](ctx, a.admin, apiclient.Path("groups", a.group, "members", member), api.MemberEdit{})
		return err
	})
	if err != nil {
		return err
	}
	result.Times = append(result.Times, time.Since(began))
	patch, err := patchWith(bodies[0], member)
	if err == nil {
		result.Patch = max(result.Patch, patch.Size())
	}
	return err
}
