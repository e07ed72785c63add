package gate

import (
	"cmp"
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/moderation/held"
	"fedigate/policy"
)

// review is what the review queue has to do with an Event.
type review struct {
	// known is set when the queue has, or has had, something under its id.
	known bool
	// withdraws is set when it takes a held item back.
	withdraws bool
	// vouched is set when its author's server has confirmed it.
	vouched bool
	// awaits lists the held items that it would bring in.
	awaits []string
	// awaited is the id by which it points at the first of them.
	awaited string
	// hearsay is set when one of those stands on its carrier's word alone.
	hearsay bool
}

// review changes a Finding's verdict by what moderators have held and released. If the
// store cannot be read, the rules' verdict stands.
func (j *Judge) review(ctx context.Context, f *Finding) {
	ev := f.Event
	own, err := held.Of(ctx, j.Near, ev)
	j.unreadable(err)
	f.known = len(own) > 0
	if f.Verdict == policy.Hold {
		if why := j.spared(ctx, f, own); why != "" {
			f.Decision = f.Spare(why)
		}
	}
	if !j.Holding {
		return
	}
	for _, r := range own {
		if r.State.Open() && r.Covers(ev) && !r.Published {
			j.reviewOwn(ctx, f, &r)
		}
	}
	leaving, err := held.Leaving(ctx, j.Near, ev)
	j.unreadable(err)
	f.withdraws = len(leaving) > 0
	for _, id := range j.pointedAt(ev) {
		refs, err := held.At(ctx, j.Near, ev, id)
		j.unreadable(err)
		for _, r := range refs {
			f.withdraws = f.withdraws || r.WithdrawnBy(ev)
			if !j.bringsIn(ev, &r) || !j.wouldFetch(ctx, ev, id) {
				continue
			}
			f.awaited = cmp.Or(f.awaited, id)
			// A reply is somebody's words, and waits for its post. A like is not worth the room.
			f.stop(&r, policy.Hold)
			if !isPost(ev) {
				f.Verdict = policy.Drop
			}
		}
	}
}

// reviewOwn deals with a copy or an edit of a held item. Mastodon makes a post of either.
func (j *Judge) reviewOwn(ctx context.Context, f *Finding, r *held.Ref) {
	ev := f.Event
	obeyed := !ev.Edited || r.Obeys(ev, false) || r.Obeys(ev, j.proven(ctx, f))
	switch {
	case r.MayHave: // the queue sees whether it replaces the held edit
	case obeyed:
		f.stop(r, policy.Hold)
	default:
		f.stop(r, policy.Drop)
	}
}

func (f *Finding) stop(awaited *held.Ref, v policy.Verdict) {
	f.hearsay = f.hearsay || !awaited.Everyone
	if !slices.Contains(f.awaits, awaited.ID) {
		f.awaits = append(f.awaits, awaited.ID)
	}
	if v.Stronger(f.Verdict) {
		f.Verdict = v
	}
}

// bringsIn is pullOf for an item that is held.
func (j *Judge) bringsIn(ev *inspect.Event, r *held.Ref) bool {
	binds := r.Binds(ev.Carrier) || ev.Kind == inspect.KindReport && r.Binds(communityOf(ev))
	switch {
	case !r.State.Open() || !r.Post || r.Published || !binds, r.MayHave && outlivesEdit(ev):
		return false
	case isPost(ev):
		return j.Config.Dropped.StopReplies
	}
	return ev.Kind != inspect.KindDelete
}

// spared says why the rules that hold do not apply to a Finding, if that is so.
func (j *Judge) spared(ctx context.Context, f *Finding, own []held.Ref) string {
	for _, r := range own {
		if r.Approves(f.Event) {
			return "it was released as " + r.ID
		}
	}
	trust, err := held.Trusted(ctx, j.Near, f.Event.Author)
	j.unreadable(err)
	if trust != nil && j.proven(ctx, f) {
		return trust.By + " has trusted its author"
	}
	return ""
}

// proven reports whether the author signed an Event, or its server confirms it.
func (j *Judge) proven(ctx context.Context, f *Finding) bool {
	if f.Event.Proof != inspect.ProvenAuthor && !f.vouched && j.Facts.Origin != nil {
		f.vouched = j.Facts.Origin.Confirm(ctx, f.Event) == nil
	}
	return f.Event.Proof == inspect.ProvenAuthor || f.vouched
}

func (j *Judge) unreadable(err error) {
	if err != nil {
		j.Log.Debug("cannot read the review queue", "error", err)
	}
}
