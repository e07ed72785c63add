package gate

import (
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/identity"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/policy"
	"fedigate/proxy"
)

// Result is the judgement of one delivery.
type Result struct {
	// Verdict is the strongest verdict of the Findings. A delivery is signed as a whole,
	// so it cannot be forwarded in part.
	Verdict  policy.Verdict
	Findings []Finding
	// Late is set if a key, a fact or an object did not arrive in time.
	Late bool
	// Unfetched says why objects that were given by URL could not be inspected.
	Unfetched []error

	// request is the delivery as it came. It is valid only until the sender is answered.
	request *proxy.Request
	// activityID is the id of the delivery's outermost activity.
	activityID string
	// heldItem is the id of the held item that the delivery became part of when it was recorded, if any.
	heldItem string
}

func (r *Result) add(f Finding) {
	r.Findings = append(r.Findings, f)
	r.Late = r.Late || f.Late
	if f.Verdict.Stronger(r.Verdict) {
		r.Verdict = f.Verdict
	}
}

func (r *Result) isForwardedOrHeld() bool {
	return r.Verdict == policy.Forward || r.Verdict == policy.Hold
}

func (r *Result) hasFindingFor(ev *inspect.Event) bool {
	return slices.ContainsFunc(r.Findings, func(f Finding) bool { return isSameItem(f.Event, ev) })
}

func isSameItem(a, b *inspect.Event) bool { return a.ID == b.ID && a.Author == b.Author }

// Finding is the judgement of one Event.
type Finding struct {
	Event *inspect.Event
	policy.Decision

	// rulesVerdict is the verdict of the rules alone. The fields below can change Verdict.
	rulesVerdict policy.Verdict
	// ban is set when one of the gate's own bans stopped the Event, before any rule ran.
	ban *ban
	// droppedRef is set when the Event would make the server fetch a dropped item.
	droppedRef *droppedRef
	// earlierStop is set when the verdict is that of an earlier decision on the same post.
	earlierStop *earlierStop
	queueRelation

	// label is the author's handle, if it was looked up.
	label identity.Label
	// arrival is set when the Event is kept in the review queue.
	arrival *held.Arrival
	// queueWasFull is set when the Event should have been held, but the queue had no room.
	queueWasFull bool
}

// Record describes the Finding for the decision log. It quotes private text only if quotePrivate is set.
func (f *Finding) Record(cfg *config.Config, quotePrivate bool) journal.Record {
	r := journal.Describe(f.Event, f.Decision, quotePrivate)
	r.Label = f.label

	// The causes that are no rule follow. Where several apply, the later one wins. Those that
	// clear Observed stop the item even if the rule that fired on it only observes.
	if f.droppedRef != nil && r.Cause == "" {
		r.Cause = journal.ByDropped
		if f.Verdict == policy.Hold {
			r.Cause = journal.ByHeld
		}
		r.Reason = f.droppedRef.String()
	}
	if len(f.waitsFor) > 0 && (r.Cause == "" || !f.isHeldByRule()) {
		r.Cause = journal.ByHeld
		r.Reason = fmt.Sprintf("it would bring in %s, which is held", f.waitsFor[0])
		r.Observed = false
	}
	if f.earlierStop != nil {
		r.Cause = f.earlierStop.cause()
		r.Reason = f.earlierStop.String()
		r.Observed = false
	}
	if f.queueWasFull {
		r.Reason = strings.TrimPrefix(r.Reason+"; the review queue has no room for it", "; ")
		r.Observed = false
	}
	if f.ban != nil {
		r.Cause = f.ban.cause
		r.Reason = f.ban.String()
	}

	if !f.Event.Stored {
		r.Status = statusOf(r.Verdict)
	}
	if f.isWorthRecording() {
		r.Observed = r.Observed || modeOf(cfg).observed()
	}
	return r
}

// isWorthRecording reports whether anything stopped or marked the Event.
func (f *Finding) isWorthRecording() bool {
	return len(f.Fired) > 0 || f.droppedRef != nil || f.ban != nil || len(f.waitsFor) > 0 || f.arrival != nil
}

// isTooLate reports whether the Finding would stop an item that the server already has.
// answered is the verdict that the item's delivery got.
func (f *Finding) isTooLate(answered policy.Verdict) bool {
	return answered == policy.Forward && f.Verdict != policy.Forward
}

// repeats reports whether other says the same about the same item.
func (f *Finding) repeats(other Finding) bool {
	return isSameItem(f.Event, other.Event) &&
		f.Verdict == other.Verdict &&
		slices.Equal(f.Fired, other.Fired) &&
		len(f.Actions) == len(other.Actions)
}

// stepAskingFor returns the step of the first rule that fired with word in its `then`, or nil.
// Rules that only observe do not count.
func (f *Finding) stepAskingFor(word string) *policy.Step {
	for i := range f.Steps {
		step := &f.Steps[i]
		if !step.Observe && slices.Contains(step.Then, word) {
			return step
		}
	}
	return nil
}

// isHeldByRule reports whether a rule holds the Event. An Event can also be held because it waits for another.
func (f *Finding) isHeldByRule() bool { return f.stepAskingFor(string(policy.Hold)) != nil }

// hasAction reports whether a rule asks for the named action.
func (f *Finding) hasAction(name action.Name) bool {
	return slices.ContainsFunc(f.Actions, func(r action.Request) bool { return r.Name == name })
}
