package policy

import (
	"cmp"

	"fedigate/internal/match/action"
)

// run builds the Decision of one pass through the rules, and tracks which rules are skipped.
type run struct {
	*evaluation
	Decision
	policy *Policy

	// allowedBy is the rule that has allowed the item, if one has.
	allowedBy *rule
	// The rules before the index resumeAt are skipped, because jumpedBy fired.
	resumeAt int
	jumpedBy *rule
	// endedGroups maps the name of a group to the rule that ended it.
	endedGroups map[string]*rule
	// unknownExceptions lists the rules that might have exempted the item, had a fact been known.
	unknownExceptions []*rule
	// firedVerdictOnly lists the rules that fired with the reach verdictOnly.
	// They skip only later rules of the same reach.
	firedVerdictOnly []*rule
}

func (p *Policy) newRun(e *evaluation, ps pass) run {
	e.pass = ps
	return run{evaluation: e, policy: p, Decision: Decision{Verdict: Forward, Observed: Forward}}
}

func (w *run) result() Decision {
	w.Late = w.isLate
	return w.Decision
}

// visit tries one rule, unless it is skipped, and applies the rule if it fires.
func (w *run) visit(r *rule) Step {
	step := Step{Rule: r.name, Source: r.source, Outcome: Skipped}
	how := r.reach(w.event)
	if why := w.skipReason(r, how); why != notSkipped {
		if w.keepsEvidence() {
			step.Note = w.describeSkip(why, r)
		}
		return step
	}

	step.Outcome = w.tryRule(r, how)
	if step.Outcome == Fired {
		w.fire(r, how, &step)
	}
	mightHaveExempted := step.Outcome == Unknown && r.isException && !w.observes(r)
	if mightHaveExempted && !w.attempt.hasInapplicableTest && how != verdictOnly {
		w.unknownExceptions = append(w.unknownExceptions, r)
	}
	step.Checks, w.checks = w.checks, nil
	return step
}

// tryRule decides a rule with the cheapest tests that can. It allows more costly tests
// only while the outcome depends on a test that was postponed.
func (e *evaluation) tryRule(r *rule, how reach) Outcome {
	e.attempt = attempt{rule: r}
	a := &e.attempt
	for ; ; a.maxCost++ {
		a.hasPostponed, a.hasUnconfirmedHandle = false, false
		e.checks = e.checks[:0]

		when := isTrue
		if r.when != nil {
			when = r.when.eval(e, position{path: "when", exempts: r.isException, serverOnly: how != inFull && !r.onlyExempts})
		}
		if when == isFalse || when == isSkipped {
			return Missed
		}
		firesOnUnknown := r.firesOnUnknown && e.view != asFetched && !a.hasInapplicableTest
		if when == isUnknown && !a.hasPostponed && !firesOnUnknown {
			return Unknown
		}

		unless := isFalse
		if r.unless != nil {
			unless = r.unless.eval(e, position{path: "unless", exempts: !r.isException})
		}
		if unless == isTrue {
			return Exempt
		}

		isUncertain := when == isUnknown || unless == isUnknown
		switch {
		case isUncertain && a.hasPostponed:
			continue
		case isUncertain && a.hasInapplicableTest:
			return Unknown
		}
		a.hasUnknownUnless = unless == isUnknown
		return Fired
	}
}

// fire adds a rule's verdicts and actions to the Decision, and applies its "next".
func (w *run) fire(r *rule, how reach, step *Step) {
	step.Reason, step.Observe = r.reason, w.observes(r)
	if step.Observe && !r.observe {
		step.Note = "only observed, because the rule is paused"
	}
	step.waits, step.shields = w.unknownExemptions(r)

	allows, doesMore := false, false
	for _, a := range r.actions {
		if !how.permits(r, a) || !w.passesOnly(a, how) {
			continue
		}
		if w.keepsEvidence() {
			step.Then = append(step.Then, string(a.Name))
			step.Alert = cmp.Or(step.Alert, a.Severity)
		}
		if a.Name == action.Allow {
			allows = true
		} else {
			doesMore = true
		}
		w.addAction(r, a, step.Observe)
	}
	if doesMore {
		w.Fired = append(w.Fired, r.name)
	}

	if allows && !step.Observe {
		w.allowedBy = r
	}
	switch {
	case step.Observe: // a rule in observe mode must not hide an item from the rules in force
	case how != verdictOnly:
		w.skipAfter(r, allows)
	case allows || !r.allows():
		w.firedVerdictOnly = append(w.firedVerdictOnly, r)
	}
}

// addAction adds one word of a rule's "then" to the Decision.
func (w *run) addAction(r *rule, a *ruleAction, onlyObserves bool) {
	if a.verdict.Stronger(w.Observed) {
		w.Observed = a.verdict
	}
	if onlyObserves {
		return
	}
	if a.verdict.Stronger(w.Verdict) {
		w.Verdict = a.verdict
	}
	if a.verdict == Defer {
		w.RetryAfter = max(w.RetryAfter, a.Duration)
	}
	if a.isEnforced {
		request := a.Request
		request.Waits, request.Shields = w.unknownExemptions(r)
		w.Actions = append(w.Actions, request)
	}
}

// unknownExemptions reports whether the actions of r, which has just fired, must wait
// because the author may be exempt. It also names the earlier rules that might have skipped r.
func (w *run) unknownExemptions(r *rule) (mustWait bool, earlierRules []string) {
	for _, earlier := range w.unknownExceptions {
		if earlier.skips(r) {
			earlierRules = append(earlierRules, earlier.name)
		}
	}
	mustWait = w.attempt.hasUnknownUnless || w.attempt.hasUnconfirmedHandle || len(earlierRules) > 0
	return mustWait, earlierRules
}

// passesOnly reports whether an action's "only" is true or absent.
func (w *run) passesOnly(a *ruleAction, how reach) bool {
	if a.only == nil {
		return true
	}
	allows := a.Name == action.Allow
	result := w.settle(a.only, position{path: string(a.Name) + ".only", exempts: allows, serverOnly: how != inFull && !allows})
	return result == isTrue || result == isSkipped
}
