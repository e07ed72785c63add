package policy

import (
	"context"
	"slices"
	"time"

	"fedigate/inspect"
)

// Standing is what can still be said of a rule that once fired.
type Standing uint8

// The results of Recheck.
const (
	// Undecided means that its "unless" is unknown, or that the rule is gone.
	Undecided Standing = iota
	// Stands means that its "unless" is false, and its "when" is not.
	Stands
	// Lapsed means that its "when" is false, or its "unless" is true.
	Lapsed
)

// Recheck tries one rule again on what is known today of an Event's author and
// server. The item itself, and how it came, count as unknown; nothing is recorded.
func (p *Policy) Recheck(ctx context.Context, name string, ev inspect.Event, now time.Time, facts Facts) Standing {
	i := slices.IndexFunc(p.rules, func(r *rule) bool { return r.name == name })
	if i < 0 {
		return Undecided
	}
	s := newSubject(ctx, &ev, now, facts)
	s.rule, s.absent = p.rules[i], true
	if when := s.rule.when; when != nil && s.settle(when, position{}) == isFalse {
		return Lapsed
	}
	if s.rule.unless == nil {
		return Stands
	}
	return [...]Standing{isFalse: Stands, isTrue: Lapsed, isUnknown: Undecided, isSkipped: Stands}[s.settle(s.rule.unless, position{sparing: true})]
}
