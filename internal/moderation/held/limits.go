package held

import (
	"errors"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
)

const (
	// A share is one part in so many of the queue. A domain's is large, as the host of
	// a big Lemmy community carries the posts of many servers.
	domainParts, unverifiedParts = 2, 10
	// unverified names the share of all carriers whose key could not be had.
	unverified = "unverified senders"

	fullKey, crowdedKey = "hold full", "hold crowded"
)

// shareOf names the share that an Event counts against. What is read from the server has none.
func shareOf(ev *inspect.Event) string {
	switch {
	case ev.Stored:
		return ""
	case !ev.Carrier.Verified:
		return unverified
	}
	return domain.Registrable(ev.Carrier.Host)
}

// allowance returns the most that a share may hold.
func (tx *Txn) allowance(share string) Tally {
	parts := domainParts
	if share == unverified {
		parts = unverifiedParts
	}
	return Tally{Items: max(tx.cfg.Hold.MaxItems/parts, 1), Bytes: tx.cfg.Hold.MaxSize / parts}
}

// used returns what a share holds.
func (tx *Txn) used(share string) Tally {
	t, ok := tx.shares[share]
	if !ok {
		var err error
		t, err = store.GetJSON[Tally](tx.ctx, tx.src.Store, store.Held, sharePrefix+share)
		if !errors.Is(err, store.ErrNotFound) {
			tx.Fail(err)
		}
	}
	return t
}

// count adds to what the queue and an Item's share hold.
func (tx *Txn) count(e *entry, items, bytes int) {
	tx.tally.Items, tx.tally.Bytes = tx.tally.Items+items, tx.tally.Bytes+bytes
	if e.Share != "" {
		t := tx.used(e.Share)
		tx.shares[e.Share] = Tally{Items: t.Items + items, Bytes: t.Bytes + bytes}
	}
}

// room decides whether an Arrival that is packed can become an Item.
func (tx *Txn) room(a *Arrival) Fate {
	for _, ev := range a.Held {
		if !a.everyone(ev) && len(openRefs(tx.peek(nameOf(ev)))) >= maxRefs {
			return tx.crowded(a, fmt.Sprintf("%d unproven items have its id", maxRefs))
		}
	}
	if slices.ContainsFunc(a.Awaits, func(id string) bool { return len(tx.get(id).Followers) >= maxFollowers }) {
		return tx.crowded(a, fmt.Sprintf("%d replies wait for the same post", maxFollowers))
	}
	limits := tx.cfg.Hold
	if len(a.packed) > limits.MaxSize {
		return tx.crowded(a, "it is larger than hold.max_size")
	}
	if tx.tally.Items >= limits.MaxItems || tx.tally.Bytes+len(a.packed) > limits.MaxSize {
		tx.src.Troubles.Raise(problem.Report{
			Key: fullKey, Severity: alert.Critical, Title: "The review queue is full", Flaps: true,
			Detail: fmt.Sprintf("items: %d of %d; KB: %d of %d", tx.tally.Items, limits.MaxItems, tx.tally.Bytes>>10, limits.MaxSize>>10),
			Mend:   fmt.Sprintf("In place of hold, the verdict is now %s. Release or discard some (fedigate held list), or raise hold.max_items and hold.max_size.", limits.WhenFull),
		})
		return Full
	}
	if share := shareOf(a.Subject); share != "" {
		used, most := tx.used(share), tx.allowance(share)
		if used.Items >= most.Items || used.Bytes+len(a.packed) > most.Bytes {
			return tx.crowded(a, fmt.Sprintf("its share is used up, with %d items and %d KB", used.Items, used.Bytes>>10))
		}
	}
	return Kept
}

func (tx *Txn) crowded(a *Arrival, why string) Fate {
	tx.src.Troubles.Raise(problem.Report{
		Key: crowdedKey, Severity: alert.Warning, Title: "The review queue turns a sender away", Flaps: true,
		Detail: fmt.Sprintf("a delivery from %.255q was not kept: %s", shareOf(a.Subject), why),
		Mend:   "Such deliveries are stopped without review. Release or discard some (fedigate held list), or raise hold.max_items and hold.max_size.",
	})
	return Crowded
}

// mayGrow reports whether an Item may take a new size. A full queue still takes edits,
// or a post would go out as its author no longer wants it.
func (tx *Txn) mayGrow(e *entry, size int) bool {
	more := size - e.Size
	withinShare := e.Share == "" || (tx.used(e.Share).Bytes+more)/3 <= tx.allowance(e.Share).Bytes/2
	return size <= maxGrown && withinShare && (tx.tally.Bytes+more)/2 <= tx.cfg.Hold.MaxSize
}
