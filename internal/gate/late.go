package gate

import (
	"bytes"
	"context"
	"slices"

	"fedigate/internal/config"
	"fedigate/policy"
)

// finishLate judges a delivery again once its facts have arrived. If more rules then fire, that is
// recorded and their actions run. answered is what the sender was told, which a full review
// queue can make differ from the rules' verdict.
func (g *Gate) finishLate(cfg *config.Config, s *signed, first *Result, answered policy.Verdict) {
	g.Metrics.Late.Inc()
	s.body, s.first = bytes.Clone(s.body), first
	g.background.startKeeping(costOf(s.body), func(ctx context.Context) {
		second, refused := g.verifyAndJudge(ctx, cfg, s)
		if refused != nil {
			return
		}
		news := slices.DeleteFunc(second.Findings, func(f Finding) bool {
			return slices.ContainsFunc(first.Findings, f.repeats)
		})
		// A held reply that only waited for its post now needs a release of its own.
		rules := stoppingRules(news)
		if first.item != "" && len(rules) > 0 {
			g.queueFault(g.Held.Flag(ctx, first.item, rules))
		}
		// What is in the queue is a moderator's to discard, and what was deferred is judged when it
		// comes again. So the log says what became of it, not what the rules now ask for.
		if answered == policy.Hold || answered == policy.Defer {
			for i := range news {
				if news[i].Verdict != policy.Forward {
					news[i].Verdict = answered
				}
			}
		}
		g.oneCopyAtATime(ctx, news, func() {
			_ = g.record(ctx, cfg, news, answered) // reported there
		})
	})
}

// oneCopyAtATime runs record, which records findings, apart from any other copy of their delivery.
func (g *Gate) oneCopyAtATime(ctx context.Context, findings []Finding, record func()) {
	// The last is the post, where the first may be the boost that carries it.
	for _, f := range slices.Backward(findings) {
		if f.noteworthy() && f.Event.ID != "" {
			g.journal.OneCopyAtATime(ctx, f.Event.ID, record)
			return
		}
	}
	record()
}
