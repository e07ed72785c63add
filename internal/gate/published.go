package gate

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/policy"
)

// An item that the server already has cannot be stopped. This happens after a late
// judgement, and with everything that the watcher or a scan finds. The verdict then
// becomes an action: a removal, a report, or the denial of a sign-up.

// neutralReason goes into the server's moderation log, which may be public.
const neutralReason = "Stopped by the spam filter"

// actionsOnPublished returns the actions for a Finding that would stop an item which the server already has.
func (g *Gate) actionsOnPublished(ctx context.Context, cfg *config.Config, f *Finding, b *batch) ([]action.Request, error) {
	actions := slices.Clone(f.Actions)
	if request, ok := g.verdictAsAction(ctx, cfg, f); ok {
		actions = append(actions, request)
	}

	// A held post is removed from the server until a moderator releases it.
	isRemoval := func(r action.Request) bool { return r.Name == action.Remove }
	isHeldPost := f.Verdict == policy.Hold && isPost(f.Event) && f.Event.Kind != inspect.KindMessage
	if !isHeldPost || !slices.ContainsFunc(actions, isRemoval) {
		return actions, nil
	}
	fate, err := g.holdPublished(ctx, cfg, f, b)
	if err != nil {
		return nil, err
	}
	if f.queueWasFull && policy.Hold.Stronger(verdictWhenFull(cfg, fate)) {
		return slices.DeleteFunc(actions, isRemoval), nil
	}
	return actions, nil
}

// holdPublished offers a post that the server already has to the review queue, and notes the result in f.
func (g *Gate) holdPublished(ctx context.Context, cfg *config.Config, f *Finding, b *batch) (fate held.Admission, err error) {
	if b.queue == nil {
		// No sender is waiting, so this may wait longer for the lock than a delivery does.
		b.queue, err = g.Held.Begin(ctx, cfg.Server.Budget+4*queueTimeout)
		if err != nil {
			return fate, err
		}
	}

	arrival := &held.Arrival{
		Subject:        f.Event,
		Events:         []inspect.Event{*f.Event},
		Held:           []*inspect.Event{f.Event},
		Rules:          f.Fired,
		Vouched:        true,
		Circumstantial: f.Circumstantial(),
	}
	fate, err = b.queue.Receive(arrival)
	f.queueWasFull = fate == held.Full || fate == held.OverShare
	if fate == held.Kept {
		f.arrival = arrival
	}
	return fate, err
}

// verdictAsAction returns the action that takes the place of a Finding's verdict, in the name
// of the rule that gave the verdict. It returns false if there is no such action.
func (g *Gate) verdictAsAction(ctx context.Context, cfg *config.Config, f *Finding) (action.Request, bool) {
	if g.Backend == nil || f.Verdict == policy.Defer {
		return action.Request{}, false
	}

	step := f.stepAskingFor(string(f.Verdict))
	if step == nil && f.ban != nil && f.ban.isOnAuthor(f.Event) { // a carrier's ban is no reason to remove the item
		step = &policy.Step{Rule: f.ban.Rule, Reason: neutralReason}
	}
	if step == nil {
		return action.Request{}, false
	}

	// A hold must be reversible, whatever the configuration allows.
	allowIrreversible := cfg.AllowIrreversible && f.Verdict != policy.Hold
	for _, s := range g.substitutesFor(ctx, f, allowIrreversible) {
		if f.hasAction(s.name) {
			break // a rule asks for this action already, with its own options
		}
		if g.Backend.Allows(ctx, s.ops, allowIrreversible) {
			return step.Request(s.name, cmp.Or(step.Reason, "Rule {rule}")), true
		}
	}
	return action.Request{}, false
}

// A substitute is an action that can take the place of a verdict, if the backend can do one of its ops.
type substitute struct {
	name action.Name
	ops  []backend.Op
}

// substitutesFor lists the actions that could take the place of a Finding's verdict, the best first.
func (g *Gate) substitutesFor(ctx context.Context, f *Finding, allowIrreversible bool) []substitute {
	ev := f.Event
	switch {
	case ev.Kind == inspect.KindCommunity:
		return []substitute{{action.Remove, []backend.Op{backend.RemoveCommunity}}}
	case ev.Kind == inspect.KindSignup && f.Verdict != policy.Hold:
		return []substitute{{action.Deny, []backend.Op{backend.Deny}}}
	case !isPost(ev):
		return nil
	}

	remove := substitute{action.Remove, []backend.Op{backend.Remove}}
	report := substitute{action.Report, []backend.Op{backend.ReportItem, backend.Report}}
	if !allowIrreversible && !f.hasAction(action.Remove) && g.isRemovalFinal(ctx, f) {
		return []substitute{report}
	}
	if ev.Stored {
		return []substitute{remove, report}
	}
	return []substitute{remove}
}

// isRemovalFinal reports whether this one item could not be restored after a removal, on a
// server where other items can.
//
// If the backend cannot tell now, the removal may still be queued: the enforcer asks again
// before it removes. That is not enough for a hold, because with allow_irreversible the
// enforcer would then go ahead. So for a hold, a removal that is in doubt counts as final.
func (g *Gate) isRemovalFinal(ctx context.Context, f *Finding) bool {
	ctx, cancel := context.WithTimeout(ctx, storedBudget)
	defer cancel()
	server, err := g.Backend.Server(ctx)
	if err != nil {
		return false
	}

	effect, err := server.Reversibility(ctx, backend.Item{URL: f.Event.ID})
	isNewPost := errors.Is(err, backend.ErrUnknown) && f.Event.Kind == inspect.KindPost
	isInDoubt := err != nil && !isNewPost
	return effect.WhyFinal != "" || isInDoubt && f.Verdict == policy.Hold
}
