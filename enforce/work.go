package enforce

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"fedigate/internal/backend"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/base/span"
	"fedigate/internal/match/action"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/outbox"
	"fedigate/internal/store"
	"fedigate/internal/web/api"
)

const (
	// maxTries bounds the retries of a call that fails while the service is up. They take about four
	// minutes.
	maxTries = 7
	// maxOutage is how long an action waits for a service that is away.
	maxOutage = 7 * span.Day
)

func storeRetry(err error) *outbox.Retry {
	if err == nil {
		return nil
	}
	return &outbox.Retry{Lane: true}
}

// handle runs one job of the outbox. A job may run twice, so each step checks the entry's state first.
func (e *enforcer) handle(ctx context.Context, job outbox.Job) *outbox.Retry {
	ctx = api.WithPriority(ctx, api.Urgent)
	if e.isPaused(job.Step) {
		return &outbox.Retry{After: time.Minute}
	}
	if job.Step == proveStep {
		return e.prove(ctx, job)
	}
	entry, err := ledger.Get(ctx, e.src.Store, job.Ref)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil
	case err != nil:
		return storeRetry(err)
	case job.Step == doStep && entry.State == ledger.Queued && !e.hasExpired(entry):
		return e.carryOut(ctx, job, entry)
	case job.Step == undoStep && entry.State == ledger.Undoing:
		return e.reverse(ctx, job, entry)
	case job.Step == endStep:
		return storeRetry(e.update(ctx, func(tx *txn) { tx.end(tx.get(job.Ref)) }))
	case job.Step == recheckStep:
		open, err := e.liftIfNoLongerMatching(ctx, entry)
		if open || err != nil {
			return &outbox.Retry{After: recheckEvery}
		}
	}
	return nil
}

// hasExpired reports whether an action's time is up.
func (e *enforcer) hasExpired(entry *ledger.Entry) bool {
	return !entry.Until.IsZero() && !e.src.Now().Before(entry.Until)
}

// skipped is the outcome of an action that turned out not to be called for.
type skipped string

func (s skipped) Error() string { return string(s) }

const (
	errItemMissing      skipped = "the server does not have the item"
	errNothingToReverse skipped = "there is nothing to reverse on your server"
)

// errNotYet means that the server does not have an item that was forwarded to it.
var errNotYet = errors.New(string(errItemMissing))

// carryOut makes one try at a queued action, and records the result.
func (e *enforcer) carryOut(ctx context.Context, job outbox.Job, entry *ledger.Entry) *outbox.Retry {
	mustWait, err := e.waitsForUndo(ctx, entry)
	if err != nil || mustWait {
		return &outbox.Retry{After: 2 * time.Second}
	}
	var next nextActions
	staff, err := e.checkStaff(ctx, entry)
	why := whyProtected(e.config(), entry)
	if why == "" && !entry.Applied {
		var lookupErr error
		why, lookupErr = e.protectedByHandle(ctx, entry)
		err = cmp.Or(err, lookupErr)
	}
	switch {
	case why != "" && !entry.Applied:
		err = skipped(why)
	case staff:
		err = skipped(authorIsStaff)
	case err != nil, job.Lane == gateLane:
	case job.Lane == fediseerLane:
		err = e.callFediseer(ctx, entry)
	default:
		next, err = e.callBackend(ctx, entry, job.Tries)
	}
	retry := e.retry(job, entry, err)
	if errors.Is(err, errNotYet) && retry == nil {
		err = errItemMissing
	}
	if ctx.Err() != nil && err != nil {
		return storeRetry(err)
	}
	return cmp.Or(storeRetry(e.update(ctx, func(tx *txn) { tx.recordTry(entry, err, retry != nil, next) })), retry)
}

