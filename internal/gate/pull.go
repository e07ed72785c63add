package gate

import (
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/clip"
	"fedigate/internal/config"
	"fedigate/internal/domain"
	"fedigate/internal/dropped"
	"fedigate/internal/store"
	"fedigate/policy"
)

// pull is an Event's reference to a dropped item.
type pull struct {
	id   string
	mark dropped.Mark
}

func (p *pull) String() string {
	return fmt.Sprintf("it would make the server fetch %s, which decision %s stopped", clip.Start(p.id, 300), p.mark.Decision)
}

func isPost(ev *inspect.Event) bool {
	return ev.Kind == inspect.KindPost || ev.Kind == inspect.KindComment || ev.Kind == inspect.KindMessage
}

// ownsID reports whether a proven author speaks of an id on its own server.
func ownsID(ev *inspect.Event) bool {
	return ev.Proof == inspect.ProvenAuthor && domain.Of(ev.ID) == ev.Host
}

func (j *Judge) pullOf(ctx context.Context, ev *inspect.Event) *pull {
	// Deleting fetches nothing, and a report is meant for moderators.
	if j.Config.Dropped.Remember == 0 || ev.Kind == inspect.KindDelete || ev.Kind == inspect.KindReport {
		return nil
	}
	ids := ev.Targets
	if isPost(ev) && !j.Config.Dropped.StopReplies {
		return nil
	} else if len(ev.Parents) > 0 {
		ids = slices.Concat(ev.Targets, ev.Parents)
	}
	for _, id := range ids {
		mark, found, err := dropped.Find(ctx, j.Near, id, ev.Carrier)
		if err != nil {
			j.Log.Debug("cannot read the dropped ids", "error", err)
		}
		if found && mark.MayHave && isPost(ev) {
			continue
		}
		if found && (!mark.Observed || j.Config.Server.Observe) && stillStands(j.Config, mark) {
			return &pull{id, mark}
		}
	}
	return nil
}

// remember returns the changes that mark a stopped item as dropped.
func (g *Gate) remember(ctx context.Context, cfg *config.Config, f *Finding, decision string) ([]store.Change, error) {
	ev := f.Event
	stopped := f.Verdict == policy.Drop || f.Verdict == policy.Reject
	if !stopped || !isPost(ev) || ev.ID == "" || cfg.Dropped.Remember == 0 || cfg.Server.Owns(domain.Of(ev.ID)) {
		return nil, nil
	}
	// The mark binds other carriers only if the author stands behind this id, and
	// the item itself was at fault rather than the way that it came.
	own := ownsID(ev)
	mark := dropped.Mark{
		Decision: decision, Rules: f.Fired, Observed: cfg.Server.Observe, AtFault: f.pulls == nil,
		Everyone: own && (ev.Carrier.ID == ev.Author || !f.Circumstantial()),
		MayHave:  ev.Edited || f.bar != nil && ev.Carrier.ID != ev.Author && !ev.Carrier.Group,
	}
	if f.pulls != nil { // a server walks up a whole thread
		mark.Decision, mark.Rules, mark.Everyone = f.pulls.mark.Decision, f.pulls.mark.Rules, own && f.pulls.mark.Everyone
	} else if f.bar != nil {
		mark.Decision, mark.Rules, mark.Everyone = f.bar.Decision, []string{f.bar.Rule}, own && (f.bar.who == ev.Author || f.bar.who == ev.Host)
	}
	// An Update of what was dropped, as a vote in a poll causes, does not mean that the server has it.
	if mark.MayHave {
		earlier, found, err := dropped.Find(ctx, g.Near, ev.ID, ev.Carrier)
		if err != nil {
			g.Log.Debug("cannot read the dropped ids", "error", err)
		}
		mark.MayHave = !found || earlier.MayHave || earlier.Observed || earlier.Everyone != mark.Everyone
	}
	change, err := dropped.Remember(ev.ID, ev.Carrier, mark, g.Now().Add(cfg.Dropped.Remember))
	return []store.Change{change}, err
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
