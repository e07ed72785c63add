package policy

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/action"
)

// listedWhole is the most rules that a Decision lists although they did not fire. Of a
// larger policy it lists only those that came close.
const listedWhole = 25

// Evaluate judges ev at the time now. Look-ups that have not ended when ctx does
// are unknown. It adds ev to the History and Campaigns in facts.
func (p *Policy) Evaluate(ctx context.Context, ev *inspect.Event, now time.Time, facts Facts) Decision {
	return p.decide(newSubject(ctx, ev, now, facts), false)
}

// Explain is like Evaluate, but gives a Step for every rule, fired or not.
func (p *Policy) Explain(ctx context.Context, ev *inspect.Event, now time.Time, facts Facts) Decision {
	return p.decide(newSubject(ctx, ev, now, facts), true)
}

func newSubject(ctx context.Context, ev *inspect.Event, now time.Time, facts Facts) *subject {
	return &subject{ctx: ctx, event: ev, now: now, facts: facts}
}

// decide goes through the rules twice. Most items are clean, so the first pass
// keeps no evidence and takes unproven claims as false. Only if a rule fires does
// the second ask for proof and keep a trace; it reuses every fact.
func (p *Policy) decide(s *subject, explain bool) Decision {
	if !explain && !p.Judges(s.event.Kind) && (!p.cutsOff || !isModerationOrReport(s.event)) {
		return Decision{Verdict: Forward, Observed: Forward}
	}
	s.withQR = p.Judges(s.event.Kind, "image.qr")
	p.recording.record(s)
	candidates := p.prefilter.candidates(s)
	d := p.run(s, candidates, false)
	s.confirming = len(d.Fired) > 0 || s.wantsProof
	if s.confirming || explain {
		s.tracing = true
		d = p.run(s, candidates, explain || len(p.rules) <= listedWhole)
	}
	d.Late = s.late
	return d
}

// run is one pass through the rules.
type run struct {
	*subject
	Decision
	// whole is set if every rule is tried and listed.
	whole bool
	// near counts the rules listed that were unknown or exempt, or matched in part.
	near int
	// Rules before resume are passed over, because of leader.
	resume int
	leader *rule
	// ended maps a group to the rule that ended it.
	ended map[string]*rule
	// doubt is set when the rule that has just fired has an unknown "unless".
	doubt bool
	// unsure lists the rules that might have spared the item, had a fact been known.
	unsure []*rule
	// reach is that of the rule being tried.
	reach reach
	// steering lists the rules that fired with the reach verdictOnly. They pass over only their like.
	steering []*rule
}

func (p *Policy) run(s *subject, candidates ruleSet, whole bool) Decision {
	w := run{subject: s, Decision: Decision{Verdict: Forward, Observed: Forward}, whole: whole}
	for i := 0; ; i++ {
		if !whole {
			i = candidates.next(max(i, w.resume))
		}
		if i >= len(p.rules) || !s.tracing && len(w.Fired) > 0 {
			return w.Decision
		}
		r := p.rules[i]
		w.reach = r.reach(s.event)
		step := Step{Rule: r.name, Source: r.source, Outcome: Skipped}
		if why := w.skip(i, r); why != tried {
			if s.tracing {
				step.Note = w.whySkipped(why, r)
			}
		} else if step.Outcome = w.try(r); step.Outcome == Fired {
			w.fire(r, &step)
		} else if step.Outcome == Unknown && r.sparing && !r.observe && !w.mooted && w.reach != verdictOnly {
			w.unsure = append(w.unsure, r)
		}
		w.list(step)
	}
}

func (w *run) list(step Step) {
	if !w.tracing {
		return
	}
	step.Checks, w.checks = w.checks, nil
	if step.Outcome != Fired && !w.whole {
		matched := slices.ContainsFunc(step.Checks, func(c Check) bool { return c.Result == isTrue.String() })
		if step.Outcome == Missed && !matched || step.Outcome == Skipped || w.near == listedWhole {
			return
		}
		w.near++
	}
	w.Steps = append(w.Steps, step)
}

type skipReason uint8

const (
	tried skipReason = iota
	disabled
	expired
	otherKind
	moderation
	steeredPast
	otherServers
	passedOver
	groupEnded
	needless
)

func (w *run) skip(i int, r *rule) skipReason {
	switch {
	case !r.enabled:
		return disabled
	case r.expired(w.now) && !w.timeless:
		return expired
	case w.reach == outOfReach && slices.Contains(r.on, w.event.Kind):
		return moderation
	case w.reach == outOfReach:
		return otherKind
	case w.reach == verdictOnly && w.steeredBy(r) != nil:
		return steeredPast
	case w.abroad(r):
		return otherServers
	case i < w.resume:
		return passedOver
	case r.group != "" && w.ended[r.group] != nil:
		return groupEnded
	case r.cost >= fetched && w.Verdict != Forward && !r.strongest().Stronger(w.Verdict) && !r.allows() && !r.steers() && !r.acts():
		return needless
	}
	return tried
}

