package gate

import (
	"cmp"
	"context"
	"fmt"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/config"
	"fedigate/internal/record/dropped"
	"fedigate/internal/store"
	"fedigate/policy"
)

// pull is an Event's reference to a dropped item.
type pull struct {
	id   string
	mark dropped.Mark
	// quoted is set if the item is stopped in this very delivery, and so has no decision yet.
	quoted bool
}

func (p *pull) String() string {
	if p.quoted {
		return fmt.Sprintf("it quotes %s, which was stopped with it", clip.Start(p.id, 300))
	}
	return fmt.Sprintf("it would make the server fetch %s, which decision %s stopped", clip.Start(p.id, 300), p.mark.Decision)
}

func isPost(ev *inspect.Event) bool {
	return ev.Kind == inspect.KindPost || ev.Kind == inspect.KindComment || ev.Kind == inspect.KindMessage
}

// ownsID reports whether a proven author speaks of an id on its own server.
func ownsID(ev *inspect.Event) bool {
	return ev.Proof == inspect.ProvenAuthor && domain.Of(ev.ID) == ev.Host
}

// outlivesEdit reports whether an Event still passes when it points at a post of which only an
// edit was stopped. The thread goes on, and so does its moderation.
func outlivesEdit(ev *inspect.Event) bool {
	return isPost(ev) || ev.Moderation || ev.Kind == inspect.KindReport
}

func (j *Judge) pullOf(ctx context.Context, ev *inspect.Event) *pull {
	// Deleting fetches nothing.
	if j.Config.Dropped.Remember == 0 || ev.Kind == inspect.KindDelete || isPost(ev) && !j.Config.Dropped.StopReplies {
		return nil
	}
	for _, id := range j.pointedAt(ev) {
		mark, found, err := dropped.Find(ctx, j.Near, id, ev.Carrier)
		if !found && err == nil && ev.Kind == inspect.KindReport && ev.Community != "" {
			mark, found, err = dropped.Find(ctx, j.Near, id, communityOf(ev))
		}
		if err != nil {
			j.Log.Debug("cannot read the dropped ids", "error", err)
		}
		if found && mark.MayHave && outlivesEdit(ev) {
			continue
		}
		if found && (!mark.Observed || j.Config.Server.Observe) && stillStands(j.Config, mark) && j.wouldFetch(ctx, ev, id) {
			return &pull{id: id, mark: mark}
		}
	}
	return nil
}

// mark returns what is to be remembered of a stopped post.
func (f *Finding) mark(decision string) dropped.Mark {
	// The mark binds other carriers only if the author stands behind this id, and
	// the item itself was at fault rather than the way that it came.
	ev, own := f.Event, ownsID(f.Event)
	mark := dropped.Mark{
		Decision: decision, Rules: f.Fired, AtFault: f.pulls == nil,
		Everyone: own && (ev.Carrier.ID == ev.Author || !f.Circumstantial()),
		MayHave:  ev.Edited || f.bar != nil && ev.Carrier.ID != ev.Author && !ev.Carrier.Group,
	}
	if f.pulls != nil { // a server walks up a whole thread
		mark.Decision, mark.Rules, mark.Everyone = cmp.Or(f.pulls.mark.Decision, decision), f.pulls.mark.Rules, own && f.pulls.mark.Everyone
	} else if f.bar != nil {
		mark.Decision, mark.Rules, mark.Everyone = f.bar.Decision, []string{f.bar.Rule}, own && (f.bar.who == ev.Author || f.bar.who == ev.Host)
	}
	return mark
}

// remember returns the changes that mark a stopped item as dropped.
func (g *Gate) remember(ctx context.Context, cfg *config.Config, f *Finding, decision string) ([]store.Change, error) {
	ev := f.Event
	stopped := f.Verdict == policy.Drop || f.Verdict == policy.Reject
	if !stopped || !isPost(ev) || ev.ID == "" || cfg.Dropped.Remember == 0 || cfg.Server.Owns(domain.Of(ev.ID)) {
		return nil, nil
	}
	mark := f.mark(decision)
	mark.Observed = cfg.Server.Observe
	// An Update of what was dropped, as a vote in a poll causes, does not mean that the server has it.
	if mark.MayHave {
		earlier, found, err := dropped.Find(ctx, g.Near, ev.ID, ev.Carrier)
		if err != nil {
			g.Log.Debug("cannot read the dropped ids", "error", err)
		}
		mark.MayHave = !found || earlier.MayHave || earlier.Observed || earlier.Everyone != mark.Everyone
	} else if ev.Carrier.ID != ev.Author {
		mark.MayHave = g.onlyEditStopped(ctx, ev)
	}
	change, err := dropped.Remember(ev.ID, ev.Carrier, mark, g.Now().Add(cfg.Dropped.Remember))
	return []store.Change{change}, err
}

// onlyEditStopped reports whether the server has a post from before a stopped edit. A quote or
// a boost then shows the gate that edit as if it were a new post, which must not end its thread.
func (g *Gate) onlyEditStopped(ctx context.Context, ev *inspect.Event) bool {
	earlier, found, err := dropped.Find(ctx, g.Near, ev.ID, communityOf(ev))
	if err != nil {
		g.Log.Debug("cannot read the dropped ids", "error", err)
	}
	return found && earlier.MayHave
}

// forget lifts the mark of an item that has now passed, as after a clean edit.
func (g *Gate) forget(ctx context.Context, cfg *config.Config, ev *inspect.Event) error {
	if !isPost(ev) || ev.Unread || cfg.Dropped.Remember == 0 {
		return nil
	}
	mark, found, err := dropped.Find(ctx, g.Near, ev.ID, ev.Carrier)
	if !found || mark.Everyone && !ownsID(ev) {
		return err
	}
	return g.Store.Write(ctx, store.Lazy, dropped.Forget(ev.ID, ev.Carrier, mark))
}
