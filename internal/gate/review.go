package gate

import (
	"cmp"
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/moderation/held"
	"fedigate/policy"
)

// queueRelation says how an Event relates to the items in the review queue.
type queueRelation struct {
	// idInQueue is set when the queue has, or has had, an item under the Event's id.
	idInQueue bool
	// withdraws is set when the Event is a Delete or an Undo that takes a held item back.
	withdraws bool
	// confirmedByOrigin is set when the author's server has confirmed the Event.
	confirmedByOrigin bool
	// waitsFor lists the held items that the Event would make the server fetch or create.
	waitsFor []string
	// waitsForURL is the ActivityPub id by which the Event points at the first of those items.
	waitsForURL string
	// parentUnproven is set when one of those items is held for its carrier only, and not for everyone.
	parentUnproven bool
}

// waitFor notes that the Event would bring in a held item, and raises its verdict to at least v.
func (f *Finding) waitFor(item *held.Ref, v policy.Verdict) {
	f.parentUnproven = f.parentUnproven || !item.Everyone
	if !slices.Contains(f.waitsFor, item.ID) {
		f.waitsFor = append(f.waitsFor, item.ID)
	}
	if v.Stronger(f.Verdict) {
		f.Verdict = v
	}
}

// reviewIfHeld lifts the rules' hold on an item that a moderator has released, or whose author is trusted.
func (j *judge) reviewIfHeld(ctx context.Context, f *Finding) {
	if f.Verdict == policy.Hold {
		j.applyApprovals(ctx, f, j.refsOf(ctx, f))
	}
}

// reviewAgainstQueue does what reviewIfHeld does. It also stops an Event that would bring
// a held item to the server, and notes one that withdraws a held item. If the store cannot
// be read, the rules' verdict stands.
func (j *judge) reviewAgainstQueue(ctx context.Context, f *Finding) {
	if f.Verdict.Stronger(policy.Hold) {
		return
	}
	ownRefs := j.refsOf(ctx, f)
	if f.Verdict == policy.Hold {
		j.applyApprovals(ctx, f, ownRefs)
	}
	for _, ref := range ownRefs {
		if ref.State.Open() && ref.Covers(f.Event) && !ref.Published {
			j.reviewCopyOrEdit(ctx, f, &ref)
		}
	}

	ofDeletedAccount, err := held.DeletedWithAccount(ctx, j.Near, f.Event)
	j.logQueueError(err)
	f.withdraws = len(ofDeletedAccount) > 0

	for _, id := range j.pointedAt(f.Event) {
		j.reviewTarget(ctx, f, id)
	}
}

// refsOf returns the queue's items under the Event's own id, and notes in f whether there are any.
func (j *judge) refsOf(ctx context.Context, f *Finding) []held.Ref {
	refs, err := held.RefsOf(ctx, j.Near, f.Event)
	j.logQueueError(err)
	f.idInQueue = len(refs) > 0
	return refs
}

// applyApprovals exempts an Event from the rules that hold it, if a moderator has released
// this very item or has trusted its author.
func (j *judge) applyApprovals(ctx context.Context, f *Finding, ownRefs []held.Ref) {
	for _, ref := range ownRefs {
		if ref.Approves(f.Event) {
			f.Decision = f.Spare("it was released as " + ref.ID)
			return
		}
	}

	trust, err := held.Trusted(ctx, j.Near, f.Event.Author)
	j.logQueueError(err)
	if trust != nil && j.proveAuthor(ctx, f) {
		f.Decision = f.Spare(trust.By + " has trusted its author")
	}
}

// reviewCopyOrEdit stops a copy or an edit of a held item, because Mastodon would create the post
// from either. It is held with the item, unless it is an edit by someone who may not edit the item.
func (j *judge) reviewCopyOrEdit(ctx context.Context, f *Finding, item *held.Ref) {
	ev := f.Event
	// The author's server is asked last, and only if nothing else allows the edit.
	isAllowed := !ev.Edited || item.MayBeChangedBy(ev, false) || item.MayBeChangedBy(ev, j.proveAuthor(ctx, f))
	if item.MayHave {
		// The server has the post, and only an edit is held. The queue decides whether this replaces that edit.
		return
	}
	if isAllowed {
		f.waitFor(item, policy.Hold)
	} else {
		f.waitFor(item, policy.Drop)
	}
}

// reviewTarget checks one of the ids that an Event points at against the held items.
func (j *judge) reviewTarget(ctx context.Context, f *Finding, id string) {
	ev := f.Event
	refs, err := held.RefsAt(ctx, j.Near, ev, id)
	j.logQueueError(err)

	for _, ref := range refs {
		f.withdraws = f.withdraws || ref.WithdrawnBy(ev)
		if !j.isBlockedBy(ev, &ref) || !j.wouldFetch(ctx, ev, id) {
			continue
		}
		f.waitsForURL = cmp.Or(f.waitsForURL, id)
		// A reply is somebody's words, so it waits for its post. A like is not worth the room in the queue.
		f.waitFor(&ref, policy.Hold)
		if !isPost(ev) {
			f.Verdict = policy.Drop
		}
	}
}

// isBlockedBy reports whether an Event must not reach the server because it points at a
// held item. findDroppedRef does the same for dropped items.
func (j *judge) isBlockedBy(ev *inspect.Event, item *held.Ref) bool {
	isKeptOut := item.State.Open() && item.Post && !item.Published
	applies := item.AppliesTo(ev.Carrier) || ev.Kind == inspect.KindReport && item.AppliesTo(communityOf(ev))
	if !isKeptOut || !applies {
		return false
	}
	if item.MayHave && passesStoppedEdit(ev) {
		return false
	}
	if isPost(ev) {
		return j.cfg.Dropped.StopReplies
	}
	return ev.Kind != inspect.KindDelete
}

// proveAuthor reports whether the author signed an Event. If not, it asks the author's server to confirm the Event.
func (j *judge) proveAuthor(ctx context.Context, f *Finding) bool {
	if f.Event.Proof == inspect.ProvenAuthor {
		return true
	}
	if !f.confirmedByOrigin && j.facts.Origin != nil {
		f.confirmedByOrigin = j.facts.Origin.Confirm(ctx, f.Event) == nil
	}
	return f.confirmedByOrigin
}

func (j *judge) logQueueError(err error) {
	if err != nil {
		j.Log.Debug("cannot read the review queue", "error", err)
	}
}
