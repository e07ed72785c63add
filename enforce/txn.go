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

// txn gathers one atomic change of the ledger. Reads through it see its own writes.
type txn struct {
	*enforcer
	ctx context.Context
	cfg *config.Config
	now time.Time

	changes []store.Change
	entries []*ledger.Entry
	// was holds the states that the entries had before.
	was   map[string]ledger.State
	marks map[ledger.Place]*ledger.Mark
	// newStrikes counts, by author, the strikes that the store does not have yet.
	newStrikes map[string]int
	// counts is nil until the breaker is needed.
	counts *breaker
	err    error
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
		was: map[string]ledger.State{}, marks: map[ledger.Place]*ledger.Mark{}, newStrikes: map[string]int{},
	}
	change(tx)
	for _, entry := range tx.entries {
		tx.add(entry.Change(tx.keepUntil(entry)))
		tx.countWaiting(entry)
	}
	tx.saveBreaker()
	if tx.err != nil || len(tx.changes) == 0 {
		return tx.err
	}
	if err := e.src.Store.Write(tx.ctx, store.Durable, tx.changes...); err != nil {
		return err
	}
	e.src.Marks.Written(tx.changes...)
	for _, entry := range tx.entries {
		if entry.State != tx.was[entry.ID] {
			e.logState(entry)
			e.noteTrouble(entry)
		}
	}
	if tx.counts != nil {
		e.showBreaker(tx.counts)
	}
	e.outbox.Wake()
	return nil
}

func (tx *txn) add(c store.Change, err error) {
	tx.changes, tx.err = append(tx.changes, c), errors.Join(tx.err, err)
}

// hold makes an entry part of the change, and returns the copy to work on.
func (tx *txn) hold(entry *ledger.Entry) *ledger.Entry {
	for _, held := range tx.entries {
		if held.ID == entry.ID {
			return held
		}
	}
	tx.entries, tx.was[entry.ID] = append(tx.entries, entry), entry.State
	return entry
}

// get returns nil for an entry that is no longer on record.
func (tx *txn) get(id string) *ledger.Entry {
	if _, held := tx.was[id]; held {
		return tx.hold(&ledger.Entry{ID: id})
	}
	entry, err := ledger.Get(tx.ctx, tx.src.Store, id)
	if err != nil {
		if !errors.Is(err, store.ErrNotFound) {
			tx.err = errors.Join(tx.err, err)
		}
		return nil
	}
	return tx.hold(entry)
}

func (tx *txn) family(id string) []*ledger.Entry {
	family, err := ledger.Family(tx.ctx, tx.src.Store, id)
	tx.err = errors.Join(tx.err, err)
	for i, entry := range family {
		family[i] = tx.hold(entry)
	}
	return family
}

func (tx *txn) mark(at ledger.Place) *ledger.Mark {
	m, changed := tx.marks[at]
	if !changed {
		var err error
		m, err = tx.src.Marks.At(tx.ctx, at)
		tx.err = errors.Join(tx.err, err)
	}
	return m
}

func (tx *txn) setMark(at ledger.Place, entry *ledger.Entry, until time.Time) {
	m := &ledger.Mark{Entry: entry.ID, Decision: entry.Decision, Rule: entry.Rule, Until: until, Term: entry.Duration, Waiting: entry.State == ledger.Waiting}
	if at == entry.Precedent() {
		m.Fingerprint = entry.Fingerprint
	}
	tx.marks[at] = m
	tx.add(at.Change(m, entry.Name))
}

// clearMark leaves alone a mark that another action has since taken over.
func (tx *txn) clearMark(at ledger.Place, entry *ledger.Entry) {
	m := tx.mark(at)
	if m != nil && m.Entry == entry.ID {
		tx.marks[at] = nil
		tx.add(at.Change(nil, entry.Name))
	}
}

func (tx *txn) queue(lane, step, ref string, due time.Time) {
	tx.add(outbox.Job{Lane: lane, Step: step, Ref: ref, Due: due}.Change(), nil)
}

// skip ends an action that has had no effect beyond the gate, and takes that back.
func (tx *txn) skip(entry *ledger.Entry, why string) {
	entry.State, entry.Note = ledger.Skipped, why
	tx.clearMark(entry.Place(), entry)
	tx.clearMark(entry.Precedent(), entry)
}

// lasts reports whether an action is a state that stays until it ends or is undone.
func lasts(r action.Request) bool {
	switch r.Name {
	case action.Ban, action.CommunityBan, action.Silence, action.Label, action.Strike, action.Defederate, action.Censure, action.Hesitate, action.AllowHost, action.Appoint:
		return true
	default:
		return false
	}
}

// keepUntil never lets the record of what is pending or in force expire.
func (tx *txn) keepUntil(entry *ledger.Entry) time.Time {
	switch {
	case entry.State == ledger.Skipped:
		return tx.now.Add(skippedKept)
	case entry.State == ledger.Undone, entry.State == ledger.Expired,
		(entry.State == ledger.Done || entry.State == ledger.Failed) && !lasts(entry.Request):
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
