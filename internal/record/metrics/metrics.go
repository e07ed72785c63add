// Package metrics declares what /metrics shows. No label takes a value that a
// sender can choose.
package metrics

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"fedigate/internal/base/buildinfo"
)

// Metrics belongs to one running gate.
type Metrics struct {
	registry *prometheus.Registry

	Deliveries     *prometheus.CounterVec // verdict
	Observed       *prometheus.CounterVec // verdict
	Refusals       *prometheus.CounterVec // cause
	Signatures     *prometheus.CounterVec // result
	RuleHits       *prometheus.CounterVec // rule
	Fetches        *prometheus.CounterVec // outcome
	Actions        *prometheus.CounterVec // action, state
	Alerts         *prometheus.CounterVec // channel, result
	Settled        *prometheus.CounterVec // state
	Watched        *prometheus.CounterVec // kind
	Intercepted    *prometheus.CounterVec // result
	HeldItems      prometheus.Gauge
	HeldBytes      prometheus.Gauge
	ActionsWaiting prometheus.Gauge
	Late           prometheus.Counter
	UpstreamErrors prometheus.Counter
	StoreErrors    prometheus.Counter
	JudgeSeconds   prometheus.Histogram
	ReloadOK       prometheus.Gauge

	answers *prometheus.CounterVec
}

// New returns metrics that stand at zero.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(m.registry)
	counter := func(name, help string) prometheus.Counter {
		return auto.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return auto.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	labelled := func(name, help, label string, known ...string) *prometheus.CounterVec {
		vec := auto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
		for _, value := range known { // A series must start at zero, or rate() misses its first increase.
			vec.WithLabelValues(value)
		}
		return vec
	}

	m.Deliveries = labelled("fedigate_deliveries_total", "Deliveries, by what was done with them.",
		"verdict", "forward", "drop", "reject", "hold", "defer", "refuse")
	m.Observed = labelled("fedigate_observed_total", "Deliveries forwarded in observe mode, by what would have been done.",
		"verdict", "drop", "reject", "hold", "defer", "refuse")
	m.Refusals = labelled("fedigate_refusals_total", "Requests that failed a check, also in observe mode.",
		"cause", "signature", "key", "host", "malformed", "encoding", "size", "busy", "fault")
	m.Signatures = labelled("fedigate_signatures_total", "Signature checks, by result.",
		"result", "verified", "unverifiable", "invalid")
	m.RuleHits = labelled("fedigate_rule_hits_total", "Items that a rule stopped or marked; copies count once.", "rule")
	m.Fetches = labelled("fedigate_fetches_total", "Requests to other servers, by outcome.", "outcome")
	m.answers = labelled("fedigate_answers_total", "Answers to deliveries, by HTTP status.", "code")
	m.Actions = auto.NewCounterVec(
		prometheus.CounterOpts{Name: "fedigate_actions_total", Help: "Actions that entered a state."},
		[]string{"action", "state"},
	)
	m.Alerts = auto.NewCounterVec(
		prometheus.CounterOpts{Name: "fedigate_alerts_total", Help: "Tries to send an alert, by whether it was sent or failed."},
		[]string{"channel", "result"},
	)
	m.ActionsWaiting = gauge("fedigate_actions_waiting", "Actions that wait at the breaker for a moderator.")
	m.Settled = labelled("fedigate_held_settled_total", "Items that left the review queue, by how.",
		"state", "released", "unconfirmed", "discarded", "deleted", "replaced", "expired")
	m.Watched = labelled("fedigate_watched_total", "Items on your own server that were judged, by kind.", "kind")
	m.Intercepted = labelled("fedigate_intercepted_total", "Requests in which your own users write something, by result.", "result")
	m.HeldItems = gauge("fedigate_held_items", "Items in the review queue.")
	m.HeldBytes = gauge("fedigate_held_bytes", "Size of the items in the review queue.")
	m.Late = counter("fedigate_late_total", "Deliveries forwarded while a fact was still being looked up.")
	m.UpstreamErrors = counter(
		"fedigate_upstream_errors_total", "Deliveries that the upstream could not be reached for, or did not answer.",
	)
	m.StoreErrors = counter("fedigate_store_errors_total", "Failed reads and writes of the store.")
	m.JudgeSeconds = auto.NewHistogram(prometheus.HistogramOpts{
		Name: "fedigate_judge_duration_seconds", Help: "Time to verify and judge a delivery, with its look-ups.",
		Buckets: []float64{.0001, .00025, .001, .005, .025, .1, .5, 1, 2.5, 5},
	})
	m.ReloadOK = gauge("fedigate_config_reload_ok", "1 unless the latest reload failed.")
	m.ReloadOK.Set(1)
	auto.NewGauge(prometheus.GaugeOpts{
		Name: "fedigate_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": buildinfo.Version()},
	}).Set(1)
	return m
}

// Answered counts the status that a sender got.
func (m *Metrics) Answered(status int) { m.answers.WithLabelValues(strconv.Itoa(status)).Inc() }

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// ListStatus is the state of one list.
type ListStatus struct {
	Name, Kind string
	Entries    int
	// Failed is set if the latest refresh failed or was refused.
	Failed bool
}

// WatchLists adds metrics for the lists. status is called at each scrape, so the metrics follow a
// reload.
func (m *Metrics) WatchLists(status func() []ListStatus) {
	labels := []string{"list", "kind"}
	entries := prometheus.NewDesc("fedigate_list_entries", "Entries in the copy of a list that is in force.", labels, nil)
	ok := prometheus.NewDesc("fedigate_list_ok", "1 unless the latest refresh of a list failed or was refused.", labels, nil)
	m.registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		for _, s := range status() {
			good := 1.0
			if s.Failed {
				good = 0
			}
			out <- prometheus.MustNewConstMetric(entries, prometheus.GaugeValue, float64(s.Entries), s.Name, s.Kind)
			out <- prometheus.MustNewConstMetric(ok, prometheus.GaugeValue, good, s.Name, s.Kind)
		}
	}))
}
