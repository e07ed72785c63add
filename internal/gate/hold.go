package gate

import (
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/store"
	"fedigate/policy"
)

// queuePatience is how long a delivery waits for the review queue before it gets 503.
const queuePatience = 2500 * time.Millisecond

// concernsQueue reports whether a delivery could add to the review queue or change it.
func (r *Result) concernsQueue(cfg *config.Config) bool {
	if r.Verdict != policy.Hold && r.Verdict != policy.Forward {
		return false
	}
	for i := range r.Findings {
		if f := &r.Findings[i]; f.withdraws || !cfg.Server.Observe && (f.known || f.Verdict == policy.Hold) {
			return true
		}
	}
	return false
}

// hold is record for a delivery that concerns the review queue. It returns the verdict
// that the sender gets, and the findings as they were recorded.
func (g *Gate) hold(ctx context.Context, cfg *config.Config, result *Result) (policy.Verdict, []Finding, error) {
	tx, err := g.Held.Begin(ctx, queuePatience)
	if err != nil {
		g.queueFault(err)
		return policy.Hold, nil, err
	}
	defer tx.End()
	verdict, findings, err := offer(tx, cfg, result)
	if err != nil {
		g.queueFault(err)
		return policy.Hold, nil, err
	}
	err = g.write(ctx, cfg, findings, verdict, &entries{queue: tx})
	if err == nil && len(findings) > 0 && findings[0].arrival != nil {
		result.item = findings[0].arrival.Item()
	}
	return verdict, findings, err
}

// offer lets the queue decide on a delivery.
func offer(tx *held.Txn, cfg *config.Config, result *Result) (policy.Verdict, []Finding, error) {
	findings := slices.Clone(result.Findings) // a late judgement may be reading them
	for _, f := range findings {
		if !f.withdraws {
			continue
		}
		if err := tx.Withdraw(f.Event); err != nil {
			return policy.Hold, nil, err
		}
	}
	subject := subjectOf(findings)
	if subject == nil || cfg.Server.Observe {
		return result.Verdict, findings, nil
	}
	a := arrival(result, subject)
	fate, err := tx.Receive(a)
	switch {
	case err != nil, fate == held.Copy:
		return policy.Hold, nil, err
	case fate == held.Passed:
		return result.Verdict, findings, nil
	case fate == held.Full, fate == held.Crowded:
		return overflow(fallback(cfg, fate), findings), findings, nil
	}
	// The item takes the id of the first decision, and the others lead to it.
	subject.Verdict = policy.Hold
	findings[0], *subject = *subject, findings[0]
	for i := range findings {
		if findings[i].Verdict == policy.Hold {
			findings[i].arrival = a
		}
	}
	return policy.Hold, findings, nil
}

func (g *Gate) queueFault(err error) {
	if !errors.Is(err, held.ErrBusy) {
		g.fault(err)
	}
}

// subjectOf returns the Finding that a delivery is listed as: of those that are held, a
// post before its boost, what a rule holds before what only waits, and the proven copy before the claimed one.
func subjectOf(findings []Finding) (subject *Finding) {
	best := 0
	for i := range findings {
		f, rank := &findings[i], 0
		for _, holds := range []bool{f.Verdict == policy.Hold, f.known, isPost(f.Event), f.ruled(), f.Event.Proof == inspect.ProvenAuthor} {
			rank *= 2
			if holds {
				rank++
			}
		}
		if (f.Verdict == policy.Hold || f.known) && rank > best {
			subject, best = f, rank
		}
	}
	return subject
}

// ruled reports whether a rule holds the Finding.
func (f *Finding) ruled() bool {
	return slices.ContainsFunc(f.Steps, func(s policy.Step) bool { return !s.Observe && slices.Contains(s.Then, string(policy.Hold)) })
}

