package explain

import (
	"context"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/match/action"
	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// SetOutcome fills in what a verdict has led to, for an item that was already on the server. The outcome is
// read from the actions each time, because those can fail, wait or be undone. If the actions cannot be read,
// the outcome stays empty.
func SetOutcome(ctx context.Context, s store.Reader, r *journal.Record) {
	if !r.Stored || r.Observed || r.Verdict == policy.Forward {
		return
	}
	family, err := ledger.Family(ctx, s, r.ID)
	if err != nil {
		return
	}
	// If an earlier decision has removed the item, this one has no removal of its own.
	like := ledger.Entry{Request: action.Request{Name: action.Remove}, Subject: ledger.Subject{Item: r.Item, Author: r.Author}}
	if mark, err := store.GetJSON[ledger.Mark](ctx, s, like.Place().Bucket, like.Place().Key); err == nil {
		if removal, err := ledger.Get(ctx, s, mark.Entry); err == nil {
			family = append(family, removal)
		}
	}
	r.Outcome = outcomeOf(r, family)
}

func outcomeOf(r *journal.Record, family []*ledger.Entry) journal.Outcome {
	has := func(name action.Name, is func(*ledger.Entry) bool) bool {
		return slices.ContainsFunc(family, func(e *ledger.Entry) bool {
			return e.Name == name && (e.Item == r.Item || r.Kind == inspect.KindReport) && is(e)
		})
	}
	isDone := func(e *ledger.Entry) bool {
		// An action is still in force until its undo has worked.
		undoing := e.Reversing && (e.State == ledger.Failed || e.State == ledger.Undoing || e.Detail == ledger.LeftInPlace)
		return e.State == ledger.Done || undoing
	}
	isPending := func(e *ledger.Entry) bool {
		return e.State == ledger.Proving || e.State == ledger.Waiting || e.State == ledger.Queued
	}
	switch {
	case has(action.Remove, isDone), has(action.Purge, isDone):
		return journal.Removed
	case has(action.Deny, isDone):
		return journal.Denied
	case has(action.Remove, isPending), has(action.Purge, isPending):
		return journal.ToBeRemoved
	case has(action.Deny, isPending):
		return journal.ToBeDenied
	case has(action.Report, isDone):
		return journal.Reported
	case has(action.Report, isPending):
		return journal.ToBeReported
	case r.Kind == inspect.KindSignup:
		return journal.NotDenied
	}
	return journal.NotRemoved
}
