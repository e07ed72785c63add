package gate

import (
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/config"
	"fedigate/internal/moderation/held"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// conclude runs step 6: it records the first judgement of a delivery, and returns its outcome.
func (g *Gate) conclude(ctx context.Context, cfg *config.Config, result *Result) outcome {
	var err error
	verdict, findings := result.Verdict, result.Findings
	if result.needsQueue(cfg) {
		verdict, findings, err = g.recordWithQueue(ctx, cfg, result)
	} else {
		err = g.record(ctx, cfg, findings, &batch{answered: verdict})
	}
	decided := outcomeOf(verdict, findings, err)
	g.countSender(result.Findings, decided.verdict)
	if cfg.Replay.Sample > 0 {
		g.addToSample(context.WithoutCancel(ctx), cfg, result.Findings, modeOf(cfg).toSend(decided).verdict)
	}

	if decided.verdict == policy.Forward {
		for _, f := range findings {
			g.reportStoreError(g.forgetDropped(ctx, cfg, f.Event))
		}
	}
	if modeOf(cfg).toSend(decided).verdict == policy.Forward {
		g.noteDelivered(ctx, cfg, findings)
	}
	return decided
}

// oneCopyAtATime runs record, which records the findings, while no other copy of their delivery is being recorded.
func (g *Gate) oneCopyAtATime(ctx context.Context, findings []Finding, record func()) {
	// The last Finding is the post. The first may be the boost that carries it, which differs between copies.
	for _, f := range slices.Backward(findings) {
		if f.isWorthRecording() && f.Event.ID != "" {
			g.journal.OneCopyAtATime(ctx, f.Event.ID, record)
			return
		}
	}
	record()
}

// batch collects what one judgement adds to the store, so that all of it is written at once.
type batch struct {
	// answered is the verdict that the sender gets, or has had. It is Forward for whatever the server already has.
	answered policy.Verdict

	tx store.Tx
	// cases holds the decisions that have actions for the enforcer.
	cases []ledger.Case
	// decisionIDs has the id of each decision. A copy has the id of the decision that is already on record.
	decisionIDs []string
	// queue is nil unless the batch holds the lock of the review queue.
	queue *held.Txn
}

// record writes the findings that are worth recording, with their alerts, actions and
// dropped ids. It reports a failure of the store, and returns it too.
func (g *Gate) record(ctx context.Context, cfg *config.Config, findings []Finding, b *batch) (err error) {
	defer func() {
		g.reportQueueError(err)
		if b.queue != nil {
			b.queue.End()
		}
	}()

	for i := range findings {
		// A post that came embedded and was also fetched has two findings, but is one item.
		f := &findings[i]
		if !f.isWorthRecording() || slices.ContainsFunc(findings[:i], f.repeats) {
			continue
		}
		if err := g.stageFinding(ctx, cfg, f, b); err != nil {
			return err
		}
	}
	return g.commit(ctx, b)
}

// stageFinding adds one decision to the batch, with everything that follows from it.
func (g *Gate) stageFinding(ctx context.Context, cfg *config.Config, f *Finding, b *batch) error {
	// This comes first because it may put a published post into the review queue, which the record has to say.
	actions, err := modeOf(cfg).actionsFor(ctx, g, cfg, f, b)
	if err != nil {
		return err
	}

	record := f.Record(cfg, cfg.Log.KeepPrivate)
	record.Late = f.isTooLate(b.answered) && !f.Event.Stored
	if f.Verdict == policy.Hold && b.answered.Stronger(policy.Hold) { // the item is stopped with the rest of its delivery
		record.Verdict = b.answered
		record.Status = statusOf(b.answered)
	}
	if err := g.stageDecision(ctx, cfg, f, &record, b); err != nil {
		return err
	}

	if f.arrival != nil {
		b.queue.Keep(f.arrival, &record)
	}
	isStopped := b.answered != policy.Forward
	if len(actions) > 0 {
		b.cases = append(b.cases, ledger.Case{Decision: record.ID, Event: f.Event, Label: f.label, Actions: actions, Stopped: isStopped})
	}

	// No mark is needed if the server has the item, or if a held item keeps it out.
	if !isStopped || len(f.waitsFor) > 0 {
		return nil
	}
	marks, err := g.rememberDropped(ctx, cfg, f, record.ID)
	b.tx.Add(marks...)
	b.tx.MakeDurable()
	return err
}

// stageDecision adds a record to the decision log, with its alerts, and sets its ID.
// A copy of a decision that is already in the log adds nothing, and gets that decision's ID.
func (g *Gate) stageDecision(ctx context.Context, cfg *config.Config, f *Finding, record *journal.Record, b *batch) error {
	changes, err := g.journal.Stage(ctx, record, cfg.Log.Retention)
	if err != nil {
		return err
	}
	b.decisionIDs = append(b.decisionIDs, record.ID)
	if len(changes) == 0 {
		return nil
	}
	b.tx.Add(changes...)
	b.tx.AfterCommit(func() {
		g.countDecision(record)
		g.logDecision(ctx, record)
	})

	alerts := g.Notifier.Stage(record, f.Event, f.Decision, modeOf(cfg).observed())
	if len(alerts) > 0 {
		b.tx.Add(alerts...)
		b.tx.MakeDurable()
		b.tx.AfterCommit(g.Notifier.Wake)
	}

	report, err := modeOf(cfg).keepReport(ctx, g, cfg, f)
	if len(report) > 0 {
		b.tx.Add(report...)
		b.tx.MakeDurable()
	}
	return err
}

// keepReport saves a report that was stopped because the post that it reports is dropped or
// held. Moderators then see the report with the decision on that post.
func (g *Gate) keepReport(ctx context.Context, cfg *config.Config, f *Finding) ([]store.Change, error) {
	switch {
	case f.Event.Kind != inspect.KindReport:
		return nil, nil
	case f.droppedRef != nil:
		return g.journal.KeepReport(ctx, f.droppedRef.mark.Decision, f.droppedRef.id, f.Event, cfg.Log.Retention)
	case len(f.waitsFor) > 0:
		return g.journal.KeepReport(ctx, f.waitsFor[0], f.waitsForURL, f.Event, cfg.Log.Retention)
	default:
		return nil, nil
	}
}

// commit writes a batch, together with its actions and its changes to the review queue.
func (g *Gate) commit(ctx context.Context, b *batch) error {
	if b.queue == nil {
		return g.Enforcer.Commit(ctx, b.cases, &b.tx)
	}
	return b.queue.Commit(func(locked context.Context, queued *store.Tx) error {
		b.tx.Include(queued)
		return g.Enforcer.Commit(locked, b.cases, &b.tx)
	})
}