func arrival(result *Result, subject *Finding) *held.Arrival {
	r := result.request
	a := &held.Arrival{
		Subject: subject.Event, Activity: result.activity, Vouched: true,
		Request: &held.Request{Method: r.Method, Target: r.Target, Host: r.Host, Header: r.Fields(), Body: r.Body},
	}
	for _, f := range result.Findings {
		// A harmless post that is quoted is not the queue's to deliver, or to tell anyone about.
		if f.Event.Referenced && f.Verdict == policy.Forward && isPost(subject.Event) && f.Event != subject.Event {
			continue
		}
		a.Events, a.Awaits = append(a.Events, *f.Event), append(a.Awaits, f.awaits...)
		if f.Verdict == policy.Hold {
			a.Held = append(a.Held, f.Event)
			a.Circumstantial = a.Circumstantial || f.Circumstantial() || f.hearsay && !f.ruled()
		}
		a.Vouched = a.Vouched && (f.Event.ID != subject.Event.ID || f.vouched || f.Event.Proof == inspect.ProvenAuthor)
	}
	slices.Sort(a.Awaits)
	a.Awaits, a.Rules = slices.Compact(a.Awaits), stoppingRules(result.Findings)
	return a
}

// stoppingRules lists the rules that fired on the findings that a rule holds or stops.
func stoppingRules(findings []Finding) (rules []string) {
	for _, f := range findings {
		for _, rule := range f.Fired {
			if (f.ruled() || f.byRules.Stronger(policy.Hold)) && !slices.Contains(rules, rule) {
				rules = append(rules, rule)
			}
		}
	}
	return rules
}

// fallback is the verdict on what the queue has no room for. No sender can earn a pass
// by crowding itself out.
func fallback(cfg *config.Config, fate held.Fate) policy.Verdict {
	if fate == held.Crowded && cfg.Hold.WhenFull == policy.Forward {
		return policy.Drop
	}
	return cfg.Hold.WhenFull
}

// overflow gives another verdict to the findings that there is no room for, and returns
// the delivery's verdict.
func overflow(instead policy.Verdict, findings []Finding) policy.Verdict {
	verdict := policy.Forward
	for i := range findings {
		f := &findings[i]
		if f.Verdict == policy.Hold {
			f.Verdict, f.Observed, f.RetryAfter, f.overflowed = instead, instead, max(f.RetryAfter, faultRetry), true
		}
		if f.Verdict == policy.Forward && len(f.awaits) > 0 {
			f.Verdict = policy.Drop
		}
		if f.Verdict.Stronger(verdict) {
			verdict = f.Verdict
		}
	}
	return verdict
}

// holdPublished puts a post that the server has already into the queue, if it is held
// and actions remove it there. It returns the actions that are to go ahead.
func (g *Gate) holdPublished(ctx context.Context, cfg *config.Config, f *Finding, actions []action.Request, all *entries) (_ []action.Request, err error) {
	removes := func(r action.Request) bool { return r.Name == action.Remove }
	if f.Verdict != policy.Hold || cfg.Server.Observe || !isPost(f.Event) || f.Event.Kind == inspect.KindMessage || !slices.ContainsFunc(actions, removes) {
		return actions, nil
	}
	if all.queue == nil {
		all.queue, err = g.Held.Begin(ctx, cfg.Server.Budget+4*queuePatience)
		if err != nil {
			return nil, err
		}
	}
	a := &held.Arrival{
		Subject: f.Event, Events: []inspect.Event{*f.Event}, Held: []*inspect.Event{f.Event},
		Rules: f.Fired, Vouched: true, Circumstantial: f.Circumstantial(),
	}
	fate, err := all.queue.Receive(a)
	f.overflowed = fate == held.Full || fate == held.Crowded
	if fate == held.Kept {
		f.arrival = a
	}
	if f.overflowed && policy.Hold.Stronger(fallback(cfg, fate)) {
		actions = slices.DeleteFunc(slices.Clone(actions), removes)
	}
	return actions, err
}

// commit writes a delivery's entries, with what it changes in the review queue.
func (g *Gate) commit(ctx context.Context, all *entries) error {
	if all.queue == nil {
		return g.Enforcer.Commit(ctx, all.cases, &all.tx)
	}
	return all.queue.Commit(func(locked context.Context, queued *store.Tx) error {
		all.tx.Include(queued)
		return g.Enforcer.Commit(locked, all.cases, &all.tx)
	})
}
