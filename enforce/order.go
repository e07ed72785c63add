package enforce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"fedigate/internal/action"
	"fedigate/internal/backend"
	"fedigate/internal/backends"
	"fedigate/internal/journal"
	"fedigate/internal/ledger"
	"fedigate/policy"
)

func (e *enforcer) Order(ctx context.Context, by, reason string, entries []*ledger.Entry) (ids []string, err error) {
	cfg, about := e.config(), entries[0].Subject
	if cfg.Server.Observe {
		return nil, errors.New(`the gate acts on nothing while server.mode is "observe"`)
	}
	record := journal.Record{
		Verdict: policy.Forward, Cause: journal.ByModerator, Reason: reason + ", by " + by, Proven: true,
		Kind: about.Kind, Item: about.Item, Author: about.Author, Host: about.Host, Community: about.Community,
	}
	for _, entry := range entries {
		entry.Rule, entry.By, entry.Time, entry.Stored = ledger.ByHand, by, e.src.Now().UTC(), true
		if err := e.vetOrder(ctx, entry); err != nil {
			return nil, err
		}
		if !slices.Contains(record.Actions, string(entry.Name)) {
			record.Actions = append(record.Actions, string(entry.Name))
		}
	}
	changes, err := journal.New(e.src.Store, e.src.Now).Stage(ctx, &record, cfg.Log.Retention)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(entries, func(a, b *ledger.Entry) int { return turn(a.Request) - turn(b.Request) })
	err = e.update(ctx, func(tx *txn) {
		tx.changes = changes
		for i, entry := range entries {
			entry.ID, entry.Decision = fmt.Sprint(record.ID, "-", i+1), record.ID
			tx.obey(entry)
		}
		ids = tx.changed()
	})
	e.outbox.Resume()
	return ids, err
}

func (e *enforcer) Reverse(ctx context.Context, id, by string) (ids []string, err error) {
	err = e.update(ctx, func(tx *txn) {
		for _, entry := range tx.family(id) {
			entry.Call.Anyones = entry.Call.Anyones || entry.ID == id && entry.Applied
			tx.undo(entry, by)
		}
		ids = tx.changed()
	})
	e.outbox.Resume()
	return ids, err
}

// changed lists the actions whose state is no longer what it was.
func (tx *txn) changed() (ids []string) {
	for _, entry := range tx.entries {
		if entry.State != tx.was[entry.ID] {
			ids = append(ids, entry.ID)
		}
	}
	return ids
}

func (e *enforcer) vetOrder(ctx context.Context, entry *ledger.Entry) error {
	why := protected(e.config(), entry)
	if entry.Vetted = entry.Vetted || entry.Target() == action.Item; why == "" && e.isStaff(ctx, entry) {
		why = authorIsStaff
	}
	if why != "" {
		return fmt.Errorf("cannot %s %q: %s", entry.Name, entry.Object(), why)
	}
	if e.laneOf(entry) != backendLane {
		return nil
	}
	server, err := e.server(ctx)
	if err == nil {
		err = e.allowed(server, entry)
	}
	if errors.Is(err, backend.ErrUnsupported) && backends.WorksAlone(entry.Request) {
		return nil
	}
	// allow_irreversible speaks for rules. A person is asked each time.
	if err == nil && !entry.Confirmed && entry.Name.Reverses() == "" && e.destroys(server, entry) {
		return backends.ErrIrreversible
	}
	return err
}

func (tx *txn) obey(entry *ledger.Entry) {
	mark := tx.mark(entry.Place())
	switch {
	case mark == nil || !mark.InForce(tx.now) || !lasts(entry.Request) || !repeats(entry, mark, tx.now):
		tx.enact(tx.hold(entry))
	case entry.Name != action.Strike: // one an item
		tx.err = fmt.Errorf("cannot %s %q: action %s has done it already", entry.Name, entry.Object(), mark.Entry)
	}
	if entry.Name == action.Restore {
		if tx.overrule(entry.Subject, entry.By, tx.now); tx.mark(ledger.Restored(entry.Item)) == nil {
			tx.setMark(ledger.Restored(entry.Item), entry, time.Time{})
		}
	}
}
