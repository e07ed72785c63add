package gate

import (
	"context"
	"errors"
	"slices"

	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/policy"
)

// ReleaseUnmatched rechecks the held items, and releases those that the rules in force would let through.
func (g *Gate) ReleaseUnmatched(ctx context.Context) error {
	cfg := g.Config()
	before, err := held.Count(ctx, g.Store)
	if err != nil {
		return err
	}

	// If the listing fails part way, the items that it did return are still rechecked.
	items, _, listErr := held.List(ctx, g.Store, held.Query{})
	release := held.Command{Verb: held.Release, By: "reload", Unasked: true, Seen: &before.Serial}
	for _, item := range items {
		isHeldByRule := item.State == held.Held && len(item.Rules) > 0
		if isHeldByRule && ctx.Err() == nil && g.passesRecheck(ctx, cfg, &item) {
			release.IDs = append(release.IDs, item.ID)
		}
	}
	if len(release.IDs) == 0 || ctx.Err() != nil {
		return listErr
	}

	released, err := g.Held.Apply(ctx, release)
	g.Log.Info("releasing what the rules no longer hold", "items", len(released))
	return errors.Join(listErr, err)
}

// passesRecheck reports whether the rules in force would surely forward a held item.
//
// The item is judged as of the time when it came, so that growing older does not free it.
// The counts of that time are gone, so a rule on history or campaigns is unknown. An item
// stays held if one of the rules that held it is unknown.
func (g *Gate) passesRecheck(ctx context.Context, cfg *config.Config, item *held.Item) bool {
	ctx, cancel := context.WithTimeout(ctx, backgroundTimeout)
	defer cancel()

	events, err := held.Events(ctx, g.Store, item.ID)
	if err != nil || len(events) == 0 {
		return false
	}

	j := newJudge(g.JudgeDeps, cfg, withoutCounts(g.Facts.All(cfg)))
	j.facts.Gate.IgnorePauses = true // a pause is short, and is no verdict on what the rule held before
	mayStillHold := func(s policy.Step) bool {
		return s.Outcome == policy.Unknown && slices.Contains(item.Rules, s.Rule)
	}
	for i := range events {
		d := cfg.Policy.Explain(ctx, &events[i], item.Time, j.facts)
		isUndecided := d.Late || slices.ContainsFunc(d.Steps, mayStillHold)
		if d.Verdict != policy.Forward || isUndecided || j.findBan(&events[i]) != nil {
			return false
		}
	}
	return true
}