// steeredBy returns the rule among steering that passes over r, if any.
func (w *run) steeredBy(r *rule) *rule {
	for _, earlier := range w.steering {
		if earlier.passesOver(r) {
			return earlier
		}
	}
	return nil
}

func (w *run) whySkipped(why skipReason, r *rule) string {
	switch why {
	case disabled:
		return "it is disabled"
	case expired:
		return "it expired at " + r.expires.UTC().Format(time.RFC3339)
	case otherKind:
		return fmt.Sprintf(`its "on" does not include %s`, w.event.Kind)
	case moderation:
		return `this is another server's moderation, and the rule does not go by server; on = ["other"] would make it apply`
	case steeredPast:
		return fmt.Sprintf("rule %q passed over it", w.steeredBy(r).name)
	case otherServers:
		return "it is about other servers, and this is a local user's; when.local = true would make it apply"
	case passedOver:
		if w.resume == math.MaxInt {
			return fmt.Sprintf("rule %q ended evaluation", w.leader.name)
		}
		return fmt.Sprintf("rule %q jumped past it", w.leader.name)
	case groupEnded:
		return fmt.Sprintf("rule %q ended group %q", w.ended[r.group].name, r.group)
	default:
		return "it needs a look-up, and could not change the verdict"
	}
}

// try settles a rule with the cheapest tests that can: it raises the ceiling on
// cost only while the outcome hangs on a test that was put off.
func (w *run) try(r *rule) Outcome {
	w.rule, w.mooted = r, false
	for w.ceiling = free; ; w.ceiling++ {
		w.pending, w.unsureWho, w.checks = false, false, w.checks[:0]
		when, unless := isTrue, isFalse
		if r.when != nil {
			w.serverOnly = w.reach != inFull && !r.exempts
			when = r.when.eval(w.subject, position{sparing: r.sparing, path: "when"})
			w.serverOnly = false
		}
		if when == isFalse || when == isSkipped {
			return Missed
		}
		if when == isUnknown && !w.pending && (!r.orUnknown || w.uncarried || w.mooted) {
			return Unknown
		}
		if r.unless != nil {
			unless = r.unless.eval(w.subject, position{sparing: !r.sparing, path: "unless"})
		}
		if unless == isTrue {
			return Exempt
		}
		if !w.pending || when == isTrue && unless != isUnknown {
			w.doubt = unless == isUnknown
			if (w.doubt || when == isUnknown) && w.mooted {
				return Unknown
			}
			return Fired
		}
	}
}

func (w *run) fire(r *rule, step *Step) {
	step.Reason, step.Observe = r.reason, r.observe
	pending := w.request(r, &deed{})
	step.waits, step.shields = pending.Waits, pending.Shields
	allowed, marked := false, false
	for _, d := range r.deeds {
		if !w.reach.keeps(r, d) || !w.applies(d) {
			continue
		}
		if w.tracing {
			step.Then = append(step.Then, string(d.Name))
			step.Alert = cmp.Or(step.Alert, d.Severity)
		}
		allowed, marked = allowed || d.Name == action.Allow, marked || d.Name != action.Allow
		if d.verdict.Stronger(w.Observed) {
			w.Observed = d.verdict
		}
		if !r.observe && d.verdict.Stronger(w.Verdict) {
			w.Verdict = d.verdict
		}
		if !r.observe && d.verdict == Defer {
			w.RetryAfter = max(w.RetryAfter, d.Duration)
		}
		if !r.observe && d.acts {
			w.Actions = append(w.Actions, w.request(r, d))
		}
	}
	if marked {
		w.Fired = append(w.Fired, r.name)
	}
	// A rule on trial must not shield an item from the rules in force.
	switch {
	case r.observe:
	case w.reach != verdictOnly:
		w.steer(r, allowed)
	case allowed || !r.allows():
		w.steering = append(w.steering, r)
	}
}

func (w *run) request(r *rule, d *deed) action.Request {
	request := d.Request
	for _, earlier := range w.unsure {
		if earlier.passesOver(r) {
			request.Shields = append(request.Shields, earlier.name)
		}
	}
	request.Waits = w.doubt || w.unsureWho || len(request.Shields) > 0
	return request
}

// applies reports whether an action's "only" is true.
func (w *run) applies(d *deed) bool {
	if d.only == nil {
		return true
	}
	w.serverOnly = w.reach != inFull && d.Name != action.Allow
	t := w.settle(d.only, position{sparing: d.Name == action.Allow, path: string(d.Name) + ".only"})
	w.serverOnly = false
	return t == isTrue || t == isSkipped
}

func (w *run) steer(r *rule, allowed bool) {
	switch {
	case allowed || r.next == stop:
		w.resume, w.leader = math.MaxInt, r
	case r.next == jump:
		w.resume, w.leader = r.target, r
	case r.next == endGroup && r.group != "":
		if w.ended == nil {
			w.ended = map[string]*rule{}
		}
		w.ended[r.group] = r
	}
}
