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
	"fedigate/internal/record/ledger"
	"fedigate/policy"
)

// neutralReason goes into the server's moderation log, which may be public.
const neutralReason = "Stopped by the spam filter"

// earlierStop is a decision that stopped a post which the server has since downloaded by itself.
// Lemmy does so once a day for each remote community's newest posts. The rules alone would often
// let the post stay, because its wave is over by then.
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

// findEarlierStop returns the decision that stopped a remote post and still stands, or nil.
func (g *Gate) findEarlierStop(ctx context.Context, cfg *config.Config, ev *inspect.Event) (*earlierStop, error) {
	if ev.Local || !isPost(ev) {
		return nil, nil
	}
	// Anyone can send spam under another's id. So only a stop of what the author sent counts,
	// or of what the post's own community sent.
	community := communityOf(ev)
	refs, err := held.Of(ctx, g.Store, ev)
	if err != nil {
		return nil, err
	}
	for _, ref := range refs {
		if ref.State != held.Held || ref.MayHave || ref.Author != ev.Author || !ref.Binds(community) {
			continue
		}
		item, err := held.Show(ctx, g.Store, ref.ID)
		if err != nil {
			return nil, err
		}
		if len(item.Rules) > 0 { // else it is a reply that only waits for its post
			return &earlierStop{decision: ref.ID, rules: item.Rules, verdict: policy.Hold}, nil
		}
	}
	mark, found, err := dropped.Find(ctx, g.Store, ev.ID, community)
	if !found || !mark.AtFault || mark.MayHave || mark.Observed || !stillStands(cfg, mark) {
		return nil, err
	}
	return &earlierStop{decision: mark.Decision, rules: mark.Rules, verdict: policy.Drop}, nil
}

// stillStands reports whether a mark was made by hand, or by a rule that is still in force.
// When a bad rule is taken out, what it stopped may come in again.
func stillStands(cfg *config.Config, mark dropped.Mark) bool {
	return slices.ContainsFunc(mark.Rules, cfg.Policy.Enforces) || slices.Contains(mark.Rules, ledger.ByHand)
}

// enforceEarlier gives a Finding the verdict of an earlier stop, unless the rules stop it as firmly
// themselves or now allow it.
func (f *Finding) enforceEarlier(stop *earlierStop) {
	allows := func(s policy.Step) bool { return !s.Observe && slices.Contains(s.Then, "allow") }
	if stop == nil || !stop.verdict.Stronger(f.Verdict) || slices.ContainsFunc(f.Steps, allows) {
		return
	}
	f.earlier, f.Verdict, f.Observed = stop, stop.verdict, stop.verdict
	for _, rule := range stop.rules {
		f.Steps = append(f.Steps, policy.Step{
			Rule: rule, Source: "decision " + stop.decision, Outcome: policy.Fired,
			Then: []string{string(stop.verdict)}, Reason: neutralReason,
		})
		if !slices.Contains(f.Fired, rule) {
			f.Fired = append(f.Fired, rule)
		}
	}
}
