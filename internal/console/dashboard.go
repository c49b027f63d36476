package console

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/apiclient"
)

const (
	recentChanges = 10
	shownPatches  = 6
)

type dashboard struct {
	Radios  api.SubscriptionCounts
	Patches api.Page[api.GroupSummary]
	Changes []change
	// Database is the milliseconds that it took to answer.
	Database float64

	// The rest is for administrators.
	Users api.UserCounts
	// KMS is nil if the key server stands apart, or failed with KMSTrouble.
	KMS        *api.KMS
	KMSTrouble string
	// PeriodGone is how much of the key period has passed, in percent.
	PeriodGone, DaysLeft int
}

func showDashboard(v *visit) (err error) {
	var d dashboard
	began := time.Now()
	if _, err := v.config.DB.Exec(v.ctx, `SELECT 1`); err != nil {
		return err
	}
	d.Database = 1000 * time.Since(began).Seconds()
	if d.Radios, err = get[api.SubscriptionCounts](v, "/subscription-counts"); err != nil {
		return err
	}
	if d.Patches, err = first[api.GroupSummary](v, "/temporary-groups", shownPatches); err != nil {
		return err
	}
	if d.Changes, err = v.recentChanges(); err != nil {
		return err
	}
	if v.Admin {
		if d.Users, err = get[api.UserCounts](v, "/user-counts"); err != nil {
			return err
		}
		d.readKMS(v)
	}
	return render(v, "dashboard", "Dashboard", d)
}

// readKMS does not fail the page, which is needed most when something is wrong.
func (d *dashboard) readKMS(v *visit) {
	kms, err := get[api.KMS](v, "/kms")
	if err != nil {
		if apiclient.Status(err) != http.StatusNotFound {
			d.KMSTrouble = err.Error()
		}
		return
	}
	now, period := v.config.Now(), kms.Current
	d.KMS, d.DaysLeft = &kms, int(period.To.Sub(now).Hours()/24)
	d.PeriodGone = int(100 * now.Sub(period.From).Seconds() / max(1, period.To.Sub(period.From).Seconds()))
}

// recentChanges leaves out keys, which every radio that starts is issued.
func (v *visit) recentChanges() ([]change, error) {
	var events []api.Event
	for _, kind := range []string{"document", "user"} {
		part, err := first[api.Event](v, "/history", recentChanges, apiclient.Query("kind", kind))
		if err != nil {
			return nil, err
		}
		events = append(events, part.Items...)
	}
	slices.SortFunc(events, func(a, b api.Event) int { return cmp.Compare(b.ID, a.ID) })
	return v.changes(events[:min(len(events), recentChanges)]), nil
}
