package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"fedigate/internal/record/journal"
	"fedigate/internal/record/ledger"
	"fedigate/internal/store"
	"fedigate/policy"
)

// ErrUnchanged is the Err of a Result in which no action changed anything.
var ErrUnchanged = errors.New("nothing was changed")

// Result is the actions that a command made or changed, after they were tried.
type Result []*ledger.Entry

// Await waits until the actions, and those that they cause, have been tried. It waits no longer than timeout.
func Await(ctx context.Context, s store.Reader, ids []string, timeout time.Duration) (Result, error) {
	waiting, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return Collect(ids, func(id string) (*ledger.Entry, error) { return AwaitOne(ctx, waiting, s, id, nil) })
}

// AwaitOne returns an action once it has been tried, or once waiting has ended.
// It calls work meanwhile, unless that is nil.
func AwaitOne(ctx, waiting context.Context, s store.Reader, id string, work func(context.Context)) (*ledger.Entry, error) {
	for {
		entry, err := ledger.Get(ctx, s, id)
		if err != nil {
			return entry, err
		}
		wasTried := !entry.IsBusy() || entry.Note != "" // the note says why a try failed
		if wasTried || waiting.Err() != nil {
			return entry, nil //nolint:nilerr // the end of the wait is no failure of the action
		}
		if work != nil {
			work(waiting)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Collect calls await for each action, and then for those that it caused, such as the removals after a ban.
func Collect(ids []string, await func(id string) (*ledger.Entry, error)) (Result, error) {
	var result Result
	seen := map[string]bool{}
	for queue := slices.Clone(ids); len(queue) > 0; queue = queue[1:] {
		if seen[queue[0]] {
			continue
		}
		entry, err := await(queue[0])
		if err != nil {
			return result, err
		}
		seen[entry.ID] = true
		result = append(result, entry)
		queue = append(queue, entry.Caused...)
	}
	return result, nil
}

func (r Result) count(matches func(*ledger.Entry) bool) (n int) {
	for _, e := range r {
		if matches(e) {
			n++
		}
	}
	return n
}

// Busy counts the actions that are still on their way to a service.
func (r Result) Busy() int { return r.count((*ledger.Entry).IsBusy) }

// Exceptions returns the actions that are neither plainly done nor on their way. Those need a moderator's eye.
func (r Result) Exceptions() Result {
	return slices.DeleteFunc(slices.Clone(r), func(e *ledger.Entry) bool {
		return e.IsBusy() && e.Note == "" || e.State == ledger.Done
	})
}

func changedNothing(e *ledger.Entry) bool {
	return e.State == ledger.Skipped || e.Detail == ledger.LeftInPlace
}

// Err says why the command did not do what it was asked to, or is nil.
func (r Result) Err() error {
	failed := r.count(func(e *ledger.Entry) bool { return e.State == ledger.Failed })
	atGateOnly := r.count(func(e *ledger.Entry) bool { return e.State == ledger.Failed && e.HoldsAtGateOnly() })
	switch {
	case failed > 0 && failed == atGateOnly:
		return errors.New("it is in force at the gate only: your server did not follow")
	case failed > 0:
		return fmt.Errorf("%d of %d failed", failed, len(r))
	case len(r) > 0 && r.count(changedNothing) == len(r):
		return ErrUnchanged
	}
	return nil
}

// Caveat is a sentence on what is unfinished in a Result that has no Err, or "".
func (r Result) Caveat() string {
	// A needless reversal does not count. After lifting the gate's own block,
	// `mod refederate` also looks for someone else's, and usually finds none.
	unchanged := r.count(func(e *ledger.Entry) bool { return changedNothing(e) && e.Name.Reverses() == "" })
	waiting := r.count(func(e *ledger.Entry) bool { return e.State == ledger.Waiting })
	switch {
	case waiting > 0:
		return fmt.Sprintf("Done in part: %d of %d are over the hourly limit, and wait for approval.", waiting, len(r))
	case r.Busy() > 0:
		return "Under way. The gate keeps trying until your server has it."
	case unchanged > 0:
		return fmt.Sprintf("Done in part: %d of %d changed nothing.", unchanged, len(r))
	case r.count((*ledger.Entry).HoldsAtGateOnly) > 0 && r.count(func(e *ledger.Entry) bool { return e.Applied }) > 0:
		return "Done, but a part of it holds at the gate only."
	case r.count((*ledger.Entry).HoldsAtGateOnly) > 0:
		return "Done, at the gate only. Nothing has changed on your server."
	}
	return ""
}

// DropIsFinal says what an undo does about a delivery that was dropped or rejected.
const DropIsFinal = "A dropped delivery is gone and cannot be brought back, but your server may now fetch its post."

// Dropped reports whether a decision threw a delivery away.
func Dropped(r *journal.Record) bool {
	stops := r.Verdict == policy.Drop || r.Verdict == policy.Reject
	return stops && !r.Observed && !r.Late && !r.Stored
}

// AfterUndo returns the sentences that say what an undo of ids could not do, or "".
// changed is the number of actions that the undo changed.
func AfterUndo(ctx context.Context, s store.Reader, ids []string, changed int) string {
	var anyDropped, anyHeld bool
	for _, id := range ids {
		r, err := store.GetJSON[journal.Record](ctx, s, store.Decisions, id)
		if err != nil { // it is an action's id, or the decision has left the log
			continue
		}
		anyDropped = anyDropped || Dropped(&r)
		anyHeld = anyHeld || r.Verdict == policy.Hold && !r.Observed
	}

	var sentences []string
	if changed == 0 {
		sentences = append(sentences, "No action was in force, so none was undone.")
	}
	if anyDropped {
		sentences = append(sentences, DropIsFinal)
	}
	if anyHeld && changed == 0 {
		sentences = append(sentences, "A held item takes 'release'.")
	}
	return strings.Join(sentences, " ")
}
