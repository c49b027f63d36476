package subscriptions

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/mcx-csc/csc/xcap/notify"
)

// trace registers the metrics, and returns what feeds them and the store.
func (s *Service) trace() notify.Trace[Subscriber] {
	auto := promauto.With(s.config.Metrics)
	gauge := func(name, help string, of func(notify.Stats) int) {
		auto.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(of(s.notifier.Stats())) })
	}
	counter := func(name, help, label string) *prometheus.CounterVec {
		return auto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
	}
	gauge("csc_sip_subscriptions", "The subscriptions that this node holds.", func(n notify.Stats) int { return n.Subscriptions })
	gauge("csc_sip_connections", "Open SIP connections.", func(n notify.Stats) int { return n.Connections })
	gauge("csc_sip_backlog", "Requests being answered, and subscriptions with a NOTIFY on its way.", func(n notify.Stats) int { return n.Busy })
	requests := counter("csc_sip_requests_total", "SIP requests, by the status of the answer.", "status")
	ends := counter("csc_sip_subscriptions_ended_total", "Subscriptions that ended, by cause.", "cause")
	notifies := counter("csc_sip_notifies_total", "NOTIFYs, by outcome: acknowledged, refused or unanswered.", "outcome")
	acknowledged, refused, unanswered := notifies.WithLabelValues("acknowledged"), notifies.WithLabelValues("refused"), notifies.WithLabelValues("unanswered")
	delay := auto.NewHistogram(prometheus.HistogramOpts{
		Name: "csc_sip_change_to_acknowledgement_seconds", Help: "From when this node learnt of a change until a subscriber acknowledged it.",
		Buckets: prometheus.ExponentialBuckets(0.002, 2, 15),
	})
	return notify.Trace[Subscriber]{
		Answered: func(status int) { requests.WithLabelValues(strconv.Itoa(status)).Inc() },
		Notified: func(d *dialog, outcome notify.Outcome) {
			switch {
			case outcome.Status == 0:
				unanswered.Inc()
			case outcome.Status >= 300:
				refused.Inc()
			default:
				acknowledged.Inc()
				if outcome.Delay > 0 {
					delay.Observe(outcome.Delay.Seconds())
				}
				if d.Epoch > 0 { // a fetch is not stored
					s.store.noteDelivery(d.ID)
				}
			}
		},
		Ended: func(d *dialog, cause notify.Cause) {
			ends.WithLabelValues(string(cause)).Inc()
			s.store.noteEnd(d.ID, cause)
		},
	}
}
