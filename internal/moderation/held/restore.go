package held

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
)

// restore releases a Published Item by undoing its removal. It asks to be called again until the enforcer has
// finished the undo.
func (q *Queue) restore(ctx context.Context, e *entry) (again bool, err error) {
	a := &attempt{Queue: q, entry: e}
	if !e.Sending {
		e.Sent, err = q.removals(ctx, e)
		if err != nil {
			return false, err
		}
		if len(e.Sent) == 0 {
			return false, q.finish(ctx, a, errors.New("its removal is not on record, so restore it on the server"))
		}
		if _, err := q.undo(ctx, ledger.Command{Verb: ledger.Undo, IDs: e.Sent, By: e.By}); err != nil {
			return false, err
		}
		return true, q.update(ctx, func(tx *Txn) {
			if current := tx.get(e.ID); current != nil {
				current.Sending, current.Sent = true, e.Sent
				tx.save(current)
			}
		})
	}
	for _, id := range e.Sent {
		removal, err := ledger.Get(ctx, q.src.Store, id)
		switch {
		case err != nil:
			return false, q.finish(ctx, a, err)
		case removal.IsBusy():
			return true, nil
		case removal.Open(), removal.Detail == ledger.LeftInPlace:
			return false, q.finish(ctx, a, fmt.Errorf("it stays removed: %s", removal.Note))
		case removal.State == ledger.Skipped:
			a.note("the gate had not removed it: %s", removal.Note)
		case removal.Note != "":
			a.note("its removal is undone: %s", removal.Note)
		default:
			a.note("its removal is undone")
		}
	}
	return false, q.finish(ctx, a, nil)
}

// removals returns the ids of the actions that removed an Item.
func (q *Queue) removals(ctx context.Context, e *entry) (ids []string, err error) {
	family, err := ledger.Family(ctx, q.src.Store, e.ID)
	for _, removal := range family {
		if removal.Name == action.Remove && removal.Item == e.Item.Item {
			ids = append(ids, removal.ID)
		}
	}
	// A removal that is in force is not repeated, so it may be another decision's.
	like := ledger.Entry{Request: action.Request{Name: action.Remove}, Subject: ledger.Subject{Author: e.Author, Item: e.Item.Item}}
	mark, markErr := q.src.Marks.At(ctx, like.Place())
	if mark != nil && !slices.Contains(ids, mark.Entry) {
		ids = append(ids, mark.Entry)
	}
	return ids, errors.Join(err, markErr)
}
