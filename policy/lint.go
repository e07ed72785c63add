package policy

import (
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/action"
)

// lint warns of rules that compile but cannot do what their author meant.
func (c *compiler) lint(rules []*rule) {
	var shadows shadows
	for _, r := range rules {
		if !r.enabled {
			continue
		}
		if r.expired(c.opts.Now) {
			r.node.Warnf("rule %q can never fire: it expired at %s", r.name, r.expires.UTC().Format(time.RFC3339))
			continue
		}
		if by := shadows.over(r); by != nil {
			r.node.Warnf("rule %q can never fire: it is shadowed by rule %q (%s), which fires first and passes over it", r.name, by.name, by.source)
		}
		shadows.add(r)
		r.lint()
		if r.strongest() == Hold && slices.Contains(r.on, inspect.KindMessage) {
			c.opts.HoldsMessages(r.name, r.node)
		}
	}
}

func (r *rule) lint() {
	why := r.when.impossible(r)
	if why != "" && !r.orUnknown {
		r.node.Warnf("rule %q can never fire: %s", r.name, why)
	}
	unless := conjuncts(r.node.Get("unless"))
	if len(unless) > 0 && subset(unless, conjuncts(r.node.Get("when"))) {
		r.node.Warnf(`rule %q can never fire: its "unless" is true whenever its "when" is`, r.name)
	}
	r.lintDeeds()
	verdict := r.strongest()
	if verdict == Forward {
		return
	}
	if slices.Equal(r.on, []inspect.Kind{inspect.KindSignup}) && verdict == Defer {
		r.node.Warnf(`rule %q cannot %s a sign-up, which has no sender to try again; use "hold", "deny" or "ban"`, r.name, verdict)
		return
	}
	if r.when == nil && r.unless == nil && r.node.Get("on") == nil {
		r.node.Warnf(`rule %q has no "when", so it stops everything`, r.name)
	}
	if slices.Equal(r.on, []inspect.Kind{inspect.KindInstance}) && !r.acts() {
		r.node.Warnf(`rule %q is only logged: an instance event has no delivery to %s; leave out "on" to stop that server's deliveries`, r.name, verdict)
	}
	passes := !r.expires.IsZero()
	r.walk(func(t *test) { passes = passes || t.field.topic == ofBehaviour || t.field.kind.name == "duration" })
	if verdict == Defer && !passes {
		r.node.Warnf("rule %q defers for a reason that time does not mend: a Lemmy sender retries for ever, and holds back all else meanwhile", r.name)
	}
}

func (r *rule) lintDeeds() {
	stops := slices.ContainsFunc(r.deeds, func(d *deed) bool { return d.verdict != Forward && d.only == nil })
	onReports := slices.Contains(r.on, inspect.KindReport)
	trusting := onReports && !r.tests(func(f *field) bool { return f.topic == ofReporter })
	byReporter := func(t *test) bool { return t.field.topic == ofReporter && t.matcher != matcher(flagTest(false)) }
	loose := onReports && !r.when.demands(byReporter)
	stops = stops && !r.when.demands(func(t *test) bool { return t.field.name == "local" && t.matcher == matcher(flagTest(true)) })
	for _, d := range r.deeds {
		target := d.Target()
		switch {
		case trusting && d.Penalty() && target != action.Host:
			r.node.Errorf("rule %q would let anyone %s anyone by reporting them: test who reports, as with when.reporter.id", r.name, d.Name)
		case loose && d.Penalty() && target != action.Host && !d.only.demands(byReporter):
			r.node.Warnf(`rule %q may let anyone %s anyone by reporting them: its "when" can hold whoever reports`, r.name, d.Name)
		case d.Spec().DecidesApplication && !slices.Contains(r.on, inspect.KindSignup):
			r.node.Errorf(`rule %q cannot %s without on = "signup"`, r.name, d.Name)
		case d.acts && target != action.Host && slices.Equal(r.on, []inspect.Kind{inspect.KindInstance}):
			r.node.Warnf("rule %q cannot %s: an instance event has no author and no item", r.name, d.Name)
		case target == action.Item && stops && !d.Spec().RemovesItem:
			r.node.Warnf("rule %q stops the item, so the server has nothing to %s", r.name, d.Name)
		case d.Penalty() && r.when == nil && r.unless == nil:
			r.node.Warnf(`rule %q has no "when", so it would %s everyone`, r.name, d.Name)
		}
	}
}

// tests reports whether any of r's tests is of a kind of field.
func (r *rule) tests(is func(*field) bool) (found bool) {
	r.walk(func(t *test) { found = found || is(t.field) })
	return found
}

// demands reports whether c can be true only if some test of a kind is.
func (c *cond) demands(is func(*test) bool) bool {
	if c == nil || c.op == opNot || c.op == opOnly {
		return false
	}
	if c.op == opTest {
		return is(c.test)
	}
	others := len(slices.DeleteFunc(slices.Clone(c.of), func(part *cond) bool { return part.demands(is) }))
	return c.op == opAll && others < len(c.of) || others < max(1, c.need) && len(c.of) > 0
}

// impossible says why c cannot be true in rule r, or "" if it may be.
func (c *cond) impossible(r *rule) string {
	if c == nil || c.op == opNot || c.op == opOnly {
		return ""
	}
	if c.op == opTest {
		return c.test.impossible(r)
	}
	why, possible := "", 0
	for _, part := range c.of {
		if w := part.impossible(r); w != "" {
			why = w
		} else {
			possible++
		}
	}
	if c.op == opAll || possible < max(1, c.need) {
		return why
	}
	return ""
}

func (t *test) impossible(r *rule) string {
	name := t.field.name
	onlyInstances := !slices.ContainsFunc(r.on, func(k inspect.Kind) bool { return k != inspect.KindInstance })
	if onlyInstances && t.field.topic != ofInstance && t.field.topic != ofHost && t.field.kind.name != "flag" {
		return "an instance event has no " + name
	}
	if t.field.topic == ofReporter && !slices.Contains(r.on, inspect.KindReport) {
		return name + ` needs on = "report"`
	}
	if t.field.ofApplicant() && !slices.Contains(r.on, inspect.KindSignup) {
		return name + ` needs on = "signup"`
	}
	numbers, ok := t.matcher.(numberTest)
	if ok && len(numbers) == 1 && numbers[0].relation == below && numbers[0].limit <= 0 {
		return name + " is never below zero"
	}
	return ""
}
