package gate

import (
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/inspect"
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

// This file judges what is stored on the server, for the watcher and for scans.
// No sender waits for these verdicts; published.go turns them into actions.

const (
	// storedBudget is the time for the look-ups on one stored item.
	storedBudget = 15 * time.Second
	// maxHistoryLag is how late an item may be seen, and still count in its author's history as of when it was written.
	maxHistoryLag = time.Hour
	// maxCampaignLag is the same for campaigns. They go by the gate's own clock, so a backlog would look like a wave.
	maxCampaignLag = 2 * time.Minute
)

// Watched implements watch.Gate.
func (g *Gate) Watched(ctx context.Context, ev *inspect.Event, at time.Time) error {
	letIn, err := g.wasLetInByModerator(ctx, ev)
	if letIn || err != nil {
		return err
	}
	if err := g.Enforcer.NoticeUnban(ctx, ev.Author, at); err != nil {
		return err
	}

	cfg := g.Config()
	sources, judgeAt := g.factsAsOf(cfg, at)
	stop, err := g.findEarlierStop(ctx, cfg, ev)
	if err != nil {
		return err
	}
	g.addApplicantDetails(ev)
	f := g.judgeStored(ctx, cfg, ev, judgeAt, sources)
	f.applyEarlierStop(stop)
	g.learnTies(ctx, &f)
	g.Metrics.Watched.WithLabelValues(string(ev.Kind)).Inc()

	if err := ctx.Err(); err != nil {
		return err
	}
	f.rulesVerdict = f.Verdict
	g.sampleLocalPost(ctx, cfg, f, policy.Forward)
	isSettled, err := g.wasSettledAsWrite(ctx, &f, at)
	if isSettled || err != nil {
		return err
	}
	return g.record(ctx, cfg, []Finding{f}, &batch{answered: policy.Forward})
}

// factsAsOf returns the facts for an item that was written at the given time, and the time as of which to judge it.
func (g *Gate) factsAsOf(cfg *config.Config, written time.Time) (policy.Facts, time.Time) {
	sources := g.Facts.All(cfg)
	now := g.Now()
	lag := now.Sub(written)
	if lag <= 0 {
		return sources, now
	}
	if lag > maxHistoryLag {
		return withoutCounts(sources), now
	}
	if lag > maxCampaignLag {
		sources.Gate.Campaigns = nil
	}
	return sources, written
}

// wasLetInByModerator reports whether the server has a remote item because of a release or
// an undo. The rule that stopped the item still matches it, and must not now remove it.
func (g *Gate) wasLetInByModerator(ctx context.Context, ev *inspect.Event) (bool, error) {
	if ev.Local {
		return false, nil
	}
	refs, err := held.RefsOf(ctx, g.Store, ev)
	if err != nil {
		return false, err
	}
	for _, ref := range refs {
		isReleased := ref.State == held.Releasing || ref.State == held.Released || ref.State == held.Unconfirmed
		if isReleased && !ref.Published && domain.Of(ref.Author) == ev.Host {
			return true, nil
		}
	}
	return dropped.Pardoned(ctx, g.Store, ev.ID, communityOf(ev))
}

// Scanned implements scan.Gate. A scanned item may be old, so it counts toward no history or campaign.
func (g *Gate) Scanned(ctx context.Context, ev *inspect.Event, apply bool) (*journal.Record, error) {
	cfg := g.Config()
	f := g.judgeStored(ctx, cfg, ev, g.Now(), withoutCounts(g.Facts.All(cfg)))
	restored, err := g.Marks.At(ctx, ledger.Restored(ev.ID))
	err = errors.Join(err, ctx.Err())
	if err != nil || restored != nil || !f.isWorthRecording() {
		return nil, err
	}

	record := f.Record(cfg, cfg.Log.KeepPrivate)
	record.Steps = nil
	if !apply {
		return &record, nil
	}

	// A scan does not repeat an action that a moderator undid. An edit would, so the item is recorded as unedited.
	unedited := *ev
	unedited.Edited = false
	f.Event = &unedited

	b := &batch{answered: policy.Forward}
	err = g.record(ctx, cfg, []Finding{f}, b)
	if len(b.decisionIDs) > 0 {
		record.ID = b.decisionIDs[0]
	}
	return &record, err
}

// Restored implements watch.Gate.
func (g *Gate) Restored(ctx context.Context, item ledger.Subject, by string, at time.Time) error {
	return g.Enforcer.Restored(ctx, item, by, at)
}

// judgeStored runs the rules on something that the server has. The gate's own bans and dropped ids play no part.
func (g *Gate) judgeStored(ctx context.Context, cfg *config.Config, ev *inspect.Event, at time.Time, sources policy.Facts) Finding {
	ctx, cancel := context.WithTimeout(ctx, max(storedBudget, cfg.Server.Budget))
	defer cancel()

	f := Finding{Event: ev, Decision: cfg.Policy.Evaluate(ctx, ev, at, sources)}
	newJudge(g.JudgeDeps, cfg, sources).reviewIfHeld(ctx, &f)
	if f.isWorthRecording() {
		f.label = g.Identities.Label(ctx, ev.Author)
	}

	if f.Verdict == policy.Defer { // there is nobody to send the item again
		f.Verdict = policy.Forward
	}
	// A sign-up that a rule stops is never approved, even where the backend cannot deny it.
	if f.Verdict != policy.Forward {
		f.Actions = slices.DeleteFunc(f.Actions, func(r action.Request) bool { return r.Name == action.Approve })
	}
	return f
}

// noteDelivered notes the items that go on to the server, so that the watcher does not judge them again.
func (g *Gate) noteDelivered(ctx context.Context, cfg *config.Config, findings []Finding) {
	var changes []store.Change
	for i := range findings {
		changes = append(changes, watch.Delivered(cfg, findings[i].Event, g.Now())...)
	}
	if len(changes) > 0 {
		g.reportStoreError(g.Store.Write(context.WithoutCancel(ctx), store.Eventual, changes...))
	}
}
