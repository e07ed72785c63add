package enforce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"fedigate/internal/action"
	"fedigate/internal/backend"
	"fedigate/internal/dropped"
	"fedigate/internal/ledger"
	"fedigate/internal/outbox"
)

func (e *enforcer) Apply(ctx context.Context, c ledger.Command) (changed []string, err error) {
	if c.Verb == ledger.Ban {
		return e.ban(ctx, c)
	}
	if c.Verb == ledger.Undo {
		if err := e.vetUndo(ctx, c.IDs); err != nil {
			return nil, err
		}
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
				tx.apply(c, entry)
			}
		}
		changed = tx.changed()
	})
	e.outbox.Resume()
	return changed, err
}

// vetUndo refuses an undo that would itself destroy something, and names the command
// that does the same after asking.
func (e *enforcer) vetUndo(ctx context.Context, ids []string) error {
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
			if entry.Name.Reverses() != "" && e.destroys(server, entry) || entry.Name == action.AllowHost && server.Can[backend.AllowHost].UndoFinal {
				return fmt.Errorf("nothing was undone: undoing action %s would have %s delete data for good; `fedigate mod %s %s` does that after asking",
					entry.ID, server.Name, strings.ReplaceAll(string(instead), "_", "-"), entry.Object())
			}
		}
	}
	return nil
}

func (tx *txn) apply(c ledger.Command, entry *ledger.Entry) {
	switch c.Verb {
	case ledger.Undo:
		tx.undo(entry, c.By)
	case ledger.Approve:
		if entry.State != ledger.Waiting {
			return
		}
		entry.By = c.By
		if why := protected(tx.cfg, entry); why != "" { // it may have been added since
			tx.skip(entry, why)
		} else {
			tx.enact(entry)
		}
	case ledger.Retry:
		if entry.State == ledger.Failed {
			step := doStep
			if entry.By, entry.Note, entry.State = c.By, "", ledger.Queued; entry.Reversing {
				step, entry.State = undoStep, ledger.Undoing
			}
			tx.queue(tx.laneOf(entry), step, entry.ID, tx.now)
		}
	default:
		tx.err = fmt.Errorf("unknown command %q", c.Verb)
	}
}

// pardon lets the items that a decision kept out be fetched again.
func (tx *txn) pardon(decision string) {
	tx.add(dropped.Pardon(decision, tx.now.Add(tx.cfg.Dropped.Remember)), nil)
}

// undo reverses one action. A removal takes its strike with it.
func (tx *txn) undo(entry *ledger.Entry, by string) {
	if !entry.Open() {
		return
	}
	entry.By = by
	tx.clearMark(entry.Place(), entry)
	tx.takeBack(entry)
	switch entry.Name {
	case action.Ban, action.Defederate:
		tx.pardon(entry.Decision)
	case action.Restore:
		tx.clearMark(ledger.Restored(entry.Item), entry)
	case action.Remove:
		tx.setMark(ledger.Restored(entry.Item), entry, time.Time{})
		for _, sibling := range tx.family(entry.Decision) {
			if sibling.Name == action.Strike && sibling.Item == entry.Item {
				for _, follower := range tx.family(sibling.ID) {
					tx.undo(follower, by)
				}
			}
		}
	default:
	}
}

// end lifts an action whose time is up. What a ban removed stays removed.
func (tx *txn) end(entry *ledger.Entry) {
	if entry != nil && entry.Open() && !entry.Reversing {
		if entry.By = ""; entry.Name != action.Strike { // which goes on counting as expired
			tx.clearMark(entry.Place(), entry)
		}
		tx.takeBack(entry)
	}
}

func (tx *txn) takeBack(entry *ledger.Entry) {
	if entry.Reversing, entry.Note = true, ""; entry.Applied {
		entry.State = ledger.Undoing
		tx.setMark(entry.Reversal(), entry, tx.now.Add(longestOutage))
		tx.queue(tx.laneOf(entry), undoStep, entry.ID, tx.now)
	} else {
		entry.State = ended(entry)
	}
}

// ended returns the last state of an action that has been taken back.
func ended(entry *ledger.Entry) ledger.State {
	if entry.By == "" {
		return ledger.Expired
	}
	return ledger.Undone
}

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
	superseded := errors.Is(err, backend.ErrSuperseded)
	if superseded {
		note, err = ledger.LeftAlone+err.Error(), nil
	} else if errors.Is(err, backend.ErrAlready) {
		note, err = "it was no longer in force", nil
	}
	retry := e.retry(job, entry, err)
	if ctx.Err() != nil && err != nil {
		return storeRetry(err)
	}
	return cmp.Or(storeRetry(e.update(ctx, func(tx *txn) {
		if retry == nil {
			tx.clearMark(entry.Reversal(), entry)
		}
		switch current := tx.get(entry.ID); {
		case current == nil:
		case retry != nil:
			current.Note = "trying again after: " + err.Error()
		case err != nil:
			current.State, current.Note = ledger.Failed, "could not be undone: "+err.Error()
		default:
			current.State, current.Note, current.Applied = ended(current), note, false
			if superseded && current.RemoveAll {
				tx.leaveRemoved(current)
			}
		}
	})), retry)
}

// leaveRemoved calls off the restoring of a banned author's items: the moderator who
// has banned it since may have removed them too, which Lemmy does not log one by one.
func (tx *txn) leaveRemoved(ban *ledger.Entry) {
	for _, removal := range tx.family(ban.ID) {
		if removal.State == ledger.Undoing {
			removal.State, removal.Note, removal.Reversing = ledger.Done, "left removed, as a moderator has banned the author since", false
			tx.clearMark(removal.Reversal(), removal)
		}
	}
}
