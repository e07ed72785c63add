package gate

import (
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/dropped"
	"fedigate/internal/record/journal"
	"fedigate/policy"
)

// earlierStop is a decision that stopped a post which the server has since downloaded by itself.
// Lemmy does that once a day for each remote community's newest posts. The rules alone would often
// let the post stay, because its spam wave is over by then.
type earlierStop struct {
	decision string
	rules    []string
	// verdict is Hold while the post is in the review queue, and else Drop.
	verdict policy.Verdict
}

func (s *earlierStop) cause() journal.Cause {
	if s.verdict == policy.Hold {
		return journal.ByHeld
	}
	return journal.ByDropped
}

func (s *earlierStop) String() string {
	return fmt.Sprintf("decision %s stopped it, and your server has since downloaded it", s.decision)
}

// findEarlierStop returns the decision that stopped a remote post and is still in force, or nil.
//
// Anyone can send spam under another's id. So a stop counts only if the author, or the
// post's own community, sent what was stopped.
func (g *Gate) findEarlierStop(ctx context.Context, cfg *config.Config, ev *inspect.Event) (*earlierStop, error) {
	if ev.Local || !isPost(ev) {
		return nil, nil
	}
	community := communityOf(ev)

	refs, err := held.RefsOf(ctx, g.Store, ev)
	if err != nil {
		return nil, err
	}
	for _, ref := range refs {
		isKeptOut := ref.State == held.Held && !ref.MayHave
		if !isKeptOut || ref.Author != ev.Author || !ref.AppliesTo(community) {
			continue
		}
		item, err := held.Show(ctx, g.Store, ref.ID)
		if err != nil {
			return nil, err
		}
		if len(item.Rules) > 0 { // else the item is a reply that only waits for its post
			return &earlierStop{decision: ref.ID, rules: item.Rules, verdict: policy.Hold}, nil
		}
	}

	mark, found, err := dropped.Find(ctx, g.Store, ev.ID, community)
	wasKeptOut := found && !mark.MayHave && !mark.Observed
	if !wasKeptOut || !mark.AtFault || !isInForce(cfg, mark) {
		return nil, err
	}
	return &earlierStop{decision: mark.Decision, rules: mark.Rules, verdict: policy.Drop}, nil
}

// applyEarlierStop gives a Finding the verdict of an earlier stop. It does nothing if stop is nil,
// if the rules' own verdict is as strong, or if a rule now allows the post.
func (f *Finding) applyEarlierStop(stop *earlierStop) {
	if stop == nil || !stop.verdict.Stronger(f.Verdict) || f.stepAskingFor("allow") != nil {
		return
	}
	f.earlierStop = stop
	f.Verdict = stop.verdict
	f.Observed = stop.verdict

	for _, rule := range stop.rules {
		f.Steps = append(f.Steps, policy.Step{
			Rule:    rule,
			Source:  "decision " + stop.decision,
			Outcome: policy.Fired,
			Then:    []string{string(stop.verdict)},
			Reason:  neutralReason,
		})
		if !slices.Contains(f.Fired, rule) {
			f.Fired = append(f.Fired, rule)
		}
	}
}
