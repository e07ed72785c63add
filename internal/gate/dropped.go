package gate

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/config"
	"fedigate/internal/record/dropped"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// A server fetches a post as soon as someone likes, boosts or answers it. So the gate
// remembers the ids of the posts that it dropped, and also drops what points at them.

// droppedRef is an Event's reference to a dropped item.
type droppedRef struct {
	id   string
	mark dropped.Mark
	// inSameDelivery is set if the item is a quoted post that is stopped in this delivery, and so has no decision yet.
	inSameDelivery bool
}

func (r *droppedRef) String() string {
	id := clip.Start(r.id, 300)
	if r.inSameDelivery {
		return fmt.Sprintf("it quotes %s, which was stopped with it", id)
	}
	return fmt.Sprintf("it would make the server fetch %s, which decision %s stopped", id, r.mark.Decision)
}

// findDroppedRef returns the first dropped item that an Event would make the server fetch, or nil.
func (j *judge) findDroppedRef(ctx context.Context, ev *inspect.Event) *droppedRef {
	if j.cfg.Dropped.Remember == 0 || ev.Kind == inspect.KindDelete { // a Delete fetches nothing
		return nil
	}
	if isPost(ev) && !j.cfg.Dropped.StopReplies {
		return nil
	}

	for _, id := range j.pointedAt(ev) {
		mark, found := j.findMark(ctx, id, ev.Carrier)
		if !found && ev.Kind == inspect.KindReport && ev.Community != "" {
			mark, found = j.findMark(ctx, id, communityOf(ev))
		}
		if !found || mark.MayHave && passesStoppedEdit(ev) {
			continue
		}
		// The server has an item that was marked in observe mode. So such a mark counts in observe mode only.
		fitsMode := !mark.Observed || modeOf(j.cfg).observed()
		if fitsMode && isInForce(j.cfg, mark) && j.wouldFetch(ctx, ev, id) {
			return &droppedRef{id: id, mark: mark}
		}
	}
	return nil
}

// findMark returns the mark that an id has for a carrier. If the store cannot be read, it finds none.
func (d *JudgeDeps) findMark(ctx context.Context, id string, carrier inspect.Carrier) (dropped.Mark, bool) {
	mark, found, err := dropped.Find(ctx, d.Near, id, carrier)
	if err != nil {
		d.Log.Debug("cannot read the dropped ids", "error", err)
	}
	return mark, found
}

// passesStoppedEdit reports whether an Event may point at a post of which only an edit was
// stopped. The server has that post, so its thread goes on, and so does its moderation.
func passesStoppedEdit(ev *inspect.Event) bool {
	return isPost(ev) || ev.Moderation || ev.Kind == inspect.KindReport
}

// isInForce reports whether a mark was made by a moderator, or by a rule that is still enforced.
// When a bad rule is taken out, what it stopped may come in again.
func isInForce(cfg *config.Config, mark dropped.Mark) bool {
	return slices.ContainsFunc(mark.Rules, cfg.Policy.Enforces) || slices.Contains(mark.Rules, ledger.ByHand)
}

// authorOwnsID reports whether an Event's author is proven, and its id is on the author's own server.
func authorOwnsID(ev *inspect.Event) bool {
	return ev.Proof == inspect.ProvenAuthor && domain.Of(ev.ID) == ev.Host
}

// droppedMark returns what is to be remembered of a stopped post.
//
// Anyone can send spam under the id of another's post. So the mark applies to every carrier
// only if the author owns the id, and the post was not stopped just for who carried it.
func (f *Finding) droppedMark(decision string) dropped.Mark {
	ev := f.Event
	ownsID := authorOwnsID(ev)
	isFromAuthor := ev.Carrier.ID == ev.Author
	// A boost or a relay can bring a post that the server received before the ban. A group brings new posts.
	mayPredateBan := f.ban != nil && !isFromAuthor && !ev.Carrier.Group

	mark := dropped.Mark{AtFault: f.droppedRef == nil, MayHave: ev.Edited || mayPredateBan}
	switch {
	case f.droppedRef != nil:
		// A reply inherits the mark of its parent, because a server fetches a whole thread upwards.
		parent := f.droppedRef.mark
		mark.Decision = cmp.Or(parent.Decision, decision)
		mark.Rules = parent.Rules
		mark.Everyone = ownsID && parent.Everyone
	case f.ban != nil:
		mark.Decision = f.ban.Decision
		mark.Rules = []string{f.ban.Rule}
		mark.Everyone = ownsID && f.ban.isOnAuthor(ev)
	default:
		mark.Decision = decision
		mark.Rules = f.Fired
		mark.Everyone = ownsID && (isFromAuthor || !f.Circumstantial())
	}
	return mark
}

// rememberDropped returns the changes that mark a remote post as dropped, if the Finding drops or rejects one.
func (g *Gate) rememberDropped(ctx context.Context, cfg *config.Config, f *Finding, decision string) ([]store.Change, error) {
	ev := f.Event
	isStopped := f.Verdict == policy.Drop || f.Verdict == policy.Reject
	isRemotePost := isPost(ev) && ev.ID != "" && !cfg.Server.Owns(domain.Of(ev.ID))
	if !isStopped || !isRemotePost || cfg.Dropped.Remember == 0 {
		return nil, nil
	}

	mark := f.droppedMark(decision)
	mark.Observed = modeOf(cfg).observed()
	if mark.MayHave {
		// The server does not have a post that was dropped, even if an Update follows. A vote in a poll causes one.
		earlier, found := g.findMark(ctx, ev.ID, ev.Carrier)
		wasKeptOut := found && !earlier.MayHave && !earlier.Observed && earlier.Everyone == mark.Everyone
		mark.MayHave = !wasKeptOut
	} else if ev.Carrier.ID != ev.Author {
		// After a stopped edit, a quote or a boost shows the edited post to the gate as if it were new.
		// The server still has the post from before the edit, so its thread must go on.
		earlier, found := g.findMark(ctx, ev.ID, communityOf(ev))
		mark.MayHave = found && earlier.MayHave
	}

	change, err := dropped.Remember(ev.ID, ev.Carrier, mark, g.Now().Add(cfg.Dropped.Remember))
	return []store.Change{change}, err
}

// forgetDropped removes the mark of a post that has now been forwarded, as after a clean edit.
func (g *Gate) forgetDropped(ctx context.Context, cfg *config.Config, ev *inspect.Event) error {
	if !isPost(ev) || ev.Unread || cfg.Dropped.Remember == 0 {
		return nil
	}
	mark, found, err := dropped.Find(ctx, g.Near, ev.ID, ev.Carrier)
	if !found {
		return err
	}
	if mark.Everyone && !authorOwnsID(ev) { // only the author can lift a mark that applies to everyone
		return nil
	}
	return g.Store.Write(ctx, store.Lazy, dropped.Forget(ev.ID, ev.Carrier, mark))
}
