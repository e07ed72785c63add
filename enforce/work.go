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
	// maxTries bounds the failures that are a call's own; they span about four minutes.
	maxTries = 7
	// longestOutage is how long an action waits for a service that is away.
	longestOutage = 7 * span.Day
)

func storeRetry(err error) *outbox.Retry {
	if err == nil {
		return nil
	}
	return &outbox.Retry{Lane: true}
}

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
	case job.Step == doStep && entry.State == ledger.Queued && !e.over(entry):
		return e.carryOut(ctx, job, entry)
	case job.Step == undoStep && entry.State == ledger.Undoing:
		return e.reverse(ctx, job, entry)
	case job.Step == endStep:
		return storeRetry(e.update(ctx, func(tx *txn) { tx.end(tx.get(job.Ref)) }))
	case job.Step == recheckStep:
		open, err := e.reconsider(ctx, entry)
		if open || err != nil {
			return &outbox.Retry{After: recheckEvery}
		}
	}
	return nil
}

// over reports whether an action's time is up.
func (e *enforcer) over(entry *ledger.Entry) bool {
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

func (e *enforcer) carryOut(ctx context.Context, job outbox.Job, entry *ledger.Entry) *outbox.Retry {
	// Retries reorder jobs, and the end of an earlier ban must not lift this one.
	if reversal, err := e.src.Marks.At(ctx, entry.Reversal()); err != nil || reversal != nil {
		return &outbox.Retry{After: 2 * time.Second}
	}
	var next sequel
	staff, err := e.vet(ctx, entry)
	why := protected(e.config(), entry)
	if why == "" && !entry.Applied {
		var doubt error
		why, doubt = e.protectedByHandle(ctx, entry)
		err = cmp.Or(err, doubt)
	}
	switch {
	case why != "" && !entry.Applied:
		err = skipped(why)
	case staff:
		err = skipped(authorIsStaff)
	case err != nil, job.Lane == gateLane:
	case job.Lane == fediseerLane:
		err = e.tellFediseer(ctx, entry)
	default:
		next, err = e.tellBackend(ctx, entry, job.Tries)
	}
	retry := e.retry(job, entry, err)
	if errors.Is(err, errNotYet) && retry == nil {
		err = errItemMissing
	}
	if ctx.Err() != nil && err != nil {
		return storeRetry(err)
	}
	return cmp.Or(storeRetry(e.update(ctx, func(tx *txn) { tx.conclude(entry, err, retry != nil, next) })), retry)
}

// conclude records how a try ended. tried is the worker's copy of the entry.
func (tx *txn) conclude(tried *ledger.Entry, err error, again bool, next sequel) {
	entry := tx.get(tried.ID)
	if entry == nil || entry.State != ledger.Queued && entry.State != ledger.Undoing {
		return
	}
	entry.Vetted, entry.Call, entry.Receipt, entry.Applied = tried.Vetted, tried.Call, tried.Receipt, tried.Applied
	why, skip := errors.AsType[skipped](err)
	switch {
	case entry.State == ledger.Undoing: // its job comes next
	case skip:
		tx.clearMark(ledger.Restored(entry.Item), entry) // a restoration of nothing pardons nothing
		for _, follower := range tx.family(entry.ID) {
			if follower.Open() && !follower.Applied {
				tx.skip(follower, string(why))
			}
		}
		if errors.Is(err, errItemMissing) {
			entry.Detail = ledger.ItemMissing
		} else if errors.Is(err, errNothingToReverse) && entry.Name == action.Restore {
			tx.overrule(entry.Subject, entry.By, entry.Since) // the item is up, so its strike goes all the same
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
			tx.overrule(entry.Subject, entry.By, entry.Since)
		}
	}
	tx.noteCaused(entry)
}

// fail records that a service has not carried an action out, and what holds all the same.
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

// noteCaused lets a command that waits for an action wait for what it has set off, too.
func (tx *txn) noteCaused(entry *ledger.Entry) {
	entry.Caused = slices.DeleteFunc(tx.changed(), func(id string) bool { return id == entry.ID })
}

// removeAll removes a banned author's items one by one, so that an undo can restore
// exactly those.
func (tx *txn) removeAll(ban *ledger.Entry, items []backend.Item) {
	for i, item := range items {
		entry := tx.follow(ban, i+1, action.Request{Name: action.Remove, Text: ban.Text})
		entry.Item, entry.Stopped, entry.Edited = item.URL, false, false
		entry.Confirmed = ban.Confirmed
		if item.ID != "" {
			entry.Call = backend.Call{Op: backend.Remove, Account: ban.Call.Account, Item: item}
		}
		entry.State, entry.Since = ledger.Queued, tx.now.UTC()
		tx.queue(backendLane, doStep, entry.ID, tx.now)
	}
}

// banModerators spares those on other servers: a community can name anyone.
func (tx *txn) banModerators(removal *ledger.Entry, moderators []backend.Account) {
	for i, account := range moderators {
		entry := tx.follow(removal, i+1, action.Request{Name: action.Ban, Text: removal.Text})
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
	if err == nil || skip || isHopeless(err) {
		return nil
	}
	failure := cmp.Or(api.AsFailure(err), &api.Failure{Trouble: api.Flaky})
	if failure.Trouble == api.Unauthorized {
		e.credentialsFailed(job.Lane, err)
	}
	switch failure.Trouble {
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
	case job.Step == doStep && entry.By == "" && e.src.Now().Sub(entry.Since) > longestOutage:
		return nil
	case failure.Trouble == api.Rationed:
		return &outbox.Retry{After: cmp.Or(failure.RetryAfter, 30*time.Second), Limit: cmp.Or(failure.Limit, failure.Request)}
	// The other lanes reach the backend only to ask who is staff.
	case job.Lane != backendLane && job.Step == doStep && e.unvetted(entry):
		return &outbox.Retry{After: cmp.Or(failure.RetryAfter, 30*time.Second)}
	case failure.Trouble == api.Throttled:
		return &outbox.Retry{After: failure.RetryAfter, Lane: true, Limit: "all requests"}
	}
	return &outbox.Retry{After: failure.RetryAfter, Lane: true}
}

// send writes down that a call may take effect, and then makes it. After a crash
// between the two, finding it in force means that it is the gate's own.
func (e *enforcer) send(ctx context.Context, entry *ledger.Entry, call func() (backend.Receipt, error)) error {
	resumed, wanted := entry.Applied, false
	if err := e.update(ctx, func(tx *txn) {
		current := tx.get(entry.ID)
		if current != nil && current.State == ledger.Queued {
			current.Call, current.Applied, wanted = entry.Call, true, true
		}
	}); err != nil || !wanted {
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
