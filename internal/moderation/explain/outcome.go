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

// SetOutcome fills in what a verdict has come to on something that was already on the server.
// It is read from the actions each time, as those can fail, wait or be undone. If they cannot
// be read, the outcome stays empty.
func SetOutcome(ctx context.Context, s store.Reader, r *journal.Record) {
	if !r.Stored || r.Observed || r.Verdict == policy.Forward {
		return
	}
	family, err := ledger.Family(ctx, s, r.ID)
	if err != nil {
		return
	}
	// A removal by an earlier decision is not repeated in this one.
	like := ledger.Entry{Request: action.Request{Name: action.Remove}, Subject: ledger.Subject{Item: r.Item, Author: r.Author}}
	if mark, err := store.GetJSON[ledger.Mark](ctx, s, like.Place().Bucket, like.Place().Key); err == nil {
		if removal, err := ledger.Get(ctx, s, mark.Entry); err == nil {
			family = append(family, removal)
		}
	}
	r.Outcome = outcome(r, family)
}

func outcome(r *journal.Record, family []*ledger.Entry) journal.Outcome {
	has := func(name action.Name, is func(*ledger.Entry) bool) bool {
		return slices.ContainsFunc(family, func(e *ledger.Entry) bool {
			return e.Name == name && (e.Item == r.Item || r.Kind == inspect.KindReport) && is(e)
		})
	}
	done := func(e *ledger.Entry) bool {
		// What an undo has not taken back still stands.
		undoing := e.Reversing && (e.State == ledger.Failed || e.State == ledger.Undoing || e.Detail == ledger.LeftInPlace)
		return e.State == ledger.Done || undoing
	}
	pending := func(e *ledger.Entry) bool {
		return e.State == ledger.Proving || e.State == ledger.Waiting || e.State == ledger.Queued
	}
	switch {
	case has(action.Remove, done), has(action.Purge, done):
		return journal.Removed
	case has(action.Deny, done):
		return journal.Denied
	case has(action.Remove, pending), has(action.Purge, pending):
		return journal.ToBeRemoved
	case has(action.Deny, pending):
		return journal.ToBeDenied
	case has(action.Report, done):
		return journal.Reported
	case has(action.Report, pending):
		return journal.ToBeReported
	case r.Kind == inspect.KindSignup:
		return journal.NotDenied
	}
	return journal.NotRemoved
}
