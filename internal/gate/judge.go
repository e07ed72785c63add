package gate

import (
	"context"
	"time"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/moderation/watch"
	"fedigate/policy"
)

// maxReportTargets bounds the targets of one report that the backend is asked about.
const maxReportTargets = 4

// A judge decides on parsed deliveries. It only reads: it answers nobody and records nothing.
// Each kind of judgement takes one from newJudge, and replaces the steps that it does differently.
type judge struct {
	JudgeDeps
	cfg   *config.Config
	facts policy.Facts

	// evaluate runs the rules on one Event.
	evaluate func(*policy.Policy, context.Context, *inspect.Event, time.Time, policy.Facts) policy.Decision
	// review corrects the rules' verdict by what moderators have held, released and trusted.
	review func(*judge, context.Context, *Finding)
	// ignoreBansOn lists the actors and hosts whose bans do not apply to this delivery.
	ignoreBansOn []string
	// offline forbids every request.
	offline bool
}

func newJudge(src JudgeDeps, cfg *config.Config, sources policy.Facts) *judge {
	return &judge{
		JudgeDeps: src,
		cfg:       cfg,
		facts:     sources,
		evaluate:  (*policy.Policy).Evaluate,
		review:    (*judge).reviewIfHeld,
	}
}

// withoutCounts returns the facts without history and campaigns. Rules on those are
// then unknown, and the item is not counted toward a flood.
func withoutCounts(f policy.Facts) policy.Facts {
	f.Gate.History = nil
	f.Gate.Campaigns = nil
	return f
}

// judgeDelivery judges each Event of d. If the delivery would still be forwarded or held, it then
// fetches and judges the objects that a server would fetch, level by level. An error means
// that d cannot be inspected.
func (j *judge) judgeDelivery(ctx context.Context, d *inspect.Delivery) (*Result, error) {
	result := &Result{Verdict: policy.Forward, activityID: d.ID}
	var fetched fetchedURLs
	var unread []*inspect.Event

	level := []*inspect.Delivery{d}
	for depth := 0; len(level) > 0; depth++ {
		var remotes []inspect.Remote
		hasEdit := false
		for _, part := range level {
			remotes = append(remotes, part.Remote...)
			for i := range part.Events {
				ev := &part.Events[i]
				hasEdit = hasEdit || ev.Edited
				switch {
				case ev.Unread:
					unread = append(unread, ev)
				case result.isOverdue(ctx):
					return nil, errOvertime
				default:
					result.add(j.judgeEvent(ctx, ev))
				}
			}
		}
		if !result.isForwardedOrHeld() || len(remotes) == 0 {
			break
		}

		remotes, err := j.selectRemotes(ctx, remotes, depth, &fetched, result)
		if err != nil {
			return nil, err
		}
		level, err = j.fetchRemotes(ctx, remotes, hasEdit, result)
		if err != nil {
			return nil, err
		}
	}

	// Rules on authors and hosts apply even to an item that could not be fetched.
	for _, ev := range unread {
		if !result.hasFindingFor(ev) {
			result.add(j.judgeEvent(ctx, ev))
		}
	}
	result.stopQuotingPosts()
	return result, nil
}

// judgeEvent decides on one Event: by the gate's own bans, then by the rules, then by the
// dropped items that it points at, and last by the review queue.
func (j *judge) judgeEvent(ctx context.Context, ev *inspect.Event) Finding {
	if found := j.findBan(ev); found != nil {
		return Finding{Event: ev, Decision: policy.Decision{Verdict: policy.Drop, Observed: policy.Drop}, ban: found}
	}

	f := Finding{Event: ev, Decision: j.applyRules(ctx, ev)}
	f.rulesVerdict = f.Verdict

	// This also applies to what a rule allows: a friend's like would bring the dropped item in too.
	if policy.Drop.Stronger(f.Verdict) {
		f.droppedRef = j.findDroppedRef(ctx, ev)
		if f.droppedRef != nil {
			f.Verdict = policy.Drop
		}
	}

	j.review(j, ctx, &f)
	return f
}

func (j *judge) applyRules(ctx context.Context, ev *inspect.Event) policy.Decision {
	// Anyone can send reports. So the backend is asked what a report is about only if
	// a rule tests the reported author, or if an action needs to know.
	isReport := ev.Kind == inspect.KindReport
	if isReport && j.cfg.Policy.Judges(ev.Kind, "author") {
		j.findReported(ctx, ev)
	}
	d := j.evaluate(j.cfg.Policy, ctx, ev, j.Now(), j.facts)
	if isReport && len(d.Actions) > 0 {
		j.findReported(ctx, ev)
	}

	if d.Verdict == policy.Forward && len(d.Fired) > 0 && j.isEcho(ev) {
		return policy.Decision{Verdict: policy.Forward, Observed: policy.Forward}
	}
	return d
}

// isEcho reports whether a group is sending back one of our own server's posts. The
// watcher judges those, so their actions must not run a second time here.
func (j *judge) isEcho(ev *inspect.Event) bool {
	return ev.Carrier.Group && isPost(ev) && j.cfg.Watches() && j.cfg.Server.Owns(ev.Host)
}

// findReported asks the backend what a delivered report is about, and sets ev.Reported
// to the first target that is an item, or else to the first that is an account.
func (j *judge) findReported(ctx context.Context, ev *inspect.Event) {
	if j.Backend == nil || j.offline || ev.Reported != nil || !ev.Carrier.Verified {
		return
	}
	for _, target := range ev.Targets[:min(maxReportTargets, len(ev.Targets))] {
		entry, err := j.Backend.Lookup(ctx, target)
		if err != nil || entry == nil {
			continue
		}
		if entry.Item.URL != "" {
			ev.Reported = watch.Reported(entry)
			return
		}
		if ev.Reported == nil {
			ev.Reported = watch.Reported(entry)
		}
	}
}

// isPost reports whether an Event is somebody's own words: a post, a comment or a direct message.
func isPost(ev *inspect.Event) bool {
	return ev.Kind == inspect.KindPost || ev.Kind == inspect.KindComment || ev.Kind == inspect.KindMessage
}
