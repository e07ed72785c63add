package policy

import (
	"context"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/action"
)

// Rejudge is Evaluate for the copy of an item that was fetched from its author's
// server as proof. Tests of the carrier are unknown, and nothing fires on unknown.
func (p *Policy) Rejudge(ctx context.Context, ev *inspect.Event, now time.Time, facts Facts) Decision {
	s := newSubject(ctx, ev, now, facts)
	s.uncarried = true
	return p.decide(s, false)
}

// Recheck tries an action's rule again on what is known today of an Event's author
// and server. The item itself, and how it came, count as unknown; nothing is recorded.
func (p *Policy) Recheck(ctx context.Context, r action.Request, ev inspect.Event, now time.Time, facts Facts) action.Standing {
	s := newSubject(ctx, &ev, now, facts)
	s.absent = true
	result := action.Stands
	for _, name := range append([]string{r.Rule}, r.Shields...) {
		i := slices.IndexFunc(p.rules, func(r *rule) bool { return r.name == name })
		if i < 0 {
			return action.Undecided
		}
		s.rule = p.rules[i]
		if name == r.Rule && s.rule.when != nil && s.settle(s.rule.when, position{}) == isFalse {
			return action.Lapsed
		}
		switch s.settle(s.rule.exemption(name != r.Rule), position{sparing: true}) {
		case isTrue:
			return action.Lapsed
		case isUnknown:
			result = action.Undecided
		default:
		}
	}
	if s.unsureWho {
		return action.Undecided
	}
	return result
}

// exemption returns what spares an item: a rule's "unless", or a shield's firing.
func (r *rule) exemption(shield bool) *cond {
	all := &cond{op: opAll}
	if shield && r.when != nil {
		all.of = append(all.of, r.when)
	}
	if shield && r.unless != nil {
		all.of = append(all.of, &cond{op: opNot, of: []*cond{r.unless}})
	} else if r.unless != nil {
		all.of = append(all.of, r.unless)
	}
	return all
}
