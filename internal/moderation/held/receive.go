package held

import (
	"cmp"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
)

const (
	// maxDeliveries bounds the copies of an Item, and separately its edits.
	maxDeliveries = 8
	// maxRefs bounds the Items under one id whose author is not proven.
	maxRefs      = 16
	maxFollowers = 500
	// maxEventBytes bounds the text that was read from one delivery.
	maxEventBytes = 4 << 20
	// maxItemBytes bounds an Item that takes more deliveries, because each one rewrites the whole record.
	maxItemBytes   = 1 << 20
	maxTextPreview = 300
)

// Admission is the queue's answer to an Arrival.
type Admission uint8

// The results of Receive.
const (
	// NotHeld means that nothing holds the Arrival.
	NotHeld Admission = iota
	// Duplicate means that the queue has, or has had, the same delivery or an equivalent one.
	Duplicate
	// Kept means that the Arrival becomes an Item, or a part of one.
	Kept
	// Full means that the whole queue has no room.
	Full
	// OverShare means that there is no room, for a reason that the sender can cause alone.
	OverShare
)

// Receive decides what becomes of an Arrival. If the answer is Kept, the caller must call Keep.
func (tx *Txn) Receive(a *Arrival) (Admission, error) {
	refs := tx.readRefs(a.refName())
	if slices.ContainsFunc(refs, func(r Ref) bool { return tx.isRepeat(a, &r) }) {
		return Duplicate, tx.Err()
	}
	needsHolding := a.hasRules() || len(a.Awaits) > 0
	if needsHolding && a.isTooLarge() {
		return tx.turnAway(a, "it holds too much text"), tx.Err()
	}

	for _, r := range refs {
		e := tx.entryContinuedBy(a, &r)
		if e == nil {
			continue
		}
		if !tx.mayChange(a, &r, e) {
			return Duplicate, tx.Err()
		}
		if e.State == Releasing {
			return NotHeld, ErrBusy
		}
		if !r.isHeldEdit() {
			return tx.join(a, e), tx.Err()
		}
		tx.close(e, Replaced, "a later edit took its place")
	}

	if !needsHolding {
		return NotHeld, tx.Err()
	}
	return tx.admit(a)
}

// entryContinuedBy returns the open Item behind r if an Arrival is a copy or an edit of that Item, or else nil.
func (tx *Txn) entryContinuedBy(a *Arrival, r *Ref) *entry {
	isPublished := a.Request == nil
	if !r.State.Open() || !r.Covers(a.Subject) || !a.hasOnlySubject() || r.Published != isPublished {
		return nil
	}
	// An Item that is itself an edit is continued only by a later edit that may change it.
	if r.isHeldEdit() && (!a.Subject.Edited || !r.MayBeChangedBy(a.Subject, a.Vouched)) {
		return nil
	}
	return tx.get(r.ID)
}

// mayChange reports whether an Arrival is allowed to change the Item that it continues, and has anything to add.
func (tx *Txn) mayChange(a *Arrival, r *Ref, e *entry) bool {
	ev := a.Subject
	if !r.Published && !r.MayBeChangedBy(ev, a.Vouched) {
		return false
	}
	if ev.Edited {
		return !tx.changesNothing(e, ev)
	}
	// A copy for another inbox is kept only from the first carrier, or from the author.
	return r.isCarriedBy(ev.Carrier) || ev.Carrier.ID == ev.Author
}

// isRepeat reports whether an Arrival is a sender's retry, or a post that a moderator or its author has thrown away.
func (tx *Txn) isRepeat(a *Arrival, r *Ref) bool {
	isSameDelivery := slices.Contains(r.Deliveries, a.key())
	switch {
	case r.State.Open():
		return isSameDelivery
	case a.Request == nil:
		return false
	case r.Post:
		wasThrownAway := (r.State == Discarded || r.State == Deleted) && r.AppliesTo(a.Subject.Carrier)
		isHeldAgain := a.hasRules() && !a.Subject.Edited && a.hasOnlySubject()
		return isSameDelivery || wasThrownAway && isHeldAgain
	}
	// Misskey has given each Follow between two accounts the same id. So any activity but
	// a post counts as new once the time for retries has passed.
	e := tx.get(r.ID)
	return isSameDelivery && r.State != Deleted && e != nil && tx.now.Sub(e.Settled) < senderRetryTime
}

// changesNothing reports whether an Update shows the same as an Item's latest version, as when
// it only brings a poll's new counts.
func (tx *Txn) changesNothing(e *entry, update *inspect.Event) bool {
	if e.Size > maxItemBytes || update.Unread {
		return false
	}
	deliveries, err := loadDeliveries(tx.ctx, tx.src.Store, e.ID)
	tx.Fail(err)
	var latest *inspect.Event
	for _, d := range deliveries {
		i := slices.IndexFunc(d.Events, func(ev inspect.Event) bool { return ev.ID == update.ID && ev.Kind == update.Kind })
		// A late copy of the original is delivered before the edits.
		if i >= 0 && (latest == nil || d.Edit || !latest.Edited) {
			latest = &d.Events[i]
		}
	}
	return latest != nil && journal.Fingerprint(latest) == journal.Fingerprint(update)
}

// admit decides whether an Arrival can become a new Item.
func (tx *Txn) admit(a *Arrival) (Admission, error) {
	for _, id := range a.Awaits {
		parent := tx.get(id)
		if parent == nil || !parent.State.Open() { // since it was judged
			return NotHeld, cmp.Or(tx.Err(), ErrBusy)
		}
	}
	a.encoded = tx.encode([]delivery{a.toDelivery(tx)})
	fate := tx.checkLimits(a)
	return fate, tx.Err()
}

func openRefs(refs []Ref) []Ref {
	return slices.DeleteFunc(slices.Clone(refs), func(r Ref) bool { return !r.State.Open() })
}
