package held

import (
	"cmp"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/record/journal"
)

const (
	// maxParcels bounds an Item's copies, and apart from them its edits.
	maxParcels = 8
	// maxRefs bounds the Items under one id whose author is not proven.
	maxRefs      = 16
	maxFollowers = 500
	// maxEventBytes bounds the text that was read from one delivery.
	maxEventBytes = 4 << 20
	// maxGrown bounds an Item that takes more deliveries, as each has all of it written anew.
	maxGrown    = 1 << 20
	longestText = 300
)

// Fate is what the queue makes of an Arrival.
type Fate uint8

// The results of Receive.
const (
	// Passed means that nothing holds it.
	Passed Fate = iota
	// Copy means that the queue has, or has had, this very delivery or one as good.
	Copy
	// Kept means that it becomes an Item or a part of one.
	Kept
	// Full means that there is no room for it.
	Full
	// Crowded means that there is none for a cause that its sender alone can bring about.
	Crowded
)

// Receive decides on an Arrival. If it is Kept, the caller must call Keep.
func (tx *Txn) Receive(a *Arrival) (Fate, error) {
	ev, refs := a.Subject, tx.peek(a.name())
	if slices.ContainsFunc(refs, func(r Ref) bool { return tx.repeats(a, &r) }) {
		return Copy, tx.Err()
	}
	if (a.ruled() || len(a.Awaits) > 0) && a.bloated() {
		return tx.crowded(a, "it holds too much text"), tx.Err()
	}
	for _, r := range refs {
		if !r.State.Open() || !r.Covers(ev) || !a.single() || r.Published != (a.Request == nil) {
			continue
		}
		e, obeys := tx.get(r.ID), r.Obeys(ev, a.Vouched) || r.Published
		switch {
		case e == nil, r.MayHave && !r.Published && (!obeys || !ev.Edited):
		case !obeys, !ev.Edited && !r.carriedBy(ev.Carrier) && ev.Carrier.ID != ev.Author:
			return Copy, tx.Err()
		case ev.Edited && tx.changesNothing(e, ev):
			return Copy, tx.Err()
		case e.State == Releasing:
			return Passed, ErrBusy
		case r.MayHave && !r.Published:
			tx.settle(e, Replaced, "a later edit took its place")
		default:
			return tx.join(a, e), tx.Err()
		}
	}
	if !a.ruled() && len(a.Awaits) == 0 {
		return Passed, tx.Err()
	}
	return tx.admit(a)
}

// repeats reports whether an Arrival is a sender's retry, or a post that is dealt with.
func (tx *Txn) repeats(a *Arrival, r *Ref) bool {
	same := slices.Contains(r.Parcels, a.key())
	switch {
	case r.State.Open():
		return same
	case a.Request == nil:
		return false
	case r.Post:
		unwanted := (r.State == Discarded || r.State == Deleted) && r.Binds(a.Subject.Carrier)
		return same || unwanted && a.ruled() && !a.Subject.Edited && a.single()
	}
	// Misskey has given each Follow between two accounts the same id.
	e := tx.get(r.ID)
	return same && r.State != Deleted && e != nil && tx.now.Sub(e.Settled) < retriesFor
}

// changesNothing reports whether an Update shows the same as an Item's latest version, as when
// it only brings a poll's new counts.
func (tx *Txn) changesNothing(e *entry, update *inspect.Event) bool {
	if e.Size > maxGrown || update.Unread {
		return false
	}
	parcels, err := loadParcels(tx.ctx, tx.src.Store, e.ID)
	tx.Fail(err)
	var latest *inspect.Event
	for _, p := range parcels {
		i := slices.IndexFunc(p.Events, func(ev inspect.Event) bool { return ev.ID == update.ID && ev.Kind == update.Kind })
		// A late copy of the original is delivered before the edits.
		if i >= 0 && (latest == nil || p.Edit || !latest.Edited) {
			latest = &p.Events[i]
		}
	}
	return latest != nil && journal.Fingerprint(latest) == journal.Fingerprint(update)
}

func (tx *Txn) admit(a *Arrival) (Fate, error) {
	for _, id := range a.Awaits {
		parent := tx.get(id)
		if parent == nil || !parent.State.Open() { // since it was judged
			return Passed, cmp.Or(tx.Err(), ErrBusy)
		}
	}
	a.packed = tx.pack([]parcel{a.parcel(tx)})
	fate := tx.room(a)
	return fate, tx.Err()
}

func openRefs(refs []Ref) []Ref {
	return slices.DeleteFunc(slices.Clone(refs), func(r Ref) bool { return !r.State.Open() })
}
