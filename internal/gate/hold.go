package gate

import (
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/policy"
)

// queueTimeout is how long a delivery waits for the lock of the review queue before it gets 503.
const queueTimeout = 2500 * time.Millisecond

// needsQueue reports whether a delivery could add to the review queue or change it.
func (r *Result) needsQueue(cfg *config.Config) bool {
	if !r.isForwardedOrHeld() {
		return false
	}
	withdraws := slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.withdraws })
	return withdraws || modeOf(cfg).findingToHold(r.Findings) != nil
}

// recordWithQueue offers a delivery to the review queue, and records it in the same write. It
// returns the delivery's verdict and its findings, both of which the queue can change.
func (g *Gate) recordWithQueue(ctx context.Context, cfg *config.Config, result *Result) (policy.Verdict, []Finding, error) {
	tx, err := g.Held.Begin(ctx, queueTimeout)
	if err != nil {
		g.reportQueueError(err)
		return policy.Hold, nil, err
	}
	defer tx.End()

	verdict, findings, err := offerToQueue(tx, cfg, result)
	if err != nil {
		g.reportQueueError(err)
		return policy.Hold, nil, err
	}

	err = g.record(ctx, cfg, findings, &batch{answered: verdict, queue: tx})
	if err == nil && len(findings) > 0 && findings[0].arrival != nil {
		result.heldItem = findings[0].arrival.Item()
	}
	return verdict, findings, err
}

// offerToQueue withdraws the items that a delivery takes back, and lets the queue decide on the rest of it.
func offerToQueue(tx *held.Txn, cfg *config.Config, result *Result) (policy.Verdict, []Finding, error) {
	findings := slices.Clone(result.Findings) // a late judgement needs them as they were
	for _, f := range findings {
		if !f.withdraws {
			continue
		}
		if err := tx.Withdraw(f.Event); err != nil {
			return policy.Hold, nil, err
		}
	}

	listed := modeOf(cfg).findingToHold(findings)
	if listed == nil {
		return result.Verdict, findings, nil
	}
	arrival := newArrival(result, listed)
	fate, err := tx.Receive(arrival)
	if err != nil {
		return policy.Hold, nil, err
	}
	switch fate {
	case held.Duplicate:
		return policy.Hold, nil, nil
	case held.NotHeld:
		return result.Verdict, findings, nil
	case held.Full, held.OverShare:
		return replaceHolds(findings, verdictWhenFull(cfg, fate)), findings, nil
	default:
		keepInQueue(findings, listed, arrival)
		return policy.Hold, findings, nil
	}
}

// keepInQueue links the held findings to their arrival. It moves listed, which is one of
// them, to the front, because the held item takes the id of the first decision.
func keepInQueue(findings []Finding, listed *Finding, arrival *held.Arrival) {
	listed.Verdict = policy.Hold
	findings[0], *listed = *listed, findings[0]
	for i := range findings {
		if findings[i].Verdict == policy.Hold {
			findings[i].arrival = arrival
		}
	}
}

// mainHeldFinding returns the Finding under which a delivery is listed in the review queue.
// It returns nil if no Finding is held or has the id of an item in the queue.
func mainHeldFinding(findings []Finding) *Finding {
	var best *Finding
	for i := range findings {
		f := &findings[i]
		if f.Verdict != policy.Hold && !f.idInQueue {
			continue
		}
		if best == nil || f.listingRank() > best.listingRank() {
			best = f
		}
	}
	return best
}

// listingRank orders the findings of one delivery. Each test outweighs all the later ones together.
func (f *Finding) listingRank() int {
	tests := []bool{
		f.Verdict == policy.Hold,
		f.idInQueue,
		isPost(f.Event),                       // a post before its boost
		f.isHeldByRule(),                      // what a rule holds before what only waits
		f.Event.Proof == inspect.ProvenAuthor, // the proven copy before the claimed one
	}
	rank := 0
	for _, passes := range tests {
		rank *= 2
		if passes {
			rank++
		}
	}
	return rank
}

// newArrival describes a delivery to the review queue.
func newArrival(result *Result, listed *Finding) *held.Arrival {
	r := result.request
	a := &held.Arrival{
		Subject:  listed.Event,
		Activity: result.activityID,
		Request:  &held.Request{Method: r.Method, Target: r.Target, Host: r.Host, Header: r.Fields(), Body: r.Body},
		Rules:    stoppingRules(result.Findings),
		Vouched:  true,
	}

	for _, f := range result.Findings {
		// The queue must not deliver a harmless post that the held post only quotes, or tell anyone about it.
		isHarmlessQuote := f.Event.Referenced && f.Verdict == policy.Forward && f.Event != listed.Event
		if isHarmlessQuote && isPost(listed.Event) {
			continue
		}

		a.Events = append(a.Events, *f.Event)
		a.Awaits = append(a.Awaits, f.waitsFor...)
		if f.Verdict == policy.Hold {
			a.Held = append(a.Held, f.Event)
			onlyWaitsForUnproven := f.parentUnproven && !f.isHeldByRule()
			a.Circumstantial = a.Circumstantial || f.Circumstantial() || onlyWaitsForUnproven
		}
		isProven := f.confirmedByOrigin || f.Event.Proof == inspect.ProvenAuthor
		if f.Event.ID == listed.Event.ID && !isProven {
			a.Vouched = false
		}
	}

	slices.Sort(a.Awaits)
	a.Awaits = slices.Compact(a.Awaits)
	return a
}

// stoppingRules lists the rules that fired on the findings that a rule holds, drops or rejects.
func stoppingRules(findings []Finding) []string {
	var rules []string
	for _, f := range findings {
		if !f.isHeldByRule() && !f.rulesVerdict.Stronger(policy.Hold) {
			continue
		}
		for _, rule := range f.Fired {
			if !slices.Contains(rules, rule) {
				rules = append(rules, rule)
			}
		}
	}
	return rules
}

// verdictWhenFull is the verdict on a delivery that the queue has no room for. A sender that
// has filled its own share of the queue is never forwarded, or a flood would be a way past the rules.
func verdictWhenFull(cfg *config.Config, fate held.Admission) policy.Verdict {
	if fate == held.OverShare && cfg.Hold.WhenFull == policy.Forward {
		return policy.Drop
	}
	return cfg.Hold.WhenFull
}

// replaceHolds gives the held findings another verdict, because the queue has no room
// for them. It returns the delivery's new verdict.
func replaceHolds(findings []Finding, replacement policy.Verdict) policy.Verdict {
	verdict := policy.Forward
	for i := range findings {
		f := &findings[i]
		if f.Verdict == policy.Hold {
			f.Verdict = replacement
			f.Observed = replacement
			f.RetryAfter = max(f.RetryAfter, retryAfterFailure)
			f.queueWasFull = true
		}
		if f.Verdict == policy.Forward && len(f.waitsFor) > 0 { // it would bring a held item in
			f.Verdict = policy.Drop
		}
		if f.Verdict.Stronger(verdict) {
			verdict = f.Verdict
		}
	}
	return verdict
}

// reportQueueError is reportStoreError, except that a busy queue is no failure of the store.
func (g *Gate) reportQueueError(err error) {
	if !errors.Is(err, held.ErrBusy) {
		g.reportStoreError(err)
	}
}
