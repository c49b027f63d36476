package console

import "github.com/mcx-csc/csc/internal/api"

func showSubscriptions(v *visit) error {
	subscriptions, err := list[api.Subscription](v, "/subscriptions", v.pass("state"), v.pass("subscriber"))
	if err != nil {
		return err
	}
	counts, err := get[api.SubscriptionCounts](v, "/subscription-counts")
	if err != nil {
		return err
	}
	return render(v, "subscriptions", "Subscriptions", struct {
		listing[api.Subscription]
		Counts api.SubscriptionCounts
	}{subscriptions, counts})
}
