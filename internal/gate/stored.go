package gate

import (
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/watch"
	"fedigate/internal/record/dropped"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

const (
	// storedBudget is for the look-ups on an item that no sender is waiting on.
	storedBudget = 15 * time.Second
	// An item counts toward a flood as of when it was written, up to historyLag later. Campaigns
	// go by the gate's own clock, so a backlog must not reach them.
	historyLag, campaignLag = time.Hour, 2 * time.Minute
)

// Watched implements watch.Gate.
func (g *Gate) Watched(ctx context.Context, ev *inspect.Event, at time.Time) error {
	if admitted, err := g.admitted(ctx, ev); admitted || err != nil {
		return err
	}
	if err := g.Enforcer.NoticeUnban(ctx, ev.Author, at); err != nil {
		return err
	}
	cfg, now := g.Config(), g.Now()
	facts := g.Facts.All(cfg)
	if lag := now.Sub(at); lag > historyLag {
		facts.Gate.History, facts.Gate.Campaigns = nil, nil
	} else if lag > 0 {
		now = at
		if lag > campaignLag {
			facts.Gate.Campaigns = nil
		}
	}
	stop, err := g.findEarlierStop(ctx, cfg, ev)
	if err != nil {
		return err
	}
	f := g.judgeStored(ctx, cfg, ev, now, facts)
	f.enforceEarlier(stop)
	g.Metrics.Watched.WithLabelValues(string(ev.Kind)).Inc()
	if err := ctx.Err(); err != nil {
		return err
	}
	return g.record(ctx, cfg, []Finding{f}, policy.Forward)
}

// admitted reports whether the server has a remote item because a moderator let it in, by a
// release or an undo. The rule that stopped it still matches, and must not now remove it.
func (g *Gate) admitted(ctx context.Context, ev *inspect.Event) (bool, error) {
	if ev.Local {
		return false, nil
	}
	refs, err := held.Of(ctx, g.Store, ev)
	if err != nil || slices.ContainsFunc(refs, func(r held.Ref) bool {
		return !r.Published && domain.Of(r.Author) == ev.Host && (r.State == held.Releasing || r.State == held.Released || r.State == held.Unconfirmed)
	}) {
		return err == nil, err
	}
	return dropped.Pardoned(ctx, g.Store, ev.ID, inspect.Carrier{ID: ev.Community, Verified: true})
}

// Scanned implements scan.Gate. What was written long ago adds to no history.
func (g *Gate) Scanned(ctx context.Context, ev *inspect.Event, apply bool) (*journal.Record, error) {
	cfg := g.Config()
	facts := g.Facts.All(cfg)
	facts.Gate.History, facts.Gate.Campaigns = nil, nil
	f := g.judgeStored(ctx, cfg, ev, g.Now(), facts)
	restored, err := g.Marks.At(ctx, ledger.Restored(ev.ID))
	err = errors.Join(err, ctx.Err())
	if err != nil || restored != nil || !f.noteworthy() {
		return nil, err
	}
	record := f.Record(cfg, cfg.Log.KeepPrivate)
	if apply {
		// An edit would renew what a rule has done to the item before, and a moderator has undone.
		settled := *ev
		settled.Edited, f.Event = false, &settled
		var all entries
		if err = g.write(ctx, cfg, []Finding{f}, policy.Forward, &all); len(all.records) > 0 {
			record.ID = all.records[0].ID
		}
	}
	record.Steps = nil
	return &record, err
}

func (g *Gate) judgeStored(ctx context.Context, cfg *config.Config, ev *inspect.Event, now time.Time, facts policy.Facts) Finding {
	budget, cancel := context.WithTimeout(ctx, max(storedBudget, cfg.Server.Budget))
	defer cancel()
	f := Finding{Event: ev, Decision: cfg.Policy.Evaluate(budget, ev, now, facts)}
	if f.Verdict == policy.Hold {
		judge := Judge{JudgeDeps: g.JudgeDeps, Config: cfg, Facts: facts}
		judge.review(budget, &f)
	}
	if f.noteworthy() {
		f.label = g.Identities.Label(budget, ev.Author)
	}
	if f.Verdict == policy.Defer { // there is nobody to send it again
		f.Verdict = policy.Forward
	}
	if f.Verdict != policy.Forward { // even where the application cannot be denied
		f.Actions = slices.DeleteFunc(f.Actions, func(r action.Request) bool { return r.Name == action.Approve })
	}
	return f
}

// Restored implements watch.Gate.
func (g *Gate) Restored(ctx context.Context, item ledger.Subject, by string, at time.Time) error {
	return g.Enforcer.Restored(ctx, item, by, at)
}

// instead returns what a verdict comes to on something that the server already has: its
// removal, or a report where the backend cannot or may not remove it.
func (g *Gate) instead(ctx context.Context, cfg *config.Config, f *Finding) (name action.Name, ok bool) {
	type way struct {
		name action.Name
		ops  []backend.Op
	}
	var ways []way
	irreversible := cfg.AllowIrreversible && f.Verdict != policy.Hold
	asks := func(name action.Name) bool {
		return slices.ContainsFunc(f.Actions, func(r action.Request) bool { return r.Name == name })
	}
	ev := f.Event
	switch {
	case ev.Kind == inspect.KindCommunity:
		ways = []way{{action.Remove, []backend.Op{backend.RemoveCommunity}}}
	case ev.Kind == inspect.KindSignup && f.Verdict != policy.Hold:
		ways = []way{{action.Deny, []backend.Op{backend.Deny}}}
	case isPost(ev):
		removal := way{action.Remove, []backend.Op{backend.Remove}}
		report := way{action.Report, []backend.Op{backend.ReportItem, backend.Report}}
		switch {
		case !irreversible && !asks(action.Remove) && g.removalIsFinal(ctx, f):
			ways = []way{report}
		case ev.Stored:
			ways = []way{removal, report}
		default:
			ways = []way{removal}
		}
	}
	for _, w := range ways {
		if asks(w.name) {
			break // a rule asks for it in its own words
		}
		if g.Backend.May(ctx, w.ops, irreversible) {
			return w.name, true
		}
	}
	return "", false
}

// removalIsFinal reports whether this one item would not come back from a removal, on a server
// where others do. If the server cannot tell now, the enforcer asks again before it removes.
// That is not enough for a hold, because allow_irreversible would then let the removal through.
func (g *Gate) removalIsFinal(ctx context.Context, f *Finding) bool {
	ctx, cancel := context.WithTimeout(ctx, storedBudget)
	defer cancel()
	server, err := g.Backend.Server(ctx)
	if err != nil {
		return false
	}
	p, err := server.Prospect(ctx, backend.Item{URL: f.Event.ID})
	isNewPost := errors.Is(err, backend.ErrUnknown) && f.Event.Kind == inspect.KindPost
	return p.Loss != "" || err != nil && !isNewPost && f.Verdict == policy.Hold
}

// passed notes what goes on to the server, which the watcher then need not judge.
func (g *Gate) passed(ctx context.Context, cfg *config.Config, findings []Finding) {
	var changes []store.Change
	for i := range findings {
		changes = append(changes, watch.Delivered(cfg, findings[i].Event, g.Now())...)
	}
	if len(changes) > 0 {
		g.fault(g.Store.Write(context.WithoutCancel(ctx), store.Eventual, changes...))
	}
}
