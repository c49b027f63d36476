package main

import (
	"context"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

type subscriptionsCommand struct {
	Subscriber string `arg:"" optional:"" help:"Only those of this user, client or asserted identity."`
	Ended      bool   `help:"List those that have lately ended, and why."`
	Count      bool   `help:"Only count the live ones."`
	listing
	remoteFlags
}

func (subscriptionsCommand) Help() string {
	return examples("csc subscriptions --count", "csc subscriptions alice --ended")
}

func (c *subscriptionsCommand) Run(ctx context.Context, r *remote) error {
	if c.Count {
		return fetch[api.SubscriptionCounts](ctx, r, "/subscription-counts")
	}
	state, columns := "live", "subscriber source transport entry_count last_delivery expires"
	if c.Ended {
		state, columns = "ended", "subscriber source transport last_delivery ended end_cause"
	}
	return list[api.Subscription](ctx, r, c.listing, "/subscriptions", columns, apiclient.Query("state", state), apiclient.Query("subscriber", c.Subscriber))
}