// waitsForUndo reports whether the undo of an earlier action has to finish first. Retries reorder
// jobs, so that undo could otherwise come later, and lift this action.
func (e *enforcer) waitsForUndo(ctx context.Context, entry *ledger.Entry) (bool, error) {
	reversal, err := e.src.Marks.At(ctx, entry.Reversal())
	if err != nil || reversal != nil || !entry.RemoveAll {
		return reversal != nil, err
	}
	// The server does not list removed items, so the ban would miss one that comes back afterwards.
	return e.src.Marks.IsRestoring(ctx, entry.Author)
}

// recordTry records how a try ended. tried is the worker's copy of the entry; a moderator may have
// undone the stored one meanwhile.
func (tx *txn) recordTry(tried *ledger.Entry, err error, again bool, next nextActions) {
	entry := tx.get(tried.ID)
	if entry == nil || entry.State != ledger.Queued && entry.State != ledger.Undoing {
		return
	}
	entry.Vetted, entry.Applied = tried.Vetted, tried.Applied
	entry.Call, entry.Receipt = tried.Call, tried.Receipt
	why, skip := errors.AsType[skipped](err)
	switch {
	case entry.State == ledger.Undoing: // The job that undoes it is queued already.
	case skip:
		tx.clearMark(ledger.Restored(entry.Item), entry) // A restore that did not happen exempts no item.
		for _, follower := range tx.family(entry.ID) {
			if follower.Open() && !follower.Applied {
				tx.skip(follower, string(why))
			}
		}
		if errors.Is(err, errItemMissing) {
			entry.Detail = ledger.ItemMissing
		} else if errors.Is(err, errNothingToReverse) && entry.Name == action.Restore {
			tx.undoRemovalAndStrike(entry.Subject, entry.By, entry.Since) // the item is up, so its strike goes all the same
		}
	case again:
		entry.Note = retryNote + err.Error()
	case err != nil:
		tx.fail(entry, err)
	default:
		entry.State, entry.Note, entry.Detail = ledger.Done, tried.Note, tried.Detail
		tx.removeAll(entry, next.removals)
		tx.banModerators(entry, next.bans)
		tx.takeFollowUps(entry)
		if entry.Name == action.Restore {
			tx.undoRemovalAndStrike(entry.Subject, entry.By, entry.Since)
		}
	}
	tx.noteCaused(entry)
}

// fail records that the service did not carry out an action. A ban or a block still holds at the gate.
func (tx *txn) fail(entry *ledger.Entry, err error) {
	entry.State, entry.Note = ledger.Failed, err.Error()
	tx.clearMark(ledger.Restored(entry.Item), entry)
	switch {
	case !tx.gateEnforces(entry):
	case entry.Applied: // the call may have worked, or only the listing of its posts failed
		entry.Note = "in force at the gate, but your server did not confirm all of it: " + entry.Note
	default:
		entry.Note, entry.Detail = "in force at the gate only, as your server did not follow: "+entry.Note, ledger.AtGateOnly
	}
}

// noteCaused lists the other actions that this transaction changed, so that a command that waits for
// entry can wait for those too.
func (tx *txn) noteCaused(entry *ledger.Entry) {
	entry.Caused = slices.DeleteFunc(tx.changed(), func(id string) bool { return id == entry.ID })
}

// removeAll removes a banned author's items one by one, so that an undo can restore
// exactly those.
func (tx *txn) removeAll(ban *ledger.Entry, items []backend.Item) {
	for i, item := range items {
		entry := tx.newFollower(ban, i+1, action.Request{Name: action.Remove, Text: ban.Text})
		entry.Item, entry.Stopped, entry.Edited = item.URL, false, false
		entry.Confirmed = ban.Confirmed
		if item.ID != "" {
			entry.Call = backend.Call{Op: backend.Remove, Account: ban.Call.Account, Item: item}
		}
		entry.State, entry.Since = ledger.Queued, tx.now.UTC()
		tx.queue(backendLane, doStep, entry.ID, tx.now)
	}
}

