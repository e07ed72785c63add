package policy

import (
	"context"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/action"
)

// Rejudge is Evaluate for the copy of an item that was fetched from its author's
// server as proof. Tests of the carrier are unknown, and no rule fires on an unknown "when".
func (p *Policy) Rejudge(ctx context.Context, ev *inspect.Event, now time.Time, facts Facts) Decision {
	return p.decide(newEvaluation(ctx, ev, asFetched, now, facts))
}

// Recheck tries an action's rule again, on what is known today about an Event's author
// and server. Tests of the item and of its delivery are unknown, and nothing is recorded.
func (p *Policy) Recheck(ctx context.Context, r action.Request, ev inspect.Event, now time.Time, facts Facts) action.RecheckResult {
	e := newEvaluation(ctx, &ev, authorOnly, now, facts)
	result := action.StillApplies
	for _, name := range append([]string{r.Rule}, r.Shields...) {
		i := slices.IndexFunc(p.rules, func(r *rule) bool { return r.name == name })
		if i < 0 && p.hasBlock(name) { // a block has no "unless" to ask again
			continue
		}
		if i < 0 {
			return action.Undecided
		}
		current := p.rules[i]
		e.attempt.rule = current

		// The author is exempt if an earlier exception fires, or if the rule's own "unless" is true.
		exemption := current.firing()
		if name == r.Rule {
			if current.when != nil && e.settle(current.when, position{}) == isFalse {
				return action.NoLongerApplies
			}
			exemption = allOf(current.unless)
		}
		switch e.settle(exemption, position{exempts: true}) {
		case isTrue:
			return action.NoLongerApplies
		case isUnknown:
			result = action.Undecided
		default:
		}
	}
	if e.attempt.hasUnconfirmedHandle {
		return action.Undecided
	}
	return result
}

// firing returns a condition that is true when r fires: its "when", and not its "unless".
func (r *rule) firing() *condition {
	if r.unless == nil {
		return allOf(r.when)
	}
	return allOf(r.when, &condition{op: opNot, parts: []*condition{r.unless}})
}

// allOf returns a condition that ANDs the parts that are not nil.
func allOf(parts ...*condition) *condition {
	return &condition{op: opAll, parts: slices.DeleteFunc(parts, func(c *condition) bool { return c == nil })}
}
