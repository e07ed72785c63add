package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/match/action"
	"fedigate/internal/record/dropped"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/outbox"
	"fedigate/internal/web/api"
)

func (e *enforcer) Apply(ctx context.Context, c ledger.Command) (changed []string, err error) {
	ctx = api.WithPriority(ctx, api.Urgent)
	switch {
	case c.Verb == ledger.Ban:
		return e.ban(ctx, c)
	case c.Verb == ledger.Defederate:
		return e.defederate(ctx, c)
	case c.Verb == ledger.Undo:
		err = cmp.Or(e.checkUndoDestroysNothing(ctx, c.IDs), e.checkUndoable(ctx, c))
	case !c.Confirmed:
		err = e.askBeforeApproveOrRetry(ctx, c)
	}
	var exempt map[string]string
	if err == nil && c.Verb == ledger.Approve {
		exempt, err = e.protectedSince(ctx, c.IDs)
	}
	if err != nil {
		return nil, err
	}
	err = e.update(ctx, func(tx *txn) {
		for _, decision := range c.Pardons {
			tx.pardon(decision)
		}
		for _, id := range c.IDs {
			if c.Verb == ledger.Undo && !strings.Contains(id, "-") {
				tx.pardon(id)
			}
			for _, entry := range tx.family(id) {
				tx.apply(c, entry, exempt[entry.ID])
			}
		}
		changed = tx.changed()
	})
	e.outbox.Resume()
	return changed, err
}

// checkUndoDestroysNothing refuses an undo that would itself delete data for good. The error names the
// command that does the same after asking.
func (e *enforcer) checkUndoDestroysNothing(ctx context.Context, ids []string) error {
	for _, id := range ids {
		family, err := ledger.Family(ctx, e.src.Store, id)
		if err != nil {
			return err
		}
		for _, entry := range family {
			instead := entry.Name.Reverses()
			if entry.Name == action.AllowHost {
				instead = action.DisallowHost
			}
			// One that is queued may reach the server before the undo is written.
			if instead == "" || e.src.Backend == nil || !entry.Open() || !entry.Applied && entry.State != ledger.Queued {
				continue
			}
			server, err := e.server(ctx)
			if err != nil {
				return err
			}
			why, err := e.whyIrreversible(ctx, server, entry)
			if err != nil {
				return err
			}
			if entry.Name.Reverses() != "" && why != "" ||
				entry.Name == action.AllowHost && server.Can[backend.AllowHost].UndoFinal {
				return fmt.Errorf("nothing was undone: undoing action %s would have %s delete data for good; "+
					"`fedigate mod %s %s` does that after asking",
					entry.ID, server.Name, strings.ReplaceAll(string(instead), "_", "-"), entry.Object())
			}
		}
	}
	return nil
}

// checkUndoable refuses an undo if all of its actions are deletions that the server cannot reverse.
func (e *enforcer) checkUndoable(ctx context.Context, c ledger.Command) error {
	if e.src.Backend == nil || len(c.Pardons) > 0 {
		return nil
	}
	var refusal error
	for _, id := range c.IDs {
		family, err := ledger.Family(ctx, e.src.Store, id)
		if err != nil {
			return err
		}
		for _, entry := range slices.DeleteFunc(family, func(entry *ledger.Entry) bool { return !entry.Open() }) {
			if entry.State != ledger.Done || !entry.Applied || entry.Spec().Lasts || entry.Name.Reverses() != "" {
				return nil
			}
			server, err := e.server(ctx)
			if err != nil || !server.Can[entry.Call.Op].Final {
				return nil //nolint:nilerr // the undo waits for a server that is away
			}
			refusal = fmt.Errorf("nothing was undone: %s cannot bring back %q, which action %s has deleted for good",
				server.Name, entry.Object(), entry.ID)
		}
	}
	return refusal
}

// apply carries out a command on one action. exempt is not empty if a handle in enforce.protect
// forbids the action.
func (tx *txn) apply(c ledger.Command, entry *ledger.Entry, exempt string) {
	switch c.Verb {
	case ledger.Undo:
		tx.undo(entry, c.By)
	case ledger.Approve:
		if entry.State != ledger.Waiting {
			return
		}
		entry.By = c.By
		if why := cmp.Or(whyProtected(tx.cfg, entry), exempt); why != "" { // it may have been added since
			tx.skip(entry, why)
		} else {
			tx.enact(entry)
		}
	case ledger.Retry:
		if entry.State == ledger.Failed {
			step := doStep
			entry.By, entry.Note, entry.Detail, entry.State = c.By, "", "", ledger.Queued
			if entry.Reversing {
				step, entry.State = undoStep, ledger.Undoing
			}
			tx.queue(tx.laneOf(entry), step, entry.ID, tx.now)
		}
	default:
		tx.Fail(fmt.Errorf("unknown command %q", c.Verb))
	}
}

// pardon lets the items that a decision kept out be fetched again.
func (tx *txn) pardon(decision string) {
	tx.Add(dropped.Pardon(decision, tx.now.Add(tx.cfg.Dropped.Remember)))
}

// undo reverses one action. A removal takes its strike with it, once the item is back.
func (tx *txn) undo(entry *ledger.Entry, by string) {
	if !entry.Open() {
		return
	}
	entry.By = by
	tx.clearMark(entry.Place(), entry)
	tx.takeBack(entry)
	if entry.Spec().BlocksDeliveries {
		tx.pardon(entry.Decision)
	}
	switch entry.Name {
	case action.Restore:
		tx.clearMark(ledger.Restored(entry.Item), entry)
	case action.Remove:
		tx.setMark(ledger.Restored(entry.Item), entry, time.Time{})
		if entry.State != ledger.Undoing {
			tx.undoStrike(entry)
		}
	default:
	}
}

