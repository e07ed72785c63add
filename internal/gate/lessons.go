package gate

import (
	"context"

	"fedigate/internal/config"
	"fedigate/policy"
)

// sampleHonestPost offers an item to spam_score as an example of honest text, if nothing
// has objected to its delivery. It does nothing unless a rule tests that field.
func (g *Gate) sampleHonestPost(cfg *config.Config, result *Result, f *Finding) {
	isClean := result.Verdict == policy.Forward && !result.Late && !f.isWorthRecording()
	if !isClean || !cfg.Policy.Judges(f.Event.Kind, "spam_score") || !g.HonestPosts.Wants(f.Event) {
		return
	}

	ev := *f.Event // a copy, so that the rest of the delivery is not kept in memory
	g.background.start(func(ctx context.Context) {
		err := g.HonestPosts.Consider(ctx, &ev)
		if ctx.Err() == nil {
			g.reportStoreError(err)
		}
	})
}
