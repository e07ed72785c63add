package gate

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/identity"
	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/journal"
	"fedigate/policy"
	"fedigate/proxy"
)

// Judge decides on parsed deliveries, for the gate and for `explain` alike. It
// answers nobody and writes no decision.
type Judge struct {
	JudgeDeps
	Config *config.Config
	Facts  policy.Facts
	// Explain asks for the steps of every rule.
	Explain bool
	// Offline leaves objects that are given by URL unread.
	Offline bool
	// Holding has Events checked against the review queue.
	Holding bool

	// first is the delivery's first judgement, if this is the second.
	first *Result
}

// Result is the judgement of one delivery.
type Result struct {
	// Verdict is the strongest of the Findings'. A delivery is signed as a whole,
	// so it cannot be passed in part.
	Verdict  policy.Verdict
	Findings []Finding
	Late     bool
	// Unfetched says why objects that were given by URL could not be inspected.
	Unfetched []error

	// request is what was judged, and is valid until it is answered.
	request *proxy.Request
	// activity is the id of its outermost activity.
	activity string
	// item names the held item that it became part of, if any, once it is recorded.
	item string
}

// Finding is the judgement of one Event.
type Finding struct {
	Event *inspect.Event
	policy.Decision
	// pulls is set when the Event would make the server fetch a dropped item.
	pulls *pull
	// bar is set when one of the gate's own bans stopped it, before any rule.
	bar *bar
	// earlier is set when its verdict is that of an earlier decision on the same post.
	earlier *earlierStop
	review
	// label is the author's handle, where that was looked up.
	label identity.Label
	// byRules is the verdict before any of those had a say.
	byRules policy.Verdict
	// arrival is set when it is kept in the review queue, and overflowed when that was full.
	arrival    *held.Arrival
	overflowed bool
}

// Record describes the Finding. Unless quoted is set, it quotes nothing private.
func (f *Finding) Record(cfg *config.Config, quoted bool) journal.Record {
	r := journal.Describe(f.Event, f.Decision, quoted)
	r.Label = f.label
	if f.pulls != nil && r.Cause == "" {
		r.Cause, r.Reason = journal.ByDropped, f.pulls.String()
		if f.Verdict == policy.Hold {
			r.Cause = journal.ByHeld
		}
	}
	if len(f.awaits) > 0 && (r.Cause == "" || !f.ruled()) {
		r.Cause, r.Reason, r.Observed = journal.ByHeld, fmt.Sprintf("it would bring in %s, which is held", f.awaits[0]), false
	}
	if f.earlier != nil {
		r.Cause, r.Reason, r.Observed = f.earlier.cause(), f.earlier.String(), false
	}
	if f.overflowed {
		r.Reason, r.Observed = strings.TrimPrefix(r.Reason+"; the review queue has no room for it", "; "), false
	}
	if f.bar != nil {
		r.Cause, r.Reason = f.bar.cause, f.bar.String()
	}
	if !f.Event.Stored {
		r.Status = status(r.Verdict)
	}
	r.Observed = r.Observed || cfg.Server.Observe && f.noteworthy()
	return r
}

func (f *Finding) noteworthy() bool {
	return len(f.Fired) > 0 || f.pulls != nil || f.bar != nil || len(f.awaits) > 0 || f.arrival != nil
}

// Delivery judges each Event of d. Unless one is stopped for good, it then fetches and
// judges what a server would fetch. An error means that d cannot be inspected.
func (j *Judge) Delivery(ctx context.Context, d *inspect.Delivery) (*Result, error) {
	result := &Result{Verdict: policy.Forward, activity: d.ID}
	var fetched asked
	var unread []*inspect.Event
	for depth, level := 0, []*inspect.Delivery{d}; len(level) > 0; depth++ {
		var remotes []inspect.Remote
		edited := false
		for _, part := range level {
			for i := range part.Events {
				ev := &part.Events[i]
				edited = edited || ev.Edited
				if ev.Unread {
					unread = append(unread, ev)
				} else if result.overdue(ctx) {
					return nil, errOvertime
				} else {
					result.add(j.event(ctx, ev))
				}
			}
			remotes = append(remotes, part.Remote...)
		}
		if result.Verdict != policy.Forward && result.Verdict != policy.Hold || len(remotes) == 0 {
			break
		}
		remotes, err := j.wanted(ctx, remotes, depth, &fetched, result)
		if err != nil {
			return nil, err
		}
		level, err = j.fetch(ctx, remotes, edited, result)
		if err != nil {
			return nil, err
		}
	}
	// Rules on authors and hosts apply even to what could not be read.
	for _, ev := range unread {
		if !slices.ContainsFunc(result.Findings, func(f Finding) bool { return f.Event.ID == ev.ID && f.Event.Author == ev.Author }) {
			result.add(j.event(ctx, ev))
		}
	}
	result.stopQuoting()
	j.nameAuthors(ctx, result.Findings)
	return result, nil
}

func (r *Result) add(f Finding) {
	r.Findings, r.Late = append(r.Findings, f), r.Late || f.Late
	if f.Verdict.Stronger(r.Verdict) {
		r.Verdict = f.Verdict
	}
}

func (j *Judge) event(ctx context.Context, ev *inspect.Event) Finding {
	if b := j.barOf(ev); b != nil {
		return Finding{Event: ev, Decision: policy.Decision{Verdict: policy.Drop, Observed: policy.Drop}, bar: b}
	}
	evaluate := j.Config.Policy.Evaluate
	if j.Explain {
		evaluate = j.Config.Policy.Explain
	}
	// Anyone can send reports, so the server is asked about one only if that matters.
	if ev.Kind == inspect.KindReport && j.Config.Policy.Judges(ev.Kind, "author") {
		j.findReported(ctx, ev)
	}
	f := Finding{Event: ev, Decision: evaluate(ctx, ev, j.Now(), j.Facts)}
	if ev.Kind == inspect.KindReport && len(f.Actions) > 0 {
		j.findReported(ctx, ev)
	}
	if f.Verdict == policy.Forward && len(f.Fired) > 0 && j.echoes(ev) {
		f.Decision = policy.Decision{Verdict: policy.Forward, Observed: policy.Forward}
	}
	f.byRules = f.Verdict
	// Even an allowed friend's like would bring the item in.
	if policy.Drop.Stronger(f.Verdict) {
		f.pulls = j.pullOf(ctx, ev)
		if f.pulls != nil {
			f.Verdict = policy.Drop
		}
	}
	if f.Verdict == policy.Hold || j.Holding && policy.Hold.Stronger(f.Verdict) {
		j.review(ctx, &f)
	}
	return f
}

// echoes reports whether a group is handing back one of the server's own posts, which is
// the watcher's to judge.
func (j *Judge) echoes(ev *inspect.Event) bool {
	return ev.Carrier.Group && isPost(ev) && j.Config.Watches() && j.Config.Server.Owns(ev.Host)
}

// findReported asks the server what a delivered report is about: the first of its targets
// that is an item, or else an account.
func (j *Judge) findReported(ctx context.Context, ev *inspect.Event) {
	const most = 4
	if j.Backend == nil || j.Offline || ev.Reported != nil || !ev.Carrier.Verified {
		return
	}
	for _, target := range ev.Targets[:min(most, len(ev.Targets))] {
		entry, err := j.Backend.Lookup(ctx, target)
		switch {
		case err != nil || entry == nil:
		case entry.Item.URL != "":
			ev.Reported = watch.Reported(entry)
			return
		case ev.Reported == nil:
			ev.Reported = watch.Reported(entry)
		}
	}
}
