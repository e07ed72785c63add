package policy

import (
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/action"
)

// lint warns about rules that compile but cannot do what their author meant.
func (c *compiler) lint(rules []*rule) {
	earlier := shadows{}
	for _, r := range rules {
		if !r.enabled {
			continue
		}
		if r.isExpired(c.opts.Now) {
			r.node.Warnf("rule %q can never fire: it expired at %s", r.name, r.expires.UTC().Format(time.RFC3339))
			continue
		}
		if by := earlier.find(r); by != nil {
			r.node.Warnf("rule %q can never fire: it is shadowed by rule %q (%s), which fires first and passes over it",
				r.name, by.name, by.source)
		}
		earlier.add(r)
		r.lint()
		if r.strongestVerdict() == Hold && slices.Contains(r.on, inspect.KindMessage) {
			c.opts.HoldsMessages(r.name, r.node)
		}
	}
}

func (r *rule) lint() {
	why := r.when.whyImpossible(r)
	if why != "" && !r.firesOnUnknown {
		r.node.Warnf("rule %q can never fire: %s", r.name, why)
	}
	unless := flattenTests(r.node.Get("unless"))
	if len(unless) > 0 && isSubset(unless, flattenTests(r.node.Get("when"))) {
		r.node.Warnf(`rule %q can never fire: its "unless" is true whenever its "when" is`, r.name)
	}
	r.lintActions()
	r.lintVerdict()
}

// isOnlyOn reports whether r judges one kind and no other.
func (r *rule) isOnlyOn(kind inspect.Kind) bool { return len(r.on) == 1 && r.on[0] == kind }

func (r *rule) lintVerdict() {
	verdict := r.strongestVerdict()
	if verdict == Forward {
		return
	}
	if r.isOnlyOn(inspect.KindSignup) && verdict == Defer {
		r.node.Warnf(`rule %q cannot %s a sign-up, which has no sender to try again; use "hold", "deny" or "ban"`, r.name, verdict)
		return
	}
	if r.isUnconditional() && r.hasDefaultKinds {
		r.node.Warnf(`rule %q has no "when", so it stops everything`, r.name)
	}
	if r.isOnlyOn(inspect.KindInstance) && !r.takesAction() {
		r.node.Warnf(`rule %q is only logged: an instance event has no delivery to %s; `+
			`leave out "on" to stop that server's deliveries`, r.name, verdict)
	}
	changesWithTime := !r.expires.IsZero() ||
		r.testsAny(func(f *field) bool { return f.topic == ofBehaviour || f.kind.name == "duration" })
	if verdict == Defer && !changesWithTime {
		r.node.Warnf("rule %q defers for a reason that time does not fix: "+
			"a Lemmy sender retries for ever, and holds back all else meanwhile", r.name)
	}
}

func (r *rule) lintActions() {
	// A verdict cannot stop a local item, which the server already has.
	stopsItem := r.alwaysStops() && !r.when.requires(isLocalTest)
	onReports := slices.Contains(r.on, inspect.KindReport)
	testsReporter := r.testsAny(func(f *field) bool { return f.topic == ofReporter })

	for _, a := range r.actions {
		target := a.Target()
		punishesReported := onReports && a.Penalty() && target != action.Host
		switch {
		case punishesReported && !testsReporter:
			r.node.Errorf("rule %q would let anyone %s anyone by reporting them: "+
				"test who reports, as with when.reporter.id", r.name, a.Name)
		case punishesReported && !r.when.requires(selectsReporter) && !a.only.requires(selectsReporter):
			r.node.Warnf(`rule %q may let anyone %s anyone by reporting them: its "when" can hold whoever reports`, r.name, a.Name)
		case a.Spec().DecidesApplication && !slices.Contains(r.on, inspect.KindSignup):
			r.node.Errorf(`rule %q cannot %s without on = "signup"`, r.name, a.Name)
		case a.isEnforced && target != action.Host && r.isOnlyOn(inspect.KindInstance):
			r.node.Warnf("rule %q cannot %s: an instance event has no author and no item", r.name, a.Name)
		case target == action.Item && stopsItem && !a.Spec().RemovesItem:
			r.node.Warnf("rule %q stops the item, so the server has nothing to %s", r.name, a.Name)
		case a.Penalty() && r.isUnconditional():
			r.node.Warnf(`rule %q has no "when", so it would %s everyone`, r.name, a.Name)
		}
	}
}

// isLocalTest reports whether t is local = true.
func isLocalTest(t *test) bool {
	return t.field.name == "local" && t.matcher == matcher(flagTest(true))
}

// selectsReporter reports whether t limits who the reporter may be. A test such as
// reporter.staff = false does not, because it is true of nearly everyone.
func selectsReporter(t *test) bool {
	return t.field.topic == ofReporter && t.matcher != matcher(flagTest(false))
}

// requires reports whether c can be true only if one of the wanted tests is true.
func (c *condition) requires(wanted func(*test) bool) bool {
	if c == nil || c.op == opNot || c.op == opOnly {
		return false
	}
	if c.op == opTest {
		return wanted(c.test)
	}
	without := 0 // the parts that can be true without a wanted test
	for _, part := range c.parts {
		if !part.requires(wanted) {
			without++
		}
	}
	if c.op == opAll {
		return without < len(c.parts)
	}
	return len(c.parts) > 0 && without < max(1, c.need)
}

// whyImpossible says why c can never be true in rule r. It returns "" if c may be true.
func (c *condition) whyImpossible(r *rule) string {
	if c == nil || c.op == opNot || c.op == opOnly {
		return ""
	}
	if c.op == opTest {
		return c.test.whyImpossible(r)
	}
	why, possible := "", 0
	for _, part := range c.parts {
		if w := part.whyImpossible(r); w != "" {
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

func (t *test) whyImpossible(r *rule) string {
	name := t.field.name
	onlyInstances := !slices.ContainsFunc(r.on, func(k inspect.Kind) bool { return k != inspect.KindInstance })
	if onlyInstances && t.field.topic != ofInstance && t.field.topic != ofHost && t.field.kind.name != "flag" {
		return "an instance event has no " + name
	}
	if t.field.topic == ofReporter && !slices.Contains(r.on, inspect.KindReport) {
		return name + ` needs on = "report"`
	}
	if t.field.isAboutApplicant() && !slices.Contains(r.on, inspect.KindSignup) {
		return name + ` needs on = "signup"`
	}
	numbers, ok := t.matcher.(numberTest)
	if ok && len(numbers) == 1 && numbers[0].orderings == below && numbers[0].limit <= 0 {
		return name + " is never below zero"
	}
	return ""
}
