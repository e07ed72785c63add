package gate

import (
	"net/http"

	"fedigate/internal/config"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/stats"
	"fedigate/policy"
)

// stageAlerts adds a new decision's alerts to the write that records it.
func (g *Gate) stageAlerts(cfg *config.Config, f *Finding, record *journal.Record, all *entries) {
	if changes := g.Notifier.Stage(record, f.Event, f.Decision, cfg.Server.Observe); len(changes) > 0 {
		all.tx.Add(changes...)
		all.tx.MakeDurable()
		all.tx.AfterCommit(g.Notifier.Wake)
	}
}

func (g *Gate) countAnswer(status int, forwarded bool, err error) {
	switch {
	case !forwarded:
		g.Troubles.Stopped.Add(1)
	// The upstream may itself be a proxy, whose server is down.
	case err != nil, status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout:
		g.Troubles.Unreached.Add(1)
	default:
		g.Troubles.Forwarded.Add(1)
	}
}

func (g *Gate) tallyDelivery(cfg *config.Config, verdict policy.Verdict) {
	if cfg.Server.Observe && verdict != policy.Forward {
		verdict = stats.Observed
	}
	g.Tally.Delivery(string(verdict))
}

// tallyDecision holds nothing against a host on the word of an unknown sender.
func (g *Gate) tallyDecision(r *journal.Record) {
	host := r.Host
	if !r.Verified && !r.Proven {
		host = ""
	}
	g.Tally.Decision(r.Rules, host)
}

func (g *Gate) countRefusal(cause journal.Cause) {
	switch cause {
	case journal.BySignature:
		g.Troubles.BadSignatures.Add(1)
	case journal.ByHost:
		g.Troubles.RewrittenHosts.Add(1)
	default:
	}
}