// banModerators bans the moderators of a removed community. Those on other servers are exempt, because
// a community can name anyone as its moderator.
func (tx *txn) banModerators(removal *ledger.Entry, moderators []backend.Account) {
	for i, account := range moderators {
		entry := tx.newFollower(removal, i+1, action.Request{Name: action.Ban, Text: removal.Text})
		entry.Label = identity.Label{}
		entry.Author, entry.Host, entry.Stored, entry.Vetted = account.URL, domain.Of(account.URL), true, true
		entry.Call = (backend.Call{Op: backend.Ban, Account: account})
		switch {
		case account.Staff:
			tx.skip(entry, authorIsStaff)
		case entry.Host != domain.Of(removal.Item):
			tx.skip(entry, "only the community says that this account, on another server, moderates it")
		default:
			tx.admit(entry)
		}
	}
}

// retry says when to try again after err, or nil if not at all.
func (e *enforcer) retry(job outbox.Job, entry *ledger.Entry, err error) *outbox.Retry {
	_, skip := errors.AsType[skipped](err)
	if err == nil || skip || isPermanent(err) {
		return nil
	}
	failure := cmp.Or(api.AsFailure(err), &api.Failure{Kind: api.Flaky})
	if failure.Kind == api.Unauthorized {
		e.credentialsFailed(job.Lane, err)
	}
	switch failure.Kind {
	case api.Refused:
		return nil
	case api.Flaky:
		if job.Tries >= maxTries {
			return nil
		}
		return &outbox.Retry{After: 2 * time.Second << job.Tries, Counts: true}
	default:
	}
	switch {
	case job.Step == doStep && entry.By == "" && e.src.Now().Sub(entry.Since) > maxOutage:
		return nil
	case failure.Kind == api.RouteThrottled:
		return &outbox.Retry{After: cmp.Or(failure.RetryAfter, 30*time.Second), Limit: cmp.Or(failure.Limit, failure.Request)}
	// The other lanes reach the backend only to ask who is staff.
	case job.Lane != backendLane && job.Step == doStep && e.needsStaffCheck(entry):
		return &outbox.Retry{After: cmp.Or(failure.RetryAfter, 30*time.Second)}
	case failure.Kind == api.Throttled:
		return &outbox.Retry{After: failure.RetryAfter, Lane: true, Limit: "all requests"}
	}
	return &outbox.Retry{After: failure.RetryAfter, Lane: true}
}

// recordAndCall first records that a call may take effect, and then makes it. If the gate crashes in
// between, the next try finds the action in force, and knows that this is its own work and not a
// moderator's.
func (e *enforcer) recordAndCall(ctx context.Context, entry *ledger.Entry, call func() (backend.Receipt, error)) error {
	resumed, wanted := entry.Applied, false
	err := e.update(ctx, func(tx *txn) {
		current := tx.get(entry.ID)
		if current != nil && current.State == ledger.Queued {
			current.Call, current.Applied, wanted = entry.Call, true, true
		}
	})
	if err != nil || !wanted {
		return cmp.Or(err, error(skipped("it was called off")))
	}
	receipt, err := call()
	// A call may get part of the way, and then fail.
	entry.Receipt.IDs = append(entry.Receipt.IDs, receipt.IDs...)
	entry.Receipt.Domains = append(entry.Receipt.Domains, receipt.Domains...)
	entry.Applied = resumed || len(receipt.IDs)+len(receipt.Domains) > 0
	failure := api.AsFailure(err)
	switch {
	case err == nil:
		entry.Applied, entry.Note = true, ""
	case errors.Is(err, backend.ErrAlready) && entry.Applied:
		entry.Receipt.Domains, entry.Note = entry.Call.Domains, ""
		return nil
	case errors.Is(err, backend.ErrAlready):
		entry.Note, entry.Detail = alreadySo, ledger.AlreadySo
		return nil
	case errors.Is(err, backend.ErrUnknown):
		return skipped(err.Error())
	case failure != nil && failure.MayHaveWorked():
		entry.Applied = true
	}
	return err
}

const alreadySo = "it was so already, by someone else's doing, and an undo will leave that"
