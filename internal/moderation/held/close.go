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

// settle takes an Item out of the queue, and deals with those that await it.
func (tx *Txn) settle(e *entry, state State, note string) {
	e.State, e.Note, e.Settled, e.Sending = state, note, tx.now, false
	e.Told = nil
	tx.count(e, -1, -e.Size)
	tx.tally.Latest = tx.now
	tx.authors[e.Author] = slices.DeleteFunc(tx.authored(e.Author), func(id string) bool { return id == e.ID })
	expiry := e.expiry().Change()
	expiry.Value = nil
	content := store.Change{Bucket: store.Held, Key: parcelsPrefix + e.ID}
	if state == Unconfirmed || state == Released && e.Readable {
		var err error
		content.Expires = e.Expires
		content.Value, err = tx.src.Store.Get(tx.ctx, store.Held, content.Key)
		tx.Fail(err)
	} else {
		e.Pictures = 0
	}
	tx.Add(expiry, content)
	tx.settled = append(tx.settled, e)
	tx.save(e)
	if state != Replaced && !state.approved() && !e.Published {
		tx.bury(e)
	}
	for _, id := range e.Followers {
		f := tx.get(id)
		switch {
		case f == nil || f.State != Held:
		case !state.approved():
			tx.discardWith(f, e)
		case len(f.Rules) == 0 && tx.blocker(f) == nil && !tx.shutOut(f):
			tx.start(f, e.By, false)
		}
	}
}

// discardWith discards an Item because the one that it awaits will never be released.
func (tx *Txn) discardWith(e, parent *entry) {
	e.By = parent.By
	tx.settle(e, Discarded, fmt.Sprintf("it would bring in %s, which was %s", parent.ID, parent.State))
}

// shutOut reports whether an Item's author or server has been banned while it waited.
func (tx *Txn) shutOut(e *entry) bool {
	_, banned := tx.src.Marks.Banned(e.Author)
	_, defederated := tx.src.Marks.Defederated(e.Host)
	return banned || defederated
}

// bury leaves it to internal/record/dropped to keep a post out from now on. That goes for a
// deleted one too: Lemmy fetches a post whose deletion is undone.
func (tx *Txn) bury(e *entry) {
	rules := []string{ledger.ByHand}
	if e.State == Expired && len(e.Rules) > 0 {
		rules = e.Rules
	}
	tx.eachRef(e, func(name string, r *Ref) {
		if r.Post && tx.cfg.Dropped.Remember > 0 {
			mark := dropped.Mark{Decision: e.ID, Rules: rules, Everyone: r.Everyone, MayHave: r.MayHave, AtFault: len(e.Rules) > 0}
			change, err := dropped.Remember(name, inspect.Carrier{ID: r.Carrier, Verified: r.Verified}, mark, tx.now.Add(tx.cfg.Dropped.Remember))
			tx.Add(change)
			tx.Fail(err)
		}
	})
}

// blocker returns an Item that e would bring in, and that nobody has released.
func (tx *Txn) blocker(e *entry) *entry {
	for _, id := range e.Awaits {
		parent := tx.get(id)
		if parent != nil && !parent.State.approved() && parent.State != Releasing {
			return parent
		}
	}
	return nil
}

func (tx *Txn) start(e *entry, by string, asked bool) {
	e.State, e.By, e.Asked, e.Note = Releasing, by, asked, ""
	e.Waits, e.NotBefore = 0, time.Time{}
	tx.Add(outbox.Job{Lane: lane, Step: releaseStep, Ref: e.ID, Due: tx.now}.Change())
	tx.save(e)
}

// report tells of the Items that have left the queue.
func (tx *Txn) report() {
	for _, e := range tx.settled {
		tx.metrics.Settled.WithLabelValues(string(e.State)).Inc()
		tx.src.Log.Info("held item "+string(e.State), "id", e.ID, "item", e.Item.Item, "by", e.By, "note", e.Note)
	}
	limits := tx.cfg.Hold
	if len(tx.settled) > 0 && tx.tally.Items < limits.MaxItems && tx.tally.Bytes < limits.MaxSize {
		tx.src.Troubles.Clear(fullKey)
	}
	if i := slices.IndexFunc(tx.settled, func(e *entry) bool { return e.State == Expired }); i >= 0 {
		e := tx.settled[i]
		tx.src.Troubles.Raise(problem.Report{
			Key: "hold expired", Severity: alert.Warning, Title: "Held items expire unseen", Flaps: true,
			Detail: fmt.Sprintf("%s was discarded after %s", e.ID, span.Format(e.Expires.Sub(e.Time))),
			Mend:   "Go through fedigate held list more often, or raise hold.max_age.",
		})
	} else if slices.ContainsFunc(tx.settled, func(e *entry) bool { return e.By != "" }) {
		tx.src.Troubles.Clear("hold expired")
		tx.src.Troubles.Clear(crowdedKey)
	}
}

func (q *Queue) expire(ctx context.Context, id string) (again bool, err error) {
	err = q.update(ctx, func(tx *Txn) {
		e := tx.get(id)
		if e == nil || e.Expires.After(tx.now.Add(lookEvery)) {
			return
		}
		again = e.State == Releasing
		if e.State == Held {
			e.By = ""
			tx.settle(e, Expired, "nobody released it within hold.max_age")
		}
	})
	return again, err
}
