package server

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcx-csc/csc/internal/version"
)

func newRegistry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	promauto.With(registry).NewGauge(prometheus.GaugeOpts{
		Name: "csc_build_info", Help: "The running version.", ConstLabels: prometheus.Labels{"version": version.String()},
	}).Set(1)
	return registry
}

func (s *Server) metricsHandler() http.Handler {
	return promhttp.HandlerFor(s.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// meter counts one HTTP service's requests.
type meter struct {
	duration prometheus.Histogram
	requests *prometheus.CounterVec
	// byStatus saves the look-up by label.
	byStatus [600]atomic.Pointer[prometheus.Counter]
}

func newMeter(registry *prometheus.Registry, service string) *meter {
	auto, labels := promauto.With(registry), prometheus.Labels{"service": service}
	return &meter{
		duration: auto.NewHistogram(prometheus.HistogramOpts{
			Name: "csc_http_request_duration_seconds", Help: "How long HTTP requests took.", ConstLabels: labels,
			Buckets: prometheus.ExponentialBuckets(0.00025, 4, 9),
		}),
		requests: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "csc_http_requests_total", Help: "HTTP requests, by the status of the answer.", ConstLabels: labels,
		}, []string{"status"}),
	}
}

func (m *meter) count(status int, took time.Duration) {
	slot := &m.byStatus[status%len(m.byStatus)]
	counter := slot.Load()
	if counter == nil {
		counter = new(m.requests.WithLabelValues(strconv.Itoa(status)))
		slot.Store(counter)
	}
	(*counter).Inc()
	m.duration.Observe(took.Seconds())
}
