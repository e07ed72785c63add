package held

import (
	"context"
	"fmt"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/base/span"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/dropped"
	"fedigate/internal/record/ledger"
	"fedigate/internal/record/outbox"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

// close takes an Item out of the queue, and releases or discards the Items that await it.
func (tx *Txn) close(e *entry, state State, note string) {
	e.State, e.Note, e.Settled = state, note, tx.now
	e.Sending, e.Messaged = false, nil
	tx.addUsage(e, -1, -e.Size)
	tx.totals.Latest = tx.now
	tx.authors[e.Author] = slices.DeleteFunc(tx.openItemsOf(e.Author), func(id string) bool { return id == e.ID })

	expiry := e.expiryJob().Change()
	tx.Delete(expiry.Bucket, expiry.Key)
	tx.retireContent(e)
	tx.closed = append(tx.closed, e)
	tx.save(e)
	if state != Replaced && !state.isReleased() && !e.Published && !e.Unsent {
		tx.rememberDropped(e)
	}

	for _, id := range e.Followers {
		follower := tx.get(id)
		if follower == nil || follower.State != Held {
			continue
		}
		if !state.isReleased() {
			tx.discardWith(follower, e)
		} else if len(follower.Rules) == 0 && tx.blockingParent(follower) == nil && !tx.isBanned(follower) {
			tx.startRelease(follower, e.By, false)
		}
	}
}

// retireContent deletes the content of a closed Item. If the Item may not have arrived, the
// content stays readable until the Item would have expired.
func (tx *Txn) retireContent(e *entry) {
	key := deliveriesPrefix + e.ID
	mayNotHaveArrived := e.State == Unconfirmed || e.State == Released && e.KeepContent
	if !mayNotHaveArrived {
		e.Pictures = 0
		tx.erase(key)
		return
	}
	content, err := tx.src.Store.Get(tx.ctx, store.Held, key)
	tx.Fail(err)
	tx.Add(store.Change{Bucket: store.Held, Key: key, Value: content, Expires: e.Expires})
}

// discardWith discards an Item because the one that it awaits will never be released.
func (tx *Txn) discardWith(e, parent *entry) {
	e.By = parent.By
	tx.close(e, Discarded, fmt.Sprintf("it would bring in %s, which was %s", parent.ID, parent.State))
}

// isBanned reports whether an Item's author or server has been banned while it waited.
func (tx *Txn) isBanned(e *entry) bool {
	_, banned := tx.src.Marks.Banned(e.Author)
	_, defederated := tx.src.Marks.Defederated(e.Host)
	return banned || defederated
}

// rememberDropped has package dropped keep an Item's posts out from now on. That includes
// a deleted post, because Lemmy fetches a post whose deletion is undone.
func (tx *Txn) rememberDropped(e *entry) {
	rules := []string{ledger.ByHand}
	if e.State == Expired && len(e.Rules) > 0 {
		rules = e.Rules
	}
	tx.eachRef(e, func(name string, r *Ref) {
		if !r.Post || tx.cfg.Dropped.Remember <= 0 {
			return
		}
		mark := dropped.Mark{Decision: e.ID, Rules: rules, Everyone: r.Everyone, MayHave: r.MayHave, AtFault: len(e.Rules) > 0}
		carrier := inspect.Carrier{ID: r.Carrier, Verified: r.Verified}
		change, err := dropped.Remember(name, carrier, mark, tx.now.Add(tx.cfg.Dropped.Remember))
		tx.Add(change)
		tx.Fail(err)
	})
}

// blockingParent returns an Item that e awaits and that nobody has released, or nil.
func (tx *Txn) blockingParent(e *entry) *entry {
	for _, id := range e.Awaits {
		parent := tx.get(id)
		if parent != nil && !parent.State.isReleased() && parent.State != Releasing {
			return parent
		}
	}
	return nil
}

// startRelease queues the release of an Item. asked says whether a person asked for it.
func (tx *Txn) startRelease(e *entry, by string, asked bool) {
	e.State, e.By, e.Asked, e.Note = Releasing, by, asked, ""
	e.Waits, e.NotBefore = 0, time.Time{}
	tx.Add(outbox.Job{Lane: lane, Step: releaseStep, Ref: e.ID, Due: tx.now}.Change())
	tx.save(e)
}

// reportClosed logs and counts the Items that have left the queue, and updates the problems that the admin is told of.
func (tx *Txn) reportClosed() {
	for _, e := range tx.closed {
		tx.metrics.Settled.WithLabelValues(string(e.State)).Inc()
		tx.src.Log.Info("held item "+string(e.State), "id", e.ID, "item", e.Item.Item, "by", e.By, "note", e.Note)
	}
	limits := tx.cfg.Hold
	if len(tx.closed) > 0 && tx.totals.Items < limits.MaxItems && tx.totals.Bytes < limits.MaxSize {
		tx.src.Problems.Clear(fullKey)
	}
	if i := slices.IndexFunc(tx.closed, func(e *entry) bool { return e.State == Expired }); i >= 0 {
		e := tx.closed[i]
		tx.src.Problems.Raise(problem.Report{
			Key: expiredKey, Severity: alert.Warning, Title: "Held items expire unseen", Flaps: true,
			Detail: fmt.Sprintf("%s was discarded after %s", e.ID, span.Format(e.Expires.Sub(e.Time))),
			Fix:    "Go through fedigate held list more often, or raise hold.max_age.",
		})
	} else if slices.ContainsFunc(tx.closed, func(e *entry) bool { return e.By != "" }) {
		tx.src.Problems.Clear(expiredKey)
		tx.src.Problems.Clear(crowdedKey)
	}
}

// expire takes an Item out of the queue once it is too old. If the Item is being released, expire asks to be
// called again.
func (q *Queue) expire(ctx context.Context, id string) (again bool, err error) {
	err = q.update(ctx, func(tx *Txn) {
		e := tx.get(id)
		if e == nil || e.Expires.After(tx.now.Add(refreshEvery)) {
			return
		}
		again = e.State == Releasing
		if e.State == Held {
			e.By = ""
			tx.close(e, Expired, "nobody released it within hold.max_age")
		}
	})
	return again, err
}
