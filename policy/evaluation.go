package policy

import (
	"errors"
	"fmt"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
)

// try runs one test.
func (s *subject) try(t *test, at position) truth {
	if s.serverOnly && !t.field.readsNoContent() {
		s.mooted = true
		if s.tracing {
			s.trace(t, at, finding{truth: isUnknown, note: `without "on", a rule judges moderation and reports only by server`}, nil)
		}
		return isUnknown
	}
	if t.field.cost > s.ceiling {
		s.pending = true
		return isUnknown
	}
	s.at = at
	f, v := s.find(t)
	s.mooted = s.mooted || s.moot(t.field)
	if f.truth == isTrue && at.sparing {
		err := s.proof(t.field.topic, f.seen)
		if errors.Is(err, errPutOff) {
			s.pending = true
			return isUnknown
		}
		// Anyone can write a friend's name. False, not unknown: under "not", unknown
		// would keep the rule from firing, and so spare the forger all the same.
		if err != nil {
			f.truth, f.note = isFalse, "matches, but "+err.Error()
			s.wantsProof = s.wantsProof || s.rule != nil && s.rule.sparing && s.rule.acts()
		}
	}
	if s.tracing {
		s.trace(t, at, f, v)
	}
	return f.truth
}

func (s *subject) find(t *test) (finding, *value) {
	if about := t.field.topic; s.absent && about != ofAuthor && about != ofInstance && about != ofHost {
		return finding{truth: isUnknown}, nil
	}
	if s.uncarried && (t.field.topic == ofCarrier || t.field.name == "ip") {
		return finding{truth: isUnknown}, nil
	}
	if s.event.Unread && t.field.topic == ofContent && !t.field.circumstantial() {
		return finding{truth: isUnknown, note: "the item is given only by its URL, and was not fetched"}, nil
	}
	if t.field.read == nil {
		return t.matcher.match(s, nil), nil
	}
	v := s.value(t.field)
	if v.unknown != "" {
		return finding{truth: isUnknown, note: v.unknown}, v
	}
	f := t.matcher.match(s, v)
	if f.truth == isFalse && v.partial != "" {
		f.truth, f.note = isUnknown, v.partial
	}
	return f, v
}

func (s *subject) trace(t *test, at position, f finding, v *value) {
	const shown, longest = 80, 300
	if f.seen == "" && v != nil {
		for _, text := range v.texts[:min(len(v.texts), 3)] {
			f.seen += ", " + clip.Start(text, shown)
		}
		f.seen = clip.Start(strings.TrimPrefix(f.seen, ", "), shown)
	}
	s.checks = append(s.checks, Check{
		Path: at.path, Field: t.field.name, Test: t.written, Result: f.truth.String(),
		Value: clip.Start(f.seen, longest), Match: f.match, Note: clip.Start(f.note, longest),
		quotes:         t.field.topic == ofContent && (v == nil || v.texts != nil) || s.personal(t.field),
		circumstantial: t.field.circumstantial(),
	})
}

// proof returns nil if a match on seen may spare the item.
func (s *subject) proof(about topic, seen string) error {
	carrier := &s.event.Carrier
	switch {
	case about == ofAuthor && s.event.Kind == inspect.KindReport: // as the gate's own server has it
		return nil
	case about == ofAuthor, about == ofReporter:
		return s.prove(inspect.ProvenAuthor)
	case about == ofHost && carrier.Verified && seen == carrier.Host:
		return nil
	case about == ofInstance, about == ofHost && seen == s.event.Host:
		return s.prove(inspect.ProvenHost)
	case about == ofHost, about == ofCarrier && !carrier.Verified:
		return errUnverified
	}
	return nil
}

func (s *subject) prove(needed inspect.Proof) error {
	switch {
	case s.event.Proof >= needed:
		return nil
	case !s.confirming || s.facts.Origin == nil:
		return errUnproven
	case s.ceiling < fetched:
		return errPutOff
	}
	_, err := s.origin.get(s, true, func() (struct{}, error) { return struct{}{}, s.facts.Origin.Confirm(s.ctx, s.event) })
	if err != nil {
		return fmt.Errorf("%w: %w", errUnproven, err)
	}
	return nil
}

// settle evaluates one condition with the cheapest tests that can decide it.
func (s *subject) settle(c *cond, at position) truth {
	kept := len(s.checks)
	for s.ceiling = free; ; s.ceiling++ {
		s.pending, s.checks = false, s.checks[:kept]
		t := c.eval(s, at)
		if t != isUnknown || !s.pending {
			return t
		}
	}
}
