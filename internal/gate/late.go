package gate

import (
	"bytes"
	"context"
	"slices"

	"fedigate/internal/config"
	"fedigate/policy"
)

// startLateJudgement judges a delivery again in the background, where its look-ups have
// more time. answered is the verdict that the sender got. It differs from the rules'
// verdict if the review queue was full.
func (g *Gate) startLateJudgement(cfg *config.Config, r *signedRequest, first *Result, answered policy.Verdict) {
	g.Metrics.Late.Inc()
	kept := *r
	kept.body = bytes.Clone(r.body) // the proxy reuses its buffer after the answer
	g.background.startWithCost(costOf(kept.body), func(ctx context.Context) {
		if late := g.lateJudgement(ctx, cfg, &kept, first); late != nil {
			g.recordLate(ctx, cfg, first, late, answered)
		}
	})
}

// lateJudgement runs steps 3 to 5 again. It returns nil if the delivery now fails a
// check, because it is too late to refuse it.
func (g *Gate) lateJudgement(ctx context.Context, cfg *config.Config, r *signedRequest, first *Result) *Result {
	d, refused := g.parseAndVerify(ctx, cfg, r)
	if refused != nil {
		return nil
	}

	j := newJudge(g.JudgeDeps, cfg, g.Facts.All(cfg))
	// A ban that the first judgement did not find is newer than the delivery. The delivery may even have caused it.
	j.ignoreBansOn = first.foundNotBanned()
	late, _ := g.judgeParsed(ctx, j, d)
	return late
}

// recordLate records the findings that the first judgement did not have, and runs their actions.
func (g *Gate) recordLate(ctx context.Context, cfg *config.Config, first, late *Result, answered policy.Verdict) {
	added := slices.DeleteFunc(late.Findings, func(f Finding) bool {
		return slices.ContainsFunc(first.Findings, f.repeats)
	})

	// A held reply that only waited for its post now needs a release of its own.
	rules := stoppingRules(added)
	if first.heldItem != "" && len(rules) > 0 {
		g.reportQueueError(g.Held.AddLateRules(ctx, first.heldItem, rules))
	}

	// Only a moderator may discard a held item, and a deferred delivery is judged when it
	// comes again. So the log says what became of the delivery, not what the rules now ask for.
	if answered == policy.Hold || answered == policy.Defer {
		for i := range added {
			if added[i].Verdict != policy.Forward {
				added[i].Verdict = answered
			}
		}
	}

	g.oneCopyAtATime(ctx, added, func() {
		_ = g.record(ctx, cfg, added, &batch{answered: answered}) // record reports its own failure
	})
}
