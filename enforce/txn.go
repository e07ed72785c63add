package enforce

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/config"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/outbox"
	"fedigate/internal/store"
)

// skippedKept is how long an action that came to nothing stays on record.
const skippedKept = 7 * span.Day

// txn is one atomic change of the ledger. Reads through it see its own writes.
type txn struct {
	*enforcer
	store.Tx
	ctx context.Context
	cfg *config.Config
	now time.Time

	// entries are written when the transaction commits.
	entries []*ledger.Entry
	// stateBefore holds each entry's state at the start of the transaction.
	stateBefore map[string]ledger.State
	marks       map[ledger.Place]*ledger.Mark
	markChanges []store.Change
	// newStrikes counts, by author, the strikes that the store does not have yet.
	newStrikes map[string]int
	// counts is nil until the breaker is needed.
	counts *breaker
}

// update runs change under the lock, and writes its result durably.
func (e *enforcer) update(ctx context.Context, change func(*txn)) error {
	ctx, unlock, err := e.mu.Lock(ctx, e.src.Store)
	if err != nil {
		return err
	}
	defer unlock()
	tx := &txn{
		enforcer: e, ctx: context.WithoutCancel(ctx), cfg: e.config(), now: e.src.Now(),
		stateBefore: map[string]ledger.State{}, marks: map[ledger.Place]*ledger.Mark{}, newStrikes: map[string]int{},
	}
	tx.MakeDurable()
	tx.AfterCommit(tx.announce)
	change(tx)
	for _, entry := range tx.entries {
		tx.add(entry.Change(tx.keepUntil(entry)))
		tx.countWaiting(entry)
	}
	tx.saveBreaker()
	return tx.Tx.Commit(ctx, e.src.Store)
}

// announce logs and counts what the transaction has changed, and wakes the workers.
func (tx *txn) announce() {
	tx.src.Marks.Written(tx.markChanges...)
	for _, entry := range tx.entries {
		if entry.State != tx.stateBefore[entry.ID] {
			tx.logState(entry)
			tx.updateProblems(entry)
		}
	}
	if tx.counts != nil {
		tx.showBreaker(tx.counts)
	}
	tx.outbox.Wake()
}

// add adds a change that may have failed to encode.
func (tx *txn) add(c store.Change, err error) {
	tx.Add(c)
	tx.Fail(err)
}

// writeMark sets the mark at a place, or clears it if m is nil.
func (tx *txn) writeMark(at ledger.Place, m *ledger.Mark, name action.Name) {
	change, err := at.Change(m, name)
	tx.add(change, err)
	tx.marks[at] = m
	tx.markChanges = append(tx.markChanges, change)
}

// track makes an entry part of the transaction, and returns the copy to change. If the transaction has
// an entry with that id already, it returns that one.
func (tx *txn) track(entry *ledger.Entry) *ledger.Entry {
	for _, held := range tx.entries {
		if held.ID == entry.ID {
			return held
		}
	}
	tx.entries, tx.stateBefore[entry.ID] = append(tx.entries, entry), entry.State
	return entry
}

// get returns nil for an entry that is no longer on record.
func (tx *txn) get(id string) *ledger.Entry {
	if _, held := tx.stateBefore[id]; held {
		return tx.track(&ledger.Entry{ID: id})
	}
	entry, err := ledger.Get(tx.ctx, tx.src.Store, id)
	if err != nil {
		if !errors.Is(err, store.ErrNotFound) {
			tx.Fail(err)
		}
		return nil
	}
	return tx.track(entry)
}

// family returns the entries of a decision, or an entry with those that follow from it.
func (tx *txn) family(id string) []*ledger.Entry {
	family, err := ledger.Family(tx.ctx, tx.src.Store, id)
	tx.Fail(err)
	for i, entry := range family {
		family[i] = tx.track(entry)
	}
	return family
}

func (tx *txn) mark(at ledger.Place) *ledger.Mark {
	m, changed := tx.marks[at]
	if !changed {
		var err error
		m, err = tx.src.Marks.At(tx.ctx, at)
		tx.Fail(err)
	}
	return m
}

func (tx *txn) setMark(at ledger.Place, entry *ledger.Entry, until time.Time) {
	m := &ledger.Mark{
		Entry: entry.ID, Decision: entry.Decision, Rule: entry.Rule,
		Until: until, Term: entry.Duration, Waiting: entry.State == ledger.Waiting,
	}
	if at == entry.Precedent() {
		m.Fingerprint = entry.Fingerprint
	}
	tx.writeMark(at, m, entry.Name)
}

// clearMark removes an entry's mark, unless another action has taken it over.
func (tx *txn) clearMark(at ledger.Place, entry *ledger.Entry) {
	m := tx.mark(at)
	if m != nil && m.Entry == entry.ID {
		tx.writeMark(at, nil, entry.Name)
	}
}

func (tx *txn) queue(lane, step, ref string, due time.Time) {
	tx.Add(outbox.Job{Lane: lane, Step: step, Ref: ref, Due: due}.Change())
}

// skip ends an action that has not reached any service, and removes its effect at the gate.
func (tx *txn) skip(entry *ledger.Entry, why string) {
	entry.State, entry.Note = ledger.Skipped, why
	tx.clearMark(entry.Place(), entry)
	tx.clearMark(entry.Precedent(), entry)
}

// keepUntil returns when an entry's record expires. It returns zero, for never, while the action is
// pending or in force.
func (tx *txn) keepUntil(entry *ledger.Entry) time.Time {
	switch {
	case entry.State == ledger.Skipped:
		return tx.now.Add(skippedKept)
	case entry.State == ledger.Undone, entry.State == ledger.Expired,
		(entry.State == ledger.Done || entry.State == ledger.Failed) && !entry.Spec().Lasts:
		return tx.now.Add(tx.cfg.Enforce.UndoFor)
	}
	return time.Time{}
}

func (e *enforcer) logState(entry *ledger.Entry) {
	e.metrics.Actions.WithLabelValues(string(entry.Name), string(entry.State)).Inc()
	level := slog.LevelInfo
	switch entry.State {
	case ledger.Proving, ledger.Queued, ledger.Undoing:
		level = slog.LevelDebug
	case ledger.Failed:
		level = slog.LevelError
	default:
	}
	e.src.Log.Log(context.Background(), level, "action "+string(entry.State),
		"id", entry.ID, "action", entry.Name, "on", entry.Object(), "rule", entry.Rule, "note", entry.Note, "by", entry.By)
}
