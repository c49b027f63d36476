package bench

import "context"

// Held is the server's memory with so many subscriptions.
type Held struct {
	Subscriptions int
	// Bytes is by how much its live heap and stacks have grown, caches included.
	Bytes int64
}

// Idle gives each user a radio, with its two subscriptions, and does that so many
// times. It returns the server's memory after each.
func (l *Lab) Idle(ctx context.Context, fleet Fleet, radiosEach int) (steps []Held, err error) {
	in, err := l.install(ctx, fleet.Radios, fleet.groupsOf)
	if err != nil {
		return nil, err
	}
	defer in.remove()
	tokens, err := in.logIn(ctx, fleet.Radios)
	if err != nil {
		return nil, err
	}
	if err := in.start(ctx); err != nil { // without what the import left in the caches
		return nil, err
	}
	empty, err := call[int64](ctx, in, "Live", "")
	if err != nil {
		return nil, err
	}
	for step := range radiosEach {
		if err := l.stage(ctx, "subscribing", fleet.Radios, 128, func(ctx context.Context, i int) error {
			_, err := in.core.subscribe(ctx, cmsPSI, tokens[i].Access, configurationEntries(userID(i), deviceID(step*fleet.Radios+i)), nil)
			if err == nil {
				_, err = in.core.subscribe(ctx, gmsPSI, tokens[i].Access, groupEntries(fleet.groupsOf(i)...), nil)
			}
			return err
		}); err != nil {
			return nil, err
		}
		count := 2 * fleet.Radios * (step + 1)
		if err := in.settle(ctx, count); err != nil {
			return nil, err
		}
		live, err := call[int64](ctx, in, "Live", l.Profile)
		if err != nil {
			return nil, err
		}
		steps = append(steps, Held{count, live - empty})
	}
	return steps, nil
}
