package policy

import (
	"context"
	"slices"
	"time"

	"fedigate/inspect"
)

// maxListedRules is the most rules that a Decision lists although they did not fire.
// For a larger policy it lists only the rules that came close to firing.
const maxListedRules = 25

// Evaluate judges ev at the time now. Look-ups that have not ended when ctx does
// are unknown. It adds ev to the History and Campaigns in facts.
func (p *Policy) Evaluate(ctx context.Context, ev *inspect.Event, now time.Time, facts Facts) Decision {
	return p.decide(newEvaluation(ctx, ev, asDelivered, now, facts))
}

// Explain is like Evaluate, but gives a Step for every rule, fired or not.
func (p *Policy) Explain(ctx context.Context, ev *inspect.Event, now time.Time, facts Facts) Decision {
	e := newEvaluation(ctx, ev, asDelivered, now, facts)
	candidates := p.prepare(e)
	next := describing
	if d := p.runCandidates(e, screening, candidates); e.needsConfirming(d) {
		next = confirming
	}
	return p.runAll(e, next)
}

// decide goes through the rules once or twice. Most items are clean, and need only the
// cheap screening pass. If a rule fires, the confirming pass asks for proof and keeps the
// evidence. It reuses every fact that the first pass looked up.
func (p *Policy) decide(e *evaluation) Decision {
	if !p.mayJudge(e.event) {
		return Decision{Verdict: Forward, Observed: Forward}
	}
	candidates := p.prepare(e)
	d := p.runCandidates(e, screening, candidates)
	switch {
	case !e.needsConfirming(d):
		return d
	case len(p.rules) <= maxListedRules:
		return p.runAll(e, confirming)
	default:
		return p.runCandidates(e, confirming, candidates)
	}
}

// mayJudge reports whether any rule could apply to ev.
func (p *Policy) mayJudge(ev *inspect.Event) bool {
	return p.Judges(ev.Kind) || p.blocksServers && isModerationOrReport(ev)
}

// prepare records the item for history and campaign tests, and returns the rules that could fire on it.
func (p *Policy) prepare(e *evaluation) ruleSet {
	e.images.withQR = p.Judges(e.event.Kind, "image.qr")
	p.recording.record(e)
	candidates := p.prefilter.candidates(&e.subject)
	if len(p.triedLast) > 0 {
		e.certainVerdict = p.verdictBeforeClassifiers(e, candidates)
	}
	return candidates
}

// needsConfirming reports whether the result of the screening pass calls for a second look.
func (e *evaluation) needsConfirming(screened Decision) bool {
	return len(screened.Fired) > 0 || e.missedProof
}

// runCandidates makes one pass through the rules that the prefilter chose.
// It lists only the rules that fired or came close.
func (p *Policy) runCandidates(e *evaluation, ps pass, candidates ruleSet) Decision {
	w := p.newRun(e, ps)
	nearMisses := 0
	for i := candidates.next(0); i < len(p.rules); i = candidates.next(max(i+1, w.resumeAt)) {
		step := w.visit(p.rules[i])
		switch {
		case ps == screening:
			if len(w.Fired) > 0 { // the confirming pass will find the rest
				return w.result()
			}
		case step.Outcome == Fired:
			w.Steps = append(w.Steps, step)
		case step.isNearMiss() && nearMisses < maxListedRules:
			w.Steps = append(w.Steps, step)
			nearMisses++
		}
	}
	w.visitBlocks()
	return w.result()
}

// runAll makes one pass through all the rules, and lists each of them.
func (p *Policy) runAll(e *evaluation, ps pass) Decision {
	w := p.newRun(e, ps)
	for _, r := range p.rules {
		step := w.visit(r)
		w.Steps = append(w.Steps, step)
	}
	w.visitBlocks()
	return w.result()
}

// isNearMiss reports whether a rule that did not fire was unknown or exempt, or matched in part.
func (s *Step) isNearMiss() bool {
	if s.Outcome == Missed {
		return slices.ContainsFunc(s.Checks, func(c Check) bool { return c.Result == isTrue.String() })
	}
	return s.Outcome != Skipped
}
