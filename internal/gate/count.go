package gate

import (
	"net/http"

	"fedigate/inspect"
	"fedigate/internal/match/block"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/stats"
	"fedigate/policy"
)

// The gate counts in three places: Metrics is for /metrics, Stats is for the console's
// charts, and Problems has the counts from which the notifier sees that something is wrong.

// countDelivery counts a delivery, given the verdict that the gate decided on and the one
// that the sender got. They differ when observe mode forwards what would have been stopped.
func (g *Gate) countDelivery(decided, sent policy.Verdict) {
	g.Metrics.Deliveries.WithLabelValues(string(sent)).Inc()
	if sent == decided {
		g.Stats.Delivery(string(sent))
		return
	}
	g.Metrics.Observed.WithLabelValues(string(decided)).Inc()
	g.Stats.Delivery(stats.Observed)
}

// countSender counts a delivery for the server that signed it. An unverified one could name any server.
func (g *Gate) countSender(findings []Finding, decided policy.Verdict) {
	if len(findings) > 0 && findings[0].Event.Carrier.Verified && decided != journal.Refuse {
		g.Stats.Sender(findings[0].Event.Carrier.Host, decided != policy.Forward)
	}
}

// countAnswer counts the status that a sender got, from the gate or from the upstream.
func (g *Gate) countAnswer(status int, forwarded bool, err error) {
	g.Metrics.Answered(status)
	if !forwarded {
		g.Problems.Stopped.Add(1)
		return
	}
	if err != nil {
		g.Metrics.UpstreamErrors.Inc()
	}

	// The upstream may itself be a proxy, which answers 502 to 504 while its server is down.
	isGatewayError := status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
	if err != nil || isGatewayError {
		g.Problems.Unreached.Add(1)
	} else {
		g.Problems.Forwarded.Add(1)
	}
}

// countDecision counts a new decision for its rules and its author's server.
func (g *Gate) countDecision(r *journal.Record) {
	for _, rule := range r.Rules {
		g.Metrics.RuleHits.WithLabelValues(block.Family(rule)).Inc()
	}
	host := r.Host
	if !r.Verified && !r.Proven { // an unknown sender can name any server, so none is blamed
		host = ""
	}
	g.Stats.Decision(r.Rules, host)
}

func (g *Gate) countRefusal(cause journal.Cause) {
	g.Metrics.Refusals.WithLabelValues(string(cause)).Inc()
	switch cause {
	case journal.BySignature:
		g.Problems.BadSignatures.Add(1)
	case journal.ByHost:
		g.Problems.RewrittenHosts.Add(1)
	default:
	}
}

// countSignature counts the result of verifying a signature. refused is nil if the delivery was judged.
func (g *Gate) countSignature(carrier inspect.Carrier, refused *refusal) {
	var result string
	switch {
	case carrier.Verified:
		result = "verified"
	case refused == nil || refused.cause == journal.ByKey || refused.cause == byBusy:
		result = "unverifiable"
	case refused.cause == journal.ByMalformed: // that says nothing about the signature
		return
	default:
		result = "invalid"
	}
	g.Metrics.Signatures.WithLabelValues(result).Inc()
}
