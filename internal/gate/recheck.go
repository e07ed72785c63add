package gate

import (
	"context"
	"errors"
	"slices"

	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/policy"
)

// ReleaseUnmatched releases the held items that the rules in force would let through.
func (g *Gate) ReleaseUnmatched(ctx context.Context) error {
	cfg := g.Config()
	before, err := held.Count(ctx, g.Store)
	if err != nil {
		return err
	}
	items, _, err := held.List(ctx, g.Store, held.Query{})
	c := held.Command{Verb: held.Release, By: "reload", Unasked: true, Seen: &before.Serial}
	for _, it := range items {
		if it.State == held.Held && len(it.Rules) > 0 && ctx.Err() == nil && g.passes(ctx, cfg, &it) {
			c.IDs = append(c.IDs, it.ID)
		}
	}
	if len(c.IDs) == 0 || ctx.Err() != nil {
		return err
	}
	released, refused := g.Held.Apply(ctx, c)
	g.Log.Info("releasing what the rules no longer hold", "items", len(released))
	return errors.Join(err, refused)
}

// passes judges a held item again as of its own time, so that age alone frees nothing.
// What was counted then is gone, so a rule on history or campaigns stays undecided.
func (g *Gate) passes(ctx context.Context, cfg *config.Config, it *held.Item) bool {
	ctx, cancel := context.WithTimeout(ctx, longestBackground)
	defer cancel()
	judge := Judge{JudgeDeps: g.JudgeDeps, Config: cfg, Facts: g.Facts.All(cfg)}
	judge.Facts.Gate.History, judge.Facts.Gate.Campaigns = nil, nil
	events, err := held.Events(ctx, g.Store, it.ID)
	for i := range events {
		d := cfg.Policy.Explain(ctx, &events[i], it.Time, judge.Facts)
		undecided := slices.ContainsFunc(d.Steps, func(s policy.Step) bool { return s.Outcome == policy.Unknown && slices.Contains(it.Rules, s.Rule) })
		if d.Verdict != policy.Forward || d.Late || undecided || judge.barOf(&events[i]) != nil {
			return false
		}
	}
	return err == nil && len(events) > 0
}