// undoStrike takes back the strike that came with a removal, and any ban that the strike led to.
func (tx *txn) undoStrike(removal *ledger.Entry) {
	for _, sibling := range tx.family(removal.Decision) {
		if sibling.Name == action.Strike && sibling.Item == removal.Item {
			for _, follower := range tx.family(sibling.ID) {
				tx.undo(follower, removal.By)
			}
		}
	}
}

// end lifts an action whose time is up. What a ban removed stays removed.
func (tx *txn) end(entry *ledger.Entry) {
	if entry != nil && entry.Open() && !entry.Reversing {
		entry.By = ""
		if entry.Name != action.Strike { // which goes on counting as expired
			tx.clearMark(entry.Place(), entry)
		}
		tx.takeBack(entry)
	}
}

// takeBack ends an action. If the action may be in force on a service, it queues the job that reverses
// it there.
func (tx *txn) takeBack(entry *ledger.Entry) {
	wasDoneByOthers := entry.Detail == ledger.AlreadySo
	entry.Reversing = true
	entry.Note, entry.Detail, entry.Caused = "", "", nil
	if entry.Applied {
		entry.State = ledger.Undoing
		tx.setMark(entry.Reversal(), entry, tx.now.Add(maxOutage))
		if entry.Name == action.Remove {
			tx.setMark(entry.Restoring(), entry, tx.now.Add(maxOutage))
		}
		tx.queue(tx.laneOf(entry), undoStep, entry.ID, tx.now)
	} else {
		entry.State = finalState(entry)
	}
	if wasDoneByOthers && entry.State == ledger.Undone {
		tx.noteLeftInPlace(entry, "someone else had done it on your server")
	}
}

// clearUndoMarks lets the actions go ahead that have waited for entry to be undone.
func (tx *txn) clearUndoMarks(entry *ledger.Entry) {
	tx.clearMark(entry.Reversal(), entry)
	tx.clearMark(entry.Restoring(), entry)
}

// noteLeftInPlace records that an undo has changed nothing on the server.
func (tx *txn) noteLeftInPlace(entry *ledger.Entry, why string) {
	if tx.gateEnforces(entry) {
		entry.Note = "lifted at the gate, but still in force on your server: " + why
	} else {
		entry.Note, entry.Detail = ledger.LeftAlone+why, ledger.LeftInPlace
	}
}

// finalState returns the last state of an action that has been taken back.
func finalState(entry *ledger.Entry) ledger.State {
	if entry.By == "" {
		return ledger.Expired
	}
	return ledger.Undone
}

// reverse makes one try at undoing an action on its service, and records the result.
func (e *enforcer) reverse(ctx context.Context, job outbox.Job, entry *ledger.Entry) *outbox.Retry {
	var note string
	var err error
	switch {
	case !entry.Applied:
	case job.Lane == fediseerLane:
		err = e.src.Fediseer.Withdraw(ctx, judgement(entry), entry.Host)
	default:
		note, err = e.undoOnBackend(ctx, entry)
	}
	var left error
	switch {
	case errors.Is(err, backend.ErrSuperseded), errors.Is(err, errOneWay):
		left, err = err, nil
	case errors.Is(err, backend.ErrUnsupported) && !entry.Spec().Lasts:
		// This is no failure: nothing is left in force, and no retry could help.
		left, err = fmt.Errorf("your server has deleted it for good, and %w", errOneWay), nil
	case errors.Is(err, backend.ErrAlready):
		note, err = "it was no longer in force", nil
	}
	retry := e.retry(job, entry, err)
	if ctx.Err() != nil && err != nil {
		return storeRetry(err)
	}
	return cmp.Or(storeRetry(e.update(ctx, func(tx *txn) {
		if retry == nil {
			tx.clearUndoMarks(entry)
		}
		current := tx.get(entry.ID)
		switch {
		case current == nil:
		case retry != nil:
			current.Note = retryNote + err.Error()
		case err != nil:
			current.State, current.Note = ledger.Failed, "could not be undone: "+err.Error()
			tx.clearMark(ledger.Restored(current.Item), current)
			if tx.gateEnforces(current) {
				current.Note = "lifted at the gate, but on your server it " + current.Note
			}
		default:
			tx.reversed(current, note, left)
		}
	})), retry)
}

// reversed records the end of an undo. left says why the service kept the action, if it did.
func (tx *txn) reversed(entry *ledger.Entry, note string, left error) {
	if errors.Is(left, errOneWay) && !entry.Spec().Lasts {
		entry.State, entry.Reversing = ledger.Done, false
	} else {
		entry.State, entry.Note, entry.Applied = finalState(entry), note, false
	}
	if left != nil {
		tx.noteLeftInPlace(entry, left.Error())
	}
	if left != nil && entry.RemoveAll {
		tx.leaveRemoved(entry)
	}
	if entry.Name == action.Remove && errors.Is(left, errOneWay) {
		tx.clearMark(ledger.Restored(entry.Item), entry)
	} else if entry.Name == action.Remove {
		tx.setMark(ledger.Restored(entry.Item), entry, time.Time{})
		tx.undoStrike(entry)
	}
	tx.noteCaused(entry)
}

// leaveRemoved cancels the restoring of a banned author's items. A moderator has banned the author
// since, and may have removed the items too. Lemmy does not log such removals one by one.
func (tx *txn) leaveRemoved(ban *ledger.Entry) {
	for _, removal := range tx.family(ban.ID) {
		if removal.State == ledger.Undoing {
			removal.State, removal.Detail, removal.Reversing = ledger.Done, ledger.LeftInPlace, false
			removal.Note = "left removed, as a moderator has banned the author since"
			tx.clearUndoMarks(removal)
		}
	}
}
