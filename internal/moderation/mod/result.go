package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// ErrUnchanged is the Err of a command whose actions all came to nothing.
var ErrUnchanged = errors.New("nothing was changed")

// Result is what became of the actions that a command made or changed.
type Result []*ledger.Entry

// Collect awaits each action, and then those that it set off, such as the removals after a ban.
func Collect(ids []string, await func(id string) (*ledger.Entry, error)) (Result, error) {
	var r Result
	seen := map[string]bool{}
	for queue := slices.Clone(ids); len(queue) > 0; queue = queue[1:] {
		if seen[queue[0]] {
			continue
		}
		entry, err := await(queue[0])
		if err != nil {
			return r, err
		}
		r, queue, seen[entry.ID] = append(r, entry), append(queue, entry.Caused...), true
	}
	return r, nil
}

func (r Result) count(is func(*ledger.Entry) bool) (n int) {
	for _, e := range r {
		if is(e) {
			n++
		}
	}
	return n
}

// Busy counts the actions that are still on their way to a service.
func (r Result) Busy() int { return r.count((*ledger.Entry).Busy) }

func unchanged(e *ledger.Entry) bool {
	return e.State == ledger.Skipped || e.Detail == ledger.LeftInPlace
}

// Err says why the command did not do what it was asked to, or is nil.
func (r Result) Err() error {
	failed := r.count(func(e *ledger.Entry) bool { return e.State == ledger.Failed })
	switch {
	case failed > 0 && failed == r.count(func(e *ledger.Entry) bool { return e.State == ledger.Failed && e.HoldsAtGateOnly() }):
		return errors.New("it is in force at the gate only: your server did not follow")
	case failed > 0:
		return fmt.Errorf("%d of %d failed", failed, len(r))
	case len(r) > 0 && r.count(unchanged) == len(r):
		return ErrUnchanged
	}
	return nil
}

// Caveat is a sentence on what a command without an Err has left open, or "".
func (r Result) Caveat() string {
	// After lifting the gate's own block, `mod refederate` also looks for someone else's.
	left := r.count(func(e *ledger.Entry) bool { return unchanged(e) && e.Name.Reverses() == "" })
	switch {
	case r.Busy() > 0:
		return "Under way. The gate keeps trying until your server has it."
	case left > 0:
		return fmt.Sprintf("Done in part: %d of %d changed nothing.", left, len(r))
	case r.count((*ledger.Entry).HoldsAtGateOnly) > 0:
		return "Done, at the gate only. Nothing has changed on your server."
	}
	return ""
}

// DropIsFinal tells what an undo does about a delivery that was dropped or rejected.
const DropIsFinal = "A dropped delivery is gone and cannot be brought back, but your server may now fetch its post."

// Dropped reports whether a decision threw a delivery away.
func Dropped(r *journal.Record) bool {
	return (r.Verdict == policy.Drop || r.Verdict == policy.Reject) && !r.Observed && !r.Late && !r.Stored
}

// AfterUndo returns what to add to the actions that an undo of ids has changed, or "".
func AfterUndo(ctx context.Context, s store.Reader, ids []string, changed int) string {
	var dropped, held bool
	for _, id := range ids {
		// An action's id, or a decision that has left the log, tells of no delivery.
		if r, err := store.GetJSON[journal.Record](ctx, s, store.Decisions, id); err == nil {
			dropped, held = dropped || Dropped(&r), held || r.Verdict == policy.Hold && !r.Observed
		}
	}
	text := ""
	if changed == 0 {
		text = " No action was in force, so none was undone."
	}
	if dropped {
		text += " " + DropIsFinal
	}
	if held && changed == 0 {
		text += " A held item takes 'release'."
	}
	return text[min(1, len(text)):]
}
