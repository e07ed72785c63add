package gate

import (
	"context"

	"fedigate/internal/config"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/store"
	"fedigate/policy"
)

// addToSample keeps a delivery for `fedigate replay` and `fedigate recent`, with the verdict of the rules
// alone. answered is the verdict that the sender got.
func (g *Gate) addToSample(ctx context.Context, cfg *config.Config, findings []Finding, answered policy.Verdict) {
	d := replay.Delivery{Time: g.Now().UTC(), Verdict: policy.Forward, Answered: answered}
	for _, f := range findings {
		// No rule sees what a ban stops, and private items must not be kept.
		if f.ban != nil || !replay.IsPublic(f.Event) {
			return
		}
		d.Events = append(d.Events, *f.Event)
		d.Rules = append(d.Rules, f.Fired...)
		if f.rulesVerdict.Stronger(d.Verdict) {
			d.Verdict = f.rulesVerdict
		}
	}

	needsTrim, err := g.sampler.Add(ctx, g.Store, cfg.Replay, d)
	g.reportStoreError(err)
	if needsTrim && store.Leads(g.Store) {
		g.background.start(func(ctx context.Context) {
			err := replay.Trim(ctx, g.Store, cfg.Replay, g.Now())
			if ctx.Err() == nil {
				g.reportStoreError(err)
			}
		})
	}
}
