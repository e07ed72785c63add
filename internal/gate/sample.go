package gate

import (
	"context"

	"fedigate/internal/config"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/store"
	"fedigate/policy"
)

// sample keeps a delivery for replay, with what the rules alone made of it.
func (g *Gate) sample(ctx context.Context, cfg *config.Config, findings []Finding) {
	d := replay.Delivery{Time: g.Now().UTC(), Verdict: policy.Forward}
	for _, f := range findings {
		if f.bar != nil || !replay.Public(f.Event) { // no rule would see it, or nobody may
			return
		}
		d.Events, d.Rules = append(d.Events, *f.Event), append(d.Rules, f.Fired...)
		if f.byRules.Stronger(d.Verdict) {
			d.Verdict = f.byRules
		}
	}
	due, err := g.sampler.Add(ctx, g.Store, cfg.Replay, d)
	g.fault(err)
	if due && store.Leads(g.Store) {
		g.background.start(func(ctx context.Context) {
			if err := replay.Trim(ctx, g.Store, cfg.Replay, g.Now()); ctx.Err() == nil {
				g.fault(err)
			}
		})
	}
}
